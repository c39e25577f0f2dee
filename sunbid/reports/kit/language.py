"""Words, numbers, money and dates in the reader's language."""

import contextlib
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from functools import cache
from gettext import c2py
from numbers import Real
from pathlib import Path
from string import Formatter
from typing import Any, Self, get_args

from babel import Locale
from babel.dates import format_date
from babel.messages.plurals import get_plural
from babel.messages.pofile import read_po
from babel.numbers import format_decimal, get_decimal_symbol, get_group_symbol

from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.common.translatable import Translatable
from sunbid.site import Site
from sunbid.site.service import LanguageCode

CATALOGUES = Path(__file__).parent.parent / "catalogues"
"""Every `*.<language>.po` in this folder is merged into that language's catalogue."""

MISSING = "—"
_LOCALES = {"en": "en_GB", "uk": "uk_UA"}
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?([+-]\d\d:\d\d)?)?")
_NO_BREAK = "\u00a0"


def or_nan(value: float | None) -> float:
    """NaN in place of None, which a page shows as a dash."""
    return math.nan if value is None else value


def message(text: str) -> str:
    """Marks a literal for the catalogues where no `Language` is at hand. Pass it to `Language.say` later."""
    return text


def check_language(code: str) -> None:
    if code not in (known := get_args(LanguageCode)):
        raise SettingsError(f"--lang: there are no pages in {code!r}. Choose from {', '.join(known)}.")


_STRATEGIES = {
    "no-battery": message("No battery"),
    "arbitrage": message("Arbitrage"),
    "balancing": message("Balancing"),
    "best-of-two": message("Best of two"),
    "combined": message("Combined"),
    "intraday": message("Intraday"),
    "self-consumption": message("Self-consumption"),
    "mpc": message("Predictive control"),
    "daily-choice": message("Daily choice"),
    "perfect": message("Perfect foresight"),
    "none": message("No plan"),
}


@dataclass(frozen=True)
class Language:
    """All that a page needs to speak to its reader. A number that is NaN or infinite is shown as a dash."""

    code: str
    currency_code: str
    eur_rate: float | None = None
    has_battery: bool = True
    """False gives the baseline a name that does not speak of one."""

    @classmethod
    def of(cls, site: Site, code: str | None = None) -> Self:
        """The language `code`, or the site's own if that is None, with the site's currency."""
        code = site.report.language if code is None else code
        check_language(code)
        return cls(code, site.currency, None if site.currency == "EUR" else site.report.eur_rate, site.has_battery)

    @property
    def locale(self) -> Locale:
        return _locale(self.code)

    def say(self, text: str, /, **values: object) -> str:
        """Translates an English literal and fills its `{blanks}`. Numbers and dates among them are formatted."""
        return self._filled(_catalogue(self.code).get(text, (text,))[0], values)

    def plural(self, one: str, many: str, n: int, /, **values: object) -> str:
        """As `say`, in the form that suits the count, which fills `{n}`: `plural("{n} day", "{n} days", 3)`."""
        forms = _catalogue(self.code).get(one)
        text = one if n == 1 else many
        if forms:
            text = forms[_plural_rule(self.code)(int(n))]
        return self._filled(text, {"n": n, **values})

    def note(self, note: Note) -> str:
        """A note's sentence. ISO dates, and values called `strategy` or `currency`, are put in the reader's words."""
        values: dict[str, object] = dict(note.values)
        for key, value in note.values.items():
            if key == "strategy":
                values[key] = self.say("“{name}”", name=self.strategy(str(value)))
            elif key == "currency" and value == self.currency_code:
                values[key] = self.currency
            elif type(value) is str and _ISO_TIME.fullmatch(value):
                with contextlib.suppress(ValueError):
                    values[key] = datetime.fromisoformat(value) if ":" in value else date.fromisoformat(value)
        return note.with_member(self.say(note.template, **values))

    def strategy(self, name: str) -> str:
        """What a reader calls the strategy that the command line calls `name`."""
        if name == "no-battery" and not self.has_battery:
            return self.say("Forecast as it is")
        return self.say(_STRATEGIES[name]) if name in _STRATEGIES else name

    def number(self, value: float, digits: int = 0, *, signed: bool = False) -> str:
        """With exactly `digits` decimals. `signed` puts a plus before a positive number."""
        if not math.isfinite(value):
            return MISSING
        rounded = round(float(value), digits)
        sign = "−" if rounded < 0 else ""
        if signed and rounded > 0:
            sign = "+"
        return sign + format_decimal(abs(rounded), f"#,##0.{'0' * digits}".rstrip("."), self.locale)

    def quantity(self, value: float, unit: str, digits: int = 0, *, signed: bool = False) -> str:
        """A number that keeps its unit on the same line. The unit is already translated."""
        return f"{self.number(value, digits, signed=signed)}{_NO_BREAK}{unit}" if math.isfinite(value) else MISSING

    def percent(self, value_pct: float, digits: int = 1, *, signed: bool = False) -> str:
        """12.5 gives 12.5%."""
        return f"{self.number(value_pct, digits, signed=signed)}%" if math.isfinite(value_pct) else MISSING

    def money(self, value: float, digits: int = 0, *, signed: bool = False) -> str:
        return self.quantity(value, self.currency, digits, signed=signed)

    def rough_money(self, value: float) -> str:
        """For a sentence: 4.24 million UAH. A sum under a million is given in full."""
        if not abs(value) >= 1e6:
            return self.money(value)
        unit = self.say("million {currency}", currency=self.currency).replace(" ", _NO_BREAK)
        return self.quantity(value / 1e6, unit, 2 if abs(value) < 1e7 else 1)

    def euros(self, value: float, *, signed: bool = False) -> str:
        """A sum of the site's currency in euros, or nothing if the site states no rate."""
        if self.eur_rate is None or not math.isfinite(value):
            return ""
        return self.quantity(value / self.eur_rate, "EUR", signed=signed)

    @property
    def currency(self) -> str:
        """The unit of money, for a heading or an axis."""
        return self.say("UAH") if self.currency_code == "UAH" else self.currency_code

    def scale(self, sums: Iterable[float]) -> tuple[float, str]:
        """What to divide these sums by so that they are short enough for an axis, and their unit then."""
        largest = max((abs(value) for value in sums if math.isfinite(value)), default=0)
        if largest >= 2e6:
            return 1e6, self.say("million {currency}", currency=self.currency)
        if largest >= 2e3:
            return 1e3, self.say("thousand {currency}", currency=self.currency)
        return 1, self.currency

    @property
    def price_unit(self) -> str:
        return f"{self.currency}/{self.say('MWh')}"

    @property
    def separators(self) -> str:
        """The decimal sign and the thousands' sign."""
        return get_decimal_symbol(self.locale) + get_group_symbol(self.locale)

    def day(self, day: date, style: str = "long") -> str:
        """30 March 2025. `style` is another of Babel's, such as `full` or `short`, or a pattern, such as `d MMMM`."""
        return format_date(day, style, self.locale)

    def month(self, day: date) -> str:
        """March 2025."""
        return self.day(day, "LLLL y").capitalize()

    def span(self, first: date, last: date, *, year: bool = True) -> str:
        """1–30 March 2025."""
        end = self.day(last, "long" if year else "d MMMM")
        if first == last:
            return end
        if (first.year, first.month) == (last.year, last.month):
            return f"{first.day}–{end}"
        return f"{self.day(first, 'd MMMM' if first.year == last.year else 'long')} – {end}"

    def days(self, days: Iterable[date], most: int = 6) -> str:
        """1–3 March, 9 April: the days as runs, of which only the first `most` are named."""
        ordered = sorted(set(days))
        runs: list[list[date]] = []
        for day in ordered:
            if runs and (day - runs[-1][-1]).days == 1:
                runs[-1].append(day)
            else:
                runs.append([day])
        years = len({day.year for day in ordered}) > 1
        named = ", ".join(self.span(run[0], run[-1], year=years) for run in runs[:most])
        rest = sum(map(len, runs[most:]))
        return self.plural("{days} and {n} more day", "{days} and {n} more days", rest, days=named) if rest else named

    def _filled(self, text: str, values: Mapping[str, object]) -> str:
        parts = Formatter().parse(text)
        filled = "".join(words + (self._shown(values[name], spec) if name else "") for words, name, spec, _ in parts)
        # A Ukrainian date ends in "р.", which also ends its sentence.
        return filled[:-1] if text.endswith("}.") and filled.endswith("..") else filled

    def _shown(self, value: Any, spec: str | None) -> str:
        if isinstance(value, Translatable):
            return self.note(value.note)
        if isinstance(value, datetime):
            return f"{self.day(value.date(), 'short')} {value:%H:%M}"
        if isinstance(value, date):
            return self.day(value)
        if not isinstance(value, Real):
            return str(value)
        plain = format(value, spec) if spec else f"{value:.6f}".rstrip("0")
        if "e+" in plain:
            plain = f"{value:.0f}"
        if plain.endswith("%"):
            return self.percent(100 * float(value), len(plain[:-1].partition(".")[2]))
        return self.number(float(value), len(plain.partition(".")[2]), signed=plain.startswith("+"))


@cache
def _locale(code: str) -> Locale:
    return Locale.parse(_LOCALES[code])


@cache
def _plural_rule(code: str) -> Callable[[int], int]:
    return c2py(get_plural(code).plural_expr)


@cache
def _catalogue(code: str) -> dict[str, tuple[str, ...]]:
    """Each English message's translation, or its plural forms."""
    merged = {}
    for path in sorted(CATALOGUES.glob(f"*.{code}.po")):
        with path.open("rb") as file:
            for entry in read_po(file, locale=code):
                forms = (entry.string,) if isinstance(entry.string, str) else tuple(entry.string or ())
                if entry.id and forms and all(forms):
                    merged[entry.id if isinstance(entry.id, str) else entry.id[0]] = forms
    return merged
