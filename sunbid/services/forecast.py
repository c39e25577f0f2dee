"""One site's forecasts and their scores, from its folder to its files."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from sunbid.common.periods import Floats
from sunbid.common.progress import Progress, silent
from sunbid.reports.folder import check_folder
from sunbid.reports.kit import Language
from sunbid.reports.studies.forecasts import write_forecasts
from sunbid.services.data.history import late_arrivals, load_history
from sunbid.site import Site
from sunbid.site.company import require_single
from sunbid.store.outages import site_on_record
from sunbid.studies.forecasts.scores import forecast_summary
from sunbid.studies.forecasts.walk import walk_forecasts
from sunbid.studies.pool import ProcessPool


@dataclass(frozen=True)
class Forecasts:
    """Forecasts made day by day, and how good they were."""

    periods: pd.DataFrame
    """The rows of `forecasts.csv`, with `start` in the site's time zone."""
    summary: dict[str, Any]
    """What `summary.json` holds."""


def forecast_and_score(
    site: Site,
    first: date,
    last: date,
    levels: Floats,
    out: Path | None = None,
    lang: str | None = None,
    workers: int | None = None,
    progress: Progress = silent,
) -> Forecasts:
    """Forecast each day from `first` to `last`, and write the files into `out` if it is given."""
    language = Language.of(site, lang)
    check_folder(out)
    site = site_on_record(require_single(site, "A study of forecasts"))
    history, notes = load_history(site)
    notes = (*late_arrivals(site, history, first), *notes)
    with ProcessPool(workers, progress) as pool:
        walk = walk_forecasts(site, history, first, last, levels, notes, pool)
    summary = forecast_summary(walk)
    if out is not None:
        write_forecasts(walk, summary, out, language)
    return Forecasts(walk.table.tz_convert(site.timezone).reset_index(), summary)
