"""The facts on a site's record, each with the name by which it can be withdrawn."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path, PurePosixPath

from sunbid.common.errors import MissingDataError, SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import local_day
from sunbid.services.data.sources import source_name
from sunbid.services.running import shown
from sunbid.site import Site
from sunbid.store.database import Store, peek_store
from sunbid.store.encoding import moment_at
from sunbid.store.facts import KINDS, Kind, StoredFact, stored_facts

AS_ENTERED: tuple[Kind, ...] = ("file", "readings", "fills", "submission", "outage", "override", "ruling")
"""The other two kinds are parts of these: an `import` is one version or call of a source, and a `fill` one period's."""
_BY_SOURCE: tuple[Kind, ...] = ("file", "readings", "fills")
_BY_KIND = {"fills": Note("Fills of {mwh} MWh in all"), "submission": Note("Version {version} was submitted")}
_BY_SUBJECT = {
    ("fill", "day-ahead"): Note("The period's day-ahead fills"),
    ("fill", "intraday"): Note("The period's intraday trades"),
    ("submission", "none"): Note("No bid was entered"),
    ("outage", "pv"): Note("The PV plant has {percent}% of its power"),
    ("outage", "battery"): Note("The battery has {percent}% of its power"),
    ("override", "bid"): Note("The bid is fixed at {mwh} MWh in all"),
    ("override", "battery"): Note("The battery is fixed at {mwh} MWh in all"),
}


@dataclass(frozen=True)
class Withdrawn:
    at: str
    by: str
    reason: str


@dataclass(frozen=True)
class Fact:
    id: str
    """Its kind and number, such as `fills:12`."""
    kind: Kind
    source: str
    """The file, feed or person that it came from."""
    subject: str
    """The plain columns, the market, the part of the plant, or the bid's version that it is about."""
    what: Note
    first: str | None
    last: str | None
    """The first and the last period's start, an outage's start and end, or a submission's day."""
    entered_at: str
    reason: str
    withdrawn: Withdrawn | None


def list_facts(site: Site, kinds: Sequence[Kind] = (), day: date | None = None) -> list[Fact]:
    """The facts of those kinds that bear on `day`, in force or withdrawn, the latest last. Unset: all."""
    with peek_store(site) as store:
        found = [fact for kind in kinds or AS_ENTERED for fact in stored_facts(store, kind)]
    wanted = (fact for fact in found if day is None or _bears_on(site, fact, day))
    return [shown_fact(site, fact) for fact in sorted(wanted, key=lambda fact: fact.entered_at)]


def find_facts(store: Store, site: Site, names: Iterable[str]) -> list[StoredFact]:
    """The facts that the names stand for.

    A name is an id such as `outage:3`, a kind and a day such as `fills:2025-05-14`, or a source. A file may be named
    as its import named it, by its path, or by its bare name if no other has that.
    """
    found: dict[tuple[Kind, int], StoredFact] = {}
    for name in names:
        facts = _by_id_or_day(store, site, name) or _by_source(store, site, name)
        if not facts:
            note = Note("Nothing on the record is called {name}.", {"name": name})
            advice = "`sunbid facts` lists what is. A file that has not been imported can simply be deleted."
            raise MissingDataError(note, file=site.folder, shell_advice=advice)
        found |= {(fact.kind, fact.number): fact for fact in facts}
    return list(found.values())


def days_of(site: Site, fact: StoredFact) -> tuple[date, date]:
    """The first and the last delivery day that the fact is about. For an import with no values, that is none."""
    if fact.day:
        return date.fromisoformat(fact.day), date.fromisoformat(fact.day)
    if fact.first is None or fact.last is None:
        return date.max, date.min
    last = fact.last - 1 if fact.kind == "outage" else fact.last
    return local_day(moment_at(fact.first), site.timezone), local_day(moment_at(last), site.timezone)


def shown_fact(site: Site, fact: StoredFact) -> Fact:
    first, last = (fact.day if time is None else shown(site, moment_at(time)) for time in (fact.first, fact.last))
    withdrawn = None
    if withdrawal := fact.withdrawal:
        withdrawn = Withdrawn(shown(site, moment_at(withdrawal.at)), withdrawal.by, withdrawal.reason)
    return Fact(
        id=f"{fact.kind}:{fact.number}",
        kind=fact.kind,
        source=fact.source,
        subject=", ".join(dict.fromkeys(fact.subject.split(","))),
        what=_in_words(fact),
        first=first,
        last=last,
        entered_at=shown(site, moment_at(fact.entered_at)),
        reason=fact.reason,
        withdrawn=withdrawn,
    )


def _in_words(fact: StoredFact) -> Note:
    columns = ", ".join(dict.fromkeys(fact.subject.split(",")))
    size = fact.value or 0.0
    known: dict[str, str | int | float] = {"mwh": round(size, 3), "percent": round(100 * size)}
    known |= dict.fromkeys(("version", "column", "columns"), columns)
    note = _sentence(fact)
    values = {name: value for name, value in known.items() if f"{{{name}}}" in note.template}
    return replace(note, values=values, warning=False)


def _sentence(fact: StoredFact) -> Note:
    """What the fact says, with its blanks still to be filled."""
    if fact.kind == "ruling":
        return Note("Values of {column} were accepted") if fact.value else Note("Values of {column} were rejected")
    if fact.kind in ("outage", "override") and fact.value is None:
        return Note("An outage was ended early") if fact.kind == "outage" else Note("An override was lifted")
    return _BY_SUBJECT.get((fact.kind, fact.subject)) or _BY_KIND.get(fact.kind) or Note("Values of {columns}")


def _bears_on(site: Site, fact: StoredFact, day: date) -> bool:
    first, last = days_of(site, fact)
    return first <= day <= last


def _by_id_or_day(store: Store, site: Site, name: str) -> list[StoredFact]:
    prefix, _, key = name.partition(":")
    facts = [fact for kind in KINDS if kind == prefix for fact in stored_facts(store, kind)]
    if re.fullmatch(r"\d{4}-\d\d-\d\d", key):
        return [fact for fact in facts if str(days_of(site, fact)[0]) <= key <= str(days_of(site, fact)[1])]
    return [fact for fact in facts if str(fact.number) == key]


def _by_source(store: Store, site: Site, name: str) -> list[StoredFact]:
    facts = [fact for kind in _BY_SOURCE for fact in stored_facts(store, kind)]
    spellings = [name, name.replace("\\", "/"), f"inbox/{name}"]
    if "\0" not in name:
        spellings += [source_name(site, Path(name)), source_name(site, site.folder / name)]
    for spelling in spellings:
        if named := [fact for fact in facts if fact.source == spelling]:
            return named
    named = [fact for fact in facts if PurePosixPath(fact.source.replace("\\", "/")).name == name]
    if len(sources := sorted({fact.source for fact in named})) > 1:
        note = Note("Several files are called {name}. Name one of: {sources}.")
        raise SettingsError(replace(note, values={"name": name, "sources": ", ".join(sources)}))
    return named
