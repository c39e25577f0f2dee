"""The daily steps, to be taken one by one."""

from sunbid.flows import daily
from sunbid.flows.run_state import RunRequest
from sunbid.services.clearing import clear_due
from sunbid.services.fetch import fetch_feeds
from sunbid.services.ingest import import_inbox
from sunbid.services.running import failed, site_lock, tomorrow
from sunbid.services.settle import Settlements, settle_due
from sunbid.services.status import status

__all__ = ["clear_due", "failed", "fetch_feeds", "import_inbox", "plan", "settle_due", "site_lock", "status"]


def plan(site, now, day=None, *, notes=(), force=False, lang=None):
    """The steps from the record to the bid, with no settlement before them."""
    request = RunRequest(site.path, day or tomorrow(site, now), now, force, lang)
    return daily.make_bid(daily.Run(site, request), Settlements((), tuple(notes)))
