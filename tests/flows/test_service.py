import subprocess
import sys
from datetime import date

import pytest

from sunbid.flows import gate_watch
from sunbid.flows.run_state import RunState
from sunbid.flows.timetable import day_to_rescue, timetable
from sunbid.services.settings.last_good import keep_as_last_good
from tests import steps
from tests.flows.conftest import PATIENCE_SECONDS, eventually
from tests.flows.sites import small_site
from tests.helpers import make_site
from tests.services.live import D1, D2, D3, eve
from tests.standin import reply, standing_in


def test_the_usual_day_has_two_bids_and_a_settlement():
    table = timetable(make_site(), "plant")
    assert (table.bid, table.settle, table.train) == (("15 9 * * *", "15 11 * * *"), ("30 14 * * *",), ())
    assert timetable(make_site(market={"gate_closure": "09:30"}), "plant").bid == ("45 8 * * *",)
    assert timetable(make_site(schedule={"bid": "0 10 * * *", "settle": []}), "plant").bid == ("0 10 * * *",)


@pytest.mark.parametrize("settings", [{"schedule": {"bid": "09:15"}}, {"notify": {"webhook_env": "http://127.0.0.1"}}])
def test_a_schedule_is_cron_and_a_webhook_stays_out_of_the_file(settings):
    with pytest.raises(ValueError, match=r"cron line|pattern"):
        make_site(**settings)


@pytest.mark.parametrize(("clock", "day"), [("11:29", None), ("11:30", date(2025, 3, 31)), ("12:00", None)])
def test_the_rescue_falls_in_the_last_half_hour_by_the_local_clock(clock, day):
    assert day_to_rescue(make_site(), eve(date(2025, 3, 31), clock)) == day


def test_only_a_missing_bid_is_rescued_and_only_once(tmp_path, monkeypatch):
    asked, told = [], []
    monkeypatch.setattr(
        gate_watch, "run_sites", lambda orders, **_: [asked.append(one) or RunState() for one in orders]
    )
    sites = [small_site(tmp_path / name).site for name in ("planned", "missed")]
    steps.plan(sites[0], eve(D1))
    watch = gate_watch.GateWatch(sites, None, {}, told.append)
    for clock in ("11:31", "11:32"):
        watch.look(eve(D1, clock))
    assert [(order.site, order.day) for order in asked] == [(sites[1].path, D1)]
    assert f"no plan for {D1}" in told[0]


@pytest.mark.parametrize(
    ("planned", "started", "missed"),
    [
        (False, eve(D1, "12:30"), [D1]),
        (True, eve(D1, "12:30"), []),
        (True, eve(D3, "07:00"), [D2]),
        (False, eve(D1, "07:00"), []),
    ],
    ids=["after the gate", "with its bid", "the next morning", "a new site"],
)
def test_a_service_that_starts_after_the_gate_tells_once_of_the_missed_bid(
    tmp_path, monkeypatch, planned, started, missed
):
    site, told = small_site(tmp_path / "site").site, []
    if planned:
        steps.plan(site, eve(D1))
    watch = gate_watch.GateWatch([site], None, {}, told.append)
    with standing_in(reply()) as hook:
        monkeypatch.setenv("SUNBID_WEBHOOK_URL", hook.url)
        watch.look(started)
        watch.look(started)
    assert [(seen.body["event"], seen.body["day"]) for seen in hook.seen] == [("failed", str(day)) for day in missed]
    assert [f"No bid was made for {day}" in line for day, line in zip(missed, told, strict=True)] == [True] * len(
        missed
    )


@pytest.mark.xdist_group("prefect")
def test_a_served_flow_is_triggered_and_completes_with_its_artifact(api, tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_RUNNER_POLL_FREQUENCY", "2")
    # Only on a leap day, so that no run but the test's own begins.
    schedule = {"bid": ["15 9 29 2 *", "15 11 29 2 *"], "settle": [], "watch": [], "rescue_minutes": 0}
    live = small_site(tmp_path / "served", schedule=schedule)
    keep_as_last_good(live.site)
    (live.folder / "site.toml").write_text("name = ")
    command = [sys.executable, "-m", "sunbid", "serve", "served", "lost"]
    with (tmp_path / "log").open("w") as log, subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log) as serve:
        try:
            assert any(line.startswith(b"Serving") for line in serve.stdout), (tmp_path / "log").read_text()
            deployment = api.get("/deployments/name/sunbid-daily/served")
            run = api.post(f"/deployments/{deployment['id']}/create_flow_run", parameters={"now": f"{eve(D1)}"})
            path = f"/flow_runs/{run['id']}"
            eventually(lambda: api.get(path)["state_type"] in ("COMPLETED", "FAILED", "CRASHED"))
        finally:
            serve.terminate()
            serve.wait(PATIENCE_SECONDS)
    assert api.get(path)["state_type"] == "COMPLETED", (tmp_path / "log").read_text()
    [artifact] = api.of_run("artifacts", run)
    assert f"the bid for {D1} is ready" in artifact["data"]
    assert "the last good ones are used" in artifact["data"]
    assert f"| {D1}T12:00+03:00 | {live.bid(D1)[12]:.3f} |" in artifact["data"]

    crons = {one["schedule"]["cron"]: one for one in deployment["schedules"]}
    assert {one["schedule"]["timezone"] for one in crons.values()} == {"Europe/Kyiv"}
    assert [crons[cron]["parameters"] for cron in schedule["bid"]] == [{}, {"repeat": True}]
    assert serve.returncode == 1, "one of its sites could not be served"
    assert "Traceback" not in (tmp_path / "log").read_text()
    assert [one["paused"] for one in api.post("/deployments/filter")] == [True] * 5
