"""Simulated data from several environments.

Every generator returns a :class:`Simulation`. The environments are labelled ``0, 1, ...`` and
the rows are in that order, so shuffle or stratify them before you cross-validate.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import softmax, xlogy
from sklearn.utils import check_array, check_random_state, check_scalar

__all__ = [
    "Simulation",
    "make_covariate_shift",
    "make_gaussian_process",
    "make_magging_counterexample",
    "make_piecewise_linear",
    "make_shortcut_classes",
]

_Floats = NDArray[np.float64]
_Seed = int | np.random.RandomState | None

_N_WAVES = 256  # random Fourier features in one draw of a Gaussian process
_BLOCK_ROWS = 1024  # rows whose waves are held at a time
_SHIFTS = ("both", "response", "none")
_CLASS_SPACING = 2.0  # between the signal's means in neighbouring classes, in standard deviations
_N_QUADRATURE_NODES = 64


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
    >>> make_piecewise_linear(100, n_test_per_env=10)
    Simulation(n_train=300, n_test=30, n_features=1, n_envs=3)
    """

    X_train: _Floats
    y_train: NDArray[Any]
    env_train: NDArray[np.int64]
    X_test: _Floats
    y_test: NDArray[Any]
    env_test: NDArray[np.int64]
    oracle: Callable[[ArrayLike], _Floats] | None
    regret_offsets: dict[int, float]

    def __repr__(self) -> str:
        return (
            f"Simulation(n_train={len(self.y_train)}, n_test={len(self.y_test)}, "
            f"n_features={self.X_train.shape[1]}, n_envs={len(self.regret_offsets)})"
        )


def make_piecewise_linear(
    n_per_env: int = 333,
    *,
    n_test_per_env: int | None = None,
    shared_X: bool = False,
    noise: float = 0.5,
    random_state: _Seed = None,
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
        _Env(partial(_draw_steps, (-4, 4), (1,)), partial(_kinked_line, left, right))
        for left, right in [(-0.5, 4), (3, 0.5), (2.5, 1)]
    ]
    oracle = partial(_kinked_line, 1.25, 2.25)
    rng = _generator(random_state)
    return _simulate(envs, oracle, (3, 1), n_per_env, n_test_per_env, noise, rng, shared_X)


def make_covariate_shift(
    n_per_env: int = 400,
    *,
    n_test_per_env: int | None = None,
    noise: float = 0.5,
    random_state: _Seed = None,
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
        _Env(
            partial(_draw_steps, (-4, -2, 0, 4), (far_share, 0.5 - far_share, 0.5)),
            partial(_lines_then_growth, slope, slope),
        )
        for far_share, slope in [(0.25, -0.5), (0.4, 3), (0.1, 2.5)]
    ]
    oracle = partial(_lines_then_growth, 1.487397, 0.366576)
    rng = _generator(random_state)
    return _simulate(envs, oracle, (3, 1), n_per_env, n_test_per_env, noise, rng)


def make_magging_counterexample(
    n_per_env: int = 1000,
    *,
    n_test_per_env: int | None = None,
    noise: float = 1.0,
    random_state: _Seed = None,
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
        _Env(partial(_draw_steps, (-4, 0, 4), (1 - right, right)), partial(_kinked_line, c, c))
        for right, c in [(0.9, 3), (0.1, -3), (0.9, 2)]
    ]
    oracle = partial(_kinked_line, -2.4, 2.4)
    rng = _generator(random_state)
    return _simulate(envs, oracle, (3, 1), n_per_env, n_test_per_env, noise, rng)


def make_gaussian_process(
    n_per_env: int = 2000,
    *,
    n_envs: int = 5,
    n_features: int = 5,
    n_test_per_env: int | None = None,
    shift: str = "both",
    length_scale: float = 0.5,
    noise: float = 0.25,
    random_state: _Seed = None,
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
    _check_scale(length_scale, "length_scale", allow_zero=False)
    if shift not in _SHIFTS:
        raise ValueError(f"shift must be one of {_SHIFTS}, got {shift!r}.")
    rng = _generator(random_state)

    def draw_mean() -> Callable[[ArrayLike], _Floats]:
        frequencies = rng.normal(scale=1 / length_scale, size=(n_features, _N_WAVES))
        phases = rng.uniform(0, 2 * np.pi, _N_WAVES)
        amplitudes = rng.normal(scale=np.sqrt(2 / _N_WAVES), size=_N_WAVES)
        return partial(_sum_of_waves, frequencies, phases, amplitudes)

    def draw_env() -> _Env:
        shape = tuple(rng.uniform(0.5, 2.5, 2)) if shift == "both" else (1, 1)
        return _Env(partial(_draw_cube, shape, n_features), oracle or draw_mean())

    oracle = draw_mean() if shift == "none" else None
    # Drawn one by one: the frequencies of a thousand environments can outweigh the data.
    envs = (draw_env() for _ in range(n_envs))
    return _simulate(envs, oracle, (n_envs, n_features), n_per_env, n_test_per_env, noise, rng)


def make_shortcut_classes(
    n_rows: int = 3000,
    *,
    n_classes: int = 2,
    n_test_rows: int | None = None,
    random_state: _Seed = None,
) -> Simulation:
    """Classes with a shortcut: a feature that gives them away, except in a minority.

    The classes are ``0, 1, ...`` and equally common. Feature 0 is a noisy signal that means the
    same everywhere: it is Gaussian with unit variance, around twice the class. Feature 1, the
    shortcut, rounds to the class in 95% and 90% of the rows of environments 0 and 1, which
    hold 50% and 40% of the rows. In environment 2 it does so five times less often than chance
    would. Feature 2 is noise.

    A plain classifier takes the shortcut, and fails in environment 2. The oracle ignores it; with
    two classes its log loss is 0.36 and its accuracy 84% in every environment.

    Parameters
    ----------
    n_rows : int, default=3000
        Training rows in all, 10 or more.
    n_classes : int, default=2
        Number of classes.
    n_test_rows : int, optional
        Test rows in all, possibly 0. The default is ``n_rows``.
    random_state : int or RandomState, optional
        An int gives the same data each time.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> from sklearn.ensemble import RandomForestClassifier
    >>> from maxrm.metrics import max_risk
    >>> data = make_shortcut_classes(random_state=0)
    >>> plain = RandomForestClassifier(10, min_samples_leaf=30, random_state=0)
    >>> predicted = plain.fit(data.X_train, data.y_train).predict(data.X_test)
    >>> max_risk(data.y_test, predicted, env=data.env_test, risk="error") > 0.3
    True
    >>> data.oracle([[0.0, 1.0, 0.0]]).round(2)
    array([[0.88, 0.12]])
    """
    check_scalar(n_classes, "n_classes", Integral, min_val=2)
    check_scalar(n_rows, "n_rows", Integral, min_val=10)
    sizes = n_rows, n_rows if n_test_rows is None else n_test_rows
    check_scalar(sizes[1], "n_test_rows", Integral, min_val=0)
    agreement = np.array([0.95, 0.9, 0.2 / n_classes])
    arrays: list[Any] = []
    for n, rng in zip(sizes, _generator(random_state).spawn(2), strict=True):
        env = np.repeat(np.arange(3), np.diff([0, n // 2, 9 * n // 10, n]))
        y = rng.integers(n_classes, size=len(env))
        wrong = (y + rng.integers(1, n_classes, len(y))) % n_classes
        hint = np.where(rng.random(len(y)) < agreement[env], y, wrong)
        signal = rng.normal(_CLASS_SPACING * y)
        shortcut = hint + rng.uniform(-0.5, 0.5, len(y))
        arrays += [np.column_stack([signal, shortcut, rng.normal(size=len(y))]), y, env]
    # The shortcut says nothing in some mixture of the environments, so no use of it is safe.
    oracle = partial(_classes_from_signal, n_classes)
    offsets = {env: _least_log_loss(n_classes, each) for env, each in enumerate(agreement)}
    arrays += [oracle, offsets]
    return Simulation(*arrays)


class _Env(NamedTuple):
    draw_X: Callable[[np.random.Generator, int], _Floats]
    mean: Callable[[ArrayLike], _Floats]


def _simulate(
    envs: Iterable[_Env],
    oracle: Callable[[ArrayLike], _Floats] | None,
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
    _check_scale(noise, "noise", allow_zero=True)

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


def _generator(random_state: _Seed) -> np.random.Generator:
    entropy = check_random_state(random_state).randint(2**32, size=4, dtype=np.uint32)
    return np.random.default_rng(entropy)


def _check_scale(value: float, name: str, *, allow_zero: bool) -> None:
    boundaries = "left" if allow_zero else "neither"
    check_scalar(value, name, Real, min_val=0, include_boundaries=boundaries)
    if not np.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}.")


def _draw_steps(
    edges: tuple[float, ...], shares: tuple[float, ...], rng: np.random.Generator, n: int
) -> _Floats:
    """One feature that is uniform between neighbouring edges, by inverting its distribution."""
    return np.interp(rng.random((n, 1)), np.cumsum((0, *shares)), edges)


def _draw_cube(
    beta_shape: tuple[float, float], n_features: int, rng: np.random.Generator, n: int
) -> _Floats:
    size = (n, n_features)
    X = rng.random(size) if beta_shape == (1, 1) else rng.beta(*beta_shape, size)
    X *= 2
    X -= 1
    return X


def _check_features(X: ArrayLike, n_features: int) -> _Floats:
    checked: _Floats = check_array(X, dtype=np.float64, ensure_min_samples=0, input_name="X")
    if checked.shape[1] != n_features:
        raise ValueError(f"X has {checked.shape[1]} features, but the data has {n_features}.")
    return checked


def _kinked_line(left_slope: float, right_slope: float, X: ArrayLike) -> _Floats:
    x = _check_features(X, 1)[:, 0]
    return x * np.where(x > 0, right_slope, left_slope)


def _lines_then_growth(far_slope: float, near_slope: float, X: ArrayLike) -> _Floats:
    x = _check_features(X, 1)[:, 0]
    return np.where(x > 0, np.expm1(0.7 * x), x * np.where(x < -2, far_slope, near_slope))


def _sum_of_waves(
    frequencies: _Floats, phases: _Floats, amplitudes: _Floats, X: ArrayLike
) -> _Floats:
    X = _check_features(X, len(frequencies))
    total = np.empty(len(X))
    for start in range(0, len(X), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        total[block] = np.cos(X[block] @ frequencies + phases) @ amplitudes
    return total


def _classes_from_signal(n_classes: int, X: ArrayLike) -> _Floats:
    signal, means = _check_features(X, 3)[:, :1], _CLASS_SPACING * np.arange(n_classes)
    return softmax(-((signal - means) ** 2) / 2, axis=1)


def _least_log_loss(n_classes: int, agreement: float) -> float:
    """The entropy of the class given the signal and the shortcut, by Gauss-Hermite quadrature."""
    noise, weights = np.polynomial.hermite_e.hermegauss(_N_QUADRATURE_NODES)
    weights, disagreement = weights / weights.sum(), (1 - agreement) / (n_classes - 1)
    X, total = np.zeros((len(noise), 3)), 0.0
    for true_class in range(n_classes):
        X[:, 0] = _CLASS_SPACING * true_class + noise
        from_signal = _classes_from_signal(n_classes, X)
        # The columns below are the classes at which the shortcut may point.
        chance = np.where(np.arange(n_classes) == true_class, agreement, disagreement)
        evidence = disagreement + (agreement - disagreement) * from_signal
        posterior = chance * from_signal[:, [true_class]] / evidence
        total -= weights @ xlogy(chance, posterior).sum(axis=1)
    return float(total / n_classes)
