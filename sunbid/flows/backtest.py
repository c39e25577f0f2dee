"""One site's backtest from its folder to its files, in named steps."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sunbid.flows.step import Step, directly
from sunbid.progress import Progress, silent
from sunbid.reports.outputs import write_backtest
from sunbid.reports.portfolio import Entry, entry_for
from sunbid.site import load_site
from sunbid.sources import load_history
from sunbid.studies.backtest import Request, checked_days, forecast_days, run_strategies
from sunbid.studies.crew import Crew


@dataclass(frozen=True)
class Order:
    site: Path
    request: Request
    out: Path
    lang: str | None = None
    workers: int | None = None


@dataclass(frozen=True)
class Backtested:
    summary: dict[str, Any]
    entry: Entry


def backtest(order: Order, progress: Progress = silent, step: Step = directly) -> Backtested:
    site, request = load_site(order.site), order.request
    history, notes = step("read-history", lambda: load_history(site))
    days = checked_days(site, history, request)
    with Crew(order.workers, progress) as crew:
        outlooks = step("forecast", lambda: forecast_days(site, history, days, crew))
        results = step("run-strategies", lambda: run_strategies(site, history, request, outlooks, notes, crew))
    summary: dict[str, Any] = step("write-report", lambda: write_backtest(results, order.out, order.lang))
    figures = summary["strategies"][results.main_strategy]
    entry = entry_for(
        site,
        order.out / "report.html",
        strategy=results.main_strategy,
        net=figures["net"],
        gain=figures["gain"],
        days_settled=summary["days_settled"],
    )
    return Backtested(summary, entry)
