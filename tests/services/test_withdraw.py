"""Taking facts back. The money after any run of entries and withdrawals is tested in web/test_record.py."""

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from sunbid.common.periods import DAY, day_periods
from sunbid.services.changes import make_change
from sunbid.services.day_view import view_day
from sunbid.services.facts import list_facts
from sunbid.services.readings import PostedReading, record_readings
from sunbid.services.trade import mark_submitted, record_position
from sunbid.services.withdraw import weigh_withdrawal, withdraw
from sunbid.site.plant import Outage
from tests import steps
from tests.helpers import ROOT
from tests.services.live import D1, D2, D3, D4, ZONE, Live, at, eve, texts

MORNING = at(D2, "08:00")


def take(live, *files, now=MORNING):
    return steps.import_inbox(live.site, now, files)


def meter(value, minutes=60, hours=range(11, 14)):
    """That many MW in each of those hours of the first day."""
    starts = day_periods(D1, ZONE, minutes)
    return pd.DataFrame({"pv_mwh": value * minutes / 60}, index=starts[starts.tz_convert(ZONE).hour.isin(hours)])


def noon(live):
    return live.known("pv_mwh", D1)[12]


def test_another_sites_load_is_withdrawn_by_a_script_and_the_bid_is_as_before(live, cli):
    live.run(D1, "10:00")
    right = live.bid(D1)
    live.drop("other.csv", pd.DataFrame({"load_mwh": 1.4}, index=live.frame[: eve(D1, "08:00")].index))
    live.run(D1, "10:10")
    wrong = live.bid(D1)
    assert wrong.sum() < right.sum() - 20
    before = (live.folder / "sunbid.db").read_bytes()
    shown = cli("withdraw", live.folder, "inbox/other.csv", "--dry-run", "--json").json
    assert (shown["withdrawn"], (live.folder / "sunbid.db").read_bytes()) == (False, before)
    assert shown["values"] == [{"column": "load_mwh", "removed": 5 * 24 + 9, "restored": 0}]
    assert cli("withdraw", live.folder, "inbox/other.csv", "--json").json == shown | {"withdrawn": True}
    live.run(D1, "10:20")
    assert live.bid(D1) == approx(right)
    assert view_day(live.site, D1, 2).plan.bid_mwh == approx(wrong)
    assert "withdrawn already" in cli("withdraw", live.folder, "inbox/other.csv").out
    assert cli("withdraw", live.folder, "inbox/unknown.csv").code == 2


def test_a_terminal_is_asked_after_the_effect_is_shown(live, cli, monkeypatch):
    live.drop("m.csv", meter(1.0))
    take(live)
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    for answer, left in ((False, 1.0), (True, np.nan)):
        monkeypatch.setattr("typer.confirm", lambda question, answer=answer: print(question) or answer)
        said = cli("withdraw", live.folder, "m.csv").out
        assert said.index("3 values go") < said.index("Withdraw?")
        assert noon(live) == approx(left, nan_ok=True)


def test_a_withdrawn_file_stays_out_whatever_happens_to_it_until_it_is_named(live):
    path = live.drop("m.csv", meter(1.0))
    take(live)
    withdraw(live.site, MORNING, [str(path)], "olha", "another plant's")
    live.set(market={"period_minutes": 30}, files=[{"pattern": "m.csv", "unit": "MWh"}])
    assert take(live).notes == ()
    live.set()
    path = path.rename(path.with_name("moved.csv"))
    assert "moved.csv was withdrawn" in texts(take(live))
    path = path.rename(path.with_name("m.csv"))
    live.drop("m.csv", meter(2.0))
    assert ("m.csv was withdrawn" in texts(take(live)), np.isnan(noon(live))) == (True, True)
    [fact] = list_facts(live.site)
    assert (fact.source, fact.withdrawn.by, fact.withdrawn.reason) == ("inbox/m.csv", "olha", "another plant's")
    take(live, path)
    assert (noon(live), list_facts(live.site)[0].withdrawn) == (2, None)


def test_values_that_another_file_repeated_stay_and_that_is_said(live):
    live.drop("wrong.csv", meter(1.0, hours=range(10, 14)))
    take(live)
    live.drop("right.csv", meter(1.0))
    take(live)
    effect = weigh_withdrawal(live.site, MORNING, ["wrong.csv"])
    assert (effect.values[0].removed, "inbox/right.csv" in texts(effect)) == (1, True)
    withdraw(live.site, MORNING, ["wrong.csv"], "olha")
    assert live.known("pv_mwh", D1)[10:14] == approx([np.nan, 1, 1, 1], nan_ok=True)


FILES = st.tuples(st.sampled_from([1.0, 2.0]), st.sampled_from([15, 30, 60]), st.integers(10, 12), st.booleans())


@settings(max_examples=12)
@given(files=st.lists(FILES, min_size=3, max_size=5))
def test_each_hour_is_that_of_the_last_file_in_force(files):
    with TemporaryDirectory() as folder:
        live = Live(Path(folder))
        expected = np.full(24, np.nan)
        for number, (value, minutes, hour, stays) in enumerate(files):
            take(live, live.drop(f"{number}.csv", meter(value, minutes, [hour, hour + 1])))
            if stays:
                expected[hour : hour + 2] = value
        for number, (*_, stays) in enumerate(files):
            if not stays:
                withdraw(live.site, MORNING, [f"{number}.csv"], "olha")
        assert live.known("pv_mwh", D1) == approx(expected, nan_ok=True)


def test_one_call_to_the_api_can_be_withdrawn_and_so_can_a_senders_day(live):
    for value in (1.0, 9.0):
        kept = record_readings(live.site, MORNING, [PostedReading(at(D1, "12:00"), {"pv_mwh": value})], None, "ems")
    withdraw(live.site, MORNING, [list_facts(live.site, ["import"])[-1].id], "olha")
    assert noon(live) == 1
    withdraw(live.site, MORNING, [kept.source], "olha")
    assert np.isnan(noon(live))


def test_a_day_of_quarter_hour_prices_is_announced_and_can_be_undone(live, tmp_path, cli):
    live.run(D1, "10:00")
    hourly = live.bid(D1)
    live.drop("quarters.csv", Live(tmp_path / "fine", minutes=15).part(D1 - DAY, "dam_price"))
    said = "change from 60 to 15 minutes"
    assert said in cli("import", live.folder, "--dry-run", "--now", eve(D1, "10:05").isoformat()).err
    assert (said in texts(live.run(D1, "10:10")), len(live.bid(D1))) == (True, 96)
    effect = weigh_withdrawal(live.site, eve(D1, "10:15"), ["quarters.csv"])
    assert ("15 minutes to 60" in texts(effect), effect.plan_again) == (True, (str(D1),))
    withdraw(live.site, eve(D1, "10:15"), ["quarters.csv"], "olha")
    live.run(D1, "10:20")
    assert live.bid(D1) == approx(hourly)


def test_a_bid_that_was_never_entered_sells_nothing_until_that_is_withdrawn(live, cli):
    live.run(D1)
    [sold] = live.catch_up(MORNING).days
    assert (
        cli("submit", live.folder, "--none", "--day", D1, "--now", MORNING.isoformat(), "--json").json["version"]
        is None
    )
    [unsold] = live.catch_up(MORNING).days
    assert (sold.position, unsold.position, any(live.settled(D1)["position_mwh"])) == ("assumed", "none", False)
    [effect] = weigh_withdrawal(live.site, MORNING, [f"submission:{D1}"]).settled_days
    assert (effect.before, effect.after) == (unsold.net, sold.net)
    withdraw(live.site, MORNING, [f"submission:{D1}"], "olha")
    assert live.catch_up(MORNING).days[0].net == sold.net != unsold.net


def test_the_bid_file_follows_a_withdrawn_submission(live):
    live.run(D1, "10:00")
    make_change(live.site, eve(D1, "10:05"), Outage(part="pv", start=at(D1, "10:00"), end=at(D1, "14:00")), "x", "olha")
    live.run(D1, "10:10")
    second = live.bid(D1)
    mark_submitted(live.site, eve(D1), D1, 1)
    assert live.bid(D1).sum() > second.sum() + 5
    withdraw(live.site, eve(D1), ["submission:1"], "olha")
    assert live.bid(D1) == approx(second)


def test_a_day_whose_only_readings_are_withdrawn_leaves_the_books(live):
    live.run(D1)
    live.catch_up(at(D3, "08:00"), without=["pv_mwh"])
    live.drop("m.csv", live.part(D2, "pv_mwh"))
    (live.folder / "fills.csv").write_text(f"start,bid_mwh\n{D2}T12:00+03:00,1\n")
    record_position(live.site, at(D3, "08:00"), live.folder / "fills.csv")
    assert live.catch_up(at(D3, "08:00")).days[-1].net > 0
    withdraw(live.site, at(D3, "08:00"), ["m.csv", "fills.csv"], "olha")
    live.catch_up(at(D3, "08:00"))
    assert view_day(live.site, D2).money.net is None


@pytest.mark.parametrize("version", [1, 2])
def test_a_fact_of_an_older_store_can_be_withdrawn(tmp_path, version):
    live = Live(shutil.copytree(ROOT / "tests" / "fixtures" / f"format-{version}", tmp_path / "site"), frame=())
    revised = live.known("dam_price", D1)
    effect = weigh_withdrawal(live.site, at(D4, "08:00"), ["inbox/revised.csv", f"fills:{D1}"])
    assert effect.values[0].restored == 24
    withdraw(live.site, at(D4, "08:00"), [fact.id for fact in effect.facts], "olha")
    assert live.known("dam_price", D1) == approx(revised - 10)
    assert steps.settle_due(live.site, at(D4, "08:00")).days[0].net == effect.settled_days[0].after


def test_files_of_an_older_store_get_back_the_repeats_that_it_did_not_record(live):
    for name, hours in (("wrong.csv", range(10, 13)), ("right.csv", range(12, 15))):
        live.drop(name, meter(1.0, hours=hours))
        take(live)
    live.query("DELETE FROM repeats")
    live.query("UPDATE imports SET format = 2")
    assert weigh_withdrawal(live.site, MORNING, ["wrong.csv"]).values[0].removed == 2
    withdraw(live.site, MORNING, ["wrong.csv"], "olha")
    assert noon(live) == 1
