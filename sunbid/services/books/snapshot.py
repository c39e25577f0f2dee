"""The settings that a day's money depends on. They are kept with it, so that editing the site leaves history alone."""

from datetime import date
from functools import cache
from typing import Any

from pydantic import TypeAdapter, ValidationError

from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.services.running import midnights
from sunbid.site import Site
from sunbid.site.company import require_party
from sunbid.site.load import section_in
from sunbid.site.section import Section
from sunbid.store.database import Store
from sunbid.store.plans import first_planned_settings

_KEYS = (
    "timezone",
    "currency",
    "pv",
    "battery",
    "grid",
    "market",
    "strategy",
    "control",
    "outages",
    "reserves",
    "contracts",
    "green_tariff",
    "joined",
    "left",
)
CLOSING_KEYS = (*_KEYS, "budget", "report")
"""What a closed month keeps, since its report rests on these too."""


def snapshot_of(site: Site, keys: tuple[str, ...] = _KEYS) -> dict[str, Any]:
    """The settings to store, with defaults written out since a later release may change them. None is a secret."""
    snapshot = site.model_dump(mode="json", include=set(keys), exclude_none=True)
    if site.members:
        snapshot["members"] = {key: snapshot_of(member, keys) for key, member in site.members.items()}
    return snapshot


def with_outages_of(snapshot: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    """The snapshot with the other's outages, also those of a company's members."""
    changed = snapshot | {"outages": other["outages"]}
    if "members" in snapshot:
        others = other.get("members", {})
        changed["members"] = {
            key: with_outages_of(own, others.get(key, own)) for key, own in snapshot["members"].items()
        }
    return changed


def with_snapshot(site: Site, snapshot: dict[str, Any], keys: tuple[str, ...] = _KEYS) -> Site:
    """The site with the snapshot's settings in place of its own.

    They were checked when they were stored, and are not checked again: a later release may have tightened a bound.
    """
    then = _restored(Site, {key: value for key, value in snapshot.items() if key in keys})
    known = snapshot.get("members", {})
    members = {key: with_snapshot(member, known[key], keys) for key, member in site.members.items() if key in known}
    return site.model_copy(update={key: getattr(then, key) for key in keys} | {"members": members})


def outages_on(site: Site, day: date) -> list[tuple[object, ...]]:
    """Each outage that touches the day: its part, its span within the day, its share, and when it was declared."""
    if site.members:
        return [(key, *outage) for key, member in site.members.items() for outage in outages_on(member, day)]
    day_begin, day_end = midnights(site, day, day)
    found: list[tuple[object, ...]] = []
    for outage in site.outages:
        begin = max(site.unix_time(outage.start), day_begin)
        end = min(site.unix_time(outage.end), day_end)
        declared_at = site.unix_time(outage.declared_at) if outage.declared_at else 0.0
        if begin < end:
            found.append((outage.part, begin, end, outage.available_share, declared_at))
    return sorted(found)


def _restored(section: type[Section], stored: dict[str, Any]) -> Section:
    """A key that the snapshot lacks takes its default, and one that is no longer known is dropped."""
    fields = section.model_fields
    values = {name: _typed(fields[name].annotation, value) for name, value in stored.items() if name in fields}
    return section.model_construct(**values)


def _typed(annotation: Any, value: Any) -> Any:
    if inner := section_in(annotation):
        return _restored(inner, value) if isinstance(value, dict) else tuple(_restored(inner, row) for row in value)
    if isinstance(value, int | float):
        return value
    try:
        return _adapter(annotation).validate_python(value)
    except ValidationError:
        return value


@cache
def _adapter(annotation: Any) -> TypeAdapter[Any]:
    return TypeAdapter(annotation)


def check_same_market(store: Store, site: Site) -> None:
    """Raise if the currency or the time zone has changed, since the stored days could not be added to new ones."""
    require_party(site)
    if (snapshot := first_planned_settings(store)) is None:
        return
    for key in ("timezone", "currency"):
        if snapshot[key] != getattr(site, key):
            note = Note(
                "{key}: the store's days are in {old}, not {new}.",
                {"key": key, "old": snapshot[key], "new": getattr(site, key)},
            )
            advice = "Put the setting back, or move sunbid.db away to start afresh."
            raise SettingsError(note, file=site.path, shell_advice=advice, field=key)
