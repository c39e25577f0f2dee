"""Units as headers write them, in English and Ukrainian, and their conversion to the plain layout's units."""

import re
from dataclasses import dataclass

from sunbid.common.columns import COLUMNS
from sunbid.inputs.text import folded


@dataclass(frozen=True)
class Unit:
    name: str
    plain: str | None
    """The plain layout's unit of the same kind, or None where there is none."""
    factor: float = 1.0
    hours: int = 0
    """The power of the period's hours to multiply by: 1 turns MW into MWh, and -1 turns Wh/m² into W/m²."""
    shift: float = 0.0

    def fits(self, column: str) -> bool:
        return self.plain == COLUMNS[column].unit and not (self.hours and COLUMNS[column].combine == "last")


_PREFIXES = {"": "", "k": "k", "к": "k", "m": "M", "м": "M", "g": "G", "г": "G"}
_MEGA = {"": 1e-6, "k": 1e-3, "M": 1.0, "G": 1e3}
_EDGE = r"(?<![^\W\d])"
_END = r"(?![^\W\d])"
_WATTS = re.compile(
    rf"(?P<many>тис\.? ?|тыс\.? ?|thousand |млн\.? ?)?(?P<per>/ ?|per |за )?"
    rf"{_EDGE}(?:(?P<prefix>[kкmмgг])(?:ilo|іло|ило|ega|ега|iga|іга)? ?)?(?:wt?|[вb][тt]|watts?|ват+)"
    rf"(?P<hour>[ .·⋅∙•*×xх/-]{{0,3}}(?:hours?|stunden?|heures?|hr?s?|год(?:ин(?:а|и|ах)?)?|г|ч(?:ас)?))?"
    rf"(?:(?P<area> ?/? ?[mм]\^?-?2)|(?P<ratio> ?/ ?(?:[km]wp?|[км]вт)))?{_END}"
)
_JOULES = re.compile(
    rf"{_EDGE}(?P<prefix>[kкmмgг])?(?:j|дж|(?:ilo|ega|iga)?joules?"
    rf"|(?:w|вт|watt)[ .·⋅∙•*×-]?(?:s|с|sec|seconds?|(?P<minutes>min)))"
    rf"(?P<area> ?/? ?c?[mм]\^?-?2)?(?! ?/){_END}"
)
_CENTS = re.compile(rf"{_EDGE}(?:коп\.?|c|ct|cents?|¢|p|gr|øre|öre) ?(?:/|per |за )")
_CURRENCIES = {"грн": "UAH", "₴": "UAH", "€": "EUR", "євро": "EUR", "euro": "EUR", "$": "USD", "£": "GBP", "zł": "PLN"}
_CODES = "uah|eur|usd|gbp|pln|ron|huf|czk|bgn|mdl|sek|nok|dkk|chf"
_CURRENCY = re.compile(rf"{_EDGE}({_CODES}|грн|євро|euro|zł){_END}|[₴€$£]")
_OTHERS = {
    "° ?[cс]|deg ?c|celsius|temp c": Unit("°C", "°C"),
    "° ?f|deg ?f|fahrenheit": Unit("°F", "°C", 5 / 9, shift=-160 / 9),
    r"kelvin|(?<=[(\[])k(?=[)\]])|^k$": Unit("K", "°C", shift=-273.15),
    "m/s|м/с|wind ms": Unit("m/s", "m/s"),
    "km/?h|км/год": Unit("km/h", "m/s", 1 / 3.6),
    "mp/?h": Unit("mph", "m/s", 0.44704),
    "kn|knots": Unit("kn", "m/s", 1852 / 3600),
    "hpa|гпа|mbar": Unit("hPa", "hPa"),
    "kpa|кпа": Unit("kPa", "hPa", 10.0),
    "pa|па": Unit("Pa", "hPa", 0.01),
    "mm ?hg|мм рт": Unit("mmHg", "hPa", 1.33322),
    "pct|percent|per cent": Unit("%", "%"),
    "^(share|fraction)$": Unit("share", "%", 100.0),
}
_OTHER_QUANTITY = re.compile(
    rf"{_EDGE}(?:[km]?varh?|[km]vah?|[км]?вар|[км]ва|[kmg]j|[кмг]?дж|[kmg]?cal|[кг]кал|m{{0,2}}btu|[km]wp|twh?|hz|гц){_END}"
    r"|(?<=, )[avав]$"
)
_BRACKETED = re.compile(r"[(\[] ?([^\s()\[\]]*[^\W\d][^\s()\[\]]*) ?[)\]]")
_NO_UNIT = re.compile(
    rf"actual|fact|forecast|plan|total|net|gross|avg|mean|sum|ac|dc|pv|dam|idm|meter|export|import|{_CODES}|[aа][+-]"
    r"|факт|прогноз|план|рдн|вдр|сес|оес|грн|євро|\w+\d"
)


def unit_in(text: str) -> Unit | None:
    """The unit that a header names, if it names one. A rating such as `Inverter 50 kW` is not a unit."""
    normalised = _normalised(text)
    if joules := _joules_in(text):
        return joules
    found = [match for match in _WATTS.finditer(normalised) if not _is_rating(normalised, match)]
    if found:
        return _electrical(normalised, next((match for match in found if match["hour"]), found[-1]))
    for pattern, unit in _OTHERS.items():
        if re.search(rf"{_EDGE}(?:{pattern}){_END}", normalised):
            return unit
    if "%" in normalised:
        return Unit("%", "%")
    foreign = _OTHER_QUANTITY.search(normalised)
    return Unit(foreign[0], None) if foreign and not _is_rating(normalised, foreign) else None


def is_unit(text: str) -> bool:
    """Whether the text is a unit or a currency, and nothing more."""
    rest = _OTHER_QUANTITY.sub(" ", without_unit(text))
    return bool(unit_in(text) or currency_in(text)) and not re.search(r"[^\W\d]{2}", rest)


def unknown_unit_in(text: str) -> str | None:
    """A word in brackets that stands where a unit would, and is not known to be something else."""
    return next((word for word in _BRACKETED.findall(_normalised(text)) if not _NO_UNIT.fullmatch(word)), None)


def currency_in(text: str) -> str | None:
    if found := _CURRENCY.search(_normalised(text)):
        return _CURRENCIES.get(found[0], found[0].upper())
    code = re.search(r"\b([A-Z]{3}) ?/ ?[kM]Wh", text)
    return code[1] if code else None


def without_unit(text: str) -> str:
    normalised = _JOULES.sub(" ", _normalised(text)) if _joules_in(text) else _normalised(text)
    return _CURRENCY.sub(" ", _WATTS.sub(" ", normalised))


def as_unit_of(unit: Unit, column: str) -> Unit:
    """The unit as a plain column takes it: `Price, kWh` means per kWh, and a column of power stays power."""
    plain = COLUMNS[column].unit
    if plain == "per MWh" and unit.plain == "MWh" and not unit.hours:
        return Unit(f"per {unit.name}", plain, 1 / unit.factor)
    if plain == "MW" and unit.plain == "MWh":
        return Unit(unit.name, plain, unit.factor, unit.hours - 1)
    return unit


def _normalised(text: str) -> str:
    return folded(re.sub(r"(?<=[a-z]{2})(?<! k)(?=[kKM]?Wh?\b)", " ", text).replace("_", " "))


def _is_rating(normalised: str, match: re.Match[str]) -> bool:
    """Whether a number stands before the unit, as in `50 kW`. A year or a time of day does not count."""
    before = normalised[: match.start()]
    return bool(re.search(r"\d$|\d[.,]\d+ $|\d\d $", before)) and not re.search(r"[:/]\d\d $|20\d\d $", before)


def _joules_in(text: str) -> Unit | None:
    """Energy in joules, watt-seconds or watt-minutes, or radiation in joules per area."""
    normalised = _normalised(text)
    match = _JOULES.search(normalised)
    if not match or _CURRENCY.search(normalised):
        return None
    # Outside brackets, `WS` alone is wind speed, a lone `j` may be an initial, and the S of `MW S` may be south.
    in_brackets = re.search(rf"[(\[] ?{re.escape(match[0])} ?[)\]]", normalised)
    spelt_as_unit = re.search(r"(^|[ _,])(J|Ws)$", text.strip())
    doubtful = normalised.startswith("ws") or match[0] == "j" or re.search(" [sс]$", match[0])
    if doubtful and not in_brackets and not spelt_as_unit:
        return None
    prefix = _PREFIXES[match["prefix"] or ""]
    name = prefix + ("Wmin" if match["minutes"] else "J")
    mwh = _MEGA[prefix] / (60 if match["minutes"] else 3600)
    if not match["area"]:
        return Unit(name, "MWh", mwh)
    area, per_square_metre = ("cm²", 1e4) if "c" in match["area"] else ("m²", 1)
    return Unit(f"{name}/{area}", "W/m²", mwh * 1e6 * per_square_metre, -1)


def _electrical(normalised: str, match: re.Match[str]) -> Unit:
    """The unit of power, energy, irradiance or price that a match of `_WATTS` stands for."""
    prefix = _PREFIXES[match["prefix"] or ""]
    name = prefix + ("Wh" if match["hour"] else "W")
    factor = _MEGA[prefix]
    if match["ratio"]:
        return Unit(match[0].strip(), None)
    if match["area"]:
        return Unit(f"{name}/m²", "W/m²", factor * 1e6, -1 if match["hour"] else 0)
    money = _CURRENCY.search(normalised)
    if _CENTS.search(normalised):
        return Unit(f"cents per {prefix}Wh", "per MWh", 0.01 / factor)
    if money or (match["per"] and (match["hour"] and not re.search(r"\w{4} / $", normalised[: match.end("per")]))):
        if re.search(r"(тис|тыс|thousand)\.? ?(грн|uah|eur)", normalised):
            return Unit(f"thousands per {prefix}Wh", "per MWh", 1000 / factor)
        return Unit(f"per {prefix}Wh", "per MWh", 1 / factor)
    if match["many"]:
        many = 1_000_000 if match["many"].startswith("млн") else 1000
        name = f"{many:,} {name}"
        factor = factor * many
    return Unit(name, "MWh", factor, 0 if match["hour"] else 1)
