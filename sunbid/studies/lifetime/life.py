"""One life: the case's days, repeated while the battery fades."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from sunbid.battery.ageing import Ageing, age
from sunbid.battery.physics import BatteryModel, Schedule
from sunbid.common.errors import MissingDataError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats
from sunbid.studies.dispatch.case import Case, Day
from sunbid.studies.dispatch.run import DispatchRun
from sunbid.studies.economics import DAYS_A_YEAR, Appraisal, appraise, economics_of

LONGEST_YEARS = 30
_ODD_DAYS = 14
_HEALTH_DIGITS = 3
"""Capacity follows health in steps of 0.1%, so that the models built for it can be used again."""

Policy = Callable[[DispatchRun], Schedule]
"""Gives the schedule of a run's next day."""


@dataclass(frozen=True, eq=False)
class Life:
    """The arrays have a value for each day."""

    cash: Floats
    """The gain before upkeep. Wear is not taken off, because it shows as a shorter life."""
    cycles: Floats
    health: Floats
    ageing: Ageing
    worn_out: bool
    """False if the study stopped at `LONGEST_YEARS`."""
    appraisal: Appraisal
    notes: tuple[Note, ...]

    @property
    def years(self) -> float:
        return len(self.cash) / DAYS_A_YEAR


def repeatable(case: Case) -> Case:
    """The case's whole days, without the outages that belong to their dates."""
    whole = [day for day in case.days if day.whole]
    if not whole:
        raise MissingDataError(
            Note("A lifetime needs at least one whole day of prices, and is best run on whole years.")
        )
    begin = whole[0].periods.start
    span = slice(begin, whole[-1].periods.stop)
    short = {str(day.date) for day in case.days if not day.whole}
    notes = [note for note in case.notes if note.values.get("day") not in short]
    if abs(len(whole) - DAYS_A_YEAR * max(round(len(whole) / DAYS_A_YEAR), 1)) > _ODD_DAYS:
        notes.append(
            Note("The prices are not whole years (days: {days}), so some seasons weigh too much.", {"days": len(whole)})
        )
    if case.site.market.rates:
        notes.append(Note("The dated rates of these days are repeated with their prices.", warning=False))
    if case.site.reserves:
        last_day = max(reserve.to_day for reserve in case.site.reserves)
        values: dict[str, str | int | float] = {"first": str(whole[0].date), "last": str(last_day)}
        notes.append(Note("The life begins on {first}, and no reserve is paid after {last}.", values, warning=False))
    return replace(
        case,
        site=case.site.model_copy(update={"outages": ()}),
        days=tuple(Day(day.date, slice(day.periods.start - begin, day.periods.stop - begin), True) for day in whole),
        starts=case.starts[span],
        dam_price=case.dam_price[span],
        pv_mwh=None if case.pv_mwh is None else case.pv_mwh[span],
        available=None,
        notes=tuple(notes),
    )


def nth_lap(case: Case, lap: int) -> Case:
    """The case for one repeat of its prices, counted from 0. It has only the reserves that are in force by then."""
    first, last = case.days[0].date, case.days[-1].date
    elapsed = lap * (last - first + DAY)
    reserves = []
    for reserve in case.site.reserves:
        begins = max(reserve.from_day, first + elapsed)
        ends = min(reserve.to_day, last + elapsed)
        if begins <= ends:
            reserves.append(reserve.model_copy(update={"from_day": begins - elapsed, "to_day": ends - elapsed}))
    return replace(case, site=case.site.model_copy(update={"reserves": tuple(reserves)}))


def daily_cash(run: DispatchRun) -> Floats:
    """What each day of the run earned. Only `foresight_share` of the gain from trading counts, but all of the fees."""
    money = run.money(0.0)
    fees = money.get("reserve_fee", 0.0) - money.get("reserve_penalty", 0.0) - money.get("monthly_fee", 0.0)
    return run.by_day(fees + economics_of(run.case.site).foresight_share * (money["net"] - fees))


def run_life(case: Case, policy: Policy, report: Callable[[float], None]) -> Life:
    """Run `policy` to the end of life (Shabani, section 2.3). `report` is told the share of the life that is spent."""
    site = case.site
    battery = case.site.battery
    economics = economics_of(case.site)
    end = economics.end_of_life_soh
    physics_at = cache(lambda health: BatteryModel.of(site, case.minutes, health))
    run = DispatchRun(nth_lap(case, 0), physics_at(battery.health), battery.initial_mwh)
    ageing = Ageing.of(battery)
    laps = [run]
    health = list[float]()
    cycles = []
    while ageing.health > end and len(health) < LONGEST_YEARS * DAYS_A_YEAR:
        if len(run.played) == len(case.days):
            closing = run.state
            run = DispatchRun(nth_lap(case, len(laps)), run.physics, 0.0)
            run.state = closing
            laps.append(run)
        if health:
            _fade_to(run, physics_at(round(ageing.health, _HEALTH_DIGITS)))
        physics = run.physics
        schedule = policy(run)
        ageing = age(ageing, battery, physics.capacity, run.state.stored_mwh, schedule.stored_mwh, physics.hours)
        run.play(schedule)
        health.append(ageing.health)
        cycles.append(schedule.discharge_mwh.sum() / (physics.highest - physics.lowest))
        report(min(((battery.health - ageing.health) / (battery.health - end)) ** 2, 1.0))
    cash = np.concatenate([daily_cash(lap) for lap in laps])
    notes = {template: note for lap in reversed(laps) for template, note in lap.notes.items()}
    appraisal = appraise(economics, battery, cash)
    return Life(cash, np.array(cycles), np.array(health), ageing, ageing.health <= end, appraisal, (*notes.values(),))


def _fade_to(run: DispatchRun, physics: BatteryModel) -> None:
    """The state of charge stays as it was, in a battery that holds less."""
    if physics is not run.physics:
        before, stored = run.physics, run.state.stored_mwh
        faded = stored * physics.capacity / before.capacity
        if before.lowest <= stored <= before.highest:
            faded = min(max(faded, physics.lowest), physics.highest)
        run.physics = physics
        run.state = run.state._replace(stored_mwh=faded)
