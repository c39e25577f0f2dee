"""The kinds of money that an objective is made of, as PuLP expressions in the site's currency."""

from itertools import chain

import numpy as np

from sunbid.common.periods import Floats
from sunbid.optimize.formulation import Expression, Group, PositionVariables, SiteVariables, Variables
from sunbid.optimize.limits import distance_edges
from sunbid.optimize.problem import Exposure, Problem, Trading

TIE_BREAK = 1e-5
"""A cost per MWh that is too small to be money. Of equally good schedules, it picks the one that does least."""


def worth(price: Floats | float, energy: Group) -> Expression:
    """The sum of price times energy. `price` is per MWh: one number, or one for each variable."""
    if not energy:
        return Expression()
    if isinstance(price, np.ndarray):
        return Expression(zip(energy, price.tolist(), strict=True))
    return Expression(dict.fromkeys(energy, price)) if price else Expression()


def net_earnings(problem: Problem, variables: Variables) -> Expression:
    """The objective of a problem that names no other: imbalances and intraday trades, less operating costs."""
    earnings = -operating_costs(problem, variables)
    if problem.position:
        earnings += imbalance_revenue(problem.position, variables.position)
    if problem.trading:
        earnings += trading_revenue(problem.trading, variables.position)
    return earnings


def operating_costs(problem: Problem, variables: Variables) -> Expression:
    """The sum of `site_costs` over all sites."""
    costs, *others = map(site_costs, problem.sites, variables.sites)
    for other in others:
        costs += other
    return costs


def site_costs(problem: Problem, site: SiteVariables) -> Expression:
    """What one site pays on its flows, such as tariffs and wear, less the worth of the energy left in its battery."""
    costs = worth(problem.charge_cost, site.charge)
    costs += worth(problem.discharge_cost, site.discharge)
    if problem.closing_value:
        costs -= worth(problem.closing_value, site.stored[-1:])
    if meter := problem.connection:
        costs += worth(meter.import_cost, site.imported)
        costs -= worth(meter.export_value, site.exported)
    if problem.peak_charge:
        costs += worth(problem.peak_charge.per_mwh, site.peak)
    if problem.monthly_net:
        costs += worth(problem.monthly_net.per_mwh, site.net_intake)
    if problem.terminal_penalty:
        # The chords of the squared distance in Zinkevych et al., equation 10.
        edges = distance_edges(problem.physics)
        costs += worth(problem.terminal_penalty.weight * (edges[1:] + edges[:-1]), site.distance)
    return costs


def imbalance_revenue(exposure: Exposure, position: PositionVariables) -> Expression:
    """What surpluses are paid less what deficits cost (Kulyk et al., equations 2 and 3), but for a constant."""
    revenue = worth(tranche_prices(exposure).ravel(), list(chain.from_iterable(position.surplus)))
    revenue -= worth(exposure.deficit_price, position.deficit)
    return revenue


def tranche_prices(exposure: Exposure) -> Floats:
    """What one more MWh delivered is expected to bring in each tranche, with a row for each.

    In tranche k of n, k of the n equally likely errors leave the site long, so the MWh earns the surplus price. With
    the others it avoids a deficit.
    """
    count = 1 if exposure.errors_mwh is None else len(exposure.errors_mwh)
    chance_long = np.arange(1, count + 1)[:, None] / count
    # At negative prices a rule can pay more for a surplus than it charges for a deficit, but no period has both.
    surplus_price = np.minimum(exposure.surplus_price, exposure.deficit_price)
    return exposure.deficit_price - chance_long * (exposure.deficit_price - surplus_price)


def trading_revenue(trading: Trading, position: PositionVariables) -> Expression:
    """Intraday sales less intraday purchases."""
    return worth(trading.sell_price, position.sold) - worth(trading.buy_price, position.bought)


def preferences(problem: Problem, variables: Variables, money: Expression) -> list[Expression]:
    """Terms of the objective that are not money, but put the schedules in order where `money` alone does not.

    The small ones break ties. The large ones outweigh every price: first keep the limits, and then follow a trader's
    overrides.
    """
    position = variables.position
    terms = [worth(-TIE_BREAK, position.deficit + position.sold + position.bought)]
    above_all_prices = 1 + max(map(abs, money.values()), default=0.0)
    for own, site in zip(problem.sites, variables.sites, strict=True):
        terms += _site_preferences(own, site, above_all_prices)
    return terms


def _site_preferences(problem: Problem, site: SiteVariables, above_all_prices: float) -> list[Expression]:
    terms = [worth(-TIE_BREAK, site.charge + site.discharge + site.curtailed)]
    if problem.connection is None:
        # A full battery ages faster, so it holds energy no longer than prices ask. This never pays for a cycle.
        terms.append(worth(-1.5 * TIE_BREAK / problem.periods, site.stored))
    if problem.fixed_flow_mwh is not None:
        above_all_prices *= 10
        reward = np.where(np.isnan(problem.fixed_flow_mwh), 0.0, above_all_prices)
        terms += [worth(reward, site.charge), worth(reward, site.discharge)]
    if site.over_limit:
        terms.append(worth(-100 * above_all_prices, site.over_limit))
    if site.outside_limits:
        terms.append(worth(-1000 * above_all_prices, site.outside_limits))
    return terms
