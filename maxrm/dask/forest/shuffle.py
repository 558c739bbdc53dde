"""Rows as blocks of numbers, and their way through Dask's shuffle."""

from collections.abc import Callable
from typing import NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
from dask.delayed import Delayed
from numpy.typing import NDArray

from maxrm._utils.types import Floats
from maxrm.dask._partitions import Partition, on_each
from maxrm.dask.survey.coding import Coding, read_block
from maxrm.dask.survey.first_pass import Place

N_LEADING = 4  # columns of a block before the features


class CodedRows(NamedTuple):
    """Rows of positive weight, as the engine reads them, in the order of their numbers."""

    block: Floats  # by row: its number, environment, target and weight, and then its features

    @property
    def number(self) -> NDArray[np.int64]:
        """Each row's position among all rows of all partitions."""
        return self.block[:, 0].astype(np.int64)

    @property
    def env(self) -> NDArray[np.int32]:
        return self.block[:, 1].astype(np.int32)

    @property
    def y(self) -> Floats:
        """Over the unit of y; or the class, from 0 up."""
        return self.block[:, 2].copy()

    @property
    def weight(self) -> Floats:
        """Over the unit of the weights."""
        return self.block[:, 3].copy()

    @property
    def X(self) -> Floats:
        return self.block[:, N_LEADING:]

    def take(self, positions: NDArray[np.intp]) -> "CodedRows":
        return CodedRows(self.block.take(positions, axis=0))

    def with_targets(self, y: Floats) -> "CodedRows":
        """The same features with other targets, and equal weights."""
        block = self.block.copy()
        block[:, 2], block[:, 3] = y, 1
        return CodedRows(block)


def read_rows(place: Place, y_unit: float, partition: Partition, coding: Coding) -> CodedRows:
    read = read_block(place, partition, coding)
    coding.place_levels(read)
    block = np.empty((len(read.y), N_LEADING + read.X.shape[1]))
    block[:, :N_LEADING] = np.column_stack([read.number, read.env, read.y / y_unit, read.weight])
    block[:, N_LEADING:] = read.X
    return CodedRows(block)


Reader = Callable[[Partition, Coding], CodedRows]
# Gives the positions of the rows to send, which may recur, and the destination of each.
Router = Callable[[CodedRows], tuple[NDArray[np.intp], NDArray[np.intp]]]


class Source(NamedTuple):
    """All the training rows, which are read anew for each pass over them."""

    partitions: list[Delayed]
    readers: list[Reader]  # by partition
    coding: Coding


def shuffle(source: Source, router: Router, n_destinations: int) -> list[Delayed]:
    """For each destination, a delayed frame for `unpack` that holds the rows sent there.

    All that one partition sends to one destination travels as a single value of bytes, so Dask has
    few rows to sort and copy. The key of that value makes it arrive in the partitions' order.
    """
    n_partitions = len(source.partitions)
    own = enumerate(source.readers)
    parcels = on_each(_pack, own, source.partitions, source.coding, router, n_partitions)
    meta = _as_frame(np.empty((0, 1)), np.empty(0, np.int64))
    frame = dd.from_delayed(parcels, meta=meta, verify_meta=False)
    divisions = (n_partitions * np.arange(n_destinations + 1)).tolist()
    arrived: list[Delayed] = frame.set_index("key", divisions=divisions).to_delayed()
    return arrived


def _pack(
    own: tuple[int, Reader],
    partition: Partition,
    coding: Coding,
    router: Router,
    n_partitions: int,
) -> pd.DataFrame:
    index, read = own
    rows = read(partition, coding)
    positions, destinations = router(rows)
    # NumPy sorts narrow integers by their digits, which is several times as fast.
    narrow = destinations.astype(np.min_scalar_type(destinations.max(initial=0)))
    order = np.argsort(narrow, kind="stable")
    return _as_frame(rows.take(positions[order]).block, destinations[order] * n_partitions + index)


def _as_frame(block: Floats, sorted_keys: NDArray[np.int64]) -> pd.DataFrame:
    starts = np.flatnonzero(np.diff(sorted_keys, prepend=-1))
    offsets = np.append(starts, len(block)).astype(np.int64) * block.shape[1] * block.itemsize
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(block.reshape(-1))]
    values = pa.Array.from_buffers(pa.large_binary(), len(starts), buffers)
    return pd.DataFrame({"key": sorted_keys[starts], "rows": pd.arrays.ArrowExtensionArray(values)})


def unpack(arrived: pd.DataFrame, n_features: int) -> CodedRows:
    """The rows that came to one destination."""
    numbers = [np.empty(0)]
    # Arrow would copy each value that is asked for by itself.
    for chunk in arrived["rows"].array.__arrow_array__().chunks:
        if len(chunk):
            _, offsets, data = chunk.buffers()
            start, end = np.frombuffer(offsets, np.int64)[[chunk.offset, chunk.offset + len(chunk)]]
            numbers.append(np.frombuffer(data[start:end], np.float64))
    return CodedRows(np.concatenate(numbers).reshape(-1, N_LEADING + n_features))
