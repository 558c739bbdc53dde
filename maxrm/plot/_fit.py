"""Models' curves over the data, for a single feature."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from maxrm._data.checks.alignment import check_aligned
from maxrm._data.environments import Environments, read_environments
from maxrm._data.read.arrays import as_matrix, as_vector
from maxrm._data.read.labels import label_list
from maxrm._risk.comparison.labels import natural_order
from maxrm._utils.types import Floats
from maxrm.metrics._classes import TrueClasses
from maxrm.plot._canvas import AS_TEXT, add_legend, get_axes, shorten
from maxrm.plot._predictions import check_models, predict

_MAX_LEGEND_ENVS = 8  # more could not be told apart by their colours


def plot_fit(
    models: Mapping[str, Any],
    X: Any,
    y: ArrayLike,
    *,
    env: Any,
    overlap: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw the models' predictions from a single feature, over the data coloured by environment.

    Parameters
    ----------
    models : dict
        Fitted regressors, functions of ``X`` or predictions, by the name to show. Functions, such
        as an oracle, are dashed. Of classifiers of two classes, the second's probability is drawn.
    X : array-like of shape (n_samples, 1)
        The feature. The curves join the predictions at these rows.
    y, env : array-like of shape (n_samples,)
        The responses or classes, and the environment labels.
    overlap : bool, default=False
        As in :func:`maxrm.metrics.env_risks`. Rows in the same environments share a colour.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from maxrm.datasets import make_piecewise_linear
    >>> data = make_piecewise_linear(random_state=0)
    >>> ax = plot_fit({"oracle": data.oracle}, data.X_test, data.y_test, env=data.env_test)
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['environment 0', 'environment 1', 'environment 2', 'oracle']
    """
    matrix = as_matrix(X, allow_nan=True)
    if matrix.shape[1] != 1:
        raise ValueError(f"plot_fit needs X with one feature, got {matrix.shape[1]}.")
    x, (response, y_name, predictions) = matrix[:, 0], _curves(models, X, y, len(matrix))
    environments = read_environments(env, len(x), overlap=overlap)
    check_aligned(X=X, y=y, env=env)

    ax, cells = get_axes(ax), _name_cells(environments)
    are_named = len(cells) <= _MAX_LEGEND_ENVS
    # Pale colours, and without the orange of Set2, so that no curve seems to belong to some points.
    pale = colormaps["Set2"]([0, 2, 3, 5, 4, 7, 6, 1])
    colours = pale if are_named else colormaps["viridis"](np.linspace(0, 1, len(cells)))
    entries: list[tuple[Any, str]] = []
    for (cell, name), colour in zip(cells.items(), colours, strict=False):
        rows, label = environments.cell == cell, name if are_named else None
        dots = ax.scatter(x[rows], response[rows], 9, color=colour, alpha=0.7, lw=0, label=label)
        entries += [(dots, name)] if are_named else []
    order = np.argsort(x)
    for index, (name, y_pred) in enumerate(predictions.items()):
        style = "--" if callable(models[name]) else "-"
        (curve,) = ax.plot(x[order], y_pred[order], style, color=f"C{index}", lw=2, label=name)
        entries.append((curve, shorten(name)))
    ax.set_xlabel(str(getattr(X, "columns", "x")[0]), **AS_TEXT)
    ax.set_ylabel(y_name, **AS_TEXT)
    add_legend(ax, entries, markerscale=2)
    return ax


def _name_cells(environments: Environments) -> dict[int, str]:
    """Each cell's name in the legend, in natural order."""
    names = [*map(shorten, label_list(environments.labels))]
    rank = np.argsort(natural_order(environments, slice(None)))
    envs = environments.env_of_cell
    form = "environment {}" if envs.shape[1] == 1 else "; ".join(["{}"] * envs.shape[1])
    order = np.lexsort(rank[envs].T[::-1])
    return {cell: form.format(*(names[env] for env in envs[cell])) for cell in order.tolist()}


def _curves(models: Any, X: Any, y: Any, n_rows: int) -> tuple[Floats, str, dict[str, Floats]]:
    """The heights of the points, the name of their axis, and the heights of each model's curve."""
    fitted = [model for model in check_models(models).values() if hasattr(model, "classes_")]
    y_name = getattr(y, "name", None) or "y"
    if fitted or isinstance(np.asarray(y).flat[0], str):
        truth = TrueClasses(y, fitted[0].classes_ if fitted else None)
        classes = truth.classes
        if len(classes) != 2:
            raise ValueError(f"plot_fit draws classifiers of two classes, got {len(classes)}.")
        y, y_name = truth.values, f"probability that {y_name} is {classes[1]}"
    curves = {}
    for name, model in models.items():
        y_pred = predict(name, model, X, probabilities=bool(fitted))
        if np.shape(y_pred)[1:] == (2,):
            y_pred = np.asarray(y_pred)[:, 1]
        curves[name] = as_vector(y_pred, f"the prediction of {name!r}", n_rows)
    return as_vector(y, "y", n_rows), y_name, curves
