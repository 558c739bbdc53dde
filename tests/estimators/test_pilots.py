"""With many rows, "auto" judges each leaf size on a few trees and grows only the winner in full."""

import numpy as np
import pytest
from cases import assert_same_model, forest, make_data, make_interaction
from numpy.testing import assert_allclose

from maxrm._evaluation.judge import Judge, make_pilot
from maxrm._evaluation.risk import RiskMeasure
from maxrm._growth.config import make_config
from maxrm._growth.forests import ForestGrower
from maxrm._growth.presort import sort_data
from maxrm._growth.settings import ForestSettings
from maxrm._inputs.training import TrainingData

SIZES = [1, 3, 10, 30, 100]


@pytest.mark.parametrize("size", [1, 10, 100])
def test_a_pilot_foresees_the_risks_of_the_whole_forest(size):
    X, y, env = make_data(3000)
    train = TrainingData(X, y, env.astype("i4"), np.arange(3), np.ones(len(y)))
    config = make_config(ForestSettings(strategy="pooled", min_samples_leaf=size), *X.shape)
    grower = ForestGrower(sort_data(train, 3, 1), range(100))
    measure = RiskMeasure.of_config(train, config, config.loss.scale(y), None)
    whole = grower, Judge.of(grower, config.n_draws, measure)
    pilot = make_pilot(*whole, config.n_draws)
    assert len(pilot[0].seeds) == 25
    # With leaves of one row, 25 trees alone lose 5% more than 100.
    foreseen, found = (
        judge.foresee(grower.fixed(config), measure.share).risks.mean()
        for grower, judge in (pilot, whole)
    )
    assert_allclose(foreseen, found, rtol=0.02)


@pytest.mark.parametrize("make", [make_data, make_interaction])
@pytest.mark.parametrize("strategy", ["posthoc", "oob"])
def test_the_size_is_nearly_the_best_and_its_forest_is_the_usual_one(make, strategy):
    X, y, env = make(2500)
    fits = {
        size: forest(strategy, n_estimators=48, min_samples_leaf=size, oob_score=True).fit(
            X, y, env=env
        )
        for size in ["auto", *SIZES]
    }
    assert_same_model(fits["auto"], fits[fits["auto"].min_samples_leaf_])
    assert fits["auto"].oob_risks_.max() < 1.02 * min(fits[n].oob_risks_.max() for n in SIZES)


def test_the_list_of_trees_refuses_edits_that_would_change_nothing():
    model = forest().fit(*make_data()[:2], env=make_data()[2])
    for edit in (lambda trees: trees.pop(), lambda trees: trees.extend(trees)):
        with pytest.raises(TypeError, match="would not change the model"):
            edit(model.estimators_)
    assert len(model.estimators_) == 4
