"""The National Bank of Ukraine: the official price of a euro."""

import json
import math
from datetime import date, datetime

from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.inputs.feeds.readings import limits_of
from sunbid.inputs.feeds.web import Call, ServiceError, ask, json_fault
from sunbid.site import Site


def euro_rates(site: Site, first: date, last: date) -> dict[date, float]:
    """UAH for one euro on each of those days that has a rate yet, oldest first. Empty if the feed is off."""
    feed = site.feeds.national_bank
    if not feed.enabled:
        return {}
    if site.currency != "UAH":
        raise SettingsError(
            Note("feeds.national_bank gives the euro in UAH, not in {currency}.", {"currency": site.currency}),
            file=site.path,
        )
    url = f"{feed.base_url}/NBU_Exchange/exchange_site?start={first:%Y%m%d}&end={last:%Y%m%d}&valcode=eur&json"
    content = ask(Call("National Bank", url), limits_of(site), json_fault)
    try:
        rates = {
            datetime.strptime(row["exchangedate"], "%d.%m.%Y").date(): float(row["rate_per_unit"])
            for row in json.loads(content.strip() or b"[]")
        }
    except (KeyError, TypeError, ValueError):
        raise ServiceError(Note("National Bank: its reply is not a list of dates and rates.")) from None
    if not all(0 < rate < math.inf for rate in rates.values()):
        raise ServiceError(Note("National Bank: its reply holds a rate that cannot be right."))
    return {day: rates[day] for day in sorted(rates) if first <= day <= last}
