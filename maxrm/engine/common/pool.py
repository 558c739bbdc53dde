"""Memory for the nodes of many trees."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..records import NODE_FIELDS

Nodes = Mapping[str, NDArray[Any]]

_NODE_BYTES = sum(np.dtype(kind).itemsize for kind in NODE_FIELDS.values())
_MOST_NODES = (1 << 23) // _NODE_BYTES  # of a block, unless one tree or a whole forest has more
_MARGIN = 1.15  # of a whole forest's block, over what its first tree suggests


class NodePool:
    """A source of zeroed arrays for one tree after another, cut from ever larger blocks.

    NumPy puts a large block on huge pages, whose first touch costs much less than that of the many
    small ones that separate arrays would get. If the pool is to serve a whole forest of
    ``n_trees``, its first block has room for them all, so that `join_fields` need not copy them.
    """

    def __init__(self, n_trees: int = 1) -> None:
        self._block: dict[str, NDArray[Any]] = {}
        self._room = self._used = self._n_taken = 0
        self._n_trees = n_trees

    def take(self, n_nodes: int) -> dict[str, NDArray[Any]]:
        """An array for each of `NODE_FIELDS`."""
        if not self._block:
            with suppress(MemoryError):  # the first tree may be far larger than the others
                self._begin_block(n_nodes + int(_MARGIN * (self._n_trees - 1) * n_nodes))
        if self._used + n_nodes > self._room:
            self._begin_block(max(n_nodes, min(2 * self._n_taken, _MOST_NODES)))
        part = slice(self._used, self._used + n_nodes)
        self._used += n_nodes
        self._n_taken += n_nodes
        return {name: array[part] for name, array in self._block.items()}

    def _begin_block(self, n_nodes: int) -> None:
        room = -(-n_nodes // 8) * 8  # which keeps every field aligned
        memory, start = np.zeros(room * _NODE_BYTES, np.uint8), 0
        self._room, self._used = room, 0
        for name, kind in NODE_FIELDS.items():
            self._block[name] = np.frombuffer(memory.data, kind, self._room, start)
            start += self._block[name].nbytes


def join_fields(trees: Sequence[Nodes]) -> dict[str, NDArray[Any]]:
    """Each of the trees' `NODE_FIELDS` as one array, which may share their memory."""
    n_nodes = sum(len(tree["child"]) for tree in trees)
    block: dict[str, Any] = {name: trees[0][name].base for name in NODE_FIELDS}
    if len(trees) > 1 and _lie_in_order(trees, block) and 2 * n_nodes > len(block["child"]):
        return {name: array[:n_nodes] for name, array in block.items()}
    arrays = NodePool().take(n_nodes)
    for name, array in arrays.items():
        np.concatenate([tree[name] for tree in trees], out=array)
    return arrays


def _lie_in_order(trees: Sequence[Nodes], block: Mapping[str, Any]) -> bool:
    """Whether the trees are the first that a pool cut from this block."""
    for name, whole in block.items():
        if not isinstance(whole, np.ndarray) or any(tree[name].base is not whole for tree in trees):
            return False
    address = block["child"].ctypes.data
    for tree in trees:
        if tree["child"].ctypes.data != address:
            return False
        address += tree["child"].nbytes
    return True
