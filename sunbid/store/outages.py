"""The outages that were declared at the desk. They count beside those in `site.toml`."""

from sunbid.common.errors import StoreError
from sunbid.site import Site
from sunbid.site.plant import Outage
from sunbid.store.database import Store, insert, peek_store
from sunbid.store.encoding import moment_at, seconds


def site_on_record(site: Site) -> Site:
    """The site with the outages on its record, for work that does not otherwise open the store."""
    with peek_store(site) as store:
        return with_recorded_outages(store, site)


def with_recorded_outages(store: Store, site: Site) -> Site:
    """The site with the outages in force on the record. A site that has them already is brought up to date.

    A company's members each have their own record.
    """
    if site.members:
        return site.with_each(_member_on_record)
    query = "SELECT part, start, declared_at FROM outages"
    ever_recorded = {(part, moment_at(start), moment_at(at)) for part, start, at in store.execute(query)}
    if not ever_recorded:
        return site
    in_settings = [one for one in site.outages if (one.part, one.start, one.declared_at) not in ever_recorded]
    return site.model_copy(update={"outages": (*in_settings, *recorded_outages(store).values())})


def _member_on_record(member: Site) -> Site:
    try:
        return site_on_record(member)
    except StoreError:  # It must not stop the company. Importing the member's inbox tells of the fault.
        return member


def recorded_outages(store: Store) -> dict[int, Outage]:
    """The outages in force, by their id. One that was ended early has that end."""
    query = (
        "SELECT *, (SELECT min(ends_at) FROM outages_in_force WHERE shortens = outage.id) AS ended_at "
        "FROM outages_in_force AS outage WHERE shortens IS NULL ORDER BY id"
    )
    return {
        row["id"]: Outage(
            part=row["part"],
            start=moment_at(row["start"]),
            end=moment_at(row["ended_at"] or row["ends_at"]),
            available_share=row["available_share"],
            declared_at=moment_at(row["declared_at"]),
            reason=row["reason"],
            by=row["declared_by"],
        )
        for row in store.execute(query)
    }


def add_outage(store: Store, outage: Outage, declared_at: int, by: str, shortens: int | None = None) -> None:
    """Records an outage, whose times must have an offset. With `shortens`, it is that outage with an earlier end."""
    insert(
        store,
        "outages",
        part=outage.part,
        start=seconds(outage.start),
        ends_at=seconds(outage.end),
        available_share=outage.available_share,
        reason=outage.reason or "",
        declared_at=declared_at,
        declared_by=by,
        shortens=shortens,
    )
