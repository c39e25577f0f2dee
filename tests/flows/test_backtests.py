"""`sunbid backtest`: directly, through Prefect, for a portfolio, and on a cluster."""

import importlib.util
import json
import operator
import os
import subprocess
import sys
from datetime import date
from functools import partial

import pytest

from sunbid.flows.backtest import BacktestJob, backtest
from sunbid.flows.backtest_runs import backtest_many
from sunbid.flows.cluster import on_cluster
from sunbid.flows.prefect_api import DEFAULTS
from sunbid.studies.backtest import Request
from sunbid.system.workers import ONE_THREAD
from tests.flows.conftest import eventually, free_port
from tests.flows.sites import site_with_history
from tests.helpers import ROOT

REQUEST = Request(date(2025, 5, 10), date(2025, 5, 12), ("arbitrage",))
SPAN = ("--from", str(REQUEST.first), "--to", str(REQUEST.last), "--strategy", "arbitrage")


def results_in(folder):
    return {name: (folder / name).read_bytes() for name in ("periods.csv", "days.csv", "summary.json")}


def serially(site):
    out = site.with_name(f"{site.name}-serial")
    backtest(BacktestJob(site, REQUEST, out, workers=1))
    return results_in(out)


def test_a_plain_backtest_does_not_even_import_prefect(tmp_path):
    site = site_with_history(tmp_path / "site")
    (tmp_path / "prefect.py").write_text("open('imported', 'w')")
    command = [sys.executable, "-m", "sunbid", "backtest", site, *SPAN, "--out", "out"]
    subprocess.run(command, check=True, capture_output=True, env={**os.environ, "PYTHONPATH": str(tmp_path)})
    assert (tmp_path / "out/summary.json").is_file()
    assert not (tmp_path / "imported").exists()


@pytest.mark.xdist_group("prefect")
def test_with_an_api_it_is_a_flow_and_gives_the_same_files(api, cli, tmp_path):
    site = site_with_history(tmp_path / "site")
    assert cli("backtest", "site", *SPAN, "--out", "out", "--json").json["days_settled"] == 3
    assert results_in(tmp_path / "out") == serially(site)
    [run] = api.flow_runs(site)
    assert (run["name"], run["state_type"]) == ("site 2025-05-10 to 2025-05-12", "COMPLETED")
    assert run["parameters"]["strategies"] == ["arbitrage"]
    assert set(api.tasks(run, 4)) == {"read-history", "forecast", "run-strategies", "write-report"}
    assert "arbitrage" in api.of_run("artifacts", run)[0]["data"]


def test_an_api_that_is_down_does_not_stop_a_backtest(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", f"http://user:s3cret@127.0.0.1:{free_port()}/api")
    ran = cli("backtest", site_with_history(tmp_path / "site"), *SPAN, "--out", "out")
    assert ran.code == 0
    assert "The backtest runs without it" in ran.err
    assert "s3cret" not in ran.err


def test_a_broken_site_does_not_stop_a_portfolio(cli, tmp_path):
    sites = [site_with_history(tmp_path / name / "plant") for name in ("north", "south", "west")]
    (sites[1] / "inbox/all.csv").write_text("start,pv_mwh\nyesterday,1\n")
    ran = cli("backtest", *sites, *SPAN, "--out", "out", "--workers", 1, "--json")
    summary = json.loads(ran.out)
    assert (ran.code, summary["sites_failed"]) == (1, 1)
    north, south, west = summary["sites"]
    assert "all.csv" in south["error"]
    assert summary["totals"]["UAH"]["gain"] == pytest.approx(north["gain"] + west["gain"], abs=0.01)
    assert results_in(tmp_path / "out/west-plant") == serially(sites[2])
    assert 'href="north-plant/report.html"' in (tmp_path / "out/portfolio.html").read_text("utf-8")


def test_a_cluster_without_its_extra_or_with_no_address_is_a_clear_error(cli, monkeypatch):
    assert "neither 'local' nor an address" in cli("run", "site", "--cluster", "lokal").err
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    ran = cli("backtest", "site", *SPAN, "--out", "out", "--cluster", "local")
    assert (ran.code, f'pip install "{ROOT}[cluster]"' in ran.err) == (2, True)


@pytest.fixture
def dask(api):
    """A scheduler's address, and its two worker processes, which nothing restarts."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--no-nanny"]
        command += ["--nthreads", "1", "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        environment = {**os.environ, **DEFAULTS, **ONE_THREAD}
        workers = [subprocess.Popen([*command, "--name", name], env=environment) for name in "01"]
        try:
            eventually(lambda: len(cluster.scheduler.workers) == 2)
            yield cluster, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.mark.xdist_group("prefect")
def test_a_cluster_gives_the_serial_results_though_a_worker_is_killed(dask, api, tmp_path):
    cluster, workers = dask
    sites = [site_with_history(tmp_path / f"site{n}", battery={"energy_mwh": n}) for n in range(1, 5)]
    orders = [BacktestJob(site, REQUEST, tmp_path / "out" / site.name) for site in sites]
    lost, cut_short = BacktestJob(tmp_path / "lost", REQUEST, tmp_path / "out/lost"), []

    def kill_one_half_way(stage, done, total):
        if done == 1:
            busy = max(cluster.scheduler.workers.values(), key=lambda worker: len(worker.processing))
            cut_short.extend(busy.processing)
            workers[int(busy.name)].kill()

    address = cluster.scheduler_address
    *entries, broken = backtest_many([*orders, lost], False, address, None, kill_one_half_way, pytest.fail)
    assert "no such site" in broken.error
    assert cut_short, "the worker was killed in the middle of a site"
    assert [entry.error for entry in entries] == [None] * 4
    assert [results_in(order.out) for order in orders] == list(map(serially, sites))
    assert len({entry.gain for entry in entries}) == 4

    squares = [partial(operator.mul, n, n) for n in range(5)]
    assert on_cluster(address, "Squares", squares) == [0, 1, 4, 9, 16]
