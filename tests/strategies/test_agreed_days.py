"""Whole days under every strategy, at sites with reserves, contracts, dated rates and the green tariff."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sunbid.common.periods import DAY, day_periods
from sunbid.engine.perfect import perfect_days
from sunbid.reports.kit import Language
from sunbid.reports.parts.amounts import gain_by_source
from sunbid.reports.parts.data import ReportData
from sunbid.services.control import control
from sunbid.site.history import History
from sunbid.strategies.registry import BASELINE, PERFECT, suitable
from sunbid.studies.results import collect
from tests.helpers import make_site
from tests.services.live import D1, D2, D3, Live, at
from tests.simulated import frame_for, outlook_from, walked
from tests.strategies.test_days import assert_physical, column

FIRST, SECOND, THIRD = date(2025, 4, 29), date(2025, 4, 30), date(2025, 5, 1)
RESERVE = {"from_day": SECOND, "to_day": THIRD, "up_mw": 0.5, "down_mw": 0.25, "price_per_mw_hour": 1000}
CONTRACT = {"from_day": FIRST, "to_day": THIRD, "hours": [11, 12, 19], "mw": 1.25, "price_per_mwh": 4000}


def run(site, names=None, frame=None):
    """Three days across a month's end. Whatever the site has agreed, the parts of each gain must add up to it."""
    frame = frame_for(site.market.role) if frame is None else frame
    runs = walked(site, frame, FIRST, 3, [name for name in suitable(site, names) if name != PERFECT])
    forecasts = [outlook_from(site, frame, FIRST + n * DAY) for n in range(3)]
    runs[PERFECT] = perfect_days(site, forecasts, History.from_frame(site, frame, 60).hindsight())
    account = ReportData(collect(site, runs), Language.of(site, "en"))
    for name, days in runs.items():
        assert_physical(site, days)
        parts = gain_by_source(account.periods(name), account.periods(BASELINE))
        assert sum(parts.values()) == approx(net(days) - net(runs[BASELINE]), abs=1e-4)
        assert net(days) <= net(runs[PERFECT]) + 1e-4
        if name != "intraday":
            assert parts["intraday"] == approx(0, abs=1e-4)
    return runs


def net(days):
    return sum(day.net for day in days)


@pytest.mark.parametrize(
    ("role", "market"), [("producer", {}), ("storage", {"lot_mwh": 0.1, "orders": "priced"}), ("consumer", {})]
)
def test_every_strategy_is_ready_when_a_reserve_begins_and_keeps_it(role, market):
    runs = run(make_site(role, reserves=[RESERVE], market=market))
    assert not column(runs.pop(BASELINE), "reserve_fee").any()
    for name, days in runs.items():
        stored = column(days, "stored_mwh")[23:]
        assert 0.5 / 0.938 - 1e-6 <= stored.min() <= stored.max() <= 2 - 0.25 * 0.938 + 1e-6, name
        assert column(days, "discharge_mwh")[24:].max() <= 0.5 + 1e-6, name
        assert column(days, "charge_mwh")[24:].max() <= 0.75 + 1e-6, name
        assert column(days, "reserve_fee").sum() == approx(48 * 500)
        assert days[1].plan.schedule.discharge_mwh.max() <= 0.5 + 1e-6, name
        assert days[1].plan.schedule.stored_mwh.min() >= 0.5 / 0.938 - 1e-6, name


def test_a_call_moves_the_battery_and_leaves_that_period_without_imbalance():
    site, frame = make_site("storage", reserves=[RESERVE]), frame_for("storage")
    quiet = run(site, ["arbitrage"], frame)["arbitrage"][1]
    call = day_periods(SECOND, site.timezone, 60)[[10]]
    frame = frame.assign(reserve_up_mwh=pd.Series(0.3, call), bm_up_price=pd.Series(9000.0, call))
    runs = run(site, ["arbitrage"], frame)
    called = runs["arbitrage"][1]
    assert called.dispatch.schedule.flow_mwh[10] == approx(quiet.dispatch.schedule.flow_mwh[10] + 0.3)
    assert called.money["imbalance_mwh"][10] == approx(0, abs=1e-6)
    assert called.money["reserve_energy"].sum() == approx(2700)
    assert not column(runs[PERFECT], "imbalance_mwh").any()
    assert net(runs[BASELINE]) == 0


def test_a_contract_at_the_day_ahead_price_changes_the_bid_and_nothing_else():
    indexed = CONTRACT | {"price_per_mwh": 0, "index_share": 1}
    names = ["arbitrage", "balancing", "combined", "intraday"]
    free, bound = (run(make_site(contracts=contracts), names) for contracts in ([], [indexed]))
    for name, days in bound.items():
        sold = column(days, "contract_mwh")
        assert sold.sum() == approx(9 * 1.25)
        assert days[0].plan.bid_mwh == approx(free[name][0].plan.bid_mwh - sold[:24], abs=1e-5), name
        assert net(days) == approx(net(free[name]), rel=1e-6), name


def test_what_a_contract_leaves_is_bid_in_whole_lots_within_the_grids_limit():
    site = make_site(contracts=[CONTRACT], market={"lot_mwh": 0.1, "orders": "priced"}, grid={"export_limit_mw": 3})
    for day in run(site, ["combined"])["combined"]:
        assert day.position_mwh * 10 == approx((day.position_mwh * 10).round())
        assert (day.position_mwh + day.money["contract_mwh"]).max() <= 3 + 1e-9


def test_a_dated_tariff_stops_every_strategy_from_buying():
    market = {"rates": [{"from_day": SECOND, "network_tariff_per_mwh": 20_000, "monthly_fee": 930}]}
    for name, days in run(make_site("storage", market=market), ["arbitrage", "combined"]).items():
        assert [day.money["monthly_fee"].sum() for day in days] == approx([0, 31, 30])
        assert column(days[:1], "charge_mwh").any() == (name != BASELINE)
        assert column(days[1:], "charge_mwh").max() < 1e-6


def test_control_and_perfect_lower_a_peak_that_is_charged_for_and_each_month_pays_its_own():
    battery = {"soc_initial": 1.0, "energy_mwh": 12.0, "power_mw": 4.0}
    frame = frame_for("consumer")
    # Every day is alike, so the forecasts are right.
    frame = frame.assign(**{name: np.resize(frame[name].to_numpy()[:24], len(frame)) for name in frame})
    blind = run(make_site("consumer", battery=battery), ["mpc"], frame)
    runs = run(make_site("consumer", battery=battery, market={"peak_charge_per_mw": 200_000}), ["mpc"], frame)

    def peaks(days):
        return -column(days[:2], "export_mwh").min() - column(days[2:], "export_mwh").min()

    for days in runs.values():
        assert column(days, "peak_charge").sum() == approx(200_000 * peaks(days))
    for name in ("mpc", PERFECT):
        assert peaks(runs[name]) < min(peaks(blind[name]), peaks(runs[BASELINE])) - 0.1


def test_on_the_green_tariff_the_battery_only_meets_the_forecast_until_the_plant_leaves():
    site = make_site(green_tariff=[{"price_per_mwh": 7000, "to_day": SECOND}], market={"orders": "priced"})
    runs = run(site, ["intraday", "daily-choice"])
    for name, days in runs.items():
        assert days[0].plan.orders is None
        assert column(days[:2], "green_tariff_revenue") == approx(7000 * column(days[:2], "export_mwh").clip(min=0))
        assert not column(days[:2], "dam_sales").any()
        assert days[2].money["dam_sales"].any() and not days[2].money["green_tariff_revenue"].any()
        if name != PERFECT:
            assert column(days[:2], "export_mwh").min() >= -1e-9
    charges = {name: column(days, "green_tariff_charge").sum() for name, days in runs.items()}
    assert charges[PERFECT] == 0 < charges["daily-choice"] < charges[BASELINE]


@pytest.mark.parametrize("green_tariff", [[], [{"price_per_mwh": 7000}]])
def test_the_battery_does_not_make_up_what_the_grid_operator_withheld(green_tariff):
    site = make_site(green_tariff=green_tariff, battery={"soc_initial": 1.0})
    frame = frame_for("producer").assign(curtailment_order_mwh=0.0)
    order = day_periods(FIRST, site.timezone, 60)[7:19]
    frame.loc[order, "pv_mwh"] /= 4
    unordered = walked(site, frame, FIRST, 1, ["combined"])["combined"]
    assert column(unordered, "discharge_mwh")[7:19].any()
    frame.loc[order, "curtailment_order_mwh"] = 3 * frame.loc[order, "pv_mwh"]
    ordered = walked(site, frame, FIRST, 1, ["combined"])["combined"]
    assert not column(ordered, "discharge_mwh")[7:19].any()


def with_lines(live, text):
    with (live.folder / "site.toml").open("a") as file:
        file.write(text)


def test_live_books_count_the_agreements_and_keep_them_when_the_settings_change(tmp_path):
    live = Live(tmp_path, battery={"soc_initial": 0.5})
    span = f"from_day = {D1}\nto_day = {D3}\n"
    with_lines(live, f"[[reserves]]\n{span}up_mw = 0.25\ndown_mw = 0.25\nprice_per_mw_hour = 1000\n")
    with_lines(live, f"[[contracts]]\n{span}hours = [12]\nmw = 2\nprice_per_mwh = 4000\n")
    with_lines(live, f"[[market.rates]]\nfrom_day = {D1}\nmonthly_fee = 310\n")
    live.run(D1)
    live.run(D2)
    assert "The bid leaves out 2.00" in next((tmp_path / "out" / str(D2)).glob("*.html")).read_text("utf-8")
    live.hand_over(at(D1, "20:00"))
    assert abs(control(live.site, at(D1, "20:00"), at(D1, "20:00")).setpoint_mw) <= 0.75
    live.set(battery={"soc_initial": 0.5})
    live.catch_up(at(D3, "08:00"))
    money = live.settled(D2)["money"]
    assert [sum(money[line]) for line in ("reserve_fee", "contract_sales", "monthly_fee")] == approx([6000, 8000, 10])


def test_a_live_day_on_the_green_tariff_is_planned_controlled_and_settled(tmp_path):
    live = Live(tmp_path, market={"orders": "priced"})
    with_lines(live, "[[green_tariff]]\nprice_per_mwh = 7000\n")
    live.run(D1)
    live.run(D2)
    live.hand_over(at(D1, "20:00"))
    assert control(live.site, at(D1, "20:00"), at(D1, "20:00")).charge_mwh < 0.1
    live.run(D3)
    assert "is on the green tariff" in next((tmp_path / "out" / str(D3)).glob("*.html")).read_text("utf-8")
    assert not (tmp_path / "out" / str(D3) / "orders.csv").exists()
    money = live.settled(D1)["money"]
    assert sum(money["green_tariff_revenue"]) == approx(7000 * np.maximum(money["export_mwh"], 0).sum())


def test_live_books_carry_the_months_peak_from_day_to_day(tmp_path):
    live = Live(tmp_path, "consumer", market={"peak_charge_per_mw": 1000})
    live.run(D1)
    live.run(D2)
    live.catch_up(at(D3, "08:00"))
    days = [live.settled(day)["money"] for day in (D1, D2)]
    paid = sum(sum(day.get("peak_charge", [])) for day in days)
    assert paid == approx(-1000 * min(min(day["export_mwh"]) for day in days))


def test_the_invoice_is_worked_out_on_the_forecast_that_was_sent(cli, tmp_path):
    live = Live(tmp_path / "site")
    with_lines(live, "[[green_tariff]]\nprice_per_mwh = 7000\n")
    frame = live.frame.assign(sent_forecast_mwh=live.frame["pv_mwh"] * 0.9)
    live.drop("all.csv", frame)
    options = ("--from", D1, "--to", D2, "--out", tmp_path / "out", "--lang", "uk", "--workers", 1, "--json")
    days = frame.loc[live.starts(D1).append(live.starts(D2))]
    theirs = pd.DataFrame({"delivered_mwh": days["pv_mwh"], "revenue": 7000 * days["pv_mwh"]})
    theirs.iloc[12] -= [1, 7000]
    theirs.to_csv(tmp_path / "buyer.csv", index_label="start")
    result = cli("green", live.folder, *options, "--invoice", tmp_path / "buyer.csv").json
    assert [(line["name"], line["difference"], line["cause"]) for line in result["lines"]] == [
        ("export_mwh", 1, "volume"),
        ("green_tariff_revenue", 7000, "volume"),
    ]
    unit_cost = days["dam_price"] - 0.95 * np.minimum(days["dam_price"], days["imbalance_price"])
    assert result["invoice"]["charge"] == approx((0.1 * days["pv_mwh"] * unit_cost).sum(), rel=1e-6)
    assert result["staying"][BASELINE] == approx(7000 * days["pv_mwh"].sum() - result["invoice"]["charge"], rel=1e-6)
    assert result["leaving"]["daily-choice"] > result["leaving"][BASELINE]
    assert any("upper bound" in note for note in result["notes"])
    assert len(pd.read_csv(tmp_path / "out" / "invoice.csv")) == 48
    assert "Залишитися чи вийти" in (tmp_path / "out" / "report.html").read_text("utf-8")
