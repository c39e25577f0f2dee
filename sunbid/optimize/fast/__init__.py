"""Private: how the MILP is solved quickly. Each shortcut is tested against PuLP's own solution of `formulate`.

- `kept_model`: PuLP builds each shape of problem once, and it stays loaded in HiGHS.
- `solver`: binaries are made whole only in the periods where the LP does what no battery can.
- `pieces`: a long MILP is searched piece by piece.
- `value_curves`: predictive control of a battery with constant losses finds its next step by sorting.

docs/reference/figures.md has what each of them saves.
"""

from sunbid.optimize.fast.kept_model import Solution
from sunbid.optimize.fast.solver import solve
from sunbid.optimize.fast.value_curves import Steps, steps_by_value_curves

__all__ = ["Solution", "Steps", "solve", "steps_by_value_curves"]
