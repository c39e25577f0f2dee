import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from sunbid import models
from sunbid.common.periods import DAY
from sunbid.services.bidding import model_cache
from sunbid.services.bidding.model_cache import DiskCache
from tests.helpers import make_site
from tests.services.live import D1, Live, eve
from tests.simulated import frame_for


@pytest.fixture
def cache(tmp_path):
    cache = DiskCache(make_site(path=tmp_path / "site.toml"))
    cache("pv/1", lambda: [1.5])
    return cache


def test_a_model_is_trained_once(cache):
    assert (cache("pv/1", lambda: [2.5]), cache("pv/2", lambda: [2.5]), cache.trained) == ([1.5], [2.5], 2)


@pytest.mark.parametrize("damage", [lambda raw: b"", lambda raw: raw[:-3], lambda raw: raw.replace(b"?\xf8", b"?\xf9")])
def test_a_damaged_model_is_trained_again(cache, tmp_path, damage):
    [path] = (tmp_path / "models").iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert (cache("pv/1", lambda: [2.5]), cache("pv/1", lambda: [3.5])) == ([2.5], [2.5])


def test_a_model_from_other_libraries_is_trained_again(cache, monkeypatch):
    assert "lightgbm" in model_cache.library_versions()
    monkeypatch.setattr(model_cache, "library_versions", lambda: "others")
    assert cache("pv/1", lambda: [2.5]) == [2.5]


def test_a_model_from_other_code_of_the_same_version_is_trained_again(cache, monkeypatch, tmp_path):
    changed = shutil.copytree(Path(models.__file__).parent, tmp_path / "code")
    (changed / "pv" / "model.py").write_text("")
    monkeypatch.setattr(model_cache, "code_digest", partial(model_cache.code_digest, changed))
    assert cache("pv/1", lambda: [2.5]) == [2.5]


def test_a_folder_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "models").write_text("in the way")
    cache = DiskCache(make_site(path=tmp_path / "site.toml"))
    cache.prune()
    assert cache("pv/1", lambda: [1.5]) == [1.5]


def test_pruning_keeps_what_is_in_use(cache, tmp_path):
    cache("pv/2", lambda: [2.5])
    for path in (tmp_path / "models").iterdir():
        os.utime(path, (1e9, 1e9))
    cache("pv/2", list)
    cache.prune()
    assert (cache("pv/1", list), cache("pv/2", list)) == ([], [2.5])


def test_a_plan_from_saved_models_is_the_same_and_trains_nothing(tmp_path):
    live = Live(tmp_path, frame=frame_for("producer", D1 - 130 * DAY, D1))
    live.set()
    live.hand_over(eve(D1))
    script = "from sunbid.cli.app import main; main()"
    command = [sys.executable, "-c", script, "plan", tmp_path, "--day", str(D1), "--now", eve(D1).isoformat()]
    saved, bids = [], []
    for _ in range(2):
        subprocess.run(command, capture_output=True, check=True)
        # A model that is trained again is written to a new file, which takes the old one's name.
        saved.append({path.name: path.stat().st_ino for path in (tmp_path / "models").iterdir()})
        bids.append(next(tmp_path.rglob("bid*.csv")).read_text())
    assert saved[0] == saved[1] != {}
    assert bids[0] == bids[1]
