"""Leaves that predict one number."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from maxrm._forest.leaves.base import MixableForest, join_cells, runs_of
from maxrm._utils.arrays import Arrays, starts_of
from maxrm._utils.threads import thread_map
from maxrm._utils.types import Floats
from maxrm.engine.leaves import ConstantAdder, average_upward, mix_constant_leaves
from maxrm.engine.records import GrownTree


class _Run(NamedTuple):
    """The `ConstantCells` of some trees."""

    leaves: slice  # among those of all trees
    first_cell: NDArray[np.int64]  # by leaf, and then the number of cells
    env: NDArray[np.int32]
    weight: Floats
    moment: Floats


class ConstantMixable(MixableForest):
    """Constant leaves. Their values are moves from the plain means, which survive a shift of y."""

    def _read_cells(self, grown: Sequence[GrownTree]) -> list[_Run]:
        first_leaf = self.visits.first_leaf
        self._leaf_nodes = [tree.leaves for tree in grown]
        self._plain = np.empty(first_leaf[-1])
        self._plain_errors: dict[range | None, Floats] = {}

        def read(trees: slice) -> _Run:
            leaves = slice(first_leaf[trees.start], first_leaf[trees.stop])
            plain = [tree.nodes["value"].take(tree.leaves) for tree in grown[trees]]
            self._plain[leaves] = np.concatenate(plain)
            n_cells, env, weight, moment = join_cells(grown[trees])
            return _Run(leaves, starts_of(n_cells), env, weight, moment)

        return thread_map(read, runs_of(grown), self._n_threads)

    def mix(self, mixture: Floats) -> Floats:
        factor = mixture * (self._env_scale / self._env_scale.max())
        moves = np.empty(len(self._plain))

        def work(run: _Run) -> None:
            leaves, first_cell, env, weight, moment = run
            mix_constant_leaves(first_cell, env, weight, moment, factor, moves[leaves])

        thread_map(work, self._runs, self._n_threads)
        return moves

    def losses(self, values: Floats, trees: range | None = None) -> Floats:
        errors = self._errors(values, trees)
        return np.square(errors, out=errors)

    def predict(self, values: Floats, trees: range | None = None) -> Floats:
        return self._data.y + self._errors(values, trees)

    def _errors(self, moves: Floats, trees: range | None) -> Floats:
        if trees not in self._plain_errors:
            y = self._data.y
            plain = self.visits.mean(ConstantAdder(self._plain - y[0]), trees)[:, 0]
            self._plain_errors[trees] = plain - (y - y[0])
        errors = self.visits.mean(ConstantAdder(moves), trees)[:, 0]
        errors += self._plain_errors[trees]
        return errors

    def _write_leaves(self, values: Floats, arrays: Arrays) -> None:
        roots = arrays["root"][:-1]
        nodes = [leaves + root for leaves, root in zip(self._leaf_nodes, roots, strict=True)]
        arrays["value"].put(np.concatenate(nodes), self._plain + values)
        average_upward(arrays["root"], arrays["child"], arrays["weight"], arrays["value"])
