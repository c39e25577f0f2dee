"""A site's history, from everything that the site holds, with the time at which each value arrived."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sunbid.common.columns import COLUMNS, is_shared, plain_of
from sunbid.common.errors import InputError, StoreError
from sunbid.common.members import ALONE
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, from_seconds, local_day, span_periods, to_seconds
from sunbid.common.translatable import Translatable
from sunbid.screening.company import CompanyHistory
from sunbid.screening.findings import doubts
from sunbid.screening.rules import DAYS_BEFORE
from sunbid.screening.view import Context, ScreenedHistory
from sunbid.services.data.resolution import period_versions
from sunbid.services.data.sources import market_period
from sunbid.services.ingest import Intake
from sunbid.site import Site
from sunbid.site.history import AsOf, History, Values
from sunbid.site.load import member_key, party_of
from sunbid.store.database import Store, peek_store, read_store
from sunbid.store.encoding import seconds
from sunbid.store.imports import file_notes
from sunbid.store.inputs import ALWAYS, Span, Versions, last_start, stored_columns
from sunbid.store.outages import with_recorded_outages
from sunbid.store.rulings import curtailed_periods, screening_context

_PLANNED_ON = ("pv_mwh", "load_mwh", "dam_price", "ghi_wm2", "pv_forecast_mwh")
_DOUBTED_DAYS = 7


@dataclass(frozen=True)
class Arrived:
    """One column's values with their publication times, and the Unix time at which each reached the site."""

    values: Values
    at: NDArray[np.int64]
    dated: NDArray[np.bool_]
    """Whether the file itself said when the value was issued."""

    @classmethod
    def of(cls, column: str, rows: Versions) -> "Arrived":
        published = np.minimum(rows["due"], rows["known"])
        if COLUMNS[column].timing == "forecast":
            # A corrected meter reading was true all along, but a revised forecast counts only from its arrival.
            first = np.r_[True, np.diff(rows["start"]) != 0]
            published = np.where(rows["dated"] | first, published, rows["known"])
        values = Values(column, from_seconds(rows["start"]), rows["value"], from_seconds(published))
        return cls(values, rows["known"], rows["dated"].astype(bool))

    def for_control(self) -> "Arrived":
        """The same, but a forecast with no issue time counts only from its arrival.

        The models may learn from a forecast that came late. A battery cannot have acted on it before it came.
        """
        if COLUMNS[self.values.column].timing != "forecast":
            return self
        published = np.where(self.dated, to_seconds(self.values.known_at), self.at)
        return replace(self, values=replace(self.values, known_at=from_seconds(published)))


class Arrivals(History):
    """A history whose views hold only what had arrived. `AsOf.earlier` then goes by publication time.

    So a meter file that came at 10:30 gives a plan at 11:00 the readings up to 09:00, and tells a simulation of
    yesterday what the inverter saw, while a replay of a moment before 10:30 has none of it.
    """

    def __init__(self, parts: Sequence[Arrived], period_minutes: int) -> None:
        super().__init__((part.values for part in parts), period_minutes)
        self._parts = parts
        # Values that arrived when they were published need no second history for each moment.
        late = [part.at[part.at > to_seconds(part.values.known_at)] for part in parts]
        self._last_late_arrival = max((int(times.max()) for times in late if len(times)), default=None)

    def as_of(self, moment: datetime) -> AsOf:
        if self._last_late_arrival is None or self._last_late_arrival <= moment.timestamp():
            return super().as_of(moment)
        held = (
            replace(part.values, values=np.where(part.at <= moment.timestamp(), part.values.values, np.nan))
            for part in self._parts
        )
        return History(held, self.period_minutes).as_of(moment)


def load_history(site: Site) -> tuple[History, tuple[Note, ...]]:
    """The history in the site's period, with the files' warnings and revisions. Nothing is written.

    The inbox is imported into a copy of the store, so the history is the same before and after a real import.
    """
    notes: list[Note] = []

    @contextmanager
    def with_inbox(own: Site) -> Iterator[Store]:
        key = member_key(own.path) if own.company and site.members else ALONE
        with read_store(own) as store:
            imported = Intake(store, own, datetime.now(UTC)).run()
            if imported.refused and key == ALONE:  # One member's file does not stop its company.
                raise InputError(imported.refused[0])
            notes.extend(note.about(key) for note in (*file_notes(store), *imported.notes))
            yield store

    party = party_of(site)
    with with_inbox(party) as party_store, ExitStack() as held:
        store = held.enter_context(with_inbox(site)) if site.company else party_store
        opener = with_inbox if site.members else lambda _: nullcontext(party_store)
        history = stored_history(store, site, market_period(party, party_store), opener=opener)
    return history, tuple(dict.fromkeys(notes))


def late_arrivals(site: Site, history: History, first: date) -> tuple[Note, ...]:
    """A warning if most of a column for the week from `first` came in over a week late, and so is hidden from plans."""
    starts = span_periods(first, first + 6 * DAY, site.timezone, history.period_minutes)
    columns = history.hindsight().held_as(*_PLANNED_ON)
    in_the_end = history.hindsight().frame(columns, starts).count()
    in_time = history.as_of(starts[-1] + 7 * DAY).frame(columns, starts).count()
    late = [column for column in columns if in_time[column] < in_the_end[column] / 2]
    if not late:
        return ()
    advice = Translatable(
        Note("If they are history, add their files again as older history."),
        "If they are history, import their files by name with --backfill.",
    )
    note = Note(
        "These days' {columns} came in after the site's first plan, so they count as unknown at the time. {advice}",
        {"columns": ", ".join(late), "advice": advice},
    )
    return (note,)


def latest_doubts(site: Site, now: datetime, columns: Collection[str]) -> tuple[Note, ...]:
    """Warnings on the last week that each of these columns holds. `check` tells of all history."""
    if not columns:
        return ()
    with peek_store(site) as store:
        known = stored_history(store, site, market_period(site, store)).as_of(now)
    notes = []
    for column in known.columns:
        if column in columns and (extent := known.extent(column)):
            last = local_day(extent[1], site.timezone)
            starts = span_periods(last - (_DOUBTED_DAYS - 1) * DAY, last, site.timezone, known.period_minutes)
            notes += [finding.note for finding in doubts(site, known, [column], starts)]
    return tuple(notes)


def stored_history(
    store: Store,
    site: Site,
    minutes: int,
    span: Span = ALWAYS,
    columns: Collection[str] | None = None,
    opener: Callable[[Site], AbstractContextManager[Store]] = peek_store,
    for_control: bool = False,
) -> ScreenedHistory:
    """What the store holds, in periods of `minutes`, as screening lets it through.

    `columns` limits it to those plain columns, from all sources. `for_control` is for running or settling a day: see
    `Arrived.for_control`.

    A member also has its company's prices, and a company its members' data. `opener` opens those other stores. A
    member whose store cannot be read has no data of its own.
    """
    own = _Record.read(store, site, minutes, span, columns)
    if site.company:
        party = party_of(site)
        with opener(party) as shared:
            price_columns = list(filter(is_shared, COLUMNS if columns is None else columns))
            prices = _Record.read(shared, party, minutes, span, price_columns)
            own = own.beside(prices, curtailed_periods(shared, span, member_key(site.path)))
    members = {}
    for key, member in site.members.items():
        try:
            with opener(member) as its_store:
                record = _Record.read(its_store, member, minutes, span, columns)
        except StoreError:
            record = _Record(member, minutes, [], Context())
        members[key] = record.beside(own, curtailed_periods(store, span, key)).screened(for_control)
    return CompanyHistory(own.screened(for_control), members) if members else own.screened(for_control)


class _Record(NamedTuple):
    """What one store holds."""

    site: Site
    minutes: int
    parts: list[Arrived]
    context: Context

    @classmethod
    def read(cls, store: Store, site: Site, minutes: int, span: Span, columns: Collection[str] | None) -> "_Record":
        wanted = [name for name in stored_columns(store) if columns is None or plain_of(name) in columns]
        parts = _stored(store, site, minutes, dict.fromkeys(wanted, span))
        return cls(with_recorded_outages(store, site), minutes, parts, screening_context(store, span))

    def beside(self, company: "_Record", curtailed: Mapping[int, int]) -> "_Record":
        """A member's record with what its company holds: the prices, rulings on them, and its set-points to curtail."""
        shared = [part for part in company.parts if is_shared(part.values.column)]
        own = [part for part in self.parts if not is_shared(part.values.column)]
        rulings = [*company.context.rulings, *self.context.rulings]
        return self._replace(parts=shared + own, context=Context(rulings, {**self.context.curtailed, **curtailed}))

    def screened(self, for_control: bool) -> ScreenedHistory:
        parts = [part.for_control() if for_control else part for part in self.parts]
        return ScreenedHistory(self.site, Arrivals(parts, self.minutes), self.context)


def latest_history(store: Store, site: Site, minutes: int, now: datetime) -> ScreenedHistory:
    """The end of each column as it stood at `now`, with as much before it as its last day's verdicts need."""
    parts = []
    day = int(DAY.total_seconds())
    for column in stored_columns(store):
        kind = COLUMNS[column]
        if (last := last_start(store, column, seconds(now))) is None and last_start(store, column, ALWAYS[1]) is None:
            continue
        lag = site.market.imbalance_lag_days if kind.timing == "imbalance" else 0
        first = (last or ALWAYS[0]) - day * (1 if kind.timing == "metered" else DAYS_BEFORE + 1)
        found = _stored(store, site, minutes, {column: (min(first, seconds(now) - (lag + 2) * day), ALWAYS[1])})
        if not any((part.at <= seconds(now)).any() for part in found):  # In a replay, those may have come later.
            found = _stored(store, site, minutes, {column: ALWAYS})
        parts += found
    recent = seconds(now) - (site.market.imbalance_lag_days + 2 * DAYS_BEFORE) * day, ALWAYS[1]
    site = with_recorded_outages(store, site)
    return ScreenedHistory(site, Arrivals(parts, minutes), screening_context(store, recent))


def _stored(store: Store, site: Site, minutes: int, spans: Mapping[str, Span]) -> list[Arrived]:
    parts = []
    for column, span in spans.items():
        rows = period_versions(store, site, column, minutes, span)
        if len(rows):
            parts.append(Arrived.of(column, rows))
    return parts
