"""How surplus and deficit prices lie around the day-ahead price, under any imbalance rule.

The system is either long or short, and prices jump between the two. So a logistic regression gives the odds of
a short system, and lines give the gaps to the day-ahead price in each state. Both are linear in that price, which
lets control put in the published one.
"""

import numpy as np
from sklearn.linear_model import LogisticRegression

from sunbid.common.periods import Floats
from sunbid.models.calendar import SATURDAY
from sunbid.models.daytable import anomaly, fading_mean, lagged, rolling_highest
from sunbid.models.forecasts import LearntGaps
from sunbid.models.prices.market import MarketDays
from sunbid.models.ridge import day_weights
from sunbid.site import Site

_PREMIUM_UAH = 1000.0
_PREMIUM_SHARE = 0.2
"""The same premium in any other currency, as a share of the recent day-ahead price."""
_ASSUMED_DAYS = 10.0
"""The site's own prices count for as much as the assumed ones once it has about this many days of them."""
_ODDS_HALF_LIFE_DAYS = 120
_GAPS_HALF_LIFE_DAYS = 30
_ODDS_PENALTY = 30.0


def assumed_gaps(site: Site, recent_dam: Floats, times: int) -> Floats:
    """The gaps to the day-ahead price that the site's settings assume. Under a single price, they are zero."""
    settings = site.prices
    premium = settings.deficit_premium_per_mwh
    if premium is None:
        premium = _PREMIUM_UAH if site.currency == "UAH" else _PREMIUM_SHARE * float(np.nanmean(abs(recent_dam)))
    lines = np.array([[0.0, premium], [settings.surplus_share - 1, settings.deficit_share - 1]])
    return np.repeat(lines[..., None] * (site.market.imbalance_rule != "single"), times, axis=-1)


def learn_gaps(days: MarketDays, dam: Floats, settled: Floats, lag_days: int, count: int = 1) -> LearntGaps | None:
    """What published imbalance prices teach about the last days, or None if there are no such prices.

    Args:
        days: The market's days, which end with those to forecast.
        dam: Their day-ahead prices, by day and time of day.
        settled: The same tables of their surplus and their deficit prices, NaN where they are not published.
        lag_days: How many days late those are published.
        count: How many days to forecast. Their times are laid end to end in the result.
    """
    gaps = settled - dam
    gaps = np.where(np.isnan(gaps).any(axis=0), np.nan, gaps)
    known = np.isfinite(gaps[0])
    times = dam.shape[1]
    if not known.any():
        return None
    short = gaps.sum(axis=0) > 0
    # Age counts from the newest day that could have been published, so prices that stop coming lose their weight.
    weights = day_weights(gaps[0], _ODDS_HALF_LIFE_DAYS) * 2 ** (lag_days / _ODDS_HALF_LIFE_DAYS) * 24 / times
    evidence = weights.sum() / 24

    last = lagged(days.filled)
    scale = fading_mean(abs(last).mean(axis=1, keepdims=True), 0.1) + 1e-6
    highest = np.repeat(rolling_highest(last, 28), times // 24, axis=1)
    fixed, per_price = _odds_features(days, scale)
    hours = np.arange(times) * 24 // times
    rows, columns = np.nonzero(known)
    cells = rows * 24 + hours[columns]
    features = fixed.reshape(len(fixed), -1).take(cells, axis=1)
    features[: len(per_price)] += per_price.reshape(len(per_price), -1).take(cells, axis=1) * dam[known]
    odds = _fit_odds(features.T, short[known], weights[known])

    recent = day_weights(gaps[0], _GAPS_HALF_LIFE_DAYS)
    recent *= 24 / times / recent.max()
    # Balancing caps move with day-ahead caps. So the recent highest prices carry a new cap over at once, weeks
    # before an imbalance price shows it.
    level = np.broadcast_to(highest.mean(axis=1, keepdims=True), dam.shape)
    regressors = np.array([np.where(known, dam, 0.0), highest, level])
    read = np.where(known, gaps, 0.0)
    lines = [_fit_gap_lines(read, regressors, recent * (short == state), scale[-count], count) for state in (0, 1)]

    def in_every_period(limit: Floats) -> Floats:
        return np.repeat(limit[:, None], count * times, axis=1)

    return LearntGaps(
        short_odds=np.array([odds[: len(x)] @ x[:, -count:, hours].reshape(len(x), -1) for x in (fixed, per_price)]),
        gaps=np.stack(lines, axis=1),
        weight=np.full(count * times, evidence / (evidence + _ASSUMED_DAYS)),
        lowest_gap=in_every_period(read.min(axis=(1, 2), initial=0)),
        highest_gap=in_every_period(read.max(axis=(1, 2), initial=0)),
        lowest_price=in_every_period(np.where(known, settled, np.inf).min(axis=(1, 2))),
    )


def _odds_features(days: MarketDays, scale: Floats) -> tuple[Floats, Floats]:
    """Features, each by day and hour. The first few also have a part that is multiplied by the day-ahead price."""
    last = lagged(days.filled)
    angles = np.arange(24) * np.pi / 12
    sun = np.nan_to_num(np.where(np.isnan(days.sun), fading_mean(days.sun, 0.2), days.sun))
    highest = rolling_highest(last, 28)
    reach = np.maximum(highest, scale / 2)
    # Near the top of its range, the day-ahead price already tells of scarcity.
    nearness = (1 - highest / reach, 1 / reach)
    per_price = np.broadcast_arrays(3 * nearness[1], 6 * sun * nearness[1], 3 / scale)
    fixed = np.broadcast_arrays(
        3 * (nearness[0] - 0.7),
        6 * sun * (nearness[0] - 0.5),
        -3 * fading_mean(last, 0.2) / scale,
        *(wave(turns * angles) for turns in (1, 2, 3) for wave in (np.sin, np.cos)),
        3.0,
        3 * sun,
        3 * sun**2,
        8 * anomaly(days.sun, 0.2),
        days.weekday[:, None] >= SATURDAY,
    )
    return np.array(fixed), np.array(per_price)


def _fit_odds(features: Floats, short: Floats, weights: Floats) -> Floats:
    """The coefficients of the log-odds that the system is short, from a row of features for each period."""
    # scikit-learn refuses a system that has only ever been in one state. A row of zeros in each state changes no fit.
    features = np.vstack([features.clip(-9, 9), np.zeros((2, features.shape[1]))])
    regression = LogisticRegression(C=1 / _ODDS_PENALTY, fit_intercept=False, solver="newton-cholesky", tol=1e-3)
    return regression.fit(features, np.append(short, [False, True]), np.append(weights, [1.0, 1.0])).coef_[0]


def _fit_gap_lines(gaps: Floats, regressors: Floats, weights: Floats, scale: Floats, count: int) -> Floats:
    """The lines of both gaps in the day-ahead price on the last `count` days, by weighted ridge regression.

    The regressors are the day-ahead price, then others that are known in advance and so go into the intercept. Each
    time of day has an offset of its own.
    """
    flat = regressors.reshape(len(regressors), -1)
    times = weights.shape[1]
    weighted = flat * weights.ravel()
    gram = weighted @ flat.T + 0.05 * scale**2 * np.eye(len(regressors))
    slopes = np.linalg.solve(gram, weighted @ gaps.reshape(2, -1).T).T
    offsets = ((gaps - np.tensordot(slopes, regressors, 1)) * weights).sum(axis=1) / (
        weights.sum(axis=0) + 3 * 24 / times
    )
    intercepts = slopes[:, 1:] @ regressors[1:, -count:].reshape(len(regressors) - 1, -1) + np.tile(offsets, count)
    return np.array([intercepts, slopes[:, :1].repeat(count * times, axis=1)])
