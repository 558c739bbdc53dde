"""Grown trees whose leaf values are still open: a function of the mixture of environments.

There is one class for each kind of leaf. The leaves of all trees are in one sequence.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from maxrm._evaluation.visits import OutOfBagVisits
from maxrm._growth.grow import Grown
from maxrm._inputs.regressors import Regressors
from maxrm._model.leaves import Arrays, arrays_of_all_leaves, starts_of
from maxrm._model.trees import Trees, join_nodes
from maxrm._utils.threads import thread_map
from maxrm._utils.types import Floats
from maxrm.engine.criterion import Criterion
from maxrm.engine.leaves import (
    ClassAdder,
    ConstantAdder,
    Design,
    LinearAdder,
    average_upward,
    mix_class_leaves,
    mix_constant_leaves,
)
from maxrm.engine.records import SortedData, TreeConfig

# Cells for each thread, below which starting it costs more than it saves.
_LEAST_CELLS = 25_000


def partition_config(config: TreeConfig) -> TreeConfig:
    """The same splits with their cells, and no program solved unless a score hook brings it."""
    criterion = config.criterion if config.hooks.scores_splits else Criterion()
    regressors = None if config.regressors is None else Regressors.none()
    return replace(config, criterion=criterion, risk="mse", keep_cells=True, regressors=regressors)


class MixableForest:
    """The base of those classes, for trees that were grown with a `partition_config`."""

    def __init__(
        self,
        grown: Sequence[Grown],
        data: SortedData,
        config: TreeConfig,
        scale: Floats,
        n_threads: int,
    ) -> None:
        self.visits = OutOfBagVisits(grown, len(data.y), n_threads)
        self._data, self._config, self._scale, self._n_threads = data, config, scale, n_threads
        self._nodes = [each.tree.nodes for each in grown]
        self._read_cells(grown)

    def mix(self, mixture: Floats) -> Floats:
        """The leaves' values that are best in bag for the mixture, in a form of the class's own."""
        raise NotImplementedError

    def losses(self, values: Floats, trees: range | None = None) -> Floats:
        """Each row's out-of-bag loss under some of the trees, with y as in `SortedData`."""
        return self._config.loss.row_losses(self._data.y, self.predict(values, trees))

    def predict(self, values: Floats, trees: range | None = None) -> Floats:
        """Each row's out-of-bag prediction, in the same units; meaningless if it has no tree."""
        raise NotImplementedError

    def finish(self, mixture: Floats, values: Floats) -> Trees:
        """The trees with these values."""
        arrays = join_nodes(self._nodes) | arrays_of_all_leaves(self._config)
        arrays["mixture"] = np.tile(mixture, (len(self._nodes), 1))
        arrays["gap"] = np.zeros(len(self._nodes))
        self._write_leaves(values, arrays)
        return Trees(arrays, self._data.X.shape[1])

    def _read_cells(self, grown: Sequence[Grown]) -> None:
        raise NotImplementedError

    def _write_leaves(self, values: Floats, arrays: Arrays) -> None:
        raise NotImplementedError

    def _share_out(self, work: Callable[[int, int], None], n_leaves: int, n_cells: int) -> None:
        """Call ``work(first, end)`` on runs of the leaves."""
        n_threads = max(1, min(self._n_threads, n_cells // _LEAST_CELLS))
        edges = [n_leaves * part // n_threads for part in range(n_threads + 1)]
        thread_map(lambda i: work(*edges[i : i + 2]), range(n_threads), n_threads)


class ConstantMixable(MixableForest):
    """Constant leaves. Their values are moves from the plain means, which survive a shift of y."""

    def _read_cells(self, grown: Sequence[Grown]) -> None:
        n_cells, self._env, self._weight, self._moment = (
            np.concatenate(arrays)
            for arrays in zip(*(each.tree.cells for each in grown), strict=True)
        )
        self._first_cell = starts_of(n_cells)
        self._leaf_nodes = [each.tree.leaves for each in grown]
        plain = [each.tree.nodes["value"].take(each.tree.leaves) for each in grown]
        self._plain = np.concatenate(plain) / self._data.y_unit
        self._plain_errors: dict[range | None, Floats] = {}

    def mix(self, mixture: Floats) -> Floats:
        factor, moves = mixture * (self._scale / self._scale.max()), np.empty(len(self._plain))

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


class ClassMixable(MixableForest):
    """Leaves of class probabilities, which are their values."""

    def _read_cells(self, grown: Sequence[Grown]) -> None:
        self._n_labels, self._label, n_entries, self._env, self._weight = (
            np.concatenate(arrays)
            for arrays in zip(*(each.tree.cells for each in grown), strict=True)
        )
        self._first_slot, self._first_entry = starts_of(self._n_labels), starts_of(n_entries)

    def mix(self, mixture: Floats) -> Floats:
        probability = np.empty(len(self._label))

        def work(first: int, end: int) -> None:
            starts = self._first_slot[first : end + 1]
            mix_class_leaves(
                starts, self._first_entry, self._env, self._weight, mixture, probability
            )

        self._share_out(work, len(self._n_labels), len(self._env))
        return probability

    def predict(self, values: Floats, trees: range | None = None) -> Floats:
        adder = ClassAdder(self._first_slot, self._label, values, self._data.n_classes)
        return self.visits.mean(adder, trees)

    def _write_leaves(self, values: Floats, arrays: Arrays) -> None:
        arrays.update(n_labels=self._n_labels, label=self._label, probability=values)


class LinearMixable(MixableForest):
    """Linear leaves, whose values are their coefficients. ``alpha`` may change between mixtures."""

    def _read_cells(self, grown: Sequence[Grown]) -> None:
        data, regressors = self._data, self._config.regressors
        assert regressors is not None
        self.alpha = self._config.leaf_alpha
        self._design = Design(regressors.standardise(data.X), data.y, data.env)
        self._cells = [each.tree.cells for each in grown]
        self._first_leaf = starts_of(np.array([len(each.tree.leaves) for each in grown]))
        self._limits = np.empty((self._first_leaf[-1], 2, len(regressors.features)))
        self._for_each_tree(self._design.measure, self._limits)

    def mix(self, mixture: Floats) -> Floats:
        factor = mixture * self._scale / np.sum(mixture * self._scale)
        coefficients = np.empty((len(self._limits), 1 + self._limits.shape[2]))
        self._for_each_tree(
            lambda cells, out: self._design.fit(cells, factor, self.alpha, out), coefficients
        )
        return coefficients

    def predict(self, values: Floats, trees: range | None = None) -> Floats:
        return self.visits.mean(LinearAdder(values, self._limits, self._design.z), trees)[:, 0]

    def _write_leaves(self, values: Floats, arrays: Arrays) -> None:
        arrays.update(coefficients=values * self._data.y_unit, limits=self._limits)

    def _for_each_tree(self, write: Callable[..., None], by_leaf: Floats) -> None:
        def work(tree: int) -> None:
            write(self._cells[tree], by_leaf[self._first_leaf[tree] : self._first_leaf[tree + 1]])

        thread_map(work, range(len(self._cells)), self._n_threads)


MIXABLE: dict[str, type[MixableForest]] = {
    "constant": ConstantMixable,
    "classes": ClassMixable,
    "linear": LinearMixable,
}
