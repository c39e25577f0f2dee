from datetime import date

import numpy as np
from numpy import nan
from pytest import approx

from sunbid.models.daytable import DayTable, fading_mean, rolling_highest


def test_the_hour_that_happens_twice_shares_a_cell():
    layout = DayTable.of(date(2025, 10, 26), date(2025, 10, 26), "Europe/Kyiv", 60)
    table = layout.fold(np.arange(25.0))
    assert table[0, 2:5].tolist() == [2, 3.5, 5]
    assert layout.unfold(table)[2:6].tolist() == [2, 3.5, 3.5, 5]


def test_the_hour_that_is_skipped_is_a_gap():
    layout = DayTable.of(date(2025, 3, 30), date(2025, 3, 30), "Europe/Kyiv", 15, 60)
    assert np.flatnonzero(np.isnan(layout.fold(np.ones(92)))).tolist() == [3]


def test_a_fading_mean_passes_over_gaps():
    assert fading_mean(np.array([[3.0], [6.0]]), 0.5)[:, 0] == approx([3, 5])
    assert fading_mean(np.array([[nan], [5.0], [nan], [10.0]]), 0.5)[:, 0] == approx([nan, 5, 5, 9], nan_ok=True)
    assert fading_mean(np.array([[4.0]]), 0.5, prior_weight=1.0)[0, 0] == approx(2)
    assert fading_mean(np.vstack([[7.0], np.full((3000, 1), nan)]), 0.5)[-1, 0] == approx(7)


def test_the_rolling_highest_never_looks_ahead():
    table = np.array([[1.0], [1.0], [9.0], [2.0], [1.0], [1.0]])
    assert rolling_highest(table, 2)[:, 0].tolist() == [1, 1, 9, 9, 2, 1]
    assert rolling_highest(table, 3)[:, 0].tolist() == [1, 1, 9, 9, 9, 2]
