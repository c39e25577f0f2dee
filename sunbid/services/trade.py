"""Recording what a trader did: which bid was submitted, and which trades were really made."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

from sunbid.common.errors import InputError, MissingDataError, SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import day_periods, local_day, to_seconds
from sunbid.screening.rules.prices import is_impossible_fill
from sunbid.services.bidding.bid_files import bids, confirm_written, version_folder, write_main
from sunbid.services.bidding.pages import write_the_rest
from sunbid.services.books.plan_record import load_plans
from sunbid.services.data.fills_file import EnteredFill, read_fills
from sunbid.services.data.sources import market_period, source_name
from sunbid.services.running.clock import shown, stamp, tomorrow
from sunbid.services.running.lock import site_lock
from sunbid.site import Site
from sunbid.store.database import Store, open_store, transaction
from sunbid.store.encoding import moment_at, seconds
from sunbid.store.fills import StoredFill, add_fills, standing_fills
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


@dataclass(frozen=True)
class Recorded:
    days: tuple[str, ...]
    changed_values: int
    notes: tuple[Note, ...] = ()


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
            raise _no_plan(str(site.folder), day)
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


def write_standing_bid(site: Site, day: date) -> None:
    """After a day's submission was withdrawn: puts the version that stands in its place into the bid files."""
    with site_lock(site), open_store(site) as store:
        if len(plan_versions(store, day, day)) > 1:
            _write_files(store, site, standing_plans(store, day, day)[day])


def _write_files(store: Store, site: Site, head: PlanHead) -> tuple[Note, ...]:
    plan = load_plans(store, site, head)[DAILY_CHOICE]
    write_main(site, plan)
    mark_written(store, head.id)
    return write_the_rest(store, site, plan, (), None)[2]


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
    by_day: dict[date, list[StoredFill]] = {}
    with site_lock(site), open_store(site) as store, transaction(store):
        for fill in fills:
            day = local_day(fill.start, site.timezone)
            start = seconds(fill.start)
            minutes = _period_minutes(store, site, now, day, fill.place)
            if start not in to_seconds(day_periods(day, site.timezone, minutes)):
                raise InputError(
                    Note(
                        "{place}: no {minutes}-minute period starts at {start}.",
                        {"place": fill.place, "minutes": minutes, "start": f"{fill.start:%H:%M}"},
                    )
                )
            _check_size(site, fill, minutes)
            if fill.price is not None and is_impossible_fill(site, fill.price):
                raise InputError(
                    Note(
                        "{place}: a price of {price:g} is far outside the market's range. "
                        "Give it in {currency} per MWh.",
                        {"place": fill.place, "price": fill.price, "currency": site.currency},
                    )
                )
            earlier = by_day.setdefault(day, [])
            twins = [other for other in earlier if (other.venue, other.start) == (fill.venue, start)]
            if twins and (fill.price is None or twins[0].price is None):
                raise InputError(
                    Note(
                        "{place}: the period is listed twice. Give its total once, or each fill's price.",
                        {"place": fill.place},
                    )
                )
            earlier.append(StoredFill(fill.venue, start, fill.mwh, fill.price))
        notes = [note for day, rows in by_day.items() for note in _replaced_trades(store, site, day, rows)]
        changed = sum(add_fills(store, day, rows, stamp(now), source) for day, rows in by_day.items())
    return Recorded(tuple(sorted(map(str, by_day))), changed, tuple(notes))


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
    raise _no_plan(place, day)


def _no_plan(place: str, day: date) -> MissingDataError:
    return MissingDataError(
        Note("{day} has no plan.", {"day": str(day)}), file=place, shell_advice=f"`sunbid plan --day {day}` makes one."
    )


def _check_bids(site: Site) -> None:
    if not bids(site):
        raise SettingsError(Note("a consumer has no position to record."), file=site.path)


def _check_size(site: Site, fill: EnteredFill, minutes: int) -> None:
    """Catches kWh written for MWh. Twice the site's power leaves room for a position and its correction."""
    battery = site.battery
    mw = fill.mwh * 60 / minutes
    most = (site.pv.capacity_mw if site.pv else 0.0) + max(battery.max_charge_mw, battery.max_discharge_mw)
    if not abs(mw) <= 2 * most:
        raise InputError(
            Note(
                "{place}: that is {mw:g} MW, and the site has {most:g} MW. Give the energy in MWh.",
                {"place": fill.place, "mw": mw, "most": most},
            )
        )
