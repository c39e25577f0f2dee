"""Predictive control's next steps by sorting, since it solves the rest of the day again in every period.

Where only the stored energy links the periods, the LP is a chain of merit orders. In each period, energy that the
battery releases goes to the best-paying use first. Working back from the last period, those uses are merged with the
ones that later periods have. The result is a value curve for each period's end, which says what each stored MWh is
worth then, as hydro plants reckon their water values. Each step then trades off its own period against that curve.

A step never charges and discharges at once. The curves of later periods may, as in the LP relaxation. A battery's
least power is left to the replay, which rounds a step that is too small.
"""

import math
import threading
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sunbid.common.periods import Floats
from sunbid.optimize.limits import BatteryLimits, Coefficients, ConnectionLimits, PositionLimits, limits_of
from sunbid.optimize.objective import TIE_BREAK, tranche_prices
from sunbid.optimize.problem import Problem

_UNLIMITED_MWH = 1e4
"""More than any site moves in a period. Blocks are added up, so none can be infinite."""
_SAME_MWH = 1e-9
_SAME_COST = 1e-8
_per_thread = threading.local()

Blocks = list[tuple[float, float]]
"""The cost per MWh and the MWh of each block of energy. A revenue is a negative cost."""


class Steps(NamedTuple):
    """The first periods of a solution."""

    flow_mwh: Sequence[float]
    stored_mwh: Sequence[float]
    curtailed_mwh: Sequence[float]
    traded_mwh: Sequence[float]


class _Inputs(NamedTuple):
    """A problem's limits in MWh and costs per MWh. Each is a column, with a row for each period."""

    least_stored: Floats
    most_stored: Floats
    most_charged: Floats
    most_discharged: Floats
    charge_cost: Floats
    discharge_cost: Floats
    net_output: Floats
    most_curtailed: Floats
    most_exported: Floats
    most_imported: Floats
    least_imported: Floats
    export_value: Floats
    import_cost: Floats
    short_below: Floats


class _Curves(NamedTuple):
    """The cost of an amount of energy, with a row for each period: from the `least` amount on, block after block."""

    least: Floats
    costs: Floats
    sizes: Floats

    def around_zero(self, low: Floats, high: Floats) -> tuple["_Curves", "_Curves"]:
        """The parts of the curves from `low` up to 0, and from 0 up to `high`. A negative `high` ends both."""
        edges = np.add.accumulate(np.concatenate([self.least, self.sizes], axis=1), axis=1)
        edges = np.minimum(np.maximum(edges, low), high)
        below = np.minimum(edges, 0.0)
        above = edges - below
        return (
            _Curves(below[:, :1], self.costs, below[:, 1:] - below[:, :-1]),
            _Curves(above[:, :1], self.costs, above[:, 1:] - above[:, :-1]),
        )

    def in_merit_order(self) -> tuple["_Curves", Floats]:
        """The curves with their cheapest blocks first, and the amount at which each of the given blocks then begins."""
        periods, blocks = self.costs.shape
        order = self.costs.argsort(axis=1, kind="stable") + np.arange(0, periods * blocks, blocks)[:, None]
        sizes = self.sizes.take(order)
        starts = np.empty(sizes.shape)
        starts.put(order, np.add.accumulate(sizes, axis=1) - sizes + self.least)
        return _Curves(self.least, self.costs.take(order), sizes), starts

    def blocks(self) -> list[Blocks]:
        """Each period's blocks, without the empty ones."""
        periods, places = (self.sizes > _SAME_MWH).nonzero()
        costs = self.costs[periods, places].tolist()
        sizes = self.sizes[periods, places].tolist()
        blocks: list[Blocks] = [[] for _ in range(len(self.sizes))]
        for period, cost, mwh in zip(periods.tolist(), costs, sizes, strict=True):
            blocks[period].append((cost, mwh))
        return blocks


class _Curve(NamedTuple):
    """The cost of one amount of energy, which lies between `least` and `most`."""

    least: float
    most: float
    blocks: Blocks


class _Split(NamedTuple):
    """How a period's net output and battery flow are shared among curtailment and trades, in MWh."""

    net_output: float
    curtailed_from: float
    """The battery's flow at which curtailment begins."""
    most_curtailed: float
    buys_less_from: float = 0.0
    """The delivery above which less than `most_bought` is bought."""
    sells_from: float = 0.0
    most_bought: float = 0.0
    most_sold: float = 0.0


class _Stage(NamedTuple):
    """All that it takes to decide one period, whatever is stored at its start."""

    released: _Curve
    """The cost of the energy that the period draws from the store. A charge is a negative amount."""
    kept: _Curve
    """The value curve: the cost, over all later periods, of the energy that is in the store at the period's end."""
    split: _Split


class _LastProblem(NamedTuple):
    """The stages of the problem before. Those of the periods after the latest news still hold."""

    constants: tuple[object, ...]
    table: Floats
    stages: list[_Stage]
    """The last period's comes first."""


class _NoSchedule(Exception):
    """The limits cannot all be kept."""


def steps_by_value_curves(problem: Problem, count: int) -> Steps | None:
    """The first `count` steps of control, or None if the problem is of another kind or has no solution."""
    if problem.members or not _suits(problem):
        return None
    limits = limits_of(problem)
    [(battery, grid)] = limits.sites
    if battery is None or grid is None or np.count_nonzero(grid.most_over_limit):
        return None
    table = _table(problem, battery, grid, limits.position)
    rates = battery.coefficients
    stored = battery.opening
    steps = []
    try:
        for stage in _stages(problem, rates, table)[: -count - 1 : -1]:
            released = _best_release(stage, stored)
            stored -= released
            flow = released / (rates.draws[0] if released > 0 else rates.gains[0])
            steps.append((flow, stored, *_curtailed_and_traded(stage.split, flow)))
    except _NoSchedule:
        return None
    return Steps(*zip(*steps, strict=True))


def _suits(problem: Problem) -> bool:
    """Whether the losses are constant, and the stored energy alone links one period to the next."""
    physics = problem.physics
    curved = physics.approximate or physics.kept < 1
    limited = physics.ramp < math.inf or physics.daily_discharge < math.inf
    billed_as_a_whole = problem.monthly_net or problem.peak_charge or problem.terminal_penalty
    return not (curved or limited or billed_as_a_whole or problem.objective or problem.fixed_flow_mwh is not None)


def _table(problem: Problem, battery: BatteryLimits, grid: ConnectionLimits, position: PositionLimits | None) -> Floats:
    """A row for each period: the `_Inputs`, then the costs of the uses of delivered energy, and then their sizes."""
    meter = problem.connection
    assert meter is not None
    costs: list[Floats | float] = [0.0, 0.0]
    sizes: list[Floats | float] = [math.inf, math.inf]
    if problem.position and position:
        costs = [-problem.position.deficit_price - TIE_BREAK, *-tranche_prices(problem.position)]
        sizes = [math.inf, *position.tranches]
    if trading := problem.trading:
        costs += [-trading.buy_price - TIE_BREAK, TIE_BREAK - trading.sell_price]
        sizes += [trading.buy_limit_mwh, trading.sell_limit_mwh]
    columns = [
        *(battery.least_stored, battery.most_stored, battery.most_charged, battery.most_discharged),
        *(problem.charge_cost + TIE_BREAK, problem.discharge_cost + TIE_BREAK),
        *(grid.net_output, grid.most_curtailed, grid.most_exported, grid.most_imported, grid.least_imported),
        *(meter.export_value, meter.import_cost),
        position.short_below if position else 0.0,
        *costs,
        *sizes,
    ]
    table = np.empty((len(columns), problem.periods))
    for number, column in enumerate(columns):
        table[number] = column
    return table.T.copy()


def _stages(problem: Problem, rates: Coefficients, table: Floats) -> list[_Stage]:
    """Every period's stage, from the last to the first."""
    trading = problem.trading is not None
    constants = rates, trading, problem.closing_value, table.shape[1]
    last: _LastProblem | None = getattr(_per_thread, "last", None)
    stages = []
    if last and last.constants == constants:
        shared = min(len(table), len(last.table))
        changed, _ = (table[-shared:] != last.table[-shared:]).nonzero()
        stages = last.stages[: shared - 1 - changed[-1] if len(changed) else shared]
    if len(stages) < len(table):
        news = table[: len(table) - len(stages)]
        releases, splits = _period_curves(news, rates, trading)
        for (least, most), released, split in zip(news[::-1, :2].tolist(), releases[::-1], splits[::-1], strict=True):
            if stages:
                kept = _value_curve(stages[-1], least, most)
            else:
                kept = _Curve(least, most, [(-problem.closing_value, most - least)])
            stages.append(_Stage(released, kept, split))
    _per_thread.last = _LastProblem(constants, table, stages)
    return stages


def _period_curves(table: Floats, rates: Coefficients, trading: bool) -> tuple[list[_Curve], list[_Split]]:
    """For all the table's periods at once: the cost of releasing energy from the store, and where that energy goes."""
    count = len(_Inputs._fields)
    uses_count = (table.shape[1] - count) // 2
    given = _Inputs(*table.T[:count, :, None])
    if math.isnan(table.min()) or np.count_nonzero(given.export_value > given.import_cost):
        raise _NoSchedule

    # From the largest deficit and purchase on, each further MWh delivered goes to the use that pays best.
    sizes = np.minimum(table[:, -uses_count:], _UNLIMITED_MWH)
    least = given.short_below - sizes[:, :1]
    trades = []
    if trading:
        sizes[:, -2:] = np.minimum(sizes[:, -2:], _UNLIMITED_MWH / 2)
        least = least - sizes[:, -2:-1]
    uses = _Curves(least, table[:, count:-uses_count], sizes)
    if trading:
        uses, starts = uses.in_merit_order()
        trades = [starts[:, -2:], sizes[:, -2:]]

    # Energy first cuts the import, and then adds to the export, unless curtailing it costs less.
    imports, exports = uses.around_zero(-given.most_imported, given.most_exported - given.least_imported)
    costs = np.full((len(table), 2 * uses_count + 1), TIE_BREAK)
    costs[:, :uses_count] = imports.costs - given.import_cost
    costs[:, uses_count:-1] = exports.costs - given.export_value
    sizes = np.concatenate([imports.sizes, exports.sizes, given.most_curtailed], axis=1)
    flows, starts = _Curves(imports.least - given.net_output, costs, sizes).in_merit_order()

    # The battery first charges less, and then discharges. Its losses turn each flow into energy from the store.
    [gain], [draw] = rates.gains, rates.draws
    charging, discharging = flows.around_zero(-given.most_charged, given.most_discharged)
    charging_costs = (charging.costs - given.charge_cost) / gain
    discharging_costs = (discharging.costs + given.discharge_cost) / draw
    releases = _Curves(
        least=charging.least * gain + discharging.least * draw,
        costs=np.concatenate([charging_costs, discharging_costs], axis=1),
        sizes=np.concatenate([charging.sizes * gain, discharging.sizes * draw], axis=1),
    )
    most = releases.least[:, 0] + releases.sizes.sum(axis=1)
    curves = map(_Curve, releases.least[:, 0].tolist(), most.tolist(), releases.blocks())
    splits = np.concatenate([given.net_output, starts[:, -1:], given.most_curtailed, *trades], axis=1)
    return list(curves), [_Split(*row) for row in splits.tolist()]


def _value_curve(following: _Stage, lowest: float, highest: float) -> _Curve:
    """The cost of the energy stored at a period's end, which the `following` period releases or keeps, as is best."""
    released, kept, _ = following
    least = kept.least + released.least
    most = kept.most + released.most
    if least > highest + _SAME_MWH or most < lowest - _SAME_MWH:
        raise _NoSchedule
    blocks = kept.blocks + released.blocks
    blocks.sort()
    # What lies outside the store's limits is cut off at either end.
    while least < lowest and blocks:
        cost, mwh = blocks.pop(0)
        least += mwh
        if least > lowest:
            blocks.insert(0, (cost, least - lowest))
            least = lowest
    while most > highest and blocks:
        cost, mwh = blocks.pop()
        most -= mwh
        if most < highest:
            blocks.append((cost, highest - most))
            most = highest
    return _Curve(least, most, blocks)


def _best_release(stage: _Stage, stored: float) -> float:
    """What to draw from the store in this period: from rest, the better of discharging and charging while it pays."""
    released, kept, _ = stage
    least = max(released.least, stored - kept.most)
    most = min(released.most, stored - kept.least)
    if least > most + 10 * _SAME_MWH:
        raise _NoSchedule
    rest = min(max(0.0, least), most)
    released_below, released_above = _parted(released, rest)
    kept_below, kept_above = _parted(kept, stored - rest)
    more, saved_by_more = _exchange(released_above, kept_below)
    less, saved_by_less = _exchange(kept_above, released_below)
    return rest + more if (saved_by_more, more) >= (saved_by_less, less) else rest - less


def _parted(curve: _Curve, amount: float) -> tuple[Blocks, Blocks]:
    """The curve's blocks below and above that amount. Both begin with the nearest."""
    left = amount - curve.least
    for number, (cost, mwh) in enumerate(curve.blocks):
        if left < mwh - _SAME_MWH:
            below = curve.blocks[:number] + ([(cost, left)] if left > _SAME_MWH else [])
            return below[::-1], [(cost, mwh - left), *curve.blocks[number + 1 :]]
        left -= mwh
    return curve.blocks[::-1], []


def _exchange(added: Iterable[tuple[float, float]], removed: Blocks) -> tuple[float, float]:
    """Moves energy out of the `removed` blocks into the `added` ones while that costs nothing.

    Gives the MWh moved and the money saved. A tie goes to moving it, since a gain now is surer than the same one later.
    """
    moved = saved = 0.0
    remaining = iter(removed)
    old_cost = old_mwh = 0.0
    for cost, mwh in added:
        while mwh > 0:
            if old_mwh <= 0:
                old_cost, old_mwh = next(remaining, (-math.inf, 0.0))
            if cost > old_cost + _SAME_COST:
                return moved, saved
            step = min(mwh, old_mwh)
            moved += step
            saved += step * (old_cost - cost)
            mwh -= step
            old_mwh -= step
    return moved, saved


def _curtailed_and_traded(split: _Split, flow: float) -> tuple[float, float]:
    """The PV curtailed, and the energy sold less that bought, that go best with this flow of the battery."""
    curtailed = min(max(flow - split.curtailed_from, 0.0), split.most_curtailed)
    delivered = split.net_output + flow - curtailed
    bought = split.most_bought - min(max(delivered - split.buys_less_from, 0.0), split.most_bought)
    sold = min(max(delivered - split.sells_from, 0.0), split.most_sold)
    return round(curtailed, 10), round(sold - bought, 9)
