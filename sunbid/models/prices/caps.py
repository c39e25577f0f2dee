"""The price caps that a forecast keeps under, and what a change of the caps means for the prices before it."""

from dataclasses import replace
from datetime import date

import numpy as np

from sunbid.common.periods import DAY, Floats
from sunbid.models.prices.market import MarketDays
from sunbid.site import Site

_CAP_WINDOWS = ((21, 2), (4, 3))
"""Days looked back, and how often their highest price must recur to be a cap. The short look finds a lowered one."""
_NEAR = 0.9
"""A cap begins to hold a price down at this share of it."""
_FOLLOWED = 0.5
"""How much of a cap's rise, in proportion, a price that sat on it follows at once. Ukraine's did so in June 2024."""
_LARGEST_RISE = 2.0


def caps_on(site: Site, day: date, dam: Floats) -> Floats:
    """The cap at each time of `day`, or infinity: the site's own, or else learnt from `dam`, the days before it."""
    if declared := [cap.by_hour for cap in site.prices.caps if cap.from_day <= day]:
        return np.repeat(declared[-1], dam.shape[1] // len(declared[-1]))
    caps = np.full(dam.shape[1], np.inf)
    for days, hits in _CAP_WINDOWS:
        highest = np.fmax.reduce(dam[-days:])
        # Prices rest on the floor as well, for days on end in a sunny spring.
        high = highest > np.nanmean(abs(dam)) / 2
        caps = np.where(high & ((dam[-days:] == highest).sum(axis=0) >= hits), highest, caps)
    return caps


def under_caps_of(site: Site, day: date, days: MarketDays) -> MarketDays:
    """The days up to `day`, with the prices that they might have had under the caps declared for it.

    A price on an old cap says only that the market would have paid at least that. So where the cap has been raised,
    such a price is raised too, and the forecast moves on the first day.
    """
    dam = days.dam.copy()
    for cap in site.prices.caps:
        row = len(days) - 1 - (day - cap.from_day).days
        if not 0 < row < len(days) or np.isnan(days.dam[:row]).all():
            continue
        old = caps_on(site, cap.from_day - DAY, days.dam[:row])
        old = np.where(old > 0, old, np.inf)
        new = np.resize(cap.by_hour, 24)
        at_cap = ((dam[:row] / old - _NEAR) / (1 - _NEAR)).clip(0, 1)
        dam[:row] = np.minimum(dam[:row] * (new / old).clip(1, _LARGEST_RISE) ** (_FOLLOWED * at_cap), new)
    return replace(days, dam=dam) if site.prices.caps else days
