import json
import pickle
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note, to_plain
from sunbid.common.periods import DAY
from sunbid.flows import daily
from sunbid.models.prices.forecaster import PriceForecaster
from sunbid.models.pv.forecaster import PvForecaster
from sunbid.services import bid as bid_service
from tests import steps
from tests.services.live import D1, D2, D3, Live, at, eve, texts

WEATHER = ["ghi_wm2", "direct_wm2", "diffuse_wm2"]


def darken(live, day):
    live.drop("darker.csv", live.frame.loc[live.starts(day)].filter(WEATHER) * 0.2)


def broken(*_, **__):
    raise RuntimeError("boom")


def test_plan_on_a_fresh_folder_writes_the_bid_the_schedule_and_the_pages(live, cli, with_pages):
    live.drop("all.csv", live.frame)
    (live.folder / "inbox" / "junk.csv").write_text("<b>,x\n1,2\n")
    result = cli("plan", live.folder, "--day", D1, "--json").json
    bid = pd.read_csv(result["bid_file"])
    assert list(bid) == ["start", "bid_mwh", "period"]
    assert (bid["start"][0], bid["period"].tolist()) == ("2025-05-14T00:00+03:00", list(range(1, 25)))
    assert pd.read_csv(result["schedule_file"])["bid_mwh"].tolist() == bid["bid_mwh"].tolist()
    assert "junk.csv" in (live.folder / result["page"]).read_text("utf-8")
    assert (live.folder / "out" / "index.html").exists()
    assert "junk.csv" in cli("status", live.folder, "--now", eve(D1).isoformat()).err


def test_results_can_be_pickled_and_written_as_json(live):
    live.hand_over(eve(D1))
    site, now = live.site, eve(D1)
    for step in (steps.import_inbox, steps.fetch_feeds, steps.settle_due, steps.plan, steps.status):
        result = step(site, now)
        assert pickle.loads(pickle.dumps(result)) == result
        assert "notes" in json.loads(json.dumps(to_plain(result), allow_nan=False))


def test_a_bid_is_replaced_only_by_news_before_the_gate_or_by_force(live):
    assert live.run(D1, "09:30").outcome == "new"
    first = live.bid_file(D1).read_bytes()
    assert (live.run(D1, "10:00").outcome, live.bid_file(D1).read_bytes()) == ("unchanged", first)
    darken(live, D1)
    replaced = live.run(D1, "11:00")
    second = live.bid_file(D1).read_bytes()
    assert (replaced.outcome, replaced.version, second != first) == ("replaced", 2, True)
    live.set(market={"lot_mwh": 1.0})
    live.bid_file(D1).write_bytes(second[:-9])
    assert (live.run(D1, "12:00").outcome, live.bid_file(D1).read_bytes()) == ("closed", second)
    assert live.run(D1, "12:30", force=True).version == 3
    assert live.bid(D1).tolist() == live.bid(D1).round().tolist()
    assert live.query("SELECT count(*) FROM plans") == [(3,)]


def test_what_arrives_after_the_gate_is_not_used_even_by_force(live):
    live.run(D1)
    before = live.bid(D1)
    darken(live, D1)
    assert live.run(D1, "12:01", force=True).outcome == "unchanged"
    assert live.bid(D1).tolist() == before.tolist()


def test_a_first_bid_after_the_gate_says_that_it_is_late(live):
    assert "after gate closure" in texts(live.run(D1, "15:00"))


def test_after_the_gate_a_bid_file_that_someone_edited_is_left_and_reported(live):
    live.run(D1)
    pd.read_csv(live.bid_file(D1)).assign(bid_mwh=0.5).to_csv(live.bid_file(D1), index=False)
    assert "differs from the stored plan" in texts(live.run(D1, "13:00"))
    assert set(live.bid(D1)) == {0.5}


@pytest.mark.parametrize("dies_in", ["write_main", "mark_written"])
def test_the_bid_that_stands_is_the_one_that_reached_the_file(live, monkeypatch, dies_in):
    live.run(D1, "10:00")
    first = live.bid(D1).tolist()
    darken(live, D1)
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(bid_service, dies_in, lambda *_: sys.exit())
        live.run(D1, "11:59")
    submitted = live.bid(D1).tolist()
    assert (submitted == first) == (dies_in == "write_main")
    live.catch_up(at(D2, "08:00"))
    assert live.settled(D1)["position_mwh"] == submitted


@pytest.mark.parametrize(
    ("without", "says"),
    [
        (lambda column: not column.endswith(("_mwh", "_price")), "no weather"),
        (lambda column: column == "pv_mwh", "meter"),
        (lambda column: column.endswith("_price"), "No day-ahead price"),
        (lambda column: True, "No day-ahead price"),
    ],
)
def test_with_inputs_missing_there_is_a_sensible_bid_and_status_says_what_lacks(live, without, says):
    planned = live.run(D1, without=[column for column in live.frame if without(column)])
    assert 10 < live.bid(D1).sum() < 90
    assert abs(live.bid(D1)[:4]).max() <= 1
    assert says in texts(planned)
    status = steps.status(live.site, eve(D1))
    assert says in texts(status)
    # No imbalance price is out yet in so short a history.
    assert all(row.stale == without(row.column) for row in status.inputs if row.column != "imbalance_price")


@pytest.mark.parametrize(("model", "says"), [(PvForecaster, "PV model failed"), (PriceForecaster, "price or load")])
def test_a_model_that_fails_gives_way_to_recent_days(live, monkeypatch, model, says):
    monkeypatch.setattr(model, "forecast", broken)
    planned = live.run(D1)
    assert says in texts(planned)
    assert "RuntimeError: boom" in texts(planned)
    assert planned.choice != "no-battery"
    assert 10 < live.bid(D1).sum() < 90


def test_a_solver_that_ignores_its_time_limit_is_left_behind(live, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(daily, "candidate_plan", lambda *_: release.wait())
    live.set(daily={"patience_seconds": 1})
    planned = live.run(D1)
    release.set()
    assert (planned.choice, "TimeoutError" in texts(planned)) == ("no-battery", True)
    assert live.bid(D1).sum() > 10


def test_a_candidate_that_fails_leaves_the_choice_to_the_others(live, monkeypatch):
    real = daily.candidate_plan
    live.set(strategy={"candidates": ["arbitrage", "balancing"]})
    monkeypatch.setattr(
        daily, "candidate_plan", lambda name, *rest: (broken if name == "arbitrage" else real)(name, *rest)
    )
    planned = live.run(D1)
    assert planned.choice == "balancing"
    assert "No schedule could be made for arbitrage. RuntimeError: boom" in texts(planned)


def test_a_slow_run_does_not_replace_the_bid_of_one_that_began_later(live, monkeypatch):
    choose_best = daily.choose_best

    def overtaken(*arguments):
        monkeypatch.setattr(daily, "choose_best", choose_best)
        darken(live, D1)
        live.run(D1, "10:01")
        return choose_best(*arguments)

    monkeypatch.setattr(daily, "choose_best", overtaken)
    slow = live.run(D1, "10:00")
    assert (slow.outcome, slow.version) == ("kept", 1)
    assert live.run(D1, "10:02").outcome == "unchanged"


def test_a_page_that_fails_does_not_stop_the_bid(live, monkeypatch):
    monkeypatch.setattr("sunbid.services.bidding.pages._write_pages", broken)
    live.hand_over(eve(D1))
    steps.plan(live.site, eve(D1), notes=[Note("A feed failed. {cause}", {"cause": "429"})])
    status = steps.status(live.site, eve(D1))
    assert (status.state, "A page could not" in texts(status), "429" in texts(status)) == ("ready", True, True)


def test_a_files_warning_reaches_one_days_page_whoever_imported_it(live):
    shifted = live.frame[["pv_mwh"]].shift(3)
    live.run(D1, without=["pv_mwh"])
    live.drop("meter.csv", shifted[:96])
    [warning] = [note for note in steps.import_inbox(live.site, at(D1, "08:00")).notes if "shifted" in str(note)]
    assert warning in live.run(D2, "10:00").notes
    assert warning in live.run(D2, "11:00").notes
    assert warning not in live.run(D3).notes


def test_status_fails_only_once_the_bid_is_overdue(live, cli):
    def code(clock):
        return cli("status", live.folder, "--now", eve(D1, clock).isoformat()).code

    assert (code("11:59"), code("12:00")) == (0, 1)
    assert not (live.folder / "sunbid.db").exists()
    live.set(daily={"overdue_minutes": 30})
    assert (code("11:29"), code("11:30")) == (0, 1)
    live.run(D1)
    assert code("23:00") == 0
    live.bid_file(D1).unlink()
    assert code("23:00") == 1


def test_status_shows_an_input_going_stale(live):
    live.run(D1)
    stale = {row.column: row.stale for row in steps.status(live.site, eve(D2)).inputs}
    assert (stale["pv_mwh"], stale["dam_price"], stale["ghi_wm2"]) == (False, True, True)
    assert steps.status(live.site, eve(D1 + 3 * DAY)).inputs[0].stale


def test_a_consumer_has_a_schedule_a_bill_and_a_saving_but_no_bid(tmp_path, cli):
    live = Live(tmp_path, "consumer")
    live.drop("all.csv", live.frame)
    said = cli("plan", tmp_path, "--day", D1).out + cli("settle", tmp_path, "--day", D1).out
    said += cli("status", tmp_path, "--now", eve(D1).isoformat()).out
    assert ("Expected bill" in said, "Saving" in said, "bid" in said.lower().replace(str(tmp_path), "")) == (
        True,
        True,
        False,
    )
    assert [path.name for path in (tmp_path / "out" / str(D1)).iterdir()] == ["schedule.csv"]


def test_the_store_refuses_a_change_of_currency(live):
    live.run(D1)
    live.set(currency="EUR")
    with pytest.raises(SettingsError, match="in UAH, not EUR"):
        steps.plan(live.site, eve(D2))


def test_a_plan_after_a_gap_starts_from_the_last_measured_charge(live):
    live.run(D1)
    live.drop("soc.csv", pd.DataFrame({"stored_mwh": np.linspace(1.0, 1.5, 9)}, index=live.starts(D2)[:9]))
    live.run(D3)
    query = "SELECT json_extract(strategies, '$.\"daily-choice\".opening_mwh') FROM plans"
    assert [row[0] for row in live.query(query)] == approx([0.0, 1.5])


def test_plan_says_in_words_what_is_sold_and_whether_the_bid_was_replaced(live, cli):
    live.run(D1, "10:00")
    assert "version 1 (unchanged)" in cli("plan", live.folder, "--now", eve(D1, "10:10").isoformat()).out
    darken(live, D1)
    said, bid = cli("plan", live.folder, "--now", eve(D1, "10:20").isoformat()).out, live.bid(D1)
    assert "version 2 (replaces the one before)" in said
    assert f"Sell {bid[bid > 0].sum():.3f} MWh and buy {abs(bid[bid < 0].sum()):.3f} MWh" in said


def test_status_of_a_missing_bid_does_not_say_that_a_plan_stands(live, cli):
    live.run(D1)
    assert "stands" in texts(live.run(D1, "12:30"))
    ran = cli("status", live.folder, "--now", eve(D2, "12:30").isoformat())
    assert (ran.code, "plan that was made stands" in ran.out) == (1, False)


def test_a_day_under_way_with_no_plan_does_not_cost_the_next_bid_its_charge(tmp_path):
    live = Live(tmp_path)
    live.run(D1)
    planned = live.run(D3, "10:00")
    assert not [note for note in planned.notes if "charge at midnight" in note.template]
