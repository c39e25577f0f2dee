"""One site's backtest from its folder to its files, in named steps."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sunbid.common.progress import Progress, silent
from sunbid.models.forecasts import DayForecast
from sunbid.reports.outputs import write_backtest
from sunbid.reports.portfolio import Entry, entry_for
from sunbid.services.data.history import late_arrivals, load_history
from sunbid.services.running.step import Step, directly
from sunbid.site import load_site
from sunbid.site.history import History
from sunbid.studies.backtest import Request, checked_days, run_strategies
from sunbid.studies.day_forecasts import forecast_days, prepare_to_forecast
from sunbid.studies.pool import ProcessPool
from sunbid.studies.results import Results


@dataclass(frozen=True)
class BacktestJob:
    site: Path
    request: Request
    out: Path
    lang: str | None = None
    workers: int | None = None


@dataclass(frozen=True)
class Backtested:
    summary: dict[str, Any]
    entry: Entry


def backtest(order: BacktestJob, progress: Progress = silent, step: Step = directly) -> Backtested:
    return backtest_with_data(order, progress, step)[0]


def backtest_with_data(
    order: BacktestJob, progress: Progress = silent, step: Step = directly
) -> tuple[Backtested, Results, History, list[DayForecast]]:
    """The backtest, and what a study of several sites needs from it, which is too large to send between processes."""
    site = load_site(order.site)
    request = order.request
    with ProcessPool(order.workers, progress) as pool:
        prepare_to_forecast(pool, (request.last - request.first).days + 1)
        history, notes = step("read-history", lambda: load_history(site))
        days = checked_days(site, history, request)
        notes = (*late_arrivals(site, history, days[0]), *notes)
        forecasts = step("forecast", lambda: forecast_days(site, history, days, pool))
        results = step("run-strategies", lambda: run_strategies(site, history, request, forecasts, notes, pool))
        summary: dict[str, Any] = step("write-report", lambda: write_backtest(results, order.out, order.lang, pool))
    figures = summary["strategies"][results.main_strategy]
    entry = entry_for(
        site,
        order.out / "report.html",
        strategy=results.main_strategy,
        net=figures["net"],
        gain=figures["gain"],
        days_settled=summary["days_settled"],
    )
    return Backtested(summary, entry), results, history, forecasts
