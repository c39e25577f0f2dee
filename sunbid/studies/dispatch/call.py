"""The Python call."""

from pathlib import Path
from typing import Literal

import pandas as pd

from sunbid.common.errors import SettingsError
from sunbid.site import Battery, Site, load_site
from sunbid.studies.dispatch.case import make_case
from sunbid.studies.dispatch.methods import run_methods
from sunbid.studies.dispatch.result import Dispatch


def dispatch(
    prices: pd.Series,
    battery: Battery | Site | str | Path,
    *,
    method: Literal["milp", "threshold", "peak-shaving"] = "milp",
    look_ahead: int = 1,
    skip_gaps: bool = False,
    pv: pd.Series | None = None,
) -> Dispatch:
    """Schedule a battery alone on known prices, day by day.

    Args:
        prices: Per MWh, indexed by the starts of periods of 60, 30 or 15 minutes, with a time zone.
        battery: A `Battery`, whose days are those of the prices' time zone. Or a `Site`, or the path of a site
            folder or file, which also gives the time zone, fees, tariffs and grid limits.
        method: `milp` is the optimum. `threshold` charges below the day's median price and discharges above it.
            `peak-shaving` sets the day's cheapest periods against its dearest.
        look_ahead: How many days of prices the MILP sees when it schedules the first of them.
        skip_gaps: Leave out and list the days that lack a price, in place of refusing them.
        pv: PV output in MWh for each period. Only a battery with `grid_charging = false` uses it, and needs it.

    Returns:
        The net, the cycles, and tables by period and by day.

    Raises:
        SunbidError: The prices or the settings cannot be used. The message says why.
    """
    zone = None
    if isinstance(battery, Battery):
        # Not validated, since a battery that charges from `pv` only has no [pv] table to go with it.
        site = Site.model_construct(name="Battery", battery=battery, path=Path("Battery"))
        zone = getattr(getattr(prices, "index", None), "tz", None)
    elif isinstance(battery, Site | str | Path):
        site = battery if isinstance(battery, Site) else load_site(battery)
    else:
        raise SettingsError(f"battery: give a Battery, a Site or a site's path, not a {type(battery).__name__}.")
    return run_methods(make_case(site, prices, pv, skip_gaps=skip_gaps, zone=zone), [method], look_ahead)[method]
