"""The checks of the targets, weights and environments of ``fit``.

Each block of rows is summarised, the summaries are merged, and the checks look at the result. A
fit in memory is one block, and a fit on Dask has one for each partition.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._data.checks.outliers import EndValues, warn_of_missing_value_code, warn_of_outliers
from maxrm._data.checks.pools import Pools, condense
from maxrm._data.checks.text_checks import warn_of_suspect_labels
from maxrm._data.environments import Environments
from maxrm._data.read.labels import MAX_ENVS, label_list, name_envs
from maxrm._utils.types import Codes, Floats
from maxrm._utils.warn import warn
from maxrm.exceptions import MissingEnvWarning, SmallEnvironmentWarning

MIN_ENV_ROWS = 5
_BLOCK_ROWS = 2**16  # which bounds the temporary arrays


class TargetSummary(NamedTuple):
    """All that the checks need to know of some rows."""

    pools: Pools
    ends: EndValues

    @classmethod
    def of(cls, env: Codes, y: Floats, weight: Floats, *, has_classes: bool) -> Self:
        """Summarise a block. With classes, y holds their numbers."""
        blocks = []
        for start in range(0, len(y), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            zeros = np.zeros(len(y[rows]))
            label, amount = (y[rows], zeros) if has_classes else (zeros, y[rows])
            pools = condense(Pools.of_rows(env[rows], label, amount, weight[rows]))
            blocks.append(pools._replace(first_row=start + pools.first_row))
        pools = condense(Pools.join(blocks)) if len(blocks) > 1 else blocks[0]
        return cls(pools, EndValues.of(y[:0] if has_classes else y[weight > 0]))

    @classmethod
    def merge(cls, blocks: Sequence["TargetSummary"]) -> Self:
        """The blocks must number their environments, classes and rows in common."""
        pools, ends = zip(*blocks, strict=True)
        return cls(condense(Pools.join(pools)), EndValues.merge(ends))


def warn_of_missing_env(model_name: str) -> None:
    warn(
        f"{model_name} was fitted without env, so all rows form one environment and the result is "
        "a plain, pooled model. Pass the labels as fit(X, y, env=...).",
        MissingEnvWarning,
    )


def check_targets(summary: TargetSummary, envs: Environments, *, is_robust: bool) -> None:
    """Give advice on a summary whose pools are numbered by the cells of ``envs``."""
    pools = summary.pools
    envs = replace(envs, cell=pools.env.astype(np.int32))
    if len(envs.labels) > 1:
        warn_of_suspect_labels(label_list(envs.labels), "env")
        _warn_of_small_envs(envs.labels, envs.sum_rows(pools.n_rows * (pools.weight > 0)))
    if not len(summary.ends.values) or warn_of_missing_value_code(summary.ends, pools):
        return
    has_worst = is_robust and len(envs.labels) > 1
    for env in envs.by_grouping().astype(np.int64) if has_worst else [0 * pools.env]:
        regrouped = pools if np.array_equal(env, pools.env) else condense(pools._replace(env=env))
        warn_of_outliers(regrouped, envs.labels if has_worst else None)


def split_envs_by_class(
    envs: Environments, label: Codes, classes: NDArray[Any], *, has_env: bool
) -> Environments:
    """The environments of ``by_class``. Without ``env`` they are labelled by the class alone."""
    split = envs.split_by_class(label, classes)
    if len(split.labels) > MAX_ENVS:
        raise ValueError(
            f"by_class=True makes {len(split.labels)} pairs of environment and class, more than "
            f"the limit of {MAX_ENVS} environments."
        )
    return split if has_env else replace(split, labels=classes)


def warn_of_lone_clusters(envs: Environments, cluster: Codes, weight: Floats) -> None:
    """Warn of environments whose rows are all held out together, or all trained on."""
    rows, span = weight > 0, int(cluster.max()) + 1
    pairs = np.unique(envs.by_grouping()[:, rows].astype(np.int64) * span + cluster[rows])
    n_clusters = np.bincount(pairs // span, minlength=len(envs.labels))
    if (is_lone := (n_clusters == 1) & (envs.sum_rows(rows) >= MIN_ENV_ROWS)).any():
        warn(
            f"These environments consist of one cluster each: {name_envs(envs.labels[is_lone])}. "
            "Such an environment is judged only by trees that saw none of it, so choices made out "
            "of bag cannot help it. Make the clusters smaller than the environments.",
            SmallEnvironmentWarning,
        )


def _warn_of_small_envs(labels: NDArray[Any], sizes: Floats) -> None:
    small, weightless = labels[(sizes > 0) & (sizes < MIN_ENV_ROWS)], labels[sizes == 0]
    sentences = []
    if len(small):
        sentences.append(
            f"These environments have fewer than {MIN_ENV_ROWS} rows of positive weight, so "
            f"their noise may decide the maximum risk: {name_envs(small)}. Consider merging them."
        )
    if len(weightless):
        sentences.append(
            f"These environments have only zero weights and take no part: {name_envs(weightless)}."
        )
    if sentences:
        warn(" ".join(sentences), SmallEnvironmentWarning)
