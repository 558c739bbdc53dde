"""Three environments on one feature, whose best worst-case function is known."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar

from maxrm._utils.types import Floats
from maxrm.datasets._simulation import (
    Env,
    Seed,
    Simulation,
    check_features,
    make_generator,
    simulate,
)


def make_piecewise_linear(
    n_per_env: int = 333,
    *,
    n_test_per_env: int | None = None,
    shared_X: bool = False,
    noise: float = 0.5,
    random_state: Seed = None,
) -> Simulation:
    """Three environments whose means are lines with a kink at zero (the paper's Table 1).

    ``X`` is uniform on (-4, 4). The slopes left and right of zero are (-0.5, 4), (3, 0.5) and
    (2.5, 1). The oracle's are (1.25, 2.25).

    Parameters
    ----------
    n_per_env : int, default=333
        Training rows in each environment.
    n_test_per_env : int, optional
        Test rows in each environment, possibly 0. The default is ``n_per_env``.
    shared_X : bool, default=False
        Use one draw of ``X`` in all environments, as the paper's published figures do. Every
        leaf then holds the environments in equal parts, which makes the problem easier.
    noise : float, default=0.5
        Standard deviation of the Gaussian noise.
    random_state : int or RandomState, optional
        An int gives the same data each time.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> make_piecewise_linear(random_state=0).oracle([[-4.0], [4.0]])
    array([-5.,  9.])
    """
    check_scalar(shared_X, "shared_X", (bool, np.bool_))
    envs = [
        Env(partial(_draw_steps, (-4, 4), (1,)), partial(_kinked_line, left, right))
        for left, right in [(-0.5, 4), (3, 0.5), (2.5, 1)]
    ]
    oracle = partial(_kinked_line, 1.25, 2.25)
    rng = make_generator(random_state)
    return simulate(envs, oracle, (3, 1), n_per_env, n_test_per_env, noise, rng, shared_X)


def make_covariate_shift(
    n_per_env: int = 400,
    *,
    n_test_per_env: int | None = None,
    noise: float = 0.5,
    random_state: Seed = None,
) -> Simulation:
    """Three environments that differ in their means and in ``X`` (the paper's Figure 1).

    They agree right of zero, where half of the rows lie and the mean is ``exp(0.7 x) - 1``. To
    the left their slopes are -0.5, 3 and 2.5, and 25%, 40% and 10% of their rows lie below -2.
    The oracle jumps at -2, though no environment's mean does.

    Parameters
    ----------
    n_per_env : int, default=400
        Training rows in each environment.
    n_test_per_env, noise, random_state
        As in :func:`make_piecewise_linear`.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> make_covariate_shift(random_state=0).oracle([[-2.01], [-1.99]]).round(2)
    array([-2.99, -0.73])
    """
    envs = [
        Env(
            partial(_draw_steps, (-4, -2, 0, 4), (far_share, 0.5 - far_share, 0.5)),
            partial(_lines_then_growth, slope, slope),
        )
        for far_share, slope in [(0.25, -0.5), (0.4, 3), (0.1, 2.5)]
    ]
    oracle = partial(_lines_then_growth, 1.487397, 0.366576)
    rng = make_generator(random_state)
    return simulate(envs, oracle, (3, 1), n_per_env, n_test_per_env, noise, rng)


def make_magging_counterexample(
    n_per_env: int = 1000,
    *,
    n_test_per_env: int | None = None,
    noise: float = 1.0,
    random_state: Seed = None,
) -> Simulation:
    """Three straight lines, of which no weighted average is robust.

    The slopes are 3, -3 and 2, and 90%, 10% and 90% of the rows lie in (0, 4), the rest in
    (-4, 0). The oracle is ``2.4 |x|``. With unit noise its worst MSE is 18.28, and that of the
    best average of the lines is 49.

    Parameters
    ----------
    n_per_env : int, default=1000
        Training rows in each environment.
    noise : float, default=1.0
        Standard deviation of the Gaussian noise.
    n_test_per_env, random_state
        As in :func:`make_piecewise_linear`.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> make_magging_counterexample(random_state=0).oracle([[-1.0], [1.0]])
    array([2.4, 2.4])
    """
    envs = [
        Env(partial(_draw_steps, (-4, 0, 4), (1 - right, right)), partial(_kinked_line, c, c))
        for right, c in [(0.9, 3), (0.1, -3), (0.9, 2)]
    ]
    oracle = partial(_kinked_line, -2.4, 2.4)
    rng = make_generator(random_state)
    return simulate(envs, oracle, (3, 1), n_per_env, n_test_per_env, noise, rng)


def _draw_steps(
    edges: tuple[float, ...], shares: tuple[float, ...], rng: np.random.Generator, n: int
) -> Floats:
    """One feature that is uniform between neighbouring edges, by inverting its distribution."""
    return np.interp(rng.random((n, 1)), np.cumsum((0, *shares)), edges)


def _kinked_line(left_slope: float, right_slope: float, X: ArrayLike) -> Floats:
    x = check_features(X, 1)[:, 0]
    return x * np.where(x > 0, right_slope, left_slope)


def _lines_then_growth(far_slope: float, near_slope: float, X: ArrayLike) -> Floats:
    x = check_features(X, 1)[:, 0]
    return np.where(x > 0, np.expm1(0.7 * x), x * np.where(x < -2, far_slope, near_slope))
