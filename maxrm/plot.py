"""Plots that compare models across environments.

They need Matplotlib, which comes with ``pip install "maxrm[plot]"``. Each function draws on the
Axes that it is given, or else on a new figure, and returns the Axes.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone, is_classifier

from maxrm._data.checks.alignment import check_aligned
from maxrm._data.parameters import BELOW_ONE, check_kinds
from maxrm._data.read.arrays import as_matrix, as_vector
from maxrm._data.read.labels import encode_envs, label_list
from maxrm._utils.types import Floats
from maxrm.metrics import env_risks
from maxrm.metrics._classes import CLASS_RISKS, PROBABILITY_RISKS
from maxrm.metrics._coverage import CoverageReport, write_extents
from maxrm.metrics._cross_validation import CrossValidation
from maxrm.metrics._rows import check_risk

try:
    from matplotlib import colormaps
    from matplotlib.axes import Axes
    from matplotlib.ticker import PercentFormatter
except ImportError as error:
    raise ImportError('maxrm.plot needs Matplotlib: pip install "maxrm[plot]".') from error

__all__ = ["plot_coverage", "plot_env_risks", "plot_fit", "plot_robustness"]

_RISK_NAMES = {
    "mse": "MSE",
    "nrw": "negative reward",
    "regret": "regret",
    "poisson": "Poisson deviance",
    "log_loss": "log loss",
    "brier": "Brier score",
    "error": "error rate",
}
# Past these counts, the names of the environments would cover each other or the data.
_MAX_LEVEL_CHARACTERS = 56
_MAX_TICKS = 50
_MAX_LEGEND_ENVS = 8
_MAX_COVERAGE_POINTS = 24


def plot_env_risks(
    models: Mapping[str, Any],
    X: Any,
    y: ArrayLike,
    *,
    env: Any,
    risk: str = "mse",
    offsets: Mapping[Any, float] | None = None,
    sample_weight: ArrayLike | None = None,
    classes: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each model's risk in each environment as bars, and its worst risk as a line.

    Parameters
    ----------
    models : dict
        Fitted models, or functions of ``X``, by the name to show. For ``"log_loss"`` and
        ``"brier"`` a model needs ``predict_proba``, and a function must return probabilities.
    X, y : array-like
        The rows to judge them on, usually held-out ones.
    env, risk, offsets, sample_weight
        As in :func:`maxrm.metrics.env_risks`.
    classes : array-like, optional
        The classes of the columns that a function returns. A model's are its ``classes_``.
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
    check_aligned(X=X, y=y)  # the metric compares the others
    risks = {}
    for name, model in _check_models(models).items():
        y_pred = _predict(name, model, X, probabilities=risk in PROBABILITY_RISKS)
        if risk not in CLASS_RISKS:
            y_pred = as_vector(y_pred, f"the prediction of {name!r}", np.shape(X)[0])
        columns = getattr(model, "classes_", classes) if risk in CLASS_RISKS else classes
        risks[name] = env_risks(
            y,
            y_pred,
            env=env,
            risk=risk,
            offsets=offsets,
            sample_weight=sample_weight,
            classes=columns,
        )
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
    names = [str(label) for label in labels[::stride]]
    are_level = len(names) * (2 + max(map(len, names))) <= _MAX_LEVEL_CHARACTERS
    ax.set_xticks(position[::stride], names, rotation=0 if are_level else 90)
    ax.set(xlabel="environment", ylabel=_name_risk(risk, offsets))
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
        oracle, are dashed. Of classifiers of two classes, the second's probability is drawn.
    X : array-like of shape (n_samples, 1)
        The feature. The curves join the predictions at these rows.
    y, env : array-like of shape (n_samples,)
        The responses or classes, and the environment labels.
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
    codes, labels = encode_envs(env, len(x))
    check_aligned(X=X, y=y, env=env)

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
    ax.set(xlabel=str(getattr(X, "columns", "x")[0]), ylabel=y_name)
    ax.legend(markerscale=2)
    return ax


def plot_robustness(
    estimator: Any,
    X: Any,
    y: ArrayLike,
    *,
    env: Any,
    robustness: ArrayLike = (0, 0.1, 0.2, 0.4, 0.6, 1),
    risk: str | None = None,
    offsets: Mapping[Any, float] | None = None,
    sample_weight: ArrayLike | None = None,
    cluster: Any = None,
    n_folds: int = 3,
    random_state: int | np.random.RandomState | None = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the cross-validated worst risk against the pooled risk, as ``robustness`` varies.

    Copies of the estimator are fitted ``n_folds`` times for each
    value, on folds that divide every environment evenly.

    Parameters
    ----------
    estimator : MaxRM regressor or classifier
        Gives all other parameters. Set its ``random_state`` for a smoother curve.
    X, y, env, sample_weight, cluster
        As in the estimator's ``fit``. The folds keep clusters whole.
    robustness : array-like, default=(0, 0.1, 0.2, 0.4, 0.6, 1)
        The values to try. Each is written beside its point.
    risk : str, optional
        As in :func:`maxrm.metrics.env_risks`. The default is what the estimator minimises; with
        its ``by_class``, each pair of environment and class is an environment.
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
    if risk is None:
        risk = estimator.loss if is_classifier(estimator) else estimator.risk
        if estimator.risk == "regret":
            check_risk("regret", offsets)
    validation = CrossValidation(X, y, env, sample_weight, cluster, n_folds, random_state)
    points = [
        validation.pooled_and_worst(clone(estimator).set_params(robustness=value), risk, offsets)
        for value in values.tolist()
    ]

    ax = _axes(ax)
    ax.plot(*zip(*points, strict=True), marker="o")
    for value, point in zip(values, points, strict=True):
        ax.annotate(f"{value:g}", point, xytext=(5, 5), textcoords="offset points")
    name = _name_risk(risk, offsets)
    ax.set(xlabel=f"pooled {name}", ylabel=f"worst environment's {name}")
    ax.set_title("Each point is marked with its robustness")
    ax.margins(0.1)
    return ax


def plot_coverage(
    reports: Mapping[str, Any], *, coverage: float = 0.9, ax: Axes | None = None
) -> Axes:
    """Draw each environment's coverage with its 95% interval, and write its width beside it.

    The worst environment is at the top. Of very many, only the worst are drawn.

    Parameters
    ----------
    reports : report, or dict of reports
        A result of :func:`maxrm.metrics.coverage_report`, or several on the same rows, by the
        name to show.
    coverage : float, default=0.9
        The coverage that was asked for, which is drawn as a line.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from maxrm.metrics import coverage_report
    >>> report = coverage_report([1, 2, 3, 9], [[0, 5]] * 4, env=["a", "a", "b", "b"])
    >>> [label.get_text() for label in plot_coverage(report).get_yticklabels()]
    ['b (2 rows)', 'a (2 rows)']
    """
    check_kinds({"coverage": coverage}, {"coverage": [BELOW_ONE]})
    reports = _check_reports(reports)
    first = next(iter(reports.values()))
    n_rows = dict(zip(first["env"], first["rows"], strict=True))
    lines = [{label: at for at, label in enumerate(each["env"])} for each in reports.values()]
    pairs = list(zip(reports.values(), lines, strict=True))
    labels = sorted(n_rows, key=lambda env: min(each["coverage"][at[env]] for each, at in pairs))
    labels = labels[: max(1, _MAX_COVERAGE_POINTS // len(reports))]

    ax = _axes(ax)
    heights: list[float] = []
    extents: list[str] = []
    for index, (name, report) in enumerate(reports.items()):
        order = [lines[index][label] for label in labels]
        shown = {key: [column[at] for at in order] for key, column in report.items()}
        height = np.arange(len(labels)) - 0.4 + (index + 0.5) * 0.8 / len(reports)
        ax.hlines(height, shown["low"], shown["high"], color=f"C{index}")
        ax.plot(shown["coverage"], height, "o", color=f"C{index}", label=name)
        heading, text = write_extents(shown)
        heights, extents = [*heights, *height], extents + text
    ax.axvline(coverage, color="0.3", linestyle=":", label=f"asked for: {100 * coverage:g}%")
    ax.set_yticks(range(len(labels)), [f"{label} ({n_rows[label]:,} rows)" for label in labels])
    ax.set_yticks(np.arange(len(labels) - 1) + 0.5, minor=True)  # for lines between environments
    ax.grid(axis="y", which="minor", color="0.85")
    ax.tick_params(axis="y", which="minor", length=0)
    ax.set(xlabel="coverage, with its 95% interval", ylim=(len(labels) - 0.5, -0.5))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    if len(labels) < len(n_rows):
        ax.set_title(f"The worst {len(labels)} of {len(n_rows):,} environments")
    beside = ax.secondary_yaxis("right")
    beside.set_ticks(heights, extents)
    beside.set_ylabel(heading)
    ax.legend()
    return ax


def _check_reports(reports: Any) -> Mapping[str, CoverageReport]:
    named = {"": reports} if isinstance(reports, CoverageReport) else reports
    given = list(named.values()) if isinstance(named, Mapping) else []
    if not given or not all(isinstance(each, CoverageReport) for each in given):
        raise ValueError("reports must be a result of coverage_report, or a dict of them by name.")
    if len({(frozenset(each), frozenset(each["env"])) for each in given}) > 1:
        raise ValueError(
            "The reports must have the same environments, and not mix sets with widths."
        )
    return named


def _check_models(models: Any) -> Mapping[str, Any]:
    if not isinstance(models, Mapping) or not models:
        raise ValueError("models must be a non-empty dict, such as {'forest': fitted_forest}.")
    return models


def _predict(name: str, model: Any, X: Any, *, probabilities: bool) -> Any:
    predict = getattr(model, "predict_proba" if probabilities else "predict", model)
    if not callable(predict):
        wanted = "classifier with predict_proba" if probabilities else "regressor or classifier"
        raise ValueError(f"models[{name!r}] must be a fitted {wanted}, or a function of X.")
    return predict(X)


def _curves(models: Any, X: Any, y: Any, n_rows: int) -> tuple[Floats, str, dict[str, Floats]]:
    """The heights of the points, the name of their axis, and the heights of each model's curve."""
    fitted = [model for model in _check_models(models).values() if hasattr(model, "classes_")]
    y_name = getattr(y, "name", None) or "y"
    if fitted:
        classes = label_list(np.asarray(fitted[0].classes_))
        if len(classes) != 2:
            raise ValueError(f"plot_fit draws classifiers of two classes, got {len(classes)}.")
        y, y_name = np.asarray(y) == classes[1], f"probability that {y_name} is {classes[1]}"
    curves = {}
    for name, model in models.items():
        y_pred = _predict(name, model, X, probabilities=bool(fitted))
        if fitted and np.shape(y_pred)[1:] == (2,):
            y_pred = np.asarray(y_pred)[:, 1]
        curves[name] = as_vector(y_pred, f"the prediction of {name!r}", n_rows)
    return as_vector(y, "y", n_rows), y_name, curves


def _name_risk(risk: str, offsets: Any) -> str:
    name = _RISK_NAMES[risk]
    return name if offsets is None or risk == "regret" else f"regret in {name}"


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    # Only now: pyplot chooses a backend, which a caller with Axes of their own may not want.
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
