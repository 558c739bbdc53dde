"""Convex weights of several predictors that minimise the objective over the risks."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import nnls
from sklearn.exceptions import ConvergenceWarning

from maxrm._risk.objective import objective, rho_of
from maxrm._utils.types import Floats
from maxrm._utils.warn import warn
from maxrm.engine.programs.certificate import on_simplex
from maxrm.engine.programs.cones import SquaredRisks, minimise_objective

# A solve has failed if its duality gap is above this share of the MSE of uniform weights.
_FAILED_GAP = 1e-5

# The working set takes in this many environments at a time, or as many as it has.
_LEAST_INTAKE = 8

# CLARABEL's weights and multipliers below this are taken for zeros when they are polished.
_ZERO = 1e-6
_POLISH_STEPS = 3
_ROUNDING = 1e-14


def simplex_weights(
    predictions: Floats,
    y: Floats,
    env_codes: NDArray[np.integer],
    sample_weight: Floats | None,
    offsets: Floats,
    robustness: float,
    scales: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Return the weights of the columns of ``predictions``, and the mixture of environments.

    Environment ``e`` has the risk ``scales[e] * (MSE[e] - offsets[e])``. One without weight takes
    no part, and its offset and scale are not read.
    """
    weight = np.ones(len(y)) if sample_weight is None else sample_weight
    total = np.bincount(env_codes, weight, len(offsets))
    present = np.flatnonzero(total > 0)
    share, rho = total[present] / total.sum(), rho_of(robustness)
    scale = np.ones(len(present)) if scales is None else scales[present]
    if not (np.isfinite(offsets[present]).all() and np.isfinite(scale).all() and scale.min() >= 0):
        raise ValueError("The offsets of the risks must be finite, and their scales finite, >= 0.")

    factors: list[Floats] = []
    for env, env_scale in zip(present, scale, strict=True):
        rows = np.flatnonzero((env_codes == env) & (weight > 0))
        # On the simplex P w - y = (P - y 1') w, whose length the factor R of a QR keeps.
        residuals = predictions[rows] - y[rows, None]
        if not np.isfinite(residuals).all():
            raise ValueError("The predictions to be weighted contain NaN or infinity.")
        residuals *= np.sqrt(env_scale * (weight[rows, None] / total[env]))
        factors.append(np.asarray(np.linalg.qr(residuals, mode="r")))
    weights, multipliers = _solve(factors, -scale * offsets[present], share, rho)
    mixture = np.zeros(len(offsets))
    mixture[present] = rho * multipliers + (1 - rho) * share
    return _sum_to_one(weights), mixture


def _solve(
    factors: list[Floats], constant: Floats, share: Floats, rho: float
) -> tuple[Floats, Floats]:
    """Minimise the objective over the risks ``|factors[e] @ w| ** 2 + constant[e]``."""
    env = np.repeat(np.arange(len(factors)), [len(factor) for factor in factors])
    matrix = np.vstack(factors)
    uniform = np.full(matrix.shape[1], 1 / matrix.shape[1])
    # Dividing by a power of two adds no rounding error, and keeps the squares from overflowing.
    exponent = int(np.frexp(np.abs(matrix).max())[1])
    matrix = np.ldexp(matrix, -exponent)
    with np.errstate(over="ignore"):
        constant = np.ldexp(constant - constant.max(), -2 * exponent)
    # A risk is convex in the weights, so it is highest when one predictor has all the weight.
    ceiling = np.add.reduceat(matrix**2, np.searchsorted(env, np.arange(len(factors)))).max(axis=1)
    may_bind = ceiling + constant >= 0
    # Any constant that keeps an environment below the others gives the same optimum.
    constant = np.maximum(constant, -2 * ceiling - 1)

    def errors(weights: Floats) -> Floats:
        return np.bincount(env, (matrix @ weights) ** 2).astype(np.float64, copy=False)

    def value(weights: Floats) -> float:
        return objective(errors(weights) + constant, share, rho)

    # The floor is for residuals that cancel, or vanish, under uniform weights.
    unit = max(objective(errors(uniform), share, rho), 1e-8 * ceiling.max()) or 1.0
    matrix, constant = matrix / np.sqrt(unit), constant / unit
    risks = SquaredRisks(sparse.coo_array(matrix), np.zeros(len(env)), env, constant, may_bind)
    pooled = sparse.coo_array((share[env] * matrix.T) @ matrix)
    found, multipliers = _solve_on_working_set(risks, rho, pooled)
    polished = _polish(matrix, env, constant, share, rho, found, multipliers)
    if value(polished[0]) <= value(found) + _ROUNDING:
        found, multipliers = polished
    weights = min(uniform, found, key=value)

    reached = errors(weights) + constant
    mixture = rho * multipliers + (1 - rho) * share
    gap = rho * np.sum(multipliers * (reached.max() - reached))
    gap += _excess_on_simplex(np.sqrt(mixture)[env, None] * matrix, weights, _FAILED_GAP - gap)
    if gap > _FAILED_GAP:
        warn(
            f"CLARABEL did not find the optimal weights (relative gap {gap:.1e}). "
            "Those in use are no worse than uniform weights.",
            ConvergenceWarning,
        )
    return weights, multipliers


def _solve_on_working_set(
    risks: SquaredRisks, rho: float, pooled: sparse.coo_array
) -> tuple[Floats, Floats]:
    """The weights and multipliers, with cones only for the environments that turn out to be hard.

    Few bind, and CLARABEL's time grows with the cones. An optimum under which no other environment
    is worse than those is the optimum of all.
    """
    matrix, n_weights = risks.matrix.tocsr(), risks.matrix.shape[1]

    def risks_at(weights: Floats) -> Floats:
        errors = np.bincount(risks.env, (matrix @ weights) ** 2)
        return np.where(risks.may_bind, errors + risks.constant, -np.inf)

    reached = risks_at(np.full(n_weights, 1 / n_weights))
    chosen, wanted = np.zeros_like(risks.may_bind), risks.may_bind
    while wanted.any():
        worst_first = np.argsort(-reached, kind="stable")
        chosen[worst_first[wanted[worst_first]][: max(_LEAST_INTAKE, chosen.sum())]] = True
        raw = minimise_objective(replace(risks, may_bind=chosen), rho, pooled, simplex=True)
        weights = on_simplex(raw[0], np.ones(n_weights, bool))
        reached = risks_at(weights)
        # Those that tie come in too, or the mixture would depend on the environments' order.
        wanted = ~chosen & (reached >= reached[chosen].max() - _ZERO) & (rho > 0)
    return weights, on_simplex(raw[1], chosen)


def _polish(
    matrix: Floats,
    env: NDArray[np.intp],
    constant: Floats,
    share: Floats,
    rho: float,
    weights: Floats,
    multipliers: Floats,
) -> tuple[Floats, Floats]:
    """Newton steps on the optimality conditions of the weights and multipliers that are not zero.

    An interior point is only as near the optimum as the square root of its gap. Returns the start
    if the steps leave the simplex.
    """
    used, binds = weights > _ZERO, multipliers > _ZERO
    part, n, k = matrix[:, used], np.count_nonzero(used), np.count_nonzero(binds)
    starts = np.searchsorted(env, np.arange(len(share)))
    w, lam = weights[used], np.where(binds, multipliers, 0.0)
    # The unknowns are the two steps, then the common slope and the common risk.
    system = np.zeros((n + k + 2, n + k + 2))
    system[:n, -2] = system[-2, :n] = system[n:-2, -1] = system[-1, n:-2] = 1
    for _ in range(_POLISH_STEPS):
        mixture, residual = rho * lam + (1 - rho) * share, part @ w
        slopes = 2 * np.add.reduceat(residual[:, None] * part, starts)
        risks = np.add.reduceat(residual**2, starts) + constant
        system[:n, :n] = 2 * (mixture[env] * part.T) @ part
        system[n:-2, :n] = rho * slopes[binds]
        system[:n, n:-2] = rho * slopes[binds].T
        target = np.r_[-mixture @ slopes, -rho * risks[binds], 1 - w.sum(), 1 - lam.sum()]
        step = np.linalg.lstsq(system, target)[0]
        w += step[:n]
        lam[binds] += step[n:-2]
        if not (w.min() >= 0 and lam.min() >= 0):
            return weights, multipliers
    polished = np.zeros_like(weights)
    polished[used] = w / w.sum()
    return polished, lam / lam.sum()


def _excess_on_simplex(matrix: Floats, weights: Floats, enough: float) -> float:
    """Bound how far ``|matrix @ weights| ** 2`` is above its least on the simplex.

    The tangent at the weights gives a bound. Only if that is above ``enough`` is the least found.
    """
    residual = matrix @ weights
    reached = float(np.sum(residual**2))
    by_tangent = 2 * (reached - float((residual @ matrix).min()))
    if by_tangent <= enough:
        return by_tangent
    # With u = t w, |matrix @ u|^2 + (sum(u) - 1)^2 has the same best w whatever the length t.
    matrix = np.asarray(np.linalg.qr(matrix, mode="r"))
    bordered = np.vstack([matrix, np.ones(len(weights))])
    try:
        u, _ = nnls(bordered, np.append(np.zeros(len(matrix)), 1.0), maxiter=30 * len(weights))
    except RuntimeError:
        return min(by_tangent, reached)
    return reached - float(np.sum((matrix @ u / u.sum()) ** 2))


def _sum_to_one(weights: Floats) -> Floats:
    """Round to multiples of 2**-52 that add up to exactly 1, in whatever order."""
    weights = np.ldexp(np.rint(np.ldexp(weights, 52)), -52)
    weights[weights.argmax()] += 1 - weights.sum()
    return weights
