"""SHAP values by the columns of X."""

import threading
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from maxrm._boosting.estimators import Boosted
from maxrm._data.read.factors import Factor, factorize
from maxrm._data.read.features import Table
from maxrm._data.read.labels import label_list
from maxrm._data.read.times import Times
from maxrm._utils.threads import count_threads, worker_map
from maxrm._utils.types import Floats
from maxrm.engine.prediction.shapley import add_shapley_values
from maxrm.export._additive import features_of, read_features, sums_of_model
from maxrm.export._dates import spell_days
from maxrm.export._derived import credit_columns
from maxrm.export._model import Model, column_names, read_model
from maxrm.export._sums import SumOfTrees

if TYPE_CHECKING:
    from shap import Explanation

# The rows of a block share the work on each leaf, but their values should stay in the cache.
_LEAST_BLOCK_ROWS, _MOST_BLOCK_ROWS, _BLOCK_VALUES = 256, 2048, 1 << 17


def explain(model: Model, X: Any, *, background: Any = None) -> "Explanation":
    """Compute SHAP values, which say how much each column adds to each row's prediction.

    It needs the ``shap`` extra. shap's plots, such as ``shap.plots.waterfall(explanation[0])`` and
    ``shap.plots.beeswarm(explanation)``, take the result.

    Parameters
    ----------
    model : MaxRM tree, forest or boosted model
        A tree or forest must have constant leaves. It uses the model's ``n_jobs``.
    X : array-like or frame of shape (n_rows, n_features)
        The rows to explain, as for ``predict``.
    background : array-like or frame of shape (n_background, n_features), optional
        The rows to compare with, in the same form as X. All of them are used. By default, a row is
        compared with the training rows, by the share of them that took each branch of each tree.

    Returns
    -------
    shap.Explanation
        Its ``values`` have the shape (n_rows, n_features), with a last axis for the classes if the
        model has an output for each. A row's values and its ``base_values`` add up to ``predict``
        or ``predict_proba`` for a tree or forest. For a boosted model they add up to the score on
        the scale of its link: the prediction before its floor at 0, its logarithm under a Poisson,
        gamma or Tweedie loss, the log-odds of the second of two classes, or each class's score
        before the softmax.

    Raises
    ------
    ValueError
        If the model has linear leaves.

    Notes
    -----
    The values are exact for the features that the trees split on. A feature that a boosted model
    derives from one column, such as a date's time of day, is credited to that column. The value of
    an axis, which is a weighted sum of columns, is shared by the columns' centred contributions.

    Examples
    --------
    >>> from maxrm import MaxRMTreeRegressor
    >>> from maxrm.export import explain
    >>> X, y, env = [["small", 1], ["large", 1]] * 50, [1, 9] * 50, ["a"] * 50 + ["b"] * 50
    >>> explanation = explain(MaxRMTreeRegressor().fit(X, y, env=env), [["large", 1]])
    >>> explanation.base_values.round(6), explanation.values.round(6)
    (array([5.]), array([[4., 0.]]))
    """
    if find_spec("shap") is None:
        raise ImportError('explain needs the shap package: pip install "maxrm[shap]".')
    model = read_model(model, "explain")
    sums, features = sums_of_model(model, "explain"), features_of(model)
    rows = read_features(model, X, features)
    others = rows[:0] if background is None else read_features(model, background, features)
    values, base = _shapley_values(sums, rows, others, getattr(model, "n_jobs", 1))
    if isinstance(model, Boosted):
        values = credit_columns(model._model, values, rows, others)
    numbers, classes = rows[:, : features.n_columns], None
    if len(base) > 1 or (hasattr(model, "classes_") and not isinstance(model, Boosted)):
        classes = [*map(str, label_list(model.classes_))]
    else:
        values, base = values[..., 0], base[0]

    from shap import Explanation

    return Explanation(
        values,
        base_values=np.repeat([base], len(rows), axis=0),
        data=numbers,
        display_data=_for_display(model, X, numbers),
        feature_names=column_names(model),
        output_names=classes,
    )


def _shapley_values(
    sums: list[SumOfTrees], rows: Floats, background: Floats, n_jobs: int | None
) -> tuple[Floats, Floats]:
    """The values by row, feature and output, and the base value of each output."""
    values = np.zeros((*rows.shape, len(sums[0].base)))
    depths = [each.shape.depth() for each in sums]

    def explain_block(stop: threading.Event | None, block: slice) -> Floats:
        columns = np.ascontiguousarray(np.vstack([rows[block], background]).T)
        base = np.zeros(values.shape[2])
        for (shape, by_node, constant, nodes), depth in zip(sums, depths, strict=True):
            trees = shape.roots, shape.left, nodes, by_node, depth
            base += constant + add_shapley_values(*trees, columns, values[block], stop)
        return base

    n_threads = count_threads(n_jobs)
    size = min(_BLOCK_VALUES // values[0].size, _MOST_BLOCK_ROWS, -(-len(rows) // n_threads))
    size = max(size, _LEAST_BLOCK_ROWS, min(len(background), _MOST_BLOCK_ROWS))
    blocks = [slice(first, first + size) for first in range(0, len(rows), size)]
    return values, worker_map(lambda stop: partial(explain_block, stop), blocks, n_threads)[0]


def _for_display(model: Model, X: Any, numbers: Floats) -> NDArray[Any] | None:
    """The rows with their own levels and dates, which plots show in place of the numbers."""
    columns = model._columns
    if columns.are_numeric:
        return None
    shown = numbers.astype(object)
    for position, _, content in Table(X).read(columns.categories):
        if position in columns.dates:
            shown[:, position] = spell_days(numbers[:, position], columns.dates[position])
        elif position in columns.categories:
            factor = content if isinstance(content, Factor) else _as_factor(content)
            shown[:, position] = factor.spread([*map(_spell_level, factor.values)], "missing")
    return shown


def _as_factor(content: Times | Floats) -> Factor:
    return content.as_factor() if isinstance(content, Times) else factorize(content.tolist())


def _spell_level(level: Any) -> str:
    return str(level).removesuffix(".0") if isinstance(level, float) else str(level)
