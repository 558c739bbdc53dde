"""With many rows, "auto" judges each leaf size on a few trees and grows only the winner in full."""

import numpy as np
import pytest
from cases import assert_same_model, forest, make_data, make_interaction
from numpy.testing import assert_allclose

from maxrm._data.training import TrainingData
from maxrm._forest.evaluation.risk import RiskMeasure
from maxrm._forest.evaluation.scorer import ForestScorer, make_pilot
from maxrm._forest.growth import forests
from maxrm._forest.growth.config import make_config
from maxrm._forest.growth.forests import ForestGrower
from maxrm._forest.growth.presort import sort_data
from maxrm._forest.growth.settings import ForestSettings

SIZES = [1, 3, 10, 30, 100]


@pytest.mark.parametrize("size", [1, 10, 100])
def test_a_pilot_predicts_the_risks_of_the_whole_forest(size):
    X, y, env = make_data(3000)
    train = TrainingData(X, y, env.astype("i4"), np.arange(3), np.ones(len(y)))
    config = make_config(ForestSettings(strategy="pooled", min_samples_leaf=size), *X.shape)
    grower = ForestGrower(sort_data(train, 3, 1), range(100))
    measure = RiskMeasure(train, config)
    whole = grower, ForestScorer.of(grower, measure)
    pilot = make_pilot(*whole)
    assert len(pilot[0].seeds) == 25
    # With leaves of one row, 25 trees alone lose 5% more than 100.
    predicted, found = (
        scorer.extrapolate(grower.fixed(config), measure.share).risks.mean()
        for grower, scorer in (pilot, whole)
    )
    assert_allclose(predicted, found, rtol=0.02)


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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::maxrm.exceptions.FewTreesWarning")
def test_with_many_rows_a_pilot_decides_the_tilt_and_one_forest_is_grown_whole(monkeypatch):
    X, y, env = make_interaction(40_000)
    n_trees, grow_trees = [], forests.grow_trees

    def count_trees(data, config, seeds, *args, **options):
        n_trees.append(len(seeds))
        return grow_trees(data, config, seeds, *args, **options)

    def fit():
        n_trees.clear()
        model = forest("oob", n_estimators=24, min_samples_leaf="auto", oob_score=True)
        return model.fit(X, y, env=env).oob_risks_.max(), n_trees.count(24)

    monkeypatch.setattr(forests, "grow_trees", count_trees)
    risk, n_whole = fit()
    assert n_whole == 1
    monkeypatch.setattr("maxrm._forest.tuning.tuner._LEAST_ROWS_TO_TILT_PILOTS", 40_001)
    assert fit() == (pytest.approx(risk, rel=0.02), 2)
