"""A whole boosted fit: a linear start, two shapes of chain, their blend, and the tilt.

It sees the rows only through sums, so it is the same in memory and on a cluster. docs/boosting.md
describes the method.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from maxrm._boosting.balance import balance_model
from maxrm._boosting.blend import fit_blend
from maxrm._boosting.learners.chains import Chains, Context, grow_pooled
from maxrm._boosting.learners.linear import LinearStart, fit_linear_start
from maxrm._boosting.model.boosted import BoostedModel
from maxrm._boosting.model.parts import Part
from maxrm._boosting.objective import BatchSums, PooledLoss, WorstRisk
from maxrm._boosting.plan import Shape
from maxrm._boosting.rows.shard import Blend
from maxrm._boosting.settings import Settings
from maxrm._boosting.tilt import PLAIN, STAY_PLAIN, TILTED, Tilt, fit_tilt
from maxrm._boosting.tradeoff import compare_out_of_fold
from maxrm._data.environments import Environments
from maxrm._risk.comparison import Comparison
from maxrm._utils.types import Floats, Mask

_MOST_CHAINS = 4  # small, large, tilted, and the one for the regret's offsets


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


def fit_recipe(
    context: Context, settings: Settings, envs: Environments, rng: np.random.Generator
) -> BoostedFit:
    """``envs`` needs no rows: only its labels and its cells are used."""
    recipe = _Recipe(context, settings, envs, rng)
    with context.progress.showing(_MOST_CHAINS * context.plan.n_folds * context.plan.max_rounds):
        plain = recipe.fit_plain()
        offsets = recipe.find_offsets()
        tilted, tilt = recipe.fit_tilt(plain.blend, offsets)
    return recipe.assemble(plain, tilted, tilt, offsets)


class _Plain(NamedTuple):
    linear: LinearStart | None
    small: Chains
    large: Chains
    blend: Blend


@dataclass(eq=False)
class _Recipe:
    context: Context
    settings: Settings
    envs: Environments
    rng: np.random.Generator

    def __post_init__(self) -> None:
        by_batch = self.context.total("weight_by_batch")
        self._n_units = float(by_batch.sum() ** 2 / np.sum(by_batch**2))
        # Out of fold, a few huge rows may be missed, and their total then says nothing of the level.
        self._balances = self.settings.balances and not self.context.loss.spans_widely
        self._env_weight = self.envs.membership @ self.context.total("weight_by_cell")

    def fit_plain(self) -> _Plain:
        context, layout, plan = self.context, self.context.layout, self.context.plan
        loss = context.loss
        context.run("use_loss", loss.for_plain_model or loss)
        linear = fit_linear_start(context)
        small = self._begin("small", plan.small, Blend({}), layout.is_direct)
        if linear is not None:
            context.run("add_linear", "small", linear.by_fold)
        large = self._begin("large", plan.large, Blend({}), layout.is_known)
        grow_pooled(context, [large, small])  # the slower first, so that the threads end together
        least = min(context.pooled_loss(name) for name in ("small", "large"))
        objective = PooledLoss(max(least, context.loss.least_size, 1e-300) * context.rows.n_rows)
        blend = fit_blend(
            context, ["small", "large"], objective, self._n_units, balances=self._balances
        )
        context.run("begin", PLAIN, blend)
        context.run("drop", ["small", "large"])
        context.run("use_loss", loss)
        return _Plain(linear, small, large, blend)

    def find_offsets(self) -> Floats:
        """In the fit's units. The negative reward's lack a part that all environments share."""
        context, candidates = self.context, [np.zeros(len(self.envs.env_of_cell))]
        if self.settings.offset == "nrw":
            candidates = [context.total("squares_by_cell")]
        elif self.settings.offset == "regret":
            everything = np.ones(context.layout.n_features, bool)
            grow_pooled(context, [self._begin("own", context.plan.own, STAY_PLAIN, everything)])
            # An environment that must undo the plain model may be better off with less of it.
            blends = [STAY_PLAIN, *(Blend({"own": weight}) for weight in (0.0, 0.5, 1.0))]
            candidates = [context.total("loss_by_cell", blend) for blend in blends]
            context.run("drop", ["own"])
        least = np.min([self.envs.membership @ sums for sums in candidates], axis=0)
        return np.asarray(least / np.maximum(self._env_weight, 1e-300))

    def fit_tilt(self, plain: Blend, offsets: Floats) -> tuple[Chains | None, Tilt]:
        context, settings = self.context, self.settings
        share = self._env_weight[self._env_weight > 0] / self._env_weight.sum()
        if settings.robustness == 0:
            return None, Tilt(STAY_PLAIN, share, why_plain="robustness is 0")
        if len(share) <= self.envs.env_of_cell.shape[1]:
            return None, Tilt(STAY_PLAIN, share, why_plain="there is only one environment")
        if not context.pooled_loss(PLAIN) > context.loss.least_size:
            return None, Tilt(STAY_PLAIN, share, why_plain="no loss is left")
        sums = BatchSums.of(context.total("batch_sums", [STAY_PLAIN]))
        objective = WorstRisk.of(self.envs.env_of_cell, sums, offsets, settings.robustness)
        if not objective.trust.any():
            reason = "the environments' risks differ by no more than chance"
            return None, Tilt(STAY_PLAIN, share, why_plain=reason)
        shape = context.plan.tilted_after(
            plain.weights["large"] / (sum(plain.weights.values()) or 1)
        )
        chains = self._begin(TILTED, shape, STAY_PLAIN, context.layout.is_known)
        tilt = fit_tilt(context, chains, objective, self._n_units, balances=self._balances)
        return chains, tilt

    def assemble(
        self, plain: _Plain, tilted: Chains | None, tilt: Tilt, offsets: Floats
    ) -> BoostedFit:
        loss, present = self.context.loss, self._env_weight > 0
        offsets = loss.restore_losses(offsets)
        if self.settings.offset == "nrw":
            offsets = offsets + loss.origin * loss.origin
        blends = [STAY_PLAIN] if tilt.why_plain else [STAY_PLAIN, tilt.blend]
        sums = BatchSums.of(self.context.total("batch_sums", blends, as_given=True))
        tradeoff, risks = compare_out_of_fold(sums, self.envs, loss, self.settings, offsets, tilt)
        chains = [plain.large, plain.small, *([tilted] if tilted else [])]
        learners: list[Chains | LinearStart] = [*chains, *([plain.linear] if plain.linear else [])]
        n_known = self.context.layout.features.n_features
        parts = [(each, part.known(n_known)) for each in learners if (part := each.part())]

        def fitted(tilt: Tilt, risks: Floats, chains: list[Chains]) -> Fitted:
            of_tilted = tilt.blend.weights.get(TILTED, 0.0)
            of_plain = sum(tilt.blend.weights.values())
            weights = {name: of_plain * weight for name, weight in plain.blend.weights.items()}
            weights[TILTED] = of_tilted
            shift = of_plain * plain.blend.shift + of_tilted * tilt.shift + tilt.blend.shift
            mixture = np.zeros(len(present))
            mixture[present] = tilt.mixture
            described = [self._describe(each, weights[each.name]) for each in chains]
            model = self._model(parts, weights, loss.constant + shift)
            return Fitted(model, tilt.blend, described, risks, mixture)

        share = self._env_weight[present] / self._env_weight.sum()
        first = fitted(Tilt(STAY_PLAIN, share), risks[0], chains[:2])
        if tilt.why_plain:
            unused = [self._describe(each, 0.0) for each in chains[2:]]
            return BoostedFit(
                first, first._replace(chains=first.chains + unused), tradeoff, offsets
            )
        return BoostedFit(first, fitted(tilt, risks[1], chains), tradeoff, offsets)

    def _begin(self, name: str, shape: Shape, start: Blend, features: Mask) -> Chains:
        return Chains(self.context, name, shape, start, features, self.rng.spawn(1)[0])

    def _model(
        self, learners: list[tuple[Any, Part]], weights: dict[str, float], intercept: Floats
    ) -> BoostedModel:
        context, loss, layout = self.context, self.context.loss, self.context.layout
        parts, gains = [], np.zeros(layout.n_features)
        for learner, part in learners:
            is_linear = isinstance(learner, LinearStart)
            if weight := weights["small" if is_linear else learner.name]:
                parts.append((part, weight))
                gains += weight * (learner.gains if is_linear else learner.gains())
        if self.settings.balances:
            stretch, intercept = balance_model(context, parts, intercept)
            parts = [(part, stretch * weight) for part, weight in parts]
        importances = layout.features.credit_columns(gains)
        return BoostedModel(
            loss.link,
            loss.restore(intercept),
            importances / (importances.sum() or 1.0),
            layout.features,
            layout.known_edges,
            tuple((part, loss.unit * w) for part, w in parts),
            has_floor=loss.floor > -np.inf,
        )

    def _describe(self, chains: Chains, weight: float) -> dict[str, Any]:
        axes = self.context.layout.features.axes
        return {
            "kind": "tilted" if chains.name == TILTED else "pooled",
            "max_leaves": chains.shape.most_leaves,
            "n_axes": 0 if axes is None or chains.name == "small" else axes.loadings.shape[1],
            "n_folds": self.context.plan.n_folds,
            "rounds_grown": chains.n_grown,
            "rounds_kept": chains.n_rounds if weight else 0,
            "weight": float(weight) if chains.n_rounds else 0.0,
        }
