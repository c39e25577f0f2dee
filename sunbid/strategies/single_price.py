"""Keeping strategies from speculating where one imbalance price settles surpluses and deficits alike.

There an imbalance pays whenever that price is on the right side of the day-ahead price, so the best expected profit
would come from bidding far from the forecast. A balance responsible party may not do that. Under this rule, no
strategy acts on the expected imbalance price, and control can shrink the forecast's error but never adds to it.

- `combined` and `intraday` bid the PV forecast itself.
- Control keeps each imbalance between zero and the forecast's error, as far as the battery's charge, the lots and
  intraday trades on a revised forecast allow. It gives up at most a fifth of the day's mean day-ahead price to avoid a
  MWh of imbalance.
- PV that was left unsold stays curtailed. `balancing` only covers deficits, and releases nothing in the evening.
"""

import numpy as np

from sunbid.common.periods import Floats
from sunbid.models.forecasts import PriceForecast
from sunbid.optimize.problem import Exposure
from sunbid.site import Site

_BALANCE_SHARE = 0.2
"""What control will give up to avoid a MWh of imbalance, as a share of the day's mean day-ahead price."""


def has_single_price(site: Site) -> bool:
    return site.market.role != "consumer" and site.market.imbalance_rule == "single"


def assumed_imbalance_cost(dam: Floats) -> float:
    """The cost assumed for a MWh of imbalance.

    A plant's errors correlate with the system's, so they tend to settle at a bad price.
    """
    return _BALANCE_SHARE * float(np.abs(dam).sum()) / len(dam)


def imbalance_prices_to_plan_on(site: Site, prices: PriceForecast) -> tuple[Floats, Floats]:
    """The expected surplus and deficit prices. In place of a single one, any imbalance is taken to cost a little."""
    if not has_single_price(site):
        return prices.surplus, prices.deficit
    return _prices_around(prices.dam)


def _prices_around(dam: Floats) -> tuple[Floats, Floats]:
    """The worth of a surplus and the cost of a deficit. Energy that has a price is never thrown away for balance."""
    cost = assumed_imbalance_cost(dam)
    return np.maximum(dam - cost, np.minimum(dam, 0.0)), dam + cost


def prohibitive_penalty(site: Site, dam: Floats) -> float:
    """A penalty per MWh of imbalance that exceeds anything the battery could earn or save at these prices."""
    market = site.market
    tariff = market.network_tariff_per_mwh + max(market.network_tariff_by_hour or [0.0])
    return 3 * float(np.abs(dam).max()) + tariff + site.battery.wear_per_mwh() + 1


def within_the_error(site: Site, position_mwh: Floats, error_mwh: Floats, day_dam: Floats) -> Exposure:
    """The exposure of the day's last periods, whose imbalance must lie between zero and the forecast's error.

    Within that range energy is worth the day-ahead price, less the assumed cost of an imbalance. Beyond it, a
    prohibitive penalty applies.
    """
    surplus, deficit = _prices_around(day_dam)
    beyond = prohibitive_penalty(site, day_dam)
    rest = slice(-len(position_mwh), None)
    price = np.where(error_mwh > 0, surplus[rest], deficit[rest])
    # Two equally likely errors put the breaks of the cost at zero and at the error, with the mean price between them.
    return Exposure(position_mwh, price - beyond, price + beyond, np.array([0 * error_mwh, -error_mwh]))
