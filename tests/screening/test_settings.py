"""Settings against the data, a bid against the sky, and energy lost by cause."""

import numpy as np
import pytest
from pytest import approx

from sunbid.common.periods import DAY, to_seconds
from sunbid.screening.bid import doubt_bid
from sunbid.screening.curtailment import lost_energy
from sunbid.screening.settings import doubt_settings
from sunbid.screening.view import Context
from tests.helpers import make_site
from tests.screening.made import BAD_DAY, SITE, at, history, hours, sound, spoilt

JUNE = {"from_day": "2025-06-01", "to_day": "2025-06-30"}
SOLD = JUNE | {"mw": 2.0, "price_per_mwh": 300.0}
RESERVE = JUNE | {"up_mw": 0.3, "down_mw": 0.3, "price_per_mw_hour": 900.0}
KILOWATTS = {"battery": {"power_mw": 1000, "energy_mwh": 2000}}


def doubted(site, frame=None):
    frame = sound(columns=["pv_mwh", "load_mwh", "dam_price"]) if frame is None else frame
    return {doubt.key: doubt.grave for doubt in doubt_settings(site, history(frame, site).hindsight())}


@pytest.mark.parametrize("role", ["producer", "consumer", "storage"])
def test_right_settings_draw_no_doubt(role):
    assert doubted(make_site(role), sound()) == {}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"pv": {"capacity_mw": 9500}}, {"pv.capacity_mw": True}),
        ({"pv": {"capacity_mw": 95}}, {"pv.capacity_mw": False}),
        ({"pv": {"capacity_mw": 0.95}}, {"pv.capacity_mw": True}),
        ({"pv": {"capacity_mw": 6.0}}, {"pv.capacity_mw": False}),
        ({"pv": {"longitude": -31.5}}, {"pv.longitude": True}),
        ({"pv": {"latitude": -48.0}}, {"pv.latitude": True}),
        ({"pv": {"latitude": 31.5, "longitude": 48.0}}, {"pv.longitude": False}),
        (KILOWATTS, {"battery.power_mw": True}),
        ({"battery": {"energy_mwh": 2000}}, {"battery.energy_mwh": True}),
        (
            {"battery": {"power_mw": 50, "energy_mwh": 100}, "grid": {"export_limit_mw": 10.5}},
            {"battery.power_mw": False},
        ),
        ({"grid": {"export_limit_mw": 10_500}}, {"grid.export_limit_mw": False}),
        ({"prices": {"caps": [{"from_day": "2025-01-01", "by_hour": [5600]}]}}, {"prices.caps": False}),
        ({"grid": {"export_limit_mw": 1.05}}, {"grid.export_limit_mw": False}),
        ({"market": {"lot_mwh": 100}}, {"market.lot_mwh": True}),
        ({"market": {"fee_per_mwh": 7000}}, {"market.fee_per_mwh": False}),
        ({"contracts": [SOLD], "reserves": [RESERVE]}, {}),
        ({"contracts": [SOLD | {"mw": 2000}]}, {"contracts.mw": True}),
        ({"contracts": [SOLD | {"mw": 20}]}, {"contracts.mw": False}),
        ({"contracts": [SOLD | {"index_share": 90}]}, {"contracts.index_share": True}),
        ({"reserves": [RESERVE], "grid": {"import_limit_mw": 0.1}}, {"reserves.down_mw": False}),
        ({"green_tariff": [{"price_per_mwh": 5.5}]}, {"green_tariff.price_per_mwh": False}),
        (KILOWATTS | {"screening": {"confirmed": ["battery.power_mw"]}}, {}),
    ],
)
def test_a_wrong_setting_is_named(changes, expected):
    assert doubted(make_site(**changes)) == expected


@pytest.mark.parametrize("role", ["consumer", "storage"])
def test_a_battery_in_kilowatts_is_caught_in_every_role(role):
    assert doubted(make_site(role, **KILOWATTS)) == {"battery.power_mw": True}


def test_the_battery_s_readings_check_its_sizes():
    site = make_site(battery={"power_mw": 0.1, "energy_mwh": 0.2})
    assert doubted(site, sound()) == {"battery.power_mw": True, "battery.energy_mwh": True}


def test_a_meter_s_glitches_are_not_blamed_on_a_setting():
    frame = sound()
    for back in range(5):
        spoilt("pv_mwh", hours(12, 12, BAD_DAY - back * DAY), 13_423.7, frame)
    assert doubted(SITE, frame) == {}


def test_a_bid_that_is_far_out_says_so():
    known, usual, none = history(sound()).hindsight(), sound().loc[hours(), "pv_mwh"].to_numpy(), np.zeros(24)

    def said(bid, pv):
        return " ".join(map(str, doubt_bid(SITE, known, BAD_DAY, bid, pv, none)))

    assert said(usual + 1, usual) == said(usual / 4, usual / 4) == ""
    assert "sells 5.0 MWh at 2025-06-04 00:00, and a clear sky would allow only 1.0" in said(none + 5, usual)
    assert "counts on 0.0 MWh of pv_mwh" in said(none, none)


def lost(frame, site=SITE, context=None, curtailed=0.0, export=0.0):
    known = history(frame, site, context=context).hindsight()
    by_cause = lost_energy(site, known, hours(), np.zeros(24) + curtailed, np.zeros(24) + export)
    return {cause: energy.sum() for cause, energy in by_cause.items()}


def test_lost_energy_is_told_by_cause():
    whole, noon = sound(columns=["pv_mwh", "ghi_wm2"]), hours(11, 13)
    due, dark = whole.loc[noon, "pv_mwh"].sum(), spoilt("pv_mwh", noon, 0.0, whole.copy())
    outage = {"part": "pv", "start": at(11), "end": at(14)}
    commands = Context(curtailed=dict.fromkeys(to_seconds(noon).tolist(), 0))
    assert lost(whole) == {}
    assert lost(spoilt("curtailment_order_mwh", noon, 2.0, dark.copy())) == {"grid-order": 6}
    assert lost(dark, context=commands) == {"own-curtailment": approx(due, rel=0.05)}
    assert lost(dark, make_site(outages=[outage])) == {"outage": approx(due, rel=0.05)}
    halved = spoilt("pv_mwh", noon, whole.loc[noon, "pv_mwh"] / 2, whole.copy())
    assert lost(halved, make_site(outages=[outage | {"available_share": 0.5}])) == {"outage": approx(due / 2)}
    limited = make_site(grid={"export_limit_mw": 5.0})
    cut = (whole.loc[hours(), "pv_mwh"] - 5).clip(lower=0).sum()
    assert lost(whole.assign(pv_mwh=whole.pv_mwh.clip(upper=5)), limited) == {"export-limit": approx(cut, rel=0.15)}


def test_what_the_books_curtailed_is_the_limit_s_only_where_the_export_sat_on_it():
    site, noon = make_site(grid={"export_limit_mw": 1.0}), np.arange(24) == 12
    found = lost(sound(columns=["pv_mwh"]), site, curtailed=np.isin(np.arange(24), (11, 12)) * 2.0, export=noon * 1.0)
    assert found == {"own-curtailment": 2, "export-limit": 2}


@pytest.mark.parametrize(("power_mw", "readings"), [(1.0, {}), (10.0, {"stored_mwh": 9.0})])
def test_the_noise_of_an_idle_battery_is_not_taken_for_a_size_in_kilowatts(power_mw, readings):
    site = make_site(battery={"power_mw": power_mw, "energy_mwh": 2 * power_mw})
    frame = sound(columns=["pv_mwh"]).assign(charge_mwh=0.0005 * power_mw, discharge_mwh=0.0, **readings)
    assert doubt_settings(site, history(frame, site).hindsight()) == []
