"""Binning each feature to a byte, so that every environment has a share of the bins."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._boosting.model.features import column_of
from maxrm._boosting.prepare.cuts import find_cuts
from maxrm._data.environments import Environments
from maxrm._data.splits import rows_by_env
from maxrm._utils.threads import thread_map
from maxrm._utils.types import Floats

N_CODES = 256
# An environment of at least so many rows is crowded if some of its distinct values fall into fewer
# than this part as many bins. Crowded environments then share this part of the bins.
_LEAST_ROWS, _LEAST_SPREAD, _CROWDED_PART = 30, 0.6, 0.5
_ROWS_TO_LOOK_AT = 32
# So many rows, and this part of those in their range, are not neighbours by chance.
_LEAST_HUGE_ROWS, _LEAST_HUGE_PART = 3, 0.75
# With fewer rows, threads would mostly wait for each other to release the GIL.
_ROWS_FOR_THREADS = 20_000


class Binned(NamedTuple):
    """One feature's bins."""

    edges: Floats
    values: Floats  # by bin: the middle one of its rows' values
    counts: Floats  # by code
    of_huge_rows: slice = slice(0)  # the bins that hold them and few others, if there are such


class Binner(NamedTuple):
    """Finds the bins of columns that all have the same rows."""

    by_env: list[NDArray[np.intp]]  # the rows of each environment that may need bins of its own
    looked_at: NDArray[np.intp]  # some of those, with a row for each environment
    n_threads: int
    huge: NDArray[np.intp] | None = None  # the rows whose y dwarfs the others'

    @classmethod
    def of(cls, envs: Environments, n_threads: int) -> Self:
        by_env = [rows for env in envs.by_grouping() for rows in rows_by_env(env, len(envs.labels))]
        by_env = [rows for rows in by_env if len(rows) >= _LEAST_ROWS]
        places = np.arange(_ROWS_TO_LOOK_AT)
        some = [rows.take(places * len(rows) // _ROWS_TO_LOOK_AT) for rows in by_env]
        looked_at = np.array(some, np.intp).reshape(-1, _ROWS_TO_LOOK_AT)
        return cls(by_env, looked_at, n_threads if len(envs.cell) >= _ROWS_FOR_THREADS else 1)

    def bin_tables(self, tables: Sequence[Any], most_bins: int) -> list[Binned]:
        """The bins of the features that these tables hold side by side."""
        sources = [(table, position) for table in tables for position in range(table.shape[1])]
        return thread_map(lambda x: self.bin(column_of(*x), most_bins), sources, self.n_threads)

    def bin(self, column: Floats, most_bins: int) -> Binned:
        known = _sort_known(column)
        span = self._span_of_huge_rows(column, known)
        fences = [find_cuts(known[at - 1 : at + 1], 2)[0][0] for at in span if 0 < at < len(known)]
        edges, is_complete = find_cuts(known, most_bins - len(fences))
        if not is_complete and len(crowded := self._find_crowded(column, edges)):
            n_copies = int(len(column) * _CROWDED_PART / (1 - _CROWDED_PART) / len(crowded)) + 1
            copies = [np.resize(column[self.by_env[env]], n_copies) for env in crowded]
            padded = _sort_known(np.concatenate([known, *copies]))
            edges = find_cuts(padded, most_bins - len(fences))[0]
        edges = np.union1d(edges, fences) if fences else edges
        ends = known.searchsorted(edges, "right")
        sizes, counts = ends.copy(), np.zeros(N_CODES)
        sizes[1:] -= ends[:-1]
        counts[0], counts[1 : len(edges) + 1] = len(column) - len(known), sizes
        values = known.take(ends - 1 - sizes // 2) if len(known) else np.zeros(1)
        of_huge_rows = slice(*ends.searchsorted(span, "right")) if fences else slice(0)
        return Binned(edges, values, counts, of_huge_rows)

    def _span_of_huge_rows(self, column: Floats, known: Floats) -> list[int]:
        """Where they begin and end among the known values, if few other rows lie between.

        A bin that mixed the two kinds would leave a loss beside which no other gain counts.
        """
        if self.huge is None or len(own := _sort_known(column[self.huge])) < _LEAST_HUGE_ROWS:
            return []
        first, end = int(known.searchsorted(own[0])), int(known.searchsorted(own[-1], "right"))
        return [first, end] if len(own) >= _LEAST_HUGE_PART * (end - first) else []

    def _find_crowded(self, column: Floats, edges: Floats) -> NDArray[np.intp]:
        values = column[self.looked_at]
        values.sort()
        bins = edges.searchsorted(values)
        n_values = (values[:, 1:] > values[:, :-1]).sum(axis=1) + 1
        n_bins = (bins[:, 1:] > bins[:, :-1]).sum(axis=1) + 1
        return (n_bins < _LEAST_SPREAD * n_values).nonzero()[0]


def _sort_known(column: Floats) -> Floats:
    known = np.sort(column)
    return known[: known.searchsorted(np.nan)]
