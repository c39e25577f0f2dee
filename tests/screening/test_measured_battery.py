"""The battery's readings give its efficiency and its capacity, whatever its settings say."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sunbid.common.periods import DAY, span_periods
from sunbid.screening.measured_battery import doubt_battery, measure_battery
from sunbid.services.month import report_month
from tests.screening.made import SITE, history
from tests.services.live import D1, Live, texts

EFFICIENCY, CAPACITY = "battery.charge_efficiency", "battery.health"


def readings(each_way=0.938, true_mwh=2.0, in_per_cent=False, minutes=60, depths=(1.0,), days=20):
    """A battery that charges at noon to each of `depths` in turn, and empties in the evening."""
    starts = span_periods(D1 - 6 * DAY, D1 + (days - 7) * DAY, SITE.timezone, minutes)
    most, stored, rows = minutes / 60, 0.0, []
    for start in starts.tz_convert(SITE.timezone):
        room = max(depths[start.day % len(depths)] * true_mwh - stored, 0)
        charge = min(most, room / each_way) * (10 <= start.hour < 14)
        discharge = min(most, stored * each_way) * (18 <= start.hour < 22)
        stored = max(stored + charge * each_way - discharge / each_way, 0)
        rows.append((charge, discharge, 2.0 * round(stored / true_mwh, 2) if in_per_cent else stored))
    return pd.DataFrame(rows, starts, ["charge_mwh", "discharge_mwh", "stored_mwh"])


def measure(frame, minutes=60):
    measured = measure_battery(SITE, history(frame, minutes=minutes).hindsight())
    return measured, [doubt.key for doubt in doubt_battery(SITE, measured)]


@pytest.mark.parametrize(("in_per_cent", "minutes"), [(False, 60), (True, 60), (True, 15)])
@pytest.mark.parametrize(
    ("each_way", "true_mwh", "doubted"),
    [
        (0.938, 2.0, []),
        (0.93, 1.95, []),
        (0.89, 2.0, [EFFICIENCY]),
        (0.938, 1.4, [CAPACITY]),
        (0.89, 1.6, [EFFICIENCY, CAPACITY]),
    ],
)
def test_the_readings_give_the_true_battery(each_way, true_mwh, doubted, in_per_cent, minutes):
    measured, keys = measure(readings(each_way, true_mwh, in_per_cent, minutes), minutes)
    assert (measured.efficiency, measured.declared_efficiency) == approx((each_way**2, 0.938**2), abs=0.003)
    assert (measured.usable_mwh, measured.usable_is_lower_bound) == (approx(true_mwh, rel=0.01), False)
    assert keys == doubted


def test_gaps_and_a_wild_reading_do_not_move_the_figures():
    frame = readings()
    frame.iloc[5::17] = np.nan
    frame.iloc[200] = 65.535
    measured, keys = measure(frame)
    assert (measured.efficiency, measured.usable_mwh, keys) == (approx(0.938**2), approx(2.0), [])


def test_a_battery_that_is_never_filled_is_not_called_small():
    measured, keys = measure(readings(depths=(0.3, 0.7, 0.5, 0.6)))
    assert (measured.usable_mwh, measured.usable_is_lower_bound, keys) == (approx(1.4), True, [])


def test_the_flows_alone_give_the_efficiency_and_a_lower_bound():
    measured, keys = measure(readings(0.85, 1.6).drop(columns="stored_mwh"))
    assert (measured.efficiency, measured.usable_mwh) == approx((0.85**2, 1.6))
    assert (measured.usable_is_lower_bound, keys) == (True, [EFFICIENCY])


@pytest.mark.parametrize("frame", [readings(days=1), readings() * 0, readings()[["stored_mwh"]]])
def test_too_few_readings_give_no_figure(frame):
    assert measure(frame) == (None, [])


def test_check_and_the_monthly_report_show_the_measured_battery(tmp_path, cli):
    live = Live(tmp_path)
    live.drop("battery.csv", readings(0.89, 1.6))
    checked = cli("check", live.folder, "--json").json
    assert checked["doubtful_settings"] == [EFFICIENCY, CAPACITY]
    assert (checked["battery"]["efficiency"], checked["battery"]["usable_mwh"]) == approx((0.89**2, 1.6))
    assert "79.2%" in cli("check", live.folder).out
    live.run(D1)
    report = report_month(live.site, D1.replace(day=1), tmp_path / "out", "en")
    assert "efficiency is 79.2% by its readings, and 88% by its settings" in texts(report)
    for page in (tmp_path / "out" / "check.html", tmp_path / report.page):
        assert "The battery as measured" in page.read_text("utf-8")
