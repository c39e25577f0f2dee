"""Closed days are left alone, and whatever can change one opens it again."""

import shutil

import pytest

from sunbid.common.periods import DAY
from sunbid.services.books import replay
from tests import steps
from tests.services.live import D1, Live, at

LATER = at(D1 + 40 * DAY, "08:00")


@pytest.fixture(scope="module")
def books(tmp_path_factory):
    live = Live(tmp_path_factory.mktemp("books"))
    live.run(D1)
    live.catch_up(LATER)
    return live


@pytest.fixture
def closed(books, tmp_path):
    return Live(shutil.copytree(books.folder, tmp_path / "site"), frame=books.frame.copy())


@pytest.fixture
def checked(monkeypatch):
    days, digest = [], replay.money_digest
    monkeypatch.setattr(replay, "money_digest", lambda site, day, *rest: days.append(day) or digest(site, day, *rest))
    return days


def test_a_run_checks_only_the_recent_days(closed, checked):
    assert steps.settle_due(closed.site, LATER + DAY).days == ()
    assert min(checked) > D1 + 10 * DAY


def test_a_revision_of_a_closed_day_settles_it_again(closed):
    closed.drop("revised.csv", closed.part(D1, "imbalance_price") + 500)
    steps.import_inbox(closed.site, LATER + DAY)
    assert steps.settle_due(closed.site, LATER + DAY).days[0].day == str(D1)


def test_a_revision_that_a_replay_did_not_know_yet_is_not_forgotten(closed):
    closed.drop("revised.csv", closed.part(D1, "imbalance_price") + 500)
    steps.import_inbox(closed.site, LATER + 9 * DAY)
    assert steps.settle_due(closed.site, LATER + DAY).days == ()
    assert steps.settle_due(closed.site, LATER + 10 * DAY).days[0].day == str(D1)


def test_a_fill_for_a_closed_day_settles_it_again(closed):
    closed.query(
        "INSERT INTO positions (day, market, start, mwh, recorded_at, source) VALUES (?, 'day-ahead', ?, 0, ?, 'test')",
        *(str(D1), int(at(D1, "12:00").timestamp()), int(LATER.timestamp())),
    )
    assert steps.settle_due(closed.site, LATER + DAY).days[0].day == str(D1)


def test_other_settings_and_earlier_moments_open_every_day(closed, checked):
    steps.settle_due(closed.site, LATER - DAY)
    closed.set(market={"imbalance_lag_days": 3})
    steps.settle_due(closed.site, LATER)
    assert checked.count(D1) == 2
