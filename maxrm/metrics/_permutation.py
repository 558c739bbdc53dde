"""A test of whether one model's worst risk is below another's."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils import check_random_state, check_scalar, gen_batches

from maxrm._risk.named import Risk
from maxrm.metrics._measure import read_measure
from maxrm.metrics._rows import JudgedRows

_ALTERNATIVES = ("less", "greater", "two-sided")
_SWAPS_PER_BATCH = 2**20
# Resampled statistics this close to the observed one, relative to the risks, count as ties.
_TIE_TOLERANCE = 1e-13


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
    risk: Risk | None = None,
    offsets: Mapping[Any, float] | None = None,
    sample_weight: ArrayLike | None = None,
    classes: ArrayLike | None = None,
    cluster: Any = None,
    overlap: bool = False,
    alternative: str = "less",
    n_resamples: int = 9999,
    random_state: int | np.random.RandomState | None = None,
) -> PermutationTestResult:
    """Test whether model A has a lower maximum risk than model B on the same held-out rows.

    The null hypothesis is that the two models' errors are exchangeable in every row. Each resample
    swaps them, row by row, with probability 1/2.

    Parameters
    ----------
    y_true, y_pred_a, y_pred_b : array-like
        The truth and the two models' predictions of it, as in :func:`env_risks`.
    env, risk, offsets, sample_weight, classes, overlap
        As in :func:`env_risks`.
    cluster : array-like of shape (n_samples,), default=None
        Labels of rows that belong together, such as a patient's visits. They are swapped together.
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
    rows = JudgedRows.read(
        y_true,
        read_measure(risk, offsets),
        env=env,
        sample_weight=sample_weight,
        classes=classes,
        cluster=cluster,
        overlap=overlap,
    )
    errors_a = rows.judge(y_pred_a, "y_pred_a").terms
    errors_b = rows.judge(y_pred_b, "y_pred_b").terms
    risks_a, risks_b = rows.risks(errors_a)[:, None], rows.risks(errors_b)[:, None]
    statistic = float(risks_a.max() - risks_b.max())

    # Swapping a row or cluster adds its column of this matrix to A's risks, and takes it from B's.
    by_env, codes = rows.groups.by_env, rows.groups.cluster
    swapped = np.unique(by_env.row if codes is None else codes[by_env.row], return_inverse=True)[1]
    change = by_env.share * (errors_b - errors_a).take(by_env.row)
    transfer = sparse.csr_array((change, (by_env.env, swapped)))
    n_swaps = transfer.shape[1]
    resampled = np.empty(n_resamples)
    for batch in gen_batches(n_resamples, max(1, _SWAPS_PER_BATCH // n_swaps)):
        moved = transfer @ rng.randint(2, size=(n_swaps, batch.stop - batch.start), dtype=bool)
        resampled[batch] = (risks_a + moved).max(axis=0) - (risks_b - moved).max(axis=0)

    tie = _TIE_TOLERANCE * (np.abs([risks_a, risks_b]).max() + abs(transfer).sum(axis=1).max())
    if alternative == "less":
        as_extreme = resampled <= statistic + tie
    elif alternative == "greater":
        as_extreme = resampled >= statistic - tie
    else:  # Swapping every row negates the statistic, so its null distribution is symmetric.
        as_extreme = np.abs(resampled) >= abs(statistic) - tie
    return PermutationTestResult(statistic, float((as_extreme.sum() + 1) / (n_resamples + 1)))
