"""What control would do for each outcome of a period, worked out at its start for the fast loop to follow.

A backtest in `grid-target` mode decides a period with its PV and load in hand. Live, they are known only at its end.
One fixed target at the meter is no substitute: the battery would make up for every error of the forecast, also where
the strategy would rather keep its charge. So the strategy is asked about the whole range of outcomes beforehand.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sunbid.battery.physics import Headroom, State
from sunbid.battery.steering import OperatingLimits, ResponseCurve
from sunbid.common.members import ALONE, by_member
from sunbid.common.periods import Floats
from sunbid.engine.control import Decision, control_period
from sunbid.engine.plan import Plan
from sunbid.models.observation import Observation
from sunbid.strategies.context import DayContext

_FIRST_STEPS = (-2.0, 2.0)
"""Outcomes that are always tried, as distances from the forecast in the battery's power."""
_TOLERANCE = 0.02
"""An interval is halved while its middle is this share of the battery's power off the straight line."""
_HALVINGS = 5
_ROUNDING_MWH = 1e-7


def response_curve(
    context: DayContext,
    plan: Plan,
    observation: Observation,
    state: State,
    position_mwh: Floats,
    decision: Decision,
    key: str = ALONE,
) -> ResponseCurve:
    """The response curve of a period. `decision` is what `control_period` gave for the same arguments.

    In a company it is the curve of the member `key`. Its fast loop sees only its own meter, so the other members are
    taken to deliver their latest forecast.
    """
    party = context
    context = by_member(party)[key]
    period, hours = observation.period, context.physics.hours
    blind = by_member(observation.blind)[key]
    trades = decision.trades_mwh
    decision = by_member(decision)[key]
    pv = float(blind.pv.point[period])
    load = float(blind.load_mwh[period])

    def decide(net_mwh: float) -> Decision:
        outcome = observation.blind.with_each(
            lambda own: _with_net_output(own, pv, load, net_mwh) if own is blind else own
        )
        return by_member(control_period(party, plan, outcome, state, position_mwh, live=True, advised=trades))[key]

    reacts = context.site.control.reacts
    decisions = _explored(decide, context, blind, pv, load) if reacts else {pv - load: decision}
    flows = {round(net - each.curtailed_mwh, 9): each.state.flow_mwh for net, each in sorted(decisions.items())}
    nets = sorted(flows)
    # Where sun is plentiful, a strategy may not care when it charges. So the sunniest outcome need not use the most.
    curtails = decisions[max(decisions)].curtailed_mwh > _ROUNDING_MWH
    forecast = blind.pv.point - blind.load_mwh[: context.periods]
    return ResponseCurve(
        setpoint_mw=decision.state.flow_mwh / hours,
        expected_net_mw=(pv - load) / hours,
        trend_mw_per_hour=float(np.gradient(forecast)[period]) / hours**2,
        net_mw=tuple(net / hours for net in nets),
        battery_mw=tuple(flows[net] / hours for net in nets),
        most_net_mw=nets[-1] / hours if curtails else math.inf,
        reacts=reacts,
        limits=_operating_limits(context.known_in(period), period, party.split(state)[key], decision),
    )


def _explored(
    decide: Callable[[float], Decision], context: DayContext, blind: Observation, pv: float, load: float
) -> dict[float, Decision]:
    """Control's decision for a range of net outputs, sampled more finely where the battery's flow bends."""
    physics, site = context.physics, context.site
    power = max(physics.max_charge, physics.max_discharge)
    sunlit = site.pv and blind.pv.quantiles[-1, blind.period] > 0
    most = max(site.pv.capacity_mw * physics.hours, pv) if site.pv and sunlit else pv
    least = -load - 2 * power if load > 0 else -load
    tried = {least, most, pv - load, *(min(max(pv - load + step * power, least), most) for step in _FIRST_STEPS)}
    decisions = {net: decide(net) for net in tried}
    intervals = [(low, high, _HALVINGS) for low, high in pairwise(sorted(tried))]
    while intervals:
        low, high, halvings = intervals.pop()
        ends = decisions[low].state.flow_mwh, decisions[high].state.flow_mwh
        if halvings and abs(ends[0] - ends[1]) > _TOLERANCE * power:
            middle = (low + high) / 2
            decisions[middle] = decide(middle)
            # Two corners can hide behind a middle that is in line, so the widest intervals are halved anyway.
            one_for_one = abs(ends[0] - ends[1] - (high - low)) <= _TOLERANCE * power
            off_line = abs(decisions[middle].state.flow_mwh - sum(ends) / 2) > _TOLERANCE * power
            if off_line or (halvings == _HALVINGS and not one_for_one):
                intervals += [(low, middle, halvings - 1), (middle, high, halvings - 1)]
    return decisions


def _with_net_output(blind: Observation, pv: float, load: float, net_mwh: float) -> Observation:
    """The period as if it had been read. A consumer's surprise is put down to its load, and a plant's to the sun."""
    pv = max(net_mwh + load, 0.0) if blind.site.market.role == "producer" else max(pv, net_mwh)
    pv_read = blind.pv_read.copy()
    load_read = blind.load_read.copy()
    pv_read[blind.period] = pv
    load_read[blind.period] = pv - net_mwh
    return replace(blind, pv_read=pv_read, load_read=load_read)


def _operating_limits(context: DayContext, period: int, state: State, decision: Decision) -> OperatingLimits:
    physics, site = context.physics, context.site
    whole = OperatingLimits.of(site)
    available = float(context.available[period])
    charge_share, discharge_share = physics.power_shares(state.stored_mwh)
    kept = site.strategy.blackout_reserve_soc * physics.capacity if site.market.role == "consumer" else 0.0
    reserve = context.headroom(period) or Headroom(0.0, 0.0, physics.lowest, physics.highest)
    return replace(
        whole,
        charge_mw=max(whole.charge_mw * available * charge_share - reserve.down_mwh / physics.hours, 0.0),
        discharge_mw=max(whole.discharge_mw * available * discharge_share - reserve.up_mwh / physics.hours, 0.0),
        lowest_mwh=max(reserve.lowest_mwh, min(kept, decision.state.stored_mwh)),
        highest_mwh=reserve.highest_mwh,
        discharge_left_mwh=physics.daily_discharge - state.discharged_mwh,
        export_mw=whole.export_mw - reserve.up_mwh / physics.hours,
        import_mw=whole.import_mw - reserve.down_mwh / physics.hours,
        reserved_mw=max(reserve.up_mwh, reserve.down_mwh) / physics.hours,
    )
