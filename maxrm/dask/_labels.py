"""Labels of environments and classes, found in each partition and then numbered across all."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxrm._data.read.classes import MAX_CLASSES, check_classes
from maxrm._data.read.labels import encode_envs, encode_labels, label_list
from maxrm._utils.types import Codes
from maxrm.dask._partitions import Partition, refusal_of_change

Labels = NDArray[Any]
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


def read_envs(partition: Partition, n_rows: int) -> tuple[Codes, Labels]:
    """Each row's code, and the partition's own sorted labels."""
    if "env" not in partition:
        return np.zeros(n_rows, np.int32), np.zeros(1, np.int64)
    return _read(partition["env"], encode_envs)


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
    by_partition = np.split(codes, np.cumsum([len(labels) for labels in found[:-1]], dtype=int))
    return merged, list(map(Numbering, found, by_partition))
