"""The daily method: the flows, their steps in order, and a task for each step.

A step that fails gives a stand-in with a warning, so that there is a bid whatever broke overnight.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from sunbid.common.errors import SunbidError, describe
from sunbid.common.notes import Note
from sunbid.common.progress import Progress, silent
from sunbid.engine.plan import candidate_plan
from sunbid.flows.run_state import RunFailedError, RunRequest, RunState, time_left
from sunbid.flows.steps import (
    PREFECT_SECONDS,
    Journal,
    as_one_step,
    flow_run_name,
    in_flow_run,
    journal_notes,
    prefect_is_loaded,
    step,
    with_journal,
)
from sunbid.models.company import MemberForecast, company_forecast
from sunbid.models.forecasts import DayForecast, EnergyForecast
from sunbid.models.simple import require_finite
from sunbid.reports.portfolio import folder_of, placeholder_site
from sunbid.services import bid
from sunbid.services.bid import LATE, Planned
from sunbid.services.bidding import drafting, fallback
from sunbid.services.bidding.drafting import Candidate, Draft, PlanInputs, PlanRequest, TrainedModels
from sunbid.services.clearing import Cleared, clear_due
from sunbid.services.ingest import Imported, import_inbox
from sunbid.services.running import failed, tomorrow
from sunbid.services.settings.last_good import working_site
from sunbid.services.settle import Settlements, settle_due
from sunbid.site import Site
from sunbid.store.inputs import fetching_once

if TYPE_CHECKING or prefect_is_loaded():
    from prefect import flow, task
else:
    from sunbid.flows.steps import flow, task


@dataclass(frozen=True)
class Run:
    """One site's run, with its settings read."""

    site: Site
    request: RunRequest
    alarms: tuple[Note, ...] = ()
    """What is wrong with the settings."""
    feeds: tuple[str, ...] = ()
    """The feeds to fetch."""
    progress: Progress = silent
    notes: tuple[Note, ...] = ()
    """Why the run is made without Prefect, if it is."""


@dataclass(frozen=True)
class FeedNews:
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class PositionNews:
    positions: tuple[Cleared, ...]
    """Today's and tomorrow's, as far as the site holds them."""
    notes: tuple[Note, ...]


_Result = Imported | FeedNews | PositionNews | Settlements | Planned


@flow(name="sunbid-daily", flow_run_name=flow_run_name, persist_result=False)
def daily_flow(
    site: str,
    day: date | None = None,
    now: datetime | None = None,
    force: bool = False,
    lang: str | None = None,
    repeat: bool = False,
) -> RunState:
    """Read the inbox and the feeds, settle, train if that is due, and write the bid.

    Args:
        site: The site's folder.
        day: The delivery day. Unset: tomorrow.
        now: Use this time in place of the clock, for replays.
        force: Replace the bid even after gate closure.
        lang: The page's language, en or uk. Unset: the site's.
        repeat: Notify only if the bid changes or the run fails.
    """
    run = _begin(RunRequest(Path(site), day, now, force, lang, repeat))
    settled = settle_days(run, read_new_data(run))
    try:
        planned = make_bid(run, settled)
    except Exception as error:
        return _end(run, [settled], error)
    return _end(run, [settled, planned])


def read_new_data(run: Run) -> list[Imported | FeedNews]:
    return [read_inbox(run), *(fetch_feed(run, feed) for feed in run.feeds)]


def make_bid(run: Run, settled: Settlements) -> Planned:
    """Forecast, schedule each candidate, and bid the best. `sunbid plan`, the desk and the API call this too."""
    inputs = read_history(run, settled)
    if inputs.is_closed:
        return _with_green_plans(run, inputs, write_bid(inputs, None, run.request.lang))
    models = train_models(inputs)
    pv = forecast_pv(inputs, models)
    forecast = forecast_prices_and_load(inputs, models, pv)
    if members := [forecast_member(inputs, member) for member in inputs.site.members_on(inputs.day)]:
        forecast = join_forecasts(inputs, forecast, members)
    candidates = [schedule_candidate(inputs, forecast, strategy) for strategy in inputs.strategies]
    draft = choose_best(inputs, models, forecast, candidates)
    return _with_green_plans(run, inputs, write_bid(inputs, draft, run.request.lang))


@flow(name="sunbid-settle", flow_run_name=flow_run_name, persist_result=False)
def settle_flow(site: str, now: datetime | None = None) -> RunState:
    """Read the inbox and the feeds, clear tomorrow's orders, and settle the days that are over.

    Args:
        site: The site's folder.
        now: Use this time in place of the clock, for replays.
    """
    run = _begin(RunRequest(Path(site), now=now, goal="settle"))
    news = read_new_data(run)
    position = check_position(run, news)
    try:
        settled = settle_days(run, news)
    except Exception as error:
        return _end(run, [position], error)
    return _end(run, [position, settled])


@flow(name="sunbid-position", flow_run_name=flow_run_name, persist_result=False)
def position_flow(site: str, now: datetime | None = None) -> RunState:
    """Read the inbox and the feeds, and notify if there is volume to trade.

    Args:
        site: The site's folder.
        now: Use this time in place of the clock, for replays.
    """
    run = _begin(RunRequest(Path(site), now=now, repeat=True, goal="watch"))
    return _end(run, [check_position(run, read_new_data(run))])


@flow(name="sunbid-train", flow_run_name=flow_run_name, persist_result=False)
def train_flow(site: str, day: date | None = None, now: datetime | None = None) -> RunState:
    """Read the inbox and the feeds, and fit the models that a day's plan needs.

    Args:
        site: The site's folder.
        day: The delivery day. Unset: tomorrow.
        now: Use this time in place of the clock, for replays.
    """
    run = _begin(RunRequest(Path(site), day, now, goal="train"))
    news = read_new_data(run)
    try:
        models = train_models(read_history(run, Settlements((), ())))
    except Exception as error:
        return _end(run, news, error)
    return _end(run, news, SunbidError(str(models.notes[0])) if models.notes else None)


def plan_now(
    site: Site,
    now: datetime | None,
    day: date | None = None,
    *,
    alarms: tuple[Note, ...] = (),
    force: bool = False,
    lang: str | None = None,
    fetch: bool = False,
    progress: Progress = silent,
) -> Planned:
    """The daily steps for a person who asks for a plan now: directly, and with no notification.

    With no `now`, it follows the clock. It fetches the feeds only with `fetch`.
    """
    request = RunRequest(site.path, day, now, force, lang)
    run = Run(site, _with_day(site, request), alarms, _feeds_of(site) if fetch else (), progress)
    with fetching_once():
        return make_bid(run, settle_days(run, read_new_data(run)))


def catch_up(site: Site, now: datetime, *, progress: Progress = silent) -> Settlements:
    """Read the inbox and settle what is due, for a person who asks for that now."""
    run = Run(site, RunRequest(site.path, now=now, goal="settle"), progress=progress)
    return settle_days(run, read_new_data(run))


def run_directly(request: RunRequest, journal: Journal | None = None) -> RunState:
    """The daily flow without Prefect. A failure is recorded in the returned state, and never raised."""
    try:
        with with_journal(journal):
            return daily_flow.fn(
                str(request.site), request.day, request.now, request.force, request.lang, request.repeat
            )
    except RunFailedError as failure:
        return failure.state


def _patience(inputs: PlanInputs) -> float:
    return inputs.site.daily.patience_seconds


def _share_of_patience(inputs: PlanInputs) -> float:
    return inputs.site.daily.patience_seconds / len(inputs.strategies)


def _wait_and_work(given: Run | PlanInputs) -> float:
    """The time limit of a step that may first have to wait for another run, or for a web service."""
    return 2 * given.site.daily.patience_seconds + given.site.feeds.timeout_seconds + 60


@step(seconds=_wait_and_work, otherwise=lambda error, run: Imported((), (), (failed(error),)))
@task(name="read-inbox")
def read_inbox(run: Run) -> Imported:
    """Put the inbox's new files on the record."""
    return import_inbox(run.site, run.request.moment(), progress=run.progress)


class _FeedError(SunbidError):
    """Raised so that the task fails and is tried again."""

    notes: tuple[Note, ...] = ()


def _without_feed(error: Exception, run: Run, feed: str) -> FeedNews:
    return FeedNews(error.notes if isinstance(error, _FeedError) else (failed(error),))


@step(seconds=_wait_and_work, otherwise=_without_feed)
@task(name="fetch", task_run_name="fetch-{feed}", retries=1, retry_delay_seconds=5)
def fetch_feed(run: Run, feed: str) -> FeedNews:
    """Put a feed's latest reply on the record. Near gate closure, a feed gets a thirtieth of the time that is left."""
    from sunbid.services.fetch import fetch_feeds  # `sunbid plan` need not load the HTTP client.

    site = run.site
    if left := time_left(site, run.request):
        seconds = min(site.feeds.timeout_seconds, max(left.total_seconds() // 30, 1))
        site = site.model_copy(update={"feeds": site.feeds.model_copy(update={"timeout_seconds": seconds})})
    run.progress("Feeds", run.feeds.index(feed), len(run.feeds))
    fetched = fetch_feeds(site, run.request.moment(), [feed])
    if fetched.failed:
        error = _FeedError(" ".join(map(str, fetched.notes)))
        error.notes = fetched.notes
        raise error
    return FeedNews(fetched.notes)


def _unsettled(error: Exception, run: Run, news: Sequence[Imported | FeedNews]) -> Settlements:
    if run.request.goal == "settle":
        raise error
    return Settlements((), (*_notes_of(news), failed(error)))


@step(seconds=_wait_and_work, otherwise=_unsettled)
@task(name="settle")
def settle_days(run: Run, news: Sequence[Imported | FeedNews]) -> Settlements:
    """Settle every day that is over, as far as its data allow. The result carries on the notes of the `news`."""
    settled = settle_due(run.site, run.request.moment(), progress=run.progress)
    return replace(settled, notes=(*_notes_of(news), *settled.notes))


@step(seconds=_wait_and_work, otherwise=lambda error, run, news: PositionNews((), (*_notes_of(news), failed(error))))
@task(name="check-position")
def check_position(run: Run, news: Sequence[Imported | FeedNews]) -> PositionNews:
    """Clear the orders on the published prices, and work out the volume that is open."""
    positions = clear_due(run.site, run.request.moment(), run.request.lang)
    return PositionNews(positions, (*_notes_of(news), *(note for day in positions for note in day.notes)))


@step(seconds=_wait_and_work)
@task(name="read-history")
def read_history(run: Run, settled: Settlements) -> PlanInputs:
    """Read what is known by now or by gate closure, whichever is earlier, and expect the battery's midnight charge."""
    request = run.request
    run.progress("Plan", 0, 1)
    now = request.moment()
    day = request.day or tomorrow(run.site, now)
    return bid.read_inputs(run.site, PlanRequest(day, now, request.force, (*run.alarms, *run.notes, *settled.notes)))


@step(seconds=_patience, only_computes=True, otherwise=drafting.untrained)
@task(name="train")
def train_models(inputs: PlanInputs) -> TrainedModels:
    """Fit the models that are due, and keep them in the site's folder."""
    models = TrainedModels.of(inputs)
    models.forecasters().train(inputs.known, inputs.day)
    return models


@step(seconds=_patience, only_computes=True, otherwise=fallback.simple_pv)
@task(name="forecast-pv")
def forecast_pv(inputs: PlanInputs, models: TrainedModels) -> EnergyForecast:
    """Forecast the PV output with the ensemble, and give its quantiles and scenarios."""
    pv = models.forecasters().pv(inputs.known, inputs.day)
    require_finite(pv.point, pv.quantiles, pv.scenarios)
    return pv


@step(seconds=_patience, only_computes=True, otherwise=fallback.simple_prices_and_load)
@task(name="forecast-prices-and-load")
def forecast_prices_and_load(inputs: PlanInputs, models: TrainedModels, pv: EnergyForecast) -> DayForecast:
    """Forecast the day-ahead price, the surplus and deficit prices, and the load."""
    forecast = models.forecasters().forecast(inputs.known, inputs.day, pv)
    prices = forecast.prices
    require_finite(forecast.load.point, prices.dam, prices.surplus, prices.deficit)
    return forecast


@step(seconds=_patience, only_computes=True, otherwise=fallback.simple_member)
@task(name="forecast-member", task_run_name="forecast-{member}-member")
def forecast_member(inputs: PlanInputs, member: str) -> MemberForecast:
    """The PV and load of one of a company's members. If it fails or hangs, that member alone falls back."""
    return drafting.member_forecast(inputs, member)


@step(seconds=_patience)
@task(name="join-forecasts")
def join_forecasts(inputs: PlanInputs, priced: DayForecast, members: Sequence[MemberForecast]) -> DayForecast:
    """The distribution of the members' sum, which the company bids on."""
    return company_forecast(inputs.site, priced, dict(zip(inputs.site.members_on(inputs.day), members, strict=True)))


@step(seconds=_share_of_patience, only_computes=True, otherwise=drafting.failed_candidate)
@task(name="schedule", task_run_name="schedule-{strategy}")
def schedule_candidate(inputs: PlanInputs, forecast: DayForecast, strategy: str) -> Candidate:
    """One strategy's schedule and bid, with the net that it is expected to earn."""
    return Candidate(strategy, candidate_plan(strategy, inputs.context(forecast), inputs.opening))


@step(seconds=_wait_and_work, otherwise=drafting.resting_draft)
@task(name="choose")
def choose_best(
    inputs: PlanInputs, models: TrainedModels, forecast: DayForecast, candidates: Sequence[Candidate]
) -> Draft:
    """The candidate with the highest expected net, with a warning for each doubt about what it rests on."""
    return drafting.choose(inputs, models, forecast, candidates)


@step(seconds=_wait_and_work)
@task(name="write-bid")
def write_bid(inputs: PlanInputs, draft: Draft | None, lang: str | None) -> Planned:
    """Store the draft unless the bid that is there must stand, and write the bid, the schedule and the pages."""
    return bid.write_bid(inputs, draft, lang)


def _with_green_plans(run: Run, inputs: PlanInputs, planned: Planned) -> Planned:
    """A company's bid, once each green member has its own forecast for the Guaranteed Buyer."""
    for member in inputs.site.green_members_on(inputs.day):
        planned = plan_green_member(run, member, planned)
    return planned


def _green_member_failed(error: Exception, run: Run, member: str, planned: Planned) -> Planned:
    return replace(planned, notes=(*planned.notes, failed(error).about(member)))


@step(seconds=_wait_and_work, otherwise=_green_member_failed)
@task(name="plan-green-member", task_run_name="plan-{member}-green")
def plan_green_member(run: Run, member: str, planned: Planned) -> Planned:
    """Plan the member as a single site, and add its expected net and its warnings to the company's."""
    own_run = Run(run.site.member(member), run.request)
    with as_one_step():
        own = make_bid(own_run, Settlements((), ()))
    notes = tuple(note.about(member) for note in own.notes if note.warning)
    net = None if planned.expected_net is None else round(planned.expected_net + (own.expected_net or 0.0), 2)
    return replace(planned, expected_net=net, notes=planned.notes + notes)


def _state_of(run: Run, results: Sequence[_Result], error: str | None) -> RunState:
    state = RunState(error=error).alarmed(*run.alarms).noting(*run.notes)
    for result in results:
        match result:
            case Settlements():
                state = replace(state, settled=result.days)
            case PositionNews():
                state = replace(state, positions=result.positions)
            case Planned():
                state = replace(state, planned=result, notes=())  # Its notes include those of the earlier steps.
        state = state.noting(*result.notes)
    return state.alarmed(LATE) if state.late else state


def _failed_after_plan(error: Exception, state: RunState) -> RunState:
    return state.noting(Note("A step after the plan failed. {cause}", {"cause": describe(error)}))


@step(seconds=_wait_and_work, otherwise=lambda error, *given: _failed_after_plan(error, _state_of(*given)))
@task(name="notify")
def send_notice(run: Run, results: Sequence[_Result], error: str | None) -> RunState:
    """Tell the site's people how the run ended."""
    from sunbid.flows.notify import notify  # `sunbid plan` need not load the HTTP client.

    state = _state_of(run, results, error)
    if not in_flow_run():
        return notify(run.site, run.request, state, None)
    from sunbid.flows.hosted.client import send_to_block

    return notify(run.site, run.request, state, send_to_block)


@step(seconds=lambda run: PREFECT_SECONDS, otherwise=lambda error, run, state: _failed_after_plan(error, state))
@task(name="publish-artifact")
def publish_artifact(run: Run, state: RunState) -> RunState:
    """Show the run's notes and its bid in Prefect's page."""
    from sunbid.flows.hosted.client import publish_run

    publish_run(run.site, run.request.goal, state)
    return state


def _begin(request: RunRequest) -> Run:
    """Read the site's settings. If there are none to use, the run ends here, with a notice."""
    try:
        site, alarms = working_site(request.site)
    except SunbidError as error:
        unread = Run(placeholder_site(folder_of(request.site).name), request)
        raise RunFailedError(send_notice(unread, [], str(error))) from None
    if request.now and request.now.tzinfo is None:
        request = replace(request, now=request.now.replace(tzinfo=ZoneInfo(site.timezone)))
    return Run(site, _with_day(site, request), alarms, _feeds_of(site), notes=journal_notes())


def _end(run: Run, results: Sequence[_Result], error: Exception | None = None) -> RunState:
    """Send the notice of these results, and fail the flow run if there is an `error`."""
    state = send_notice(run, results, describe(error) if error else None)
    if in_flow_run():
        state = publish_artifact(run, state)
    if state.error:
        raise RunFailedError(state)
    return state


def _with_day(site: Site, request: RunRequest) -> RunRequest:
    """The delivery day is fixed as the run begins, in case the run lasts past midnight."""
    return replace(request, day=request.day or tomorrow(site, request.moment()))


def _feeds_of(site: Site) -> tuple[str, ...]:
    from sunbid.services.fetch import feed_names

    return tuple(feed_names(site))


def _notes_of(news: Sequence[Imported | FeedNews]) -> list[Note]:
    return [note for result in news for note in result.notes]
