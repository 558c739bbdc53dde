"""Classes with a feature that predicts them in most environments, and misleads in the rest."""

from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax, xlogy
from sklearn.utils import check_scalar

from maxrm._utils.types import Floats
from maxrm.datasets._simulation import (
    Seed,
    Simulation,
    check_features,
    make_generator,
)

_CLASS_SPACING = 2.0  # between the signal's means in neighbouring classes, in standard deviations
_N_QUADRATURE_NODES = 64


def make_shortcut_classes(
    n_rows: int = 3000,
    *,
    n_classes: int = 2,
    n_test_rows: int | None = None,
    random_state: Seed = None,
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
    for n, rng in zip(sizes, make_generator(random_state).spawn(2), strict=True):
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


def _classes_from_signal(n_classes: int, X: ArrayLike) -> Floats:
    signal, means = check_features(X, 3)[:, :1], _CLASS_SPACING * np.arange(n_classes)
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
