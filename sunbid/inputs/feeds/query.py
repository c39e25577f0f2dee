"""What each feed asks of its service, and how the reply is to be read."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime

from sunbid.common.notes import Note
from sunbid.common.periods import DAY, local_day
from sunbid.inputs.feeds.web import Call, Judge
from sunbid.site import Site
from sunbid.site.hints import Hints

RECENT_DAYS = 7
"""How far back a daily fetch of prices looks, so that a few missed days are caught up."""

Send = Callable[[Call], bytes]
"""Makes one request, with its retries, and gives the reply's content."""


def in_one_request(call: Call, send: Send) -> bytes:
    return send(call)


@dataclass(frozen=True)
class Query:
    call: Call
    judge: Judge
    first: date
    last: date
    """The delivery days that are wanted. The reply's other periods are dropped."""
    hints: Hints | None = None
    suffix: bytes = b""
    """An ending of the reply's variable names that is no part of their meaning."""
    download: Callable[[Call, Send], bytes] = in_one_request
    """Gets the whole content, where that takes several requests or a further check."""
    subject: str = ""
    """Tells it apart from the service's other queries for the same days."""
    notes: tuple[Note, ...] = ()
    counted_as: float = 1.0
    """How many calls it takes from the service's allowance."""

    @property
    def name(self) -> str:
        days = f"{self.first} to {self.last}" if self.last > self.first else str(self.first)
        return f"{self.call.service} {days}" + (f" ({self.subject})" if self.subject else "")


def spans(first: date, last: date, days: int) -> Iterator[tuple[date, date]]:
    """The days in stretches of at most `days`. The newest come first, since they matter most if a later one fails."""
    while last >= first:
        begin = max(first, last - DAY * (days - 1))
        yield begin, last
        last = begin - DAY


def last_priced_day(site: Site, now: datetime) -> date:
    """Tomorrow once its auction has closed, and today until then: a replay is never told prices early."""
    today = local_day(now, site.timezone)
    return today + DAY if now > site.gate_closure(today + DAY) else today
