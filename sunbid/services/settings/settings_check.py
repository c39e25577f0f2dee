"""Checking the settings against the data before they are used, and standing in for those that are nonsense."""

from datetime import datetime

from sunbid.common.notes import Note
from sunbid.screening.settings import SettingDoubt, doubt_settings, refuse_grave
from sunbid.services.books.snapshot import with_snapshot
from sunbid.services.data.history import stored_history
from sunbid.services.data.sources import market_period
from sunbid.services.ingest import Intake
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.store.database import Store, read_store
from sunbid.store.plans import last_planned_settings

_EARLIER_SETTINGS_TRIED = 5


def settings_doubts(site: Site, known: AsOf, now: datetime) -> list[SettingDoubt]:
    """The doubts on the site's settings, the grave ones first."""
    if site.pv and not site.members and not known.holds("pv_mwh"):
        # A meter file that does not fit the plant's size is refused, though it is the size that may be wrong.
        unsized = site.model_copy(update={"pv": None})
        with read_store(site) as store:
            Intake(store, unsized, now).run()
            known = stored_history(store, unsized, market_period(site, store)).as_of(now)
    return doubt_settings(site, known)


def usable_site(store: Store, site: Site, known: AsOf, doubts: list[SettingDoubt]) -> tuple[Site, tuple[Note, ...]]:
    """The settings to plan with, and any alarms.

    If a doubt is grave, the latest settings of an earlier plan that fit the data stand in. It raises if none do.
    """
    if grave := [doubt.note for doubt in doubts if doubt.grave]:
        for snapshot in last_planned_settings(store, _EARLIER_SETTINGS_TRIED):
            earlier = with_snapshot(site, snapshot).model_copy(update={"outages": site.outages})
            if not any(doubt.grave for doubt in doubt_settings(earlier, known)):
                return earlier, (*grave, Note("The settings are in doubt, so the last good ones are used."))
        refuse_grave(site, doubts)
    return site, ()
