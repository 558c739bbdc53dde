"""Line up Dask collections that describe the same rows, and work on them partition by partition."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain, combinations, pairwise
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import Delayed
from dask.utils import key_split
from numpy.typing import NDArray
from scipy import sparse

from maxrm._data.checks.alignment import check_aligned
from maxrm._data.read.arrays import as_vector, as_weight
from maxrm._utils.types import Floats
from maxrm._utils.warn import warn

Partition = dict[str, Any]  # each argument's piece by name: a pandas object or a NumPy array

_REMEDY = (
    "Take all of them from one frame, as in frame[features] and frame['y'], or chunk them alike."
)


def line_up(**arguments: Any) -> list[Delayed]:
    """A delayed `Partition` for each partition of the arguments. One that is None is left out."""
    given = {
        name: as_collection(each, name) for name, each in arguments.items() if each is not None
    }
    _check_counts({name: each.npartitions for name, each in given.items()})
    arrays = {name: each for name, each in given.items() if isinstance(each, da.Array)}
    frames = {name: each for name, each in given.items() if name not in arrays}
    together = _read_together(frames) if frames else []
    if not arrays:
        return together
    graphs = arrays | ({next(iter(frames)): together[0]} if frames else {})
    _check_shuffles({name: _shuffles_in_graph(each) for name, each in graphs.items()})
    pieces = {name: each.to_delayed(optimize_graph=False).ravel() for name, each in arrays.items()}
    others: Any = together or [{}] * len(next(iter(pieces.values())))
    gather = dask.delayed(partial(_with_pieces, tuple(arrays)))
    return [gather(*each) for each in zip(others, *pieces.values(), strict=True)]


def as_collection(value: Any, name: str) -> Any:
    """A Dask frame, series or array, whose partitions hold whole rows."""
    if isinstance(value, dd.DataFrame | dd.Series):
        return value
    if not isinstance(value, da.Array):
        hint = "Rows that fit in memory need no maxrm.dask; or convert them with from_pandas."
        if isinstance(value, str):
            hint = f"Pass the column itself, as in frame[{value!r}]."
        raise TypeError(
            f"{name} must be a Dask frame, series or array, got a {type(value).__name__}. {hint}"
        )
    if value.ndim not in (1, 2):
        raise ValueError(f"{name} must have one or two dimensions, got the shape {value.shape}.")
    return value.rechunk({1: -1}) if value.ndim == 2 and value.numblocks[1] > 1 else value


def _check_counts(counts: dict[str, int]) -> None:
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise ValueError(
            f"The partitions do not line up, as their numbers differ: {found}. {_REMEDY}"
        )


def _check_shuffles(shuffles: dict[str, set[Any]]) -> None:
    """Without a Client, Dask shuffles on disk, which leaves the rows in a new order each time."""
    for first, second in pairwise(shuffles):
        if shuffles[first] != shuffles[second]:
            raise ValueError(
                f"The rows of {first} and of {second} may be in different orders, because each "
                "repeats a merge, a sort or another shuffle by itself. Pass the columns of one "
                "frame, as in frame['y'], without .values, to_dask_array() or optimize()."
            )


def _read_together(frames: dict[str, Any]) -> list[Delayed]:
    """A delayed `Partition` of the frames and series for each of their partitions.

    Optimised one by one, each would read its source anew. Dask's usual optimiser would also merge
    Parquet files into fewer partitions, differently for each. The steps taken here do neither,
    and still read only the columns that are wanted.
    """
    joint = dd.map_partitions(
        partial(_with_pieces, tuple(frames), {}),
        *frames.values(),
        meta=(None, np.float64),
        enforce_metadata=False,
        transform_divisions=False,
        clear_divisions=True,
        token="read",
    )
    lowered = joint.expr.simplify().lower_completely()
    _check_shuffles(dict(zip(frames, map(_shuffles_in_plan, lowered.dependencies()), strict=True)))
    optimised = dd.Series(lowered.fuse())
    partitions: list[Delayed] = optimised.to_delayed(optimize_graph=False)
    return partitions


def _shuffles_in_plan(expr: Any) -> set[str]:
    return {each._name for each in expr.walk() if type(each).__name__ == "DiskShuffle"}


def _shuffles_in_graph(collection: Any) -> set[Any]:
    """The stores of its shuffles on disk."""
    return {key for key in collection.__dask_graph__() if key_split(key) == "zpartd"}


def _with_pieces(names: tuple[str, ...], partition: Partition, *pieces: Any) -> Partition:
    return partition | dict(zip(names, pieces, strict=True))


def on_each(
    work: Callable[..., Any], own: Iterable[Any], partitions: list[Delayed], *shared: Any
) -> list[Delayed]:
    """``work(its entry of own, partition, *shared)`` for each partition."""
    shared = tuple(map(opaque, shared))
    return [
        dask.delayed(partial(work, entry))(partition, *shared)
        for entry, partition in zip(own, partitions, strict=True)
    ]


def opaque(value: Any) -> Any:
    """A value that is in the graph once, however many tasks take it, and that Dask leaves whole.

    Unlike scattered data, it cannot be lost with a worker.
    """
    if isinstance(value, int | str | Delayed | None):
        return value
    return dask.delayed(value, traverse=False)


@contextmanager
def naming_partition(index: int) -> Iterator[None]:
    """Say in which partition an input was refused."""
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{error} (This is in partition {index}, whose rows count from 0.)") from error


def count_rows(partition: Partition) -> int:
    """The number of its rows, which must be the same ones in all its pieces."""
    lengths = {name: piece.shape[0] for name, piece in partition.items()}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(
            f"The partitions do not line up, as their numbers of rows differ: {found}. {_REMEDY}"
        )
    indexes = {
        name: piece.index
        for name, piece in partition.items()
        if isinstance(piece, pd.DataFrame | pd.Series)
    }
    for first, second in combinations(indexes, 2):
        if _name_other_rows(indexes[first], indexes[second]):
            raise ValueError(
                f"The partitions do not line up: the indexes of {first} and {second} name "
                f"different rows. {_REMEDY} If the positions are right, use reset_index(drop=True)."
            )
    check_aligned(**partition)
    return int(next(iter(lengths.values())))


def _name_other_rows(first: pd.Index, second: pd.Index) -> bool:
    if first.equals(second):
        return False
    positions = pd.RangeIndex(len(first))  # such an index names nothing
    return not (first.equals(positions) or second.equals(positions) or first.isin(second).all())


def take_rows(piece: Any, rows: NDArray[np.intp]) -> Any:
    """Those rows of one argument's piece of a partition."""
    if sparse.issparse(piece):  # not every layout can be indexed
        return piece.tocsr()[rows]
    return piece.iloc[rows] if hasattr(piece, "iloc") else piece[rows]


def read_weights(partition: Partition, n_rows: int) -> Floats:
    """The checked weights. In one partition they may all be 0."""
    if "sample_weight" not in partition:
        return np.ones(n_rows)
    weight = as_vector(partition["sample_weight"], "sample_weight")
    return as_weight(weight, n_rows) if weight.any() else weight


def check_totals(n_rows: int, weights: list[Floats]) -> None:
    """Refuse partitions that have no rows among them, or no weight. ``weights`` add up to all."""
    if not n_rows:
        raise ValueError("Found 0 rows: all partitions are empty.")
    as_weight(np.concatenate(weights), sum(map(len, weights)))


def repeat_warnings(by_partition: Iterable[list[tuple[str, type[Warning]]]]) -> None:
    """Give the user each warning that the workers collected, once."""
    for message, category in dict.fromkeys(chain.from_iterable(by_partition)):
        warn(message, category)


def refusal_of_change() -> ValueError:
    """The error for a partition that is not what an earlier pass found."""
    return ValueError(
        "The rows changed between two passes over them. Give whatever is random in their making "
        "a seed, or save them to Parquet first."
    )
