"""Made-up weather, output, load and prices, for the demo, the tests and the benchmarks. They prove nothing."""

from datetime import date

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

from sunbid.common.periods import Floats, clock_hours, span_periods
from sunbid.models.pv.sun import output_share, sun_in
from sunbid.site import Site

_PRICE_BY_HOUR = {0: 4700, 3: 3600, 6: 4800, 8: 6000, 11: 4700, 14: 4400, 17: 6300, 20: 8400, 22: 7400, 24: 4700}
_PRICE_FLOOR, _PRICE_CAP = 10.0, 9000.0


def simulate(site: Site, first: date, last: date, minutes: int = 60, seed: int = 0) -> pd.DataFrame:
    """Plain-layout columns that suit the site's role. Sunny days are cheap at noon, and forecasts are imperfect."""
    starts = span_periods(first, last, site.timezone, minutes)
    random = np.random.default_rng(seed)
    clock = clock_hours(starts, site.timezone)
    hours = minutes / 60
    workday = starts.tz_convert(site.timezone).day_of_week < 5

    def wander(memory_hours: float) -> Floats:
        """Noise of unit size that forgets its past over that many hours."""
        kept = np.exp(-hours / memory_hours)
        return lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.standard_normal(len(starts)))

    columns = {}
    sunshine = np.zeros(len(starts))
    if site.pv:
        sun = sun_in(site.pv, starts, minutes)
        foreseen = 1.0 + 1.5 * wander(30)
        season = np.cos(2 * np.pi * (starts.day_of_year.to_numpy() - 200) / 365) * np.sign(site.pv.latitude)
        temp_c = 10 + 12 * season + 4 * np.cos(2 * np.pi * (clock - 15) / 24) + 2 * wander(48)
        ghi_wm2 = sun.clear_ghi_wm2 * (0.15 + 0.85 * expit(foreseen + 0.7 * wander(5)))
        sunshine = output_share(site.pv, sun, ghi_wm2, temp_c, np.full(len(starts), 2.0))
        columns["pv_mwh"] = (sunshine * site.pv.capacity_mw * hours).round(5)
        columns["ghi_wm2"] = (sun.clear_ghi_wm2 * (0.15 + 0.85 * expit(foreseen))).round(1)
        columns["temp_c"] = temp_c.round(1)
    usual = np.interp(clock, list(_PRICE_BY_HOUR), list(_PRICE_BY_HOUR.values()))
    price = usual - 4000 * sunshine - 500 * ~workday + 450 * wander(60) + 400 * wander(3)
    columns["dam_price"] = price.clip(_PRICE_FLOOR, _PRICE_CAP).round(2)
    if site.market.role == "consumer":
        shift = 0.12 + 0.6 * workday * ((clock >= 7) & (clock < 21))
        peak_mw = site.pv.capacity_mw if site.pv else 2 * site.battery.max_discharge_mw
        columns["load_mwh"] = (peak_mw * hours * shift * np.exp(0.2 * wander(4))).round(5)
    else:
        short = 1.25 * columns["dam_price"] + 800
        columns["imbalance_price"] = np.where(wander(4) > 0, short, _PRICE_FLOOR).round(2)
    return pd.DataFrame(columns, index=starts)
