"""The forecast of a company's whole output, from each plant's own forecast and the correlation of their errors.

The plants' distributions are joined by a Gaussian copula. Errors that are not fully correlated partly cancel, so the
sum's band is narrower than the sum of the bands. Control calls this in every period, so it needs numpy alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from sunbid.common.members import pro_rata
from sunbid.common.periods import Floats
from sunbid.models.forecasts import LEVELS, DayForecast, EnergyForecast, at_levels

_DRAWS = 500
_ASSUMED_CORRELATION = 0.5
"""Between two plants with no errors in common yet: halfway between unrelated and alike."""
_ASSUMED_DAYS = 5
"""How many days of errors that assumption weighs."""


def error_correlation(errors: Sequence[Floats]) -> Floats:
    """The correlation of each two plants' errors, over the periods that both have.

    Args:
        errors: For each plant, its past errors by day and time of day, with NaN where it has none.
    """
    rows = np.array([own.ravel() for own in errors])
    present = ~np.isnan(rows)
    rows = np.nan_to_num(rows)
    squares = rows**2 @ present.T
    measured = rows @ rows.T / np.sqrt(squares * squares.T + 1e-18)
    days_present = np.array([~np.isnan(own).all(axis=1) for own in errors], dtype=float)
    days = days_present @ days_present.T
    correlation = (days * measured + _ASSUMED_DAYS * _ASSUMED_CORRELATION) / (days + _ASSUMED_DAYS)
    np.fill_diagonal(correlation, 1.0)
    return correlation.round(6)


def with_members(forecast: DayForecast, members: Mapping[str, DayForecast]) -> DayForecast:
    """A company's forecasts, with the PV and the load that follow from these of its members."""
    if not members:
        return forecast
    pv = joint_pv({key: member.pv for key, member in members.items()}, forecast.correlation)
    load = summed({key: member.load for key, member in members.items()})
    return replace(forecast, pv=pv, load=load, members=members)


def summed(parts: Mapping[str, EnergyForecast]) -> EnergyForecast:
    """The sum of the members' forecasts, as if all erred alike."""
    forecasts = list(parts.values())
    count = max(len(own.scenarios) for own in forecasts)
    uncertain = [own for own in forecasts if own.point.any() or own.benchmarks]
    names = [
        name
        for name in (uncertain[0].benchmarks if uncertain else ())
        if all(name in own.benchmarks for own in uncertain)
    ]
    losses = [own.loss_mwh for own in forecasts if own.loss_mwh is not None]
    return EnergyForecast(
        point=np.sum([own.point for own in forecasts], axis=0),
        quantiles=np.sum([own.quantiles for own in forecasts], axis=0),
        scenarios=np.sum([np.resize(own.scenarios, (count, len(own.point))) for own in forecasts], axis=0),
        model=", ".join(sorted({own.model for own in forecasts} - {""})),
        benchmarks={name: np.sum([own.benchmarks[name] for own in uncertain], axis=0) for name in names},
        notes=tuple(note.about(key) for key, own in parts.items() for note in own.notes),
        loss_mwh=np.sum(losses, axis=0) if losses else None,
    )


def joint_pv(parts: Mapping[str, EnergyForecast], correlation: Floats | None) -> EnergyForecast:
    """The forecast of the members' PV together. Its point is the sum of theirs."""
    plain_sum = summed(parts)
    own_quantiles = np.array([own.quantiles for own in parts.values()])
    if correlation is None or (own_quantiles[:, -1] > own_quantiles[:, 0]).any(axis=1).sum() < 2:
        return plain_sum
    totals = _draws(correlation.tobytes(), len(parts)) @ np.concatenate(own_quantiles)
    totals.sort(axis=0)
    quantiles = totals[(LEVELS * _DRAWS).round().astype(int)].clip(plain_sum.quantiles[0], plain_sum.quantiles[-1])
    # Each scenario keeps its rank in each period, and takes the middle of that slice of the narrower distribution.
    count = len(plain_sum.scenarios)
    slices = at_levels(quantiles, LEVELS, (np.arange(count) + 0.5) / count)
    ranks = plain_sum.scenarios.round(9).argsort(axis=0, kind="stable").argsort(axis=0)
    return replace(plain_sum, quantiles=quantiles, scenarios=np.take_along_axis(slices, ranks, axis=0))


def shared_error(parts: Mapping[str, EnergyForecast], error_mwh: Floats) -> dict[str, Floats]:
    """Each member's part of an error of their sum, in proportion to how far its own band reaches that way."""
    reach = [
        np.where(error_mwh > 0, own.quantiles[-1] - own.point, own.point - own.quantiles[0]).clip(min=0)
        + 1e-9 * own.point
        for own in parts.values()
    ]
    return dict(zip(parts, pro_rata(np.array(reach)) * error_mwh, strict=True))


@lru_cache(maxsize=4)
def _draws(correlation: bytes, plants: int) -> Floats:
    """Fixed draws from the copula, as weights on the plants' quantiles, with a row for each draw.

    Each plant's draws are spread evenly over its distribution, so only their pairing is random.
    """
    variances, patterns = np.linalg.eigh(np.frombuffer(correlation).reshape(plants, plants))
    root = patterns * np.sqrt(variances.clip(min=0)) @ patterns.T
    scores = np.random.default_rng(0).standard_normal((_DRAWS // 2, plants)) @ root
    levels = (np.vstack([scores, -scores]).argsort(axis=0).argsort(axis=0) + 0.5) / _DRAWS
    # Beyond the outer quantiles, the outer segments go on in a straight line.
    below = (LEVELS.searchsorted(levels) - 1).clip(0, len(LEVELS) - 2)
    along = ((levels - LEVELS[below]) / np.diff(LEVELS)[below])[..., None]
    unit = np.eye(len(LEVELS))
    return ((1 - along) * unit[below] + along * unit[below + 1]).reshape(_DRAWS, -1)
