"""Each kind of wrong value gets its verdict, and each real extreme none."""

from datetime import date

import numpy as np
import pytest

from sunbid.common.columns import COLUMNS
from sunbid.common.periods import DAY, to_seconds
from sunbid.screening.view import Context
from tests.helpers import make_site
from tests.screening.made import BAD_DAY, WINTER, at, history, hours, sound, spoilt, verdicts

CAPPED = make_site(prices={"caps": [{"from_day": date(2025, 1, 1), "by_hour": [9000]}]}, market={"floor_price": 10})


@pytest.mark.parametrize(("day", "minutes"), [(BAD_DAY, 60), (BAD_DAY, 15), (WINTER, 30), (date(2025, 3, 30), 60)])
def test_sound_data_get_no_verdict(day, minutes):
    assert verdicts(sound(day, minutes), minutes=minutes) == {}


@pytest.mark.parametrize("value", [999_999.0, -99_999.0])
@pytest.mark.parametrize("column", COLUMNS)
def test_no_column_lets_a_wild_value_through(column, value):
    frame = sound()
    if column not in frame:
        frame[column] = 900.0 if column == "pressure_hpa" else 0.01 if column.endswith("_mwh") else 50.0
    view = history(spoilt(column, hours(12, 12), value, frame)).hindsight()
    assert np.isnan(view.values(column, hours(11, 13))).tolist() == [False, True, False]
    assert view.raw.values(column, hours(12, 12)) == value


@pytest.mark.parametrize(
    ("column", "first", "last", "value", "expected"),
    [
        ("pv_mwh", 12, 12, 13_423.7, {"out-of-range": 1}),
        ("pv_mwh", 12, 12, -5.0, {"out-of-range": 1}),
        ("pv_mwh", 1, 1, 3.0, {"at-night": 1}),
        ("pv_mwh", 4, 4, 5.0, {"above-clear-sky": 1}),
        ("pv_mwh", 10, 14, 4.321, {"stuck": 5}),
        ("pv_mwh", 11, 13, 0.0, {"dropout": 3}),
        ("pv_mwh", 0, 23, 0.0, {"no-output": 16}),
        ("load_mwh", 3, 3, 65.535, {"out-of-range": 1}),
        ("load_mwh", 3, 3, 8.0, {"outlier": 1}),
        ("load_mwh", 3, 5, 0.0, {"dropout": 3}),
        ("load_mwh", 0, 11, 0.3, {"stuck": 12}),
        ("charge_mwh", 3, 3, 65.535, {"out-of-range": 1}),
        ("charge_mwh", 3, 3, 0.9, {"battery-balance": 1}),
        ("discharge_mwh", 19, 20, -0.7, {"out-of-range": 2}),
        ("stored_mwh", 15, 15, 0.0, {"leap": 1}),
        ("stored_mwh", 15, 15, 85.0, {"out-of-range": 1}),
        ("export_mwh", 12, 12, 0.0, {"meter-balance": 1}),
        ("export_mwh", 1, 1, 6.0, {"at-night": 1}),
        ("import_mwh", 1, 1, 2.5, {"meter-balance": 1}),
        ("dam_price", 0, 23, 0.0, {"zero-day": 24}),
        ("dam_price", 12, 23, 0.0, {"dropout": 12}),
        ("dam_price", 5, 5, -999.0, {"outside-market": 1}),
        ("dam_price", 5, 5, 45_000.0, {"outlier": 1}),
        ("imbalance_price", 0, 23, 0.0, {"zero-day": 24}),
        ("pv_forecast_mwh", 0, 23, 0.0, {"no-light": 16}),
        ("pv_forecast_mwh", 12, 14, 0.0, {"no-light": 3}),
        ("ghi_wm2", 0, 23, 0.0, {"no-light": 16}),
        ("ghi_wm2", 0, 1, 500.0, {"at-night": 2}),
        ("temp_c", 0, 23, 0.0, {"zero-day": 24}),
        ("temp_c", 9, 9, 55.0, {"outlier": 1}),
        ("system_load_forecast_mw", 9, 9, 12.0, {"out-of-range": 1}),
    ],
)
def test_a_wrong_value_gets_its_verdict(column, first, last, value, expected):
    assert verdicts(spoilt(column, hours(first, last), value), column) == expected


@pytest.mark.parametrize(
    ("column", "first", "last", "value"),
    [
        ("dam_price", 0, 23, 15_000.0),
        ("dam_price", 0, 23, 10.0),
        ("dam_price", 11, 14, -500.0),
        ("dam_price", 18, 21, 40_000.0),
        ("imbalance_price", 0, 23, 0.01),
        ("pv_mwh", 10, 15, 9.5),
        ("pv_mwh", 0, 3, -0.02),
    ],
)
def test_a_real_extreme_passes(column, first, last, value):
    assert verdicts(spoilt(column, hours(first, last), value), column) == {}


@pytest.mark.parametrize(
    ("currency", "price", "expected"),
    [
        ("EUR", 4000, {}),
        ("EUR", -500, {}),
        ("EUR", 9999, {"outside-market": 1}),
        ("AUD", 5000, {}),
        ("AUD", 99_999, {"outside-market": 1}),
    ],
)
def test_the_market_s_range_goes_by_its_currency(currency, price, expected):
    frame = spoilt("dam_price", hours(19, 19), price, sound(columns=["dam_price"]) / 50)
    assert verdicts(frame, "dam_price", make_site(currency=currency)) == expected


def test_a_lone_price_above_the_declared_cap_is_flagged_but_a_raised_cap_passes():
    assert verdicts(spoilt("dam_price", hours(19, 19), 12_000), "dam_price", CAPPED) == {"beyond-limit": 1}
    assert verdicts(spoilt("dam_price", hours(19, 19), 25_000), "dam_price", CAPPED) == {"outside-market": 1}
    assert verdicts(spoilt("dam_price", hours(18, 22), 25_000), "dam_price", CAPPED) == {}
    assert verdicts(spoilt("dam_price", hours(18, 22), 15_000), "dam_price", CAPPED) == {}
    assert verdicts(spoilt("dam_price", hours(12, 12), 4), "dam_price", CAPPED) == {"beyond-limit": 1}


@pytest.mark.parametrize(("column", "count"), [("dam_price", 24), ("load_mwh", 24), ("pv_mwh", 16)])
def test_a_day_in_the_wrong_unit_is_flagged(column, count):
    frame = sound()
    frame.loc[hours(), column] /= 1000
    assert sum(verdicts(frame, column).values()) == count


@pytest.mark.parametrize("column", ["dam_price", "load_mwh", "temp_c"])
def test_a_copy_of_the_day_before_is_flagged(column):
    frame = spoilt(column, hours(), sound().loc[hours(day=BAD_DAY - DAY), column].to_numpy())
    assert verdicts(frame, column) == {"repeated-day": 24}


@pytest.mark.parametrize("factor", [8, 1 / 45, -0.7])
def test_a_day_of_prices_in_another_currency_or_sign_is_flagged(factor):
    frame = sound()
    frame.loc[hours(), "dam_price"] *= factor
    assert verdicts(frame, "dam_price") == {"outlier": 24}


def test_flows_that_would_overfill_the_battery_are_flagged_without_a_reading_of_its_charge():
    frame = spoilt("charge_mwh", hours(0, 7), 0.8, sound(columns=["charge_mwh", "discharge_mwh"]))
    assert verdicts(frame, "charge_mwh") == {"battery-balance": 10}


def test_swapped_flows_are_set_aside_on_their_day_alone():
    frame = sound()
    frame.loc[hours(), ["charge_mwh", "discharge_mwh"]] = frame.loc[hours(), ["discharge_mwh", "charge_mwh"]].to_numpy()
    assert verdicts(frame) == {("charge_mwh", "swapped"): 4, ("discharge_mwh", "swapped"): 4}


@pytest.mark.parametrize("gap", [0.0, np.nan])
def test_a_counter_that_catches_up_is_flagged(gap):
    frame = sound()
    total = frame.loc[hours(3, 6), "load_mwh"].sum()
    assert verdicts(spoilt("load_mwh", hours(3, 6), [gap, gap, gap, total]), "load_mwh")["counter-jump"] == 1


def test_an_inverter_at_its_limit_and_a_meter_that_rounds_are_not_stuck():
    frame = sound(columns=["pv_mwh"])
    assert verdicts(frame.clip(upper=5)) == {}
    assert "stuck" not in verdicts(frame.round(0), "pv_mwh")


def test_a_day_of_nothing_is_snow_in_the_cold_and_a_vendor_may_foresee_more_of_it():
    frame = sound(WINTER, columns=["pv_mwh", "pv_forecast_mwh", "temp_c"])
    for back in range(3):
        spoilt("pv_mwh", hours(day=WINTER - back * DAY), 0.0, frame)
    spoilt("pv_forecast_mwh", hours(day=WINTER), 0.0, frame)
    assert set(verdicts(frame)) == {("pv_mwh", "snow")}


def test_a_dip_at_the_same_hours_for_a_week_is_flagged_but_one_thunderstorm_is_not():
    frame = sound(columns=["pv_mwh"])
    frame.loc[hours(11, 14), "pv_mwh"] *= 0.3
    assert verdicts(frame) == {}
    for back in range(1, 7):
        frame.loc[hours(11, 14, BAD_DAY - back * DAY), "pv_mwh"] *= 0.3
    assert verdicts(frame, "pv_mwh") == {"recurring-dip": 28}


def test_output_that_was_held_back_is_explained_settled_on_and_not_learnt():
    frame, noon = spoilt("pv_mwh", hours(11, 13), 0.0, sound(columns=["pv_mwh"])), hours(11, 13)
    outage = make_site(outages=[{"part": "pv", "start": at(11), "end": at(14)}])
    commands = Context(curtailed={start: start for start in to_seconds(noon).tolist()})
    for reason, held in {
        "grid-order": history(spoilt("curtailment_order_mwh", noon, 6.0, frame.copy())),
        "own-curtailment": history(frame, context=commands),
        "outage": history(frame, outage),
    }.items():
        view = held.hindsight()
        assert verdicts(frame, "pv_mwh", view=view) == {reason: 3}
        assert view.values("pv_mwh", noon).tolist() == [0, 0, 0]
        assert np.isnan(view.for_learning().values("pv_mwh", hours(10, 14))).tolist() == [0, 1, 1, 1, 0]


def test_output_on_the_export_limit_is_explained_but_output_that_ignores_it_is_not():
    frame, site = sound(columns=["pv_mwh"]), make_site(grid={"export_limit_mw": 6.0})
    assert verdicts(frame.clip(upper=6), "pv_mwh", site)["export-limit"] >= (frame.pv_mwh > 6).sum() * 0.95
    assert verdicts(frame, "pv_mwh", make_site(grid={"export_limit_mw": 2.0})) == {}


def test_a_site_without_a_plant_is_screened_too():
    frame = spoilt("charge_mwh", hours(3, 3), 65.535).drop(columns=["export_mwh", "import_mwh"])
    assert verdicts(frame, site=make_site("storage")) == {("charge_mwh", "out-of-range"): 1}


@pytest.mark.parametrize("column", ["pv_forecast_mwh", "ghi_wm2"])
@pytest.mark.parametrize("spoil", [lambda day: day * 2.5, lambda day: np.roll(day, 7), lambda day: day * 0 + day.max()])
def test_a_forecast_that_is_impossible_for_hours_is_set_aside_for_the_whole_day(column, spoil):
    frame = spoilt(column, hours(), spoil(sound().loc[hours(), column].to_numpy()))
    left = history(frame).hindsight().values(column, hours())
    assert np.nansum(left) == 0


def test_marks_for_missing_forecasts_leave_the_rest_of_their_day():
    assert verdicts(spoilt("pv_forecast_mwh", hours(0, 3), 9999.0), "pv_forecast_mwh") == {"out-of-range": 4}


def test_no_price_of_a_day_that_is_ten_times_too_dear_is_learnt():
    frame = spoilt("dam_price", hours(), 12 * sound().loc[hours(), "dam_price"])
    assert np.isnan(history(frame).hindsight().for_learning().values("dam_price", hours())).all()


def test_a_day_of_one_price_is_flagged_unless_it_sits_on_a_limit():
    assert verdicts(spoilt("dam_price", hours(), 5000.0), "dam_price") == {"stuck": 24}
    assert verdicts(spoilt("dam_price", hours(), 9000.0), "dam_price") == {}


@pytest.mark.parametrize("battery_is_read", [True, False])
def test_a_revenue_meter_that_runs_backwards_or_stands_still_is_set_aside(battery_is_read):
    registers = ["export_mwh", "import_mwh"]
    frame = sound() if battery_is_read else sound(columns=["pv_mwh", "load_mwh", *registers])
    day = frame.loc[hours(), registers].to_numpy()
    for wrong, reason in ((day[:, ::-1], "reversed"), (day / 1000, "silent"), (day * 0, "silent")):
        found = verdicts(spoilt(registers, hours(), wrong, frame.copy()))
        assert found == {(register, reason): 24 for register in registers}


def test_the_plant_does_not_excuse_an_import_far_past_the_connection():
    site = make_site(grid={"import_limit_mw": 1.0})
    assert verdicts(spoilt("import_mwh", hours(2, 2), 9.0), "import_mwh", site) == {"out-of-range": 1}


def test_a_revenue_meter_at_rest_is_believed_beside_a_stuck_pv_meter():
    frame = spoilt(["export_mwh", "import_mwh"], hours(), 0.0, spoilt("pv_mwh", hours(), 4.321))
    assert "silent" not in verdicts(frame, "export_mwh")


def corrected(first_hour, step, minutes=60):
    """The sound weeks, with the stored energy stepping by `step` MWh at that hour and staying there."""
    frame = sound(minutes=minutes)
    frame.loc[hours(first_hour, minutes=minutes)[0] :, "stored_mwh"] += step
    return frame


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize(("hour", "step"), [(3, 0.24), (15, 0.24), (13, 0.28), (21, -0.15), (3, 0.45)])
def test_a_bms_may_correct_its_charge_at_rest(hour, step, minutes):
    assert verdicts(corrected(hour, step, minutes), minutes=minutes) == {}


def test_a_bms_may_find_the_battery_full_while_it_charges():
    assert verdicts(corrected(12, 0.28)) == {}


def test_a_step_that_is_large_or_jumps_back_or_hides_a_flow_is_no_correction():
    assert "battery-balance" in verdicts(corrected(3, 0.7).loc[: hours()[8]], "stored_mwh")
    assert verdicts(spoilt("stored_mwh", hours(3, 3), 0.44), "stored_mwh") == {"battery-balance": 2}
    assert verdicts(spoilt("stored_mwh", hours(1, 7), 0.0), "stored_mwh") == {"battery-balance": 2}
    lost = spoilt("charge_mwh", hours(11, 11, minutes=15)[2:3], 0.0, sound(minutes=15))
    assert verdicts(lost, "charge_mwh", minutes=15) == {"battery-balance": 1}
    seen_at_the_grid = corrected(3, 0.24)
    seen_at_the_grid.loc[hours(3, 3), "import_mwh"] += 0.25
    assert verdicts(seen_at_the_grid, "charge_mwh") == {"battery-balance": 1}


def test_passing_clouds_are_no_curtailment_but_a_punctual_half_hour_is():
    frame = sound(minutes=15, columns=["pv_mwh"])
    cloudy = frame * np.where(np.random.default_rng(0).random((len(frame), 1)) < 0.15, 0.3, 1.0)
    flagged = history(cloudy, minutes=15).hindsight().verdicts("pv_mwh", frame.index)
    assert np.count_nonzero(flagged) <= 0.005 * len(frame)
    for back in range(7):
        frame.loc[hours(12, 12, BAD_DAY - back * DAY, 15)[:2], "pv_mwh"] *= 0.3
    assert verdicts(frame, "pv_mwh", minutes=15) == {"recurring-dip": 14}


def idle_on_weekends(level):
    frame = sound(columns=["load_mwh"])
    local = frame.index.tz_convert("Europe/Kyiv")
    weekend = local.day_of_week >= 5
    frame.loc[weekend, "load_mwh"] = np.resize(level, weekend.sum())
    return frame


@pytest.mark.parametrize(
    "level",
    [0.05, 0.0, np.repeat([0.05, 0.052, 0.049], 48), np.linspace(0.2, 0.3, 24), np.linspace(5e-4, 6e-4, 47)],
    ids=["flat", "off", "flat at changing levels", "on timers", "next to nothing"],
)
def test_idle_weekends_are_in_doubt_only_until_they_are_a_habit(level):
    frame = idle_on_weekends(level)
    doubted = frame.index[history(frame).hindsight().verdicts("load_mwh", frame.index) > 0]
    assert len(doubted) and doubted[-1] - doubted[0] < 2 * DAY


def test_a_meter_that_sticks_on_working_days_is_no_habit():
    monday = BAD_DAY - 2 * DAY
    assert verdicts(spoilt("load_mwh", hours(day=monday), 0.05, idle_on_weekends(0.05)), "load_mwh") == {"stuck": 72}
    frame = idle_on_weekends(0.05)
    frame.loc[hours(day=monday - 2 * DAY).union(hours(day=monday - DAY)), "load_mwh"] = 0.3
    assert verdicts(frame, "load_mwh") == {"stuck": 96}
