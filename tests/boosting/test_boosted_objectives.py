"""The objectives of a blend, and their best steps, against plain NumPy and SciPy's optimisers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime, minimize

from maxrm._boosting.objectives.newton import best_step
from maxrm._boosting.objectives.risks import EXCHANGE_RATE, PooledLoss, WorstRisk
from maxrm._risk.noisy_maximum import noisy_maximum

# Six cells, which two groupings put into two and three environments.
ENV_OF_CELL = np.array([[0, 0, 0, 1, 1, 1], [2, 3, 4, 2, 3, 4]])
MEMBER = (np.arange(5)[:, None, None] == ENV_OF_CELL).any(axis=1)
CELL_WEIGHT = np.array([10.0, 20, 30, 5, 50, 15])
WEIGHT = MEMBER @ CELL_WEIGHT
OFFSET, TRUST, NOISE = np.random.default_rng(0).uniform([0, 0.3, 0.02], [0.1, 1, 0.1], (5, 3)).T
LOW, HIGH = np.array([-0.5, -0.5, -np.inf]), np.array([1.5, 1.5, np.inf])
PULL = np.diag([0.01, 0.01, 0])


def worst_risk(sums, rho):
    arrays = (each.copy() for each in (WEIGHT, OFFSET, TRUST, NOISE))
    return WorstRisk(ENV_OF_CELL, *arrays, MEMBER @ sums / WEIGHT, rho)


@pytest.mark.parametrize("rho", [None, 0.0, 0.7])
def test_the_worst_risk_and_its_gradient(rho):
    first, sums = CELL_WEIGHT * np.random.default_rng(1).uniform(1, 1.3, (2, 6))
    objective = worst_risk(first, rho).with_noise_at(sums)
    means, pooled = MEMBER @ sums / WEIGHT, sums.sum() / CELL_WEIGHT.sum()
    worst = noisy_maximum(pooled + TRUST * (means - OFFSET - pooled), TRUST * NOISE * means)
    expected = np.log(worst) + EXCHANGE_RATE * np.log(pooled)
    if rho is not None:
        expected = (rho * worst + (1 - rho) * pooled) / np.max(MEMBER @ first / WEIGHT)
    value, by_cell = objective(sums)
    assert value == pytest.approx(expected, rel=1e-12)
    assert_allclose(by_cell, approx_fprime(sums, lambda x: objective(x).value, 1e-6), rtol=1e-4)
    by_mixture = objective.mixture(sums) / WEIGHT @ MEMBER
    assert_allclose(by_mixture / by_mixture.sum(), by_cell / by_cell.sum())


def make_quadratics(seed, noise):
    """Each cell's squared error in two similar directions and a shift, as `newton_sums` has it."""
    rng, sums = np.random.default_rng(seed), np.zeros((6, 4, 4))
    common = rng.uniform(-0.7, 1, 3)
    for cell, n_rows in enumerate(CELL_WEIGHT.astype(int)):
        ways = np.c_[rng.normal(size=(n_rows, 1)) + rng.normal(0, 0.3 * noise**0.5, (n_rows, 2))]
        ways = np.c_[ways, np.ones(n_rows)]
        error = noise * rng.normal(size=n_rows) - ways @ (common + noise * rng.normal(0, 0.3, 3))
        sums[cell, 0], sums[cell, 1:, 1:] = [error @ error, *(2 * error @ ways)], 2 * ways.T @ ways
    return sums


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("kind", ["pooled", "pooled, from far away", None, 1 - 1e-6], ids=str)
def test_no_optimiser_finds_a_better_step(kind, seed):
    noise = 1e-4 if "far" in str(kind) else 1.0
    sums, away = make_quadratics(seed, noise), np.array([0.1, -0.2, 0])
    objective = PooledLoss(6, 130 * noise**2)
    if "pooled" not in str(kind):
        objective = worst_risk(sums[:, 0, 0], kind)

    def total(step):
        losses = sums[:, 0, 0] + (sums[:, 0, 1:] + sums[:, 1:, 1:] @ step / 2) @ step
        return objective(losses).value + (away + step) @ PULL @ (away + step)

    step, gain = best_step(objective, sums, away, PULL, LOW, HIGH)
    assert (step == step.clip(LOW, HIGH)).all()
    assert gain == pytest.approx(total(0 * step) - total(step), rel=1e-6)
    for start in (0 * step, step):
        rival = minimize(total, start, method="Powell", bounds=[*zip(LOW, HIGH, strict=True)])
        assert total(step) < rival.fun + 1e-5 * max(abs(rival.fun), 1)


def test_arrays_that_do_not_fit_are_refused():
    sums = make_quadratics(0, 1.0)
    for call in (
        lambda: PooledLoss(5, 1)(CELL_WEIGHT),
        lambda: worst_risk(CELL_WEIGHT, None).with_noise_at(WEIGHT),
        lambda: WorstRisk(ENV_OF_CELL + 1, *[WEIGHT] * 5, None),
        lambda: best_step(PooledLoss(5, 1), sums, HIGH, PULL, LOW, HIGH),
        lambda: best_step(PooledLoss(6, 1), sums, HIGH, PULL[1:], LOW, HIGH),
    ):
        with pytest.raises(ValueError, match="do not fit"):
            call()
