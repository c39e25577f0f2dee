"""Prices and loads with a pattern that a test can name, and ways to spoil or withhold what came late."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from sunbid.common.periods import DAY, span_periods
from sunbid.site.history import published_at


def timeline(site, day, days_before, minutes=60):
    """The periods from `days_before` days before `day` to the day after it, in UTC and on the local clock."""
    starts = span_periods(day - days_before * DAY, day + DAY, site.timezone, minutes)
    return starts, starts.tz_convert(site.timezone)


def market(site, day, days_before=40, minutes=60):
    """Dear evenings, noons that the sun makes cheap, cheap Sundays, and a system that is short in the evening."""
    starts, local = timeline(site, day, days_before, minutes)
    random, hour = np.random.default_rng(1), local.hour.to_numpy()
    number = (local.tz_localize(None).normalize() - pd.Timestamp(day)).days.to_numpy() + days_before
    sun = np.sin((hour - 6) * np.pi / 12).clip(0) * random.uniform(0.1, 1, days_before + 2)[number]
    evening = (hour >= 17) & (hour < 22)
    dam = 5000 + 3000 * evening - 3000 * sun - 1000 * (local.day_of_week == 6) + random.normal(0, 100, len(starts))
    short = random.random(len(starts)) < np.where(evening, 0.9, 0.1)
    imbalance = np.where(short, 10_000.0, 1000.0)
    columns = {"dam_price": dam, "ghi_wm2": 1000 * sun, "imbalance_price": imbalance}
    columns |= {"bm_up_price": np.where(short, imbalance, dam), "bm_down_price": np.where(short, dam, imbalance)}
    columns |= {"surplus_price": np.minimum(dam, imbalance) - 50, "deficit_price": np.maximum(dam, imbalance) + 50}
    return pd.DataFrame(columns, index=starts)


def known_by(site, frame, moment, minutes=60):
    """Which cells of the frame were known at `moment`."""
    return pd.DataFrame({name: published_at(site, name, frame.index, minutes) <= moment for name in frame}, frame.index)


def scrambled(frame, kept):
    return frame.where(kept, np.random.default_rng(2).uniform(0, 2, frame.shape) * frame.mean().to_numpy())


def assert_same(one, other):
    np.testing.assert_equal(asdict(one), asdict(other))
