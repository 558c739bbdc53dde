"""A whole boosted fit: a linear start, two shapes of chain, their blend, and the tilt.

It sees the rows only through sums, so it is the same in memory and on a cluster. The method is
described in docs/boosting_method.md.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from maxrm._boosting.assembly import BoostedFit, Learners, assemble
from maxrm._boosting.blend import fit_blend
from maxrm._boosting.learners.chains import Chains, Context, grow_pooled
from maxrm._boosting.learners.linear import LinearStart, fit_linear_start
from maxrm._boosting.objectives.evidence import Evidence
from maxrm._boosting.objectives.risks import PooledLoss
from maxrm._boosting.plan import Shape
from maxrm._boosting.rows.shard import Blend
from maxrm._boosting.settings import Settings
from maxrm._boosting.tilt import PLAIN, STAY_PLAIN, TILTED, Tilt, fit_tilt
from maxrm._data.environments import Environments
from maxrm._utils.threads import alongside
from maxrm._utils.types import Floats, Mask

_MOST_CHAINS = 4  # small, large, tilted, and the one for the regret's offsets
_CONSTANT = Blend({})


def fit_recipe(
    context: Context, settings: Settings, envs: Environments, rng: np.random.Generator
) -> BoostedFit:
    """``envs`` needs no rows: only its labels and its cells are used."""
    recipe = _Recipe(context, settings, envs, rng)
    with context.progress.showing(_MOST_CHAINS * context.plan.n_folds * context.plan.max_rounds):
        plain = recipe.fit_plain()
        offsets = recipe.find_offsets()
        tilted, tilt = recipe.fit_tilt(plain.blend, offsets)
    return assemble(context, settings, envs, plain._replace(tilted=tilted), tilt, offsets)


@dataclass(eq=False)
class _Recipe:
    context: Context
    settings: Settings
    envs: Environments
    rng: np.random.Generator

    def __post_init__(self) -> None:
        by_batch = self.context.total("weight_by_batch")
        self._n_units = float(by_batch.sum() ** 2 / np.sum(by_batch**2))
        # Out of fold a few huge rows may be missed, and the total then says nothing of the level.
        self._balances = self.settings.balances and not self.context.loss.spans_widely
        self._env_weight = self.envs.sum_cells(self.context.total("weight_by_cell"))

    def fit_plain(self) -> Learners:
        context, layout, plan = self.context, self.context.layout, self.context.plan
        loss = context.loss
        context.run("use_loss", loss.for_plain_model or loss)
        small = self._begin("small", plan.small, _CONSTANT, layout.is_direct)
        large = self._begin("large", plan.large, _CONSTANT, layout.is_known)
        # The linear start has work for just one thread, so the large trees begin meanwhile.
        begin_large = partial(grow_pooled, context, [large], until=plan.head_start)
        linear = alongside(begin_large, partial(fit_linear_start, context), context.n_threads)
        starts = self._start_from(linear, small.name) if linear else {}
        grow_pooled(context, [large, small])  # the slower first, so that the threads end together

        names = [small.name, large.name, *(name for name in starts if name != small.name)]
        least = max(
            min(small.stopping.least_loss, large.stopping.least_loss),
            context.loss.least_size,
            1e-300,
        )
        objective = PooledLoss(context.rows.guide.n_cells, least * context.rows.n_rows)
        blend = fit_blend(context, names, objective, self._n_units, balances=self._balances)
        context.run("begin", PLAIN, blend)
        context.run("drop", names)
        context.run("use_loss", loss)
        return Learners(starts, small, large, blend)

    def _start_from(self, linear: LinearStart, name: str) -> dict[str, LinearStart]:
        """Add the linear start to the scores of that name. Returns what went to which scores.

        Monotone trees could not flatten a monotone feature's slope where it is too steep. So they
        start without such slopes, and the whole linear model joins the blend by itself.
        """
        starts, is_monotone = {name: linear}, self.context.layout.sign != 0
        if is_monotone.any():
            starts = {name: linear.without_slopes(is_monotone), "linear": linear}
            self.context.run("begin", "linear", _CONSTANT)
        for own_name, start in starts.items():
            self.context.add_parts(own_name, start.by_fold)
        return starts

    def find_offsets(self) -> Floats:
        """In the fit's units. Under "nrw" they lack a part that all environments share."""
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
        least = np.min([self.envs.sum_cells(sums) for sums in candidates], axis=0)
        return np.asarray(least / np.maximum(self._env_weight, 1e-300))

    def fit_tilt(self, plain: Blend, offsets: Floats) -> tuple[Chains | None, Tilt]:
        context, robustness = self.context, self.settings.robustness
        share = self._env_weight[self._env_weight > 0] / self._env_weight.sum()

        def stay(reason: str) -> tuple[None, Tilt]:
            return None, Tilt(STAY_PLAIN, share, why_plain=reason)

        if robustness == 0:
            return stay("robustness is 0")
        if len(share) <= self.envs.env_of_cell.shape[1]:
            return stay("there is only one environment")
        if not context.pooled_loss(PLAIN) > context.loss.least_size:
            return stay("no loss is left")
        sums = context.total("batch_sums", [STAY_PLAIN])
        evidence = Evidence.of(self.envs.env_of_cell, sums, offsets)
        if not evidence.trust.any():
            return stay("the environments' risks differ by no more than chance")
        part_of_large = plain.weights["large"] / (sum(plain.weights.values()) or 1)
        shape = context.plan.tilted_after(part_of_large)
        chains = self._begin(TILTED, shape, STAY_PLAIN, context.layout.is_known)
        options = evidence, robustness, self._n_units
        return chains, fit_tilt(context, chains, *options, balances=self._balances)

    def _begin(self, name: str, shape: Shape, start: Blend, features: Mask) -> Chains:
        return Chains(self.context, name, shape, start, features, self.rng.spawn(1)[0])
