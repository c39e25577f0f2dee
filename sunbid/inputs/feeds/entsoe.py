"""The ENTSO-E Transparency Platform: day-ahead and imbalance prices."""

import io
import os
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time

from defusedxml import ElementTree

from sunbid.errors import SettingsError
from sunbid.inputs.feeds.query import RECENT_DAYS, Query, last_priced_day, spans
from sunbid.inputs.feeds.web import Call, Reply, garbled, status_fault
from sunbid.periods import DAY, local_day, local_moment
from sunbid.site import Site

_DAYS_A_REQUEST = 92
_DAYS_OF_REVISIONS = 40
"""How long after they were due imbalance prices are still asked for, since they are revised month by month."""


def queries(site: Site, now: datetime, since: date | None) -> Iterator[Query]:
    today, feed = local_day(now, site.timezone), site.feeds.entsoe
    day_ahead = {"documentType": "A44", "in_Domain": feed.area, "out_Domain": feed.area}
    for first, last in spans(since or today - DAY * RECENT_DAYS, last_priced_day(site, now), _DAYS_A_REQUEST):
        yield _query(site, day_ahead, first, last)
    if feed.imbalance_area:
        begin = since or today - DAY * (site.market.imbalance_lag_days + _DAYS_OF_REVISIONS)
        for first, last in spans(begin, today - DAY, _DAYS_A_REQUEST):
            yield _query(site, {"documentType": "A85", "controlArea_Domain": feed.imbalance_area}, first, last)


def _query(site: Site, document: dict[str, str], first: date, last: date) -> Query:
    if not (token := os.environ.get("ENTSOE_TOKEN", "").strip()):
        raise SettingsError("ENTSO-E: put your security token in the environment variable ENTSOE_TOKEN.")
    begin, end = (f"{local_moment(day, time(), site.timezone):%Y%m%d%H%M}" for day in (first, last + DAY))
    params = {**document, "periodStart": begin, "periodEnd": end, "securityToken": token}
    return Query(Call("ENTSO-E", f"{site.feeds.entsoe.base_url}/api", params, secret=token), _fault, first, last)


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
