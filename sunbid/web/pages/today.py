"""Today: what needs doing, tomorrow's orders, and the battery now."""

from datetime import date, datetime
from typing import NamedTuple, Self

from fastapi import APIRouter, Response

from sunbid.common.columns import COLUMNS
from sunbid.common.errors import SunbidError
from sunbid.common.notes import Note
from sunbid.engine.day_state import DayState
from sunbid.engine.plan import NO_PLAN
from sunbid.reports.kit import (
    Block,
    Figure,
    Figures,
    Row,
    Sentence,
    message,
    money_figure,
    warnings_of,
)
from sunbid.reports.parts.planned import PlannedDay
from sunbid.reports.parts.words import STAGES, is_consumer, result_name, result_sign
from sunbid.reports.position import PositionPage
from sunbid.services.day_view import DayView, view_day
from sunbid.services.health import StatusWithAlarms, status_with_alarms
from sunbid.services.position import day_state, today_and_tomorrow
from sunbid.services.status import Status
from sunbid.web.pages.battery import battery_panel
from sunbid.web.pages.blocks import Link, Panel, Stack, Task, Tasks, Toolbar
from sunbid.web.pages.day import mark_form, plan_again, plan_form
from sunbid.web.pages.members import member_page, members_panel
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
    tomorrow: DayState | None
    """None until its gate has closed, since it has no position before that."""

    @classmethod
    def of(cls, request: PageRequest) -> Self:
        user = request.site_user
        if user.now >= user.site.gate_closure(user.tomorrow):
            return cls(*today_and_tomorrow(user.site, user.now))
        return cls(day_state(user.site, user.now, user.today), None)


@router.get("/")
def all_sites(request: DeskRequest) -> Response:
    keys = request.user.site_keys()
    if len(keys) == 1:
        return today(PageRequest(request.http, keys[0]))
    if not keys and request.user.is_admin:
        return request.redirect("/new")
    say = request.lang.say
    blocks = [_site_in_short(PageRequest(request.http, key)) for key in keys]
    return request.page(say("Today"), blocks or [Sentence(say("There is no site yet."))], tab="/")


@router.get("/sites/{site}")
def today(request: SiteRequest) -> Response:
    user = request.site_user
    lang = request.lang
    if request.only_a_member:
        return member_page(request)
    state = status_with_alarms(user.site, user.now)
    view = view_day(user.site, user.tomorrow)
    days = _Days.of(request)
    planned = PlannedDay(user.site, lang, view.plan) if view.plan else None
    blocks: list[Block] = [Figures(_figures(request, state, view, days)), Tasks(_tasks(request, state, view, days))]
    blocks += warnings_of(lang, _notes(state), *(planned.warnings() if planned else ()))
    if planned is None:
        blocks.append(battery_panel(request, days.today))
    else:
        lead, _, reasons = planned.headline(None)
        assert isinstance(lead, Sentence)
        why = [Sentence(lead.text), reasons, *planned.main_charts()]
        tools: list[Block] = [_open(request, view.day)]
        if request.may_trade and _seconds_left(request, state) > 0:
            tools.append(plan_again(request, view))
        why.append(Toolbar(tools))
        beside = Stack([battery_panel(request, days.today), Panel(lang.say("The day ahead"), why)])
        blocks.append(Row([orders_panel(request, view), beside]))
    blocks += members_panel(request, state, view.plan)
    subtitle = lang.say("Now: {time}, {zone}", time=request.when(user.now), zone=user.site.timezone)
    return request.page(_title(request, view.day), blocks, subtitle)


def _site_in_short(request: PageRequest) -> Panel:
    """One site's panel on the page of all sites. An error shows inside it, so that the others still appear."""
    try:
        user = request.site_user
        lang = request.lang
        state = status_with_alarms(user.site, user.now)
        view = view_day(user.site, user.tomorrow)
        days = _Days.of(request)
    except SunbidError as error:
        return Panel(request.key or "", [Tasks([Task(PageRequest(request.http).error_text(error), "urgent")])])
    blocks = [Figures(_figures(request, state, view, days)), Tasks(_tasks(request, state, view, days, in_short=True))]
    blocks += [*warnings_of(lang, _notes(state)), battery_panel(request, days.today, in_short=True)]
    caption = _title(request, view.day)
    if user.site.simulated:
        caption += f" · {lang.say('Simulated data')}"
    return Panel(
        user.site.name, [*blocks, Link(lang.say("Open the site"), site_address(user.key), True, True)], caption
    )


def _notes(state: StatusWithAlarms) -> list[Note]:
    return [*(alarm.note for alarm in state.alarms), *state.notes]


def _title(request: PageRequest, day: date) -> str:
    lang = request.lang
    if is_consumer(request.site):
        return lang.say("The plan for {day}", day=lang.day(day, "d MMMM"))
    return lang.say("The bid for {day}", day=lang.day(day, "d MMMM"))


def _open(request: PageRequest, day: date) -> Link:
    return Link(request.lang.say("The whole plan, and its versions"), request.address(f"days/{day}"), True)


def _seconds_left(request: PageRequest, state: Status) -> float:
    return (datetime.fromisoformat(state.gate_closure) - request.site_user.now).total_seconds()


def _figures(request: PageRequest, state: Status, view: DayView, days: _Days) -> list[Figure]:
    site = request.site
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
    if view.plan and days.tomorrow:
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
    lang = request.lang
    user = request.site_user
    data = Link(lang.say("Add files"), request.address("data"), True) if request.may_trade else None
    if not view.plan and not any(column.last_start for column in state.inputs):
        text = lang.say("There are no data yet. Add the meter's readings, prices and a weather forecast.")
        return [Task(text, action=data), *_bid_tasks(request, state, view, days.tomorrow, in_short)]
    tasks = _bid_tasks(request, state, view, days.tomorrow, in_short)
    if days.today.plan.choice == NO_PLAN and state.last_run and user.site.has_battery:
        form = plan_form(request, user.today, lang.say("Plan today")) if request.may_trade else None
        tasks.append(Task(lang.say("Today has no plan, so the battery gets no set-points."), action=form))
    tasks += [task for day in days if day for task in position_task(request, day)]
    for job in user.desk.jobs.of_site(user.key):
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


def _bid_tasks(
    request: PageRequest, state: Status, view: DayView, tomorrow: DayState | None, in_short: bool
) -> list[Task]:
    lang = request.lang
    site = request.site
    left = _seconds_left(request, state)
    fills = Link(lang.say("Record the fills"), request.address("fills"), True) if request.may_trade else None
    if state.not_entered:
        return [Task(lang.say("It is on record that no bid was entered. Only recorded fills count as sold."), "done")]
    if view.version is None:
        form = plan_form(request, view.day, lang.say("Make the plan"), main=True) if request.may_trade else None
        return [Task(lang.say("Tomorrow has no plan yet."), "urgent" if left < _URGENT_SECONDS else "due", form)]
    if is_consumer(site):
        return [Task(lang.say("Tomorrow's schedule is ready."), "done")]
    shown = view.versions[view.version - 1]
    last = view.versions[-1]
    basis = tomorrow.position.basis if tomorrow else None
    if basis == "recorded":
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
        marks = [mark_form(request, view, shown.number, main=True), mark_form(request, view, None)]
        mark = Toolbar(marks) if request.may_trade and not in_short else None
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
    elif basis == "assumed":
        tasks.append(Task(lang.say("Until the fills are recorded, the bid is assumed to have cleared."), action=fills))
    return tasks
