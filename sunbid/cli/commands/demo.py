"""`sunbid demo`."""

from datetime import date, time, timedelta
from pathlib import Path
from typing import Annotated

import typer

from sunbid.cli.desk import DESK_PORT, run_here
from sunbid.cli.options import START, Json, Lang, check_options
from sunbid.cli.terminal import print_json, print_warnings
from sunbid.common.errors import SunbidError
from sunbid.system.progress_bar import progress_bar

PANEL = START
_DATA = date(2025, 1, 1), date(2025, 6, 8)
_BACKTEST = date(2025, 4, 1), date(2025, 5, 31)
_LIVE = date(2025, 6, 1), date(2025, 6, 8)
_COMPANY_DATA = date(2025, 5, 10), date(2025, 6, 8)
_COMPANY_DAYS = 3


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to make the site.")] = Path("sunbid-demo"),
    lang: Lang = None,
    web: Annotated[bool, typer.Option("--web", help="Then run the desk on it, on the last morning.")] = False,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="The desk's port.")] = DESK_PORT,
    as_json: Json = False,
) -> None:
    """Make a simulated plant, run it daily for a week, and backtest it. Then run a small company. Needs no network."""
    from sunbid.cli.backtest_table import print_summary
    from sunbid.common.periods import DAY, days_between, local_moment
    from sunbid.flows.backtest import BacktestJob, backtest
    from sunbid.flows.daily import plan_now
    from sunbid.flows.daily_runs import run_sites
    from sunbid.flows.run_state import RunRequest
    from sunbid.services.demo import simulated_company, simulated_site
    from sunbid.services.month import report_month
    from sunbid.studies.backtest import Request

    check_options(lang)
    site = simulated_site(folder, *_DATA)
    days = days_between(*_LIVE)
    mornings = [local_moment(day - DAY, time(10), site.timezone) for day in days]
    with progress_bar() as progress:
        job = BacktestJob(folder, Request(*_BACKTEST), folder / "backtest", lang)
        summary = backtest(job, progress).written.summary
        for done, (day, morning) in enumerate(zip(days[:-1], mornings, strict=False), 1):
            plan_now(site, morning, day, lang=lang)
            progress("Daily plans", done, len(days) - 1)
        [state] = run_sites([RunRequest(folder, days[-1], mornings[-1], False, lang)], progress, None, None)
        company = simulated_company(folder / "company", *_COMPANY_DATA)
        for done, (day, morning) in enumerate(list(zip(days, mornings, strict=True))[-_COMPANY_DAYS:], 1):
            plan_now(company, morning, day, lang=lang)
            progress("The company's plans", done, _COMPANY_DAYS)
    if state.planned is None:
        raise SunbidError(str(state.error))
    print_warnings(state.notes)
    out = folder / "out"
    made = {
        "bid": out / str(days[-1]) / "bid.csv",
        "day_page": out / str(days[-1]) / "index.html",
        "month_report": report_month(site, days[0], out, lang).page,
        "report": folder / "backtest" / "report.html",
        "company_report": report_month(company, days[0], company.folder / "out", lang).page,
    }
    titles = "Bid", "Day's page", "Month's report", "Report", "A company's report"
    if as_json and not web:
        print_json({"site": folder, "simulated": True, **made})
    elif not as_json:
        print_summary(summary)
        print()
        for title, path in zip(titles, made.values(), strict=True):
            print(f"{title}: {path}")
    if web:
        run_here([folder], port, as_json, now=(mornings[-1] + timedelta(minutes=30)).isoformat())
