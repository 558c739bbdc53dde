"""Whether forests should start afresh on y, and not from what the chains leave of it.

On few rows, or where y is nearly linear, chains are the weaker learner. Stages on their residuals
could not take out the noise that they have fitted, but a blend with whole forests can.
"""

from dataclasses import replace

import numpy as np

from maxrm._forest.evaluation.risk import RiskMeasure
from maxrm._forest.growth.forests import ForestGrower
from maxrm._forest.tuning.covariates import with_covariates
from maxrm._utils.progress import Progress
from maxrm._utils.types import Floats
from maxrm.engine.records import TreeConfig

_FEW_ROWS = 500  # too few to tell by, and forests on them cost next to nothing
_N_TREES = 20
_ROWS_PER_LEAF_SIZE, _LEAST_SIZE = (8, 40, 200), 10
_LEAST_GAIN = 0.025  # of the pooled MSE. Forests on y take about twice as long as all the rest.


def forests_add_to(
    chains: Floats, grower: ForestGrower, config: TreeConfig, measure: RiskMeasure
) -> bool:
    """Whether a blend with one of a few small forests beats the chains' out-of-fold predictions."""
    if len(chains) < _FEW_ROWS:
        return True
    grower = replace(grower, seeds=grower.seeds[:_N_TREES], progress=Progress())
    config = with_covariates(config, grower.data, grower.seeds, grower.n_jobs)
    for size in {max(len(chains) // each, _LEAST_SIZE) for each in _ROWS_PER_LEAF_SIZE}:
        forest = grower.fixed(replace(config, min_samples_leaf=size))
        step = np.nan_to_num(forest.predict_unscaled() / measure.scale.y_unit - chains)
        error, weight = measure.y - chains, measure.weight
        # The best part of the step takes its squared correlation with the error off the loss.
        sizes = np.sum(weight * step**2) * np.sum(weight * error**2)
        if np.sum(weight * step * error) > np.sqrt(_LEAST_GAIN * sizes):
            return True
    return False
