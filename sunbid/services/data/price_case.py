"""Reading the file of prices on which `dispatch`, `sensitivity` and `lifetime` run a battery."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import pandas as pd

from sunbid.common.errors import MissingDataError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY
from sunbid.inputs.read import read_file, read_prices
from sunbid.site import Site
from sunbid.site.company import require_single
from sunbid.site.hints import Hints
from sunbid.store.outages import site_on_record
from sunbid.studies.dispatch.case import Case, make_case
from sunbid.studies.economics import DAYS_A_YEAR


def price_case(
    site: Site, prices: Path, hints: Hints | None, first: date | None, last: date | None, skip_gaps: bool
) -> Case:
    site = site_on_record(require_single(site, "A study of a battery on prices"))
    site.require_battery()
    file = read_prices(prices, site, hints)
    pv = None if site.battery.grid_charging else _pv_output(site, prices, hints)
    case = make_case(site, file.prices, pv, first=first, last=last, skip_gaps=skip_gaps, source=str(prices))
    return replace(case, notes=(*file.notes, *case.notes))


def last_years_case(site: Site) -> Case:
    """The last year of the site's own prices, without the days that have a gap."""
    site = site_on_record(require_single(site, "A study of a battery on prices"))
    site.require_battery()
    if (prices := _stored(site, "dam_price")) is None:
        raise MissingDataError(Note("day-ahead prices are needed."), file=site.folder / "inbox")
    year = prices[prices.index > prices.index[-1] - DAYS_A_YEAR * DAY]
    return make_case(site, year, None if site.battery.grid_charging else _stored(site, "pv_mwh"), skip_gaps=True)


def _pv_output(site: Site, prices: Path, hints: Hints | None) -> pd.Series | None:
    """From the price file if it has a `pv_mwh` column, or else from the site's own history."""
    if hints is None and "pv_mwh" in (reading := read_file(prices, None, site)).frame:
        return reading.latest("pv_mwh")
    return _stored(site, "pv_mwh") if (site.folder / "inbox").is_dir() else None


def _stored(site: Site, column: str) -> pd.Series | None:
    from sunbid.services.data.history import load_history  # Most studies need no store, which is slow to import.

    known = load_history(site)[0].hindsight()
    if (extent := known.extent(column)) is None:
        return None
    starts = pd.date_range(*extent, freq=f"{known.period_minutes}min")
    return pd.Series(known.values(column, starts), starts)
