"""Dividing rows by environment, and holding out a part of each with clusters kept whole."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Codes, Mask

Indices = NDArray[np.intp]


def rows_by_env(env: NDArray[Any], n_envs: int, among: Indices | None = None) -> list[Indices]:
    """Each environment's rows, or those that are ``among`` the given ones, in their order."""
    rows = np.arange(len(env)) if among is None else among
    ends = np.cumsum(np.bincount(env[rows], minlength=n_envs))
    return np.split(_sort_by_env(rows, env, n_envs), ends[:-1])


def deal_folds(shuffled: Indices, env: Codes, cluster: Codes | None, n_folds: int) -> Indices:
    """Each row's fold. The folds share out every environment as evenly as they can."""
    units, unit_of_row = _stratify(shuffled, env, cluster)
    fold = np.zeros(len(env), np.intp)
    fold[units] = np.arange(len(units)) % n_folds
    return fold[unit_of_row]


def hold_out(
    shuffled: Indices, env: Codes, cluster: Codes | None, quota: Callable[[Indices], NDArray[Any]]
) -> Mask:
    """Mark the first rows, or clusters, of each environment in the order of ``shuffled``.

    ``quota`` turns the environments' sizes into how many each gives. Rows that are not in
    ``shuffled`` are never held out.
    """
    units, unit_of_row = _stratify(shuffled, env, cluster)
    stratum = env[units].astype(np.intp)
    sizes = np.bincount(stratum)
    place = np.arange(len(units)) - (np.cumsum(sizes) - sizes)[stratum]
    is_held, held = np.zeros(len(env), bool), np.zeros(len(env), bool)
    is_held[units[place < quota(sizes)[stratum]]] = True
    held[shuffled] = is_held[unit_of_row[shuffled]]
    return held


def _stratify(shuffled: Indices, env: Codes, cluster: Codes | None) -> tuple[Indices, Indices]:
    """One row for each unit, by environment and then as shuffled; and the row for each row's unit.

    A unit is a row or a cluster. A cluster that crosses environments counts for the smallest of
    them, which is the one most in need of units.
    """
    unit_of_row = np.arange(len(env))
    if cluster is not None:
        by_size = shuffled[np.argsort(np.bincount(env).take(env[shuffled]), kind="stable")]
        present, first = np.unique(cluster[by_size], return_index=True)
        speaker = np.zeros(int(cluster.max()) + 1, np.intp)
        speaker[present] = by_size[first]
        unit_of_row = speaker.take(cluster)
        # By the place of a fixed row of each, since its earliest would favour large clusters.
        fixed = np.zeros_like(speaker)
        np.maximum.at(fixed, cluster[shuffled].astype(np.intp), shuffled)
        shuffled = unit_of_row[shuffled[fixed.take(cluster[shuffled]) == shuffled]]
    return _sort_by_env(shuffled, env, int(env.max()) + 1), unit_of_row


def _sort_by_env(rows: Indices, env: NDArray[Any], n_envs: int) -> Indices:
    """The rows of one environment keep their order."""
    narrow = env[rows].astype(np.min_scalar_type(n_envs))  # NumPy sorts these by radix
    return rows[np.argsort(narrow, kind="stable")]
