"""Environments that may overlap, as sets of cells of rows."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._data.read.frames import open_frame, split_columns
from maxrm._data.read.labels import MAX_ENVS, encode_envs, label_list
from maxrm._utils.sums import sum_by
from maxrm._utils.types import Codes


@dataclass(frozen=True, eq=False)
class Environments:
    """Each row is in one *cell*, and each cell is in one environment of each grouping.

    Without ``overlap`` there is one grouping, and the cells are the environments themselves.
    """

    cell: Codes  # by row
    env_of_cell: Codes  # of shape (n_cells, n_groupings): indices into `labels`
    labels: NDArray[Any]

    @classmethod
    def disjoint(cls, env: Codes, labels: NDArray[Any]) -> Self:
        return cls(env, np.arange(len(labels), dtype=np.int32)[:, None], labels)

    def by_grouping(self) -> Codes:
        """Each row's environment in each grouping, of shape (n_groupings, n_rows)."""
        return self.env_of_cell.T.take(self.cell, axis=1)

    def split_by_class(self, label: Codes, classes: NDArray[Any]) -> "Environments":
        """One environment for each pair of environment and class that has rows, so labelled."""
        n_classes = len(classes)
        cells, cell = np.unique(self.cell.astype(np.intp) * n_classes + label, return_inverse=True)
        old_cell, class_of_cell = np.divmod(cells, n_classes)
        pair_of_cell = (
            self.env_of_cell[old_cell].astype(np.intp) * n_classes + class_of_cell[:, None]
        )
        pairs, env_of_cell = np.unique(pair_of_cell, return_inverse=True)
        env, of_class = np.divmod(pairs, n_classes)
        labels = zip(label_list(self.labels[env]), label_list(classes[of_class]), strict=True)
        by_cell = np.asarray(env_of_cell, np.int32).reshape(pair_of_cell.shape)
        return Environments(cell.astype(np.int32), by_cell, np.fromiter(labels, object))

    def label_cells(self) -> NDArray[Any]:
        """Each cell's environment, or the tuple of them if there are several groupings."""
        if self.env_of_cell.shape[1] == 1:
            return self.labels[self.env_of_cell[:, 0]]
        return np.fromiter(map(tuple, self.labels[self.env_of_cell].tolist()), object)

    def sum_rows(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """The sum of the rows' values in each environment."""
        return self.sum_cells(sum_by(self.cell, values, len(self.env_of_cell)))

    def sum_cells(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """The sum of the cells' values in each environment."""
        by_entry = values.repeat(self.env_of_cell.shape[1])
        return sum_by(self.env_of_cell.ravel(), by_entry, len(self.labels))


def read_environments(env: Any, n_rows: int, *, overlap: bool) -> Environments:
    """With ``overlap``, each value of each column of a table is one, labelled (column, value)."""
    columns = _named_columns(env) if overlap else None
    if columns is None:
        return Environments.disjoint(*encode_envs(env, n_rows))
    cell = np.zeros(n_rows, np.int64)
    by_grouping: list[Codes] = []
    labels: list[tuple[Any, Any]] = []
    for name, column in columns:
        codes, values = encode_envs(column, n_rows)
        by_grouping.append(codes + len(labels))
        labels += [(name, value) for value in label_list(values)]
        _, first_row, cell = np.unique(cell * len(values) + codes, True, True)
    if len(labels) > MAX_ENVS:
        raise ValueError(
            f"The columns of env have {len(labels)} values in all, more than the limit of "
            f"{MAX_ENVS} environments. If one is a continuous column, bin it first."
        )
    env_of_cell = np.column_stack([codes[first_row] for codes in by_grouping])
    return Environments(cell.astype(np.int32), env_of_cell, np.fromiter(labels, object))


def _named_columns(env: Any) -> list[tuple[Any, Any]] | None:
    """None unless ``env`` is a table. The columns of an array are named by their positions."""
    columns = split_columns(env, "env")
    if columns is None and np.ndim(table := _as_table(env)) == 2:
        columns = [*table.T]
    if not columns:
        return None
    frame = open_frame(env, "env")
    names = range(len(columns)) if frame is None else frame.names
    if len(set(names)) < len(columns):
        raise ValueError(f"With overlap=True, env needs distinct column names; got {names}.")
    return list(zip(names, columns, strict=True))


def _as_table(env: Any) -> Any:
    return np.array(env, object) if isinstance(env, list | tuple) else env
