"""Today: what needs doing, tomorrow's orders, and the battery now. Also the page of any one day."""

from datetime import date, datetime
from typing import NamedTuple, Self

from fastapi import APIRouter, Response

from sunbid.common.columns import COLUMNS
from sunbid.common.errors import SunbidError
from sunbid.common.parsing import parse_day
from sunbid.common.periods import DAY
from sunbid.engine.day_state import DayState
from sunbid.reports.kit import (
    Block,
    Figure,
    Figures,
    PageSection,
    Row,
    Sentence,
    message,
    money_figure,
    or_nan,
    remarks_of,
    warnings_of,
)
from sunbid.reports.parts.last_day import last_day_section, last_day_warnings
from sunbid.reports.parts.planned import PlannedDay
from sunbid.reports.parts.words import STAGES, is_consumer, result_name, result_sign
from sunbid.reports.position import PositionPage
from sunbid.services.day_view import BidFile, DayView, view_day
from sunbid.services.position import day_state
from sunbid.services.status import Status, status
from sunbid.web.downloads import download
from sunbid.web.pages.battery import battery_panel
from sunbid.web.pages.blocks import Button, Form, Link, Listing, Panel, Stack, Task, Tasks, Toolbar
from sunbid.web.pages.forms import ask_first
from sunbid.web.pages.members import members_panel
from sunbid.web.pages.money import gain_label
from sunbid.web.pages.orders import orders_panel
from sunbid.web.pages.position import position_task
from sunbid.web.pages.request import DeskRequest, PageRequest, SiteRequest, site_address

router = APIRouter()

_URGENT_SECONDS = 3600
_KINDS = {
    "metered": message("Meter readings"),
    "day-ahead": message("Day-ahead price"),
    "intraday": message("Intraday price"),
    "imbalance": message("Imbalance price"),
    "forecast": message("Forecasts"),
}


class _Days(NamedTuple):
    today: DayState
    tomorrow: DayState

    @classmethod
    def of(cls, request: PageRequest) -> Self:
        at = request.at
        return cls(day_state(at.site, at.now, at.tomorrow - DAY), day_state(at.site, at.now, at.tomorrow))


@router.get("/")
def all_sites(request: DeskRequest) -> Response:
    keys = request.user.site_keys()
    if len(keys) == 1:
        return today(PageRequest(request.http, keys[0]))
    if not keys and request.user.is_admin:
        return request.go("/new")
    say = request.lang.say
    blocks = [_site_in_short(PageRequest(request.http, key)) for key in keys]
    return request.page(say("Today"), blocks or [Sentence(say("There is no site yet."))], tab="/")


@router.get("/sites/{site}")
def today(request: SiteRequest) -> Response:
    at, lang = request.at, request.lang
    state = status(at.site, at.now)
    view = view_day(at.site, at.tomorrow)
    days = _Days.of(request)
    planned = PlannedDay(at.site, lang, view.plan) if view.plan else None
    notes = (*at.alarms, *state.notes)
    blocks: list[Block] = [Figures(_figures(request, state, view, days)), Tasks(_tasks(request, state, view, days))]
    blocks += warnings_of(lang, notes, *(planned.warnings() if planned else ()))
    if planned is None:
        blocks.append(battery_panel(request, days.today))
    else:
        lead, _, reasons = planned.headline(None)
        assert isinstance(lead, Sentence)
        why = [Sentence(lead.text), reasons, *planned.main_charts()]
        tools: list[Block] = [_open(request, view.day)]
        if request.trades and _seconds_left(request, state) > 0:
            tools.append(_plan_again(request, view))
        why.append(Toolbar(tools))
        beside = Stack([battery_panel(request, days.today), Panel(lang.say("The day ahead"), why)])
        blocks.append(Row([orders_panel(request, view), beside]))
    blocks += members_panel(request, state, view.plan)
    subtitle = lang.say("Now: {time}, {zone}", time=request.when(at.now), zone=at.site.timezone)
    return request.page(_title(request, view.day), blocks, subtitle)


@router.get("/sites/{site}/days/{day}")
def one_day(request: SiteRequest, day: str) -> Response:
    site, lang = request.at.site, request.lang
    view = view_day(site, parse_day(day, "day"), request.whole("version"))
    around = [(view.day - DAY, "← {}"), (view.day + DAY, "{} →")]
    links = [Link(text.format(lang.day(other, "d MMMM")), request.address(f"days/{other}")) for other, text in around]
    links.append(Link(lang.say("See the position"), request.address("position", day=view.day)))
    blocks: list[Block] = [Toolbar(links)]
    if view.settled:
        blocks += warnings_of(lang, view.settled.basis.notes, *last_day_warnings(site, lang, view.settled))
        if view.settled.stage != "unsettled":
            blocks.append(last_day_section(site, lang, view.settled, view.baseline))
    if view.plan:
        planned = PlannedDay(site, lang, view.plan)
        headline = [*warnings_of(lang, view.plan.notes, *planned.warnings()), *planned.headline(None)]
        blocks += [PageSection(lang.say("Plan for the day"), headline)] if view.settled else headline
        blocks += [
            _versions(request, view),
            planned.section(),
            orders_panel(request, view),
            *remarks_of(lang, view.plan.notes),
        ]
    else:
        blocks.append(Sentence(lang.say("No plan was made for this day."), lead=True))
    if request.trades and request.at.now < site.gate_closure(view.day) and view.day <= request.at.tomorrow:
        blocks.append(_plan_again(request, view))
    subtitle = lang.day(view.day, "cccc").capitalize()
    return request.page(lang.day(view.day, "d MMMM y"), blocks, subtitle, "money" if view.settled else "")


@router.get("/sites/{site}/days/{day}/{name}")
def bid_file(request: SiteRequest, day: str, name: BidFile) -> Response:
    return download(request.at, parse_day(day, "day"), name, request.whole("version"))


@router.post("/sites/{site}/plan")
def make_plan(request: SiteRequest) -> Response:
    job = request.at.plan(request.day("day"), bool(request.text("force")))
    return request.go(request.address(f"jobs/{job.id}"))


@router.post("/sites/{site}/submit")
def submit(request: SiteRequest) -> Response:
    day = request.day("day")
    say = request.lang.say
    if request.text("version") == "none":
        request.at.need("trader")
        effect = say("Nothing will count as sold for {day} but the fills that you record.", day=request.lang.day(day))
        if question := ask_first(request, say("No bid was entered"), [effect], say("Record that")):
            return question
        request.at.submit_none(day)
        text = say("It is on record that no bid was entered. Only recorded fills count as sold.")
    else:
        marked = request.at.submit(day, request.whole("version"))
        text = say("Version {number} is marked as submitted.", number=marked.version)
    return request.go(request.address("" if day == request.at.tomorrow else f"days/{day}"), text)


def _site_in_short(request: PageRequest) -> Panel:
    """One site's panel on the page of all sites. An error shows inside it, so that the others still appear."""
    try:
        at, lang = request.at, request.lang
        state, view = status(at.site, at.now), view_day(at.site, at.tomorrow)
        days = _Days.of(request)
    except SunbidError as error:
        return Panel(request.key or "", [Tasks([Task(request.error_text(error), "urgent")])])
    blocks = [Figures(_figures(request, state, view, days)), Tasks(_tasks(request, state, view, days, in_short=True))]
    blocks += [*warnings_of(lang, (*at.alarms, *state.notes)), battery_panel(request, days.today, in_short=True)]
    caption = _title(request, view.day)
    if at.site.simulated:
        caption += f" · {lang.say('Simulated data')}"
    return Panel(at.site.name, [*blocks, Link(lang.say("Open the site"), site_address(at.key), True, True)], caption)


def _title(request: PageRequest, day: date) -> str:
    lang = request.lang
    if is_consumer(request.at.site):
        return lang.say("The plan for {day}", day=lang.day(day, "d MMMM"))
    return lang.say("The bid for {day}", day=lang.day(day, "d MMMM"))


def _open(request: PageRequest, day: date) -> Link:
    return Link(request.lang.say("The whole plan, and its versions"), request.address(f"days/{day}"), True)


def _seconds_left(request: PageRequest, state: Status) -> float:
    return (datetime.fromisoformat(state.gate_closure) - request.at.now).total_seconds()


def _figures(request: PageRequest, state: Status, view: DayView, days: _Days) -> list[Figure]:
    site = request.at.site
    lang = request.lang
    left = _seconds_left(request, state)
    is_decided = state.submitted or state.not_entered or is_consumer(site)
    hours, minutes = divmod(int(left // 60), 60)
    figures = [
        Figure(
            lang.say("To gate closure"),
            f"{hours}:{minutes:02}" if left > 0 else lang.say("Closed"),
            lang.say("h:min") if left > 0 else "",
            [request.when(state.gate_closure)],
            "bad" if left < _URGENT_SECONDS and not is_decided else "plain",
        )
    ]
    if view.plan and left <= 0:
        sold, *_, money = PositionPage(days.tomorrow, lang).figures()
        figures += [sold, money]
    elif view.plan:
        headline = PlannedDay(site, lang, view.plan).headline(None)[1]
        assert isinstance(headline, Figures)
        figures += reversed(headline.figures[:2])
    if last := next((day for day in reversed(state.days) if day.net is not None), None):
        label = f"{result_name(site, lang)}, {lang.day(date.fromisoformat(last.day), 'd MMMM')}"
        gain = f"{gain_label(site, lang)}: {lang.money(last.gain, signed=True)}" if last.gain is not None else ""
        mark = lang.say(STAGES["provisional"]) if last.stage == "provisional" else ""
        figures.append(money_figure(lang, label, result_sign(site) * (last.net or 0.0), gain, mark=mark))
    return figures


def _tasks(request: PageRequest, state: Status, view: DayView, days: _Days, in_short: bool = False) -> list[Task]:
    lang, at = request.lang, request.at
    data = Link(lang.say("Add files"), request.address("data"), True) if request.trades else None
    if not view.plan and not any(column.last_start for column in state.inputs):
        text = lang.say("There are no data yet. Add the meter's readings, prices and a weather forecast.")
        return [Task(text, action=data), *_bid_tasks(request, state, view, days.tomorrow, in_short)]
    tasks = _bid_tasks(request, state, view, days.tomorrow, in_short)
    tasks += [*position_task(request, days.today), *position_task(request, days.tomorrow)]
    for job in at.desk.jobs.of_site(at.key):
        if job.kind == "plan" and not job.over:
            watch = Link(lang.say("Watch"), request.address(f"jobs/{job.id}"), True)
            tasks.insert(0, Task(lang.say("A new version is being made."), action=watch))
    if stale := {_kind_of(one.column): None for one in state.inputs if one.stale}:
        text = lang.say(
            "Late or missing data: {columns}.",
            columns=", ".join(name[0].lower() + name[1:] for name in map(lang.say, stale)),
        )
        tasks.append(Task(text, action=data))
    if unsettled := [date.fromisoformat(day.day) for day in state.days if day.stage == "unsettled"]:
        why = Link(lang.say("See why"), request.address(f"days/{unsettled[-1]}"), True)
        tasks.append(Task(lang.say("Not settled yet: {days}.", days=lang.days(unsettled)), action=why))
    return tasks


def _kind_of(column: str) -> str:
    return _KINDS[COLUMNS[column].timing]


def _bid_tasks(request: PageRequest, state: Status, view: DayView, tomorrow: DayState, in_short: bool) -> list[Task]:
    lang = request.lang
    site = request.at.site
    left = _seconds_left(request, state)
    fills = Link(lang.say("Record the fills"), request.address("fills"), True) if request.trades else None
    if state.not_entered:
        return [Task(lang.say("It is on record that no bid was entered. Only recorded fills count as sold."), "done")]
    if view.version is None:
        form = _plan_form(request, view.day, lang.say("Make the plan"), main=True) if request.trades else None
        return [Task(lang.say("Tomorrow has no plan yet."), "urgent" if left < _URGENT_SECONDS else "due", form)]
    if is_consumer(site):
        return [Task(lang.say("Tomorrow's schedule is ready."), "done")]
    shown = view.versions[view.version - 1]
    last = view.versions[-1]
    basis = tomorrow.position.basis
    if basis == "recorded" and left <= 0:
        return [Task(lang.say("The fills are recorded."), "done")]
    if not shown.submitted_at:
        if shown.late:
            text = lang.say("This bid was made after gate closure. It counts only if you mark it, or record fills.")
        elif left <= 0:
            assumed = message(
                "The gate has closed. Version {number} is assumed to be submitted until you say which was."
            )
            text = lang.say(assumed, number=shown.number)
        else:
            text = lang.say("Submit version {number} to the exchange, then mark it here.", number=shown.number)
        marks = [_mark_form(request, view.day, shown.number, main=True), _no_bid_form(request, view.day)]
        mark = Toolbar(marks) if request.trades and not in_short else None
        return [Task(text, "urgent" if left < _URGENT_SECONDS else "due", mark)]
    said = {"number": shown.number, "name": shown.submitted_by or "—", "time": request.when(shown.submitted_at)}
    tasks = [Task(lang.say("Version {number} is submitted: {name}, {time}.", **said), "done")]
    if last.number > shown.number and left > 0:
        look = Link(lang.say("Look at it"), request.address(f"days/{view.day}", version=last.number), True)
        text = lang.say("Version {number} is newer. It counts only if you submit and mark it.", number=last.number)
        tasks.append(Task(text, action=look))
    if basis == "partly recorded":
        tasks.append(
            Task(lang.say("Some periods have no fill on record, and are assumed to have cleared."), action=fills)
        )
    elif basis == "assumed" and left <= 0:
        tasks.append(Task(lang.say("Until the fills are recorded, the bid is assumed to have cleared."), action=fills))
    return tasks


def _plan_form(request: PageRequest, day: date, label: str, force: bool = False, main: bool = False) -> Form:
    return Form(
        request.address("plan"), [Button(label, main=main)], hidden={"day": day, "force": "on" if force else ""}
    )


def _plan_again(request: PageRequest, view: DayView) -> Form:
    """A submitted version stands beside the new one, until that is marked."""
    return _plan_form(request, view.day, request.lang.say("Plan again on the latest data"), force=view.submitted)


def _mark_form(request: PageRequest, day: date, number: int, main: bool = False) -> Form:
    button = Button(request.lang.say("Mark as submitted"), main=main)
    return Form(request.address("submit"), [button], hidden={"day": day, "version": number})


def _no_bid_form(request: PageRequest, day: date) -> Form:
    button = Button(request.lang.say("No bid was entered"))
    return Form(request.address("submit"), [button], hidden={"day": day, "version": "none"})


def _versions(request: PageRequest, view: DayView) -> Panel:
    lang, site = request.lang, request.at.site
    rows: list[list[str | Block]] = []
    for one in view.versions:
        name = lang.say("Version {number}", number=one.number)
        state: str | Block = ""
        if one.submitted_at:
            state = lang.say("Submitted: {name}, {time}", name=one.submitted_by, time=request.when(one.submitted_at))
        elif request.trades and not is_consumer(site):
            state = _mark_form(request, view.day, one.number)
        link = Link(name, request.address(f"days/{view.day}", version=one.number))
        made = request.when(one.made_at)
        if one.late:
            made += f" ({lang.say('after gate closure')})"
        net = lang.money(or_nan(one.expected_net))
        rows.append([name if one.number == view.version else link, made, lang.number(one.net_sale_mwh, 3), net, state])
    header = [lang.say("Version"), lang.say("Made"), lang.say("Net sale, MWh"), lang.say("Expected net income"), ""]
    caption = lang.say("This page shows version {number}.", number=view.version)
    return Panel(lang.say("Versions"), [Listing(header, rows)], caption)
