"""A company from day to day: one bid, each member's set-points, one settlement, and the backtest's money."""

import shutil

import pandas as pd
import pytest
from pytest import approx

import sunbid
from sunbid.common.parsing import parse_moment
from sunbid.services.control import control_with_curve
from tests.company.made_up import MEMBERS, write_company
from tests.helpers import PV
from tests.web.served import serving

GREEN = {"green": {"pv": PV, "green_tariff": [{"price_per_mwh": 7000.0}]}}
DAYS = "2025-05-14", "2025-05-15"
LATER = "--now", "2025-06-10T08:00"


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """A company with priced orders and a green member, and its plans for two days."""
    market = {"orders": "priced", "lot_mwh": 0.1}
    folder = write_company(tmp_path_factory.mktemp("company"), MEMBERS | GREEN, market=market)
    return folder, [
        sunbid.plan(folder, day, now=f"{eve}T10:30") for eve, day in zip(("2025-05-13", *DAYS), DAYS, strict=False)
    ]


@pytest.fixture
def folder(planned, tmp_path):
    return shutil.copytree(planned[0], tmp_path / "company")


def test_live_days_give_the_backtests_bids_and_nets(planned, folder, cli):
    study = sunbid.backtest(folder, *DAYS, strategies=["daily-choice"], workers=1, out=folder / "study")
    periods, days = (table[table["strategy"] == "daily-choice"] for table in (study.periods, study.days))
    assert [period["bid_mwh"] for plan in planned[1] for period in plan["periods"]] == approx(
        periods["bid_mwh"].tolist()
    )
    # Live, the green member forecasts the prices behind its expected charge on its own weather.
    assert [plan["expected_net"] for plan in planned[1]] == approx(days["expected_net"].tolist(), rel=1e-3)
    report = cli("report", folder, "--month", "2025-05", *LATER, "--json").json
    assert [day["net"] for day in report["days"] if day["planned"]] == approx(days["net"].tolist(), abs=0.01)
    shares = {
        key: cli("report", folder / key, "--month", "2025-05", *LATER, "--json").json["net"] for key in MEMBERS | GREEN
    }
    assert shares == approx(
        {key: own["net"] for key, own in study.summary["members"]["daily-choice"].items()}, abs=0.02
    )
    assert sum(shares.values()) == approx(report["net"], abs=0.05)
    chosen = pd.read_csv(folder / "study" / "choices.csv").query("chosen")
    assert chosen["result"].sum() == approx(report["net"], abs=shares["green"] / 4)
    assert (folder / "green" / "out" / DAYS[0] / "bid.csv").exists()
    assert set(pd.read_csv(folder / "out" / DAYS[0] / "members.csv")["member"]) == set(MEMBERS)


def test_a_members_revised_meter_settles_the_companys_day_again_and_can_be_taken_back(folder, cli):
    def net():
        return cli("settle", folder, "--day", DAYS[0], *LATER, "--json").json["net"]

    before = net()
    (folder / "north" / "inbox" / "revised.csv").write_text(
        "start,pv_mwh\n2025-05-14T12:00+03:00,0.9\n2025-05-14T13:00+03:00,1\n"
    )
    assert net() < before - 1000
    assert cli("withdraw", folder / "north", "inbox/revised.csv", *LATER).code == 0
    assert net() == before


def test_a_members_report_has_the_corrections_to_its_own_share(folder):
    now = LATER[1]
    sunbid.close(folder, "2025-05", now=now)
    (folder / "north" / "inbox" / "revised.csv").write_text(
        "start,pv_mwh\n2025-05-14T12:00+03:00,0.9\n2025-05-14T13:00+03:00,1\n"
    )
    whole = sum(one["difference"] for one in sunbid.close(folder, "2025-05", now=now)["corrections"])
    reports = {key: sunbid.report(folder / key, "2025-06", now=now) for key in MEMBERS}
    shares = {key: sum(one["difference"] for one in report["corrections"]) for key, report in reports.items()}
    assert sum(shares.values()) == approx(whole, abs=0.1)
    assert shares["north"] != approx(whole, abs=1)
    assert "north/inbox/revised.csv" in (folder / "north/out/2025-06/report.html").read_text("utf-8")
    assert f"by {shares['north']:+,.2f} UAH" in str(sunbid.report(folder / "north", "2025-05", now=now)["notes"])


def test_each_member_gets_its_own_part_of_one_decision(folder, cli):
    now = "2025-05-14T20:00"
    points = {key: cli("control", folder / key, "--soc", 1, "--now", now, "--json").json for key in ("east", "store")}
    assert [(point["given"], point["opening_mwh"]) for point in points.values()] == [(True, 2), (True, 6)]
    assert 0 < points["east"]["setpoint_mw"] <= 1
    assert 0 < points["store"]["setpoint_mw"] <= 2
    store = sunbid.load_site(folder / "store")
    point, curve = control_with_curve(store, parse_moment(now, "now", store.timezone), 6.0)
    assert curve.setpoint_mw == approx(point.setpoint_mw, abs=1e-6) == approx(points["store"]["setpoint_mw"])
    assert cli("settle", folder, "--day", DAYS[0], *LATER, "--json").json["battery"] == "partly commanded"


def test_the_company_submits_clears_and_reports_its_state_once(folder, cli):
    now = "--now", "2025-05-14T11:00"
    assert cli("submit", folder, *now).code == 0
    status = cli("status", folder, *now, "--json").json
    assert (status["state"], status["submitted"]) == ("ready", True)
    assert {(row["member"], row["column"]) for row in status["inputs"]} >= {("", "dam_price"), ("north", "pv_mwh")}
    assert len(cli("clear", folder, "--now", "2025-05-14T15:00", "--json").json["periods"]) == 24
    assert set(cli("check", folder, *now, "--json").json["members"]) == set(MEMBERS | GREEN)


@pytest.mark.parametrize(
    ("command", "place", "advice"),
    [
        ("plan", "east", "Name the company's folder"),
        ("status", "east", "Name the company's folder"),
        ("control", "", "Name a member's folder"),
    ],
)
def test_a_command_on_the_wrong_folder_names_the_right_one(planned, cli, command, place, advice):
    ran = cli(command, planned[0] / place, "--now", "2025-05-14T11:00")
    assert ran.code != 0
    assert advice in ran.err


def test_a_members_damaged_store_and_anothers_broken_settings_do_not_stop_the_bid(folder, cli):
    (folder / "north" / "sunbid.db").write_bytes(b"not a database" * 100)
    (folder / "east" / "site.toml").write_text("name = ")
    plan = cli("plan", folder, "--now", "2025-05-15T10:30", "--json").json
    assert plan["outcome"] == "new"
    assert plan["choice"] != "no-battery"
    notes = [note["text"] for note in plan["notes"]]
    assert any(note.startswith("north: No PV meter reading") for note in notes)
    assert any("the last good ones are used" in note for note in notes)


def test_the_desk_shows_the_company_with_its_members_beneath(folder, tmp_path):
    sunbid.settle(folder, now="2025-05-15T08:00")
    with serving(tmp_path / "desk", company=folder) as served:
        served.desk.replayed = parse_moment("2025-05-15T09:00", "now", "Europe/Kyiv")
        pages = "", "/position", "/money", "/fills", "/data", "/settings", f"/days/{DAYS[0]}", f"/days/{DAYS[1]}"
        replies = {page: served.api.get(f"/sites/company{page}") for page in pages}
    assert {page: reply.status_code for page, reply in replies.items()} == dict.fromkeys(pages, 200)
    first = replies[""].text
    assert first.index("To gate closure") < first.index("The members") < first.index("On the green tariff")
    assert "Share of 14 May" in first
