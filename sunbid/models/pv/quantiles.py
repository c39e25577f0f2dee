"""Quantiles of the first guess's error, from a quantile regression forest and a small neural network.

Trees draw steps where a network draws smooth curves, so the two err differently and their blend beats both. Each is
fitted twice, on alternate stretches of days. A training day can then be forecast by the half that never saw it.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import StandardScaler

from sunbid.common.periods import Floats
from sunbid.models.forecasts import ALL_LEVELS
from sunbid.models.pv.features import CALENDAR_FEATURES, Features
from sunbid.models.pv.record import Mask, thinned

Integers = NDArray[np.int64]
NETWORK_SHARE = 0.3
_STRETCH_DAYS = 3
_MOST_FOREST_ROWS = 2500
"""Neighbouring hours say much the same, so a long history is thinned to grow the trees. All of it fills the leaves."""
_ANALOGUE_HALF_LIFE_DAYS = 14
_OLD_ANALOGUE_WEIGHT = 0.15
_NETWORK_HALF_LIFE_DAYS = 365
_NETWORK_STEPS = 200
_NETWORK_BATCH_ROWS = 256


@dataclass(frozen=True)
class Samples:
    """Periods with sun, in the order of time."""

    features: Features
    days: Integers
    """Ordinal dates."""
    errors: Floats
    """The output less the first guess, divided by `scale`. NaN where there is no reading."""
    scale: Floats
    """About the clear-sky output. Errors grow with it, so dividing by it lets other hours and seasons stand in."""

    def __getitem__(self, rows: Mask | Integers) -> "Samples":
        return Samples(self.features[rows], self.days[rows], self.errors[rows], self.scale[rows])

    @property
    def half(self) -> Integers:
        """Which half of the days, 0 or 1, each sample belongs to."""
        return self.days // _STRETCH_DAYS % 2


@dataclass(frozen=True)
class QuantileForest:
    """Extremely randomised trees. A period's distribution is that of its analogues: the periods in the same leaves."""

    halves: tuple[ExtraTreesRegressor, ...]
    days: Integers
    errors: Floats
    """The dates and the errors of the training samples."""
    leaves: sparse.csr_array
    """A sparse table with a row for each training sample and a column for each node, which marks its leaves."""

    @classmethod
    def fit(cls, samples: Samples) -> Self:
        halves = []
        for half in (0, 1):
            own = samples[thinned(np.flatnonzero(samples.half == half), _MOST_FOREST_ROWS)]
            trees = ExtraTreesRegressor(n_estimators=25, min_samples_leaf=3, max_features=0.4, random_state=half)
            halves.append(trees.fit(own.features, own.errors, own.scale))
        return cls(tuple(halves), samples.days, samples.errors, _leaves(halves, samples.features))

    def quantiles(self, wanted: Samples, since_training: Samples) -> Floats:
        """The error's quantiles, by level of `ALL_LEVELS` and wanted sample.

        Samples read `since_training` are analogues too, for the days whose plans had them. Recent analogues weigh more.
        """
        days = np.append(self.days, since_training.days)
        errors = np.append(self.errors, since_training.errors)
        leaves = self.leaves
        if len(since_training.days):
            leaves = sparse.vstack([leaves, _leaves(self.halves, since_training.features)], format="csr")
        by_error = errors.argsort(kind="stable")

        # Each tree has one vote, which the training samples in its leaf share.
        votes = _leaves(self.halves, wanted.features, _unseen_by(wanted, self.days[-1]))
        votes.eliminate_zeros()
        votes.data /= self.leaves.sum(axis=0)[votes.indices]
        likeness = (leaves[by_error] @ votes.T).T.tocsr()  # Each row's analogues come in the order of their errors.
        analogues = by_error[likeness.indices]
        age_days = wanted.days.repeat(np.diff(likeness.indptr)) - days[analogues]
        # A plan has whole days of readings up to two days before its own. A training day may also draw on later ones.
        usable = (age_days >= 2) | ((age_days <= -2) & (analogues < len(self.days)))
        likeness.data *= usable * (_OLD_ANALOGUE_WEIGHT + np.exp2(-abs(age_days) / _ANALOGUE_HALF_LIFE_DAYS))
        likeness.eliminate_zeros()

        each_errors = np.split(errors[by_error][likeness.indices], likeness.indptr[1:-1])
        each_weights = np.split(likeness.data, likeness.indptr[1:-1])
        return np.column_stack([self._quantiles_of(*each) for each in zip(each_errors, each_weights, strict=True)])

    def _quantiles_of(self, rising_errors: Floats, weights: Floats) -> Floats:
        if not len(weights):
            return np.quantile(self.errors, ALL_LEVELS)
        up_to = weights.cumsum()
        return np.interp(ALL_LEVELS * up_to[-1], up_to - weights / 2, rising_errors)


@dataclass(frozen=True)
class QuantileNetwork:
    """A network that gives the chance of an error at or below each of some thresholds: its distribution function."""

    classifier: MLPClassifier
    scaler: StandardScaler
    lowest: Features
    highest: Features
    """The range that each feature is held to, since a network cannot be trusted beyond what it was trained on."""
    thresholds: Floats

    @classmethod
    def fit(cls, samples: Samples, seed: int) -> Self:
        # From the date, a network would learn each past spell of weather by heart.
        features = samples.features[:, CALENDAR_FEATURES:]
        lowest, highest = np.quantile(features, [0.01, 0.99], axis=0).astype(np.float32)
        scaler = StandardScaler()
        inputs = scaler.fit_transform(features.clip(lowest, highest))
        thresholds = np.quantile(samples.errors, ALL_LEVELS)
        weights = samples.scale * 0.5 ** ((samples.days[-1] - samples.days) / _NETWORK_HALF_LIFE_DAYS)
        batch_rows = min(_NETWORK_BATCH_ROWS, len(inputs))
        classifier = MLPClassifier(
            hidden_layer_sizes=(48,),
            alpha=0.3,
            learning_rate_init=0.01,
            batch_size=batch_rows,
            max_iter=max(_NETWORK_STEPS * batch_rows // len(inputs), 1),
            random_state=seed,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # Training is stopped early on purpose.
            classifier.fit(inputs, samples.errors[:, None] <= thresholds, (weights / weights.mean()).astype(np.float32))
        return cls(classifier, scaler, lowest, highest, thresholds)

    def quantiles(self, wanted: Samples) -> Floats:
        """The error's quantiles, by level of `ALL_LEVELS` and wanted sample."""
        features = wanted.features[:, CALENDAR_FEATURES:].clip(self.lowest, self.highest)
        chances = self.classifier.predict_proba(self.scaler.transform(features.astype(float)))
        # The last digits of a matrix product depend on the number of rows, and a day's forecast must not.
        chances = np.sort(chances.astype(np.float32), axis=1)
        return np.column_stack([np.interp(ALL_LEVELS, row, self.thresholds) for row in chances])


@dataclass(frozen=True)
class QuantileModel:
    forest: QuantileForest
    networks: tuple[QuantileNetwork, ...]
    """One for each half of the days."""

    @classmethod
    def fit(cls, samples: Samples) -> Self:
        networks = tuple(QuantileNetwork.fit(samples[samples.half == half], seed=half) for half in (0, 1))
        return cls(QuantileForest.fit(samples), networks)

    def quantiles(self, wanted: Samples, since_training: Samples) -> Floats:
        """The error's quantiles, by level of `ALL_LEVELS` and wanted sample, in the unit of `Samples.errors`."""
        by_forest = self.forest.quantiles(wanted, since_training)
        unseen = _unseen_by(wanted, self.forest.days[-1])
        each = np.array([network.quantiles(wanted) for network in self.networks])
        by_networks = (each * unseen[:, None]).sum(axis=0) / unseen.sum(axis=0)
        return (1 - NETWORK_SHARE) * by_forest + NETWORK_SHARE * by_networks


def _unseen_by(samples: Samples, last_training_day: int) -> Mask:
    """By half and sample: whether that half was fitted without the sample's day."""
    return (samples.half != np.arange(2)[:, None]) | (samples.days > last_training_day)


def _leaves(halves: Sequence[ExtraTreesRegressor], features: Features, counted: Mask | None = None) -> sparse.csr_array:
    """A sparse table with a row for each sample and a column for each node of all trees, which marks its leaves.

    `counted` says, by half and sample, whose leaves are marked. Without it, all are.
    """
    nodes = np.hstack([trees.apply(features) for trees in halves])
    node_counts = [tree.tree_.node_count for trees in halves for tree in trees]
    nodes += np.cumsum([0, *node_counts[:-1]])
    marks = np.ones(nodes.shape) if counted is None else counted.T.repeat(len(halves[0]), axis=1).astype(float)
    row_begins = np.arange(0, nodes.size + 1, nodes.shape[1])
    return sparse.csr_array((marks.ravel(), nodes.ravel(), row_begins), shape=(len(nodes), sum(node_counts)))
