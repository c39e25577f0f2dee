"""The day-ahead prices beyond which a planned charge or discharge would lose money."""

from typing import NamedTuple

import numpy as np

from sunbid.battery.physics import Schedule, State
from sunbid.common.periods import Floats
from sunbid.strategies.context import DayContext
from sunbid.strategies.single_price import imbalance_prices_to_plan_on

_ROUNDING_MWH = 1e-9


class BreakEven(NamedTuple):
    """For each period. Both are NaN where the battery does not do that."""

    charge: Floats
    """The highest price at which its charge still pays."""
    discharge: Floats
    """The lowest price at which its discharge still pays."""


def break_even(context: DayContext, schedule: Schedule, opening: State) -> BreakEven:
    """A charge may cost what its energy will fetch, and a discharge must fetch what its energy is worth if it is kept.

    Both are at the forecast prices, after losses, wear, fees and tariffs. What the energy once cost does not bear on a
    discharge: the auction fills each period by itself, so that money is spent either way.
    """
    physics, prices = context.physics, context.forecast.prices
    on_charge, on_discharge = _costs_per_mwh(context, schedule)
    fetches = _proceeds(context, schedule, opening, (prices.dam - on_discharge) * physics.discharge_efficiency)
    # Energy that is kept takes the place of the next charge, which is then left over as a surplus.
    surplus_price, _ = imbalance_prices_to_plan_on(context.site, prices)
    kept = np.full(context.periods, context.closing_value)
    for period in np.flatnonzero(schedule.charge_mwh > _ROUNDING_MWH)[::-1]:
        kept[:period] = max(surplus_price[period], 0.0) / physics.charge_efficiency
    discharging = schedule.discharge_mwh > _ROUNDING_MWH
    return BreakEven(
        charge=_per_mwh(fetches, schedule.charge_mwh) - on_charge,
        discharge=np.where(discharging, kept / physics.discharge_efficiency + on_discharge, np.nan),
    )


def _proceeds(context: DayContext, schedule: Schedule, opening: State, revenue_per_stored_mwh: Floats) -> Floats:
    """What each period's charge fetches, if the first energy in is the first out."""
    physics = context.physics
    put_in = schedule.charge_mwh * physics.charge_efficiency
    taken_out = schedule.discharge_mwh / physics.discharge_efficiency
    # On one running scale of energy, a charge meets the discharges whose stretch overlaps its own.
    in_ends = max(opening.stored_mwh - physics.lowest, 0.0) + put_in.cumsum()[:, None]
    out_ends = taken_out.cumsum()
    shared = (np.minimum(in_ends, out_ends) - np.maximum(in_ends - put_in[:, None], out_ends - taken_out)).clip(min=0)
    return shared @ revenue_per_stored_mwh + (put_in - shared.sum(axis=1)) * context.closing_value


def _costs_per_mwh(context: DayContext, schedule: Schedule) -> tuple[Floats, float]:
    """What each MWh charged costs beside its price, and each MWh discharged. The optimiser's own figures are used."""
    pv, fee = context.forecast.pv.point, context.site.market.trading_fee_per_mwh
    problem = context.problem(State(0.0), pv, context.load_mwh)
    meter = problem.connection
    assert meter is not None
    from_grid = _per_mwh(np.maximum(schedule.charge_mwh - np.maximum(pv - context.load_mwh, 0), 0), schedule.charge_mwh)
    from_grid = np.nan_to_num(from_grid, nan=1.0)
    # A charge from the plant's own PV is a sale forgone, which saves that sale's fee and tariff.
    at_meter = from_grid * (fee + meter.import_cost) + (1 - from_grid) * (meter.export_value - fee)
    return problem.charge_cost + at_meter, float(np.max(problem.discharge_cost - meter.export_value)) + fee


def _per_mwh(amount: Floats, mwh: Floats) -> Floats:
    return np.divide(amount, mwh, out=np.full(len(mwh), np.nan), where=mwh > _ROUNDING_MWH)
