"""The linear start: a ridge regression for each fold, on the link's scale.

It is fitted on the guide, with the one penalty that is best out of fold.
"""

import threading
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from maxrm._boosting.learners.chains import Context
from maxrm._boosting.model.parts import Linear
from maxrm._boosting.rows.shard import Blend, Shard
from maxrm._utils.types import Floats, Mask
from maxrm.engine.chains import LinearTerms, Singles

_NAME = "linear"
# Under a curved link, one Newton step moves no row's score by more than this.
_MOST_MOVE = 3.0
# A penalty is tried again for as long as that takes this part off the loss, up to so many times.
_STEEP_GAIN, _MOST_REPEATS = 0.02, 8
# If one bin has this part of a feature's rows, it is quicker to visit only the others.
_USUAL_SHARE = 0.98


class LinearStart(NamedTuple):
    """Each fold's departure from the constant score."""

    by_fold: list[Linear]
    gains: Floats  # by feature, in the unit of `Chains.gains`

    def part(self) -> Linear:
        first = self.by_fold[0]
        mean = np.mean([each.coefficient for each in self.by_fold], axis=0)
        return replace(first, coefficient=mean)

    def without_slopes(self, is_dropped: Mask) -> Self:
        """With these features' slopes at 0, and the mean score as it was."""
        design, share = self.by_fold[0].design, self.by_fold[0].share
        places = is_dropped[design.feature]
        terms = design.first_terms()[:-1][places]
        means = np.sum(share * design.value * (design.term == 0), axis=1)[places]
        by_fold = []
        for linear in self.by_fold:
            coefficient = linear.coefficient.copy()
            coefficient[:, -1] += np.sum(coefficient[:, terms] * means, axis=1)
            coefficient[:, terms] = 0
            by_fold.append(replace(linear, coefficient=coefficient))
        return type(self)(by_fold, self.gains * ~is_dropped)


def fit_linear_start(context: Context, stop: threading.Event | None) -> LinearStart | None:
    """None if no penalty beats the constant."""
    layout, plan = context.layout, context.plan
    guide = replace(context.rows.guide, scores={})  # chains may be growing on the real one
    design, share = layout.regressors.design(is_free=layout.sign == 0)
    if not len(design.feature):
        return None
    terms, sign = LinearTerms(design, layout.n_features), layout.sign[design.feature]
    usual = np.where(share.max(axis=1) > _USUAL_SHARE, share.argmax(axis=1), -1).astype(np.int16)
    guide.begin(_NAME, Blend({}))
    scores, total = guide.scores[_NAME], float(guide.weight.sum(dtype=np.float64))
    coefficient = np.zeros((scores.shape[0] * scores.shape[1], terms.n_terms + 1), np.float32)
    first = loss = least = guide.pooled_loss(_NAME) / total
    best, penalties, n_repeats = None, [*plan.penalties], 0
    while penalties and loss <= least and loss > context.loss.least_size:
        both, before = _derivatives(guide, guide.typical_loss(_NAME, loss)), coefficient.copy()
        penalty = penalties[0] * context.loss.usual_curvature * _curvature_of_classes(guide)
        moves = terms.sweep(
            guide.table.by_column, both, coefficient, sign, penalty, plan.n_sweeps, stop, usual
        )
        if context.loss.link != "identity":
            part = _MOST_MOVE / np.maximum(np.abs(moves).max(axis=1, keepdims=True), _MOST_MOVE)
            moves, coefficient = part * moves, before + part * (coefficient - before)
        scores += moves.reshape(scores.shape)
        loss = guide.pooled_loss(_NAME) / total
        if len(penalties) > 1 or loss > least * (1 - _STEEP_GAIN) or n_repeats == _MOST_REPEATS:
            penalties.pop(0)
        else:
            n_repeats += 1
        if loss < least:
            best, least = coefficient.copy(), loss
    if best is None:
        return None
    by_fold = [
        Linear(design, each, share, layout.n_features) for each in np.split(best, len(scores))
    ]
    start = LinearStart(by_fold, np.zeros(layout.n_features))
    spread = start.part().spread()
    # A split's gain is twice what it takes off the loss of its chain's training rows.
    gain = 2 * (first - least) / context.loss.gradient_factor * context.rows.n_rows
    start.gains[design.feature] = gain * (plan.n_folds - 1) * spread / (spread.sum() or 1.0)
    return start


def _derivatives(guide: Shard, size: float) -> Singles:
    """Of shape (2, n_folds * n_outputs, n_rows), with zeros for each fold's own rows."""
    derivatives, by_fold = guide.loss.derivatives(size), []
    for scores, (begin, end) in zip(guide.scores[_NAME], guide.folds, strict=True):
        by_fold.append(derivatives(guide.engine_y, guide.weight, scores))
        by_fold[-1][:, :, begin:end] = 0
    both = np.concatenate(by_fold, axis=1)
    if (n_outputs := len(guide.loss.constant)) > 1:
        both[1] *= n_outputs / (n_outputs - 1)  # all classes move at once, and add to each other
    return both


def _curvature_of_classes(guide: Shard) -> float:
    """The usual curvature of classes is given as 1, which a row's never reaches."""
    return 1.0 if guide.loss.is_of_numbers else 0.5 / max(len(guide.loss.constant), 2)
