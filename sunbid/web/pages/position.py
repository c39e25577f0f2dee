"""The position of today and of tomorrow, drawn from the day's state whenever it is asked for."""

from datetime import date

from fastapi import APIRouter, Response

from sunbid.common.errors import MissingDataError
from sunbid.common.notes import Note
from sunbid.engine.clear import intraday_opening
from sunbid.engine.day_state import DayState
from sunbid.engine.plan import NO_PLAN
from sunbid.reports.kit import Block, Figures, remarks_of, warnings_of
from sunbid.reports.kit.charts import clock_labels, star_note
from sunbid.reports.parts.words import is_consumer
from sunbid.reports.position import PositionPage
from sunbid.services.advice import last_advice
from sunbid.services.clearing import forecast_csv, position_notes
from sunbid.services.position import day_state
from sunbid.store.encoding import moment_at, seconds
from sunbid.strategies.green import strategy_for
from sunbid.web.downloads import attachment
from sunbid.web.pages.blocks import Button, Form, Link, Task, Toolbar
from sunbid.web.pages.request import PageRequest, SiteRequest

router = APIRouter()


@router.get("/sites/{site}/position")
def position_page(request: SiteRequest) -> Response:
    user = request.site_user
    lang = request.lang
    day = request.day("day") if request.text("day") else user.today
    state = day_state(user.site, user.now, day)
    page = PositionPage(state, lang)
    notes = position_notes(state)
    advice = last_advice(state)
    blocks: list[Block] = [Toolbar(_days(request, day)), *warnings_of(lang, (*user.alarms, *notes))]
    blocks += [page.lead(), Figures(page.figures()), Toolbar(_tools(request, state, page))]
    star = star_note(lang, clock_labels(state.starts, user.site.timezone))
    blocks += [*page.details(advice), *remarks_of(lang, notes, *filter(None, [star]))]
    title = lang.say("The position for {day}", day=lang.day(day, "d MMMM"))
    return request.page(title, blocks, page.as_of(), "position")


@router.get("/sites/{site}/position/forecast.csv")
def forecast_file(request: SiteRequest) -> Response:
    return attachment(*_forecast_as_shown(request))


@router.post("/sites/{site}/position/sent")
def mark_sent(request: SiteRequest) -> Response:
    name, content = _forecast_as_shown(request)
    request.site_user.keep_file(name, content.encode(), {}, backfill=False)
    back = request.address("position", day=request.day("day"))
    return request.redirect(back, request.lang.say("The forecast is recorded as sent."))


def _forecast_as_shown(request: PageRequest) -> tuple[str, str]:
    """The name and content of the forecast that the page showed, even if a later one has come in since."""
    user = request.site_user
    shown_at = moment_at(min(request.whole_number("shown_at") or seconds(user.now), seconds(user.now)))
    state = day_state(user.site, shown_at, request.day("day"))
    if state.forecast_to_send_mwh is None:
        raise MissingDataError(Note("{day} has no forecast for the Guaranteed Buyer.", {"day": str(state.day)}))
    return f"forecast-{state.day}-{shown_at:%Y%m%dT%H%M%SZ}.csv", forecast_csv(state)


def position_task(request: PageRequest, state: DayState) -> list[Task]:
    """For Today: what the day's position asks of a trader, once its gate has closed."""
    user = request.site_user
    lang = request.lang
    if state.plan.choice == NO_PLAN or is_consumer(user.site) or user.now < user.site.gate_closure(state.day):
        return []
    page = PositionPage(state, lang)
    is_open = bool(state.open.mwh.any() or page.periods_to_update())
    text = lang.say("The position for {day}. {summary}", day=lang.day(state.day, "d MMMM"), summary=page.summary())
    link = Link(lang.say("See the position"), request.address("position", day=state.day), True)
    return [Task(text, "due" if is_open else "done", link)]


def _days(request: PageRequest, shown: date) -> list[Block]:
    say = request.lang.say
    days = {request.site_user.today: say("Today"), request.site_user.tomorrow: say("Tomorrow")}
    return [Link(name, request.address("position", day=day), True, main=day == shown) for day, name in days.items()]


def _tools(request: PageRequest, state: DayState, page: PositionPage) -> list[Block]:
    user = request.site_user
    say = request.lang.say
    tools: list[Block] = [Link(say("Plan for the day"), request.address(f"days/{state.day}"), True)]
    if state.forecast_to_send_mwh is not None:
        shown = {"day": state.day, "shown_at": seconds(user.now)}
        tools.append(Link("forecast.csv", request.address("position/forecast.csv", **shown), True))
        if request.may_trade and page.periods_to_update():
            tools.append(Form(request.address("position/sent"), [Button(say("Mark as sent"), main=True)], hidden=shown))
    elif request.may_trade and not is_consumer(user.site):
        tools.append(Link(say("Record the fills"), request.address("fills", day=state.day), True))
        trades_ahead = state.plan.choice != NO_PLAN and strategy_for(state.context, state.plan.choice).trade_ahead
        if trades_ahead and intraday_opening(user.site, state.day) <= user.now < state.starts[0]:
            advise = Button(say("Advise the night's trades"))
            tools.append(Form(request.address("clear"), [advise], hidden={"day": state.day}))
    return tools
