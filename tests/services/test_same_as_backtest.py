"""Day after day, with data handed over only once it is known, the daily steps give the backtest's bids and money."""

from datetime import date

import pandas as pd
import pytest
from pytest import approx

from sunbid.common.periods import DAY, days_between
from sunbid.services.control import control
from sunbid.services.data.history import late_arrivals, load_history
from sunbid.site.history import History
from sunbid.studies.backtest import Request, run_backtest
from tests import steps
from tests.helpers import SHARED, needs_shared
from tests.services.live import D1, D3, D4, Live, at


def backtest(site, history, first, last):
    return run_backtest(site, history, Request(first, last, ("daily-choice",)), workers=1)


def run_and_compare(live, first, last):
    days = days_between(first, last)
    planned = [live.run(day, "10:30") for day in days]
    live.catch_up(at(last + 22 * DAY, "08:00"))
    results = backtest(live.site, History.from_frame(live.site, live.frame, live.minutes), first, last)
    own, baseline = (results.days[results.days["strategy"] == name] for name in ("daily-choice", "no-battery"))
    periods = results.periods[results.periods["strategy"] == "daily-choice"]
    assert [plan.choice for plan in planned] == own["choice"].tolist()
    assert [plan.expected_net for plan in planned] == approx(own["expected_net"].tolist(), abs=0.01)
    assert [period.bid_mwh or 0 for plan in planned for period in plan.periods] == periods["bid_mwh"].tolist()
    stored = live.query("SELECT stage, net, baseline_net, max(id) FROM settlements WHERE plan_id GROUP BY day")
    assert [row[0] for row in stored] == ["final"] * len(days)
    assert [row[1] for row in stored] == approx(own["net"].tolist(), abs=1e-4)
    assert [row[2] for row in stored] == approx(baseline["net"].tolist(), abs=1e-4)
    assert periods["discharge_mwh"].sum() > 0
    return results


@needs_shared
def test_fourteen_days_of_the_real_plant_across_the_clock_change_with_lots(tmp_path):
    case = SHARED / "cases" / "plant"
    frames = [pd.read_csv(path, index_col="start") for path in sorted((case / "inbox").iterdir())]
    frame = pd.concat([part.set_axis(pd.to_datetime(part.index, utc=True)) for part in frames], axis=1, sort=True)
    live = Live(tmp_path, frame=frame)
    (tmp_path / "site.toml").write_text((case / "site.toml").read_text().replace("lot_mwh = 0.0", "lot_mwh = 0.1"))
    run_and_compare(live, date(2025, 3, 24), date(2025, 4, 6))
    bid = live.bid(date(2025, 3, 30))
    assert len(bid) == 23
    assert bid * 10 == approx((bid * 10).round())


@pytest.mark.parametrize(
    ("role", "minutes", "settings"),
    [
        ("consumer", 60, {}),
        ("storage", 30, {}),
        ("producer", 15, {"strategy": {"candidates": ["balancing"]}}),
        (
            "producer",
            60,
            {
                "strategy": {"candidates": ["intraday"]},
                "battery": {"book_value": 4e6, "remaining_cycles": 5000, "ramp_mw_per_hour": 0.8, "soc_initial": 0.5},
                "market": {"lot_mwh": 0.1, "network_tariff_per_mwh": 300, "network_tariff_basis": "monthly-net"},
            },
        ),
    ],
)
def test_other_kinds_of_site(tmp_path, role, minutes, settings):
    run_and_compare(Live(tmp_path, role, minutes, **settings), D1, D3)


def test_a_backtest_of_the_live_site_replays_each_day_as_of_its_own_gate_closure(live):
    live.run(D1)
    live.run(D1 + DAY, without=["ghi_wm2"])
    live.drop("late weather.csv", live.part(D1 + DAY, "ghi_wm2"))
    steps.import_inbox(live.site, at(D1, "12:01"))
    live.run(D3)
    live.catch_up(at(D4 + 22 * DAY, "08:00"))
    results = backtest(live.site, load_history(live.site)[0], D1, D3)
    periods = results.periods[results.periods["strategy"] == "daily-choice"]
    nets = live.query("SELECT net, max(id) FROM settlements WHERE plan_id GROUP BY day ORDER BY day")
    for day, (net, _) in zip(days_between(D1, D3), nets, strict=True):
        assert periods[periods["day"] == day]["bid_mwh"].tolist() == live.bid(day).tolist()
        assert periods[periods["day"] == day]["net"].sum() == approx(net)


def test_set_points_given_to_a_factory_that_may_not_export_move_the_battery_as_its_backtest_does(tmp_path):
    live = Live(tmp_path, "consumer", control={"mode": "set-point"}, battery={"soc_initial": 0.8})
    live.frame = live.frame.copy()
    live.frame.loc[live.starts(D1)[7:16:2], "load_mwh"] /= 20
    live.drop("all.csv", live.frame)
    steps.import_inbox(live.site, at(D1 - DAY, "10:00"))
    steps.plan(live.site, at(D1 - DAY, "10:30"), D1)
    openings = [control(live.site, start, start).opening_mwh for start in live.starts(D1).to_pydatetime()]
    periods = backtest(live.site, History.from_frame(live.site, live.frame, 60), D1, D1).periods
    stored = periods[periods["strategy"] == "daily-choice"]["stored_mwh"].tolist()
    assert openings[1:] == approx(stored[:-1], abs=1e-5)


def test_a_backtest_says_when_its_history_came_in_too_late_to_be_seen(live):
    now = at(D1 + 15 * DAY, "10:00")
    steps.plan(live.site, now, D1 + 16 * DAY)
    history_file = live.drop("history.csv", live.frame.loc[: at(D4, "00:00")])
    steps.import_inbox(live.site, now + DAY)
    [note] = late_arrivals(live.site, load_history(live.site)[0], D1)
    assert "pv_mwh, dam_price" in str(note)
    steps.import_inbox(live.site, now + DAY, [history_file], backfill=True)
    assert late_arrivals(live.site, load_history(live.site)[0], D1) == ()
