"""Quantiles from a small neural network. It draws smooth curves where trees draw steps, so the two err differently.

It is written out here because scikit-learn's network cannot be trained on the pinball loss.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sunbid.common.periods import Floats
from sunbid.models.pv.analogues import Cases, half_of
from sunbid.models.pv.features import CALENDAR_FEATURES, Features

_HIDDEN_UNITS = 48
_STEPS = 500
_WARM_UP_STEPS = 20
_BATCH = 128
_RATE, _DECAY = 0.008, 1.5
_OUTPUT_SCALE = 0.3
_HALF_LIFE_DAYS = 365


@dataclass(frozen=True)
class _Inputs:
    """Standardises features, and holds them to the range that was trained on, where a network can be trusted."""

    limits: Features
    mean: Features
    deviation: Features

    @classmethod
    def of(cls, features: Features) -> Self:
        limits = np.quantile(features, [0.01, 0.99], axis=0).astype(np.float32)
        held = features.clip(*limits)
        return cls(limits, held.mean(axis=0), held.std(axis=0) + 1e-3)

    def __call__(self, features: Features) -> Features:
        standard = ((features.clip(*self.limits) - self.mean) / self.deviation).clip(-4, 4)
        # From the date, a network would learn each past spell of weather by heart.
        return standard[:, CALENDAR_FEATURES:]


@dataclass(frozen=True)
class _Network:
    inputs: _Inputs
    parameters: list[Features]
    """The weights and the biases of the hidden layer, then those of the output."""

    @classmethod
    def fit(cls, cases: Cases, weights: Floats, levels: Floats, seed: int) -> Self:
        """By Adam with weight decay, on batches that a seeded generator draws in proportion to `weights`."""
        random = np.random.default_rng(seed)
        inputs = _Inputs.of(cases.features)
        rows = inputs(cases.features)
        errors = cases.errors.astype(np.float32)[:, None]
        start = (
            random.normal(0, 0.5 / np.sqrt(rows.shape[1]), (rows.shape[1], _HIDDEN_UNITS)),
            np.zeros(_HIDDEN_UNITS),
            np.zeros((_HIDDEN_UNITS, len(levels))),
            np.quantile(cases.errors, levels),
        )
        # The parameters are views of one array, so that Adam moves them all in one step.
        values = np.concatenate([part.ravel() for part in start], dtype=np.float32)
        pieces = np.split(values, np.cumsum([part.size for part in start[:-1]]))
        network = cls(inputs, [piece.reshape(part.shape) for piece, part in zip(pieces, start, strict=True)])
        decay = np.concatenate([np.full(part.size, _DECAY * (part.ndim - 1)) for part in start], dtype=np.float32)
        mean = np.zeros_like(values)
        square = np.zeros_like(values)
        pinball_levels = levels.astype(np.float32)
        for step, batch in enumerate(random.choice(len(rows), (_STEPS, _BATCH), p=weights / weights.sum()), 1):
            rate = _RATE * (1 - step / _STEPS) * min(step / _WARM_UP_STEPS, 1)
            slope = np.concatenate(network._slopes(rows[batch], errors[batch], pinball_levels), axis=None)
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope**2 - square)
            values -= rate * (mean / (np.sqrt(square / (1 - 0.99**step)) + 1e-6) + decay * values)
        return network

    def quantiles(self, features: Features) -> Floats:
        return np.sort(self._forward(self.inputs(features))[1], axis=1).T.astype(float)

    def _forward(self, rows: Features) -> tuple[Features, Features]:
        into_hidden, hidden_bias, into_output, output_bias = self.parameters
        hidden = np.maximum(rows @ into_hidden + hidden_bias, 0)
        return hidden, np.add(_OUTPUT_SCALE * hidden @ into_output, output_bias)

    def _slopes(self, rows: Features, errors: Features, levels: Features) -> list[Features]:
        """The pinball loss's gradient in each parameter, up to a factor, which Adam ignores."""
        hidden, quantiles = self._forward(rows)
        at_output = (quantiles > errors) - levels
        at_hidden = (hidden > 0) * (at_output @ self.parameters[2].T)
        return [rows.T @ at_hidden, at_hidden.sum(axis=0), hidden.T @ at_output, at_output.sum(axis=0)]


@dataclass(frozen=True)
class Networks:
    """One for each half of the days, as in the forest, so that a past day is judged by one that never saw it."""

    halves: tuple[_Network, _Network]
    last_day: int

    @classmethod
    def fit(cls, cases: Cases, weights: Floats, levels: Floats) -> Self:
        weights = weights * 0.5 ** ((cases.days[-1] - cases.days) / _HALF_LIFE_DAYS)
        odd = half_of(cases.days) == 1
        halves = _Network.fit(cases[~odd], weights[~odd], levels, 0), _Network.fit(cases[odd], weights[odd], levels, 1)
        return cls(halves, int(cases.days[-1]))

    def quantiles(self, wanted: Cases) -> Floats:
        """For each level and wanted period, the quantile of the error."""
        first, second = (network.quantiles(wanted.features) for network in self.halves)
        unseen = np.where(half_of(wanted.days) == 1, first, second)
        return np.where(wanted.days > self.last_day, (first + second) / 2, unseen)
