"""Private: a battery alone on known prices, day by day.

The rules look at prices alone, so they can lose money. Each must end the day at the MILP's charge, and buys nothing
that it cannot sell by then. Where a rule cannot get there by itself, as under a ramp limit, the model finds the
schedule that departs least from it. So no rule earns more than the MILP. There are two cases in which that does not
follow from the model: curved losses or a taper, which it approximates, and a `monthly-net` tariff, which ties a month's
days together. There the rules are run as well, and if one wins, `milp` gives its schedule and says so.

With `grid_charging = false` the battery charges from `pv_mwh`, taken from the prices' file if it has that column and
else from the site's history. The money is then what the battery adds to selling the PV alone.

With a look-ahead, only the first day of each plan is kept. At negative prices the later days are valued by the LP
alone, which flatters them a little.
"""

from sunbid.studies.dispatch.methods import dispatch
from sunbid.studies.dispatch.result import Dispatch

__all__ = ["Dispatch", "dispatch"]
