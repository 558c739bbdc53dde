"""Any number of environments and features, with smooth random means."""

from collections.abc import Callable
from functools import partial
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar

from maxrm._utils.types import Floats
from maxrm.datasets._simulation import (
    Env,
    Seed,
    Simulation,
    check_features,
    check_scale,
    make_generator,
    simulate,
)

_N_WAVES = 256  # random Fourier features in one draw of a Gaussian process
_BLOCK_ROWS = 1024  # rows whose waves are held at a time
_SHIFTS = ("both", "response", "none")


def make_gaussian_process(
    n_per_env: int = 2000,
    *,
    n_envs: int = 5,
    n_features: int = 5,
    n_test_per_env: int | None = None,
    shift: str = "both",
    length_scale: float = 0.5,
    noise: float = 0.25,
    random_state: Seed = None,
) -> Simulation:
    """Environments whose means are draws of a Gaussian process on the cube [-1, 1]^p.

    The kernel is the squared exponential with unit variance. A draw is a sum of random Fourier
    features, so time is linear in the rows and little memory is needed beyond the result.

    Parameters
    ----------
    n_per_env : int, default=2000
        Training rows in each environment.
    n_envs : int, default=5
        Number of environments.
    n_features : int, default=5
        Number of features.
    shift : {"both", "response", "none"}, default="both"
        What differs between the environments. With ``"response"`` each has its own mean and
        ``X`` is uniform. With ``"both"`` each also draws its features from its own beta
        distribution, whose two parameters are uniform on (0.5, 2.5). With ``"none"`` they are
        identical, and their common mean is the oracle.
    length_scale : float, default=0.5
        The kernel's. With many features, a mean can be learnt only if this grows too, about as
        ``sqrt(n_features)``.
    noise : float, default=0.25
        Standard deviation of the Gaussian noise.
    n_test_per_env, random_state
        As in :func:`make_piecewise_linear`.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> make_gaussian_process(50, n_envs=8, n_features=3, random_state=0)
    Simulation(n_train=400, n_test=400, n_features=3, n_envs=8)
    """
    check_scalar(n_envs, "n_envs", Integral, min_val=1)
    check_scalar(n_features, "n_features", Integral, min_val=1)
    check_scale(length_scale, "length_scale", allow_zero=False)
    if shift not in _SHIFTS:
        raise ValueError(f"shift must be one of {_SHIFTS}, got {shift!r}.")
    rng = make_generator(random_state)

    def draw_mean() -> Callable[[ArrayLike], Floats]:
        frequencies = rng.normal(scale=1 / length_scale, size=(n_features, _N_WAVES))
        phases = rng.uniform(0, 2 * np.pi, _N_WAVES)
        amplitudes = rng.normal(scale=np.sqrt(2 / _N_WAVES), size=_N_WAVES)
        return partial(_sum_of_waves, frequencies, phases, amplitudes)

    def draw_env() -> Env:
        shape = tuple(rng.uniform(0.5, 2.5, 2)) if shift == "both" else (1, 1)
        return Env(partial(_draw_cube, shape, n_features), oracle or draw_mean())

    oracle = draw_mean() if shift == "none" else None
    # Drawn one by one: the frequencies of a thousand environments can outweigh the data.
    envs = (draw_env() for _ in range(n_envs))
    return simulate(envs, oracle, (n_envs, n_features), n_per_env, n_test_per_env, noise, rng)


def _draw_cube(
    beta_shape: tuple[float, float], n_features: int, rng: np.random.Generator, n: int
) -> Floats:
    size = (n, n_features)
    X = rng.random(size) if beta_shape == (1, 1) else rng.beta(*beta_shape, size)
    X *= 2
    X -= 1
    return X


def _sum_of_waves(frequencies: Floats, phases: Floats, amplitudes: Floats, X: ArrayLike) -> Floats:
    X = check_features(X, len(frequencies))
    total = np.empty(len(X))
    for start in range(0, len(X), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        total[block] = np.cos(X[block] @ frequencies + phases) @ amplitudes
    return total
