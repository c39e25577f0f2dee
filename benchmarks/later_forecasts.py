"""What later forecasts and real intraday prices are worth: two tables of docs/reference/figures.md, as Markdown.

python benchmarks/later_forecasts.py CASES [belgium] [plant]

CASES is the folder that holds those site folders. The runs of a table that have the same readings share their bids'
forecasts, since no later forecast reaches a bid.
"""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import pandas as pd

from sunbid.models.forecasts import DayForecast
from sunbid.services.data.history import load_history
from sunbid.site import load_site
from sunbid.studies.backtest import Request, checked_days, run_strategies
from sunbid.studies.day_forecasts import forecast_days
from sunbid.studies.pool import ProcessPool

STRATEGIES = ("combined", "intraday")
BELGIUM = Request(date(2025, 4, 1), date(2025, 5, 31), STRATEGIES)
BELGIUM_IN_APRIL = Request(date(2025, 4, 1), date(2025, 4, 30), STRATEGIES)
PLANT = Request(date(2025, 1, 1), date(2025, 6, 12), STRATEGIES)
UPDATES = {"None": None, "`evening.csv`": "evening.csv", "Both": "latest.csv"}


@contextmanager
def copy_of(case: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / case.name
        (folder / "inbox").mkdir(parents=True)
        for file in (case / "site.toml", *(case / "inbox").iterdir()):
            shutil.copyfile(file, folder / file.relative_to(case))
        yield folder


def delay_readings(folder: Path) -> None:
    """Dates each day's meter readings at 08:00 on the morning after."""
    file = folder / "inbox" / "meter.csv"
    meter = pd.read_csv(file)
    zone = load_site(folder).timezone
    midnights = pd.to_datetime(meter["start"], utc=True).dt.tz_convert(zone).dt.tz_localize(None).dt.normalize()
    issued = (midnights + pd.Timedelta(days=1, hours=8)).dt.tz_localize(zone)
    meter.assign(issued_at=issued.map(pd.Timestamp.isoformat)).to_csv(file, index=False)


def backtest(folder: Path, request: Request, forecasts: list[DayForecast]) -> str:
    """Each strategy's net and its MWh of imbalance, as cells. It fills `forecasts` if that is empty."""
    site = load_site(folder)
    history = load_history(site)[0]
    with ProcessPool(1) as pool:
        forecasts[:] = forecasts or forecast_days(site, history, checked_days(site, history, request), pool)
        periods = run_strategies(site, history, request, forecasts, (), pool).periods
    own = [periods[periods["strategy"] == name] for name in STRATEGIES]
    return " | ".join(f"{each['net'].sum():,.0f} | {each['imbalance_mwh'].abs().sum():,.1f}" for each in own)


def belgium(cases: Path) -> None:
    print("| Readings | Later forecasts | `combined`, EUR | Imbalance, MWh | `intraday`, EUR | Imbalance, MWh |")
    for readings, request in (("As each period ends", BELGIUM), ("Next morning", BELGIUM_IN_APRIL)):
        with copy_of(cases / "belgium") as folder:
            if readings == "Next morning":
                delay_readings(folder)
            forecasts = list[DayForecast]()
            for label, name in UPDATES.items():
                if name:
                    shutil.copyfile(cases / "belgium" / "more" / name, folder / "inbox" / name)
                print(f"| {readings} | {label} | {backtest(folder, request, forecasts)} |", flush=True)


def plant(cases: Path) -> None:
    print("| Intraday prices | `combined`, UAH | Imbalance, MWh | `intraday`, UAH | Imbalance, MWh |")
    with copy_of(cases / "plant") as folder:
        forecasts = list[DayForecast]()
        print(f"| Assumed | {backtest(folder, PLANT, forecasts)} |", flush=True)
        shutil.copyfile(cases / "prices" / "ua-intraday-2025.csv", folder / "inbox" / "intraday.csv")
        print(f"| Real | {backtest(folder, PLANT, forecasts)} |", flush=True)


if __name__ == "__main__":
    for case, table in {"belgium": belgium, "plant": plant}.items():
        if case in sys.argv[2:] or len(sys.argv) == 2:
            table(Path(sys.argv[1]))
