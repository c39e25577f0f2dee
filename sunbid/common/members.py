"""A company is one party to the market, and its members are the sites that make or store its energy.

A company's forecast, schedule or reading is the sum of its members', and keeps those under `members`, by the names of
their folders. A single site's has no `members`, and is its own only member. So code that loops over `by_member` serves
both.
"""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Protocol, Self, TypeVar

import numpy as np

from sunbid.common.periods import Floats

ALONE = ""
"""The key of a single site, as the only member of its own party."""


class _HasMembers(Protocol):
    @property
    def members(self) -> Mapping[str, Self]: ...


Whole = TypeVar("Whole", bound=_HasMembers)


def by_member(whole: Whole) -> Mapping[str, Whole]:
    """A company's parts by member. For a single site, it gives the whole under the key `ALONE`."""
    return whole.members or {ALONE: whole}


def pro_rata(weights: Floats) -> Floats:
    """Each row's share of its column's sum. The rows are members, who share equally where none has any weight."""
    total = weights.sum(axis=0)
    return np.divide(weights, total, out=np.full(weights.shape, 1 / len(weights)), where=total > 0)


def unbroken_runs(is_present: Sequence[bool]) -> list[list[int]]:
    """The numbers of the days on which a member is present, in runs of consecutive days."""
    return [list(run) for present, run in groupby(range(len(is_present)), is_present.__getitem__) if present]
