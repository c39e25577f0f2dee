"""Changing `site.toml` for a user who has no editor. Their comments and other keys stay as they were."""

import json
import tomllib
from collections.abc import Callable, Iterator, Mapping, MutableMapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import tomlkit
from filelock import FileLock, Timeout

from sunbid.common.errors import StoreError
from sunbid.common.notes import Note
from sunbid.screening.settings import SettingDoubt
from sunbid.services.books.snapshot import check_same_market
from sunbid.services.data.history import stored_history
from sunbid.services.data.sources import market_period
from sunbid.services.settings.settings_check import settings_doubts
from sunbid.site import Site, load_site
from sunbid.site.load import settings_text, site_from
from sunbid.store.database import peek_store
from sunbid.system.files import write_whole

Edit = Callable[[tomlkit.TOMLDocument], None]
"""A change to a site file, which can be tried before it is saved."""

_WAIT_SECONDS = 10.0


def set_key(document: tomlkit.TOMLDocument, key: str, value: object) -> None:
    """Set a dotted key, such as `battery.power_mw`. None removes it."""
    table, name = _table_of(document, key)
    if value is None:
        table.pop(name, None)
    else:
        table[name] = value


def put_entry(document: tomlkit.TOMLDocument, key: str, index: int | None, entry: Mapping[str, Any] | None) -> None:
    """Change a list of dated entries, such as `contracts`, and keep it in the order of `from_day`.

    The keys of `entry` replace those of the entry at `index`. With no index it is added, and with no entry the one at
    `index` is removed.
    """
    table, name = _table_of(document, key)
    entries = table.get(name) or tomlkit.aot()
    kept = list(entries)
    if entry is None:
        del kept[index or 0]
    else:
        if index is None:
            kept.append(tomlkit.table())
        changed = kept[-1 if index is None else index]
        for field, value in entry.items():
            if value is None:
                changed.pop(field, None)
            else:
                changed[field] = value
    table.pop(name, None)
    if kept:
        ordered = tomlkit.aot()
        for one in sorted(kept, key=lambda one: str(one.get("from_day", ""))):
            ordered.append(one if isinstance(one, tomlkit.items.Table) else dict(one))
        table[name] = ordered


def put_budgets(document: tomlkit.TOMLDocument, budgets: Mapping[str, Mapping[str, float] | None]) -> None:
    """Replace the budgets of these months. None leaves a month without one."""
    entries = {entry["month"]: dict(entry) for entry in document.pop("budget", [])}
    entries |= {month: {"month": month, **given} if given else {} for month, given in budgets.items()}
    if kept := [entries[month] for month in sorted(entries) if entries[month]]:
        document["budget"] = kept


def checked(document: tomlkit.TOMLDocument, path: Path) -> Site:
    """The settings that the document would give, were it the file at `path`."""
    return site_from(tomllib.loads(_text(document)), path, name_file=False)


def edited(site: Site, edit: Edit) -> Site:
    """The site as it would be after the edit. Nothing is written."""
    load_site(site.path)
    document = tomlkit.parse(settings_text(site.path))
    _apply(edit, document, site)
    after = checked(document, site.path)
    if not site.company:  # A member's market is its company's.
        with peek_store(site) as store:
            check_same_market(store, after)
    return after


def _apply(edit: Edit, document: tomlkit.TOMLDocument, site: Site) -> None:
    """A member's own table replaces its company's whole, so one that the edit begins starts from what it inherited."""
    tables = site.model_dump(mode="json", include={"screening", "report"}, exclude_none=True)
    inherited = {key: table for key, table in tables.items() if site.company and key not in document}
    document.update(inherited)
    edit(document)
    for key, table in inherited.items():
        if document.unwrap().get(key) == table:
            del document[key]


def doubts_raised(before: Site, after: Site, now: datetime) -> list[SettingDoubt]:
    """The doubts that a change of the settings raises: those that screening has on `after`, but not on `before`."""
    unconfirmed = before.screening.model_copy(update={"confirmed": ()})
    found = []
    with peek_store(before) as store:
        for site in (before, after):
            site = site.model_copy(update={"screening": unconfirmed})
            known = stored_history(store, site, market_period(site, store)).as_of(now)
            found.append(settings_doubts(site, known, now))
    return [doubt for doubt in found[1] if doubt not in found[0]]


def confirming(edit: Edit, doubts: Sequence[SettingDoubt]) -> Edit:
    """The edit, with the user's word that these settings are right. Without it, the next plan would refuse them."""

    def edit_and_confirm(document: tomlkit.TOMLDocument) -> None:
        edit(document)
        if doubts:
            earlier = document.get("screening", {}).get("confirmed", [])
            set_key(document, "screening.confirmed", sorted({*earlier, *(doubt.key for doubt in doubts)}))

    return edit_and_confirm


def save(site: Site, edit: Edit) -> list[str]:
    """Make the edit, and return each setting that it changed, with the old value and the new."""
    after = edited(site, edit)
    if after == site:
        return []
    with editing(site.path) as document:
        _apply(edit, document, site)
    return list(_differences("", site.model_dump(mode="json"), after.model_dump(mode="json")))


@contextmanager
def editing(path: Path) -> Iterator[tomlkit.TOMLDocument]:
    """The file's document, which is written back if it still makes a sound site."""
    path = path.resolve()
    try:
        with FileLock(path.with_name(".settings.lock"), _WAIT_SECONDS):
            load_site(path)
            document = tomlkit.parse(settings_text(path))
            yield document
            checked(document, path)
            mode = path.stat().st_mode
            write_whole(path, _text(document))
            with suppress(OSError):
                path.chmod(mode)
    except Timeout:
        raise StoreError(Note("Someone else is changing the settings. Try again."), file=path) from None
    except OSError as error:
        note = Note("The settings cannot be changed: {cause}.", {"cause": error.strerror or ""})
        raise StoreError(note, file=path) from None


def _text(document: tomlkit.TOMLDocument) -> str:
    return tomlkit.dumps(document).encode(errors="replace").decode()


def _table_of(document: tomlkit.TOMLDocument, key: str) -> tuple[MutableMapping[str, Any], str]:
    """The table that holds a dotted key, which is made if need be, and the key's own name."""
    *tables, name = key.split(".")
    table: MutableMapping[str, Any] = document
    for part in tables:
        table = table.setdefault(part, {})
    return table, name


def _differences(key: str, old: Any, new: Any) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old:
            yield from _differences(f"{key}.{name}".lstrip("."), old[name], new[name])
    elif isinstance(old, list) and isinstance(new, list) and old != new:
        removed = [one for one in old if one not in new]
        added = [one for one in new if one not in old]
        yield f"{key}: {_shown(removed)} → {_shown(added)}"
    elif old != new:
        yield f"{key}: {_shown(old)} → {_shown(new)}"


def _shown(value: Any) -> str:
    if value is None or value == []:
        return "—"
    if isinstance(value, dict):
        return " ".join(f"{name}={_shown(one)}" for name, one in value.items() if one is not None)
    if isinstance(value, list):
        return f"[{'; '.join(map(_shown, value))}]"
    return value if isinstance(value, str) else json.dumps(value)
