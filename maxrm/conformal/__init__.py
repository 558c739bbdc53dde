"""Intervals and sets of classes that hold the truth as often as asked, in every environment."""

# The classes are defined here because saved models name them by this module.

from typing import Any

import numpy as np

from maxrm.conformal._intervals import BaseIntervalRegressor
from maxrm.conformal._sets import BaseSetClassifier

__all__ = ["IntervalRegressor", "SetClassifier"]


class IntervalRegressor(BaseIntervalRegressor):
    """Prediction intervals whose coverage holds in every environment, and in any mixture of them.

    An interval reaches below and above the prediction by a threshold times the size of error that
    is expected on that side, so it follows skewed targets. Each environment has its own threshold,
    and the largest serves them all. The coverage is approximate after ``fit``, and guaranteed after
    ``calibrate``. Neither covers an unseen environment. See docs/intervals.md.

    Parameters
    ----------
    estimator : regressor, optional
        A copy of it makes the predictions. The default is `maxrm.MaxRMBoostedForestRegressor`.
        This package's forests and boosted models are judged out of bag, and any other estimator by
        five-fold cross-validation. It is passed ``env`` and ``cluster`` if it takes them.
    coverage : float, default=0.9
        The share of each environment's rows to cover, between 0 and 1. It may be changed after
        ``fit``. At least one environment needs ``coverage / (1 - coverage)`` rows.
    overlap : bool, default=False
        If ``env`` is a table, cover each value of each of its columns, and not each combination.
        A boosted ``estimator`` is then fitted with ``overlap=True`` too.
    n_jobs : int, optional
        The threads of this package's forests, and the number of folds that are fitted at a time.
    random_state : int, RandomState or None, default=None
        Seeds the folds and the widths, and the estimator unless it has a seed of its own.

    Attributes
    ----------
    estimator_ : regressor
        The copy, fitted to all rows.
    envs_ : ndarray of shape (n_envs,)
        The labels, of ``fit`` and of the latest ``calibrate``.
    thresholds_ : ndarray of shape (n_envs,)
        Each environment's threshold at ``coverage``.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    References
    ----------
    Yang and Jin, arXiv:2601.02998.

    Examples
    --------
    >>> import numpy as np
    >>> from maxrm.conformal import IntervalRegressor
    >>> from maxrm.metrics import coverage_report
    >>> rng = np.random.default_rng(0)
    >>> X, env = rng.normal(size=(8000, 2)), rng.choice(["calm", "noisy"], 8000, p=[0.8, 0.2])
    >>> y = X[:, 0] + np.where(env == "noisy", 3, 1) * rng.normal(size=8000)
    >>> model = IntervalRegressor(random_state=0).fit(X[:4000], y[:4000], env=env[:4000])
    >>> report = coverage_report(y[4000:], model.predict_interval(X[4000:]), env=env[4000:])
    >>> report["env"], round(report["coverage"][0], 1)
    (['noisy', 'calm'], 0.9)
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        coverage: float = 0.9,
        overlap: bool = False,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.estimator = estimator
        self.coverage = coverage
        self.overlap = overlap
        self.n_jobs = n_jobs
        self.random_state = random_state


class SetClassifier(BaseSetClassifier):
    """Sets of classes whose coverage holds in every environment, and in any mixture of them.

    A set holds the likeliest class, and each other whose probability is at least 1 less a
    threshold. The thresholds, and what they promise, are as in `IntervalRegressor`.

    Parameters
    ----------
    estimator : classifier, optional
        It needs ``predict_proba``. The default is `maxrm.MaxRMBoostedForestClassifier`.
    coverage, overlap, n_jobs, random_state
        As in `IntervalRegressor`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The classes of the columns of ``predict_proba`` and ``predict_set``.
    estimator_, envs_, thresholds_, n_features_in_, feature_names_in_
        As in `IntervalRegressor`.

    Examples
    --------
    >>> import numpy as np
    >>> from maxrm.conformal import SetClassifier
    >>> rng = np.random.default_rng(0)
    >>> X, env = rng.uniform(-3, 3, (1000, 1)), rng.choice(["clear", "vague"], 1000)
    >>> noise = np.where(env == "vague", 1.5, 0.2) * rng.normal(size=1000)
    >>> y = np.where(X[:, 0] > noise, "yes", "no")
    >>> model = SetClassifier(random_state=0).fit(X, y, env=env)
    >>> [model.classes_[row].tolist() for row in model.predict_set([[-2.8], [0], [2.8]])]
    [['no'], ['no', 'yes'], ['yes']]
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        coverage: float = 0.9,
        overlap: bool = False,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.estimator = estimator
        self.coverage = coverage
        self.overlap = overlap
        self.n_jobs = n_jobs
        self.random_state = random_state
