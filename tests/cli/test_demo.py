"""The first run."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

from tests.helpers import ROOT


def test_the_demo_runs_from_a_built_wheel_outside_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    [wheel] = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "installed")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "installed")}

    def python(*arguments):
        ran = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert ran.returncode == 0, ran.stderr
        assert "Warning" not in ran.stderr
        return ran.stdout

    assert python("-c", "import sunbid; print(sunbid.__file__)").startswith(str(tmp_path))
    made = json.loads(python("-m", "sunbid", "demo", "--json"))
    assert len((tmp_path / made["bid"]).read_text().splitlines()) == 25
    for page in ("day_page", "month_report", "report", "company_report"):
        assert "Simulated data" in Path(tmp_path, made[page]).read_text(encoding="utf-8")


def test_the_demo_never_writes_over_a_real_site(cli, tmp_path):
    cli("init", tmp_path)
    ran = cli("demo", tmp_path)
    assert (ran.code, list((tmp_path / "inbox").iterdir())) == (2, [])
    assert "there is a site here already" in ran.err


def test_help_loads_none_of_the_heavy_libraries():
    program = "import sys; from sunbid.cli.app import build; build(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert {"numpy", "pandas", "pydantic", "prefect"}.isdisjoint(loaded)
