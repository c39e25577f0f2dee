"""Quantiles from past periods that looked alike: a quantile regression forest of extremely randomised trees.

The trees only say which periods are alike. The errors in their leaves are brought up to date every day, so
the latest days count at once, with no refit.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sunbid.common.periods import Floats
from sunbid.models.pv.features import Features
from sunbid.models.trees import Nodes, Trees

Integers = NDArray[np.int64]
_TREES_PER_HALF = 25
_LEAF_ROWS = 3
_MOST_ROWS_PER_HALF = 2500
_HALF_LIFE_DAYS = 14
_OLD_WEIGHT = 0.15
_BINS = 200


@dataclass(frozen=True)
class Cases:
    """Periods as the forest sees them."""

    features: Features
    days: Integers
    """Ordinal dates."""
    errors: Floats

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "Cases":
        return Cases(self.features[rows], self.days[rows], self.errors[rows])


@dataclass(frozen=True)
class Placed:
    """Periods, and where they fall in the forest."""

    days: Integers
    errors: Floats
    leaves: Nodes
    """A row for each period, with its leaf in each tree."""

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "Placed":
        return Placed(self.days[rows], self.errors[rows], self.leaves[rows])


@dataclass(frozen=True)
class Forest:
    """Two halves, grown on alternate stretches of days, so that a past day can be judged by trees that never saw it."""

    trees: Trees
    members: Any
    """A sparse table with a row for each node, which marks the training periods that it holds."""
    days: Integers
    errors: Floats
    by_error: Integers
    """The training periods in the order of their errors."""

    def place(self, cases: Cases) -> Placed:
        return Placed(cases.days, cases.errors, self.trees.leaves(cases.features))

    def quantiles(self, wanted: Placed, since: Placed, levels: Floats) -> Floats:
        """For each level and wanted period, the quantile of the errors of the periods that share its leaves.

        Those are the training periods and the ones `since`. A day and its neighbours are no analogues of each
        other, as the day before is not whole at gate closure.
        """
        leaves = wanted.leaves
        nodes = self.trees.node_count
        joined = _members(since.leaves, nodes)
        crowds = sum(members.indptr[leaves + 1] - members.indptr[leaves] for members in (self.members, joined))
        other_half = half_of(wanted.days)[:, None] != np.arange(len(self.trees)) // _TREES_PER_HALF
        votes = _matrix(leaves, (other_half | (wanted.days > self.days[-1])[:, None]) / crowds, nodes)
        votes.eliminate_zeros()

        errors = np.append(self.errors, since.errors)
        # The sort is quick, since most of its input is in order.
        order = np.append(self.by_error, np.arange(len(self.errors), len(errors)))
        order = order[errors[order].argsort(kind="stable")]
        # Bins of equal numbers of errors spare a sort of each period's analogues.
        bins = np.empty_like(order)
        bins[order] = np.arange(len(errors)) * _BINS // len(errors)
        edges = errors[order[np.arange(_BINS + 1) * (len(errors) - 1) // _BINS]]
        mass = _mass(votes @ self.members, wanted.days, self.days, bins)
        if len(since.days):
            mass += _mass(votes @ joined, wanted.days, since.days, bins[len(self.errors) :])
        return _quantiles_of(mass, edges, levels)


def grow_forest(cases: Cases, weights: Floats, judged: Cases) -> tuple[Forest, Placed]:
    """The forest of these cases, and where those that it is to be `judged` on fall in it."""
    from sklearn.tree import ExtraTreeRegressor  # Here, so that the physical forecast works without it.

    grown = []
    for half in (0, 1):
        rows = np.flatnonzero(half_of(cases.days) == half)
        # Neighbouring hours say much the same, so a long history is thinned. All of it still fills the leaves.
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_ROWS_PER_HALF)).round().astype(int)]
        sample = cases.features[rows], cases.errors[rows], weights[rows]
        for seed in np.random.RandomState(half).randint(np.iinfo(np.int32).max, size=_TREES_PER_HALF):
            tree = ExtraTreeRegressor(min_samples_leaf=_LEAF_ROWS, max_features=0.4, random_state=seed)
            grown.append(tree.fit(*sample, check_input=False))
    trees = Trees.of_forest(grown)

    def leaves(features: Features) -> Nodes:
        # For so many periods, the library finds them sooner than `trees` does.
        rows = np.ascontiguousarray(features)
        return np.array([each.tree_.apply(rows) for each in grown]).T + trees.roots

    members = _members(leaves(cases.features), trees.node_count)
    forest = Forest(trees, members, cases.days, cases.errors, cases.errors.argsort(kind="stable"))
    return forest, Placed(judged.days, judged.errors, leaves(judged.features))


def _members(leaves: Nodes, nodes: int) -> Any:
    return _matrix(leaves, np.ones(leaves.shape), nodes).T.tocsr()


def half_of(days: Integers) -> Integers:
    """Which half, 0 or 1, each ordinal date belongs to. They alternate every three days."""
    return days // 3 % 2


def _matrix(leaves: Nodes, values: Floats, nodes: int) -> Any:
    """A sparse table with a row for each period, which holds its `values` in the columns of its leaves."""
    begins = np.arange(0, leaves.size + 1, leaves.shape[1], dtype=np.int32)
    columns = leaves.astype(np.int32, order="C").ravel()
    return sparse.csr_array((values.ravel(), columns, begins), shape=(len(leaves), nodes))


def _mass(likeness: Any, days: Integers, analogue_days: Integers, bins: Integers) -> Floats:
    """For each period, the weight of its analogues in each bin of error. `likeness` is by period and analogue."""
    counts = np.diff(likeness.indptr)
    analogues = likeness.indices.astype(np.intp)
    apart = np.abs(days.repeat(counts) - analogue_days[analogues])
    ages = np.arange(apart.max(initial=0) + 1)
    recency = (ages >= 2) * (_OLD_WEIGHT + 0.5 ** (ages / _HALF_LIFE_DAYS))
    cells = (np.arange(len(days)) * _BINS).repeat(counts) + bins[analogues]
    mass = np.bincount(cells, likeness.data * recency[apart], len(days) * _BINS)
    return np.asarray(mass, dtype=float).reshape(len(days), _BINS)


def _quantiles_of(mass: Floats, edges: Floats, levels: Floats) -> Floats:
    """The quantiles of each row's histogram. All rows are laid end to end, for one interpolation."""
    below = np.zeros((len(mass), _BINS + 1))
    # The trace in every bin gives a period with no analogue the spread of all errors.
    np.cumsum(mass + 1e-9, axis=1, out=below[:, 1:])
    offsets = 2 * np.arange(len(mass))
    stacked = below / below[:, -1:] + offsets[:, None]
    return np.interp(levels[:, None] + offsets, stacked.ravel(), np.tile(edges, len(mass)))
