"""One site's backtest, from its folder to its files: the flow, its steps in order, and a task for each step."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sunbid.common.notes import Note
from sunbid.common.progress import Progress, silent
from sunbid.flows.steps import flow_run_name, prefect_is_loaded, step
from sunbid.models.forecasts import DayForecast
from sunbid.reports.outputs import write_backtest
from sunbid.reports.portfolio import Entry, entry_for
from sunbid.services.data.history import late_arrivals, load_history
from sunbid.site import Site, load_site
from sunbid.site.history import History
from sunbid.store.outages import site_on_record
from sunbid.studies.backtest import Request, checked_days, run_strategies
from sunbid.studies.day_forecasts import Spread, forecast_days, prepare_to_forecast
from sunbid.studies.pool import ProcessPool
from sunbid.studies.results import Results
from sunbid.system.workers import report

if TYPE_CHECKING or prefect_is_loaded():
    from prefect import flow, task
else:
    from sunbid.flows.steps import flow, task


@dataclass(frozen=True)
class BacktestJob:
    site: Path
    request: Request
    out: Path
    lang: str | None = None
    workers: int | None = None
    spread: Spread | None = None
    """Makes the forecasts of a company's members on a cluster."""


@dataclass(frozen=True)
class BacktestInputs:
    site: Site
    history: History
    days: list[date]
    notes: tuple[Note, ...]
    """What reading the files has shown."""


@dataclass(frozen=True)
class Backtested:
    """A finished backtest's summary, which is small enough to send between processes."""

    summary: dict[str, Any]
    entry: Entry


@dataclass(frozen=True)
class Backtest:
    """A backtest with all its data, for a study of several sites."""

    inputs: BacktestInputs
    forecasts: list[DayForecast]
    results: Results
    written: Backtested


@flow(name="sunbid-backtest", flow_run_name=flow_run_name, persist_result=False)
def backtest_flow(
    site: str,
    first_day: date,
    last_day: date,
    out: str,
    strategies: list[str] | None = None,
    prices_known: bool = False,
    lang: str | None = None,
    workers: int | None = None,
) -> Backtested:
    """Walk forward through a site's history, and compare the strategies.

    Args:
        site: The site's folder.
        first_day: The first delivery day.
        last_day: The last delivery day.
        out: The folder for the tables and the report.
        strategies: Unset: all that suit the site.
        prices_known: Show what knowing day-ahead prices would be worth.
        lang: The report's language, en or uk. Unset: the site's.
        workers: Processes to use. Unset: one for each core.
    """
    from sunbid.flows.hosted.client import publish_backtest

    request = Request(first_day, last_day, tuple(strategies or ()), prices_known)
    written = backtest(BacktestJob(Path(site), request, Path(out), lang, workers), report).written
    publish_backtest(written.summary, prices_known)
    return written


def backtest(job: BacktestJob, progress: Progress = silent) -> Backtest:
    """The backtest's steps. The command and the desk take them directly, unless Prefect is asked for."""
    site = load_site(job.site)
    request = job.request
    with ProcessPool(job.workers, progress) as pool:
        prepare_to_forecast(pool, (request.last - request.first).days + 1)
        inputs = read_history(site, request)
        forecasts = forecast_each_day(inputs, pool, job.spread)
        results = compare_strategies(inputs, request, forecasts, pool)
        return Backtest(inputs, forecasts, results, write_report(site, results, job, pool))


@step()
@task(name="read-history")
def read_history(site: Site, request: Request) -> BacktestInputs:
    """The site's record and inbox, if they reach the days that are asked for."""
    site = site_on_record(site)
    history, notes = load_history(site)
    days = checked_days(site, history, request)
    return BacktestInputs(site, history, days, (*late_arrivals(site, history, days[0]), *notes))


@step()
@task(name="forecast")
def forecast_each_day(inputs: BacktestInputs, pool: ProcessPool, spread: Spread | None) -> list[DayForecast]:
    """Each day's forecasts, from what was known at its gate closure."""
    return forecast_days(inputs.site, inputs.history, inputs.days, pool, spread)


@step()
@task(name="run-strategies")
def compare_strategies(
    inputs: BacktestInputs, request: Request, forecasts: list[DayForecast], pool: ProcessPool
) -> Results:
    """Bid, control and settle each day under every strategy, on the same forecasts."""
    return run_strategies(inputs.site, inputs.history, request, forecasts, inputs.notes, pool)


@step()
@task(name="write-report")
def write_report(site: Site, results: Results, job: BacktestJob, pool: ProcessPool) -> Backtested:
    summary: dict[str, Any] = write_backtest(results, job.out, job.lang, pool)
    figures = summary["strategies"][results.main_strategy]
    entry = entry_for(
        site,
        job.out / "report.html",
        strategy=results.main_strategy,
        net=figures["net"],
        gain=figures["gain"],
        days_settled=summary["days_settled"],
    )
    return Backtested(summary, entry)
