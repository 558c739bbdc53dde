"""Memory for the nodes of many trees."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..records import NODE_FIELDS

_NODE_BYTES = sum(np.dtype(kind).itemsize for kind in NODE_FIELDS.values())
_MOST_NODES = (1 << 23) // _NODE_BYTES  # of a block, unless one tree has more


class NodePool:
    """A source of zeroed arrays for one tree after another, cut from ever larger blocks.

    NumPy puts a large block on huge pages, whose first touch costs much less than that of the many
    small ones that separate arrays would get.
    """

    def __init__(self) -> None:
        self._block: dict[str, NDArray[Any]] = {}
        self._room = self._used = self._n_taken = 0

    def take(self, n_nodes: int) -> dict[str, NDArray[Any]]:
        """An array for each of `NODE_FIELDS`."""
        if self._used + n_nodes > self._room:
            self._begin_block(max(n_nodes, min(2 * self._n_taken, _MOST_NODES)))
        part = slice(self._used, self._used + n_nodes)
        self._used += n_nodes
        self._n_taken += n_nodes
        return {name: array[part] for name, array in self._block.items()}

    def _begin_block(self, n_nodes: int) -> None:
        self._room, self._used = -(-n_nodes // 8) * 8, 0  # which keeps every field aligned
        memory, start = np.zeros(self._room * _NODE_BYTES, np.uint8), 0
        for name, kind in NODE_FIELDS.items():
            self._block[name] = np.frombuffer(memory.data, kind, self._room, start)
            start += self._block[name].nbytes
