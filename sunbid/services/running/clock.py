"""Telling a run on the clock from a replay."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from sunbid.common.periods import DAY, local_day, local_moment
from sunbid.site import Site

_LONGEST_RUN = timedelta(hours=1)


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


def shown(site: Site, moment: datetime) -> str:
    """The moment as results give it: ISO 8601 in the site's time zone, to the minute."""
    return moment.astimezone(ZoneInfo(site.timezone)).isoformat(timespec="minutes")
