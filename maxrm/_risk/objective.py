"""Risks by environment and the objective over them, on plain arrays."""

import numpy as np
from numpy.typing import NDArray

RISKS = ("mse", "nrw", "regret")

# The pooled risk always keeps this weight, which makes the optimum unique.
MIN_POOLED_WEIGHT = 1e-6
# The worst risks' greatest part of a mixture that is found out of bag. The rest keeps every
# environment's rows in use.
DAMPING = 0.9


def env_means(
    values: NDArray[np.float64],
    env_codes: NDArray[np.integer],
    weight: NDArray[np.float64],
    n_envs: int,
) -> NDArray[np.float64]:
    """Return each environment's weighted mean, or NaN where it has no weight.

    Rows of zero weight are left out, whatever their values.
    """
    kept = weight > 0
    if not kept.all():
        values, env_codes, weight = values[kept], env_codes[kept], weight[kept]
    total = np.bincount(env_codes, weight, n_envs)
    # Shares first: huge or tiny weights times the values could leave the range of a float.
    means = np.bincount(env_codes, weight / total.take(env_codes) * values, n_envs)
    return np.where(total > 0, means, np.nan)


def rho_of(robustness: float) -> float:
    """Return rho, the weight of the worst risk in the objective."""
    return min(float(robustness), 1 - MIN_POOLED_WEIGHT)


def objective(risks: NDArray[np.float64], share: NDArray[np.float64], rho: float) -> float:
    """``rho * worst + (1 - rho) * pooled`` risk. Environments of share 0 take no part."""
    present = share > 0
    risks = risks[present]
    return float(rho * risks.max() + (1 - rho) * np.sum(share[present] * risks))
