"""A shape's PuLP model as the arrays that HiGHS takes.

PuLP takes about a tenth of a millisecond for each variable, and control needs a model for every length of a day's
rest. So where each period repeats the one before, PuLP builds only the first two, and the second is repeated.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pulp
from numpy.typing import NDArray

from sunbid.common.periods import Floats
from sunbid.optimize.formulation import formulate
from sunbid.optimize.model import Formulation, Shape

Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Matrix:
    columns: dict[str, slice]
    """Where each group of variables lies."""
    rows: dict[str, slice]
    binary: NDArray[np.bool_]
    """For each column."""
    right: Floats
    """For each row: its right-hand side, its sense in PuLP's terms, and the number of its terms."""
    senses: Integers
    lengths: Integers
    indices: Integers
    """For each term, row by row: its column, and its factor."""
    factors: Floats


def matrix_of(shape: Shape) -> Matrix:
    if shape.periods <= 2 or not shape.plain:
        return written_out(formulate(shape))
    return _repeated(_two_periods(shape._replace(periods=2)), shape.periods)


def written_out(model: Formulation) -> Matrix:
    variables = [variable for group in model.columns.values() for variable in group]
    rows = [row for group in model.rows.values() for row in group]
    place = {variable.name: n for n, variable in enumerate(variables)}
    return Matrix(
        columns=_slices({name: len(group) for name, group in model.columns.items()}),
        rows=_slices({name: len(group) for name, group in model.rows.items()}),
        binary=np.array([variable.cat == pulp.LpInteger for variable in variables]),
        right=np.array([-row.constant for row in rows], dtype=float),
        senses=np.array([row.sense for row in rows]),
        lengths=np.array([len(row) for row in rows]),
        indices=np.array([place[variable.name] for row in rows for variable in row]),
        factors=np.array([factor for row in rows for factor in row.values()], dtype=float),
    )


@lru_cache(maxsize=32)
def _two_periods(shape: Shape) -> Matrix:
    return written_out(formulate(shape))


def _repeated(pair: Matrix, periods: int) -> Matrix:
    """The model of two periods, drawn out to more. Its columns come in pairs, and the second period's rows repeat."""
    more = periods - 2
    # Each new row is one of the pair's rows, moved some periods on.
    sources = []
    moves = []
    sizes = {}
    for name, group in pair.rows.items():
        own = np.arange(group.start, group.stop)
        # A group has as many rows in the second period as in the first, or else only one row, which is in the second.
        second = own[len(own) // 2 :]
        sources += [own, np.tile(second, more)]
        moves += [np.zeros_like(own), np.arange(1, more + 1).repeat(len(second))]
        sizes[name] = len(own) + more * len(second)
    source = np.concatenate(sources)
    lengths = pair.lengths[source]
    first_terms = (pair.lengths.cumsum() - pair.lengths)[source]
    terms = np.arange(lengths.sum()) + (first_terms - (lengths.cumsum() - lengths)).repeat(lengths)
    variable, period = np.divmod(pair.indices[terms], 2)
    return Matrix(
        columns={name: slice(own.start // 2 * periods, own.stop // 2 * periods) for name, own in pair.columns.items()},
        rows=_slices(sizes),
        binary=pair.binary[::2].repeat(periods),
        right=pair.right[source],
        senses=pair.senses[source],
        lengths=lengths,
        indices=variable * periods + period + np.concatenate(moves).repeat(lengths),
        factors=pair.factors[terms],
    )


def _slices(sizes: dict[str, int]) -> dict[str, slice]:
    ends = np.cumsum(list(sizes.values())).tolist()
    return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}
