"""What the tilt gained and what it cost, out of fold, as a table and in one sentence."""

from dataclasses import replace

import numpy as np

from maxrm._boosting.rows.batches import BatchSums
from maxrm._boosting.scaled_loss import ScaledLoss
from maxrm._boosting.settings import Settings
from maxrm._boosting.tilt import Tilt
from maxrm._data.environments import Environments
from maxrm._risk.comparison import Comparison, compare_losses
from maxrm._risk.comparison.labels import write_label
from maxrm._utils.types import Floats

_NAMES = ("plain", "robust")


def compare_out_of_fold(
    sums: BatchSums,
    envs: Environments,
    loss: ScaledLoss,
    settings: Settings,
    offsets: Floats,
    tilt: Tilt,
) -> tuple[Comparison, list[Floats]]:
    """The comparison, and each model's risks. If there is one blend, it stands for both."""
    envs = replace(envs, cell=sums.cell.astype(np.int32))
    losses = loss.restore_losses(np.array([sums.losses[0], sums.losses[-1]]) / sums.weight)
    if settings.offset == "nrw":  # as a part of each row's loss, its noise counts too
        with np.errstate(invalid="ignore"):
            losses -= loss.restore_losses(sums.squares / sums.weight) + loss.origin * loss.origin
    predicted = actual = None
    if loss.link != "softmax":
        actual, *both = loss.restore_means(np.array([sums.y, *sums.predictions]) / sums.weight)
        predicted = dict(zip(_NAMES, (both[0], both[-1]), strict=True))
    is_by_row = len(sums.batch) == sums.n_rows.sum() == np.count_nonzero(np.bincount(sums.batch))
    comparison = compare_losses(
        dict(zip(_NAMES, losses, strict=True)),
        envs,
        sums.weight,
        None if is_by_row else sums.batch.astype(np.int32),
        risk=settings.risk_name,
        offsets=offsets if settings.offset == "regret" else None,
        predicted=predicted,
        actual=actual,
        n_rows=sums.n_rows,
    )
    weight = envs.sum_rows(sums.weight)
    weight[weight == 0] = np.nan
    means = [envs.sum_rows(each) / weight for each in sums.losses]
    with np.errstate(invalid="ignore"):  # a loss and its offset can both overflow
        risks = [loss.restore_losses(each) - offsets for each in means]
    return comparison.with_summary(_summarise(comparison, tilt.why_plain)), risks


def _summarise(comparison: Comparison, why_plain: str) -> str:
    if why_plain:
        return f"The model stayed plain, because {why_plain}."
    worst = _describe_change(*(comparison.worst[name] for name in _NAMES))
    pooled = _describe_change(*(comparison.pooled[name] for name in _NAMES))
    label = write_label(comparison.worst_env["plain"])
    return (
        f"Out of fold, the worst {comparison.risk} (at first in {label}) {worst}, "
        f"and the pooled one {pooled}."
    )


def _describe_change(before: float, after: float) -> str:
    words = f"{'rose' if after > before else 'fell'} from {before:.4g} to {after:.4g}"
    return f"{words} ({after / before - 1:+.1%})" if before > 0 and after >= 0 else words
