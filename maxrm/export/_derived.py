"""What the exports know of each kind of feature that a boosted model derives from its columns.

A kind has a name for people, and ONNX operators that compute it. The operators take the same steps
as the model's own code, since the last digit can decide a split.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from maxrm._boosting.model.axes import Axes
from maxrm._boosting.model.features import CYCLES, Cycle, Features, LevelNumbers

if TYPE_CHECKING:
    from maxrm.export._onnx.graph import Graph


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
    since = graph.apply(days, ("Sub", cycle.start))
    rest = graph.add("Mod", since, graph.constant(cycle.period), fmod=1)
    is_negative = graph.apply(rest, ("Less", 0.0))
    return graph.add("Where", is_negative, graph.apply(rest, ("Add", cycle.period)), rest)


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
