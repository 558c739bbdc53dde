"""Which hooks a criterion overrides, and the checks on what they return."""

from libc.stdint cimport int64_t

from .criterion cimport Criterion, EnvStats, PosthocCriterion

from collections import namedtuple

import numpy as np

from .views import Envs

# What a criterion overrides. hooks.pyi explains the fields.
Hooks = namedtuple(
    "Hooks",
    "changes_risks scores_splits scores_in_python scores_natively "
    "fits_leaves leaves_in_python has_own_leaves",
)


cdef bint overrides(Criterion criterion, name) except -1:
    return (
        getattr(type(criterion), name) is not getattr(Criterion, name)
        or name in getattr(criterion, "__dict__", ())
    )


def find_hooks(Criterion criterion):
    """Compare the criterion's Python and Cython hooks with those of the built-in ones."""
    cdef Criterion plain = Criterion(), posthoc = PosthocCriterion()
    cdef bint scores_in_python = overrides(criterion, "score_splits")
    cdef bint leaves_in_python = overrides(criterion, "leaf_values")
    cdef bint scores_natively = <void*>criterion.score_split != <void*>plain.score_split
    cdef bint fits_natively = <void*>criterion.fit_leaves != <void*>plain.fit_leaves
    return Hooks(
        changes_risks=(
            overrides(criterion, "env_offsets")
            or overrides(criterion, "env_scales")
            or <void*>criterion.adjust_risks != <void*>plain.adjust_risks
        ),
        scores_splits=scores_in_python or scores_natively,
        scores_in_python=scores_in_python,
        scores_natively=scores_natively,
        fits_leaves=leaves_in_python or fits_natively,
        leaves_in_python=leaves_in_python,
        has_own_leaves=leaves_in_python or (
            fits_natively and <void*>criterion.fit_leaves != <void*>posthoc.fit_leaves
        ),
    )


def checked_result(criterion, hook, result, n):
    """What a Python hook returned, as `n` doubles."""
    name = f"{type(criterion).__name__}.{hook}"
    try:
        array = np.asarray(result)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"got {array.dtype} values")
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must return an array of real numbers: {error}.") from error
    if array.shape != (n,):
        raise ValueError(f"{name} returned shape {array.shape}, but ({n},) is needed.")
    return array.astype(np.float64)


def risk_terms(Criterion criterion, n_rows, share, mean, variance, offset):
    """The criterion's offsets and scales for environments with these statistics."""
    absent = ~(share > 0)
    cdef const int64_t[::1] n_rows_view = np.array(n_rows, np.int64)
    cdef double[:, ::1] table = np.array([share, mean, variance, offset, np.ones(len(share))])
    share, mean, variance, offset, scale = np.asarray(table)
    mean[absent] = variance[absent] = np.nan
    cdef EnvStats stats = EnvStats(
        len(share), &n_rows_view[0], &table[0, 0], &table[1, 0], &table[2, 0], &table[3, 0],
        &table[4, 0],
    )
    with nogil:
        criterion.adjust_risks(&stats)
    envs = Envs(np.asarray(n_rows_view), share, mean, variance, offset, scale)
    offset = checked_result(criterion, "env_offsets", criterion.env_offsets(envs), stats.n_envs)
    scale = checked_result(criterion, "env_scales", criterion.env_scales(envs), stats.n_envs)
    offset[absent], scale[absent] = 0, 1
    for values, is_valid, needed in (
        (offset, np.isfinite(offset), "offsets must be finite, not NaN or infinite"),
        (scale, np.isfinite(scale) & (scale > 0), "scales must be finite and positive, not NaN"),
    ):
        if not is_valid.all():
            e = np.argmin(is_valid)
            raise ValueError(
                f"{type(criterion).__name__} gave {values[e]} for environment {e} of envs_, "
                f"which has {n_rows[e]} of the rows at hand; {needed}."
            )
    return offset, scale
