"""The daily run's steps and notifications, with no Prefect."""

import logging
from datetime import timedelta

import pytest

from sunbid.common.errors import StoreError, SunbidError
from sunbid.flows import daily
from sunbid.flows.daily_runs import run_sites
from sunbid.flows.notify import notify
from sunbid.flows.run_state import RunRequest, RunState, time_left
from sunbid.flows.steps import Journal, step
from sunbid.flows.wording import details, headline
from sunbid.inputs.feeds import web
from sunbid.models.forecasters import Forecasters
from sunbid.services.bidding import pages
from sunbid.services.settle import Settlements
from sunbid.system.workers import WorkerLostError
from tests import steps
from tests.flows.sites import order_for, run_day, small_site
from tests.services.live import D1, D2, D3, eve
from tests.standin import reply, standing_in


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr(pages, "_write_pages", lambda *_: None)
    monkeypatch.setattr(web, "FIRST_PAUSE_SECONDS", 0.001)


@pytest.fixture
def live(tmp_path):
    return small_site(tmp_path / "site")


@pytest.fixture
def hook(monkeypatch):
    with standing_in(reply()) as service:
        monkeypatch.setenv("SUNBID_WEBHOOK_URL", f"{service.url}/hooks/s3cret?key=s3cret")
        yield service


def broken(*arguments, **named):
    raise RuntimeError("broken on purpose")


def no_prefect():
    raise SunbidError("not in this test")


def test_no_failing_step_stops_the_bid(live, hook, monkeypatch):
    for name in ("import_inbox", "settle_due"):
        monkeypatch.setattr(daily, name, broken)
    monkeypatch.setattr(Forecasters, "train", broken)
    state = run_day(order_for(live))
    assert len(live.bid(D1)) == 24
    [seen] = hook.seen
    assert (state.error, seen.body["event"], seen.body["bid_file"]) == (None, "fallback", str(live.bid_file(D1)))
    assert "broken on purpose" in seen.body["text"]
    assert "(simulated data)" in seen.body["text"]
    assert "broken on purpose" in str(steps.status(live.site, eve(D1)).notes)


def test_a_task_that_prefect_cannot_begin_is_done_directly(monkeypatch):
    class Unwilling:
        name = task_run_name = "double"
        with_options = broken
        fn = staticmethod(lambda number: 2 * number)

    monkeypatch.setattr("sunbid.flows.steps.in_flow_run", lambda: True)
    assert step()(Unwilling())(21) == 42


def test_a_run_takes_up_where_its_journal_ends(live, monkeypatch):
    monkeypatch.setattr(daily, "settle_due", broken)
    state = daily.run_directly(order_for(live), Journal({"settle": Settlements((), ())}))
    assert state.planned.outcome == "new"
    assert "broken" not in str(state.notes)


@pytest.mark.parametrize(("losses", "error"), [(1, None), (2, "write-bid: killed.")])
def test_a_step_that_nothing_stands_in_for_gets_a_second_worker_but_no_third(live, losses, error):
    state = daily.run_directly(order_for(live), Journal(losses=[WorkerLostError("killed", "write-bid")] * losses))
    assert (state.error, live.bid_file(D1).exists()) == (error, error is None)


def test_a_bid_that_cannot_be_written_is_told_as_failed(live, hook):
    (live.folder / "out").write_text("a file in the folder's place")
    state = run_day(order_for(live))
    assert "bid.csv" in state.error
    assert [(seen.body["event"], seen.body["error"]) for seen in hook.seen] == [("failed", state.error)]


def test_a_site_that_cannot_be_read_is_told_as_failed(live, hook, cli):
    (live.folder / "site.toml").write_text("name = ")
    ran = cli("run", live.folder)
    assert (ran.code, ran.out) == (2, "")
    assert "not valid TOML" in ran.err
    assert [seen.body["event"] for seen in hook.seen] == ["failed"]


def test_with_unreadable_settings_the_last_good_ones_bid_and_the_alarm_is_raised(live, hook, cli, monkeypatch):
    run_day(order_for(live))
    live.hand_over(eve(D2))
    (live.folder / "site.toml").write_text("name = ")
    monkeypatch.setattr("sunbid.flows.daily_runs.prefect_api", no_prefect)
    ran = cli("run", live.folder, "--now", eve(D2).isoformat())
    assert (ran.code, "the last good ones are used" in ran.err) == (0, True)
    assert len(live.bid(D2)) == 24
    told = hook.seen[-1].body
    assert (told["event"], told["bid_file"]) == ("failed", str(live.bid_file(D2)))
    assert "not valid TOML" in told["error"]
    assert f"the bid for {D2} is ready, but something needs attention" in told["text"]


@pytest.mark.parametrize(("on", "events"), [(["ready", "failed"], ["failed"]), (["ready", "fallback"], [])])
def test_a_plan_made_after_the_gate_is_never_announced_as_ready(tmp_path, hook, on, events):
    live = small_site(tmp_path / "site", notify={"on": on})
    state = run_day(order_for(live, now=eve(D1, "18:00")))
    assert [seen.body["event"] for seen in hook.seen] == events
    text = "\n".join([headline(live.site, state), *details(live.site, state)])
    assert f"the gate for {D1} closed with no bid" in text
    assert ("is ready" in text, "Sell " in text) == (False, False)


def test_a_second_look_tells_only_of_a_change(live, hook):
    run_day(order_for(live))
    run_day(order_for(live, repeat=True))
    assert len(hook.seen) == 1
    live.drop("newer.csv", live.part(D1, "ghi_wm2") / 2)
    run_day(order_for(live, repeat=True, now=eve(D1, "11:15")))
    assert "has changed" in hook.seen[1].body["text"]


@pytest.mark.parametrize(
    ("on", "events"),
    [(["ready"], ["ready", "fallback"]), (["fallback", "failed"], ["fallback", "failed"]), ([], [])],
)
def test_a_site_chooses_what_it_is_told(tmp_path, hook, on, events):
    live = small_site(tmp_path / "site", notify={"on": on})
    planned = steps.plan(live.site, eve(D1))
    warned = RunState((steps.failed(StoreError("x")),), planned=planned)
    for state in (RunState(planned=planned), warned, RunState(error="x")):
        notify(live.site, order_for(live), state, None)
    assert [seen.body["event"] for seen in hook.seen] == events


def test_a_webhook_that_fails_is_tried_again_and_its_address_stays_secret(live, hook, caplog):
    hook.replies[:] = [reply(lambda request: request.path.encode(), 500)]
    with caplog.at_level(logging.DEBUG):
        state = run_day(order_for(live))
    assert [seen.query for seen in hook.seen] == [{"key": "s3cret"}] * 4
    assert state.error is None
    assert "A notification was not sent. SUNBID_WEBHOOK_URL: it answered 500" in str(state.warnings[-1])
    assert "s3cret" not in f"{state} {caplog.text}"


def test_a_consumer_is_told_of_its_bill_and_saving(tmp_path):
    live = small_site(tmp_path / "site", "consumer")
    planned = run_day(order_for(live))
    assert f"Expected bill: {round(-planned.planned.expected_net):,} UAH." in details(live.site, planned)
    live.hand_over(eve(D3))
    settled = run_day(order_for(live, now=eve(D3), goal="settle"))
    [day] = settled.settled
    assert f"bill {round(-day.net):,} UAH, saving {round(day.gain):,} UAH" in details(live.site, settled)[0]
    assert not (live.folder / "out" / str(D3)).exists()


def test_near_gate_closure_a_run_does_not_wait_for_prefect(live, monkeypatch):
    def at(now):
        monkeypatch.setattr(RunRequest, "moment", lambda order: now)
        return time_left(live.site, RunRequest(live.folder, D1))

    assert [at(eve(D1, "11:00")), at(eve(D2, "11:55")), at(eve(D1, "11:55"))] == [None, None, timedelta(minutes=5)]
    monkeypatch.setattr("sunbid.flows.daily_runs.prefect_api", broken)
    [state] = run_sites([RunRequest(live.folder, D1)])
    assert "did not wait for Prefect" in str(state.notes)
    assert live.bid_file(D1).is_file()
