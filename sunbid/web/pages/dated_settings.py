"""The settings that are lists of dated entries: rates, price caps, contracts, reserves and the green tariff."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial, reduce
from itertools import groupby
from typing import Any

from fastapi import APIRouter, Response
from pydantic_core import PydanticUndefined

from sunbid.common.notes import Note
from sunbid.reports.kit import Block, Language, Sentence, message
from sunbid.services.settings.site_file import put_entry
from sunbid.site import Site
from sunbid.site.contracts import Contract, GreenTariff, Reserve
from sunbid.site.market import Rates
from sunbid.site.prices import PriceCap
from sunbid.site.section import Section
from sunbid.web.pages.blocks import Button, Form, FormField, Link, Listing, Panel, Toolbar, typed_number
from sunbid.web.pages.forms import ask_first, read_form
from sunbid.web.pages.plain_names import SETTING_NAMES, setting_name
from sunbid.web.pages.request import PageRequest, SiteRequest
from sunbid.web.pages.setting_fields import is_own_setting, marking_the_field, number_field, save_checked, stored_value
from sunbid.web.pages.typed import Value, at_fault, read_number
from sunbid.web.refusals import NOT_FOUND, Refusal

router = APIRouter()


@dataclass(frozen=True)
class _DatedList:
    key: str
    entry_type: type[Section]
    about: str
    roles: tuple[str, ...] = ("producer", "storage")
    """The kinds of site that can have it."""

    def entries(self, site: Site) -> Sequence[Section]:
        found: Any = reduce(getattr, self.key.split("."), site)
        return found


_ALL_ROLES = ("producer", "storage", "consumer")
_LISTS = {
    "rates": _DatedList(
        "market.rates", Rates, message("A rate holds from its day until it is given again."), _ALL_ROLES
    ),
    "caps": _DatedList("prices.caps", PriceCap, message("The highest day-ahead prices that the market allows.")),
    "contracts": _DatedList("contracts", Contract, message("Power sold or bought ahead of the day-ahead market.")),
    "reserves": _DatedList("reserves", Reserve, message("Power kept ready for the grid operator."), _ALL_ROLES),
    "green": _DatedList(
        "green_tariff", GreenTariff, message("The Guaranteed Buyer takes all the output."), ("producer",)
    ),
}
_SIDES = {"sell": message("Sold"), "buy": message("Bought")}
_HINTS = {
    "hours": message("Such as 8-12; 17-23, for 08:00 to 12:00 and 17:00 to 23:00. Empty: all day."),
    "by_hour": message("One price for all day, or the hour at which each band begins, as in 0: 5600; 17: 15000."),
}


def dated_panels(request: PageRequest) -> list[Block]:
    """A panel for each list that the site has or can have."""
    site = request.site
    suitable = [name for name, one in _LISTS.items() if site.market.role in one.roles or one.entries(site)]
    return [_panel(request, name) for name in suitable if is_own_setting(site, _LISTS[name].key)]


@router.get("/sites/{site}/settings/{name}")
def entry_page(request: SiteRequest, name: str) -> Response:
    dated, _ = _chosen(request, name)
    say = request.lang.say
    blocks = [Sentence(say(dated.about)), _entry_form(request, name)]
    blocks.append(Link(say("Cancel"), request.address("settings"), button=True))
    return request.page(say(SETTING_NAMES[dated.key]), blocks, tab="settings")


@router.post("/sites/{site}/settings/{name}/save")
def save_entry(request: SiteRequest, name: str) -> Response:
    dated, index = _chosen(request, name)
    form = _entry_form(request, name)
    with marking_the_field(form, {}):
        posted = read_form(request, form)
        values = posted.values if index is None else posted.edits
        entry = {one.name: _stored(request.lang, one, values[one.name]) for one in form.fields if one.name in values}
        return save_checked(request, partial(put_entry, key=dated.key, index=index, entry=entry))


@router.post("/sites/{site}/settings/{name}/remove")
def remove_entry(request: SiteRequest, name: str) -> Response:
    dated, index = _chosen(request, name)
    if index is None:
        raise Refusal(404, NOT_FOUND)
    say = request.lang.say
    form = _remove_form(request, name, index)
    read_form(request, form)
    if question := ask_first(request, say("Remove this entry?"), list(form.basis.values()), say("Remove it")):
        return question
    return save_checked(request, partial(put_entry, key=dated.key, index=index, entry=None))


def _chosen(request: PageRequest, name: str) -> tuple[_DatedList, int | None]:
    """The list that the address names, and the index of the entry, which is None for a new one."""
    request.site_user.need("trader")
    if name not in _LISTS or not is_own_setting(request.site, _LISTS[name].key):
        raise Refusal(404, NOT_FOUND)
    index = request.whole_number("index")
    if index is not None and index >= len(_LISTS[name].entries(request.site)):
        raise Refusal(409, Note("That entry has been removed meanwhile."))
    return _LISTS[name], index


def _panel(request: PageRequest, name: str) -> Panel:
    say = request.lang.say
    dated = _LISTS[name]
    rows: list[list[str | Block]] = []
    for index, entry in enumerate(dated.entries(request.site)):
        change = Link(say("Change"), request.address(f"settings/{name}", index=index), button=True)
        actions = Toolbar([change, _remove_form(request, name, index)])
        rows.append([_days(request.lang, entry), _terms(request.lang, dated, entry), actions])
    blocks: list[Block] = [Listing([say("When"), say("What"), ""], rows)] if rows else []
    blocks.append(Link(say("Add an entry"), request.address(f"settings/{name}"), button=True))
    return Panel(say(SETTING_NAMES[dated.key]), blocks, say(dated.about))


def _entry_form(request: PageRequest, name: str) -> Form:
    """An entry is known by its place in the list, so the form is refused if another has come to stand there."""
    dated, index = _chosen(request, name)
    entry = None if index is None else dated.entries(request.site)[index]
    return Form(
        request.address(f"settings/{name}/save"),
        [Button(request.lang.say("Save"), main=True)],
        _fields(request.lang, dated, entry, request.site_user.tomorrow),
        hidden={} if index is None else {"index": index},
        basis=_basis(request.lang, dated, entry) if entry else {},
    )


def _remove_form(request: PageRequest, name: str, index: int) -> Form:
    dated = _LISTS[name]
    basis = _basis(request.lang, dated, dated.entries(request.site)[index])
    button = Button(request.lang.say("Remove it"))
    return Form(request.address(f"settings/{name}/remove"), [button], hidden={"index": index}, basis=basis)


def _basis(lang: Language, dated: _DatedList, entry: Section) -> dict[str, str]:
    return {lang.say(SETTING_NAMES[dated.key]): f"{_days(lang, entry)}: {_terms(lang, dated, entry)}"}


def _days(lang: Language, entry: Any) -> str:
    last = getattr(entry, "to_day", None)
    return lang.span(entry.from_day, last) if last else lang.say("From {day}", day=entry.from_day)


def _terms(lang: Language, dated: _DatedList, entry: Section) -> str:
    """All that the entry says but its days."""
    given = [field for field in _fields(lang, dated, entry, date.min) if field.kind != "date" and field.shown(lang)]
    return " · ".join(f"{one.label}: {one.choices.get(one.shown(lang), one.shown(lang))}" for one in given)


def _fields(lang: Language, dated: _DatedList, entry: Section | None, first_day: date) -> list[FormField]:
    """A field for each key of an entry that has a name at the desk. A new entry has the defaults, from `first_day`."""
    fields = []
    for key, about in dated.entry_type.model_fields.items():
        if not (name := setting_name(f"{dated.key}.{key}")):
            continue
        label = lang.say(name)
        default = None if about.default is PydanticUndefined else about.default
        value: Any = getattr(entry, key, first_day if key == "from_day" else default)
        if key in ("from_day", "to_day"):
            fields.append(FormField(key, label, "date", value, required=about.default is not None))
        elif key == "side":
            fields.append(FormField(key, label, "select", value, {side: lang.say(one) for side, one in _SIDES.items()}))
        elif key in _HINTS:
            text = _hours_text(value or ()) if key == "hours" else _bands_text(lang, value or ())
            hint = lang.say(_HINTS[key])
            fields.append(FormField(key, label, "text", text, hint=hint, required=about.is_required(), wide=True))
        else:
            fields.append(number_field(key, label, about, value))
    return fields


def _stored(lang: Language, field: FormField, value: Value) -> object:
    if field.name == "hours":
        return _read_hours(field, str(value)) if value else None
    if field.name == "by_hour":
        return _read_bands(lang, field, str(value))
    return stored_value(field.name, value)


def _hours_text(hours: Sequence[int]) -> str:
    """The hours that begin at 8, 9, 10 and 17 are `8-11; 17-18`."""
    spans = [[hour for _, hour in run] for _, run in groupby(enumerate(sorted(hours)), lambda pair: pair[1] - pair[0])]
    return "; ".join(f"{span[0]}-{span[-1] + 1}" for span in spans)


def _read_hours(field: FormField, text: str) -> list[int]:
    hours = set[int]()
    for part in re.split(r"[;,]", text):
        span = re.fullmatch(r"\s*([0-9]{1,2})(?::00)?\s*[-–]\s*([0-9]{1,2})(?::00)?\s*", part)
        if not span or int(span[1]) > 23 or int(span[2]) > 24 or int(span[1]) == int(span[2]):
            raise at_fault(field, Note("{field}: type spans of whole hours, such as 8-12; 17-23."))
        first = int(span[1])
        end = int(span[2])
        hours |= {hour % 24 for hour in range(first, end if end > first else end + 24)}
    return sorted(hours)


def _bands_text(lang: Language, by_hour: Sequence[float]) -> str:
    prices = [typed_number(lang, price) for price in by_hour]
    if len(set(prices)) <= 1:
        return "".join(prices[:1])
    return "; ".join(f"{hour}: {price}" for hour, price in enumerate(prices) if hour == 0 or price != prices[hour - 1])


def _read_bands(lang: Language, field: FormField, text: str) -> float | dict[str, float]:
    if ":" not in text:
        return read_number(field, text, lang)
    bands = {}
    for part in filter(str.strip, text.split(";")):
        band = re.fullmatch(r"\s*([01]?[0-9]|2[0-3])\s*:(.+)", part)
        if not band or str(int(band[1])) in bands:
            raise at_fault(field, Note("{field}: name each band once by its first hour, as in 0: 5600; 17: 15000."))
        bands[str(int(band[1]))] = read_number(field, band[2].strip(), lang)
    return bands
