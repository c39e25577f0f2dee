"""Values that users have accepted or rejected, and the periods in which the PV was curtailed."""

from collections.abc import Iterable

from sunbid.common.members import ALONE
from sunbid.screening.view import Context, Ruling
from sunbid.store.database import Store, next_batch
from sunbid.store.inputs import ALWAYS, Span

_LEAST_CURTAILED_MWH = 1e-4


def add_rulings(store: Store, rulings: Iterable[Ruling]) -> None:
    batch = next_batch(store, "rulings")
    store.executemany(
        "INSERT INTO rulings (name, start, value, accepted, ruled_by, ruled_at, holds_from, comment, batch) "
        "VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (
            (one.column, one.start, one.value, one.accepted, one.by, one.at, one.holds_from, one.comment, batch)
            for one in rulings
        ),
    )


def rulings(store: Store, span: Span = ALWAYS) -> list[Ruling]:
    """Those in force on the periods that start within `span`, oldest first."""
    query = (
        "SELECT name, start, value, accepted, ruled_by, ruled_at, holds_from, comment FROM rulings_in_force "
        "WHERE start BETWEEN ? AND ? ORDER BY id"
    )
    return [
        Ruling(name, start, value, bool(accepted), by, at, holds_from, comment)
        for name, start, value, accepted, by, at, holds_from, comment in store.execute(query, span)
    ]


def screening_context(store: Store, span: Span = ALWAYS) -> Context:
    """What screening needs besides the values: the users' rulings, and the periods with commanded curtailment."""
    return Context(rulings(store, span), curtailed_periods(store, span))


def curtailed_periods(store: Store, span: Span, member: str = ALONE) -> dict[int, int]:
    """The start of each period in which the site, or that member, was told to curtail, and when it was told."""
    query = (
        "SELECT start, min(made_at) FROM control_steps "
        "WHERE start BETWEEN ? AND ? AND given AND curtailed_mwh > ? AND member = ? GROUP BY start"
    )
    return {row[0]: row[1] for row in store.execute(query, (*span, _LEAST_CURTAILED_MWH, member))}
