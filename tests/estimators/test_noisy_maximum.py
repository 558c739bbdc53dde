import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import norm

from maxrm._risk.noisy_maximum import margins, noisy_maximum


def draw(seed):
    rng = np.random.default_rng(seed)
    n_envs = rng.integers(2, 8)
    return rng.normal(size=n_envs), rng.uniform(0.5, 2, n_envs), rng


@pytest.mark.parametrize("seed", range(5))
def test_it_is_the_least_bound_and_lies_above_the_simulated_maximum(seed):
    risks, noise, rng = draw(seed)
    samples = rng.normal(risks, noise, (200_000, len(risks)))
    least = minimize_scalar(lambda t: t + np.maximum(samples - t, 0).sum(axis=1).mean()).fun
    assert noisy_maximum(risks, noise) == pytest.approx(least, abs=0.02)
    assert samples.max(axis=1).mean() < noisy_maximum(risks, noise)


@pytest.mark.parametrize("seed", range(5))
def test_the_margins_of_its_gradient_level_the_risks(seed):
    risks, noise, _ = draw(seed)
    steps = 1e-4 * np.eye(len(risks))
    rises = [noisy_maximum(risks + h, noise) - noisy_maximum(risks - h, noise) for h in steps]
    gradient = np.array(rises) / 2e-4
    assert gradient.sum() == pytest.approx(1, abs=1e-5)
    assert np.ptp(risks - margins(gradient, noise)) < 1e-3


@pytest.mark.parametrize(
    ("risks", "noise", "expected"),
    [
        ([3], [1], 3),
        ([1, 1], [2, 2], 1 + 4 * norm.pdf(0)),
        ([1, -1e200, -1e18], [1, 1, 1e-9], 1),
        ([1e18] * 3, [1e-9] * 3, 1e18),
    ],
)
def test_known_values(risks, noise, expected):
    assert noisy_maximum(np.array(risks, float), np.array(noise, float)) == pytest.approx(expected)
