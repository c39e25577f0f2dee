"""Recording a day's fills, by hand or from a file."""

import math

from fastapi import APIRouter, Response

from sunbid.common.notes import Note
from sunbid.common.periods import DAY, day_periods
from sunbid.market.fills import Venue
from sunbid.reports.kit import (
    Block,
    message,
)
from sunbid.reports.kit.charts import clock_labels
from sunbid.services.data.fills_file import EnteredFill
from sunbid.services.day_view import view_day
from sunbid.services.trade import Recorded
from sunbid.web.pages.blocks import Button, Form, FormField, Link, Listing, Panel, Toolbar, plain_number
from sunbid.web.pages.request import PageRequest, SiteRequest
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
    starts = day_periods(view.day, at.site.timezone, view.minutes)
    rows: list[list[str | FormField]] = []
    for period, clock in enumerate(clock_labels(starts, at.site.timezone)):
        row: list[str | FormField] = [clock, lang.number(view.plan.bid_mwh[period] if view.plan else math.nan, 2)]
        for venue, labels in _VENUES.items():
            for part, label, value in zip(("mwh", "price"), labels, view.filled(venue, period), strict=True):
                entry = FormField(
                    f"{venue}-{part}-{period}",
                    f"{lang.say(label)}, {clock}",
                    "number",
                    plain_number(value),
                    {},
                    "",
                    False,
                )
                row.append(entry if request.trades else plain_number(value))
        rows.append(row)
    header = [lang.say("From"), lang.say("Bid"), *(lang.say(label) for pair in _VENUES.values() for label in pair)]
    grid = Listing(header, rows, cards=False)
    caption = lang.say(
        "A plus is sold, and a minus bought. An empty cell stays as it was. No price: the published one."
    )
    if request.trades:
        hint = lang.say("The layout of bid.csv. It may also have price, intraday_mwh and intraday_price.")
        file = FormField("file", lang.say("A table of fills"), "files", hint=hint)
        upload = Form(request.address("fills/file"), [Button(lang.say("Record the file"))], [file])
        save = Button(lang.say("Record the fills"), main=True)
        by_hand = Form(request.address("fills"), [save], hidden={"day": view.day}, grid=grid)
        blocks += [Panel(lang.say("From a file"), [upload]), Panel(lang.say("By hand"), [by_hand], caption)]
    else:
        blocks.append(grid)
    return request.page(lang.say("Fills for {day}", day=lang.day(view.day, "d MMMM")), blocks, tab="fills")


@router.post("/sites/{site}/fills")
def enter_fills(request: SiteRequest) -> Response:
    """A period that was not edited is left alone, so that several fills in it are not merged into their sum."""
    site, lang = request.at.site, request.lang
    view = view_day(site, request.day("day"))
    starts = day_periods(view.day, site.timezone, view.minutes)
    fills = []
    for period, clock in enumerate(clock_labels(starts, site.timezone)):
        for venue in _VENUES:
            mwh, price = (request.number(f"{venue}-{part}-{period}", clock) for part in ("mwh", "price"))
            if mwh is None and price is not None:
                raise Refusal(400, Note("{time}: there is a price, but no energy.", {"time": clock}))
            if mwh is not None and list(map(plain_number, (mwh, price))) != list(
                map(plain_number, view.filled(venue, period))
            ):
                fills.append(EnteredFill(clock, starts[period].to_pydatetime(), venue, mwh, price))
    if not fills:
        return request.go(request.address("fills", day=view.day), lang.say("Nothing was changed."))
    return _recorded(request, request.at.add_fills(fills))


@router.post("/sites/{site}/fills/file")
def upload_fills(request: SiteRequest) -> Response:
    if not request.files:
        raise Refusal(400, Note("Choose a file."))
    return _recorded(request, request.at.add_fills_file(request.files[0].filename or "", request.files[0].file.read()))


def _recorded(request: PageRequest, recorded: Recorded) -> Response:
    text = request.lang.say("The fills are recorded. Periods changed: {count}.", count=recorded.changed_values)
    return request.go(request.address("fills", day=recorded.days[-1]), text)
