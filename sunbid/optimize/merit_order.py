"""A shortcut through the LP for predictive control, which solves the rest of the day again in every period.

Where only the stored energy links the periods, the LP is a chain of merit orders. In each period, energy released from
the store goes to the best-paying outlet first. Working back from midnight, those blocks are merged with the uses that
later periods have for the energy. That gives what each stored MWh is worth, as hydro plants reckon their water values.

It reads the same costs and bounds as HiGHS does. It answers only if no other step is as good, so its answer is the one
that HiGHS would give. Ties, infeasible problems and all that needs binaries are left to HiGHS.
"""

import math
from bisect import insort
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sunbid.common.periods import Floats
from sunbid.optimize.model import Numbers, Shape

_SAME_COST = 1e-6
"""Costs per MWh that are closer than this are a tie. It is ten times HiGHS's own tolerance."""
_SAME_MWH = 1e-10

Blocks = list[tuple[float, float]]
"""A merit order: the cost per MWh and the MWh of each block, cheapest first. A revenue is a negative cost."""
Curve = tuple[float, float, Blocks]
"""A convex cost of an amount of energy: the least amount, the most, and the blocks that lead from one to the other."""


class Steps(NamedTuple):
    """The first periods of a solution."""

    flow_mwh: Sequence[float]
    stored_mwh: Sequence[float]
    curtailed_mwh: Sequence[float]
    traded_mwh: Sequence[float]


@dataclass(slots=True)
class _Period:
    """One period's numbers in the LP."""

    surpluses: Blocks
    """The tranches of the energy delivered beyond the position."""
    holding_cost: float
    """Of a MWh that stays in the store from this period to the end."""
    net_output: float
    position: float
    lowest_stored: float
    highest_stored: float
    most_charged: float
    most_discharged: float
    most_exported: float
    most_imported: float
    most_curtailed: float
    charge_cost: float
    discharge_cost: float
    export_cost: float
    import_cost: float
    curtailment_cost: float
    deficit_cost: float
    purchase_cost: float = 0.0
    most_bought: float = 0.0
    sale_cost: float = 0.0
    most_sold: float = 0.0


@dataclass(slots=True)
class _Stage:
    """All that it takes to decide one period, whatever is stored at its start."""

    period: _Period
    deliveries: Curve
    """Of the energy through the grid meter. It starts below zero, at the most that can be imported."""
    releases: Curve
    """Of the energy drawn from the store. It starts below zero, at the most that can be put in."""
    wasteful_from: float
    """Releasing more than this means charging and discharging at once."""
    keeping: Curve
    """Of the energy in the store at the period's end."""


class _Unsuited(Exception):
    """The problem has no solution, several, or one that takes binaries."""


def suits(shape: Shape) -> bool:
    """Whether it is a plain battery that loses energy only as it charges and discharges, run against a position."""
    lossy = shape.gains[0] < shape.draws[0] and shape.kept == 1
    return shape.plain and lossy and shape.connected and shape.tranches > 0 and not shape.only_to_charge


class MeritOrder:
    """Keeps the last problem's stages. Those of the periods after the latest news need not be worked out again."""

    def __init__(self) -> None:
        self._layout: tuple[object, ...] = ()
        self._table: Floats = np.empty((0, 0))
        self._stages: list[_Stage] = []
        """The last period's comes first."""

    def first_steps(self, shape: Shape, numbers: Numbers, count: int) -> Steps | None:
        """The LP's only optimal values for the first `count` periods, or None if it takes HiGHS to find them."""
        if np.count_nonzero(numbers.upper["over_limit"]):
            return None
        stored = np.asarray(numbers.right["storage"]).item(0)
        steps = []
        try:
            self._work_back(shape, numbers)
            for stage in self._stages[: -count - 1 : -1]:
                released = _best_release(stage, stored)
                stored -= released
                flow = released / (shape.draws[0] if released > 0 else shape.gains[0])
                curtailed = _best_curtailment(stage, flow)
                steps.append((flow, stored, curtailed, _best_trade(stage.period, flow - curtailed)))
        except _Unsuited:
            return None
        return Steps(*zip(*steps, strict=True))

    def _work_back(self, shape: Shape, numbers: Numbers) -> None:
        """Brings the stages up to date."""
        table = _table(shape, numbers)
        [gain], [draw], tranches = shape.gains, shape.draws, shape.tranches
        layout = gain, draw, tranches, shape.trading
        kept = min(len(self._stages), len(table)) if layout == self._layout else 0
        if kept:
            last_change = (table[-kept:] != self._table[-kept:]).tobytes().rfind(1)
            kept -= last_change // table.shape[1] + 1
        self._layout = layout
        self._table = table
        stages = self._stages
        del stages[kept:]
        if kept == len(table):
            return
        news = table[: len(table) - kept]
        if math.isnan(news.min()):
            raise _Unsuited
        for row in reversed(news.tolist()):
            surpluses = list(zip(row[:tranches], row[tranches : 2 * tranches]))  # noqa: B905, as `strict` is slow.
            period = _Period(surpluses, *row[2 * tranches :])
            if period.most_bought == math.inf:
                period.most_bought = _more_than_worth_buying(period)
            deliveries = _deliveries(period)
            releases, wasteful_from = _releases(period, deliveries, gain, draw)
            keeping = _keeping(period, stages[-1] if stages else None)
            stages.append(_Stage(period, deliveries, releases, wasteful_from, keeping))


def _table(shape: Shape, numbers: Numbers) -> Floats:
    """A row for each period: the costs of its tranches of surplus, their sizes, and the other fields of `_Period`."""
    cost, upper, right = numbers.cost, numbers.upper, numbers.right
    columns = [cost["stored"], right["meter"], right["position"], numbers.lower["stored"], upper["stored"]]
    flows = ("charge", "discharge", "exported", "imported", "curtailed")
    columns += [upper[name] for name in flows]
    columns += [cost[name] for name in (*flows, "deficit")]
    if shape.trading:
        columns += cost["bought"], upper["bought"], cost["sold"], upper["sold"]
    table = np.empty((2 * shape.tranches + len(columns), shape.periods))
    tranches = table[: 2 * shape.tranches].reshape(2, -1)
    tranches[0] = cost["surplus"]
    tranches[1] = upper.get("surplus", np.inf)
    for number, column in enumerate(columns, 2 * shape.tranches):
        table[number] = column
    holding = table[2 * shape.tranches, ::-1]
    np.add.accumulate(holding, out=holding)
    return table.T.copy()


def _more_than_worth_buying(period: _Period) -> float:
    """A finite stand-in for an unlimited purchase, since the blocks are counted on from the largest one."""
    outlets = [*period.surpluses, (period.sale_cost, period.most_sold)]
    paying = sum(mwh for cost, mwh in outlets if cost + period.purchase_cost < _SAME_COST)
    if paying == math.inf:
        raise _Unsuited
    return paying + abs(period.position) + abs(period.net_output) + period.most_charged + period.most_curtailed


def _deliveries(period: _Period) -> Curve:
    """Each further MWh through the meter avoids a deficit or a purchase, or else is sold or left as a surplus."""
    uses = [(-period.deficit_cost, 0.0), *period.surpluses]
    if period.most_sold or period.most_bought:
        uses += _trades(period)
    uses.sort()
    import_cost = period.import_cost
    export_cost = period.export_cost
    # A deficit must be the last resort, and importing in order to export must not pay.
    if uses[1][0] < _SAME_COST - period.deficit_cost or import_cost + export_cost < 0:
        raise _Unsuited
    # Only what the battery and curtailment can bring about is of interest.
    least = period.net_output - period.most_charged - period.most_curtailed
    if least < -period.most_imported:
        least = -period.most_imported
    most = period.net_output + period.most_discharged
    if most > period.most_exported:
        most = period.most_exported
    if least > most:
        raise _Unsuited
    blocks = []
    delivered = least
    end = period.position - period.most_bought
    for cost, mwh in uses:
        end += mwh
        if end <= delivered:
            continue
        if end > most:
            end = most
        if delivered < 0 < end:
            blocks.append((cost - import_cost, -delivered))
            delivered = 0.0
        blocks.append((cost + export_cost if end > 0 else cost - import_cost, end - delivered))
        delivered = end
        if end == most:
            break
    return least, delivered, blocks


def _trades(period: _Period) -> Blocks:
    """From buying all that can be bought, to selling all that can be sold."""
    return [(-period.purchase_cost, period.most_bought), (period.sale_cost, period.most_sold)]


def _releases(period: _Period, deliveries: Curve, gain: float, draw: float) -> tuple[Curve, float]:
    """The cost of drawing on the store, and the release from which it pays to waste energy in the battery's losses.

    From full charging on, the battery first charges less and then discharges. Where energy costs so much to get rid of
    that waste pays, it discharges first and only then charges less.
    """
    least_delivered, _, outlets = deliveries
    if period.most_curtailed:
        outlets = outlets.copy()
        insort(outlets, (period.curtailment_cost, period.most_curtailed))
    most_in = period.most_charged
    most_out = period.most_discharged
    holding_cost = period.holding_cost
    end = least_delivered - period.net_output
    flow = end if end > -most_in else -most_in
    released = least = flow * (draw if flow > 0 else gain)
    # Each way of releasing energy: its own cost, the MWh from the store for each MWh of flow, and the flow at its end.
    first = -period.charge_cost, gain, 0.0
    second = period.discharge_cost, draw, most_out
    waste_cost = (period.charge_cost + period.discharge_cost) / (draw - gain)
    waste_pays_above = waste_cost * draw - period.discharge_cost
    wasteful_from = math.inf
    blocks = []
    for cost, mwh in [*outlets, (math.inf, 0.0)]:
        if cost > waste_pays_above:
            wasted = (min(most_out - flow, most_in) - max(-flow, 0.0)) * (draw - gain)
            blocks.append((waste_cost - holding_cost, wasted))
            wasteful_from = released
            released += wasted
            waste_pays_above = math.inf
            first = period.discharge_cost, draw, most_out - most_in
            second = -period.charge_cost, gain, most_out
        end += mwh
        while flow < end and flow < most_out:
            own_cost, from_store, reached = first if flow < first[2] else second
            if reached > end:
                reached = end
            amount = (reached - flow) * from_store
            blocks.append(((cost + own_cost) / from_store - holding_cost, amount))
            released += amount
            flow = reached
        if flow > most_out - _SAME_MWH:
            break
    return (least, released, blocks), wasteful_from


def _keeping(period: _Period, following: _Stage | None) -> Curve:
    """The cost of the energy stored at the period's end: the next period releases it or keeps it, whichever is best."""
    lowest = period.lowest_stored
    highest = period.highest_stored
    if following is None:
        least, most, blocks = lowest, highest, [(0.0, highest - lowest)]
    else:
        least_kept, most_kept, kept = following.keeping
        least_released, most_released, released = following.releases
        least = least_kept + least_released
        most = most_kept + most_released
        blocks = kept + released
        blocks.sort()
    if least > highest or most < lowest or lowest > highest:
        raise _Unsuited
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
    return least, most, blocks


def _best_release(stage: _Stage, stored: float) -> float:
    """What to draw from the store in this period."""
    least_released, most_released, releases = stage.releases
    least_kept, most_kept, keeping = stage.keeping
    spare = stored - least_released - least_kept
    if spare < -_SAME_MWH or stored > most_released + most_kept + _SAME_MWH:
        raise _Unsuited
    released = least_released + _only_share(spare, releases, keeping)
    if released > stage.wasteful_from + _SAME_MWH:
        raise _Unsuited
    return released


def _best_curtailment(stage: _Stage, flow: float) -> float:
    period = stage.period
    if not period.most_curtailed:
        return 0.0
    least_delivered, _, deliveries = stage.deliveries
    curtailment = [(period.curtailment_cost, period.most_curtailed)]
    return _only_share(period.net_output + flow - least_delivered, curtailment, deliveries)


def _best_trade(period: _Period, added_mwh: float) -> float:
    """The energy sold less that bought, if the battery and curtailment together add so much to the net output."""
    if not (period.most_sold or period.most_bought):
        return 0.0
    if period.purchase_cost + period.sale_cost < _SAME_COST:
        raise _Unsuited
    spare = period.net_output + added_mwh - period.position + period.most_bought
    return _only_share(spare, _trades(period), sorted(period.surpluses)) - period.most_bought


def _only_share(mwh: float, own: Blocks, others: Blocks) -> float:
    """How much of `mwh` falls to the `own` blocks in a merit order with the others. A tie must not decide it."""
    share = _share(mwh, own, others, _SAME_COST)
    if _share(mwh, own, others, -_SAME_COST) > share + _SAME_MWH:
        raise _Unsuited
    return share


def _share(mwh: float, own: Blocks, others: Blocks, handicap: float) -> float:
    """The same, if the `own` blocks cost `handicap` more."""
    share = 0.0
    taken = 0
    for cost, size in own:
        while taken < len(others) and others[taken][0] < cost + handicap:
            mwh -= others[taken][1]
            taken += 1
        if mwh <= size:
            return share + mwh if mwh > 0 else share
        share += size
        mwh -= size
    return share
