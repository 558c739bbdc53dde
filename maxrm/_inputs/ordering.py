"""Put each category's levels in the order of their targets, which makes it an ordinary feature."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._inputs.columns import Category, Columns
from maxrm._inputs.features import name_column
from maxrm._inputs.text_checks import warn_of_suspect_labels
from maxrm._inputs.training import TrainingData
from maxrm._utils.types import Floats
from maxrm._utils.warn import warn
from maxrm.exceptions import IdentifierWarning

# A level's mean is pulled toward the overall mean, as if it had so many average rows more.
_PRIOR_ROWS = 20
# With fewer rows, or clusters, a level's place in the order would mostly be its own noise.
_ENOUGH_ROWS = 20
_ENOUGH_CLUSTERS = 5


def order_categories(
    data: TrainingData, columns: Columns, rows: NDArray[np.bool_], names: Any, *, fill_gaps: bool
) -> Columns:
    """Drop the rare levels and order the others, judging by the masked `rows` alone.

    The codes are rewritten in ``data.X``, which with categories is never the caller's own array.
    """
    if not columns.categories:
        return columns
    rows = rows & (data.weight > 0)
    taken = slice(None) if rows.all() else rows
    cluster = None if data.cluster is None else data.cluster[taken]
    targets = _Targets(data.y[taken], data.weight[taken], data.n_classes)
    categories = {}
    for position, found in columns.categories.items():
        n_levels = len(found.levels)
        # Missing rows get the code past the last level: fmin skips NaN.
        codes = np.fmin(data.X[:, position], n_levels).astype(np.intp)
        counts = np.bincount(codes[taken], minlength=n_levels + 1)[:-1]
        if found.is_ordered:
            kept = np.flatnonzero(counts)
        else:
            # Ties go by the level itself, so that no container's numbering shows in the result.
            common = np.flatnonzero(_are_common(codes[taken], counts, cluster))
            kept = np.array(sorted(common, key=found.levels.__getitem__), np.intp)
            if len(kept) > 1:
                kept = kept[np.argsort(targets.scores(codes[taken], counts, kept), kind="stable")]
        is_mostly_rare = bool(2 * counts[kept].sum() < counts.sum())
        levels = [found.levels[code] for code in kept]
        lost_numbers = not levels and n_levels > 0 and not isinstance(found.levels[0], str)
        category = Category(levels, found.is_ordered, is_mostly_rare, fill_gaps, lost_numbers)
        _warn_of_levels(found, counts, kept, name_column(names, position), is_mostly_rare)

        new_codes = np.full(n_levels + 1, category.gap_code)
        new_codes[kept] = np.arange(len(kept))
        data.X[:, position] = new_codes[codes]
        categories[position] = category
    return replace(columns, categories=categories)


class _Targets:
    """The targets and weights of the rows that decide the order."""

    def __init__(self, y: Floats, weight: Floats, n_classes: int) -> None:
        # Only ratios matter, and at these sizes no sum overflows.
        self.weight, self.n_classes = weight / weight.max(), n_classes
        if n_classes:
            self.classes = y.astype(np.intp)
        else:
            y = np.ldexp(y, -math.frexp(np.abs(y).max())[1])
            self.weighted_deviation = self.weight * (y - np.average(y, weights=self.weight))

    def scores(
        self, codes: NDArray[np.intp], counts: NDArray[np.intp], kept: NDArray[np.intp]
    ) -> Floats:
        """A number to sort by, for each of the `kept` levels."""
        size, tiny = len(counts) + 1, np.finfo(float).tiny
        mass = np.maximum(np.bincount(codes, self.weight, size)[kept], tiny)
        trust = counts[kept] / (counts[kept] + _PRIOR_ROWS)
        if not self.n_classes:
            return trust * np.bincount(codes, self.weighted_deviation, size)[kept] / mass

        place = np.full(size, len(kept))
        place[kept] = np.arange(len(kept))
        cells = place[codes] * self.n_classes + self.classes
        table = np.bincount(cells, self.weight, (len(kept) + 1) * self.n_classes)
        table = table.reshape(-1, self.n_classes)
        deviations = trust[:, None] * (table[:-1] / mass[:, None] - table.sum(0) / table.sum())
        centred = deviations - np.average(deviations, axis=0, weights=mass)
        axis = np.linalg.svd(np.sqrt(mass)[:, None] * centred, full_matrices=False)[2][0]
        # The sign of an axis is arbitrary. Let it favour the last class that it bears on.
        return deviations @ (axis * np.sign(axis[np.abs(axis) > 1e-6][-1]))


def _are_common(
    codes: NDArray[np.intp], counts: NDArray[np.intp], cluster: NDArray[np.int32] | None
) -> NDArray[np.bool_]:
    is_common = counts >= _lower_for_small_data(_ENOUGH_ROWS, len(codes))
    if cluster is not None:
        # A level of one cluster would carry that cluster's targets into its out-of-bag figures.
        span = int(cluster.max()) + 1
        n_clusters = np.bincount(np.unique(codes * span + cluster) // span, minlength=len(counts))
        is_common &= n_clusters[: len(counts)] >= _lower_for_small_data(_ENOUGH_CLUSTERS, span)
    return is_common


def _lower_for_small_data(bar: int, total: int) -> int:
    return min(bar, max(2, math.isqrt(total) // 2))


def _warn_of_levels(
    found: Category, counts: NDArray[np.intp], kept: NDArray[np.intp], name: str, is_rare: bool
) -> None:
    if is_rare:
        n_rare = counts.sum() - counts[kept].sum()
        warn(
            f"{name} looks like an identifier or free text: of its {counts.sum()} values, "
            f"{n_rare} are levels that too few rows or clusters share, and are treated as missing. "
            "Drop the column, or merge its levels into broader ones.",
            IdentifierWarning,
        )
    elif found.levels and isinstance(found.levels[0], str):
        warn_of_suspect_labels(found.levels, name, is_feature=True)
