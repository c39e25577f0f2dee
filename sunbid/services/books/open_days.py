"""Which days of the books can have changed since the last run, so that years of closed days cost a run nothing."""

import hashlib
import sqlite3
from contextlib import suppress
from datetime import date, datetime

from sunbid import __version__
from sunbid.common.periods import DAY, local_day
from sunbid.screening.rules import DAYS_AFTER
from sunbid.site import Site
from sunbid.store.database import Store
from sunbid.store.encoding import moment_at, seconds
from sunbid.store.reviewed import (
    LATE_SECONDS,
    Reviewed,
    any_withdrawn_since,
    earliest_news,
    forget_reviewed,
    keep_reviewed,
    last_reviewed,
    last_rows,
    late_news_ahead,
)


class OpenDays:
    """One review of the books. Make it before reading them, and call `close` once every open day is right.

    All days are open at first, after any change of the settings or of the release, after a file has been read
    again, and in a replay of an earlier moment. `everything` asks for that too.
    """

    def __init__(self, store: Store, site: Site, now: datetime, everything: bool = False) -> None:
        self._store = store
        terms = hashlib.sha256(f"{__version__} {site.model_dump_json()}".encode()).hexdigest()[:32]
        self._present = Reviewed(seconds(now), terms, last_rows(store))
        last = last_reviewed(store)
        if last and (everything or last.terms != terms or last.at > seconds(now) or any_withdrawn_since(store, last)):
            forget_reviewed(store)  # This run may stop halfway through changing the books.
            last = None
        self._last = last
        self.first = _first_open_day(store, site, last) if last else date.min

    def close(self) -> None:
        present = self._present
        if present != self._last and not late_news_ahead(self._store, self._last, present.at):
            with suppress(sqlite3.OperationalError):  # The next run then looks further back.
                keep_reviewed(self._store, present)


def _first_open_day(store: Store, site: Site, last: Reviewed) -> date:
    # Time alone brings news too: what was on record, but not yet out by its own date or by the timing table.
    not_yet_out = last.at - LATE_SECONDS - site.market.imbalance_lag_days * 86_400
    moment = moment_at(min(earliest_news(store, last), not_yet_out))
    # A value bears on the verdicts of some days before its own, and a price on the control of the day before.
    return local_day(moment, site.timezone) - (DAYS_AFTER + 1) * DAY
