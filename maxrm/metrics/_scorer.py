"""The worst risk as a scorer, for scikit-learn's searches and cross-validation."""

from collections.abc import Mapping
from typing import Any, Self

from sklearn import get_config
from sklearn.metrics import make_scorer

from maxrm._risk.named import Risk, split_risk
from maxrm.metrics._measure import PROBABILITY_RISKS, check_risk, copy_offsets
from maxrm.metrics._models import measure_for, own_overlap, predict_for
from maxrm.metrics._risks import max_risk
from maxrm.metrics._rows import JudgedRows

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


def make_max_risk_scorer(
    risk: Risk | None = None,
    *,
    offsets: Mapping[Any, float] | None = None,
    overlap: bool | None = None,
) -> Any:
    """Make a scikit-learn scorer that returns minus :func:`max_risk`.

    Metadata routing must be on. The scorer requests ``env``, and ``sample_weight`` if it is given.
    For ``"log_loss"`` and ``"brier"`` it calls ``predict_proba``, and otherwise ``predict``.
    What is left open here is taken from the model that is scored. So in a search over ``risk``,
    ``loss`` or ``overlap``, name them here too, or the candidates are judged by different measures.

    Parameters
    ----------
    risk : str, Loss or Regret, default=None
        As in :func:`env_risks`. The default is the model's own loss, without offsets. For another
        library's model it is ``"mse"``, ``"log_loss"``, or without probabilities ``"error"``.
        ``"regret"`` is under the model's own loss for a classifier, or after a fit under a regret.
    offsets : dict, default=None
        As in :func:`env_risks`. Under a regret, the default is the model's ``regret_offsets_``.
    overlap : bool, default=None
        As in :func:`env_risks`. The default is the model's ``overlap``, or else False.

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
    check_risk(risk)
    offsets = copy_offsets(offsets, risk)
    if not get_config()["enable_metadata_routing"]:
        raise RuntimeError(
            "The scorer can only receive env through metadata routing. First call "
            "sklearn.set_config(enable_metadata_routing=True)."
        )
    # scikit-learn's scorer requests the metadata, and judges the labels when a threshold is tuned.
    options = {"risk": risk or "error", "offsets": offsets, "overlap": bool(overlap)}
    requests = make_scorer(_routed_max_risk, greater_is_better=False, **options)
    return _ModelScorer(
        requests.set_score_request(env=True, sample_weight=True), risk, offsets, overlap
    )


def _routed_max_risk(
    y_true: Any, y_pred: Any, *, env: Any = None, sample_weight: Any = None, **options: Any
) -> float:
    return max_risk(y_true, y_pred, env=_arrived(env), sample_weight=sample_weight, **options)


def _arrived(env: Any) -> Any:
    """``env`` itself, or an explanation if it was lost on its way."""
    if env is None:
        why = _NOT_PASSED if get_config()["enable_metadata_routing"] else _ROUTING_IS_OFF
        raise TypeError(f"env did not arrive at the scorer, because {why} {_NEVER_ROUTED}")
    return env


class _NoScoreOfLabels(ValueError, AttributeError):
    """An AttributeError too, for the tools that only look whether the attribute is there."""


class _ModelScorer:
    """A scorer that reads the model's loss, offsets and ``classes_``.

    scikit-learn's own hand over the predictions alone. One of them is kept as ``requests``, to say
    what metadata is wanted.
    """

    _overlap: bool | None = False  # for a saved search whose scorer has none

    def __init__(
        self, requests: Any, risk: Risk | None, offsets: Any, overlap: bool | None
    ) -> None:
        self._requests, self._risk, self._offsets, self._overlap = requests, risk, offsets, overlap

    def __call__(
        self, estimator: Any, X: Any, y_true: Any, *, env: Any = None, sample_weight: Any = None
    ) -> float:
        measure = measure_for(estimator, self._risk, self._offsets)
        y_pred = predict_for(measure, estimator, X)
        rows = JudgedRows.read(
            y_true,
            measure,
            env=_arrived(env),
            sample_weight=sample_weight,
            classes=getattr(estimator, "classes_", None) if measure.is_for_classes else None,
            overlap=own_overlap(estimator) if self._overlap is None else self._overlap,
        )
        return -float(rows.risks(rows.judge(y_pred, "y_pred").terms).max())

    def get_metadata_routing(self) -> Any:
        return self._requests.get_metadata_routing()

    def _get_metadata_request(self) -> Any:
        """scikit-learn 1.7 asks for this to tune a threshold."""
        return self._requests._get_metadata_request()

    def set_score_request(self, **requests: Any) -> Self:
        self._requests.set_score_request(**requests)
        return self

    def _accept_sample_weight(self) -> bool:
        """scikit-learn asks this of each of several scorers."""
        return True

    @property
    def _score_func(self) -> Any:
        """``TunedThresholdClassifierCV`` scores labels by this and the next two."""
        if self._risk is not None and split_risk(self._risk, "log_loss").loss in PROBABILITY_RISKS:
            raise _NoScoreOfLabels(
                f"risk={self._risk!r} judges probabilities, which no threshold changes. To tune a "
                'threshold, use make_max_risk_scorer(risk="error").'
            )
        return self._requests._score_func

    @property
    def _sign(self) -> int:
        return -1

    @property
    def _kwargs(self) -> Any:
        return self._requests._kwargs

    def __repr__(self) -> str:
        return f"make_max_risk_scorer({self._risk!r})"
