"""``strategy="oob"``: one mixture for all trees, chosen on the forest's out-of-bag risks.

docs/strategies.md describes the method.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from maxrm._evaluation.noisy_maximum import margins
from maxrm._evaluation.out_of_bag import OutOfBagScore, OutOfBagScorer
from maxrm._growth.grow import Grown
from maxrm._model.trees import Trees
from maxrm._utils.types import Floats
from maxrm.engine.criterion import Criterion
from maxrm.engine.records import SortedData, TreeConfig

_N_UPDATES = 25
_STEP_GROWTH = 1.2

# The worst risks' greatest part of the mixture. The rest keeps every environment's rows in use.
_DAMPING = 0.9

# How far the regrowth takes the splits from the pooled weights to the mixture.
_REGROWTH = 0.8

# Times the number of environments. From lower down, a multiplier could not rise in time.
_LEAST_MULTIPLIER = 1e-3


def partition_config(config: TreeConfig) -> TreeConfig:
    """The same splits with their cells, and no program solved unless a score hook brings it."""
    criterion = config.criterion if config.hooks.scores_splits else Criterion()
    return replace(config, criterion=criterion, risk="mse", keep_cells=True)


class MixableForest:
    """A forest's leaf values and out-of-bag errors, as functions of the mixture.

    It holds an entry for each non-empty cell and one for each tree's out-of-bag rows. The leaves
    of all trees are numbered in one sequence. SciPy's sparse products add in a fixed order.
    """

    def __init__(self, grown: Sequence[Grown], data: SortedData, scale: Floats) -> None:
        self._data, self._scale = data, scale
        self._trees = Trees.join([each.tree for each in grown], data.X.shape[1])
        roots = self._trees.arrays["root"]
        self._nodes = np.concatenate([each.tree.leaves + roots[i] for i, each in enumerate(grown)])
        self._plain = self._trees.arrays["value"][self._nodes] / data.y_unit

        n_cells, envs, weights, means, rows, leaves = [], [], [], [], [], []
        first_leaf = 0
        for tree, out_of_bag in grown:
            assert tree.cells is not None and out_of_bag is not None
            n_cells.append(np.bincount(tree.cells.leaf))
            envs.append(tree.cells.env)
            weights.append(tree.cells.weight)
            means.append(tree.cells.mean)
            leaf_at = np.empty(len(tree.nodes["child"]), _index_type(len(self._nodes)))
            leaf_at.put(tree.leaves, np.arange(first_leaf, first_leaf + len(tree.leaves)))
            rows.append(out_of_bag.rows)
            leaves.append(leaf_at.take(out_of_bag.nodes))
            first_leaf += len(tree.leaves)

        counts, env, weight = np.concatenate(n_cells), np.concatenate(envs), np.concatenate(weights)
        starts = np.append(0, np.cumsum(counts)).astype(_index_type(len(env)))
        # Deviations from the leaf's own value, and then from a row's y, survive a shift of y.
        moment = weight * (np.concatenate(means) / data.y_unit - np.repeat(self._plain, counts))
        self._weight = csr_array((weight, env, starts), (first_leaf, data.n_envs))
        self._moment = csr_array((moment, env, starts), (first_leaf, data.n_envs))

        row, leaf = np.concatenate(rows), np.concatenate(leaves)
        self._visits = csr_array((np.ones(len(row)), (row, leaf)), (len(data.y), first_leaf))
        self._n_visits = np.maximum(np.diff(self._visits.indptr), 1)
        origin = data.y[0]
        self._plain_error = self._mean_by_row(self._plain - origin) - (data.y - origin)

    def _mean_by_row(self, by_leaf: Floats) -> Floats:
        return np.asarray(self._visits @ by_leaf / self._n_visits)

    def _moves(self, mixture: Floats) -> Floats:
        """From each leaf's plain value to its weighted mean under the mixture."""
        factor = mixture * (self._scale / self._scale.max())
        total = self._weight @ factor
        return np.asarray(self._moment @ factor / np.maximum(total, np.finfo(float).tiny))

    def errors(self, mixture: Floats) -> Floats:
        """Each row's out-of-bag prediction less its y, in multiples of the data's ``y_unit``."""
        return self._plain_error + self._mean_by_row(self._moves(mixture))

    def trees(self, mixture: Floats) -> Trees:
        """The trees with the leaf values of this mixture."""
        arrays = dict(self._trees.arrays)
        arrays["value"] = np.empty_like(arrays["value"])
        arrays["value"][self._nodes] = (self._plain + self._moves(mixture)) * self._data.y_unit
        _average_upward(arrays["root"], arrays["child"], arrays["weight"], arrays["value"])
        arrays["mixture"] = np.tile(mixture, (len(self._trees), 1))
        arrays["gap"] = np.zeros(len(self._trees))
        return Trees(arrays, self._trees.n_features)


class Choice(NamedTuple):
    mixture: Floats
    score: OutOfBagScore
    # Where the leaves cannot help an environment, no mixture beats the first, but the last still
    # shows who needs better splits.
    last_mixture: Floats


def choose_mixture(forest: MixableForest, scorer: OutOfBagScorer, share: Floats) -> Choice:
    """The best of the mixtures met while moving weight to the environments of high risk."""
    rho = _DAMPING * scorer.rho
    multiplier, step, last = share, 1.0, np.zeros_like(share)
    least = _LEAST_MULTIPLIER / np.count_nonzero(share)
    score = scorer(forest.errors(share))
    mixture, best = share, (share, score)
    for _ in range(_N_UPDATES):
        if score.size == 0:
            break
        pull = score.risks - margins(multiplier, score.noise)
        level = np.average(pull, weights=multiplier * scorer.present)
        excess = np.where(scorer.present, (pull - level) / score.size, 0.0)
        if last.any():
            step *= _STEP_GROWTH if np.sum(multiplier * excess * last) > 0 else 0.5
        multiplier = multiplier * np.exp(np.clip(step * excess, -1, 1))
        multiplier = np.maximum(multiplier / multiplier.sum(), least)
        multiplier, last = multiplier * (share > 0) / multiplier[share > 0].sum(), excess
        mixture = rho * multiplier + (1 - rho) * share
        score = scorer(forest.errors(mixture))
        if score.is_expected_to_beat(best[1]):
            best = mixture, score
    return Choice(*best, mixture)


def boost_toward(mixture: Floats, share: Floats, scale: Floats) -> Floats:
    """Factors of the rows' weights that take the splits toward the mixture."""
    target = mixture * scale / np.sum(mixture * scale)
    target = _REGROWTH * target + (1 - _REGROWTH) * share
    return np.divide(target, share, out=np.ones_like(share), where=share > 0)


def _index_type(largest: int) -> type[np.int32 | np.int64]:
    return np.int32 if largest < 2**31 else np.int64


def _average_upward(
    roots: NDArray[np.int64], child: NDArray[np.int32], weight: Floats, value: Floats
) -> None:
    """Set each inner node's value to its leaves' weighted mean, a level of all trees at a time."""
    levels = []
    nodes = root = roots[:-1]
    while (splits := child[nodes] >= 0).any():
        nodes, root = nodes[splits], root[splits]
        left = root + child[nodes]
        levels.append((nodes, left))
        nodes, root = np.column_stack([left, left + 1]).ravel(), np.repeat(root, 2)
    for nodes, left in reversed(levels):
        total, right = weight[nodes], left + 1
        value[nodes] = weight[left] / total * value[left] + weight[right] / total * value[right]
