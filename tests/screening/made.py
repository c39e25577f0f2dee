"""Five simulated weeks with every column sound, and ways to spoil and screen them."""

from datetime import date, datetime
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from sunbid.common.periods import DAY, day_periods, span_periods, to_seconds
from sunbid.screening.findings import findings, merged
from sunbid.screening.sun import solar_time
from sunbid.screening.view import ScreenedHistory
from sunbid.site.history import History
from tests.helpers import make_site

SITE = make_site()
BAD_DAY = date(2025, 6, 4)
WINTER = date(2025, 1, 15)


@cache
def _sound(day, minutes):
    starts, hours = span_periods(day - 30 * DAY, day + 5 * DAY, SITE.timezone, minutes), minutes / 60
    rng = np.random.default_rng(3)
    clock = starts.tz_convert(SITE.timezone).hour.to_numpy()

    def about(level, spread=0.05):
        return level * (1 + spread * rng.uniform(-1, 1, len(starts)))

    sun = solar_time(to_seconds(starts) + 30 * minutes, 48.0, 31.5).sine.clip(min=0)
    pv, load = about(7.5 * sun * hours), about(0.3 * hours, 0.3)
    charge = np.isin(clock, (11, 12)) * 0.8 * hours
    discharge = np.isin(clock, (19, 20)) * 0.8 * 0.938**2 * hours
    sent = pv - load + discharge - charge
    price = about(4000 + 2500 * np.sin(clock / 24 * 2 * np.pi))
    columns = {
        "pv_mwh": pv,
        "load_mwh": load,
        "charge_mwh": charge,
        "discharge_mwh": discharge,
        "stored_mwh": 0.2 + np.cumsum(0.938 * charge - discharge / 0.938),
        "export_mwh": sent.clip(min=0),
        "import_mwh": (-sent).clip(min=0),
        "dam_price": price,
        "idm_price": about(price),
        "imbalance_price": about(price, 0.9),
        "pv_forecast_mwh": about(pv),
        "ghi_wm2": about(850 * sun),
        "temp_c": about(20.0 if day.month == 6 else -4.0),
        "system_load_forecast_mw": about(12_000.0),
    }
    return pd.DataFrame(columns, starts)


def sound(day=BAD_DAY, minutes=60, columns=None):
    return _sound(day, minutes)[columns or slice(None)].copy()


def hours(first=0, last=23, day=BAD_DAY, minutes=60):
    """The periods of these local hours, both included."""
    return day_periods(day, SITE.timezone, minutes)[first * 60 // minutes : (last + 1) * 60 // minutes]


def at(hour, day=BAD_DAY):
    return datetime(day.year, day.month, day.day, hour, tzinfo=ZoneInfo(SITE.timezone))


def spoilt(column, periods, value, frame=None):
    frame = sound() if frame is None else frame
    frame.loc[periods, column] = value
    return frame


def history(frame, site=SITE, minutes=60, context=None):
    return ScreenedHistory(site, History.from_frame(site, frame, minutes), context)


def verdicts(frame, column=None, site=SITE, minutes=60, view=None):
    """How many periods have each reason."""
    view = view or history(frame, site, minutes).hindsight()
    found = merged(findings(view, [column] if column else frame.columns, frame.index))
    return {(each.reason.label if column else (each.column, each.reason.label)): each.count for each in found}
