"""The parts that a boosted model adds up: trees, and a linear start. Both read binned features."""

import threading
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from maxrm._boosting.model.edges import Edges
from maxrm._utils.arrays import Arrays, starts_of
from maxrm._utils.caching import cached_property
from maxrm._utils.types import Floats
from maxrm.engine.chains import Bytes, Design, LinearTerms, Singles, SmallTrees, TreeAdder


@dataclass(frozen=True, eq=False)
class TreePart:
    """A sum of trees."""

    trees: SmallTrees
    n_features: int
    n_outputs: int

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.trees, self.n_features, self.n_outputs)

    @cached_property
    def adder(self) -> TreeAdder:
        return TreeAdder(self.trees, self.n_features, self.n_outputs)

    def add(self, codes: Bytes, scores: Any, stop: threading.Event | None = None) -> None:
        """Add to scores of shape (n_outputs, n_rows)."""
        self.adder.add(codes, scores, stop)

    def known(self, n_features: int) -> Self:
        """The same part for only the first features, which are all that it uses."""
        return replace(self, n_features=n_features)

    def nodes(self, edges: Edges) -> Arrays:
        """The trees as arrays by node, with each tree's ``root`` and first ``output``.

        Split ``s`` of a tree makes its nodes ``2 s + 1`` and ``2 s + 2``.
        """
        trees, n_splits = self.trees, self.trees.n_splits.astype(np.int64)
        root, first_split = starts_of(2 * n_splits + 1), starts_of(n_splits)[:-1]
        first_leaf, size = first_split + np.arange(len(n_splits)), root[-1]
        child, feature = np.full((2, size), -1, np.int32)
        (threshold, weight), value = np.zeros((2, size)), np.zeros((size, trees.value.shape[1]))
        missing_left = np.zeros(size, np.uint8)
        node_of_leaf = np.repeat(root[:-1], n_splits + 1)  # as far as the splits have come
        steps = []
        for s in range(n_splits.max(initial=0)):
            tree = np.flatnonzero(n_splits > s)
            split, left = first_split[tree] + s, root[tree] + 2 * s + 1
            leaf = first_leaf[tree] + trees.leaf[split]
            node = node_of_leaf[leaf]
            child[node], feature[node] = 2 * s + 1, trees.feature[split]
            edge = edges.first_edge[trees.feature[split].astype(np.intp)] + trees.cut[split]
            threshold[node] = edges.edge[edge - 1]
            missing_left[node] = trees.missing_left[split]
            node_of_leaf[leaf], node_of_leaf[first_leaf[tree] + s + 1] = left, left + 1
            steps.append((node, left))
        weight[node_of_leaf] = trees.share
        value[node_of_leaf] = trees.value
        for node, left in reversed(steps):
            weight[node] = weight[left] + weight[left + 1]
            part = (weight[left] / weight[node])[:, None]
            value[node] = part * value[left] + (1 - part) * value[left + 1]
        arrays: Arrays = {"child": child, "feature": feature, "threshold": threshold}
        arrays |= {"missing_left": missing_left, "value": value, "weight": weight}
        return arrays | {"root": root, "output": trees.output}


@dataclass(frozen=True, eq=False)
class Linear:
    """A linear function of the bins' values."""

    design: Design
    coefficient: Singles  # by output and term, and then the intercept
    share: Singles  # by the design's feature and code: its part of the training rows
    n_features: int

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.design, self.coefficient, self.share, self.n_features)

    @cached_property
    def adder(self) -> LinearTerms:
        return LinearTerms(self.design, self.n_features)

    def add(self, codes: Bytes, scores: Any, stop: threading.Event | None = None) -> None:
        """Add to scores of shape (n_outputs, n_rows)."""
        self.adder.add(codes, self.coefficient, scores)
        scores += self.coefficient[:, -1:]

    def known(self, n_features: int) -> Self:
        return replace(self, n_features=n_features)

    def table(self, place: int) -> Floats:
        """What the design's feature in that place adds, by code and output."""
        terms = self._first_terms[place] + self.design.term[place].astype(np.intp)
        values = self.design.value[place, :, None].astype(np.float64)
        return np.asarray(values * self.coefficient.T[terms])

    def spread(self) -> Floats:
        """The variance over the training rows of what each of the design's features adds."""
        spread = np.empty(len(self.design.feature))
        for place, share in enumerate(self.share[:, :, None]):
            table = self.table(place)
            spread[place] = np.sum(share * (table - np.sum(share * table, axis=0)) ** 2)
        return spread

    @cached_property
    def _first_terms(self) -> Any:
        return self.design.first_terms()


Part = TreePart | Linear
