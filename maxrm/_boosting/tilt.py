"""The tilt: chains that go on from the plain model, with more weight on the worst environments."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from maxrm._boosting.balance import balance_blend
from maxrm._boosting.blend import fit_blend
from maxrm._boosting.learners.chains import Chains, Context
from maxrm._boosting.objectives.evidence import Evidence
from maxrm._boosting.objectives.risks import EXCHANGE_RATE, WorstRisk
from maxrm._boosting.rows.shard import Blend
from maxrm._risk.objective import DAMPING
from maxrm._utils.sums import sum_by
from maxrm._utils.types import Floats

PLAIN, TILTED = "plain", "tilted"
STAY_PLAIN = Blend({PLAIN: 1.0})

# After every batch of rounds, the cells' weights move this part of the way to their target. So that
# they settle, the part falls with the rounds, to half after this many.
_BATCH, _PACE, _HALF_PACE_ROUNDS = 5, 0.45, 30
# A gain that is not proven may cost this part of the pooled loss.
_FREE_PRICE = 0.01
# Where y is an amount, moving the predicted total is a price too. It may move by the first factor,
# given as a logarithm, or further at the exchange rate. The second only prevents an overflow.
_FREE_SHIFT, _ANY_SHIFT = 0.05, 50.0


class Tilt(NamedTuple):
    """A blend of the plain scores and the tilted ones."""

    blend: Blend
    mixture: Floats  # of the environments that have weight
    shift: Floats | float = 0.0  # what balancing added to the tilted scores
    why_plain: str = ""  # if it is the plain model


def fit_tilt(
    context: Context,
    chains: Chains,
    evidence: Evidence,
    robustness: float | None,
    n_units: float,
    *,
    balances: bool,
) -> Tilt:
    """Grow the chains, which begin at the plain scores, and blend them with those."""
    objective = evidence.objective(robustness)
    shift = _grow(context, chains, objective, balances=balances)
    objective = objective.with_noise_at(context.total("loss_by_cell", Blend({TILTED: 1.0})))
    names = [PLAIN, TILTED] if chains.n_rounds else [PLAIN]
    # The tilted scores include the plain ones, so a negative weight of those goes further that way.
    least = [-1.0, 0.0] if chains.n_rounds else None
    blend = fit_blend(context, names, objective, n_units, balances=balances, least=least)
    kept = 1.0 if robustness is not None else _part_to_keep(context, evidence, objective, blend)
    if not kept:
        reason = "the worst environment's gain was not worth its price"
        return Tilt(STAY_PLAIN, evidence.share, why_plain=reason)
    blend = _part_of(blend, kept)
    mixture = objective.mixture(context.total("loss_by_cell", blend))
    return Tilt(blend, kept * mixture + (1 - kept) * evidence.share, shift)


def _grow(context: Context, chains: Chains, objective: WorstRisk, *, balances: bool) -> Floats:
    """Grow until the objective stops falling. Returns what balancing added to the scores."""
    own, weight = Blend({TILTED: 1.0}), context.total("weight_by_cell")
    by_cell, shift = np.ones(len(weight)), np.zeros(len(context.loss.constant))
    while True:
        if balances:
            step = np.asarray(balance_blend(context, own).shift)
            context.run("add_shift", TILTED, step)
            shift += step
        sums = context.total("loss_by_cell", own)
        here, size = objective.with_noise_at(sums)(sums), float(sums.sum() / weight.sum())
        if not (n_left := chains.stopping.rounds_left(chains.n_rounds, here.value, 1.0)):
            break
        size = context.rows.guide.typical_loss(TILTED, size)
        target = here.by_cell * (weight.sum() / np.sum(here.by_cell * weight))
        pace = _PACE / (1 + min(chains.n_rounds / _HALF_PACE_ROUNDS, 3))
        by_cell += pace * (np.maximum(target, 1 - DAMPING) - by_cell)
        multiplier = None
        if balances:
            gradient, slope = context.total("drift_sums", TILTED, by_cell, size)
            multiplier = gradient / np.maximum(slope, 1e-300)
        context.run("tilt", TILTED, by_cell.copy(), multiplier)
        # A heavy row brings no more evidence than a light one, so a leaf needs more weight.
        heaviness = np.sum(weight * by_cell**2) / np.sum(weight * by_cell)
        tasks = chains.tasks(min(_BATCH, n_left), size, math.sqrt(heaviness))
        chains.record(context.rows.grow(tasks))
    chains.finish()
    return shift


def _part_to_keep(
    context: Context, evidence: Evidence, objective: WorstRisk, blend: Blend
) -> float:
    """How much of the move from the plain model the evidence for its gain supports."""
    sums = context.total("batch_sums", [STAY_PLAIN, blend])
    by_cell = [sum_by(sums.cell, losses, objective.n_cells) for losses in sums.losses]
    before, after = (objective.with_noise_at(each)(each) for each in by_cell)
    gain = before.value - after.value
    if not gain > 0:
        return 0.0
    error = evidence.standard_error((before.by_cell + after.by_cell) / 2, sums)
    proven = max(1 - (error / gain) ** 2, 0.0)

    def excess(part: float) -> float:
        pooled = context.total("loss_by_cell", _part_of(blend, part)).sum()
        return float(pooled / by_cell[0].sum() - 1 - _FREE_PRICE)

    most = 1.0
    if context.loss.is_of_amounts:
        first, second = context.loss.restore_means(
            np.sum(sums.predictions, axis=1) / sums.weight.sum()
        )
        allowed = math.expm1(min(max(_FREE_SHIFT, gain / EXCHANGE_RATE), _ANY_SHIFT))
        most = min(allowed * first / max(abs(second - first), 1e-300), 1.0)
    if proven >= most or excess(proven) >= 0:
        return min(proven, most)
    return most if excess(most) <= 0 else float(brentq(excess, proven, most, xtol=0.005))


def _part_of(blend: Blend, part: float) -> Blend:
    """That part of the move from the plain model to the blend."""
    weights = {name: part * weight for name, weight in blend.weights.items()}
    weights[PLAIN] += 1 - part
    return Blend(weights, part * blend.shift)
