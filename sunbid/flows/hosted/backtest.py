"""The backtest as a Prefect flow."""

from datetime import date
from pathlib import Path

from prefect import flow
from prefect.artifacts import create_table_artifact

from sunbid.flows.hosted.tasks import as_task, run_name
from sunbid.services.backtest import Backtested, BacktestJob, backtest
from sunbid.studies.backtest import Request
from sunbid.system.workers import report


@flow(name="sunbid-backtest", flow_run_name=run_name, persist_result=False)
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
    request = Request(first_day, last_day, tuple(strategies or ()), prices_known)
    done = backtest(BacktestJob(Path(site), request, Path(out), lang, workers), report, as_task)
    summary = done.summary
    rows = [
        {"strategy": name, **{f"{key}, {summary['currency']}": round(figures[key]) for key in ("net", "gain")}}
        for name, figures in summary["strategies"].items()
    ]
    description = f"{summary['days_settled']} days settled."
    if summary["simulated"]:
        description += " Simulated data."
    if prices_known:
        description += " Day-ahead prices known in advance."
    create_table_artifact(rows, description=description)
    return done
