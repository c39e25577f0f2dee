"""`sunbid run`, with Prefect working and failing."""

import json
import os
import signal

import pytest

from sunbid.common.errors import SunbidError
from sunbid.common.progress import silent
from sunbid.flows import daily_runs
from sunbid.flows.prefect_api import hosted
from sunbid.system.workers import Worker
from tests.flows.conftest import eventually, free_port
from tests.flows.sites import TOMORROW, order_for, small_site
from tests.services.live import D1, eve
from tests.standin import never, reply, standing_in


def save_block(api, slug, name, data):
    kind = api.get(f"/block_types/slug/{slug}")
    [schema, *_] = api.post("/block_schemas/filter", block_schemas={"block_type_id": {"any_": [kind["id"]]}})
    api.post("/block_documents/", name=name, data=data, block_schema_id=schema["id"], block_type_id=kind["id"])


@pytest.mark.xdist_group("prefect")
def test_a_run_has_named_tasks_retries_a_feed_and_notifies_by_block(api, cli, tmp_path, monkeypatch):
    monkeypatch.setenv("ENTSOE_TOKEN", "s3cret")
    with standing_in(reply(status=503)) as feed, standing_in(reply()) as chat, standing_in(reply(status=404)) as slack:
        hook = {"name": "traders", "url": chat.url, "json_data": {"subject": "{{subject}}"}}
        save_block(api, "custom-webhook", "traders", hook)
        # Slack's own host cannot be changed, so its block is given Apprise's address for plain JSON.
        save_block(api, "slack-webhook", "down", {"url": f"{slack.url.replace('http', 'json')}/s3cret"})
        feeds = {"retries": 0, "entsoe": {"enabled": True, "base_url": feed.url}}
        notify = {"blocks": ["custom-webhook/nobody", "slack-webhook/down", "custom-webhook/traders"]}
        live = small_site(tmp_path / "site", name="<b>Plant</b>", feeds=feeds, notify=notify)
        ran = cli("run", live.folder, *TOMORROW, "--json")
    assert [period["bid_mwh"] for period in ran.json["periods"]] == live.bid(D1).tolist()
    assert "ENTSO-E: it answered 503" in ran.err
    assert "custom-webhook/nobody: Prefect has no such block" in ran.err
    assert "slack-webhook/down: its service did not take the message" in ran.err
    assert slack.seen
    assert "without Prefect" not in ran.err
    assert len(feed.seen) == 2
    [told] = chat.seen
    assert told.body["subject"] == f"<b>Plant</b> (simulated data): the bid for {D1} is ready, with warnings"

    [run] = api.flow_runs(live.folder)
    assert (run["name"], run["state_type"]) == ("site", "COMPLETED")
    tasks = api.tasks(run, 12)
    assert [name for name, task in tasks.items() if task["state_type"] == "FAILED"] == ["fetch-entsoe"]
    names = {task["id"]: name for name, task in tasks.items()}
    graph = {
        name: {names[given["id"]] for inputs in task["task_inputs"].values() for given in inputs}
        for name, task in tasks.items()
    }
    assert graph == {
        "read-inbox": set(),
        "fetch-entsoe": set(),
        "settle": {"read-inbox"},
        "read-history": {"settle"},
        "train": {"read-history"},
        "forecast-pv": {"read-history", "train"},
        "forecast-prices-and-load": {"read-history", "train", "forecast-pv"},
        "schedule-arbitrage": {"read-history", "forecast-prices-and-load"},
        "choose": {"read-history", "train", "forecast-prices-and-load", "schedule-arbitrage"},
        "write-bid": {"read-history", "choose"},
        "notify": {"settle", "write-bid"},
        "publish-artifact": {"notify"},
    }
    assert tasks["fetch-entsoe"]["run_count"] == 2
    [artifact] = api.of_run("artifacts", run)
    assert r"\<b\>Plant" in artifact["data"]
    logs = eventually(lambda: api.post("/logs/filter", logs={"flow_run_id": {"any_": [run["id"]]}}))
    assert "s3cret" not in json.dumps([logs, artifact, tasks]) + ran.err


@pytest.mark.xdist_group("prefect")
def test_training_and_settlement_are_flows_that_fail_with_their_own_step(api, tmp_path):
    live = small_site(tmp_path / "site")
    with Worker() as worker:
        trained = worker.call(hosted("runner", "train_flow", str(live.folder), now=eve(D1)))
        live.query("PRAGMA user_version = 999")
        with pytest.raises(SunbidError, match="newer"):
            worker.call(hosted("runner", "settle_flow", str(live.folder), now=eve(D1)))
    assert trained.error is None
    assert sorted(run["state_type"] for run in api.flow_runs(live.folder)) == ["COMPLETED", "FAILED"]
    assert not live.bid_file(D1).exists()


def test_the_bid_is_written_when_the_api_never_answers(cli, tmp_path, monkeypatch):
    live = small_site(tmp_path / "site")
    with standing_in(never) as dead:
        monkeypatch.setenv("PREFECT_API_URL", f"{dead.url}/api")
        ran = cli("run", live.folder, *TOMORROW)
    assert ran.code == 0
    assert dead.seen
    assert "without Prefect" in ran.err
    assert "without Prefect" in (live.bid_file(D1).parent / "index.html").read_text("utf-8")


def test_a_portfolio_gets_its_bids_when_prefect_cannot_start_and_one_site_is_broken(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_SERVER_EPHEMERAL_ENABLED", "false")
    plant, factory = small_site(tmp_path / "north/site"), small_site(tmp_path / "south/site", "consumer")
    ran = cli("run", plant.folder, tmp_path / "lost", factory.folder, "north/site", *TOMORROW, "--workers", 1)
    assert ran.code == 1
    assert "Prefect's server cannot start" in ran.err
    assert "north/site is given twice" in ran.err
    assert "bill " in ran.out
    sites = json.loads((tmp_path / "out/portfolio.json").read_text("utf-8"))["sites"]
    assert [site["status"] for site in sites] == ["fallback", "failed", "fallback"]
    assert [site["bid_mwh"] for site in sites] == [pytest.approx(plant.bid(D1).sum()), None, None]
    assert f'href="../south/site/out/{D1}/index.html"' in (tmp_path / "out/portfolio.html").read_text("utf-8")


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_step_that_kills_its_process_is_left_out(tmp_path):
    with Worker() as worker:
        pid = worker.call(os.getpid)
        with standing_in(lambda handler, request: os.kill(pid, signal.SIGKILL)) as feed:
            live = small_site(tmp_path / "site", feeds={"market_operator": {"enabled": True, "base_url": feed.url}})
            without = [daily_runs._went_without(SunbidError("Not now"))]
            state = daily_runs._supervised(order_for(live), without, silent, worker)
    assert len(feed.seen) == 1
    assert "fetch-market-operator: its process was ended by SIGKILL" in str(state.notes)
    assert len(live.bid(D1)) == 24


def test_a_prefect_that_cannot_even_be_imported_does_not_stop_the_bid(cli, tmp_path, monkeypatch):
    live = small_site(tmp_path / "site")
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken/prefect.py").write_text("raise RuntimeError('half installed')")
    monkeypatch.syspath_prepend(tmp_path / "broken")  # Workers take their path from this process.
    monkeypatch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{free_port()}/api")
    ran = cli("run", live.folder, *TOMORROW)
    assert (ran.code, "half installed" in ran.err, len(live.bid(D1))) == (0, True, 24)
