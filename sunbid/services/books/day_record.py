"""A day's record, gathered from the store, and what it leaves to be assumed."""

from datetime import date

import numpy as np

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
from sunbid.store.commands import control_steps
from sunbid.store.database import Store
from sunbid.store.encoding import floats
from sunbid.store.fills import standing_fills
from sunbid.store.plans import offered_plan, plan_strategies
from sunbid.strategies.registry import DAILY_CHOICE


def load_record(store: Store, site: Site, day: date, known: AsOf) -> DayRecord:
    """All that was on record of the day at the moment of `known`."""
    starts = day_periods(day, site.timezone, known.period_minutes)
    periods = {start: period for period, start in enumerate(to_seconds(starts).tolist())}
    fills = tuple(
        Fill(fill.venue, periods[fill.start], fill.mwh, fill.price)
        for fill in standing_fills(store, day, known.seconds)
        if fill.start in periods
    )
    commands = {}
    given = {}
    for step in control_steps(store, min(periods), max(periods), known.seconds):
        if len(step.trades) == len(periods):  # Otherwise the market's period has changed since.
            commands[periods[step.start]] = Command(step.flow_mwh, floats(step.trades), step.curtailed_mwh > 1e-9)
            if step.opening_from == "given":
                given[periods[step.start]] = step.opening_mwh
    offered, orders = offer_of(store, day, DAILY_CHOICE, len(periods))
    advised = [advice.trades_mwh for advice in advice_for(store, day, len(periods), known.seconds)]
    return DayRecord(
        offered_mwh=offered,
        orders=orders,
        advised_ahead_mwh=np.sum(advised, axis=0) if advised else None,
        fills=fills,
        commands=commands,
        given_mwh=given,
        readings=Telemetry.read(site, known, starts),
        meter=RevenueMeter.read(known, starts),
        live=True,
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
    notes = _on_the_battery(day, record)
    if site.market.role != "consumer":
        notes += _on_the_position(day, record)
    return (*notes, *_on_the_meter(record))


def _on_the_battery(day: Settled, record: DayRecord) -> list[Note]:
    unmeasured = np.flatnonzero(~record.telemetry.measured).tolist()
    if day.plan.choice == NO_PLAN:
        notes = [Note("No plan was made for this day.")]
        if unmeasured:
            notes.append(Note("Where it has no readings, the battery is taken to have rested.", warning=False))
        return notes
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


def _on_the_position(day: Settled, record: DayRecord) -> list[Note]:
    notes = []
    if day.position.basis == "none":
        notes.append(Note("No bid was ready by gate closure and no fill is recorded, so all energy is imbalance."))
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
