"""Recording a day's fills, by hand or from a file, and removing them."""

import math
from datetime import datetime

from fastapi import APIRouter, Response

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.common.periods import day_periods
from sunbid.market.fills import Venue
from sunbid.reports.kit import Block, Sentence, message, warnings_of
from sunbid.reports.kit.charts import clock_labels, star_note
from sunbid.services.data.fills_file import EnteredFill, fills_in
from sunbid.services.day_view import DayView, view_day
from sunbid.services.facts import list_facts
from sunbid.services.trade import weigh_fills
from sunbid.web.pages.blocks import Button, Form, FormField, Listing, Panel, Toolbar
from sunbid.web.pages.effects import money_effects, settle_again
from sunbid.web.pages.forms import ask_first, read_form
from sunbid.web.pages.parts import adjacent_days
from sunbid.web.pages.request import PageRequest, SiteRequest
from sunbid.web.pages.withdraw import facts_panel, withdraw_link
from sunbid.web.refusals import Refusal
from sunbid.web.waiting_files import WaitingFile

router = APIRouter()

_VENUES: dict[Venue, tuple[str, str]] = {
    "day-ahead": (message("Cleared, MWh"), message("Price")),
    "intraday": (message("Intraday, MWh"), message("Its price")),
}


@router.get("/sites/{site}/fills")
def fills_page(request: SiteRequest) -> Response:
    lang = request.lang
    user = request.site_user
    closed = user.tomorrow if user.now >= user.site.gate_closure(user.tomorrow) else user.today
    view = view_day(user.site, request.day("day") if request.text("day") else closed)
    blocks: list[Block] = [Toolbar(adjacent_days(lang, view.day, lambda day: request.address("fills", day=day)))]
    starts = day_periods(view.day, user.site.timezone, view.minutes)
    if star := star_note(lang, clock_labels(starts, user.site.timezone)):
        blocks.append(Sentence(star))
    if request.may_trade:
        hint = lang.say("The layout of bid.csv. It may also have price, intraday_mwh and intraday_price.")
        file = FormField("file", lang.say("A table of fills"), "files", hint=hint)
        upload = Form(request.address("fills/file"), [Button(lang.say("Record the file"))], [file])
        caption = lang.say("A plus is sold, and a minus bought. With no price, the published one counts.")
        by_hand = Panel(lang.say("By hand"), [_by_hand(request, view)], caption)
        blocks += [Panel(lang.say("From a file"), [upload]), by_hand]
    else:
        blocks.append(_grid(request, view))
    blocks.append(facts_panel(request, lang.say("Entries for this day"), ("fills",), view.day))
    return request.page(lang.say("Fills for {day}", day=lang.day(view.day, "d MMMM")), blocks, tab="fills")


@router.post("/sites/{site}/fills")
def enter_fills(request: SiteRequest) -> Response:
    """A period that was not edited is left alone, so that several fills in it are not merged into their sum."""
    request.site_user.need("trader")
    site = request.site
    view = view_day(site, request.day("day"))
    entered = read_form(request, _by_hand(request, view))
    starts = day_periods(view.day, site.timezone, view.minutes)
    clocks = clock_labels(starts, site.timezone)
    fills = []
    for period, clock in enumerate(clocks):
        for venue in _VENUES:
            names = _field_names(venue, period)
            if not any(name in entered.edits for name in names):
                continue
            mwh, price = (value if isinstance(value := entered.values[name], float) else None for name in names)
            if mwh is not None:
                fills.append(EnteredFill(clock, starts[period].to_pydatetime(), venue, mwh, price))
            elif view.filled(venue, period)[0] is not None:
                note = Note("{time}: to take a fill away, use Remove. If nothing cleared, type 0.", {"time": clock})
                raise Refusal(400, note, field=names[0])
            elif price is not None:
                note = Note("{time}: there is a price, but no energy.", {"time": clock})
                raise Refusal(400, note, field=names[0])
    if not fills:
        return request.redirect(request.address("fills", day=view.day), request.lang.say("Nothing was changed."))
    try:
        return _record(request, fills)
    except InputError as error:
        if error.field and error.note:
            error.field += f"-{clocks.index(str(error.note.values['place']))}"
        raise


@router.post("/sites/{site}/fills/file")
def upload_fills(request: SiteRequest) -> Response:
    """While the person is asked, the file waits in memory."""
    request.site_user.need("trader")
    waiting = request.desk.waiting_files
    place = f"{request.key}/fills"
    if request.files:
        file = waiting.add(place, request.files[0].filename or "", request.files[0].file.read())
    elif request.text("waiting"):
        file = waiting.get(place, request.text("waiting"))
    else:
        raise Refusal(400, Note("Choose a file."))
    return _record(request, fills_in(request.site, file.name, file.content), file)


def _record(request: PageRequest, fills: list[EnteredFill], file: WaitingFile | None = None) -> Response:
    """Asks first if a fill looks like a slip, replaces a trade, or changes the money of a day that is over."""
    user = request.site_user
    say = request.lang.say
    tried, settled = weigh_fills(user.site, user.now, fills)
    effect = [*warnings_of(request.lang, tried.notes), *money_effects(request, settled)]
    also = {"waiting": file.id} if file else {}
    if question := ask_first(request, say("Are these fills right?"), effect, say("Record the fills"), also):
        return question
    recorded = user.add_fills(fills, file.name if file else "")
    if file:
        request.desk.waiting_files.remove(file)
    text = say("The fills are recorded. Periods changed: {count}.", count=recorded.changed_values)
    return request.redirect(request.address("fills", day=recorded.days[-1]), f"{text} {settle_again(request, settled)}")


def _by_hand(request: PageRequest, view: DayView) -> Form:
    save = Button(request.lang.say("Record the fills"), main=True)
    grid = _grid(request, view)
    return Form(request.address("fills"), [save], hidden={"day": view.day}, grid=grid, edits_stored_values=True)


def _grid(request: PageRequest, view: DayView) -> Listing:
    """A row for each period. A trader gets fields, and beside each fill a link that removes it."""
    lang = request.lang
    site = request.site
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
                row.append(field if request.may_trade else field.shown(lang))
            fact_id = ids.get((venue, starts[period].to_pydatetime()))
            row.append(withdraw_link(request, lang.say("Remove"), fact_id) if fact_id and request.may_trade else "")
        rows.append(row)
    header = [lang.say("From"), lang.say("Bid")]
    for labels in _VENUES.values():
        header += [*map(lang.say, labels), ""]
    return Listing(header, rows, cards=False)


def _field_names(venue: Venue, period: int) -> tuple[str, str]:
    return f"{venue}-mwh-{period}", f"{venue}-price-{period}"
