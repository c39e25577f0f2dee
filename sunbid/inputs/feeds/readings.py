"""From a feed's queries to readings, by the same path that files take."""

import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime
from functools import partial

from sunbid.common.errors import InputError, SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, local_moment
from sunbid.common.progress import Progress, silent
from sunbid.common.translatable import Translatable
from sunbid.inputs.feeds import entsoe, market_operator, open_meteo
from sunbid.inputs.feeds.query import Query, Send
from sunbid.inputs.feeds.web import Limits, ServiceError, ask, without
from sunbid.inputs.read import NotPublishedError, Reading, read_bytes
from sunbid.site import Site

# Where two price feeds disagree the later wins, so the market's own comes last.
FEEDS = {"open_meteo": open_meteo.queries, "entsoe": entsoe.queries, "market_operator": market_operator.queries}
PAUSE_SECONDS = 0.2
"""For each call among the many for a long history, to stay far below the services' limits."""
_FAILURES_IN_A_ROW = 3
"""After so many requests that got no answer, a feed is given up."""
_MOST_NAMED = 10


def enabled(site: Site) -> list[str]:
    """The feeds of readings that the site has turned on."""
    return [name for name in FEEDS if getattr(site.feeds, name).enabled]


def fetch(
    site: Site,
    name: str,
    now: datetime,
    since: date | None = None,
    progress: Progress = silent,
    until: date | None = None,
) -> Iterator[Reading]:
    """A reading for each reply with values, the newest first. Keep each as it comes: a later request may fail.

    Without `since`, what the daily run needs, all within `feeds.timeout_seconds`. With it, the history from that day
    to `until` as it was known at each gate closure, to be stored as a backfill; each request then has that time to
    itself. Days that fail are passed over, and named in a `ServiceError` at the end. If no reply had values, it raises
    `NotPublishedError`.
    """
    queries = _queries(site, name, now, since, until)
    limits = limits_of(site)
    deadline = None if since else time.monotonic() + limits.seconds
    faults: list[tuple[Query, str]] = []
    found = False
    # A service that fails its first request for each source is taken to be down.
    failures_left = len({query.hints.source if query.hints else None for query in queries})
    for done, query in enumerate(queries):
        progress(query.call.service, done, len(queries))
        if since and done:
            time.sleep(PAUSE_SECONDS * queries[done - 1].counted_as)
        try:
            reading = _read(site, query, partial(ask, limits=limits, judge=query.judge, deadline=deadline))
        except InputError as error:
            faults.append((query, without(query.call.secret, str(error))))
        except ServiceError as error:
            faults.append((query, _naming_the_days(query, error) if done else str(error)))
            failures_left -= 1
            if not failures_left or (deadline and time.monotonic() >= deadline):
                raise _failure(faults, not_asked=len(queries) - done - 1 if done else 0) from None
            continue
        else:
            if reading:
                found = True
                yield reading
        failures_left = _FAILURES_IN_A_ROW
    progress(query.call.service, len(queries), len(queries))
    if faults:
        raise _failure(faults, not_asked=0)
    if not found:
        first = min(query.first for query in queries)
        last = max(query.last for query in queries)
        raise NotPublishedError(
            Note(
                "{service}: nothing is published for {first} to {last}.",
                {"service": query.call.service, "first": str(first), "last": str(last)},
            )
        )


def _queries(site: Site, name: str, now: datetime, since: date | None, until: date | None) -> list[Query]:
    if name not in FEEDS:
        raise SettingsError(
            Note(
                "{name} is not a feed of readings. They are: {known}.",
                {"name": repr(name), "known": ", ".join(FEEDS)},
            )
        )
    if name not in enabled(site):
        raise SettingsError(
            Note("the feed is off."), file=site.path, shell_advice=f"Set enabled = true under [feeds.{name}]."
        )
    if queries := list(FEEDS[name](site, now, since, until or date.max)):
        return queries
    if until:
        raise SettingsError(
            Note(
                "{place}: there is no history from {first} to {last}.",
                {"place": name, "first": str(since), "last": str(until)},
            )
        )
    raise SettingsError(
        Note("{place}: there is no history from {first}, which lies ahead.", {"place": name, "first": str(since)})
    )


def _naming_the_days(query: Query, error: ServiceError) -> str:
    """The error's text, with the query's days after the name of the service."""
    text = query.name + str(error).removeprefix(query.call.service)
    if error.note is None:
        return text
    return Translatable(replace(error.note, values=error.note.values | {"service": query.name}), text)


def _failure(faults: list[tuple[Query, str]], not_asked: int) -> ServiceError:
    """The first fault in full, and the days of the others."""
    text = faults[0][1]
    if others := [query.name.removeprefix(f"{query.call.service} ") for query, _ in faults[1:]]:
        days = ", ".join(others[:_MOST_NAMED])
        if len(others) > _MOST_NAMED:
            days = Translatable(Note("{days} and {count} more", {"days": days, "count": len(others) - _MOST_NAMED}))
        text = Translatable(Note("{cause} It also failed for {days}.", {"cause": text, "days": days}))
    if not_asked:
        text = Translatable(Note("{cause} Requests not made: {count}.", {"cause": text, "count": not_asked}))
    return ServiceError(text)


def limits_of(site: Site) -> Limits:
    return Limits(site.feeds.timeout_seconds, site.feeds.retries, round(site.feeds.max_reply_mb * 1e6))


def _read(site: Site, query: Query, send: Send) -> Reading | None:
    name = query.name
    try:
        content = query.download(query.call, send)
    except InputError as error:
        raise InputError(Note("{service}: {cause}.", {"service": name, "cause": str(error)})) from None
    try:
        reading = read_bytes(content.replace(query.suffix, b""), name, query.hints, site)
    except NotPublishedError:
        return None
    begin, end = (local_moment(day, datetime.min.time(), site.timezone) for day in (query.first, query.last + DAY))
    wanted = (reading.starts >= begin) & (reading.starts < end)
    frame = reading.frame[wanted].dropna(axis="columns", how="all")
    issued_at = None if reading.issued_at is None else reading.issued_at[wanted]
    if frame.empty:
        return None
    return replace(reading, frame=frame, issued_at=issued_at, notes=reading.notes + query.notes)
