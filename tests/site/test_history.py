"""When each value becomes known, and the days that it falls in."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from sunbid.common.periods import day_periods, local_text
from sunbid.site.history import History, Values
from tests.helpers import make_site

NOON = pd.DatetimeIndex(["2025-03-30T12:00+03:00"]).tz_convert("UTC")
SECOND = timedelta(seconds=1)


@pytest.mark.parametrize(
    ("column", "known_from"),
    [
        ("pv_mwh", "2025-03-30T13:00+03:00"),
        ("dam_price", "2025-03-29T14:00+02:00"),
        ("idm_price", "2025-03-30T12:00+03:00"),
        ("imbalance_price", "2025-04-20T00:00+03:00"),
        ("ghi_wm2", "2025-03-29T09:00+02:00"),
    ],
)
def test_a_value_is_known_from_its_time_in_the_timing_table(column, known_from):
    history, moment = History.from_frame(make_site(), pd.DataFrame({column: 7.0}, NOON)), pd.Timestamp(known_from)
    assert history.as_of(moment).values(column, NOON) == [7]
    assert np.isnan(history.as_of(moment - SECOND).values(column, NOON))
    assert history.as_of(moment - SECOND).extent(column) is None


def test_a_revision_wins_only_once_it_is_known_and_a_view_cannot_be_wound_forward():
    later = NOON + timedelta(days=2)
    history = History(
        [Values("pv_mwh", NOON, np.array([1.0]), NOON), Values("pv_mwh", NOON, np.array([2.0]), later)], 60
    )
    before = history.as_of(later[0] - SECOND)
    assert history.hindsight().values("pv_mwh", NOON) == [2]
    assert before.values("pv_mwh", NOON) == before.earlier(later[0]).values("pv_mwh", NOON) == [1]


@pytest.mark.parametrize(("day", "hours"), [(date(2025, 3, 30), 23), (date(2025, 6, 1), 24), (date(2025, 10, 26), 25)])
@pytest.mark.parametrize("minutes", [60, 30, 15])
def test_a_delivery_day_runs_from_local_midnight(day, hours, minutes):
    starts = local_text(day_periods(day, "Europe/Kyiv", minutes), "Europe/Kyiv")
    assert len(set(starts)) == hours * 60 // minutes
    assert starts[0].startswith(f"{day}T00:00")
    assert starts[-1].startswith(f"{day}T23:{60 - minutes:02}")


@pytest.mark.parametrize("revised", [0, 300])
def test_a_long_span_reads_as_its_parts_do(revised):
    random = np.random.default_rng(0)
    starts = pd.date_range("2025-01-01", periods=3000, freq="30min", tz="UTC")
    held = [random.choice(np.arange(200, 2800, 2), count, replace=False) for count in (1000, revised)]
    sources = [Values("pv_mwh", starts[rows], random.random(len(rows)), starts[::-1][rows]) for rows in held]
    known = History(sources, 60).as_of(starts[2000])
    parts = [known.values("pv_mwh", starts[first : first + 100]) for first in range(0, 3000, 100)]
    assert 500 < np.isfinite(parts).sum() < 1100
    np.testing.assert_array_equal(known.values("pv_mwh", starts), np.concatenate(parts))


@pytest.mark.parametrize(("first", "count"), [(0, 10), (5, 30), (30, 40), (80, 40), (110, 10), (0, 120), (50, 1)])
def test_consecutive_periods_read_as_scattered_ones_do_even_beyond_the_records_ends(first, count):
    random = np.random.default_rng(1)
    starts = pd.date_range("2025-01-01", periods=120, freq="h", tz="UTC")
    rows = np.sort(random.choice(np.arange(20, 100), 60, replace=False))
    published = starts[random.permutation(rows)]
    known = History([Values("pv_mwh", starts[rows], rows.astype(float), published)], 60).as_of(starts[80])
    expected = np.full(120, np.nan)
    expected[rows] = np.where(published <= starts[80], rows, np.nan)
    wanted = slice(first, first + count)
    np.testing.assert_array_equal(known.values("pv_mwh", starts[wanted]), expected[wanted])
    np.testing.assert_array_equal(known.values("pv_mwh", starts[wanted][::-1]), expected[wanted][::-1])
