"""Packages that extend sunbid through an entry point, built as wheels and used from the command line."""

import io
import json
import os
import shutil
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

from sunbid import SunbidError
from sunbid.strategies.registry import STRATEGIES
from tests.helpers import ROOT

PROJECT = """
[project]
name = "{name}"
version = "1"

[project.entry-points."sunbid.plugins"]
{name} = "{name}:register"

[tool.hatch.build]
include = ["{name}.py"]
"""
ACME = """
import pandas as pd
import sunbid

def logger(content):
    if content == b"acme":
        return pd.DataFrame({"pv_mwh": [2.5, 3.0]}, pd.date_range("2025-05-01 09:00Z", periods=2, freq="h"))

def look_up():
    from sunbid.strategies.registry import STRATEGIES
    return STRATEGIES["idle"].roles

def register():
    sunbid.add_strategy("idle", lambda day, stored_mwh: {"flow_mwh": [0.0] * len(day)})
    sunbid.add_imbalance_rule("free", ["dam_price"], lambda prices, margin: (0.0, 0.0))
    sunbid.add_layout("acme logger", logger)
"""
IN_A_WORKER = """
import acme
from sunbid.system.workers import Worker

with Worker() as worker:
    print(worker.call(acme.look_up))
"""


def installed(folder, name, source):
    """Build the package, and return the folder that its wheel is unpacked in."""
    (folder / "pyproject.toml").write_text(PROJECT.format(name=name))
    (folder / f"{name}.py").write_text(source)
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=folder, check=True)
    [wheel] = folder.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "installed")
    return folder / "installed"


@pytest.fixture(scope="module")
def acme(tmp_path_factory):
    return installed(tmp_path_factory.mktemp("acme"), "acme", ACME)


@pytest.fixture(scope="module")
def broken(tmp_path_factory):
    return installed(tmp_path_factory.mktemp("broken"), "broken", "import not_installed")


def python(packages, *arguments):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [*packages, ROOT]))}
    return subprocess.run([sys.executable, *map(str, arguments)], env=environment, capture_output=True, text=True)


def test_a_plugins_strategy_and_rule_reach_a_backtest(acme, tmp_path):
    site = shutil.copytree(ROOT / "data" / "example-site", tmp_path / "site")
    settings = (site / "site.toml").read_text("utf-8").replace("imbalance_rule =", "# ")
    (site / "site.toml").write_text(settings.replace("[market]", '[market]\nimbalance_rule = "free"'), "utf-8")
    options = ["--from", "2025-05-01", "--to", "2025-05-01", "--strategy", "idle", "--workers", 1, "--json"]
    ran = python([acme], "-m", "sunbid", "backtest", site, "--out", tmp_path / "out", *options)
    assert ran.returncode == 0, ran.stderr
    assert "idle" in json.loads(ran.stdout)["strategies"]
    periods = pd.read_csv(tmp_path / "out" / "periods.csv")
    assert periods["imbalance_mwh"].abs().sum() > 0
    assert not periods[["surplus_revenue", "deficit_cost"]].to_numpy().any()


def test_a_plugins_layout_reaches_convert(acme, tmp_path):
    (tmp_path / "day.log").write_text("acme")
    ran = python([acme], "-m", "sunbid", "convert", tmp_path / "day.log")
    assert ran.returncode == 0, ran.stderr
    assert pd.read_csv(io.StringIO(ran.stdout))["pv_mwh"].sum() == 5.5


def test_a_worker_of_the_flows_or_the_desk_finds_a_plugin_even_beside_a_broken_one(acme, broken):
    assert python([acme, broken], "-c", IN_A_WORKER).stdout.strip() == "('producer', 'storage')"


def test_the_strategy_of_a_plugin_that_is_gone_is_named():
    with pytest.raises(SunbidError, match="'idle' is not built in, and no plug-in adds it"):
        STRATEGIES["idle"]


def test_a_broken_plugin_is_one_error_and_costs_help_nothing(broken, tmp_path):
    (tmp_path / "day.csv").write_text("start,pv_mwh\n2025-05-01T09:00Z,1\n2025-05-01T10:00Z,2\n")
    ran = python([broken], "-m", "sunbid", "convert", tmp_path / "day.csv")
    assert ran.returncode == 2
    assert ran.stderr.splitlines() == [
        "The plug-in broken:register failed: ModuleNotFoundError: No module named 'not_installed'. "
        "Mend or uninstall broken."
    ]
    ran = python([broken], "-X", "importtime", "-m", "sunbid", "backtest", "--help")
    assert ran.returncode == 0 and "sunbid.common.errors" in ran.stderr and "not_installed" not in ran.stderr
