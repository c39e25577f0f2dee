"""Recording a day's fills, by hand or from a file, and removing them."""

import math
from datetime import datetime

from fastapi import APIRouter, Response

from sunbid.common.notes import Note
from sunbid.common.periods import DAY, day_periods
from sunbid.market.fills import Venue
from sunbid.reports.kit import Block, message
from sunbid.reports.kit.charts import clock_labels
from sunbid.services.data.fills_file import EnteredFill
from sunbid.services.day_view import DayView, view_day
from sunbid.services.facts import list_facts
from sunbid.services.trade import Recorded
from sunbid.web.pages.blocks import Button, Form, FormField, Link, Listing, Panel, Toolbar
from sunbid.web.pages.forms import submitted
from sunbid.web.pages.request import PageRequest, SiteRequest
from sunbid.web.pages.withdraw import facts_panel, withdraw_link
from sunbid.web.refusals import Refusal

router = APIRouter()

_VENUES: dict[Venue, tuple[str, str]] = {
    "day-ahead": (message("Cleared, MWh"), message("Price")),
    "intraday": (message("Intraday, MWh"), message("Its price")),
}


@router.get("/sites/{site}/fills")
def fills_page(request: SiteRequest) -> Response:
    lang, at = request.lang, request.at
    closed = at.tomorrow if at.now >= at.site.gate_closure(at.tomorrow) else at.tomorrow - DAY
    view = view_day(at.site, request.day("day") if request.text("day") else closed)
    around = [(view.day - DAY, "← {}"), (view.day + DAY, "{} →")]
    blocks: list[Block] = [
        Toolbar([Link(text.format(lang.day(day, "d MMMM")), request.address("fills", day=day)) for day, text in around])
    ]
    if request.trades:
        hint = lang.say("The layout of bid.csv. It may also have price, intraday_mwh and intraday_price.")
        file = FormField("file", lang.say("A table of fills"), "files", hint=hint)
        upload = Form(request.address("fills/file"), [Button(lang.say("Record the file"))], [file])
        caption = lang.say(
            "A plus is sold, and a minus bought. An empty cell stays as it was. No price: the published one."
        )
        by_hand = Panel(lang.say("By hand"), [_by_hand(request, view)], caption)
        blocks += [Panel(lang.say("From a file"), [upload]), by_hand]
    else:
        blocks.append(_grid(request, view))
    blocks.append(facts_panel(request, lang.say("Entries for this day"), ("fills",), view.day))
    return request.page(lang.say("Fills for {day}", day=lang.day(view.day, "d MMMM")), blocks, tab="fills")


@router.post("/sites/{site}/fills")
def enter_fills(request: SiteRequest) -> Response:
    """A period that was not edited is left alone, so that several fills in it are not merged into their sum."""
    request.at.need("trader")
    site = request.at.site
    view = view_day(site, request.day("day"))
    entered = submitted(request, _by_hand(request, view))
    starts = day_periods(view.day, site.timezone, view.minutes)
    fills = []
    for period, clock in enumerate(clock_labels(starts, site.timezone)):
        for venue in _VENUES:
            names = _field_names(venue, period)
            if not any(name in entered.edits for name in names):
                continue
            mwh, price = (value if isinstance(value := entered.values[name], float) else None for name in names)
            if mwh is not None:
                fills.append(EnteredFill(clock, starts[period].to_pydatetime(), venue, mwh, price))
            elif price is not None:
                note = Note("{time}: there is a price, but no energy.", {"time": clock})
                raise Refusal(400, note, field=names[0])
    if not fills:
        return request.go(request.address("fills", day=view.day), request.lang.say("Nothing was changed."))
    return _recorded(request, request.at.add_fills(fills))


@router.post("/sites/{site}/fills/file")
def upload_fills(request: SiteRequest) -> Response:
    if not request.files:
        raise Refusal(400, Note("Choose a file."))
    return _recorded(request, request.at.add_fills_file(request.files[0].filename or "", request.files[0].file.read()))


def _recorded(request: PageRequest, recorded: Recorded) -> Response:
    text = request.lang.say("The fills are recorded. Periods changed: {count}.", count=recorded.changed_values)
    text = " ".join([text, *map(request.lang.note, recorded.notes)])
    return request.go(request.address("fills", day=recorded.days[-1]), text)


def _by_hand(request: PageRequest, view: DayView) -> Form:
    save = Button(request.lang.say("Record the fills"), main=True)
    grid = _grid(request, view)
    return Form(request.address("fills"), [save], hidden={"day": view.day}, grid=grid, edits_stored_values=True)


def _grid(request: PageRequest, view: DayView) -> Listing:
    """A row for each period. A trader gets fields, and beside each fill a link that removes it."""
    lang = request.lang
    site = request.at.site
    starts = day_periods(view.day, site.timezone, view.minutes)
    in_force = (fact for fact in list_facts(site, ["fill"], view.day) if not fact.withdrawn)
    ids = {(fact.subject, datetime.fromisoformat(fact.first or "")): fact.id for fact in in_force}
    rows = []
    for period, clock in enumerate(clock_labels(starts, site.timezone)):
        bid_mwh = view.plan.bid_mwh[period] if view.plan else math.nan
        row: list[str | Block | FormField] = [clock, lang.number(bid_mwh, 2)]
        for venue, labels in _VENUES.items():
            for name, label, value in zip(_field_names(venue, period), labels, view.filled(venue, period), strict=True):
                field = FormField(name, f"{lang.say(label)}, {clock}", "number", value, required=False)
                row.append(field if request.trades else field.shown(lang))
            fact_id = ids.get((venue, starts[period].to_pydatetime()))
            row.append(withdraw_link(request, lang.say("Remove"), fact_id) if fact_id and request.trades else "")
        rows.append(row)
    header = [lang.say("From"), lang.say("Bid")]
    for labels in _VENUES.values():
        header += [*map(lang.say, labels), ""]
    return Listing(header, rows, cards=False)


def _field_names(venue: Venue, period: int) -> tuple[str, str]:
    return f"{venue}-mwh-{period}", f"{venue}-price-{period}"
