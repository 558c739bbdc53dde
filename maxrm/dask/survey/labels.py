"""Labels of environments, classes and clusters, found in each partition and matched across all."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxrm._data.environments import Environments, read_environments
from maxrm._data.read.classes import MAX_CLASSES, check_classes
from maxrm._data.read.labels import encode_envs, encode_labels, label_list
from maxrm._data.read.spelling import fold
from maxrm._utils.types import Codes
from maxrm.dask._partitions import Partition, refusal_of_change

Labels = NDArray[Any]
Keys = NDArray[np.int64]
Encode = Callable[[Any, int], tuple[Codes, Labels]]


class Numbering(NamedTuple):
    """One partition's labels, and the code that each has among those of all partitions."""

    labels: Labels
    codes: Codes

    def apply(self, own_codes: Codes, labels: Labels) -> Codes:
        """The rows' codes among all labels, from a later reading of the same partition."""
        if not np.array_equal(labels, self.labels):
            raise refusal_of_change()
        return self.codes.take(own_codes)


def read_envs(partition: Partition, n_rows: int, *, overlap: bool = False) -> tuple[Codes, Labels]:
    """Each row's code, and the partition's own sorted labels.

    With ``overlap`` those are its cells. Each is a row of pairs of a column's name and a value.
    """
    if "env" not in partition:
        return np.zeros(n_rows, np.int32), np.zeros(1, np.int64)
    if not overlap:
        return _read(partition["env"], encode_envs)
    envs = read_environments(partition["env"], n_rows, overlap=True)
    return envs.cell, envs.labels[envs.env_of_cell]


def merge_envs(found: Sequence[Labels], *, overlap: bool) -> tuple[Environments, list[Numbering]]:
    """The environments of all partitions, and where each one's labels or cells are among them."""
    if not overlap:
        labels, numberings = merge_labels(found, encode_envs)
        return Environments.disjoint(np.zeros(0, np.int32), labels), numberings
    cells = np.concatenate(found)
    table = pd.DataFrame({pairs[0][0]: [value for _, value in pairs] for pairs in cells.T})
    envs = read_environments(table, len(cells), overlap=True)
    return replace(envs, cell=envs.cell[:0]), _split_codes(envs.cell, found)


def read_clusters(cluster: Any) -> Keys:
    """A hash of each row's label, which is the same in every partition.

    There may be nearly as many clusters as rows, so no process gathers their labels.
    """
    codes, labels = _read(cluster, lambda column, n: encode_labels(column, "cluster", n))
    if labels.dtype.kind in "biu":
        return labels.astype(np.int64).take(codes)
    spelt = np.array([*map(_spell, label_list(labels))], object)
    keys: Keys = pd.util.hash_array(spelt, categorize=False).view(np.int64)
    for place, label in enumerate(label_list(labels)):
        if _is_whole(label):
            keys[place] = int(label)
    return keys.take(codes)


def _is_whole(label: Any) -> bool:
    """One file may hold a label as an integer, and another as a float."""
    return isinstance(label, int | float) and abs(label) < 2**63 and label == int(label)


def _spell(label: Any) -> str:
    if isinstance(label, tuple):
        return repr([*map(_spell, label)])
    return ascii(int(label) if _is_whole(label) else fold(str(label)))


def read_classes(y: Any) -> tuple[Codes, Labels]:
    """As `read_envs`."""
    return _read(y, encode_some_classes)


def encode_some_classes(y: Any, n_rows: int) -> tuple[Codes, Labels]:
    """As `encode_classes`, without the warnings that only all rows together can justify."""
    codes, labels = encode_labels(y, "y", n_rows)
    if len(labels) > MAX_CLASSES:
        check_classes(labels, n_rows)  # refuses them
    return codes, labels


def _read(column: Any, encode: Encode) -> tuple[Codes, Labels]:
    # Text would otherwise become a Python object a row, in every pass.
    if isinstance(column, pd.Series) and not isinstance(column.dtype, np.dtype):
        rows, distinct = column.factorize()
        if rows.min() >= 0:  # else the general way names the missing label
            codes, labels = encode(pd.Series(distinct), len(distinct))
            if len(labels) == len(distinct):  # else the rows decide which spelling is shown
                return codes.take(rows), labels
    return encode(column, len(column))


def merge_labels(found: Sequence[Labels], encode: Encode) -> tuple[Labels, list[Numbering]]:
    """All partitions' labels in order, and where each partition's are among them."""
    if len({labels.dtype.kind for labels in found}) == 1:
        together: Any = np.concatenate(found)
    else:  # NumPy would turn numbers into text
        together = [label for labels in found for label in label_list(labels)]
    codes, merged = encode(together, len(together))
    return merged, _split_codes(codes, found)


def _split_codes(codes: Codes, found: Sequence[Labels]) -> list[Numbering]:
    by_partition = np.split(codes, np.cumsum([len(labels) for labels in found[:-1]], dtype=int))
    return list(map(Numbering, found, by_partition))
