"""A sample that fits in memory, and keeps the small environments."""

from itertools import chain
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from maxrm._data.read.factors import merge_orders
from maxrm._data.read.labels import encode_envs
from maxrm._data.splits import rows_by_env
from maxrm._utils.seeds import seed_sequence
from maxrm._utils.types import Floats
from maxrm._utils.warn import collect_warnings
from maxrm.dask._partitions import (
    Partition,
    check_totals,
    count_rows,
    line_up,
    naming_partition,
    on_each,
    read_weights,
    refusal_of_change,
    repeat_warnings,
    take_rows,
)
from maxrm.dask._running import Runner
from maxrm.dask.survey.labels import Labels, merge_labels, read_envs

Counts = NDArray[np.int64]


class _Sizes(NamedTuple):
    """The environments of one partition."""

    labels: Labels
    n_rows: Counts  # of positive weight
    weight: Floats
    warnings: list[Any]


def sample(
    X: Any, y: Any, *, env: Any, n_rows: int, sample_weight: Any = None, random_state: Any = None
) -> tuple[Any, Any, Any, Floats]:
    """Draw rows that fit in memory, without losing the small environments.

    Each environment gets the same number of rows, except that those with fewer are kept whole.
    Within an environment rows are drawn at random, without replacement. The weights give each
    environment the total that it has in all the data, so any estimator can be fitted on the
    result.

    Parameters
    ----------
    X, y, env, sample_weight : Dask frames, series or arrays
        As in :func:`fit`. Rows of zero weight are never drawn.
    n_rows : int
        The size of the sample, if there are that many rows.
    random_state : int, RandomState or None, default=None
        A seed and a partitioning give the same sample on any cluster.

    Returns
    -------
    X, y, env : pandas objects or NumPy arrays
        The rows that were drawn, in their first order. Sparse chunks give a CSR matrix.
    sample_weight : ndarray of shape (n_rows,)

    Examples
    --------
    >>> import dask.array as da
    >>> import numpy as np
    >>> import maxrm.dask
    >>> y = da.arange(10_000, chunks=1000)
    >>> X, y, env, weight = maxrm.dask.sample(y[:, None], y, env=y < 20, n_rows=120)
    >>> np.bincount(env), np.bincount(env, weight).round()
    (array([100,  20]), array([9980.,   20.]))
    """
    if isinstance(n_rows, bool) or not isinstance(n_rows, Integral) or n_rows < 1:
        raise ValueError(f"n_rows must be an integer >= 1, got {n_rows!r}.")
    sequence = seed_sequence(random_state)
    partitions = line_up(X=X, y=y, env=env, sample_weight=sample_weight)
    with Runner() as runner:
        tasks = on_each(_measure, range(len(partitions)), partitions)
        found = {at: each for at, each in enumerate(runner.run(tasks, "Counting")) if each}
        check_totals(len(found), [each.weight for each in found.values()])
        repeat_warnings(each.warnings for each in found.values())
        labels, numberings = merge_labels([each.labels for each in found.values()], encode_envs)
        sizes, totals = np.zeros((len(found), len(labels)), np.int64), np.zeros(len(labels))
        for own, each, numbering in zip(sizes, found.values(), numberings, strict=True):
            own[numbering.codes] = each.n_rows
            totals[numbering.codes] += each.weight

        quotas = _share_out(sizes, int(n_rows), np.random.default_rng(sequence))
        orders = [
            (index, each, quota[numbering.codes], numbering.codes, seed)
            for (index, each), quota, numbering, seed in zip(
                found.items(), quotas, numberings, sequence.spawn(len(found)), strict=True
            )
            if quota.any()
        ]
        tasks = on_each(_draw, orders, [partitions[index] for index, *_ in orders])
        pieces, codes, weights = zip(*runner.run(tasks, "Drawing"), strict=True)

    code, weight = np.concatenate(codes), np.concatenate(weights)
    weight = weight * (totals[code] / np.bincount(code, weight)[code])
    X, y, env = (
        _concatenate([piece[name] for piece in pieces], name) if name in pieces[0] else None
        for name in ("X", "y", "env")
    )
    return X, y, env, weight


def _measure(index: int, partition: Partition) -> _Sizes | None:
    with naming_partition(index), collect_warnings() as warnings:
        if not (n_rows := count_rows(partition)):
            return None
        weight = read_weights(partition, n_rows)
        env, labels = read_envs(partition, n_rows)
    sizes = np.bincount(env[weight > 0], minlength=len(labels))
    return _Sizes(labels, sizes, np.bincount(env, weight).astype(float), warnings)


def _share_out(sizes: Counts, n_rows: int, rng: np.random.Generator) -> Counts:
    """How many rows to draw from each partition and environment, which have so many."""
    totals = sizes.sum(axis=0)
    if n_rows < np.count_nonzero(totals):
        raise ValueError(
            f"n_rows={n_rows} is too few for a row from each of the {np.count_nonzero(totals)} "
            "environments."
        )
    quotas = np.zeros_like(sizes)
    for n_served, env in enumerate(np.argsort(totals, kind="stable")):
        quota = min(totals[env], n_rows // (len(totals) - n_served))
        n_rows -= quota
        drawn = rng.choice(totals[env], quota, replace=False, shuffle=False)
        partition = np.searchsorted(np.cumsum(sizes[:, env]), drawn, "right")
        quotas[:, env] = np.bincount(partition, minlength=len(sizes))
    return quotas


def _draw(
    order: tuple[int, _Sizes, Counts, NDArray[np.int32], np.random.SeedSequence],
    partition: Partition,
) -> tuple[Partition, NDArray[np.int32], Floats]:
    """The drawn rows, with the codes of their environments and their weights."""
    index, sizes, quotas, codes, seed = order
    with naming_partition(index), collect_warnings():
        n_rows = count_rows(partition)
        weight = read_weights(partition, n_rows)
        env, labels = read_envs(partition, n_rows)
        by_env = rows_by_env(env, len(labels), np.flatnonzero(weight))
        if not np.array_equal(labels, sizes.labels) or [*map(len, by_env)] != sizes.n_rows.tolist():
            raise refusal_of_change()
    rng = np.random.default_rng(seed)
    drawn = [rng.choice(*each, replace=False) for each in zip(by_env, quotas, strict=True)]
    rows = np.sort(np.concatenate(drawn))
    pieces = {name: take_rows(piece, rows) for name, piece in partition.items()}
    return pieces, codes[env[rows]], weight[rows]


def _concatenate(pieces: list[Any], name: str) -> Any:
    if sparse.issparse(pieces[0]):
        return sparse.vstack(pieces, format="csr")
    if isinstance(pieces[0], pd.DataFrame):
        columns = [
            _concatenate([piece.iloc[:, at] for piece in pieces], f"Column {label!r} of {name}")
            for at, label in enumerate(pieces[0].columns)
        ]
        return pd.concat(columns, axis=1).set_axis(pieces[0].columns, axis=1)
    if not isinstance(pieces[0], pd.Series):
        return (
            np.ma.concatenate(pieces) if np.ma.isMaskedArray(pieces[0]) else np.concatenate(pieces)
        )
    dtypes = [piece.dtype for piece in pieces]
    if all(isinstance(dtype, pd.CategoricalDtype) for dtype in dtypes):
        # pandas would make plain objects of categoricals that disagree.
        orders = [dtype.categories.tolist() for dtype in dtypes]
        is_ordered = all(dtype.ordered for dtype in dtypes)
        levels = merge_orders(orders, name) if is_ordered else [*dict.fromkeys(chain(*orders))]
        pieces = [piece.cat.set_categories(levels, is_ordered) for piece in pieces]
    return pd.concat(pieces)
