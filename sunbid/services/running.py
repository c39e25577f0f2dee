"""What every run on a site needs: its clock, the site's lock, and the notes on a step that has failed.

A run is given its time as `now`. That is the clock's time when the run began, or any other time in a replay.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from filelock import FileLock, Timeout

from sunbid.common.errors import StoreError, describe
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, local_day, local_moment
from sunbid.site import Site

_LONGEST_RUN = timedelta(hours=1)
_WAIT_FOR_DESK_SECONDS = 1.0
_gives_way = False


def on_the_clock(now: datetime) -> bool:
    """Whether `now` was read from the clock when this run began."""
    return timedelta(0) <= datetime.now(UTC) - now < _LONGEST_RUN


def by_now(now: datetime) -> datetime:
    """The present time in a run that began at `now`. In a replay it is still `now`."""
    return datetime.now(UTC) if on_the_clock(now) else now


def in_the_future(now: datetime) -> bool:
    return now > datetime.now(UTC)


def stamp(now: datetime) -> int:
    """The Unix time at which a run at `now` puts a fact on record. No fact is dated after the clock."""
    return int(min(now, datetime.now(UTC)).timestamp())


def tomorrow(site: Site, now: datetime) -> date:
    return local_day(now, site.timezone) + DAY


def midnight(site: Site, day: date) -> datetime:
    """When `day` begins."""
    return local_moment(day, time(), site.timezone)


def midnights(site: Site, first: date, last: date) -> tuple[int, int]:
    """The Unix times at which the first day begins and the last day ends."""
    return int(midnight(site, first).timestamp()), int(midnight(site, last + DAY).timestamp())


def shown(site: Site, moment: datetime) -> str:
    """The moment as results give it: ISO 8601 in the site's time zone, to the minute."""
    return moment.astimezone(ZoneInfo(site.timezone)).isoformat(timespec="minutes")


class BusyError(StoreError):
    """Another run has held the site for too long."""


def give_way_to_runs() -> None:
    """Mark this process as the desk's. It then waits for scheduled runs, which wait only a second for it."""
    global _gives_way
    _gives_way = True


@contextmanager
def site_lock(site: Site) -> Iterator[None]:
    """Let one run at a time work on the site. A thread may take the lock again, and a killed process loses it."""
    folder = site.folder.resolve()
    patience = site.daily.patience_seconds
    runs = FileLock(folder / ".sunbid.lock", is_singleton=True)
    desk = FileLock(folder / ".sunbid.desk.lock", is_singleton=True)
    with ExitStack() as held:
        try:
            if _gives_way:
                held.enter_context(desk.acquire(patience))
                with runs.acquire(patience):
                    pass
            else:
                held.enter_context(runs.acquire(patience))
                # Slow work at the desk must not hold up the bid. The store's transactions keep both safe.
                with suppress(Timeout):
                    held.enter_context(desk.acquire(_WAIT_FOR_DESK_SECONDS))
        except Timeout:
            raise BusyError(
                Note(
                    "another run has been at work on this site for over {patience:g} s. "
                    "Wait for it or stop it, and run again.",
                    {"patience": patience},
                ),
                file=site.folder,
            ) from None
        except OSError:
            pass  # The folder cannot be written. The store says so better, and its transactions stay safe.
        yield


def failed(error: BaseException) -> Note:
    """The warning for a step that has failed, but must not stop the bid."""
    return Note("A step before the plan failed. {cause}", {"cause": describe(error)})


def not_kept(error: BaseException) -> Note:
    """The warning for a result that was given, although the store could not take it."""
    return Note("The store failed, so this run is not kept in it. {cause}", {"cause": describe(error)})
