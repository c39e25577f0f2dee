"""Bringing readings to the market's period."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunbid.common.errors import InputError
from sunbid.inputs.read import to_period
from tests.inputs.making import by_start, lines, plain, read, values

NOON = "2025-06-18 12:00"


def test_energy_is_summed_prices_are_averaged_and_a_level_is_the_last():
    quarters = read(plain(NOON, 15, pv_mwh=[1, 2, 3, 4], dam_price=[10, 20, 30, 40], stored_mwh=[5, 6, None, 8]))
    assert to_period(quarters, 60).frame.iloc[0].to_dict() == {"pv_mwh": 10, "dam_price": 25, "stored_mwh": 8}


def test_a_period_with_a_reading_missing_stays_missing():
    hours = to_period(read(plain(NOON, 30, pv_mwh=[1, 1, 1, None, 2, 2, 3])), 60)
    assert by_start(hours) == {"06-18 09:00": 2, "06-18 11:00": 4}
    assert str(*hours.notes).endswith("from 2025-06-18 10:00. Such periods stay missing: 1.")


def test_ten_minutes_are_shared_among_quarter_hours():
    assert values(to_period(read(plain(NOON, 10, load_mwh=[2, 4, 6])), 15)) == [4, 8]


def test_an_hours_price_holds_for_its_quarters_and_its_energy_is_shared_with_a_warning():
    assert to_period(read(plain(NOON, dam_price=[10, 20])), 30).notes == ()
    halves = to_period(read(plain(NOON, dam_price=[10, 20], pv_mwh=[2, 4])), 30)
    assert (values(halves, "dam_price"), values(halves, "pv_mwh")) == ([10, 10, 20, 20], [1, 1, 2, 2])
    assert "shared evenly" in str(*halves.notes)


def test_sunshine_follows_its_slope():
    assert values(to_period(read(plain(NOON, ghi_wm2=[0, 100, 200])), 30)) == [0, 0, 75, 125, 200, 200]


@given(st.lists(st.floats(0, 1000).map(lambda value: round(value, 1)), min_size=2, max_size=12))
def test_splitting_a_forecast_keeps_each_hours_energy_and_never_goes_below_zero(hours):
    quarters = to_period(read(plain(NOON, pv_forecast_mwh=hours)), 15)
    assert quarters.frame["pv_forecast_mwh"].min() > -1e-9
    assert to_period(quarters, 60).frame["pv_forecast_mwh"].tolist() == pytest.approx(hours, abs=1e-9)


def test_a_later_issue_of_one_half_hour_revises_its_hour_from_then_on():
    rows = ["10:00Z,2025-06-17T06:00Z,1", "10:30Z,2025-06-17T06:00Z,1", "10:30Z,2025-06-17T18:00Z,5"]
    hours = to_period(read(lines("start,issued_at,pv_forecast_mwh", *(f"2025-06-18T{row}" for row in rows))), 60)
    assert (hours.frame["pv_forecast_mwh"].tolist(), list(hours.issued_at.hour)) == ([2, 6], [6, 18])


def test_hours_begin_on_the_local_clock():
    content = lines("start,pv_mwh", "2025-06-18T10:00+05:30,1", "2025-06-18T11:00+05:30,1")
    assert len(to_period(read(content, timezone="Asia/Kolkata"), 60).frame) == 2
    with pytest.raises(InputError, match="does not fit the 60-minute periods of UTC"):
        to_period(read(content), 60)
