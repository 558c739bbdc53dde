"""Bars of models' risks, by environment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from maxrm._data.checks.alignment import check_aligned
from maxrm._data.read.labels import label_list
from maxrm._risk.comparison import Comparison
from maxrm._risk.comparison.labels import natural_order
from maxrm._risk.named import Risk
from maxrm._utils.types import Floats
from maxrm.metrics._measure import PROBABILITY_RISKS
from maxrm.metrics._models import own_overlap, shared_measure
from maxrm.metrics._rows import JudgedRows
from maxrm.plot._canvas import AS_TEXT, add_legend, get_axes, keep_labels_inside, shorten, spell_out
from maxrm.plot._predictions import check_models, is_estimator, predict

_BARS_WIDTH = 0.8  # of one environment's bars together, where environments are 1 apart
# In inches: the room for a label on its side, for a letter, and for all beside the bars.
_LABEL_WIDTH, _LETTER_WIDTH, _MARGINS = 0.16, 0.09, 3.0
_MAX_FIGURE_WIDTH = 20.0


def plot_comparison(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """Draw each model's risk in each environment, in the worst and pooled, with error bars.

    An error bar is the 95% interval of the paired difference from the first model, added to that
    model's risk. If it does not reach the height of the first model's bar, the difference is
    unlikely to be chance.

    Parameters
    ----------
    comparison : Comparison
        A result of :func:`maxrm.metrics.compare`, or a boosted model's ``tradeoff_``.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from maxrm.metrics import compare
    >>> predictions = {"old": [1, 1, 1, 4], "new": [1, 1, 3, 4]}
    >>> comparison = compare([1, 2, 3, 4], predictions, env=["s10", "s10", "s2", "s2"])
    >>> [label.get_text() for label in plot_comparison(comparison).get_xticklabels()]
    ['s2', 's10', 'worst', 'pooled']
    """
    if not isinstance(comparison, Comparison):
        raise ValueError(
            "comparison must be a result of maxrm.metrics.compare, or a model's tradeoff_; got "
            f"{type(comparison).__name__}."
        )
    labels, (first, *later) = comparison.envs, comparison.names
    risks = {name: comparison[f"{name} risk"] for name in comparison.names}
    ax = _axes_for(ax, len(labels) + 3)
    # Among very many environments the last two lines get wider bars, so that they stand out.
    room = max(1.0, len(labels) / 20)
    places = np.r_[np.arange(len(labels)), len(labels) - 0.5 + room * np.array([1, 2])]
    widths = np.r_[np.ones(len(labels)), room, room] * _BARS_WIDTH
    bars = _draw_bars(ax, places, widths, risks)
    entries: list[tuple[Any, str]] = [(bars[name], shorten(name)) for name in risks]
    for name in later:
        difference = comparison[f"{name} difference"]
        arms = difference - comparison[f"{name} low"], comparison[f"{name} high"] - difference
        centres = [bar.get_center()[0] for bar in bars[name]]
        error_bars = ax.errorbar(
            centres, risks[name], np.maximum(arms, 0), fmt="none", color="0.1", linewidth=1
        )
    if later:
        entries.append((error_bars, f"95% interval of\nthe difference\nfrom {shorten(first)}"))
    ax.axvline(len(labels) - 0.5 + room / 4, color="0.7", linewidth=0.8)
    ax.set_ylabel(spell_out(comparison.risk), **AS_TEXT)
    add_legend(ax, entries)
    _label_bars(ax, places, labels, ["worst", "pooled"])
    return ax


def plot_env_risks(
    models: Mapping[str, Any],
    X: Any,
    y: ArrayLike,
    *,
    env: Any,
    risk: Risk | None = None,
    offsets: Mapping[Any, float] | None = None,
    sample_weight: ArrayLike | None = None,
    classes: ArrayLike | None = None,
    overlap: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each model's risk in each environment as bars, and its worst risk as a line.

    Parameters
    ----------
    models : dict
        Fitted models, functions of ``X`` or predictions, by the name to show. For ``"log_loss"``
        and ``"brier"`` a model needs ``predict_proba``, and the others must give probabilities.
    X, y : array-like
        The rows to judge them on, usually held-out ones. ``X`` may be None if all are predictions.
    env, sample_weight
        As in :func:`maxrm.metrics.env_risks`.
    risk, offsets, overlap : optional
        As in :func:`maxrm.metrics.make_max_risk_scorer`. If the models' own losses differ, the
        default is the MSE or the log loss. All are judged against the same offsets: by default,
        those of the first model that has some.
    classes : array-like, optional
        The classes of the columns of probabilities. A model's are its ``classes_``.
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
    estimators = [*filter(is_estimator, check_models(models).values())]
    measure = shared_measure(estimators, risk, offsets)
    check_aligned(X=X, y=y)  # the others are compared with y when the predictions are judged
    overlap = any(map(own_overlap, estimators)) if overlap is None else overlap
    rows = JudgedRows.read(
        y, measure, env=env, sample_weight=sample_weight, classes=classes, overlap=overlap
    )
    labels = rows.groups.by_env.labels
    order = natural_order(rows.groups.environments, rows.groups.by_env.present)
    risks = {}
    for name, model in models.items():
        y_pred = predict(name, model, X, probabilities=measure.loss in PROBABILITY_RISKS)
        own_rows = rows.with_classes(getattr(model, "classes_", None))
        risks[name] = rows.risks(own_rows.judge(y_pred, f"the prediction of {name!r}").terms)[order]

    ax, places = _axes_for(ax, len(labels)), np.arange(len(labels), dtype=float)
    bars = _draw_bars(ax, places, np.full(len(labels), _BARS_WIDTH), risks)
    for index, heights in enumerate(risks.values()):
        ax.axhline(heights.max(), color=f"C{index}", linestyle=":", linewidth=1.2)
    ax.set_ylabel(spell_out(measure.name), **AS_TEXT)
    add_legend(
        ax, [(bars[name], f"{shorten(name)} (worst {risks[name].max():.3g})") for name in bars]
    )
    _label_bars(ax, places, label_list(labels[order]), [])
    return ax


def _axes_for(ax: Axes | None, n_labels: int) -> Axes:
    """A new figure is wide enough for every label, up to a limit."""
    return get_axes(ax, np.clip(_MARGINS + 1.1 * _LABEL_WIDTH * n_labels, 8, _MAX_FIGURE_WIDTH))


def _draw_bars(
    ax: Axes, places: Floats, widths: Floats, risks: Mapping[str, Floats]
) -> dict[str, Any]:
    if infinite := [name for name, heights in risks.items() if not np.isfinite(heights).all()]:
        raise ValueError(f"{infinite[0]!r} has an infinite risk, which cannot be drawn.")
    bars, width = {}, widths / len(risks)
    for index, (name, heights) in enumerate(risks.items()):
        left = places - widths / 2 + index * width
        bars[name] = ax.bar(left, heights, width, align="edge", color=f"C{index}", label=name)
    ax.set(xlabel="environment", xlim=(-0.6, places[-1] + 0.75 * widths[-1]))
    return bars


def _label_bars(ax: Axes, places: Floats, labels: Sequence[Any], last: list[str]) -> None:
    """Write as many of the labels as have room, and all of ``last``; on their sides if need be."""
    ax.set_xticks([])
    if (layout := ax.figure.get_layout_engine()) is not None:
        layout.execute(ax.figure.figure)
    inches = ax.bbox.width / ax.figure.dpi / np.ptp(ax.get_xlim())  # between two environments
    stride = int(np.ceil(0.8 * _LABEL_WIDTH / inches))
    shown = [*range(0, len(labels), stride), *range(len(labels), len(places))]
    texts = [*map(shorten, labels[::stride]), *last]
    are_level = _LETTER_WIDTH * max(map(len, texts)) <= inches * stride
    ax.set_xticks(places[shown], texts, rotation=0 if are_level else 90, **AS_TEXT)
    keep_labels_inside(ax)
