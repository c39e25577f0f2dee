"""`sunbid backup` and `restore`."""

import json
import os
import random
import sqlite3
import zipfile
from contextlib import closing

import pytest

from sunbid.common.errors import SunbidError
from sunbid.services.backup import ACCOUNTS_FILE, back_up, restore
from sunbid.store.database import open_store, transaction
from sunbid.web.accounts import Accounts
from tests.services.live import D1, eve


@pytest.fixture
def small(tmp_path):
    """The archive of a folder with settings and one file of data."""
    (tmp_path / "small/inbox").mkdir(parents=True)
    (tmp_path / "small/site.toml").write_text('name = "A"\n')
    (tmp_path / "small/inbox/meter.csv").write_text("start,pv_mwh\n")
    back_up(tmp_path / "small", tmp_path / "small.zip")
    return tmp_path / "small.zip"


def files_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def rows_in(file):
    with closing(sqlite3.connect(file)) as database:
        return list(database.iterdump())


def test_a_site_in_the_middle_of_a_write_comes_back_with_its_books_and_accounts(live, cli, tmp_path):
    live.run(D1)
    before = rows_in(live.folder / "sunbid.db")
    copy = tmp_path / "elsewhere" / "copy"
    archive = tmp_path / "site.zip"
    with closing(Accounts(live.folder / ACCOUNTS_FILE)) as accounts, open_store(live.site) as store:
        accounts.join(accounts.invite(None, "admin"), "olena", "a long enough password")
        with pytest.raises(InterruptedError), transaction(store):
            store.execute("CREATE TABLE unfinished (x)")
            assert cli("backup", live.folder, archive, "--json").json["accounts"]
            raise InterruptedError
    assert cli("restore", archive, copy).code == 0
    assert rows_in(copy / "sunbid.db") == before
    with closing(Accounts(copy / ACCOUNTS_FILE)) as accounts:
        assert accounts.check_password("olena", "a long enough password").role == "admin"
    times = [{path.name: path.stat().st_mtime_ns for path in (one / "inbox").iterdir()} for one in (live.folder, copy)]
    assert times[0] == times[1]
    assert cli("plan", copy, "--now", eve(D1).isoformat(), "--json").json["outcome"] == "unchanged"
    assert os.name != "posix" or archive.stat().st_mode & 0o077 == 0


def test_nothing_is_written_over_but_an_earlier_backup(small, cli):
    site = small.with_name("small")
    before = files_in(site)
    for arguments in (
        ("restore", small, site),
        ("restore", small, site / "inbox"),
        ("backup", site, site / "site.toml"),
    ):
        assert cli(*arguments).code == 2
    assert files_in(site) == before
    assert cli("backup", site, small).code == 0


@pytest.mark.skipif(os.name != "posix", reason="needs links, and names that are no text")
def test_any_name_is_kept_and_links_are_followed_but_models_locks_and_other_backups_are_left_out(small, tmp_path):
    site = small.with_name("small")
    (site / "inbox" / os.fsdecode(b"\xef\xf0 \\ 1:2.csv")).write_text("1")
    (site / "east/out").mkdir(parents=True)
    expected = files_in(site)
    (site / "models").mkdir()
    for name in ("models/a.model", ".sunbid.lock", ".alarms.json", "east/.alarms.json"):
        (site / name).write_text("x")
    (site / "east/up").symlink_to(site)
    (tmp_path / "share").mkdir()
    (tmp_path / "share/prices.csv").write_text("2")
    (site / "shared").symlink_to(tmp_path / "share")
    back_up(site, site / "monday.zip")
    back_up(site, site / "tuesday.zip")
    restore(site / "tuesday.zip", tmp_path / "copy")
    assert files_in(tmp_path / "copy") == expected | {(site / "shared/prices.csv").relative_to(site): b"2"}
    assert (tmp_path / "copy/east/out").is_dir()


def test_a_damaged_store_does_not_replace_the_last_good_backup(small, cli):
    before = small.read_bytes()
    (small.with_name("small") / "sunbid.db").write_bytes(b"junk" * 999)
    ran = cli("backup", small.with_name("small"), small)
    assert (ran.code, "damaged" in ran.err, small.read_bytes()) == (2, True, before)
    assert sorted(path.name for path in small.parent.iterdir()) == ["small", "small.zip"]


def test_a_damaged_archive_gives_the_site_as_it_was_or_nothing(small, tmp_path):
    whole = small.read_bytes()
    chance = random.Random(1)
    refused = 0
    for number in range(300):
        damaged = bytearray(whole if number % 10 else whole[: chance.randrange(1, len(whole))])
        damaged[chance.randrange(len(damaged))] ^= 1 << chance.randrange(8)
        small.write_bytes(damaged)
        copy = tmp_path / str(number)
        try:
            restore(small, copy)
        except SunbidError:
            refused += 1
            assert not copy.exists()
        else:
            assert files_in(copy) == files_in(tmp_path / "small")
    assert refused > 150


@pytest.mark.parametrize(
    "path", ["../escaped", "inbox/../../escaped", "..\\escaped", "{root}/escaped", "models/a.model"]
)
def test_an_archive_cannot_put_a_file_outside_the_folder_or_plant_a_model(small, tmp_path, cli, path):
    path = path.format(root=tmp_path)
    with zipfile.ZipFile(small) as good, zipfile.ZipFile(tmp_path / "bad.zip", "w") as bad:
        manifest = json.loads(good.read("sunbid-backup.json"))
        manifest["files"] = [{**manifest["files"][-1], "path": path}]
        bad.writestr(f"site/{path}", good.read("site/site.toml"))
        bad.writestr("sunbid-backup.json", json.dumps(manifest))
    ran = cli("restore", tmp_path / "bad.zip", tmp_path / "copy")
    assert (ran.code, "which no backup of a site has" in ran.err) == (2, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bad.zip", "small", "small.zip"]
