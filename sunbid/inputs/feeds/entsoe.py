"""The ENTSO-E Transparency Platform: day-ahead and imbalance prices, and the system's day-ahead forecasts."""

import io
import os
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime, time
from xml.etree.ElementTree import Element, tostring

from defusedxml import ElementTree

from sunbid.common.errors import InputError, SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, local_day, local_moment
from sunbid.common.translatable import Translatable
from sunbid.inputs.feeds.query import RECENT_DAYS, Query, Send, last_priced_day, spans
from sunbid.inputs.feeds.web import Call, Reply, garbled, status_fault
from sunbid.inputs.formats.size import archive_members
from sunbid.site import Site

_DAYS_OF_PRICES = 92
_DAYS_OF_FORECASTS = 31
"""The most days in one request. Forecasts are not paged, and three kinds of plant a day must fit into one reply."""
_DAYS_OF_REVISIONS = 40
"""How long after they were due imbalance prices are still asked for, since they are revised month by month."""
_PAGE = 100
"""The most series in one reply, or documents in one archive."""
_LAST_OFFSET = 4800
_FORECASTS = {
    "load": ("A65", "outBiddingZone_Domain"),
    "renewables": ("A69", "in_Domain"),
    "generation": ("A71", "in_Domain"),
}
"""Each one's document type, and the parameter that takes the bidding zone."""
_MAY_COME_LATE = Note(
    "ENTSO-E's forecasts of generation are due only at 18:00 in Brussels, after gate closure. Their history counts "
    "as known in the morning, so it flatters a backtest unless this zone publishes them early."
)


def queries(site: Site, now: datetime, since: date | None, until: date) -> Iterator[Query]:
    today = local_day(now, site.timezone)
    feed = site.feeds.entsoe
    recent = since or today - DAY * RECENT_DAYS
    zone = {"in_Domain": feed.area, "out_Domain": feed.area}
    # Without the contract's type, the intraday auctions' prices come too.
    day_ahead = {"documentType": "A44", **zone, "contract_MarketAgreement.type": "A01", "offset": "0"}
    for first, last in spans(recent, min(last_priced_day(site, now), until), _DAYS_OF_PRICES):
        yield _query(site, day_ahead, first, last)
    for subject in dict.fromkeys(feed.forecasts):
        kind, parameter = _FORECASTS[subject]
        document = {"documentType": kind, "processType": "A01", parameter: feed.area}
        notes = (_MAY_COME_LATE,) if since and subject != "load" else ()
        # A backfill is dated by the timing table, so tomorrow is left to the daily fetch, which dates it by arrival.
        for first, last in spans(recent, min(today if since else today + DAY, until), _DAYS_OF_FORECASTS):
            yield replace(_query(site, document, first, last), subject=f"{subject} forecast", notes=notes)
    if feed.imbalance_area:
        begin = since or today - DAY * (site.market.imbalance_lag_days + _DAYS_OF_REVISIONS)
        for first, last in spans(begin, min(today - DAY, until), _DAYS_OF_PRICES):
            yield _query(site, {"documentType": "A85", "controlArea_Domain": feed.imbalance_area}, first, last)


def _query(site: Site, document: dict[str, str], first: date, last: date) -> Query:
    if not (token := os.environ.get("ENTSOE_TOKEN", "").strip()):
        raise SettingsError(
            Translatable(
                Note("ENTSO-E: the server has no security token. Ask whoever runs it to add yours."),
                "ENTSO-E: put your security token in the environment variable ENTSOE_TOKEN.",
            )
        )
    begin, end = (f"{local_moment(day, time(), site.timezone):%Y%m%d%H%M}" for day in (first, last + DAY))
    params = {**document, "periodStart": begin, "periodEnd": end, "securityToken": token}
    call = Call("ENTSO-E", f"{site.feeds.entsoe.base_url}/api", params, secret=token)
    return Query(call, _fault, first, last, download=_all_pages)


def _all_pages(call: Call, send: Send) -> bytes:
    """One document with the series of every page. Read alone, a page might hold only a zone's second auction."""
    content = send(call)
    page = _documents(content)
    documents = list(page)
    seen = _contents(page)
    offset = 0
    while call.params["documentType"] in ("A44", "A85") and _PAGE in (len(page), len(_series(page))):
        offset += _PAGE
        if offset > _LAST_OFFSET:
            raise InputError(Note("it has more than {count} pages", {"count": _LAST_OFFSET // _PAGE}))
        page = _documents(send(replace(call, params={**call.params, "offset": str(offset)})))
        # A service that ignores `offset` sends the same series again.
        if _contents(page) <= seen:
            break
        seen |= _contents(page)
        documents += page
    if not documents:
        return content
    documents[0].extend(_series(documents[1:]))
    return tostring(documents[0])


def _documents(content: bytes) -> list[Element]:
    """Those with data, in a reply that is XML or an archive of it."""
    members = archive_members(content, "its archive")
    texts = [content] if members is None else [text for _, text in members]
    try:
        roots = [ElementTree.fromstring(text.strip()) for text in texts if text.strip()]
    except (ElementTree.ParseError, ValueError, LookupError):
        raise InputError(Note("its archive holds XML that cannot be read")) from None
    return [root for root in roots if _series([root])]


def _series(documents: list[Element]) -> list[Element]:
    return [series for document in documents for series in document.findall("{*}TimeSeries")]


def _contents(documents: list[Element]) -> set[tuple[str, ...]]:
    """What each series says, without the `mRID` that numbers it anew in every reply."""
    return {
        tuple(text.strip() for field in series if not field.tag.endswith("}mRID") for text in field.itertext())
        for series in _series(documents)
    }


def _fault(reply: Reply) -> str | None:
    if not reply.content.strip() or zipfile.is_zipfile(io.BytesIO(reply.content)):
        return status_fault(reply)
    try:
        root = ElementTree.fromstring(reply.content.strip())
    except (ElementTree.ParseError, ValueError, LookupError):
        return status_fault(reply) or garbled(reply, "XML")
    if root.tag.endswith("Acknowledgement_MarketDocument"):
        reason = root.findtext("{*}Reason/{*}text", "no reason given")
        # "No data" comes with status 200 or 400, and is no failure.
        return None if "No matching data" in reason else f"{status_fault(reply) or 'it refused'}: {reason}"
    return status_fault(reply) or (None if root.tag.endswith("MarketDocument") else garbled(reply, "XML"))
