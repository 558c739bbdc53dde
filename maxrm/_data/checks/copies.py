"""Find copied rows, as oversampling or a bad join leaves them, and put them in one cluster.

A row is not really held out while its copy is trained on. Equal rows also arise by chance, where
the features and the target take few values, and new rows will then repeat old ones too. So the
number of repeats is compared with that after shuffling, which keeps each column's values and
breaks up any copies.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from maxrm._data.checks.pools import number_keys
from maxrm._data.passes.hashing import mark_repeats, mix_columns, number_distinct
from maxrm._data.splits import Indices, rows_by_env
from maxrm._utils.types import Codes, Floats, Mask

Keys = NDArray[np.uint64]

# Fewer repeats than this number, or this share of an environment or a class, hardly move a risk.
_MIN_REPEATS = 10
_MIN_SHARE = 0.1
# Copies all agree on the target. Rows that share their features by chance disagree, on real
# census data, a third to two thirds as often as shuffled ones.
_MAX_DISAGREEMENT = 0.1
# Shuffling misjudges nested columns, such as town and region. Their rows recur far more often than
# this, on average, and copies seldom do.
_MOST_COPIES = 10
# So many rows show most columns not to be row numbers, without a look at them all.
_FIRST_ROWS, _SAMPLE_SIZE = 40, 1000
_SPARSE_GROUPS = 16
_TELLING_COLUMNS, _TELLING_ROWS = 3, 4


class ComparedRows(NamedTuple):
    """What is compared: the rows of ``fit``, before any level is cross-fitted."""

    X: Any
    y: Floats
    env: Codes
    weight: Floats
    has_classes: bool = False


def find_clusters(data: ComparedRows, cluster: Codes | None) -> Codes | None:
    """The given clusters, if any, joined so that copies beyond chance are in the same one."""
    rows = np.flatnonzero(data.weight > 0)
    if not data.has_classes and _n_repeats(data.y[rows]) < _MIN_REPEATS:
        return cluster
    columns = [column for column in _columns(data.X) if not _numbers_the_rows(column)]
    if not columns:
        return cluster
    # In most tables the first few columns already tell all rows apart.
    features = hash_rows(columns[:_TELLING_COLUMNS])
    if _n_repeats(mix_columns(features, [data.y])[rows]) < _MIN_REPEATS:
        return cluster
    features = mix_columns(features, columns[_TELLING_COLUMNS:])
    keys = mix_columns(features, [data.y])
    if _n_repeats(keys[rows]) < _MIN_REPEATS:
        return cluster
    judged = rows
    if cluster is not None:  # copies within a cluster stay together already, and count as one row
        pairs = mix_columns(keys[rows], [cluster[rows]])
        judged = rows[np.sort(np.unique(pairs, return_index=True)[1])]

    n_envs, rng = int(data.env.max()) + 1, np.random.default_rng(0)
    groups = [judged, *(rows_by_env(data.env, n_envs, judged) if n_envs > 1 else ())]
    original = np.arange(len(keys))
    if any(_has_copies(data, columns, features, group, rng) for group in groups):
        of_row, first = number_distinct(keys[rows])
        if len(rows) > _MOST_COPIES * len(first) and not _has_measurements(columns, rows[first]):
            return cluster
        original[rows] = rows[first][of_row]
    elif (n_copies := _count_whole_copies(keys[judged], features[judged])) > 1:
        # Equal rows cannot be told apart, so any so many of them may stand for one original.
        by_key = judged[np.argsort(keys[judged], kind="stable")]
        original[by_key] = by_key[::n_copies].repeat(n_copies)
    else:
        return cluster
    if cluster is None:
        return number_keys(original)[1].astype(np.int32)
    return _join(cluster, original)


def _count_whole_copies(keys: Keys, features: Keys) -> int:
    """How many times a table whose rows recur by nature was repeated as a whole."""
    if np.gcd.reduce([np.count_nonzero(keys == key) for key in keys[:_TELLING_ROWS]]) == 1:
        return 1
    counts = np.unique(keys, return_counts=True)[1]
    targets_vary = len(counts) - (len(features) - _n_repeats(features)) >= _MIN_REPEATS
    return int(np.gcd.reduce(counts)) if targets_vary else 1


def _has_measurements(columns: list[Floats], distinct_rows: Indices) -> bool:
    """Whether some column holds fractions that tell most of these rows apart."""
    by_column = (np.unique(column[distinct_rows]) for column in columns)
    return any(2 * np.count_nonzero(values % 1 > 0) > len(distinct_rows) for values in by_column)


def _join(cluster: Codes, original: Indices) -> Codes:
    """Merge the clusters that share a row, unless that would chain most of them into one."""
    n_clusters = int(cluster.max()) + 1
    links = np.ones(len(cluster), bool), (cluster, cluster[original])
    joined = connected_components(sparse.coo_array(links, (n_clusters, n_clusters)), False)[1]
    return cluster if 2 * np.bincount(joined).max() > n_clusters else joined.take(cluster)


def _has_copies(
    data: ComparedRows,
    columns: list[Floats],
    all_features: Keys,
    rows: Indices,
    rng: np.random.Generator,
) -> bool:
    """Whether enough of these rows repeat an earlier one to matter, and more than by chance."""
    features, y = all_features[rows], data.y[rows]
    is_repeat = mark_repeats(mix_columns(features, [y]))
    n_repeats = int(np.count_nonzero(is_repeat))
    if n_repeats < _MIN_REPEATS:
        return False
    enough = _enough_repeats(is_repeat, y, has_classes=data.has_classes)
    if n_repeats < enough:
        return False

    def is_beyond(by_chance: int) -> bool:
        return n_repeats > 2 * by_chance and n_repeats - by_chance >= enough

    n_same_features = _n_repeats(features)
    by_chance = _n_repeats(mix_columns(features, [rng.permutation(y)]))
    if n_same_features - n_repeats <= _MAX_DISAGREEMENT * (n_same_features - by_chance):
        # Equal features come with equal targets: copies, unless few feature values decide y.
        shuffled = np.zeros_like(features)
        for column in columns:
            shuffled = mix_columns(shuffled, [column[rng.permutation(rows)]])
            if is_beyond(_n_repeats(shuffled)):  # More columns could only lower that number.
                return True
        return False
    if data.has_classes or 2 * (len(y) - _n_repeats(y)) < len(rows) - n_repeats:
        return False  # The features recur by nature, and y is coarse enough to recur with them.
    return is_beyond(by_chance)


def _enough_repeats(is_repeat: Mask, y: Floats, *, has_classes: bool) -> float:
    """A share of the rows; or of a class, if that class was oversampled."""
    size = len(y)
    if has_classes:
        label = y.astype(np.intp)
        sizes = np.bincount(label)
        n_repeats = np.bincount(label.compress(is_repeat), minlength=len(sizes))
        size = sizes[n_repeats >= np.maximum(_MIN_REPEATS, _MIN_SHARE * sizes)].min(initial=size)
    return max(_MIN_REPEATS, _MIN_SHARE * size)


def _columns(X: Any) -> list[Floats]:
    """The columns. Of a sparse X, those that are mostly zero are summed in a few groups."""
    if not sparse.issparse(X):
        return [*X.T]
    is_full = 2 * np.diff(X.indptr) > X.shape[0]
    rest = np.flatnonzero(~is_full)
    group = np.arange(len(rest)) * _SPARSE_GROUPS // max(len(rest), 1)
    factors = np.random.default_rng(0).uniform(0.5, 1, len(rest))
    sums = X @ sparse.csc_array((factors, (rest, group)), (X.shape[1], _SPARSE_GROUPS))
    return [*X[:, is_full].toarray().T, *sums.toarray().T]


def _numbers_the_rows(column: Floats) -> bool:
    """Whether it holds distinct whole numbers, or distinct levels, in which even copies differ."""
    first = column[:_FIRST_ROWS].tolist()
    if len(set(first)) < len(first) or not first[0].is_integer():
        return False
    sample = column[:_SAMPLE_SIZE]
    if (sample != sample.round()).any() or _n_repeats(sample):
        return False
    return not _n_repeats(column[~np.isnan(column)])


def _n_repeats(values: NDArray[Any]) -> int:
    keys = values if values.dtype == np.uint64 else hash_rows([values])
    return int(np.count_nonzero(mark_repeats(keys)))


def hash_rows(columns: Iterable[Floats]) -> Keys:
    """A 64-bit key for each row, the same for rows whose values are equal.

    Conformal models save these keys, so the function must not change between releases.
    """
    columns = list(columns)
    return mix_columns(np.zeros(len(columns[0]), np.uint64), columns)
