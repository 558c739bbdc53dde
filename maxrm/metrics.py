"""Risks by environment, a scorer for the worst of them, and a test that compares two models."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn import get_config
from sklearn.metrics import make_scorer
from sklearn.utils import check_random_state, check_scalar, gen_batches

from maxrm._inputs.arrays import as_vector, as_weight
from maxrm._inputs.labels import encode_envs, label_list, name_envs
from maxrm._losses.objective import RISKS, env_means
from maxrm._losses.squared import SquaredError

__all__ = ["env_risks", "make_max_risk_scorer", "max_risk", "max_risk_permutation_test"]

_ALTERNATIVES = ("less", "greater", "two-sided")
_SWAPS_PER_BATCH = 2**20
# Resampled statistics this close to the observed one, relative to the risks, count as ties.
_TIE_TOLERANCE = 1e-13


def env_risks(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    env: Any,
    risk: str = "mse",
    offsets: Mapping[Any, float] | None = None,
    sample_weight: ArrayLike | None = None,
) -> dict[Any, float]:
    """Compute the risk of the predictions in each environment.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_samples,)
        Responses and their predictions.
    env : array-like of shape (n_samples,)
        The environment label of each row.
    risk : {"mse", "nrw", "regret"}, default="mse"
        The mean squared error; that minus the mean of ``y_true ** 2`` (negative reward); or that
        minus the environment's offset.
    offsets : dict, default=None
        For ``risk="regret"`` only: each label's reference error, such as the ``env_risks`` of a
        reference model.
    sample_weight : array-like of shape (n_samples,), default=None
        Weights of the rows inside their environment. An environment whose weights are all zero
        has no risk and is left out.

    Returns
    -------
    dict
        The risk by label, in sorted order.

    Examples
    --------
    >>> from maxrm.metrics import env_risks
    >>> env_risks([1, 2, 3, 4], [1, 1, 1, 4], env=["a", "a", "b", "b"])
    {'a': 0.5, 'b': 2.0}
    """
    rows = _check_rows(y_true, env, risk, offsets, sample_weight)
    risks = rows.risks(rows.squared_errors(y_pred, "y_pred"))
    return dict(zip(label_list(rows.envs), risks.tolist(), strict=True))


def max_risk(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    env: Any,
    risk: str = "mse",
    offsets: Mapping[Any, float] | None = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Compute the risk of the predictions in their worst environment.

    Parameters
    ----------
    y_true, y_pred, env, risk, offsets, sample_weight
        As in :func:`env_risks`.

    Returns
    -------
    float
        The largest of the environments' risks. Lower is better.

    Examples
    --------
    >>> from maxrm.metrics import max_risk
    >>> max_risk([1, 2, 3, 4], [1, 1, 1, 4], env=["a", "a", "b", "b"])
    2.0
    """
    rows = _check_rows(y_true, env, risk, offsets, sample_weight)
    return float(rows.risks(rows.squared_errors(y_pred, "y_pred")).max())


def make_max_risk_scorer(risk: str = "mse", *, offsets: Mapping[Any, float] | None = None) -> Any:
    """Make a scikit-learn scorer that returns minus :func:`max_risk`.

    Metadata routing must be on. The scorer requests ``env``, and ``sample_weight`` if it is given.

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
    offsets = _check_risk(risk, offsets)
    if not get_config()["enable_metadata_routing"]:
        raise RuntimeError(
            "The scorer can only receive env through metadata routing. First call "
            "sklearn.set_config(enable_metadata_routing=True)."
        )
    scorer = make_scorer(max_risk, greater_is_better=False, risk=risk, offsets=offsets)
    return scorer.set_score_request(env=True, sample_weight=True)


class PermutationTestResult(NamedTuple):
    """The observed difference of two maximum risks, and its p-value."""

    statistic: float
    pvalue: float


def max_risk_permutation_test(
    y_true: ArrayLike,
    y_pred_a: ArrayLike,
    y_pred_b: ArrayLike,
    *,
    env: Any,
    risk: str = "mse",
    offsets: Mapping[Any, float] | None = None,
    sample_weight: ArrayLike | None = None,
    alternative: str = "less",
    n_resamples: int = 9999,
    random_state: int | np.random.RandomState | None = None,
) -> PermutationTestResult:
    """Test whether model A has a lower maximum risk than model B on the same held-out rows.

    The null hypothesis is that the two models' errors are exchangeable in every row. Each resample
    swaps them, row by row, with probability 1/2.

    Parameters
    ----------
    y_true, y_pred_a, y_pred_b : array-like of shape (n_samples,)
        Responses, and the two models' predictions of them.
    env, risk, offsets, sample_weight
        As in :func:`env_risks`.
    alternative : {"less", "greater", "two-sided"}, default="less"
        How A's maximum risk compares with B's under the alternative hypothesis.
    n_resamples : int, default=9999
        The number of resamples. The p-value is at least ``1 / (n_resamples + 1)``.
    random_state : int, RandomState or None, default=None
        Seeds the swaps.

    Returns
    -------
    statistic : float
        A's maximum risk minus B's.
    pvalue : float
        Not corrected for multiple comparisons. The pair is a named tuple.

    Examples
    --------
    >>> import numpy as np
    >>> from maxrm.metrics import max_risk_permutation_test
    >>> y, env = np.arange(32.0), np.arange(32) % 2
    >>> max_risk_permutation_test(y, y + 1, y + 2, env=env, n_resamples=999, random_state=0)
    PermutationTestResult(statistic=-3.0, pvalue=0.001)
    """
    if alternative not in _ALTERNATIVES:
        raise ValueError(f"alternative must be one of {_ALTERNATIVES}, got {alternative!r}.")
    check_scalar(n_resamples, "n_resamples", Integral, min_val=1)
    rng = check_random_state(random_state)
    rows = _check_rows(y_true, env, risk, offsets, sample_weight)
    errors_a = rows.squared_errors(y_pred_a, "y_pred_a")
    errors_b = rows.squared_errors(y_pred_b, "y_pred_b")
    risks_a, risks_b = rows.risks(errors_a)[:, None], rows.risks(errors_b)[:, None]
    statistic = float(risks_a.max() - risks_b.max())

    # Swapping a row adds its entry of this matrix to A's risk, and takes as much from B's.
    n_rows = len(rows.y)
    share = rows.weight / np.bincount(rows.env, rows.weight)[rows.env]
    transfer = sparse.csr_array((share * (errors_b - errors_a), (rows.env, np.arange(n_rows))))
    resampled = np.empty(n_resamples)
    for batch in gen_batches(n_resamples, max(1, _SWAPS_PER_BATCH // n_rows)):
        moved = transfer @ rng.randint(2, size=(n_rows, batch.stop - batch.start), dtype=bool)
        resampled[batch] = (risks_a + moved).max(axis=0) - (risks_b - moved).max(axis=0)

    tie = _TIE_TOLERANCE * (np.abs([risks_a, risks_b]).max() + abs(transfer).sum(axis=1).max())
    if alternative == "less":
        as_extreme = resampled <= statistic + tie
    elif alternative == "greater":
        as_extreme = resampled >= statistic - tie
    else:  # Swapping every row negates the statistic, so its null distribution is symmetric.
        as_extreme = np.abs(resampled) >= abs(statistic) - tie
    return PermutationTestResult(statistic, float((as_extreme.sum() + 1) / (n_resamples + 1)))


@dataclass(frozen=True, eq=False)
class _Rows:
    """Checked rows. Every environment in ``envs`` has some weight."""

    kept: NDArray[np.bool_]  # which of the caller's rows these are
    y: NDArray[np.float64]
    weight: NDArray[np.float64]
    env: NDArray[np.integer]
    envs: NDArray[Any]
    offsets: NDArray[np.float64]

    def squared_errors(self, y_pred: ArrayLike, name: str) -> NDArray[np.float64]:
        return (self.y - as_vector(y_pred, name, len(self.kept))[self.kept]) ** 2

    def risks(self, errors: NDArray[np.float64]) -> NDArray[np.float64]:
        return env_means(errors, self.env, self.weight, len(self.envs)) - self.offsets


def _check_rows(y_true: Any, env: Any, risk: str, offsets: Any, sample_weight: Any) -> _Rows:
    offsets = _check_risk(risk, offsets)
    y = as_vector(y_true, "y_true")
    weight = as_weight(sample_weight, len(y))
    all_codes, labels = encode_envs(env, len(y))
    kept = weight > 0
    present = np.bincount(all_codes[kept], minlength=len(labels)) > 0
    codes = (np.cumsum(present) - 1)[all_codes[kept]]
    y, weight, labels = y[kept], weight[kept], labels[present]
    if risk == "regret":
        offset = np.array([offsets.get(label, np.nan) for label in label_list(labels)], float)
        if np.isnan(offset).any():
            raise ValueError(f"offsets has no entry for {name_envs(labels[np.isnan(offset)])}.")
    elif risk == "nrw":
        offset = SquaredError().nrw_offsets(y, codes, weight, len(labels))
    else:
        offset = np.zeros(len(labels))
    return _Rows(kept, y, weight, codes, labels, offset)


def _check_risk(risk: str, offsets: Any) -> dict[Any, float] | None:
    """Check that the risk and the offsets go together, and return a copy of the offsets."""
    if not isinstance(risk, str) or risk not in RISKS:
        raise ValueError(f"risk must be one of {RISKS}, got {risk!r}.")
    if risk != "regret":
        if offsets is not None:
            raise ValueError(f"offsets apply only to risk='regret', got risk={risk!r}.")
        return None
    if not hasattr(offsets, "items"):
        raise ValueError(
            "risk='regret' needs offsets, a dict by label such as the env_risks of a reference "
            f"model; got {type(offsets).__name__}."
        )
    for label, offset in offsets.items():
        if not (isinstance(offset, Real) and math.isfinite(offset)):
            raise ValueError(f"offsets[{label!r}] must be a finite number, got {offset!r}.")
    return dict(offsets.items())
