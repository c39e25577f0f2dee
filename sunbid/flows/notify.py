"""Telling people how a run ended: by a webhook, and by Prefect's notification blocks."""

import os
from collections.abc import Callable
from functools import partial

from sunbid.errors import SunbidError
from sunbid.flows.journal import DayOrder, Journal
from sunbid.flows.wording import details, headline
from sunbid.inputs.feeds.web import Call, Limits, ask, status_fault
from sunbid.notes import Note
from sunbid.site import Site

BlockSender = Callable[[str, str, str], None]
"""Takes a block's name, a subject and a body."""

LIMITS = Limits(seconds=30, retries=3, reply_bytes=1_000_000)


def notify(site: Site, order: DayOrder, journal: Journal, send_to_block: BlockSender | None) -> Journal:
    """The journal, with a note for each notification that could not be sent."""
    if not _is_news(site, order, journal):
        return journal
    subject, body, planned = headline(site, journal), "\n".join(details(site, journal)), journal.planned
    sendings: list[Callable[[], object]] = [
        partial(send_to_block or _without_prefect, name, subject, body) for name in site.notify.blocks
    ]
    if url := os.environ.get(site.notify.webhook_env, "").strip():
        message = {
            "text": f"{subject}\n{body}",
            "event": journal.event,
            "site": site.name,
            "simulated": site.simulated,
            "day": order.day and str(order.day),
            "bid_file": planned and planned.bid_file,
            "warnings": list(map(str, journal.warnings)),
            "error": journal.error,
        }
        call = Call(site.notify.webhook_env, url, secret=url, body=message)
        sendings.insert(0, partial(ask, call, LIMITS, status_fault))
    for send in sendings:
        try:
            send()
        except SunbidError as error:
            journal = journal.noting(Note("A notification was not sent. {cause}", {"cause": str(error)}))
    return journal


def _is_news(site: Site, order: DayOrder, journal: Journal) -> bool:
    wanted, planned = site.notify.on, journal.planned
    if journal.error:
        return "failed" in wanted
    if planned is None or (order.repeat and planned.outcome in ("unchanged", "closed")):
        return False
    # A bid that needed a fallback is a ready bid too.
    return "ready" in wanted or journal.event in wanted


def _without_prefect(name: str, subject: str, body: str) -> None:
    raise SunbidError(f"{name}: a block needs Prefect.")
