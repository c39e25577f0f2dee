"""The imports: which file, reply or call was read, when and how. Their values are in `inputs`."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from sunbid.common.notes import Note
from sunbid.store.database import Store, insert, last_row
from sunbid.store.encoding import from_notes, from_value, to_json, to_notes, to_value

Dating = Literal["table", "earlier", "arrival"]
"""When an import's values count as known: by the timing table, on arrival, or at the earlier of the two."""


@dataclass(frozen=True)
class Import:
    """One reading of one file, feed's reply or call to the API."""

    source: str
    sha256: str
    arrived_at: int
    dating: Dating
    minutes: int
    """The length of the periods in which its values are kept."""
    own_minutes: int
    has_issue_times: bool
    hints: str
    """What the site's settings said on how to read it."""
    flags: str | None = None
    """What the command line said in their place."""
    rereads: int | None = None
    """The first import of the same content, whose place among revisions this one takes."""
    ahead: bool = False
    """The run that made it claimed a time that had not yet come, so `arrived_at` is the clock's."""
    id: int = 0
    in_force: bool = True
    """False once a person has withdrawn it."""

    def fits(self, minutes: int) -> bool:
        """Whether its values are kept as a market with periods of that length needs them."""
        return self.minutes in (minutes, math.gcd(self.own_minutes, minutes))


_FIELDS = "source, sha256, arrived_at, dating, minutes, own_minutes, has_issue_times, hints, flags, rereads, ahead"
_SELECT = (
    f"SELECT {_FIELDS}, id, EXISTS (SELECT 1 FROM imports_in_force WHERE id = imports.id) "
    "FROM imports WHERE NOT withdrawn"
)


def imports(store: Store, after: int = 0) -> list[Import]:
    """The imports after number `after`, oldest first. Of a file that was read again, only the last reading is given."""
    return [Import(*row) for row in store.execute(f"{_SELECT} AND id > ? ORDER BY id", (after,))]


class EarlierImports:
    """Looks up earlier imports by source or content, among those that the store held when this object was made."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.last_id = last_row(store, "imports")

    def last_of(self, source: str) -> Import | None:
        return self._last("source", source)

    def find(self, source: str, sha256: str) -> Import | None:
        """The source's last import, if that had this content. A file that goes back to an earlier one is new again."""
        found = self.last_of(source)
        return found if found and found.sha256 == sha256 else None

    def twin(self, source: str, sha256: str) -> Import | None:
        """For a source that is new, the import of the same content under another name, or None."""
        return None if self.last_of(source) else self._last("sha256", sha256)

    def _last(self, column: str, value: str) -> Import | None:
        query = f"{_SELECT} AND {column} = ? AND id <= ? ORDER BY id DESC LIMIT 1"
        row = self._store.execute(query, (value, self.last_id)).fetchone()
        return Import(*row) if row else None


def add_import(store: Store, entry: Import, columns: Iterable[str], span: tuple[int, int]) -> int:
    """Adds the row of an import with those columns, whose periods start within `span`, and returns its id."""
    own = {name: getattr(entry, name) for name in _FIELDS.split(", ")}
    names = ",".join(columns)
    return insert(store, "imports", **own, names=names, first_start=span[0], last_start=span[1], notes="[]", format=3)


def drop_if_empty(store: Store, number: int) -> None:
    """Removes an import of this transaction if it has neither values nor repeats."""
    store.execute(
        "DELETE FROM imports WHERE id = :id AND NOT EXISTS (SELECT 1 FROM repeats WHERE import_id = :id) "
        "AND :id != (SELECT import_id FROM inputs ORDER BY number DESC LIMIT 1)",
        {"id": number},
    )


def supersede(store: Store, first: int) -> list[int]:
    """Takes the earlier readings of a file that is read again out of force, and returns their ids."""
    query = "SELECT id FROM imports_in_force WHERE coalesce(rereads, id) = ?"
    earlier = [row[0] for row in store.execute(query, (first,))]
    store.executemany("UPDATE imports SET withdrawn = 1 WHERE id = ?", ((number,) for number in earlier))
    return earlier


def imports_of(store: Store, source: str) -> list[int]:
    """The ids of a source's imports, with the readings that were superseded and without those that were withdrawn."""
    query = (
        "SELECT id FROM imports WHERE source = ? "
        "AND id NOT IN (SELECT fact_id FROM withdrawals WHERE fact_table = 'imports') ORDER BY id"
    )
    return [row[0] for row in store.execute(query, (source,))]


def imports_of_copies(store: Store, entry: Import) -> list[int]:
    """The ids of the imports that led up to the entry's content under another name."""
    query = (
        "SELECT earlier.id FROM imports_in_force AS twin JOIN imports AS earlier USING (source) "
        "WHERE twin.sha256 = ? AND source != ? AND earlier.id <= twin.id"
    )
    return [row[0] for row in store.execute(query, (entry.sha256, entry.source))]


def lost_its_repeats(store: Store, entry: Import) -> bool:
    """Whether an import may have repeated values that were since withdrawn, before format 3 kept a record of that."""
    query = (
        "SELECT 1 FROM withdrawals JOIN imports ON imports.id = ? "
        "WHERE fact_table = 'imports' AND fact_id < imports.id AND format < 3"
    )
    return store.execute(query, (entry.id,)).fetchone() is not None


def keep_headings(store: Store, source: str, headings: str) -> None:
    store.execute("UPDATE imports SET headings = ? WHERE source = ?", (headings, source))


def imports_with_headings(store: Store, headings: str) -> list[Import]:
    """The imports in force of the files that were handed over with that digest of their headings."""
    query = f"{_SELECT} AND source IN (SELECT source FROM imports WHERE headings = ?)"
    return [entry for row in store.execute(query, (headings,)) if (entry := Import(*row)).in_force]


def columns_of_content(store: Store, sha256: str) -> list[str]:
    """The columns that a file with this content has given."""
    rows = store.execute("SELECT names FROM imports_in_force WHERE sha256 = ?", (sha256,))
    return [name for (names,) in rows for name in names.split(",") if name]


def any_ahead(store: Store) -> bool:
    """Whether some import was made by a run whose `--now` lay in the future."""
    return store.execute("SELECT 1 FROM imports WHERE ahead").fetchone() is not None


def bring_forward(store: Store, now: int) -> None:
    """Make the imports of runs whose `--now` lay in the future count as arrived by `now` at the latest."""
    if any_ahead(store):
        store.execute("UPDATE imports SET arrived_at = min(arrived_at, ?), ahead = 0 WHERE ahead", (now,))


def keep_notes(store: Store, number: int, notes: Iterable[Note]) -> None:
    store.execute("UPDATE imports SET notes = ? WHERE id = ?", (to_json(from_notes(notes)), number))


def about_import(store: Store, number: int) -> tuple[str, tuple[Note, ...]]:
    """Its source and its notes."""
    source, notes = store.execute("SELECT source, notes FROM imports WHERE id = ?", (number,)).fetchone()
    return source, to_notes(json.loads(notes))


def file_notes(store: Store, up_to: float = float("inf")) -> tuple[Note, ...]:
    """The notes on the latest import of each source, among the imports up to number `up_to` that are not withdrawn."""
    query = (
        "SELECT notes FROM imports WHERE notes != '[]' AND id <= :last AND NOT EXISTS (SELECT 1 FROM imports AS later "
        "WHERE later.source = imports.source AND later.id > imports.id AND later.id <= :last) "
        "AND id NOT IN (SELECT fact_id FROM withdrawals WHERE fact_table = 'imports') ORDER BY id"
    )
    rows = store.execute(query, {"last": up_to})
    return tuple(note for (notes,) in rows for note in to_notes(json.loads(notes)))


def inbox_stamps(store: Store) -> dict[str, str]:
    """Each inbox file's size and times when it was last kept or refused. An unchanged file is not read again."""
    return dict(map(tuple, store.execute("SELECT source, stamp FROM inbox_stamps")))


def keep_stamps(store: Store, stamps: Mapping[str, str], gone: Iterable[str]) -> None:
    store.executemany("DELETE FROM inbox_stamps WHERE source = ?", ((source,) for source in gone))
    store.executemany("INSERT OR REPLACE INTO inbox_stamps VALUES (?, ?)", stamps.items())


class RefusedFile(NamedTuple):
    """An inbox file that gave no values."""

    sha256: str
    terms: str
    """A digest of the release and the settings under which it was read."""
    cause: str | None
    """None for a file that could be read, but was empty."""


def refusals(store: Store) -> dict[str, RefusedFile]:
    """By source."""
    rows = store.execute("SELECT source, sha256, terms, cause FROM refusals")
    return {source: RefusedFile(sha256, terms, to_value(json.loads(cause))) for source, sha256, terms, cause in rows}


def keep_refusals(store: Store, refused: Mapping[str, RefusedFile], cleared: Iterable[str]) -> None:
    store.executemany("DELETE FROM refusals WHERE source = ?", ((source,) for source in cleared))
    rows = ((source, one.sha256, one.terms, to_json(from_value(one.cause))) for source, one in refused.items())
    store.executemany("INSERT OR REPLACE INTO refusals VALUES (?, ?, ?, ?)", rows)
