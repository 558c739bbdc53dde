"""The worst risk as a scorer, for scikit-learn's searches and cross-validation."""

from collections.abc import Mapping
from typing import Any, Self

from sklearn import get_config
from sklearn.metrics import make_scorer

from maxrm.metrics._classes import PROBABILITY_RISKS
from maxrm.metrics._risks import max_risk
from maxrm.metrics._rows import check_risk

_ROUTING_IS_OFF = (
    "metadata routing is off in this thread. scikit-learn keeps its settings for each thread, so "
    "call sklearn.set_config(enable_metadata_routing=True) inside the function that the thread "
    "runs, such as the objective of an Optuna study with n_jobs above 1."
)
_NOT_PASSED = (
    "its caller did not pass it on. Give it to a search as fit(X, y, env=env), to cross_validate "
    "as params={'env': env}, or to the scorer itself as scorer(model, X, y, env=env)."
)
_NEVER_ROUTED = (
    "Some tools, such as permutation_importance, route no metadata at all. They keep the rows in "
    "order, so give them scoring=lambda model, X, y: -max_risk(y, model.predict(X), env=env)."
)


def make_max_risk_scorer(risk: str = "mse", *, offsets: Mapping[Any, float] | None = None) -> Any:
    """Make a scikit-learn scorer that returns minus :func:`max_risk`.

    Metadata routing must be on. The scorer requests ``env``, and ``sample_weight`` if it is given.
    For ``"log_loss"`` and ``"brier"`` it calls ``predict_proba``, and otherwise ``predict``.

    Parameters
    ----------
    risk, offsets
        As in :func:`env_risks`.

    Returns
    -------
    callable
        A value for ``scoring=``. Higher is better.

    Examples
    --------
    >>> import sklearn
    >>> from sklearn.dummy import DummyRegressor
    >>> from maxrm.metrics import make_max_risk_scorer
    >>> X, y, env = [[0], [1], [2]], [0, 0, 3], ["a", "a", "b"]
    >>> with sklearn.config_context(enable_metadata_routing=True):
    ...     make_max_risk_scorer()(DummyRegressor().fit(X, y), X, y, env=env)
    -4.0
    """
    offsets = check_risk(risk, offsets)
    if not get_config()["enable_metadata_routing"]:
        raise RuntimeError(
            "The scorer can only receive env through metadata routing. First call "
            "sklearn.set_config(enable_metadata_routing=True)."
        )
    scorer = make_scorer(_routed_max_risk, greater_is_better=False, risk=risk, offsets=offsets)
    scorer.set_score_request(env=True, sample_weight=True)
    return _ProbabilityScorer(scorer, risk, offsets) if risk in PROBABILITY_RISKS else scorer


def _routed_max_risk(
    y_true: Any, y_pred: Any, *, env: Any = None, sample_weight: Any = None, **options: Any
) -> float:
    """`max_risk`, with an explanation if ``env`` was lost on its way."""
    if env is None:
        why = _NOT_PASSED if get_config()["enable_metadata_routing"] else _ROUTING_IS_OFF
        raise TypeError(f"env did not arrive at the scorer, because {why} {_NEVER_ROUTED}")
    return max_risk(y_true, y_pred, env=env, sample_weight=sample_weight, **options)


class _NoScoreOfLabels(ValueError, AttributeError):
    """An AttributeError too, for the tools that only look whether the attribute is there."""


class _ProbabilityScorer:
    """A scorer that reads the model's ``classes_``, and so can score a fold that lacks a class.

    scikit-learn's own hand over the probabilities alone. One of them is kept as ``requests``, to
    say what metadata is wanted.
    """

    def __init__(self, requests: Any, risk: str, offsets: Mapping[Any, float] | None) -> None:
        self._requests, self._risk, self._offsets = requests, risk, offsets

    def __call__(self, estimator: Any, X: Any, y_true: Any, **metadata: Any) -> float:
        if not hasattr(estimator, "predict_proba"):
            raise AttributeError(
                f"risk={self._risk!r} needs predict_proba, which {type(estimator).__name__} lacks."
            )
        y_pred, classes = estimator.predict_proba(X), estimator.classes_
        return -_routed_max_risk(
            y_true, y_pred, risk=self._risk, offsets=self._offsets, classes=classes, **metadata
        )

    def get_metadata_routing(self) -> Any:
        return self._requests.get_metadata_routing()

    def set_score_request(self, **requests: Any) -> Self:
        self._requests.set_score_request(**requests)
        return self

    def _accept_sample_weight(self) -> bool:
        """scikit-learn asks this of each of several scorers."""
        return True

    @property
    def _score_func(self) -> Any:
        """``TunedThresholdClassifierCV`` asks for this, to score labels with it."""
        raise _NoScoreOfLabels(
            f"risk={self._risk!r} judges probabilities, which no threshold changes. To tune a "
            'threshold, use make_max_risk_scorer(risk="error").'
        )

    def __repr__(self) -> str:
        return f"make_max_risk_scorer({self._risk!r})"
