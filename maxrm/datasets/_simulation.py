"""What every generator returns, and the drawing of samples from environments."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_array, check_random_state, check_scalar

from maxrm._utils.types import Floats

Seed = int | np.random.RandomState | None


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Independent training and test rows from the same environments.

    Attributes
    ----------
    X_train, X_test : ndarray of shape (n_rows, n_features)
        The features.
    y_train, y_test : ndarray of shape (n_rows,)
        The response, or the class.
    env_train, env_test : ndarray of shape (n_rows,)
        Each row's environment.
    oracle : callable or None
        Maps ``X`` to the predictions of the function whose worst population MSE is smallest.
        ``None`` where that function is not known. For classes it gives the probabilities whose
        worst log loss is smallest.
    regret_offsets : dict
        The smallest MSE that any function has in each environment, which is the variance of the
        noise. Pass it as ``offsets`` to :func:`maxrm.metrics.max_risk` for the true regret.
        For classes it is the smallest log loss.

    Examples
    --------
    >>> from maxrm.datasets import make_piecewise_linear
    >>> make_piecewise_linear(100, n_test_per_env=10)
    Simulation(n_train=300, n_test=30, n_features=1, n_envs=3)
    """

    X_train: Floats
    y_train: NDArray[Any]
    env_train: NDArray[np.int64]
    X_test: Floats
    y_test: NDArray[Any]
    env_test: NDArray[np.int64]
    oracle: Callable[[ArrayLike], Floats] | None
    regret_offsets: dict[int, float]

    def __repr__(self) -> str:
        return (
            f"Simulation(n_train={len(self.y_train)}, n_test={len(self.y_test)}, "
            f"n_features={self.X_train.shape[1]}, n_envs={len(self.regret_offsets)})"
        )


class Env(NamedTuple):
    """How an environment draws its features, and the mean of its response."""

    draw_X: Callable[[np.random.Generator, int], Floats]
    mean: Callable[[ArrayLike], Floats]


def simulate(
    envs: Iterable[Env],
    oracle: Callable[[ArrayLike], Floats] | None,
    shape: tuple[int, int],
    n_per_env: int,
    n_test_per_env: int | None,
    noise: float,
    rng: np.random.Generator,
    shared_X: bool = False,
) -> Simulation:
    """Draw both samples; `shape` is the number of environments and of features."""
    check_scalar(n_per_env, "n_per_env", Integral, min_val=1)
    if n_test_per_env is None:
        n_test_per_env = n_per_env
    check_scalar(n_test_per_env, "n_test_per_env", Integral, min_val=0)
    check_scale(noise, "noise", allow_zero=True)

    n_envs, n_features = shape
    sizes = (n_per_env, n_test_per_env)
    samples = [(np.empty((n_envs, n, n_features)), np.empty((n_envs, n))) for n in sizes]
    # A stream each, so that the size of one sample changes neither the other nor the means.
    streams = rng.spawn(len(sizes))
    for label, env in enumerate(envs):
        for (X, y), n, stream in zip(samples, sizes, streams, strict=True):
            X[label] = X[0] if shared_X and label > 0 else env.draw_X(stream, n)
            y[label] = env.mean(X[label]) + stream.normal(scale=noise, size=n)

    arrays: list[Any] = []
    for (X, y), n in zip(samples, sizes, strict=True):
        arrays += [X.reshape(-1, n_features), y.ravel(), np.repeat(np.arange(n_envs), n)]
    arrays += [oracle, dict.fromkeys(range(n_envs), float(noise) ** 2)]
    return Simulation(*arrays)


def make_generator(random_state: Seed) -> np.random.Generator:
    entropy = check_random_state(random_state).randint(2**32, size=4, dtype=np.uint32)
    return np.random.default_rng(entropy)


def check_scale(value: float, name: str, *, allow_zero: bool) -> None:
    boundaries = "left" if allow_zero else "neither"
    check_scalar(value, name, Real, min_val=0, include_boundaries=boundaries)
    if not np.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}.")


def check_features(X: ArrayLike, n_features: int) -> Floats:
    checked: Floats = check_array(X, dtype=np.float64, ensure_min_samples=0, input_name="X")
    if checked.shape[1] != n_features:
        raise ValueError(f"X has {checked.shape[1]} features, but the data has {n_features}.")
    return checked
