"""The losses by themselves: against scikit-learn, finite differences, and their C kernels."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import metrics

from maxrm._risk.losses.base import Loss, kernel_of
from maxrm._risk.losses.classes import LogLoss
from maxrm._risk.named import number_loss
from maxrm.engine.chains import Derivatives
from maxrm.losses import Quantile, Regret, Tweedie

N_ROWS = 301  # more than a block of the softmax kernel, and no multiple of a vector's width
POWERS = (1, 1.2, 1.5, 2, 2.5, 3)
METRICS = {
    "mse": metrics.mean_squared_error,
    "mae": metrics.mean_absolute_error,
    Quantile(0.2): partial(metrics.mean_pinball_loss, alpha=0.2),
    **{Tweedie(each): partial(metrics.mean_tweedie_deviance, power=each) for each in POWERS},
    2: metrics.log_loss,
    5: metrics.log_loss,
}
every_loss = pytest.mark.parametrize("name", METRICS, ids=str)


def make_case(name):
    """The loss, y, a prediction on the link's scale, and weights. A number counts classes."""
    rng = np.random.default_rng(0)
    raw, weight = rng.normal(size=N_ROWS), rng.uniform(0.1, 3, N_ROWS)
    if isinstance(name, int):
        y = np.arange(N_ROWS, dtype=float) % name
        raw = raw if name == 2 else rng.normal(size=(N_ROWS, name))
        return LogLoss.for_targets(y, weight, name), y, raw, weight
    if isinstance(name, Tweedie):
        return name, 1.5 * rng.poisson(1, N_ROWS) + (name.power >= 2), raw, weight
    return number_loss(name), raw + rng.choice([-1, 1], N_ROWS) * rng.uniform(0.1, 9), raw, weight


@every_loss
def test_the_losses_are_scikit_learns(name):
    loss, y, raw, weight = make_case(name)
    expected = METRICS[name](y, loss.inverse_link(raw), sample_weight=weight)
    assert_allclose(np.average(loss.raw_losses(y, raw), weights=weight), expected, rtol=1e-12)


@every_loss
def test_the_derivatives_match_finite_differences(name):
    """A Tweedie curvature is Fisher's, which is the true one where y equals the prediction."""
    loss, y, raw, _ = make_case(name)
    gradient, curvature = (each.reshape(N_ROWS, -1) for each in loss.derivatives(y, raw))
    expected_y = np.exp(raw) if isinstance(name, Tweedie) else y
    for output, step in enumerate(1e-4 * np.eye(gradient.shape[1])):
        below, above = (loss.raw_losses(y, raw + sign * step) for sign in (-1, 1))
        assert_allclose(gradient[:, output], (above - below) / 2e-4, rtol=1e-6, atol=1e-6)
        below, at, above = (loss.raw_losses(expected_y, raw + sign * step) for sign in (-1, 0, 1))
        assert_allclose(curvature[:, output], (above - 2 * at + below) / 1e-8, atol=1e-4)


@every_loss
def test_the_kernel_gives_the_derivatives_of_the_python_code(name):
    loss, y, raw, weight = make_case(name)
    kernel, scores = kernel_of(loss), np.ascontiguousarray(np.atleast_2d(raw.T), np.float32)
    found = Derivatives(kernel.name, kernel.parameter)(y, weight.astype(np.float32), scores)
    gradient, curvature = (np.atleast_2d(each.T) * weight for each in loss.derivatives(y, raw))
    assert_allclose(kernel.factor * found[0], gradient, rtol=1e-4, atol=1e-5)
    if curvature.any():
        assert_allclose(kernel.factor * found[1], curvature, rtol=1e-4, atol=1e-5)
    else:  # a quantile's kernel stands in for the curvature that the loss lacks
        assert found[1].min() > 0


@pytest.mark.parametrize("name", [each for each in METRICS if not isinstance(each, int)], ids=str)
def test_a_loss_grows_with_the_unit_of_y_as_its_kernel_says(name):
    loss, y, raw, _ = make_case(name)
    usual, scaled = (loss.row_losses(c * y, c * loss.inverse_link(raw)) for c in (1, 7))
    assert_allclose(scaled, 7 ** kernel_of(loss).degree * usual, atol=1e-12)


@every_loss
def test_the_link_undoes_its_inverse(name):
    loss, _, raw, _ = make_case(name)
    centred = raw if raw.ndim == 1 else raw - raw.mean(axis=1, keepdims=True)
    assert_allclose(loss.link(loss.inverse_link(raw)), centred, atol=1e-12)


@every_loss
def test_no_constant_near_the_best_one_is_better(name):
    loss, y, raw, weight = make_case(name)
    best = np.broadcast_to(loss.best_constant(y, weight), raw.shape)
    for step in 1e-3 * np.random.default_rng(0).normal(size=(10, *raw.shape[1:])):
        assert weight @ loss.raw_losses(y, best) <= weight @ loss.raw_losses(y, best + step)


@pytest.mark.parametrize("name", ["mse", Quantile(0.2), Tweedie(1), Tweedie(2)], ids=str)
def test_the_search_for_a_users_best_constant_finds_the_known_one(name):
    loss, y, _, weight = make_case(name)
    assert_allclose(Loss.best_constant(loss, y, weight), loss.best_constant(y, weight), atol=1e-5)


@pytest.mark.parametrize("name", [2, 5])
def test_wild_scores_of_classes_leave_everything_finite(name):
    loss, y, raw, _ = make_case(name)
    raw = 1e6 * raw
    assert np.isfinite(loss.link(loss.inverse_link(raw))).all()
    assert np.isfinite(loss.raw_losses(y, raw)).all()
    assert np.isfinite(loss.derivatives(y, raw)).all()


@pytest.mark.parametrize("power", [1, 1.5, 2])
def test_a_wild_score_under_the_log_link_is_a_positive_finite_prediction(power):
    predicted = Tweedie(power).inverse_link(np.array([-1e6, 1e6]))
    assert 0 < predicted[0] < predicted[1] < np.inf


@pytest.mark.parametrize(
    ("make", "value"),
    [(Quantile, each) for each in (0, 1, 90, np.nan, "0.5", True)]
    + [(Tweedie, each) for each in (0, 0.5, 4, np.nan, None)]
    + [(Regret, each) for each in ("regret", "nrw", Regret("mse"), 3)],
)
def test_a_parameter_out_of_range_is_refused(make, value):
    with pytest.raises(ValueError, match=r"level must|power must|Regret takes"):
        make(value)
