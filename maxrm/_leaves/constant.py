"""Leaves that predict one number."""

from collections.abc import Sequence

import numpy as np

from maxrm._leaves.base import MixableForest
from maxrm._model.leaves import Arrays, starts_of
from maxrm._utils.types import Floats
from maxrm.engine.leaves import ConstantAdder, average_upward, mix_constant_leaves
from maxrm.engine.records import GrownTree, LeafKind


class ConstantMixable(MixableForest):
    """Constant leaves. Their values are moves from the plain means, which survive a shift of y."""

    def _read_cells(self, grown: Sequence[GrownTree]) -> None:
        n_cells, self._env, self._weight, self._moment = (
            np.concatenate(arrays) for arrays in zip(*(tree.cells for tree in grown), strict=True)
        )
        self._first_cell = starts_of(n_cells)
        self._leaf_nodes = [tree.leaves for tree in grown]
        plain = [tree.nodes["value"].take(tree.leaves) for tree in grown]
        self._plain = np.concatenate(plain) / self._data.y_unit
        self._plain_errors: dict[range | None, Floats] = {}

    def mix(self, mixture: Floats) -> Floats:
        factor, moves = (
            mixture * (self._env_scale / self._env_scale.max()),
            np.empty(len(self._plain)),
        )

        def work(first: int, end: int) -> None:
            starts = self._first_cell[first : end + 1]
            mix_constant_leaves(
                starts, self._env, self._weight, self._moment, factor, moves[first:end]
            )

        self._share_out(work, len(moves), len(self._env))
        return moves

    def losses(self, values: Floats, trees: range | None = None) -> Floats:
        return self._errors(values, trees) ** 2

    def predict(self, values: Floats, trees: range | None = None) -> Floats:
        return self._data.y + self._errors(values, trees)

    def _errors(self, moves: Floats, trees: range | None) -> Floats:
        if trees not in self._plain_errors:
            y = self._data.y
            plain = self.visits.mean(ConstantAdder(self._plain - y[0]), trees)[:, 0]
            self._plain_errors[trees] = plain - (y - y[0])
        return self._plain_errors[trees] + self.visits.mean(ConstantAdder(moves), trees)[:, 0]

    def _write_leaves(self, values: Floats, arrays: Arrays) -> None:
        roots = arrays["root"][:-1]
        nodes = [leaves + root for leaves, root in zip(self._leaf_nodes, roots, strict=True)]
        arrays["value"].put(np.concatenate(nodes), (self._plain + values) * self._data.y_unit)
        average_upward(arrays["root"], arrays["child"], arrays["weight"], arrays["value"])


CONSTANT = LeafKind("constant", ConstantMixable)
