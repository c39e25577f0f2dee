"""Cutting a long problem into pieces whose binaries can be searched apart, with no loss of exactness.

A search over many days multiplies their branches, although one day seldom bears on the next. So the horizon is cut
where the LP holds the battery firmly empty or full. Each side gets its own copy of the stored energy at the cut, and a
share of its cost, such that the LP's solution stays optimal in every piece (Lagrangian decomposition). The pieces'
optima then add up to a bound on the whole. If all leave the cuts as they were, they fit together and reach that bound.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.ndimage import maximum_filter1d
from scipy.sparse.csgraph import connected_components

Mask = NDArray[np.bool_]
Places = NDArray[np.int32]
_LEAST_PERIODS_APART = 20
_LEAST_FIRMNESS = 1e-3
"""What it must cost, for each MWh, to move the stored energy off its bound at a cut."""


@dataclass(frozen=True)
class Piece:
    rows: Places
    columns: Places
    """All that appear in its rows, so also the cuts at its ends."""


class Cutter:
    """The pieces of a model whose LP has just been solved."""

    def __init__(self, solved: highspy.Highs, stored: Places, doubtful: Mask) -> None:
        """`stored` has a row of columns for each battery's stored energy. No cut is made in `doubtful` periods."""
        model = solved.getLp()
        solution = solved.getSolution()
        terms = model.a_matrix_
        layout = sparse.csc_array if terms.format_ == highspy.MatrixFormat.kColwise else sparse.csr_array
        self._matrix = layout((terms.value_, terms.index_, terms.start_), (model.num_row_, model.num_col_)).tocsr()
        self._terms_of_column = np.bincount(self._matrix.indices, minlength=model.num_col_)
        self._column_bounds = np.array([model.col_lower_, model.col_upper_])
        self._row_bounds = np.array([model.row_lower_, model.row_upper_])
        self._cost = np.array(model.col_cost_)
        self._row_prices = np.array(solution.row_dual)
        self._reduced_cost = np.array(solution.col_dual)
        firmness = np.where(doubtful, 0.0, np.abs(self._reduced_cost[stored]).min(axis=0))
        firmest_nearby = maximum_filter1d(firmness, 2 * _LEAST_PERIODS_APART + 1)
        self.cuts: Mask = np.zeros(model.num_col_, dtype=bool)
        """The columns at which the problem is cut. Clear one to join the pieces on both sides of it."""
        self.cuts[stored] = (firmness == firmest_nearby) & (firmness > _LEAST_FIRMNESS)

    def pieces_with(self, wanted: Mask) -> Iterator[Piece]:
        """The pieces that hold any of the `wanted` columns. A rule that spans a cut, such as a ramp, undoes it."""
        present = abs(self._matrix)
        fixed = self._column_bounds[0] == self._column_bounds[1]
        uncut = present[:, ~(self.cuts | fixed)]
        _, labels = connected_components(uncut @ uncut.T, directed=False)
        for label in np.unique(labels[present @ wanted > 0]):
            rows = np.flatnonzero(labels == label).astype(np.int32)
            yield Piece(rows, np.unique(self._matrix[rows].indices))

    def model_of(self, piece: Piece) -> highspy.HighsLp:
        """The piece as an LP of its own, in which the cuts at its ends bear only its share of their cost."""
        rows, columns = piece.rows, piece.columns
        matrix = self._matrix[rows][:, columns].tocsc()
        shared = np.diff(matrix.indptr) < self._terms_of_column[columns]
        own_share = self._row_prices[rows] @ matrix + self._reduced_cost[columns] / 2
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_ = np.where(shared, own_share, self._cost[columns])
        model.col_lower_, model.col_upper_ = self._column_bounds[:, columns]
        model.row_lower_, model.row_upper_ = self._row_bounds[:, rows]
        model.a_matrix_.start_ = matrix.indptr
        model.a_matrix_.index_ = matrix.indices
        model.a_matrix_.value_ = matrix.data
        return model
