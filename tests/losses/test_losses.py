import numpy as np
import pytest
from maxrm._risk.losses.poisson import PoissonDeviance
from numpy.testing import assert_allclose
from sklearn.metrics import log_loss, mean_poisson_deviance, mean_squared_error

from maxrm._risk.losses.classes import LogLoss
from maxrm._risk.losses.squared import SquaredError

N_ROWS = 40


def make_case(name):
    """The loss, scikit-learn's mean of it, y, a raw prediction, and weights."""
    rng = np.random.default_rng(0)
    raw, weight = rng.normal(size=N_ROWS), rng.uniform(0.1, 3, N_ROWS)
    if name == "squared":
        return SquaredError(), mean_squared_error, rng.normal(9, 50, N_ROWS), raw, weight
    if name == "poisson":
        return PoissonDeviance(), mean_poisson_deviance, 7.5 * rng.poisson(1, N_ROWS), raw, weight
    y = np.arange(N_ROWS, dtype=float) % name
    raw = raw if name == 2 else rng.normal(size=(N_ROWS, name))
    return LogLoss.for_targets(y, weight, name), log_loss, y, raw, weight


every_loss = pytest.mark.parametrize("name", ["squared", "poisson", 2, 5])


@every_loss
def test_the_losses_are_scikit_learns(name):
    loss, metric, y, raw, weight = make_case(name)
    expected = metric(y, loss.inverse_link(raw), sample_weight=weight)
    assert_allclose(np.average(loss.raw_losses(y, raw), weights=weight), expected, rtol=1e-12)


@every_loss
def test_the_derivatives_match_finite_differences(name):
    loss, _, y, raw, _ = make_case(name)
    gradient, curvature = (each.reshape(N_ROWS, -1) for each in loss.derivatives(y, raw))
    for output, step in enumerate(1e-3 * np.eye(gradient.shape[1])):
        below, at, above = (loss.raw_losses(y, raw + sign * step) for sign in (-1, 0, 1))
        assert_allclose(gradient[:, output], (above - below) / 2e-3, atol=1e-5)
        assert_allclose(curvature[:, output], (above - 2 * at + below) / 1e-6, atol=1e-4)


@every_loss
def test_the_link_undoes_its_inverse(name):
    loss, _, _, raw, _ = make_case(name)
    centred = raw if raw.ndim == 1 else raw - raw.mean(axis=1, keepdims=True)
    assert_allclose(loss.link(loss.inverse_link(raw)), centred, atol=1e-12)


@every_loss
def test_the_best_constant_has_no_gradient(name):
    loss, _, y, raw, weight = make_case(name)
    gradient, _ = loss.derivatives(y, np.broadcast_to(loss.best_constant(y, weight), raw.shape))
    assert_allclose(np.average(gradient, axis=0, weights=weight), 0, atol=1e-12)


@pytest.mark.parametrize("name", ["poisson", 2, 5])
def test_wild_predictions_leave_everything_finite(name):
    loss, _, y, raw, _ = make_case(name)
    raw = 1e6 * raw
    prediction = loss.inverse_link(raw)
    for each in (
        prediction,
        loss.link(prediction),
        loss.raw_losses(y, raw),
        *loss.derivatives(y, raw),
    ):
        assert np.isfinite(each).all()
    assert name != "poisson" or prediction.min() > 0


@pytest.mark.parametrize(("y", "words"), [([1, -2, 0], "negative.*-2"), ([0, 0, 4], "0 in every")])
def test_the_poisson_loss_refuses_what_is_no_rate(y, words):
    with pytest.raises(ValueError, match=words):
        PoissonDeviance().check_targets(np.array(y, float), np.array([1.0, 1, 0]))
