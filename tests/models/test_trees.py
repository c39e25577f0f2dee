import lightgbm
import numpy as np
import pytest

from sunbid.models.pv.ensemble import LEARNERS, TUNINGS
from sunbid.models.trees import Trees


def rows(seed, count=600):
    """Features with repeated values, so that some lie right on a threshold."""
    features = np.random.default_rng(seed).normal(size=(count, 6)).round(1).astype(np.float32)
    return features, np.sin(2 * features[:, 0]) + features[:, 1] * features[:, 2]


@pytest.mark.parametrize("name", LEARNERS)
def test_the_arrays_predict_exactly_what_the_library_does(name):
    features, target = rows(0)
    fitted = LEARNERS[name](TUNINGS[0], len(target)).fit(features, target)
    unseen, _ = rows(1)
    assert Trees.of(fitted, features).predict(unseen).tolist() == fitted.predict(unseen).tolist()


@pytest.mark.parametrize("name", LEARNERS)
def test_a_missing_feature_goes_the_librarys_way_whether_or_not_training_met_one(name):
    features, target = rows(0)
    features[target > 1, 0] = np.nan
    fitted = LEARNERS[name](TUNINGS[0], len(target)).fit(features, target)
    unseen, _ = rows(1)
    unseen[np.random.default_rng(2).random(unseen.shape) < 0.3] = np.nan
    assert Trees.of(fitted, features).predict(unseen).tolist() == fitted.predict(unseen).tolist()


@pytest.mark.parametrize("name", LEARNERS)
def test_trees_with_nothing_to_split_give_the_constant(name):
    features, _ = rows(0, 50)
    fitted = LEARNERS[name](TUNINGS[0], 50).fit(features, np.full(50, 0.25))
    assert Trees.of(fitted, features).predict(features[:2]) == pytest.approx([0.25, 0.25])


def test_trees_that_are_read_wrongly_are_refused():
    features, target = rows(0)
    booster = lightgbm.train({"verbose": -1, "objective": "poisson"}, lightgbm.Dataset(features, abs(target)), 5)
    with pytest.raises(ValueError, match="cannot be read"):
        Trees.of(booster, features)
