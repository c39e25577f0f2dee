"""Checking the arguments of the public functions, and turning their results into plain data."""

from datetime import date, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from sunbid.common.errors import SettingsError
from sunbid.common.notes import to_plain
from sunbid.common.parsing import parse_day, parse_moment, parse_month
from sunbid.reports.folder import check_folder
from sunbid.reports.kit import Language
from sunbid.site import Site, load_site


def site_path(site: object) -> Path:
    if not isinstance(site, str | Path):
        raise SettingsError(f"site: give one Site or its path, not a {type(site).__name__}.")
    return Path(site)


def loaded_site(site: Site | str | Path) -> Site:
    return site if isinstance(site, Site) else load_site(site_path(site))


def as_day(day: date | str, name: str) -> date:
    """`name` is the argument's, for the error."""
    return parse_day(str(day.date() if isinstance(day, datetime) else day), name)


def optional_day(day: date | str | None, name: str) -> date | None:
    return None if day is None else as_day(day, name)


def as_month(month: date | str) -> date:
    """The month's first day."""
    return parse_month(f"{month:%Y-%m}" if isinstance(month, date) else str(month), "month")


def as_moment(site: Site, now: datetime | str | None) -> datetime:
    return parse_moment(now.isoformat() if isinstance(now, datetime) else now, "now", site.timezone)


def check_workers(workers: int | None) -> None:
    if workers is not None and workers < 1:
        raise SettingsError(f"workers: {workers} is less than 1.")


def checked_folder(site: Site, out: str | Path | None, lang: str | None) -> Path | None:
    """The folder for the outputs. A wrong language or folder is refused now, and not after the work."""
    Language.of(site, lang)
    folder = None if out is None else Path(out)
    check_folder(folder)
    return folder


def as_json(site: Site, result: object) -> dict[str, Any]:
    """The result as its command prints it with `--json`."""
    return {"simulated": site.simulated, **to_plain(result)}


def in_local_time(table: pd.DataFrame, site: Site) -> pd.DataFrame:
    return table.drop(columns="day").assign(start=table["start"].dt.tz_convert(site.timezone))
