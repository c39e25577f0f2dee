"""`check`, `accept` and `reject`, and the warnings that follow a value to the set-point, the books and the report."""

from pathlib import Path

import numpy as np
import pytest

from sunbid.common.periods import DAY
from sunbid.services.control import control
from sunbid.services.data.history import load_history
from sunbid.services.month import report_month
from tests import steps
from tests.services.live import D1, D2, Live, at, eve, texts
from tests.simulated import frame_for

LATER = at(D1 + 22 * DAY, "08:00")


@pytest.fixture
def live(tmp_path):
    return Live(tmp_path)


def test_check_tells_gaps_findings_and_settings_and_writes_only_its_page(live, cli):
    live.frame.loc[live.starts(D1)[12], "pv_mwh"] = 13_423.7
    live.frame.loc[live.starts(D2)[3:5], "dam_price"] = np.nan
    live.drop("all.csv", live.frame)
    live.set(pv={"longitude": 48.0})
    result = cli("check", live.folder, "--json", "--lang", "uk").json
    assert (result["set_aside"], result["doubtful_settings"]) == (1, ["pv.longitude"])
    assert {row["column"]: row["missing"] for row in result["columns"] if row["missing"]} == {"dam_price": 2}
    [wild] = [finding for finding in result["findings"] if finding["grade"] == "set aside"]
    assert (wild["reason"], wild["first"], wild["value"]) == ("out-of-range", "2025-05-14T12:00+03:00", 13_423.7)
    page = (live.folder / "out" / "check.html").read_text("utf-8")
    assert page.count('class="day loss"') == 1 and "неможливо на цьому об’єкті" in page
    assert not (live.folder / "sunbid.db").exists()
    assert "Values set aside: 0." in cli("check", live.folder, "--from", D2).out


def test_check_goes_on_past_a_file_that_cannot_be_read_and_needs_no_data(live, cli):
    (live.folder / "inbox" / "junk.csv").write_text("a;b\nc;d\n")
    ran = cli("check", live.folder)
    assert (ran.code, "no data to check" in ran.out, "junk.csv" in ran.err) == (0, True, True)


def test_check_tells_its_findings_even_if_its_page_cannot_be_written(live, cli):
    live.drop("all.csv", live.frame)
    (live.folder / "out").write_text("A file in the folder's place")
    ran = cli("check", live.folder)
    assert (ran.code, "Values set aside: 0." in ran.out, "could not be written" in ran.err) == (0, True, True)
    assert cli("check", live.folder, "--out", live.folder / "inbox").code == 2


def test_a_doubted_day_is_final_once_its_values_are_accepted_and_unsettled_once_rejected(live, cli):
    live.frame.loc[live.starts(D1)[11:13], "pv_mwh"] = 0.0
    live.run(D1)
    doubted = live.catch_up(LATER - DAY / 4).days[0]
    assert (doubted.stage, "drops to nothing" in texts(doubted)) == ("provisional", True)
    page = report_month(live.site, D1.replace(day=1), live.folder / "out", "en").page
    assert "until their doubtful values are corrected or accepted" in (live.folder / page).read_text("utf-8")

    now = ("--now", LATER.isoformat())
    ruled = cli("accept", live.folder, "pv_mwh", D1, "--by", "operator", "--comment", "A trip", *now, "--json").json
    assert [(each["start"][11:16], each["by"], each["at"]) for each in ruled["rulings"]] == [
        (clock, "operator", "2025-06-05T08:00+03:00") for clock in ("11:00", "12:00")
    ]
    [accepted] = steps.settle_due(live.site, LATER).days
    assert (accepted.stage, accepted.net) == ("final", doubted.net)
    assert load_history(live.site)[0].as_of(LATER - DAY / 8).verdicts("pv_mwh", live.starts(D1)).any()

    assert cli("reject", live.folder, "pv_mwh", f"{D1}T11:30", *now).code == 0
    assert steps.settle_due(live.site, LATER).days[0].missing == {"pv_mwh": 1}
    assert live.known("pv_mwh", D1)[11] == 0


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("pv", D1), "no column 'pv'"),
        (("pv_mwh", D1), "no value that is set aside or flagged"),
        (("pv_mwh", D2, "--to", D1), "is after the last"),
        (("pv_mwh", "noon"), "not a date"),
    ],
)
def test_a_ruling_on_nothing_is_refused(live, cli, arguments, said):
    live.drop("all.csv", live.frame)
    ran = cli("accept", live.folder, *arguments)
    assert (ran.code, said in ran.err) == (2, True)


def test_an_impossible_reading_moves_a_set_point_no_more_than_a_missing_one(live, cli):
    live.run(D1)
    live.hand_over(at(D1, "09:00"))
    without = control(live.site, at(D1, "10:00"), at(D1, "10:00"), give=False)
    live.drop("wild.csv", live.part(D1, "pv_mwh")[9:10].assign(pv_mwh=655.35, stored_mwh=65.535))
    assert "pv_mwh is 655.35" in cli("import", live.folder, "--now", at(D1, "10:00").isoformat()).err
    given = control(live.site, at(D1, "10:00"), at(D1, "10:00"))
    assert (given.setpoint_mw, given.opening_mwh) == (without.setpoint_mw, without.opening_mwh)
    assert "stored_mwh is 65.535" in texts(given)


def test_the_next_bid_s_page_warns_of_a_doubtful_yesterday_once(live):
    live.frame.loc[live.starts(D1)[11:13], "pv_mwh"] = 0.0
    live.run(D1)
    planned = live.run(D2 + DAY)
    page = Path(planned.page).read_text("utf-8")
    assert (page.count("drops to nothing"), texts(planned).count("drops to nothing")) == (1, 1)
    assert "values are in doubt" in page


def test_a_bid_that_is_far_out_says_so_first(tmp_path):
    live = Live(tmp_path, frame=frame_for("producer", D1 - 10 * DAY, D2))
    live.set()
    live.frame.loc[live.starts(D1), "ghi_wm2"] /= 40
    live.catch_up(eve(D1))
    planned = steps.plan(live.site, eve(D1), D1, notes=[steps.failed(OSError("no feed"))])
    assert str(planned.notes[0]).startswith("Check this plan: it counts on")
    assert steps.status(live.site, eve(D1)).notes[0] == planned.notes[0]
    page = Path(planned.page).read_text("utf-8")
    assert page.index("Check this plan") < page.index("no feed")


def test_a_second_look_on_a_doubtful_setting_keeps_the_sound_bid(live):
    live.run(D1, "09:15")
    bid = live.bid(D1).tolist()
    live.set(battery={"power_mw": 40, "energy_mwh": 80}, grid={"export_limit_mw": 10.5})
    second = steps.plan(live.site, eve(D1, "11:15"), D1)
    assert (second.outcome, live.bid(D1).tolist()) == ("kept", bid)
    assert "battery.power_mw = 40 is far larger than grid.export_limit_mw" in texts(second)


def test_control_does_not_take_its_own_curtailment_for_cloud(live):
    noon = live.starts(D1)[11:14]
    live.frame.loc[noon, ["dam_price", "imbalance_price"]] = -3000.0
    live.frame.loc[noon, "pv_mwh"] = 0.0
    live.run(D1)
    curtailed = []
    for start in noon:
        live.hand_over(start)
        curtailed.append(control(live.site, start, start).curtailed_mwh)
    assert min(curtailed) > 0.7 * curtailed[0] > 1


def test_our_own_curtailment_and_a_grid_order_are_no_faults_and_reach_the_report(live):
    noon = live.starts(D1)[11:14]
    live.frame.loc[noon[:2], ["dam_price", "imbalance_price"]] = -3000.0
    live.frame.loc[noon, "pv_mwh"] = 0.0
    live.frame.loc[noon[2], "curtailment_order_mwh"] = 5.0
    live.run(D1)
    for start in noon[:2]:
        live.hand_over(start)
        assert control(live.site, start, start).curtailed_mwh > 0
    assert live.catch_up(LATER).days[0].stage == "final"
    lost = live.settled(D1)["lost"]
    assert lost["grid-order"] == pytest.approx([5, 5 * live.frame.dam_price[noon[2]]])
    assert lost["own-curtailment"][1] == pytest.approx(-3000 * lost["own-curtailment"][0])
    page = report_month(live.site, D1.replace(day=1), live.folder / "out", "en").page
    assert "Orders of the grid operator" in (live.folder / page).read_text("utf-8")
