"""A consumer's baseline: store surplus PV, and spend it as soon as there is load."""

from sunbid.optimize.physics import State, Target
from sunbid.strategies.situation import Offer, Situation
from sunbid.strategies.strategy import Moment, Strategy


def _cover(situation: Situation, state: State, net_output_mwh: float) -> Target:
    physics = situation.physics
    reserve = situation.site.strategy.blackout_reserve_soc * physics.capacity
    spare = max(physics.after_leak(state.stored_mwh) - reserve, 0.0)
    return Target(min(-net_output_mwh, physics.flow_for(-spare, state.stored_mwh)))


def _bid(situation: Situation, opening: State) -> Offer:
    pv, load = situation.outlook.pv.point, situation.load_mwh

    def target(period: int, state: State) -> Target:
        return _cover(situation, state, float(pv[period] - load[period]))

    return Offer(0 * pv, situation.physics.follow(opening, target, pv, load, situation.available))


def cover_load(moment: Moment) -> Target:
    return _cover(moment.situation, moment.state, moment.net_output_mwh)


SELF_CONSUMPTION = Strategy(("consumer",), _bid, cover_load)
