"""From the learners and their weights to the plain model, the robust one, and their report."""

from typing import Any, NamedTuple

import numpy as np

from maxrm._boosting.balance import balance_model
from maxrm._boosting.learners.chains import Chains, Context
from maxrm._boosting.learners.linear import LinearStart
from maxrm._boosting.model.boosted import BoostedModel
from maxrm._boosting.model.parts import Part
from maxrm._boosting.rows.shard import Blend
from maxrm._boosting.settings import Settings
from maxrm._boosting.tilt import STAY_PLAIN, TILTED, Tilt
from maxrm._boosting.tradeoff import compare_out_of_fold
from maxrm._data.environments import Environments
from maxrm._risk.comparison import Comparison
from maxrm._utils.types import Floats


class Learners(NamedTuple):
    """All that a fit has grown."""

    linear: dict[str, LinearStart]  # by the name of the scores that it is a part of
    small: Chains
    large: Chains
    blend: Blend  # of those scores: the plain model
    tilted: Chains | None = None

    def chains(self) -> list[Chains]:
        return [self.large, self.small, *([self.tilted] if self.tilted else [])]


class Fitted(NamedTuple):
    """One model, with what was learned of it."""

    model: BoostedModel
    blend: Blend  # which gives its out-of-fold scores
    chains: list[dict[str, Any]]  # as in ``chains_``
    risks: Floats  # out of fold
    mixture: Floats


class BoostedFit(NamedTuple):
    """All figures are in the user's own unit of y."""

    plain: Fitted
    robust: Fitted
    tradeoff: Comparison
    offsets: Floats  # by environment: what its risk subtracts from its mean loss


class _Piece(NamedTuple):
    name: str  # of the scores whose weight it has
    part: Part
    gains: Floats


def assemble(
    context: Context,
    settings: Settings,
    envs: Environments,
    learners: Learners,
    tilt: Tilt,
    offsets: Floats,
) -> BoostedFit:
    """``offsets`` are in the fit's units."""
    loss, pieces = context.loss, _pieces_of(learners, context.layout.features.n_features)
    offsets = loss.restore_losses(offsets)
    if settings.offset == "nrw":
        offsets = offsets + loss.origin * loss.origin
    blends = [STAY_PLAIN] if tilt.why_plain else [STAY_PLAIN, tilt.blend]
    sums = context.total("batch_sums", blends, as_given=True)
    tradeoff, risks = compare_out_of_fold(sums, envs, loss, settings, offsets, tilt)
    env_weight = envs.sum_cells(context.total("weight_by_cell"))
    present = env_weight > 0

    def fitted(tilt: Tilt, risks: Floats, chains: list[Chains]) -> Fitted:
        # The tilted scores include the plain ones.
        of_tilted, of_plain = tilt.blend.weights.get(TILTED, 0.0), sum(tilt.blend.weights.values())
        weights = {name: of_plain * weight for name, weight in learners.blend.weights.items()}
        weights[TILTED] = of_tilted
        shift = of_plain * learners.blend.shift + of_tilted * tilt.shift + tilt.blend.shift
        mixture = np.zeros(len(present))
        mixture[present] = tilt.mixture
        described = [_describe(context, each, weights[each.name]) for each in chains]
        model = _make_model(context, pieces, weights, loss.constant + shift, settings)
        return Fitted(model, tilt.blend, described, risks, mixture)

    chains = learners.chains()
    plain = fitted(Tilt(STAY_PLAIN, env_weight[present] / env_weight.sum()), risks[0], chains[:2])
    if not tilt.why_plain:
        return BoostedFit(plain, fitted(tilt, risks[1], chains), tradeoff, offsets)
    unused = [_describe(context, each, 0.0) for each in chains[2:]]
    return BoostedFit(plain, plain._replace(chains=plain.chains + unused), tradeoff, offsets)


def _pieces_of(learners: Learners, n_features: int) -> list[_Piece]:
    pieces = [
        _Piece(chains.name, part.known(n_features), chains.gains())
        for chains in learners.chains()
        if (part := chains.part())
    ]
    for name, linear in learners.linear.items():
        pieces.append(_Piece(name, linear.part().known(n_features), linear.gains))
    return pieces


def _make_model(
    context: Context,
    pieces: list[_Piece],
    weights: dict[str, float],
    intercept: Floats,
    settings: Settings,
) -> BoostedModel:
    loss, layout, stretch = context.loss, context.layout, 1.0
    parts = [(piece.part, weights[piece.name]) for piece in pieces if weights[piece.name]]
    if settings.balances:
        stretch, intercept = balance_model(context, parts, intercept)
    gains = sum((weights[each.name] * each.gains for each in pieces), np.zeros(layout.n_features))
    importances = layout.features.credit_columns(gains)
    return BoostedModel(
        loss.link,
        loss.restore(intercept),
        importances / (importances.sum() or 1.0),
        layout.features,
        layout.known_edges,
        tuple((part, loss.unit * (stretch * weight)) for part, weight in parts),
        has_floor=loss.floor > -np.inf,
    )


def _describe(context: Context, chains: Chains, weight: float) -> dict[str, Any]:
    axes = context.layout.features.axes
    return {
        "kind": "tilted" if chains.name == TILTED else "pooled",
        "max_leaves": chains.shape.most_leaves,
        "n_axes": 0 if axes is None or chains.name == "small" else axes.loadings.shape[1],
        "n_folds": context.plan.n_folds,
        "rounds_grown": chains.n_grown,
        "rounds_kept": chains.n_rounds if weight else 0,
        "weight": float(weight) if chains.n_rounds else 0.0,
    }
