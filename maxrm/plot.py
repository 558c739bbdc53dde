"""Plots that compare models across environments.

They need Matplotlib, which comes with ``pip install "maxrm[plot]"``. Each function draws on the
Axes that it is given, or else on a new figure, and returns the Axes.
"""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import clone
from sklearn.utils import check_random_state, check_scalar

from maxrm._inputs.arrays import as_matrix, as_vector, as_weight
from maxrm._inputs.labels import encode_envs, label_list
from maxrm._inputs.splits import deal_folds
from maxrm.metrics import env_risks

try:
    from matplotlib import colormaps
    from matplotlib.axes import Axes
except ImportError as error:
    raise ImportError('maxrm.plot needs Matplotlib: pip install "maxrm[plot]".') from error

__all__ = ["plot_env_risks", "plot_fit", "plot_robustness"]

_RISK_NAMES = {"mse": "MSE", "nrw": "negative reward", "regret": "regret"}
# Past these counts, the names of the environments would cover each other or the data.
_MAX_LEVEL_TICKS = 6
_MAX_TICKS = 50
_MAX_LEGEND_ENVS = 8


def plot_env_risks(
    models: Mapping[str, Any],
    X: Any,
    y: ArrayLike,
    *,
    env: Any,
    risk: str = "mse",
    offsets: Mapping[Any, float] | None = None,
    sample_weight: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each model's risk in each environment as bars, and its worst risk as a line.

    Parameters
    ----------
    models : dict
        Fitted regressors, or functions of ``X``, by the name to show.
    X, y : array-like
        The rows to judge them on, usually held-out ones.
    env, risk, offsets, sample_weight
        As in :func:`maxrm.metrics.env_risks`.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from maxrm.datasets import make_piecewise_linear
    >>> data = make_piecewise_linear(random_state=0)
    >>> ax = plot_env_risks({"oracle": data.oracle}, data.X_test, data.y_test, env=data.env_test)
    >>> len(ax.patches)
    3
    """
    risks = {
        name: env_risks(y, y_pred, env=env, risk=risk, offsets=offsets, sample_weight=sample_weight)
        for name, y_pred in _predictions(models, X).items()
    }
    labels = list(next(iter(risks.values())))
    ax = _axes(ax)
    position, width = np.arange(len(labels)), 0.8 / len(risks)
    for index, (name, by_env) in enumerate(risks.items()):
        heights, colour = list(by_env.values()), f"C{index}"
        left = position - 0.4 + index * width
        label = f"{name} (worst {max(heights):.3g})"
        ax.bar(left, heights, width, align="edge", color=colour, label=label)
        ax.axhline(max(heights), color=colour, linestyle=":", linewidth=1.2)
    stride = -(-len(labels) // _MAX_TICKS)
    rotation = 0 if len(labels) <= _MAX_LEVEL_TICKS else 90
    ax.set_xticks(position[::stride], [str(label) for label in labels[::stride]], rotation=rotation)
    ax.set(xlabel="environment", ylabel=_RISK_NAMES[risk])
    ax.margins(y=0.05 + 0.1 * len(risks))  # room for the legend
    ax.legend()
    return ax


def plot_fit(
    models: Mapping[str, Any], X: Any, y: ArrayLike, *, env: Any, ax: Axes | None = None
) -> Axes:
    """Draw the models' predictions from a single feature, over the data coloured by environment.

    Parameters
    ----------
    models : dict
        Fitted regressors, or functions of ``X``, by the name to show. Functions, such as an
        oracle, are dashed.
    X : array-like of shape (n_samples, 1)
        The feature. The curves join the predictions at these rows.
    y, env : array-like of shape (n_samples,)
        The responses and the environment labels.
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
    x, response = matrix[:, 0], as_vector(y, "y", len(matrix))
    codes, labels = encode_envs(env, len(x))
    predictions = _predictions(models, X)

    ax = _axes(ax)
    named = len(labels) <= _MAX_LEGEND_ENVS
    # Pale colours, and without the orange of Set2, so that no curve seems to belong to some points.
    pale = colormaps["Set2"]([0, 2, 3, 5, 4, 7, 6, 1])
    colours = pale if named else colormaps["viridis"](np.linspace(0, 1, len(labels)))
    for code, label in enumerate(label_list(labels)):
        rows, name = codes == code, f"environment {label}" if named else None
        ax.scatter(x[rows], response[rows], 9, color=colours[code], alpha=0.7, lw=0, label=name)
    order = np.argsort(x)
    for index, (name, y_pred) in enumerate(predictions.items()):
        style = "-" if hasattr(models[name], "predict") else "--"
        ax.plot(x[order], y_pred[order], style, color=f"C{index}", linewidth=2, label=name)
    ax.set(xlabel=str(getattr(X, "columns", "x")[0]), ylabel=getattr(y, "name", None) or "y")
    ax.legend(markerscale=2)
    return ax


def plot_robustness(
    estimator: Any,
    X: Any,
    y: ArrayLike,
    *,
    env: Any,
    robustness: ArrayLike = (0, 0.1, 0.2, 0.4, 0.6, 1),
    offsets: Mapping[Any, float] | None = None,
    sample_weight: ArrayLike | None = None,
    n_folds: int = 3,
    random_state: int | np.random.RandomState | None = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the cross-validated worst risk against the pooled risk, as ``robustness`` varies.

    The risk is the estimator's own. Copies of the estimator are fitted ``n_folds`` times for each
    value, on folds that divide every environment evenly.

    Parameters
    ----------
    estimator : MaxRMForestRegressor or MaxRMTreeRegressor
        Gives all other parameters. Set its ``random_state`` for a smoother curve.
    X, y, env, sample_weight
        As in the estimator's ``fit``.
    robustness : array-like, default=(0, 0.1, 0.2, 0.4, 0.6, 1)
        The values to try. Each is written beside its point.
    offsets : dict, optional
        What the regret is judged against, as in :func:`maxrm.metrics.env_risks`.
    n_folds : int, default=3
        Number of folds.
    random_state : int, RandomState or None, default=0
        Seeds the folds.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from maxrm import MaxRMForestRegressor
    >>> from maxrm.datasets import make_piecewise_linear
    >>> data = make_piecewise_linear(random_state=0)
    >>> forest = MaxRMForestRegressor(20, random_state=0)
    >>> ax = plot_robustness(forest, data.X_train, data.y_train, env=data.env_train)
    >>> pooled, worst = ax.lines[0].get_data()
    >>> bool(worst[-1] < worst[0] and pooled[-1] > pooled[0])
    True
    """
    if not {"risk", "robustness"} <= set(clone(estimator).get_params()):
        raise ValueError(
            "estimator must have the parameters risk and robustness, "
            f"which {type(estimator).__name__} lacks."
        )
    values = np.unique(as_vector(robustness, "robustness"))
    if values[0] < 0 or values[-1] > 1:
        raise ValueError(f"robustness must lie between 0 and 1, got {values.tolist()}.")
    X = as_matrix(X, allow_nan=True)
    y, weight = as_vector(y, "y", len(X)), as_weight(sample_weight, len(X))
    check_scalar(n_folds, "n_folds", Integral, min_val=2, max_val=len(X))
    codes, labels = encode_envs(env, len(X))
    env = labels[codes]

    def risks_of(y_pred: NDArray[np.float64]) -> list[float]:
        by_env = env_risks(
            y, y_pred, env=env, risk=estimator.risk, offsets=offsets, sample_weight=weight
        )
        return list(by_env.values())

    risks_of(y)  # Wrong offsets are refused before the fits, not after them.
    shuffled = np.argsort(check_random_state(random_state).random_sample(len(X)), kind="stable")
    fold = deal_folds(shuffled, codes, None, n_folds)
    totals = np.bincount(codes, weight)

    points = []
    for value in values.tolist():
        model, y_pred = clone(estimator).set_params(robustness=value), np.empty(len(X))
        for held_out in (fold == index for index in range(n_folds)):
            rest = ~held_out
            model.fit(X[rest], y[rest], env=env[rest], sample_weight=weight[rest])
            y_pred[held_out] = model.predict(X[held_out])
        risks = risks_of(y_pred)
        points.append((float(np.average(risks, weights=totals[totals > 0])), max(risks)))

    ax = _axes(ax)
    ax.plot(*zip(*points, strict=True), marker="o")
    for value, point in zip(values, points, strict=True):
        ax.annotate(f"{value:g}", point, xytext=(5, 5), textcoords="offset points")
    name = _RISK_NAMES[estimator.risk]
    ax.set(xlabel=f"pooled {name}", ylabel=f"worst environment's {name}")
    ax.set_title("Each point is marked with its robustness")
    ax.margins(0.1)
    return ax


def _predictions(models: Mapping[str, Any], X: Any) -> dict[str, NDArray[np.float64]]:
    if not isinstance(models, Mapping) or not models:
        raise ValueError("models must be a non-empty dict, such as {'forest': fitted_forest}.")
    predictions = {}
    for name, model in models.items():
        predict = getattr(model, "predict", model)
        if not callable(predict):
            raise ValueError(f"models[{name!r}] must be a fitted regressor or a function of X.")
        predictions[name] = as_vector(predict(X), f"the prediction of {name!r}", np.shape(X)[0])
    return predictions


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    # Only now: pyplot chooses a backend, which a caller with Axes of their own may not want.
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
