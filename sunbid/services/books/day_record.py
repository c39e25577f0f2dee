"""Reads a day's fills, commands and readings from the store, and notes what settlement must assume without them."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from sunbid.common.members import ALONE, by_member
from sunbid.common.notes import Note
from sunbid.common.periods import Floats, day_periods, to_seconds
from sunbid.engine.plan import NO_PLAN
from sunbid.engine.record import Command, DayRecord
from sunbid.engine.settle import Settled
from sunbid.market.fills import Fill
from sunbid.market.orders import Order
from sunbid.services.books.plan_record import to_orders
from sunbid.settlement.meters import RevenueMeter, Telemetry
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.store.advice import advice_for
from sunbid.store.commands import ControlStep, control_steps
from sunbid.store.database import Store
from sunbid.store.encoding import floats
from sunbid.store.fills import standing_fills
from sunbid.store.plans import no_bid_entered, offered_plan, plan_strategies
from sunbid.strategies.registry import DAILY_CHOICE

StatedCharge = Mapping[str, Mapping[int, float]]
"""The stored energy in MWh at a period's start, by member and period, as stated in the request being answered."""


def load_record(store: Store, site: Site, day: date, known: AsOf, stating: StatedCharge | None = None) -> DayRecord:
    """All that was on record of the day at the moment of `known`."""
    starts = day_periods(day, site.timezone, known.period_minutes)
    periods = {start: period for period, start in enumerate(to_seconds(starts).tolist())}
    fills = tuple(
        Fill(fill.venue, periods[fill.start], fill.mwh, fill.price)
        for fill in standing_fills(store, day, known.seconds)
        if fill.start in periods
    )
    steps = control_steps(store, min(periods), max(periods) + 60 * known.period_minutes, known.seconds)
    offered, orders = offer_of(store, day, DAILY_CHOICE, len(periods))
    advised = [advice.trades_mwh for advice in advice_for(store, day, len(periods), known.seconds)]
    traded = DayRecord(
        offered_mwh=offered,
        orders=orders,
        not_entered=no_bid_entered(store, day),
        advised_ahead_mwh=np.sum(advised, axis=0) if advised else None,
        fills=fills,
        live=True,
    )
    sites = site.members_on(day) or {ALONE: site}
    parts = {}
    for key, own in sites.items():
        own_steps = [step for step in steps if step.member == key]
        parts[key] = _with_battery(traded, own, known.member(key), starts, own_steps, (stating or {}).get(key, {}))
    return traded.with_members(parts, [key for key, own in sites.items() if own.has_battery] or list(sites))


def _with_battery(
    record: DayRecord,
    site: Site,
    known: AsOf,
    starts: pd.DatetimeIndex,
    steps: list[ControlStep],
    stating: Mapping[int, float],
) -> DayRecord:
    """The record with one site's set-points and readings."""
    length = pd.Timedelta(minutes=known.period_minutes)
    periods = {start: period for period, start in enumerate(to_seconds(starts).tolist())}
    next_midnight = max(periods) + 60 * known.period_minutes
    commands = {}
    stated_mwh = np.full(len(periods) + 1, np.nan)
    for step in steps:
        if step.start == next_midnight and step.setpoint_mw is not None:
            period = len(periods)
        elif step.start in periods and len(step.trades) == len(periods):
            period = periods[step.start]
            curtails = step.curtailed_mwh > 1e-9
            commands[period] = Command(step.flow_mwh, floats(step.trades), curtails, step.setpoint_mw, step.unknown)
        else:
            continue  # The market's period has changed since, or format 2 left the next day's statement out.
        if step.opening_from == "given":
            stated_mwh[period] = step.opening_mwh
    for period, mwh in stating.items():
        stated_mwh[period] = mwh
    stated = np.flatnonzero(~np.isnan(stated_mwh)).tolist()
    return replace(
        record,
        commands=commands,
        given_mwh={period: stated_mwh.item(period) for period in stated},
        midnight_mwh=float(known.values("stored_mwh", starts[:1] - length).clip(0, site.battery.capacity_mwh)[0]),
        readings=Telemetry.read(site, known, starts, stated_mwh if stated else None),
        meter=RevenueMeter.read(known, starts),
    )


def offer_of(store: Store, day: date, strategy: str, periods: int) -> tuple[Floats, tuple[Order, ...] | None]:
    """That strategy's bid and orders in the version that counts as offered. All NaN if none was ready in time."""
    head = offered_plan(store, day)
    document = plan_strategies(store, head.id)[strategy] if head else {"bid_mwh": ()}
    if len(document["bid_mwh"]) != periods:
        return np.full(periods, np.nan), None
    return floats(document["bid_mwh"]), to_orders(document)


def assumptions(site: Site, day: Settled, record: DayRecord) -> tuple[Note, ...]:
    """Notes on what a settlement assumed in place of readings and fills that are not on record."""
    notes = [Note("No plan was made for this day.")] if day.plan.choice == NO_PLAN else []
    for key in record.steered:
        if site.member(key).has_battery:
            notes += [note.about(key) for note in _on_the_battery(day, record.member(key))]
    if site.market.role != "consumer":
        notes += _on_the_position(day, record)
    return (*notes, *(note.about(key) for key, own in by_member(record).items() for note in _on_the_meter(own)))


def _on_the_battery(day: Settled, record: DayRecord) -> list[Note]:
    unmeasured = np.flatnonzero(~record.telemetry.measured).tolist()
    if day.plan.choice == NO_PLAN:
        rested = Note("Where it has no readings, the battery is taken to have rested.", warning=False)
        return [rested] if unmeasured else []
    if record.battery_basis == "simulated":
        return [Note("The battery has no readings, so it was simulated.", warning=False)]
    notes = []
    commanded = sum(period in record.commands for period in unmeasured)
    if commanded:
        notes.append(
            Note(
                "Where it has no readings, the battery is taken to have followed its set-points. Periods: {count}.",
                {"count": commanded},
                warning=False,
            )
        )
    if simulated := len(unmeasured) - commanded:
        notes.append(
            Note("The battery was simulated where it had no readings. Periods: {count}.", {"count": simulated})
        )
    return notes


def no_position(record: DayRecord) -> Note:
    """Why a day holds no day-ahead position."""
    if record.not_entered:
        return Note("No bid was entered at the exchange and no fill is recorded, so all energy is imbalance.")
    return Note("No bid was ready by gate closure and no fill is recorded, so all energy is imbalance.")


def _on_the_position(day: Settled, record: DayRecord) -> list[Note]:
    notes = []
    if day.position.basis == "none":
        if day.stage != "unsettled":
            notes.append(no_position(record))
    elif day.position.basis == "assumed" and record.orders is not None:
        notes.append(Note("No day-ahead fill is recorded, so the orders count as cleared by price.", warning=False))
    elif day.position.basis == "assumed":
        notes.append(Note("No day-ahead fill is recorded, so the bid is assumed to have cleared.", warning=False))
    else:
        notes.append(Note("The position that the trader recorded is used in place of the bid.", warning=False))
    if day.position.intraday_mwh is None and day.dispatch.intraday_mwh.any():
        if record.advised_ahead_mwh is not None and record.battery_basis == "simulated":
            notes.append(Note("The trades advised ahead count as made, and later ones were simulated.", warning=False))
        elif record.commands or record.advised_ahead_mwh is not None:
            notes.append(Note("No intraday trades were recorded, so the advised ones count as made.", warning=False))
        else:
            notes.append(Note("No intraday trades were recorded or advised, so they were simulated.", warning=False))
    return notes


def _on_the_meter(record: DayRecord) -> list[Note]:
    if record.meter is None or not record.meter.has_reading.any() or record.meter.has_reading.all():
        return []
    count = int((~record.meter.has_reading).sum())
    return [
        Note(
            "Where the revenue meter has no reading, the energy is computed from the others. Periods: {count}.",
            {"count": count},
            warning=False,
        )
    ]
