"""How far a bid should follow the expected imbalance prices, going by how such expectations fared at this site."""

from functools import partial

import numpy as np

from sunbid.common.periods import Floats
from sunbid.models.fitting import ModelCache, fingerprint, no_cache
from sunbid.models.forecasts import UNTRIED_TRUST, ImbalanceModel
from sunbid.models.prices.expected import best_level, expected
from sunbid.models.prices.imbalance import assumed_gaps, learn_gaps
from sunbid.models.prices.market import MEMORY_DAYS, MarketDays
from sunbid.site import Site

REPLAY_DAYS = 7
_UNTRIED_DAYS = 90.0
"""The evidence that weighs as much as the starting share. A balancing market's habits last for weeks, not days."""


def earned_trust(
    site: Site, days: MarketDays, dam: Floats, settled: Floats, clear_sky: Floats, weeks: ModelCache
) -> float:
    """The share of the move to the best quantile that would have paid most, shrunk towards a half.

    Args:
        site: The settings in force.
        days: The market's days, up to the last before this week.
        dam: Their day-ahead prices, by day and time of day.
        settled: The same tables of their surplus and their deficit prices.
        clear_sky: The same table of clear-sky output, which stands for the width of the PV forecast's band.
        weeks: Keeps each week's replay, which is the same on later Mondays.
    """
    moves = _replayed_levels(site, days, dam, settled, weeks) - 0.5
    surplus_loss, deficit_loss = np.array([1, -1])[:, None, None] * (dam - site.market.trading_fee_per_mwh - settled)
    # If PV is spread evenly around its median, a share t of each move gains t * slope - t**2 * bend / 2.
    slopes = clear_sky * moves * (surplus_loss - deficit_loss) / 2
    bends = clear_sky * moves**2 * (surplus_loss + deficit_loss)
    slope = float(np.nansum(slopes))
    bend = float(np.nansum(bends))
    best = min(max(slope / bend, 0.0), 1.0) if bend > 0 else float(slope >= bend / 2)
    evidence = float(np.isfinite(slopes).mean(axis=1).sum())
    return (evidence * best + _UNTRIED_DAYS * UNTRIED_TRUST) / (evidence + _UNTRIED_DAYS)


def _replayed_levels(
    site: Site, days: MarketDays, dam: Floats, settled: Floats, weeks: ModelCache = no_cache
) -> Floats:
    """The quantile that each recent period called for, by a model fitted on what was published before its week.

    The usual day-ahead price stands in for the forecast one, whose learners would take seconds to replay.
    """
    levels = np.full(dam.shape, np.nan)
    lag = site.market.imbalance_lag_days
    for end in range(len(days), max(len(days) - MEMORY_DAYS, REPLAY_DAYS), -REPLAY_DAYS):
        week = slice(end - REPLAY_DAYS, end)
        past = slice(max(end - MEMORY_DAYS, 0), end)
        then = days[past]
        if np.isnan(settled[:, week]).all() or not then[:-REPLAY_DAYS].priced_days:
            continue
        published = settled[:, past].copy()
        published[:, -(REPLAY_DAYS + lag + 1) :] = np.nan
        key = fingerprint(np.array([site.market.trading_fee_per_mwh]), dam[past], published, *then.tables())
        levels[week] = weeks(key, partial(_last_weeks_levels, site, then, dam[past], published))
    return levels


def _last_weeks_levels(site: Site, days: MarketDays, dam: Floats, published: Floats) -> Floats:
    usual = days.usual[-REPLAY_DAYS:].repeat(dam.shape[1] // 24, axis=1).ravel()
    gaps = learn_gaps(days, dam, published, site.market.imbalance_lag_days, REPLAY_DAYS)
    model = ImbalanceModel(assumed_gaps(site, usual, len(usual)), gaps)
    return best_level(usual - site.market.trading_fee_per_mwh, *expected(model, usual)).reshape(REPLAY_DAYS, -1)
