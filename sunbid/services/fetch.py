"""Bringing the feeds' replies into the store."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime

import pandas as pd

from sunbid.common.errors import SunbidError, describe
from sunbid.common.notes import Note
from sunbid.common.periods import DAY
from sunbid.common.progress import Progress, silent
from sunbid.inputs import feeds
from sunbid.inputs.read import NotPublishedError, Reading
from sunbid.services.data.deduplicate import Kept, dating_for, keep
from sunbid.services.data.sources import market_period
from sunbid.services.running import tomorrow
from sunbid.site import Site
from sunbid.store.database import Store, open_store, transaction
from sunbid.store.encoding import seconds
from sunbid.store.imports import EarlierImports, Import
from sunbid.store.rates import add_rates

RATES = "national_bank"
_RATE_DAYS = 45


@dataclass(frozen=True)
class Fetched:
    replies: tuple[Kept, ...]
    failed: tuple[str, ...]
    """The feeds that gave an error, and may be worth another try. The notes give the causes."""
    notes: tuple[Note, ...]


def feed_names(site: Site) -> list[str]:
    """The names of the feeds that the site has turned on. Those of a company's members are named as `east/FEED`."""
    names = [
        *feeds.enabled(site),
        *(f"{key}/{name}" for key, member in site.members.items() for name in feed_names(member)),
    ]
    return [*names, RATES] if site.feeds.national_bank.enabled else names


def fetch_feeds(
    site: Site,
    now: datetime,
    names: Sequence[str] = (),
    *,
    since: date | None = None,
    until: date | None = None,
    progress: Progress = silent,
) -> Fetched:
    """Fetches the named feeds, or all that are on. With `since`, it backfills from that day to `until`."""
    replies = list[Kept]()
    failed = []
    notes = list[Note]()
    for name in names or feed_names(site):
        key, _, own_name = name.rpartition("/")
        if key in site.members:
            own = fetch_feeds(site.members[key], now, [own_name], since=since, until=until, progress=progress)
            replies += own.replies
            failed += [name] if own.failed else []
            notes += [note.about(key) for note in own.notes]
            continue
        with open_store(site) as store:
            try:
                if name == RATES:
                    replies += _keep_rates(store, site, now, since, until)
                    continue
                for reading in feeds.fetch(site, name, now, since, progress, until):
                    replies += _keep_reply(store, site, now, reading, since is not None, notes)
            except NotPublishedError as error:
                notes.append(Note("A feed had nothing new. {cause}", {"cause": describe(error)}, warning=False))
            except SunbidError as error:
                failed.append(name)
                notes.append(Note("A feed failed. {cause}", {"cause": describe(error)}))
    return Fetched(tuple(replies), tuple(failed), tuple(dict.fromkeys(notes)))


def _keep_reply(
    store: Store, site: Site, now: datetime, reading: Reading, backfill: bool, notes: list[Note]
) -> list[Kept]:
    # pandas hashes the values alone, and two markets may have the same prices.
    values = pd.util.hash_pandas_object(reading.frame).to_numpy().tobytes()
    sha256 = hashlib.sha256(",".join(reading.frame.columns).encode() + values).hexdigest()
    with transaction(store):
        dating = dating_for(store, site, now, backfill)
        minutes = market_period(site, store, [reading])
        seen = EarlierImports(store).find(reading.name, sha256)
        if seen and seen.fits(minutes) and not (backfill and seen.dating == "arrival"):
            return []
        dated = reading.issued_at is not None
        entry = Import(reading.name, sha256, seconds(now), dating, minutes, reading.period_minutes, dated, "{}")
        kept, remarks = keep(store, site, reading, entry)
    notes += remarks
    return [kept]


def _keep_rates(store: Store, site: Site, now: datetime, since: date | None, until: date | None) -> list[Kept]:
    last = min(tomorrow(site, now), until or date.max)
    rates = feeds.euro_rates(site, since or last - _RATE_DAYS * DAY, last)
    with transaction(store):
        count = add_rates(store, rates, seconds(now))
    return [Kept("National Bank", ("euro_rate",), count, 0, 0)] if count else []
