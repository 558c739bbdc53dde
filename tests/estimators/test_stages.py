"""The stages of forests as Newton steps, from any start and under any loss with a link."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import mean_poisson_deviance

from maxrm._boosting.model.stages import Stages
from maxrm._boosting.newton import Residuals
from maxrm._boosting.stages import Start, fit_stages, stage_configs
from maxrm._data.training import TrainingData
from maxrm._forest.evaluation.risk import RiskMeasure
from maxrm._forest.growth.forests import ForestGrower
from maxrm._forest.growth.presort import sort_data
from maxrm._risk.losses.poisson import PoissonDeviance
from maxrm._risk.losses.squared import SquaredError


def make_counts(n_rows, seed, strength=1.0):
    rng = np.random.default_rng(seed)
    X, env = rng.uniform(-1, 1, (n_rows, 3)), rng.integers(2, size=n_rows, dtype=np.int32)
    raw = 2 + strength * (X[:, 0] + np.abs(X[:, 1]))
    y = rng.poisson(np.exp(raw)).astype(float)
    return TrainingData(X, y, env, np.arange(2), rng.uniform(0.5, 2, n_rows)), raw


def measure_of(train, loss):
    return RiskMeasure(train, loss, loss.scale(train.y), 1.0)


def fit(train, loss, start=None):
    """What was fitted, and a function from X to the sum of the stages on the link's scale."""
    measure, kinds = measure_of(train, loss), stage_configs(train, "auto", 1.0)

    def seeds_of(stage, kind):
        return range(100 * stage + 50 * kind, 100 * stage + 50 * kind + 20)

    grower = ForestGrower(sort_data(train, kinds[0].max_features, 1), seeds_of(0, 0))
    if start is not None:
        start = Start(start, loss.raw_losses(measure.y, start))
    fitted = fit_stages(grower, measure, kinds, 4, seeds_of, start)
    forests = [stage.forests for stage in fitted.stages]
    intercept = fitted.blend.intercept * measure.scale.link_unit
    return fitted, lambda X: Stages(forests, fitted.blend.weights).predict(X, 1) + intercept


def test_the_poisson_step_is_the_relative_error_weighted_by_the_mean():
    train, raw = make_counts(50, 0)
    measure = measure_of(train, PoissonDeviance())
    targets = Residuals.of(measure, raw - measure.scale.link_shift).newton_targets()
    assert_allclose(targets.y, train.y / np.exp(raw) - 1, atol=1e-12)
    expected = train.weight * np.exp(raw)
    assert_allclose(targets.weight / targets.weight.sum(), expected / expected.sum())


def test_the_squared_errors_step_is_the_residual():
    train, raw = make_counts(50, 0)
    measure = measure_of(train, SquaredError())
    targets = Residuals.of(measure, raw / measure.scale.y_unit).newton_targets()
    assert_array_equal(targets.y * targets.y_unit, train.y - raw)
    assert targets.weight is None


@pytest.mark.parametrize("strength", [1.0, 3.0])  # the second makes the first step overshoot
def test_poisson_stages_come_near_the_true_rate(strength):
    (train, _), (test, raw) = make_counts(1000, 0, strength), make_counts(2000, 1, strength)
    loss = PoissonDeviance()
    fitted, predict = fit(train, loss)
    scale = loss.scale(train.y)
    found, best, constant = (
        mean_poisson_deviance(test.y, np.exp(each))
        for each in (predict(test.X) + scale.link_shift, raw, np.full(2000, np.log(train.y.mean())))
    )
    assert found - best < 0.05 * (constant - best)
    out_of_bag = np.exp(scale.restore_raw(fitted.blend.predict(fitted.by_forest)))
    for env, risk in enumerate(scale.restore_losses(fitted.stages[-1].risks)):
        rows = (train.env == env) & fitted.seen
        y, weight = train.y[rows], train.weight[rows]
        assert_allclose(risk, mean_poisson_deviance(y, out_of_bag[rows], sample_weight=weight))


@pytest.mark.parametrize("loss", [SquaredError(), PoissonDeviance()])
def test_stages_learn_only_what_the_start_leaves(loss):
    train, raw = make_counts(1000, 0)
    scale, truth = loss.scale(train.y), loss.link(np.exp(raw))
    missing = 0.5 * truth.std() * np.sign(train.X[:, 2])
    _, predict = fit(train, loss, (truth - missing - scale.link_shift) / scale.link_unit)
    assert np.mean((predict(train.X) - missing) ** 2) < 0.1 * np.mean(missing**2)
