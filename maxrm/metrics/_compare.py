"""Several models' predictions of the same rows, side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maxrm._risk.comparison import Comparison, compare_losses
from maxrm._risk.named import Risk
from maxrm.metrics._measure import read_measure
from maxrm.metrics._rows import JudgedRows


def compare(
    y_true: ArrayLike,
    predictions: Mapping[str, ArrayLike],
    *,
    env: Any,
    risk: Risk | None = None,
    offsets: Mapping[Any, float] | None = None,
    sample_weight: ArrayLike | None = None,
    classes: ArrayLike | None = None,
    cluster: Any = None,
    overlap: bool = False,
) -> Comparison:
    """Show where each model does better or worse than the first, and whether that may be chance.

    Parameters
    ----------
    y_true : array-like of shape (n_samples,)
        The responses or class labels, of rows that the models were not fitted on.
    predictions : dict
        Each model's predictions by its name, each as ``y_pred`` in :func:`env_risks`. The first
        model is the baseline.
    env, risk, offsets, sample_weight, classes, overlap
        As in :func:`env_risks`.
    cluster : array-like of shape (n_samples,), default=None
        As in :func:`env_report`.

    Returns
    -------
    Comparison
        A line for each environment, then the worst and the pooled. It has each model's risk, its
        difference from the baseline with a 95% interval, and its predicted over the actual total.

    Notes
    -----
    The intervals are paired: they come from the differences between two models' losses on the same
    rows, so noise that the models share cancels. Each holds by itself, with no correction for the
    number of environments. The interval for the worst risk allows for not knowing which
    environment is truly the worst, and is cautious where several nearly tie.

    Examples
    --------
    >>> import numpy as np
    >>> from maxrm.metrics import compare
    >>> y, env = np.r_[np.tile([1, 3], 80), np.tile([4, 8], 20)], ["city"] * 160 + ["island"] * 40
    >>> compare(y, {"plain": np.full(200, 2.8), "robust": np.full(200, 4.5)}, env=env)
    env     rows   plain  robust  difference       95% interval  plain total  robust total
    city     160   1.640   7.250      +5.610   +5.077 to +6.143       140.0%        225.0%
    island    40  14.240   6.250      -7.990  -10.192 to -5.788        46.7%         75.0%
    worst         14.240   7.250      -6.990  -10.192 to -2.777        46.7%        225.0%
    pooled   200   4.160   7.050      +2.890   +1.840 to +3.859       100.0%        160.7%
    The risk is mse. Differences are from plain. Totals are predicted over actual.
    """
    measure = read_measure(risk, offsets)
    if not isinstance(predictions, Mapping) or not predictions:
        raise ValueError(
            "predictions must be a non-empty dict by name, such as {'plain': plain.predict(X)}."
        )
    rows = JudgedRows.read(
        y_true,
        measure,
        env=env,
        sample_weight=sample_weight,
        classes=classes,
        cluster=cluster,
        overlap=overlap,
    )
    names = [*map(str, predictions)]
    if len(set(names)) < len(names):
        raise ValueError(f"The names of predictions must differ as text; got {[*predictions]}.")
    outcomes = {}
    for name, y_pred in zip(names, predictions.values(), strict=True):
        if hasattr(y_pred, "predict"):
            raise ValueError(f"predictions[{name!r}] is a model. Pass what it predicts.")
        outcomes[name] = rows.judge(y_pred, f"predictions[{name!r}]")
    groups = rows.groups
    all_offsets = np.zeros(len(groups.environments.labels))
    all_offsets[groups.by_env.present] = rows.offsets
    return compare_losses(
        {name: outcome.terms for name, outcome in outcomes.items()},
        groups.environments,
        groups.weight,
        groups.cluster,
        risk=measure.name,
        offsets=all_offsets,
        predicted={name: outcome.predicted for name, outcome in outcomes.items()},
        actual=rows.actual,
    )
