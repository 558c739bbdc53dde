"""Which hooks a criterion overrides, and the checks on what they return."""

from libc.stdint cimport int64_t

from .criterion cimport Criterion, EnvStats, PosthocCriterion

import numpy as np

from .views import Envs


def overridden(Criterion criterion):
    """The names of the Python and Cython hooks that differ from `Criterion`'s."""
    cdef Criterion base = Criterion()
    names = {
        name
        for name in ("env_offsets", "env_scales", "score_splits", "leaf_values")
        if getattr(type(criterion), name) is not getattr(Criterion, name)
        or name in getattr(criterion, "__dict__", ())
    }
    if <void*>criterion.adjust_risks != <void*>base.adjust_risks:
        names.add("adjust_risks")
    if <void*>criterion.score_split != <void*>base.score_split:
        names.add("score_split")
    if <void*>criterion.fit_leaves != <void*>base.fit_leaves:
        names.add("fit_leaves")
    return names


def changes_risks(Criterion criterion):
    return bool(overridden(criterion) & {"env_offsets", "env_scales", "adjust_risks"})


def has_own_leaves(Criterion criterion):
    """Whether its leaves are anything but the plain or the MaxRM values."""
    cdef Criterion posthoc = PosthocCriterion()
    names = overridden(criterion)
    return "leaf_values" in names or (
        "fit_leaves" in names and <void*>criterion.fit_leaves != <void*>posthoc.fit_leaves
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
