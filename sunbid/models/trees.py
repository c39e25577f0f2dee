"""Fitted decision trees as plain arrays.

scikit-learn, XGBoost and LightGBM grow the trees. Loading those libraries takes longer than the rest of a daily plan,
so a saved model keeps only the splits and the leaves, and predicts with numpy. The predictions are the libraries' own.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sunbid.common.periods import Floats

Nodes = NDArray[np.intp]
_LEVELS_BETWEEN_CHECKS = 4
"""How many levels are descended before the walks that have reached a leaf are set aside."""
_CHECKED_ROWS = 32
_LIGHTGBM_DEFAULTS_LEFT = 0b0010
_LIGHTGBM_SAW_NAN = 0b1000


class _Tree(NamedTuple):
    """One value for each node, the root first. A row goes left if its feature is at most the threshold."""

    left: ArrayLike
    """Negative for a leaf."""
    right: ArrayLike
    feature: ArrayLike
    threshold: ArrayLike
    nan_goes_left: ArrayLike
    value: ArrayLike


@dataclass(frozen=True)
class Trees:
    """The nodes of several trees, numbered through. A leaf is its own child, so a walk that reaches it stays there."""

    roots: Nodes
    children: Nodes
    """Node `n` has its left child at `2 * n`, and its right one next to that."""
    feature: Nodes
    threshold: Floats
    nan_goes_right: NDArray[np.bool_]
    value: NDArray[np.floating]
    averaged: bool
    """Whether a prediction is the mean of the trees' leaves, as in a forest, or their sum, as in boosting."""

    @classmethod
    def of(cls, fitted: Any, features: NDArray[np.floating]) -> Self:
        """The trees of a fitted scikit-learn forest, XGBoost regressor, or LightGBM regressor or booster.

        A library may change how it lays out its trees, so some of the `features` must be predicted alike by both.
        """
        if hasattr(fitted, "estimators_"):
            trees = cls.of_forest(fitted.estimators_)
        elif hasattr(fitted, "get_booster"):
            trees = cls._joined(_from_xgboost(fitted.get_booster()), averaged=False)
        else:
            trees = cls._joined(_from_lightgbm(getattr(fitted, "booster_", fitted)), averaged=False)
        sample = features[:: max(len(features) // _CHECKED_ROWS, 1)]
        if not np.allclose(trees.predict(sample), fitted.predict(sample), atol=1e-5):
            raise ValueError(f"the trees of this version of {type(fitted).__module__} cannot be read")
        return trees

    @classmethod
    def of_forest(cls, estimators: Sequence[Any]) -> Self:
        """From scikit-learn's fitted trees. Their nodes keep their order."""
        return cls._joined([_from_scikit_learn(estimator.tree_) for estimator in estimators], averaged=True)

    @classmethod
    def _joined(cls, trees: Sequence[_Tree], averaged: bool) -> Self:
        sizes = [np.size(tree.left) for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]])
        left, right, feature, threshold, nan_goes_left, value = map(np.concatenate, zip(*trees, strict=True))
        is_leaf = left < 0
        children = np.where(is_leaf, np.arange(len(left)), np.array([left, right]) + roots.repeat(sizes))
        return cls(
            roots, children.T.ravel(), np.where(is_leaf, 0, feature), threshold, nan_goes_left == 0, value, averaged
        )

    def __len__(self) -> int:
        return len(self.roots)

    @property
    def node_count(self) -> int:
        return len(self.feature)

    def leaves(self, features: NDArray[np.floating]) -> Nodes:
        """For each row of `features`, its leaf in each tree."""
        cells = np.ascontiguousarray(features, dtype=float).ravel()
        has_nan = np.isnan(cells).any()
        # There is one walk for each tree and row.
        nodes = self.roots.repeat(len(features))
        row_begins = np.tile(np.arange(len(features)) * features.shape[1], len(self))
        walks = np.arange(len(nodes))
        leaves = np.empty_like(nodes)
        while len(walks):
            for _ in range(_LEVELS_BETWEEN_CHECKS):
                values = cells[row_begins + self.feature[nodes]]
                goes_right = values > self.threshold[nodes]
                if has_nan:
                    goes_right |= np.isnan(values) & self.nan_goes_right[nodes]
                nodes = self.children[2 * nodes + goes_right]
            leaves[walks] = nodes
            under_way = np.flatnonzero(self.children[2 * nodes] != nodes)
            walks, nodes, row_begins = walks[under_way], nodes[under_way], row_begins[under_way]
        return leaves.reshape(len(self), len(features)).T

    def predict(self, features: NDArray[np.floating]) -> Floats:
        # The leaves are added one by one in the library's own precision, so that they round as they do there.
        total = self.value[self.leaves(features)].cumsum(axis=1)[:, -1].astype(float)
        return total / len(self) if self.averaged else total


def _from_scikit_learn(tree: Any) -> _Tree:
    return _Tree(
        tree.children_left,
        tree.children_right,
        tree.feature,
        tree.threshold,
        tree.missing_go_to_left,
        tree.value.ravel(),
    )


def _from_xgboost(booster: Any) -> list[_Tree]:
    """The base score comes first, as a tree with one leaf."""
    learner = json.loads(booster.save_raw("json"))["learner"]
    base_score = learner["learner_model_param"]["base_score"].strip("[]")
    trees = [_Tree([-1], [-1], [0], [0.0], [0], np.array([base_score], dtype=np.float32))]
    for tree in learner["gradient_booster"]["model"]["trees"]:
        # A leaf keeps its value in place of a condition. A row goes left only if it is below the condition.
        conditions = np.array(tree["split_conditions"], dtype=np.float32)
        thresholds = np.nextafter(conditions, -np.inf)
        children = tree["left_children"], tree["right_children"]
        trees.append(_Tree(*children, tree["split_indices"], thresholds, tree["default_left"], conditions))
    return trees


def _from_lightgbm(booster: Any) -> list[_Tree]:
    """From LightGBM's text format, which numbers splits and leaves apart. Here the leaves follow the splits."""
    trees = []
    for text in booster.model_to_string().partition("end of trees")[0].split("\nTree=")[1:]:
        lines = {name: words.split() for name, _, words in (line.partition("=") for line in text.splitlines())}
        left, right, feature, decision = (
            np.array(lines[name], dtype=int) for name in ("left_child", "right_child", "split_feature", "decision_type")
        )
        threshold = np.array(lines["threshold"], dtype=float)
        leaf_values = np.array(lines["leaf_value"], dtype=float)
        # A split that met no NaN in training reads one as zero.
        nan_goes_left = np.where(decision & _LIGHTGBM_SAW_NAN, decision & _LIGHTGBM_DEFAULTS_LEFT, threshold >= 0)
        left, right = (np.where(child < 0, len(child) + ~child, child) for child in (left, right))
        for_leaves = np.full(len(leaf_values), -1)
        columns = (np.concatenate([column, for_leaves]) for column in (left, right, feature, threshold, nan_goes_left))
        trees.append(_Tree._make([*columns, np.concatenate([np.zeros(len(left)), leaf_values])]))
    return trees
