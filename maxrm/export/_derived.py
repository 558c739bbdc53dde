"""What the exports know of each kind of feature that a boosted model derives from its columns.

A kind has a name for people, columns that get its SHAP values, and ONNX operators that compute it.
The operators take the same steps as the model's own code, since the last digit can decide a split.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from maxrm._boosting.model.axes import Axes, to_unit_range
from maxrm._boosting.model.boosted import BoostedModel
from maxrm._boosting.model.features import CYCLES, SECONDS_PER_DAY, Cycle, Features, LevelNumbers
from maxrm._utils.types import Floats

if TYPE_CHECKING:
    from maxrm.export._onnx.graph import Graph

# A row is near the centre of an axis if it is within about this part of its interquartile range.
_NEAR_CENTRE = 0.25


class _Kind(NamedTuple):
    """A kind of feature that is computed from one column."""

    name: Callable[[Any], str]
    add: Callable[["Graph", str, Any], str]


def _add_level_numbers(graph: "Graph", places: str, levels: LevelNumbers) -> str:
    return graph.look_up(places, np.arange(len(levels.number), dtype=float), levels.number, np.nan)


def _name_cycle(cycle: Cycle) -> str:
    return next(f"time of {name}" for name, (days, _) in CYCLES.items() if days == cycle.period)


def _add_cycle(graph: "Graph", days: str, cycle: Cycle) -> str:
    """ONNX's remainder of doubles has the sign of the dividend, and NumPy's that of the divisor."""
    since = graph.add("Round", graph.apply(days, ("Sub", cycle.start), ("Mul", SECONDS_PER_DAY)))
    period = float(round(cycle.period * SECONDS_PER_DAY))
    rest = graph.add("Mod", since, graph.constant(period), fmod=1)
    is_negative = graph.apply(rest, ("Less", 0.0))
    rest = graph.add("Where", is_negative, graph.apply(rest, ("Add", period)), rest)
    return graph.apply(rest, ("Div", SECONDS_PER_DAY))


_KINDS: dict[type, _Kind] = {
    LevelNumbers: _Kind(lambda levels: "level number", _add_level_numbers),
    Cycle: _Kind(_name_cycle, _add_cycle),
}


def _of_one_column(features: Features) -> list[Any]:
    return [*features.levels, *features.cycles]


def name_features(features: Features, columns: list[str]) -> list[str]:
    """The columns' names, and then a distinct one for each derived feature."""
    wanted = [
        f"{columns[each.column]} ({_KINDS[type(each)].name(each)})"
        for each in _of_one_column(features)
    ]
    if (axes := features.axes) is not None:
        inputs = ", ".join(columns[column] for column in axes.features)
        wanted += [f"axis {axis + 1} ({inputs})" for axis in range(axes.loadings.shape[1])]
    names = [*columns]
    for first_choice in wanted:
        name, count = first_choice, 1
        while name in names:
            count += 1
            name = f"{first_choice} {count}"
        names.append(name)
    return names


def credit_columns(model: BoostedModel, values: Floats, rows: Floats, background: Floats) -> Floats:
    """Turn SHAP values by row, feature and output into values by column, with the same sums."""
    features = model.features
    by_column = values[:, : features.n_columns].copy()
    for feature, each in enumerate(_of_one_column(features), features.n_columns):
        by_column[:, each.column] += values[:, feature]
    if (axes := features.axes) is None or model.edges is None:
        return by_column
    centre = _read_inputs(axes, background).mean(axis=0) if len(background) else axes.fill
    centred, edges = _read_inputs(axes, rows) - centre, model.edges.by_feature()
    for feature, loading in enumerate(axes.loadings.T, features.n_direct):
        shares = _share_axis(centred * loading, edges[feature][:-1])
        by_column[:, axes.features] += shares[:, :, None] * values[:, None, feature]
    return by_column


def _read_inputs(axes: Axes, rows: Floats) -> Floats:
    inputs = to_unit_range(rows[:, axes.features], axes.low, axes.high)
    return np.where(np.isnan(inputs), axes.fill, inputs)


def _share_axis(contributions: Floats, edges: Floats) -> Floats:
    """Each column's share of an axis's value, by row. A row's shares add up to 1.

    A share is the column's centred contribution over the sum of them all, which is right if the
    axis has a linear effect. Near the axis's centre that sum vanishes, and the ratio would explode.
    So there the shares pass smoothly into those of the squared contributions.
    """
    tiny = np.finfo(np.float64).tiny
    spread = np.ptp(np.percentile(edges, [25, 75])) if len(edges) else 0.0
    near = (_NEAR_CENTRE * spread) ** 2 + tiny
    total, squares = contributions.sum(axis=1, keepdims=True), contributions**2 + tiny
    by_size = squares / squares.sum(axis=1, keepdims=True)
    return np.asarray((contributions * total + near * by_size) / (total**2 + near))


def add_features(graph: "Graph", X: str, features: Features) -> str:
    """The ONNX matrix of the columns and the derived features, as in `Features.derive`."""
    derived = [
        _KINDS[type(each)].add(graph, graph.column(X, each.column), each)
        for each in _of_one_column(features)
    ]
    if features.axes is not None:
        derived.append(_add_axes(graph, X, features.axes))
    return graph.add("Concat", X, *derived, axis=1) if derived else X


def _add_axes(graph: "Graph", X: str, axes: Axes) -> str:
    places = graph.constant(0.0)
    for feature, low, high, fill, loading in zip(*axes, strict=True):
        column = graph.column(X, feature)
        x = graph.clip(column, low, high)
        x = graph.apply(x, ("Div", 2.0), ("Sub", low / 2), ("Div", high / 2 - low / 2))
        x = graph.add("Where", graph.add("IsNaN", column), graph.constant(fill), x)
        places = graph.add("Add", places, graph.apply(x, ("Mul", loading)))
    return places
