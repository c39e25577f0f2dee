"""Shabani's policy (section 2.2.5): each day, the best of none, one or two cycles, against the cost of ageing.

One cycle may charge and discharge for 1 to 10 hours each. Two cycles have half a day and 1 to 6 hours each.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sunbid.battery.ageing import calendar_stress, cycle_stress
from sunbid.battery.physics import BatteryModel, Schedule, State, Target
from sunbid.common.errors import SettingsError
from sunbid.common.periods import Floats
from sunbid.optimize.problem import battery_alone
from sunbid.studies.dispatch.case import Case
from sunbid.studies.dispatch.run import DispatchRun
from sunbid.studies.economics import capex, economics_of

_LONGEST_HOURS = {1: 10, 2: 6}
"""By the number of cycles in the day."""


class _Cycles(NamedTuple):
    """Every pair of durations in one part of a day, each at its best start times. Times are in periods."""

    charge_start: NDArray[np.int64]
    charge_length: NDArray[np.int64]
    discharge_start: NDArray[np.int64]
    discharge_length: NDArray[np.int64]
    margin: Floats
    """What the cycle earns on each MWh that passes through the cells."""


class CycleSearch:
    """A `Policy`."""

    def __init__(self, case: Case) -> None:
        site = case.site
        battery = case.site.battery
        economics = economics_of(case.site)
        if not battery.grid_charging or battery.soc_final not in (None, battery.soc_min):
            raise SettingsError(
                f"{site.path}: the search policy charges from the grid and ends each cycle at soc_min. "
                "Remove battery.grid_charging and battery.soc_final, or use the milp policy."
            )
        if site.reserves:
            raise SettingsError(
                f"{site.path}: the search policy empties the battery in each cycle, so it cannot hold a reserve. "
                "Remove [[reserves]], or use the milp policy."
            )
        self._case = case
        physics = BatteryModel.of(site, case.minutes)
        middle = (physics.lowest + physics.highest) / 2
        self._most_in = physics.change_from(-min(physics.max_charge, physics.import_limit), middle)
        self._most_out = -physics.change_from(min(physics.max_discharge, physics.export_limit), middle)
        self._given = physics.max_discharge / -physics.change_from(physics.max_discharge, middle)
        taken = physics.max_charge / physics.change_from(-physics.max_charge, middle)
        lengths = tuple(day.length for day in case.days)
        dates = [day.date for day in case.days]
        prices = battery_alone(site, physics, State(0.0), lengths, case.dam_price, 0.0, dates, case.hourly_tariff)
        self._cost = np.asarray(prices.charge_cost) * taken
        self._value = -np.asarray(prices.discharge_cost) * self._given
        # Equation C3 prices each day's fade, but fade grows with a square root: a new battery's first cycle would
        # cost more than any day pays, and it would never start. So spread the price evenly over the squared
        # fades, of which each kind has used up half the allowed fade by the end.
        allowed = 1 - economics.end_of_life_soh
        self._per_squared_fade = capex(economics, battery) / allowed / (allowed / 2)
        self._options = cache(self._options_of)

    def __call__(self, run: DispatchRun) -> Schedule:
        physics = run.physics
        today = len(run.played)
        count = self._case.days[today].length
        best = 0.0
        levels = dict[int, tuple[float, int]]()
        for parts in self._options(today):
            profit = 0.0
            plan = dict[int, tuple[float, int]]()
            for cycles in parts:
                moved, profits = self._profits(cycles, physics, len(parts))
                if profits[pick := int(profits.argmax())] > 0:
                    profit += profits[pick]
                    start, length, sale, sale_length = (int(column[pick]) for column in cycles[:4])
                    plan |= {start + n: (physics.lowest + moved[pick], length - n) for n in range(length)}
                    plan |= {sale + n: (physics.lowest, sale_length - n) for n in range(sale_length)}
            if profit > best:
                best, levels = profit, plan

        def target(period: int, state: State) -> Target:
            if period not in levels:
                return Target(0.0)
            level, periods_left = levels[period]
            change = (level - physics.after_leak(state.stored_mwh)) / periods_left
            return Target(physics.flow_for(float(change), state.stored_mwh))

        none = np.zeros(count)
        return physics.follow(run.state, target, none, none, none + 1)

    def _profits(self, cycles: _Cycles, physics: BatteryModel, a_day: int) -> tuple[Floats, Floats]:
        """The energy that each cycle moves, and its margin less the cost of the ageing that it adds to resting."""
        battery = self._case.site.battery
        lengths = np.array([cycles.charge_length, cycles.discharge_length])
        most = min(physics.highest - physics.lowest, physics.daily_discharge / a_day / self._given)
        moved = np.minimum(np.minimum(lengths[0] * self._most_in, lengths[1] * self._most_out), most)
        depth = moved / physics.capacity
        equivalent = moved / battery.energy_mwh
        cycling = (cycle_stress(depth / (lengths * physics.hours), depth) ** 2).sum(axis=0) * equivalent / 2
        empty, half, full = calendar_stress(battery.soc_min + np.outer([0, 0.5, 1], depth), battery.temperature_c) ** 2
        held = cycles.discharge_start - cycles.charge_start - lengths[0]
        # Simpson's rule, over the periods in which the charge rises and falls.
        calendar = held * (full - empty) + lengths.sum(axis=0) * ((empty + 4 * half + full) / 6 - empty)
        return moved, moved * cycles.margin - self._per_squared_fade * (cycling + calendar * physics.hours * 3600)

    def _options_of(self, today: int) -> list[list[_Cycles]]:
        day = self._case.days[today]
        noon = int((self._case.starts[day.periods].hour < 12).sum())
        return [
            [self._best_starts(today, 0, day.length, _LONGEST_HOURS[1])],
            [self._best_starts(today, begin, end, _LONGEST_HOURS[2]) for begin, end in ((0, noon), (noon, day.length))],
        ]

    def _best_starts(self, today: int, begin: int, end: int, longest_hours: int) -> _Cycles:
        span = self._case.days[today].periods
        hour = 60 // self._case.minutes
        lengths = range(hour, longest_hours * hour + 1, hour)
        costs, values = (_means(prices[span][begin:end], lengths) for prices in (self._cost, self._value))
        best_later = {length: np.maximum.accumulate(means[::-1])[::-1] for length, means in values.items()}
        rows = []
        for filling, emptying in product(lengths, lengths):
            if (starts := end - begin - filling - emptying + 1) > 0:
                margins = best_later[emptying][filling:] - costs[filling][:starts]
                # Of equal starts, the last leaves the battery full for the shortest time.
                start = int(np.flatnonzero(margins >= margins.max() - 1e-6)[-1])
                sale = start + filling + int(values[emptying][start + filling :].round(6).argmax())
                rows.append((begin + start, filling, begin + sale, emptying, margins[start]))
        return _Cycles(*map(np.array, zip(*rows, strict=True)))


def _means(prices: Floats, lengths: range) -> dict[int, Floats]:
    """The mean price of the window of each length that starts in each period."""
    sums = np.concatenate([[0.0], prices.cumsum()])
    return {length: (sums[length:] - sums[:-length]) / length for length in lengths}
