import os
import subprocess
import sys
from pathlib import Path

import pytest

from sunbid.common.errors import StoreError
from sunbid.system import files
from sunbid.system.files import clear_drafts, write_whole

STOPS_HALF_WAY = """
import os, pathlib, sys
from sunbid.system.files import write_whole
os.fsync = lambda file: (print(flush=True), input())
write_whole(pathlib.Path(sys.argv[1]), "theirs")
"""


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(files, "_PAUSES_SECONDS", (0, 0))


def writer_half_way(path):
    command = [sys.executable, "-c", STOPS_HALF_WAY, path]
    writer = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    writer.stdout.readline()
    return writer


def drafts(folder):
    return sorted(folder.rglob("*.part"))


@pytest.mark.parametrize("name", ["bid-2025-05-06.csv", "models/a.model", "out/assets/plotly.js", "out/a/b/[c].csv"])
def test_the_draft_of_a_killed_run_is_cleared_wherever_it_lies(tmp_path, name):
    with writer_half_way(tmp_path / name) as writer:
        writer.kill()
    assert len(drafts(tmp_path)) == 1
    clear_drafts(tmp_path)
    assert drafts(tmp_path) == []


def test_writing_a_file_clears_its_own_abandoned_draft(tmp_path):
    with writer_half_way(tmp_path / "[a].csv") as writer:
        writer.kill()
    write_whole(tmp_path / "[a].csv", "ours")
    assert [path.name for path in tmp_path.iterdir()] == ["[a].csv"]


def test_a_draft_that_is_being_written_is_left_alone(tmp_path):
    path = tmp_path / "out/bid.csv"
    with writer_half_way(path) as writer:
        [theirs] = drafts(tmp_path)
        clear_drafts(tmp_path)
        write_whole(path, "ours")
        assert drafts(tmp_path) == [theirs]
        writer.communicate(b"\n")
    assert (writer.returncode, path.read_bytes(), drafts(tmp_path)) == (0, b"theirs", [])


def test_the_inbox_and_other_programs_downloads_are_left_alone(tmp_path):
    kept = [write_whole(tmp_path / name, "") for name in ("inbox/.meter.csv.123.part", "out/report.pdf.part")]
    clear_drafts(tmp_path)
    assert drafts(tmp_path) == kept


def refused_by_windows(monkeypatch, times):
    refusals = [PermissionError(13, "Access is denied") for _ in range(times)]

    def replace(draft, target):
        if refusals:
            refusals[-1].winerror = 5
            raise refusals.pop()
        os.replace(draft, target)  # noqa: PTH105

    monkeypatch.setattr(Path, "replace", replace)


def test_a_file_that_windows_holds_for_a_moment_is_replaced(tmp_path, monkeypatch):
    path = write_whole(tmp_path / "bid.csv", "old")
    refused_by_windows(monkeypatch, 2)
    assert write_whole(path, "new").read_bytes() == b"new"


def test_a_file_that_is_open_in_excel_stays_whole_and_the_error_says_why(tmp_path, monkeypatch):
    path = write_whole(tmp_path / "bid.csv", "old")
    refused_by_windows(monkeypatch, 3)
    with pytest.raises(StoreError, match=r"bid\.csv: cannot be written: .* open in another program such as Excel"):
        write_whole(path, "new")
    assert (path.read_bytes(), drafts(tmp_path)) == (b"old", [])
