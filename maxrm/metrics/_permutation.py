"""A test of whether one model's worst risk is below another's."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils import check_random_state, check_scalar, gen_batches

from maxrm.metrics._rows import check_rows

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
    risk: str = "mse",
    offsets: Mapping[Any, float] | None = None,
    sample_weight: ArrayLike | None = None,
    classes: ArrayLike | None = None,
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
    env, risk, offsets, sample_weight, classes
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
    rows = check_rows(y_true, env, risk, offsets, sample_weight, classes)
    errors_a = rows.losses(y_pred_a, "y_pred_a")
    errors_b = rows.losses(y_pred_b, "y_pred_b")
    risks_a, risks_b = rows.risks(errors_a)[:, None], rows.risks(errors_b)[:, None]
    statistic = float(risks_a.max() - risks_b.max())

    # Swapping a row adds its entry of this matrix to A's risk, and takes as much from B's.
    n_rows = len(rows.env)
    transfer = sparse.csr_array(
        (rows.shares() * (errors_b - errors_a), (rows.env, np.arange(n_rows)))
    )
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
