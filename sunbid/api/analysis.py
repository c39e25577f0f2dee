"""Reading files, and running backtests and forecasts, from a notebook."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from sunbid.api.arguments import (
    as_day,
    check_workers,
    checked_folder,
    in_local_time,
    loaded_site,
)
from sunbid.common.errors import SettingsError
from sunbid.inputs.inbox import hints_for
from sunbid.inputs.read import read_file
from sunbid.reports.outputs import plain_summary, write_backtest
from sunbid.services.data.history import load_history
from sunbid.services.forecast import Forecasts, forecast_and_score
from sunbid.site import Site
from sunbid.store.outages import site_on_record
from sunbid.studies.backtest import Request, run_backtest
from sunbid.studies.forecasts.walk import checked_levels
from sunbid.system.progress_bar import progress_bar


@dataclass(frozen=True)
class Backtest:
    """What a backtest found."""

    periods: pd.DataFrame
    """The rows of `periods.csv`, with `start` in the site's time zone."""
    days: pd.DataFrame
    """The rows of `days.csv`."""
    summary: dict[str, Any]
    """What `summary.json` holds."""
    members: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Of a company, the rows of `members.csv`. A single site has none."""


def read(path: str | Path, site: Site | str | Path | None = None) -> pd.DataFrame:
    """Any file that sunbid can read, as plain-layout columns indexed by the periods' starts in UTC.

    A `site` brings its time zone and its `[[files]]` hints. Raises `SunbidError` if the file is unclear.
    """
    settings = None if site is None else loaded_site(site)
    return read_file(path, hints_for(settings, Path(path)) if settings else None, settings).frame


def backtest(
    site: Site | str | Path,
    first: date | str,
    last: date | str,
    *,
    strategies: Iterable[str] = (),
    prices: Literal["forecast", "known"] = "forecast",
    out: str | Path | None = None,
    lang: str | None = None,
    workers: int | None = None,
) -> Backtest:
    """Walks forward through the site's history, as `sunbid backtest` does, and shows its progress.

    Args:
        site: A site folder, or what `load_site` gave.
        first: The first delivery day.
        last: The last one, which is included.
        strategies: Their names. Unset: all that suit the site.
        prices: `known` shows what knowing day-ahead prices in advance would be worth.
        out: A folder for the tables, the report and the workbook. Unset: nothing is written.
        lang: The report's language. Unset: the site's.
        workers: Processes to use. Unset: one for each core. The results do not depend on it.

    Raises:
        SunbidError: The settings or the data cannot be used. The message says why.
    """
    settings = loaded_site(site)
    if prices not in ("forecast", "known"):
        raise SettingsError(f"prices: {prices!r} is neither 'forecast' nor 'known'.")
    check_workers(workers)
    folder = checked_folder(settings, out, lang)
    names = (strategies,) if isinstance(strategies, str) else tuple(strategies or ())
    request = Request(as_day(first, "first"), as_day(last, "last"), names, prices == "known")
    settings = site_on_record(settings)
    history, notes = load_history(settings)
    with progress_bar() as progress:
        results = run_backtest(settings, history, request, notes, workers, progress)
    summary = plain_summary(results) if folder is None else write_backtest(results, folder, lang)
    members = results.members if results.members.empty else in_local_time(results.members, settings)
    return Backtest(in_local_time(results.periods, settings), results.days, summary, members)


def forecast(
    site: Site | str | Path,
    first: date | str,
    last: date | str,
    *,
    levels: Iterable[float] | Literal["all"] = (),
    out: str | Path | None = None,
    lang: str | None = None,
    workers: int | None = None,
) -> Forecasts:
    """Forecasts PV, prices and load day by day and scores them, as `sunbid forecast` does.

    Args:
        site: A site folder, or what `load_site` gave. It needs data for only one of the three.
        first: The first delivery day.
        last: The last one, which is included.
        levels: Further PV quantiles, in whole hundredths such as 0.25, or `all` for 0.01 to 0.99.
        out: A folder for the table, the summary and the report. Unset: nothing is written.
        lang: The report's language. Unset: the site's.
        workers: Processes to use. Unset: one for each core. The results do not depend on it.

    Raises:
        SunbidError: The settings or the data cannot be used. The message says why.
    """
    check_workers(workers)
    days = (as_day(first, "first"), as_day(last, "last"))
    wanted = checked_levels(levels, "levels")
    folder = None if out is None else Path(out)
    with progress_bar() as progress:
        return forecast_and_score(loaded_site(site), *days, wanted, folder, lang, workers, progress)
