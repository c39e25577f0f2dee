"""Battery flows that a trader has overridden.

Each is a bound with a reward for reaching it, so that the problem stays feasible.
"""

import numpy as np

from sunbid.common.periods import Floats
from sunbid.optimize.model import Numbers


def fill(numbers: Numbers, flow_mwh: Floats, reward: float) -> None:
    """`reward` must outweigh every price, so that the battery prepares for these periods whatever that costs."""
    free = np.isnan(flow_mwh)
    for name, wanted in (("charge", -flow_mwh), ("discharge", flow_mwh)):
        most = np.where(free, np.inf, wanted.clip(min=0))
        numbers.upper[name] = np.minimum(numbers.upper[name], most)
        numbers.cost[name] = numbers.cost[name] - np.where(free, 0.0, reward)
