"""What a strategy is expected to do with a day: its net, and the charge that it leaves at midnight."""

from dataclasses import replace

import numpy as np

from sunbid.optimize.optimise import optimise
from sunbid.optimize.physics import Schedule, State, Target
from sunbid.periods import Floats
from sunbid.settlement.facts import Facts
from sunbid.settlement.ledger import Trades, settle
from sunbid.strategies.sight import Sight
from sunbid.strategies.situation import Offer, Situation
from sunbid.strategies.strategy import Moment, Strategy


def expected_net(strategy: Strategy, situation: Situation, offer: Offer, opening: State) -> float:
    """The mean settlement over the shared scenarios at expected prices, plus the worth of the change in charge.

    A rule is simulated exactly. Predictive control does better than following the schedule and worse than knowing
    the scenario from the start, so it is taken as halfway between the two.
    """
    site, outlook, prices = situation.site, situation.outlook, situation.outlook.prices
    count = max(len(outlook.pv.scenarios), len(outlook.load.scenarios))
    pv = np.resize(outlook.pv.scenarios, (count, situation.periods))
    load = np.resize(outlook.load.scenarios[:, : situation.periods], (count, situation.periods))
    moments = [
        Moment(situation, offer.schedule, offer.bid_mwh, Sight(site, outlook, 0, *scenario), 0, opening)
        for scenario in zip(pv, load, strict=True)
    ]
    runs = [(by_rule(strategy, moment), 0 * offer.bid_mwh) for moment in moments]
    if strategy.predict:
        runs += [with_foresight(strategy, moment) for moment in moments]
        pv, load = np.tile(pv, (2, 1)), np.tile(load, (2, 1))
    charge, discharge, curtailed, stored, traded = np.array(
        [(run.charge_mwh, run.discharge_mwh, run.curtailed_mwh, run.stored_mwh, trades) for run, trades in runs]
    ).transpose(1, 0, 2)
    facts = Facts(pv, load, prices.dam, prices.dam, prices.surplus, prices.deficit)
    money = settle(
        site.market, Trades(offer.bid_mwh, traded, charge, discharge, curtailed), facts, situation.wear_per_mwh
    )
    return float(
        money["net"].sum(axis=1).mean() + (stored[:, -1].mean() - opening.stored_mwh) * situation.closing_value
    )


def by_rule(strategy: Strategy, moment: Moment) -> Schedule:
    """The rest of the day under the strategy's rule, if PV and load run as the moment's sight has them."""
    situation, schedule, position, sight, first, opening = moment

    def target(step: int, state: State) -> Target:
        return strategy.steer(Moment(situation, schedule, position, sight, first + step, state))

    available = situation.available[first:] * strategy.uses_battery
    return situation.physics.follow(opening, target, sight.pv_read[first:], sight.load_read[first:], available)


def with_foresight(strategy: Strategy, moment: Moment) -> tuple[Schedule, Floats]:
    """The rest of the day and its intraday trades under predictive control that knows those courses in advance."""
    assert strategy.predict is not None
    problem = strategy.predict(moment)
    count = problem.days[0]
    best = optimise(problem, replayed=count)
    if moment.period + count == moment.situation.periods:
        return best.schedule, best.traded_mwh[:count]
    # The horizon ends before midnight, so go on from there.
    state = best.schedule.state_before(count, moment.state)
    rest, traded = with_foresight(strategy, moment._replace(period=moment.period + count, state=state))
    joined = {name: np.concatenate([part, getattr(rest, name)]) for name, part in vars(best.schedule).items()}
    return replace(rest, **joined), np.concatenate([best.traded_mwh[:count], traded])
