import os
import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import PureWindowsPath

import pytest

from sunbid.common.errors import StoreError
from sunbid.store import database
from sunbid.store.database import NewerStoreError, open_store, peek_store, read_store, store_path, transaction
from tests.helpers import ROOT, make_site

ADD = "INSERT INTO euro_rates VALUES ('2025-01-01', 45.0, 0)"
COUNT = "SELECT count(*) FROM euro_rates"


@pytest.fixture
def site(tmp_path):
    folder = tmp_path / "a site? 100% #1"
    folder.mkdir()
    site = make_site(path=folder / "site.toml")
    with open_store(site) as store:
        store.execute(ADD)
    return site


def files(site):
    return {path.name: path.read_bytes() for path in site.folder.iterdir()}


@pytest.mark.parametrize("opener", [open_store, read_store])
def test_a_store_from_a_newer_release_is_refused_untouched(site, opener):
    with open_store(site) as store:
        store.execute("PRAGMA user_version = 99")
    before = files(site)
    with pytest.raises(NewerStoreError, match=r"format 99.*Upgrade"), opener(site):
        pass
    assert files(site) == before


@pytest.mark.parametrize("opener", [open_store, read_store])
def test_what_is_not_a_store_is_refused_untouched(site, opener):
    store_path(site).unlink()
    with closing(sqlite3.connect(store_path(site))) as other:
        other.execute("CREATE TABLE theirs (a)")
    for content, message in ((store_path(site).read_bytes(), "another program"), (b"junk" * 999, "damaged")):
        store_path(site).write_bytes(content)
        with pytest.raises(StoreError, match=message), opener(site):
            pass
        assert files(site) == {"sunbid.db": content}


def test_an_older_store_is_migrated_by_a_writer_and_left_alone_by_a_reader(site, monkeypatch):
    monkeypatch.setattr(database, "MIGRATIONS", [*database.MIGRATIONS, "ALTER TABLE euro_rates ADD extra DEFAULT 7"])
    before = files(site)
    for opener in (read_store, open_store):
        assert files(site) == before
        with opener(site) as store:
            assert tuple(store.execute("SELECT rate, extra FROM euro_rates").fetchone()) == (45.0, 7)
            assert store.execute("PRAGMA user_version").fetchone()[0] == len(database.MIGRATIONS)


def test_a_migration_that_fails_changes_nothing(site, monkeypatch):
    monkeypatch.setattr(database, "MIGRATIONS", [*database.MIGRATIONS, "DELETE FROM euro_rates; NOT SQL"])
    before = files(site)
    with pytest.raises(StoreError), open_store(site):
        pass
    assert files(site) == before


def test_reading_an_absent_store_makes_none(tmp_path):
    with read_store(make_site(path=tmp_path / "site.toml")) as store:
        assert store.execute(COUNT).fetchone()[0] == 0
    assert not list(tmp_path.iterdir())


def test_a_transaction_that_runs_out_of_space_keeps_what_was_there(site):
    with pytest.raises(StoreError, match=r"full.*Nothing in it was lost"), open_store(site) as store:
        store.execute("PRAGMA max_page_count = 1")
        with transaction(store):
            for _ in range(10_000):
                store.execute(ADD)
    with open_store(site) as store:
        assert store.execute(COUNT).fetchone()[0] == 1


def test_a_reader_sees_what_a_killed_writer_had_committed_and_no_more(site):
    script = (
        "import os, sqlite3, sys; store = sqlite3.connect(sys.argv[1]); store.execute('PRAGMA cache_size = 1'); "
        f"store.execute({ADD!r}); store.commit(); store.executemany({ADD!r}, [()] * 50000); os._exit(1)"
    )
    subprocess.run([sys.executable, "-c", script, os.fspath(store_path(site))], check=False)
    assert "sunbid.db-wal" in files(site)
    with read_store(site) as store:
        assert store.execute(COUNT).fetchone()[0] == 2


def test_a_reader_holds_up_no_writer_and_keeps_its_own_view(site):
    with peek_store(site) as reader, closing(sqlite3.connect(store_path(site))) as stranger:
        stranger.execute("BEGIN")
        stranger.execute(COUNT)
        with open_store(site, wait_seconds=0) as store, transaction(store):
            store.execute(ADD)
        assert reader.execute(COUNT).fetchone()[0] == 1
    with peek_store(site) as reader:
        assert reader.execute(COUNT).fetchone()[0] == 2


@pytest.mark.parametrize("may_write", [True, False])
def test_a_question_cannot_write_and_leaves_no_file_behind(site, monkeypatch, may_write):
    monkeypatch.setattr(os, "access", lambda path, mode: may_write)
    before = files(site)
    with pytest.raises(StoreError, match="readonly"), peek_store(site) as store:
        assert store.execute(COUNT).fetchone()[0] == 1
        assert may_write or files(site) == before
        store.execute(ADD)
    assert files(site) == before


def test_the_manual_names_every_table_and_column(site):
    manual = (ROOT / "docs/reference/store.md").read_text("utf-8")
    sections = dict(re.findall(r"### `(\w+)`\n(.*?)(?=\n##|\Z)", manual, re.S))
    with open_store(site) as store:
        query = "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table'"
        pairs = [tuple(row) for row in store.execute(query)]
    assert len(pairs) > 50
    assert [pair for pair in pairs if pair[1] != "id" and f"`{pair[1]}`" not in sections.get(pair[0], "")] == []


def test_a_windows_path_or_share_gives_a_uri_that_sqlite_takes():
    assert database.sqlite_uri(PureWindowsPath(r"\\host\share\a b.db")) == "file:////host/share/a%20b.db"
    assert database.sqlite_uri(PureWindowsPath(r"C:\site\sunbid.db")) == "file:///C:/site/sunbid.db"
