"""Recording what a trader did: which bid was submitted, and which trades were really made."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path

import numpy as np

from sunbid.common.errors import InputError, MissingDataError, SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import day_periods, local_day, to_seconds
from sunbid.market.orders import is_whole_lots
from sunbid.screening.rules.prices import is_impossible_fill
from sunbid.screening.sun import solar_time
from sunbid.services.bidding.bid_files import bids, confirm_written, version_folder, write_main
from sunbid.services.bidding.pages import write_schedule_and_pages
from sunbid.services.books.plan_record import load_plans
from sunbid.services.data.fills_file import EnteredFill, read_fills
from sunbid.services.data.sources import market_period, source_name
from sunbid.services.effects import SettledEffect, try_on_the_books
from sunbid.services.running import shown, site_lock, stamp, tomorrow
from sunbid.site import Site
from sunbid.store.database import Store, open_store, peek_store, transaction
from sunbid.store.encoding import moment_at, seconds
from sunbid.store.fills import StoredFill, add_fills, by_period, standing_fills
from sunbid.store.plans import (
    PlanHead,
    add_submission,
    first_live_day,
    mark_written,
    no_bid_entered,
    plan_versions,
    standing_plans,
)
from sunbid.strategies.registry import DAILY_CHOICE

_MOST_ALIKE = 3
"""How many doubts of one kind are named."""
_TWILIGHT_SINE = -0.1
"""With the sun further below the horizon, about 6°, no plant gives anything."""


@dataclass(frozen=True)
class Recorded:
    days: tuple[str, ...]
    changed_values: int
    notes: tuple[Note, ...] = ()
    changes: tuple[str, ...] = ()
    """Each period that changed, with the old fills and the new."""


@dataclass(frozen=True)
class Submitted:
    day: str
    version: int | None
    """None if no bid was entered."""
    notes: tuple[Note, ...] = ()


def mark_submitted(
    site: Site, now: datetime, day: date | None = None, version: int | None = None, *, by: str = ""
) -> Submitted:
    """Marks a version of the bid as the one that was submitted. Unset, that is the last one whose files were written.

    No second look replaces it from then on, and it is the one that is controlled and settled.
    """
    _check_bids(site)
    day = day or tomorrow(site, now)
    with site_lock(site), open_store(site) as store:
        confirm_written(store, site)
        versions = plan_versions(store, day, day)
        if not versions:
            raise no_plan(site.folder, day)
        if version is None:
            on_disk = [head.written or version_folder(site, day, n).is_dir() for n, head in enumerate(versions, 1)]
            version = max(range(1, len(versions) + 1), key=lambda number: (on_disk[number - 1], number))
        if not 1 <= version <= len(versions):
            raise SettingsError(
                Note(
                    "{day} has no version {version}. Its last is {count}.",
                    {"day": str(day), "version": version, "count": len(versions)},
                ),
                file=site.folder,
            )
        head = versions[version - 1]
        notes = tuple[Note, ...]()
        if not head.submitted:
            add_submission(store, day, head.id, stamp(now), by)
        if len(versions) > 1 or not head.written:
            notes = _write_files(store, site, head)
    return Submitted(str(day), version, notes)


def marked_version(site: Site, day: date) -> str | None:
    """What is on record as submitted for the day, in short: `v2` or `none`. None if nothing is marked."""
    with peek_store(site) as store:
        if no_bid_entered(store, day):
            return "none"
        return next((f"v{n}" for n, head in enumerate(plan_versions(store, day, day), 1) if head.submitted), None)


def weigh_submission(site: Site, now: datetime, day: date, version: int | None) -> tuple[SettledEffect, ...]:
    """The days that are over and whose net would change if that version were marked. None stands for no bid."""

    def mark(copy: Store) -> None:
        head = plan_versions(copy, day, day)[version - 1] if version else None
        add_submission(copy, day, head.id if head else None, stamp(now), "")

    return try_on_the_books(site, now, day, mark)[1]


def write_standing_bid(site: Site, day: date) -> None:
    """Write the version that now counts into the bid files, after the day's submission was withdrawn."""
    with site_lock(site), open_store(site) as store:
        if len(plan_versions(store, day, day)) > 1:
            _write_files(store, site, standing_plans(store, day, day)[day])


def _write_files(store: Store, site: Site, head: PlanHead) -> tuple[Note, ...]:
    plan = load_plans(store, site, head)[DAILY_CHOICE]
    write_main(site, plan)
    mark_written(store, head.id)
    return write_schedule_and_pages(store, site, plan, (), None)[2]


def mark_not_submitted(site: Site, now: datetime, day: date | None = None, *, by: str = "") -> Submitted:
    """Records that no bid was entered at the exchange, so the day's only position is that of its recorded fills."""
    _check_bids(site)
    named = day is not None
    day = day or tomorrow(site, now)
    with open_store(site) as store, transaction(store):
        if not named and not plan_versions(store, day, day):
            note = Note("No bid has been made for {day} yet. Name the day that you mean.", {"day": str(day)})
            raise MissingDataError(note, file=site.folder, shell_advice="Give it with --day.")
        if not no_bid_entered(store, day):
            add_submission(store, day, None, stamp(now), by)
    return Submitted(str(day), None)


def record_position(site: Site, now: datetime, path: Path) -> Recorded:
    """Records the fills in a file."""
    _check_bids(site)
    return record_fills(site, now, read_fills(site, path), source_name(site, path))


def record_fills(site: Site, now: datetime, fills: Sequence[EnteredFill], source: str) -> Recorded:
    """Keeps all the fills, or none. They replace those on record for their periods; other periods stay as they were."""
    _check_bids(site)
    with site_lock(site), open_store(site) as store, transaction(store):
        return _add_fills(store, site, now, fills, source)


def weigh_fills(site: Site, now: datetime, fills: Sequence[EnteredFill]) -> tuple[Recorded, tuple[SettledEffect, ...]]:
    """What recording the fills would give, and the days that are over whose net it would change. It writes nothing."""
    _check_bids(site)
    first = min(local_day(fill.start, site.timezone) for fill in fills)
    return try_on_the_books(site, now, first, lambda copy: _add_fills(copy, site, now, fills, ""))


def _add_fills(store: Store, site: Site, now: datetime, fills: Sequence[EnteredFill], source: str) -> Recorded:
    by_day: dict[date, list[StoredFill]] = {}
    doubts: list[Note] = []
    for fill in fills:
        day = local_day(fill.start, site.timezone)
        start = seconds(fill.start)
        minutes = _period_minutes(store, site, now, day, fill.place)
        _check_fill(site, fill, day, minutes)
        doubts += _doubts(site.on(day), fill, minutes)
        earlier = by_day.setdefault(day, [])
        twins = [other for other in earlier if (other.venue, other.start) == (fill.venue, start)]
        if twins and (fill.price is None or twins[0].price is None):
            note = Note("{place}: the period is listed twice. Give its total once, or each fill's price.")
            raise InputError(replace(note, values={"place": fill.place}))
        earlier.append(StoredFill(fill.venue, start, fill.mwh, fill.price))
    notes = [note for day, rows in by_day.items() for note in _replaced_trades(store, site, day, rows)]
    changes = [change for day, rows in by_day.items() for change in _logged_changes(store, site, day, rows)]
    changed = sum(add_fills(store, day, rows, stamp(now), source) for day, rows in by_day.items())
    return Recorded(tuple(sorted(map(str, by_day))), changed, (*_first_of_each(doubts), *notes), tuple(changes))


def _logged_changes(store: Store, site: Site, day: date, fills: Sequence[StoredFill]) -> Iterator[str]:
    def in_short(group: Sequence[StoredFill]) -> str:
        return " + ".join(f"{one.mwh:g}" if one.price is None else f"{one.mwh:g} @ {one.price:g}" for one in group)

    held = by_period(standing_fills(store, day))
    for (venue, start), new in by_period(fills).items():
        old = held.get((venue, start), [])
        if old != new:
            yield f"{shown(site, moment_at(start))} {venue}: {in_short(old) or '—'} → {in_short(new)}"


def _doubts(site: Site, fill: EnteredFill, minutes: int) -> Iterator[Note]:
    """A fill that looks like a slip is kept all the same, since such a trade may really have been made."""
    about: dict[str, str | int | float] = {"place": fill.place, "mwh": fill.mwh}
    most_mw = _battery_mw(site) + sum(contract.mw for contract in site.contracts)
    if site.pv:
        ends = seconds(fill.start) + np.array([0, 60 * minutes])
        if (solar_time(ends, site.pv.latitude, site.pv.longitude).sine > _TWILIGHT_SINE).any():
            most_mw += site.pv.capacity_mw
    most_mwh = round(most_mw * minutes / 60, 6)
    if abs(fill.mwh) > most_mwh + site.market.lot_mwh + 1e-6:
        note = Note("{place}: {mwh:g} MWh is more than the {most:g} MWh that the site can deliver or take then.")
        yield replace(note, values=about | {"most": most_mwh})
    lot = site.market.lot_mwh
    if fill.venue == "day-ahead" and not is_whole_lots(fill.mwh, lot):
        yield Note("{place}: {mwh:g} MWh is not a whole number of lots of {lot:g} MWh.", about | {"lot": lot})


def _first_of_each(doubts: Sequence[Note]) -> list[Note]:
    """The first few doubts of each kind, since a file in the wrong unit would raise one in every row."""
    templates = dict.fromkeys(note.template for note in doubts)
    return [note for one in templates for note in [each for each in doubts if each.template == one][:_MOST_ALIKE]]


def _replaced_trades(store: Store, site: Site, day: date, fills: Sequence[StoredFill]) -> Iterator[Note]:
    """A warning for each intraday trade that these fills replace, since the trader may have meant to add to it."""
    periods = {fill.start for fill in fills if fill.venue == "intraday"}
    for earlier in standing_fills(store, day):
        if earlier.venue == "intraday" and earlier.start in periods and earlier.mwh and earlier not in fills:
            yield Note(
                "This replaces the intraday trade of {mwh:+g} MWh at {time}. If both were made, record them together, "
                "or give their total.",
                {"mwh": earlier.mwh, "time": shown(site, moment_at(earlier.start))},
            )


def _period_minutes(store: Store, site: Site, now: datetime, day: date, place: str) -> int:
    """A day with no plan takes fills too, if the site was in use by then and the gate has closed."""
    if head := standing_plans(store, day, day).get(day):
        return head.minutes
    if (first_live_day(store) or date.max) <= day and now >= site.gate_closure(day):
        return market_period(site, store)
    raise no_plan(place, day)


def no_plan(place: Path | str, day: date) -> MissingDataError:
    return MissingDataError(
        Note("{day} has no plan.", {"day": str(day)}), file=place, shell_advice=f"`sunbid plan --day {day}` makes one."
    )


def _check_bids(site: Site) -> None:
    if not bids(site):
        raise SettingsError(Note("a consumer has no position to record."), file=site.path)


def _check_fill(site: Site, fill: EnteredFill, day: date, minutes: int) -> None:
    """Catches kWh written for MWh. Twice the site's power leaves room for a position and its correction."""
    mw = fill.mwh * 60 / minutes
    most = (site.pv.capacity_mw if site.pv else 0.0) + _battery_mw(site)
    if seconds(fill.start) not in to_seconds(day_periods(day, site.timezone, minutes)):
        note = Note("{place}: no {minutes}-minute period starts at {start}.")
        raise _at_fault(fill, "start", note, minutes=minutes, start=f"{fill.start:%H:%M}")
    if not abs(mw) <= 2 * most:
        note = Note("{place}: that is {mw:g} MW, and the site has {most:g} MW. Give the energy in MWh.")
        raise _at_fault(fill, "mwh", note, mw=mw, most=most)
    if fill.price is not None and is_impossible_fill(site, fill.price):
        note = Note("{place}: a price of {price:g} is far outside the market's range. Give it in {currency} per MWh.")
        raise _at_fault(fill, "price", note, price=fill.price, currency=site.currency)


def _at_fault(fill: EnteredFill, part: str, note: Note, **values: str | float) -> InputError:
    error = InputError(replace(note, values={"place": fill.place, **values}))
    error.field = f"{fill.venue}-{part}"
    return error


def _battery_mw(site: Site) -> float:
    return max(site.battery.max_charge_mw, site.battery.max_discharge_mw)
