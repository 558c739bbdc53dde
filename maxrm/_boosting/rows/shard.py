"""One shard of the training rows: their codes, their scores, and the sums that the recipe asks for.

Each fold's chain has scores for all rows, so a set of *scores* has the shape (n_folds, n_outputs,
n_rows). A row's out-of-fold score is that of the one chain that did not train on it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from maxrm._boosting.model.parts import Part
from maxrm._boosting.rows.batches import N_BATCHES, BatchSums
from maxrm._boosting.scaled_loss import ScaledLoss
from maxrm._data.passes.hashing import number_distinct
from maxrm._utils.caching import cached_property
from maxrm._utils.sums import sum_by
from maxrm._utils.types import Floats
from maxrm.engine.chains import Bytes, ByteTable, ChainShard, Singles


class Blend(NamedTuple):
    """The constant score, plus a shift, plus the weighted departures of some scores from it."""

    weights: dict[str, float]
    shift: Floats | float = 0.0  # by output


@dataclass(eq=False)
class Shard:
    """Rows that are sorted by fold, and in random order within each."""

    number: int
    table: ByteTable
    loss: ScaledLoss
    y: Floats  # as `ScaledLoss.targets` gives it
    weight: Singles  # for fitting: with a mean of 1 over all shards, and none huge
    given_weight: Floats  # for reporting and for balance
    cell: NDArray[np.integer]
    n_cells: int
    batch: NDArray[np.uint16]
    fold_starts: NDArray[np.intp]  # and then the number of rows
    own_codes: dict[int, Bytes]  # of each cross-fitted column, as `predict` would find them
    scores: dict[str, Singles] = field(default_factory=dict)
    # By the name of some scores: the weights of their chains, and what `_drift` needs.
    tilts: dict[str, tuple[Singles, Floats | None]] = field(default_factory=dict)

    @cached_property
    def folds(self) -> list[tuple[int, int]]:
        return [*pairwise(self.fold_starts.tolist())]

    @cached_property
    def engine_y(self) -> Any:
        return self._fenced_y.astype(np.float32) if self.loss.kernel else self.y

    @cached_property
    def _fenced_y(self) -> Floats:
        return self.loss.fenced(self.y)

    # Changes of state, which `Rows.run` applies to every shard.

    def begin(self, name: str, blend: Blend) -> None:
        """Make new scores from others."""
        shape = len(self.folds), len(self.loss.constant), len(self.y)
        self.scores[name] = self._blend(blend, self.scores, shape, np.float32)

    def use_loss(self, loss: ScaledLoss) -> None:
        """Go on under another loss, which has the same units."""
        self.loss = loss

    def drop(self, names: Sequence[str]) -> None:
        for name in names:
            del self.scores[name]
            self.tilts.pop(name, None)

    def add_part(self, name: str, fold: int, part: Part) -> None:
        part.add(self.table.by_column, self.scores[name][fold])

    def add_shift(self, name: str, shift: Floats) -> None:
        self.scores[name] += shift[:, None].astype(np.float32)

    def tilt(self, name: str, by_cell: Floats, multiplier: Floats | None) -> None:
        """Weight the cells for these chains. A multiplier keeps their mean prediction in place."""
        self.tilts[name] = self._tilted_weight(by_cell), multiplier

    def chain(self, name: str, fold: int, size: float) -> ChainShard:
        """This shard as that fold's chain sees it. ``size`` is the present mean loss."""
        (weight, multiplier), scores = self.tilts.get(name, (self.weight, None)), self.scores[name]
        drift = None if multiplier is None else self._drift(scores[fold], multiplier)
        rows = self.engine_y, weight, scores[fold], self.folds[fold]
        return ChainShard(self.table, *rows, self.loss.derivatives(size), self.number, drift)

    # Sums over the rows, which `Rows.total` adds up over the shards.

    def weight_by_cell(self) -> Floats:
        return self._by_cell(self.weight)

    def weight_by_batch(self) -> Floats:
        return sum_by(self.batch, self.weight, N_BATCHES)

    def loss_by_cell(self, blend: Blend) -> Floats:
        return self._by_cell(self.weight * self._quick_losses(self._quick_scores(blend)))

    def pooled_loss(self, name: str) -> float:
        return float((self.weight * self._quick_losses(self._held(name))).sum(dtype=np.float64))

    def squares_by_cell(self) -> Floats:
        """The weighted sums of the squares of y in the user's own origin, less a common part."""
        return self._by_cell(self.weight * self._squares())

    def newton_sums(self, blend: Blend, size: float, centres: Floats | None) -> Floats:
        """By cell: the loss, its gradient in the blend's weights and shift, and its Hessian.

        The result has the shape (n_cells, n + 1, n + 1), with the loss first, the gradient in the
        rest of row 0, and the Hessian under that. ``centres`` are subtracted from the directions.
        """
        scores = self._quick_scores(blend)
        both = self.loss.derivatives(size)(
            self.engine_y, self.weight, np.asarray(scores, np.float32)
        )
        gradient, curvature = both
        ways = self._directions(blend)
        if centres is not None:
            ways = [way - np.float32(centre) for way, centre in zip(ways, centres, strict=True)]
        sums = np.zeros((self.n_cells, len(ways) + 1, len(ways) + 1))
        sums[:, 0, 0] = self._by_cell(self.weight * self._quick_losses(scores))
        for i, way in enumerate(ways, 1):
            sums[:, 0, i] = self._by_cell(_sum_outputs(gradient * way))
            bent = curvature * way
            for j, other in enumerate(ways[:i], 1):
                sums[:, i, j] = sums[:, j, i] = self._by_cell(_sum_outputs(bent * other))
        sums[:, :, 1:] *= self.loss.gradient_factor
        return sums

    def slope_sums(self, blend: Blend) -> Floats:
        """How fast the total prediction changes with each weight of the blend, and its shift."""
        slope = self.given_weight * self.loss.means(self.out_of_fold(blend))[1]
        return np.array([np.sum(slope * way) for way in self._directions(blend)])

    def drift_sums(self, name: str, by_cell: Floats, size: float) -> Floats:
        """By output: the total of the tilted gradients, and of the predictions' slopes."""
        scores = self._held(name)
        gradient = self.loss.derivatives(size)(self.engine_y, self._tilted_weight(by_cell), scores)[
            0
        ]
        slope = self.given_weight * self.loss.means(scores.astype(np.float64))[1]
        return np.array([gradient.sum(axis=1, dtype=np.float64), slope.sum(axis=1)])

    def balance_sums(self, blend: Blend) -> Floats:
        """By output: the total of y less the predictions, and of the predictions' slopes."""
        return self._imbalance(self.out_of_fold(blend))

    def predict(self, parts: Sequence[tuple[Part, float]]) -> None:
        """Keep the scores of a finished model for `final_balance_sums`."""
        self._predicted = np.zeros((len(self.loss.constant), len(self.y)))
        codes = self.table.by_column.copy()
        for column, own in self.own_codes.items():
            codes[column] = own
        for part, weight in parts:
            added = np.zeros_like(self._predicted)
            part.add(codes, added)
            self._predicted += weight * added

    def final_balance_sums(self, intercept: Floats, stretch: float = 1.0) -> Floats:
        return self._imbalance(stretch * self._predicted + intercept[:, None])

    def batch_sums(self, blends: Sequence[Blend], *, as_given: bool = False) -> BatchSums:
        """``as_given`` is for reports to the user."""
        weight = self.given_weight if as_given else self.weight
        rows = [np.ones(len(weight)), weight, weight * self._reduced_y(), weight * self._squares()]
        for blend in blends:
            scores = self.out_of_fold(blend)
            scores = np.maximum(scores, self.loss.floor) if as_given else scores
            rows += [weight * self.loss.losses(self.y if as_given else self._fenced_y, scores)]
            has_total = self.loss.link != "softmax" if as_given else self.loss.is_of_amounts
            rows += [weight * (self.loss.means(scores)[0][0] if has_total else 0.0)]
        place, first = (each.astype(np.intp) for each in self._batch_places)
        sums = [sum_by(place, each, len(first)) for each in rows]
        return BatchSums(self._batch_keys().take(first), sums)

    def out_of_fold(self, blend: Blend, kind: type = np.float64) -> Floats:
        held = {name: self._held(name) for name in blend.weights}
        return self._blend(blend, held, (len(self.loss.constant), len(self.y)), kind)

    def typical_loss(self, name: str, mean: float) -> float:
        """`ScaledLoss.typical` of these scores, given their mean loss over all shards."""
        if self.loss.loss.predicts_mean:
            return mean
        return self.loss.typical(self._quick_losses(self._held(name)), mean)

    def errors(self, blend: Blend) -> Floats:
        """Each row's y less its out-of-fold prediction; with many classes, for the commonest."""
        output, means = self.loss.constant.argmax(), self.loss.means(self._quick_scores(blend))[0]
        return np.asarray(self._mean_targets()[output] - means[output])

    @cached_property
    def _batch_places(self) -> list[NDArray[np.uint16]]:
        """Each row's place among the distinct keys, and each place's first row."""
        return [each.astype(np.uint16) for each in number_distinct(self._batch_keys())]

    @cached_property
    def _held_places(self) -> list[tuple[int, slice, slice]]:
        return [(fold, slice(None), slice(*ends)) for fold, ends in enumerate(self.folds)]

    def _batch_keys(self) -> NDArray[np.intp]:
        return self.cell.astype(np.intp) * N_BATCHES + self.batch

    def _held(self, name: str) -> Singles:
        scores = self.scores[name]
        return np.concatenate([scores[place] for place in self._held_places], axis=1)

    def _blend(self, blend: Blend, scores: Any, shape: tuple[int, ...], kind: type) -> Any:
        rest = self.loss.constant * (1 - sum(blend.weights.values())) + blend.shift
        total: Any = np.empty(shape, kind)
        total[:] = rest[:, None]
        for name, weight in blend.weights.items():
            total += scores[name] if weight == 1 else scores[name].astype(kind) * kind(weight)
        return total

    def _directions(self, blend: Blend) -> list[Any]:
        """How the scores change with each weight, and with the shift if there is one output."""
        constant = self.loss.constant[:, None].astype(np.float32)
        ways = [self._held(name) - constant for name in blend.weights]
        return [*ways, np.full((1, 1), len(constant) == 1, np.float32)]

    def _quick_scores(self, blend: Blend) -> Floats:
        return self.out_of_fold(blend, np.float64 if self.loss.is_of_numbers else np.float32)

    def _quick_losses(self, scores: Any) -> Floats:
        """The exponentials of float32 are several times as fast, and will do for classes."""
        if self.loss.is_of_numbers:
            return self.loss.losses(self._fenced_y, scores.astype(np.float64, copy=False))
        return self.loss.losses(self.engine_y, scores.astype(np.float32, copy=False))

    def _by_cell(self, values: Any) -> Floats:
        return sum_by(self.cell, values, self.n_cells)

    def _tilted_weight(self, by_cell: Floats) -> Singles:
        return self.weight * by_cell.astype(np.float32).take(self.cell)

    def _mean_targets(self) -> Any:
        if self.loss.link == "softmax":
            return self.y == np.arange(len(self.loss.constant))[:, None]
        return self._reduced_y()[None]

    def _reduced_y(self) -> Floats:
        return self.y if self.loss.kernel else self.loss.reduce(self.y)

    def _squares(self) -> Floats:
        y = self._reduced_y()
        return np.asarray(y * (y + 2 * self.loss.origin / self.loss.unit))

    def _imbalance(self, scores: Floats) -> Floats:
        mean, slope = self.loss.means(scores)
        return np.sum(self.given_weight * np.array([self._mean_targets() - mean, slope]), axis=2)

    def _drift(self, scores: Singles, multiplier: Floats) -> Singles:
        slope = self.loss.means(scores.astype(np.float64))[1]
        return np.ascontiguousarray(-multiplier[:, None] * self.given_weight * slope, np.float32)


def _sum_outputs(values: Any) -> Any:
    return values[0] if len(values) == 1 else values.sum(axis=0)
