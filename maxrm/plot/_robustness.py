"""The curve of the worst risk against the pooled risk."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from sklearn.base import clone

from maxrm._data.read.arrays import as_vector
from maxrm._risk.named import Risk
from maxrm.metrics._cross_validation import cross_validation_for
from maxrm.plot._canvas import AS_TEXT, get_axes, spell_out

_USUAL_VALUES = (0, 0.1, 0.2, 0.4, 0.6, 1)
_NEAR = (0.09, 0.04)  # points that are closer than these parts of the two axes share a mark


def plot_robustness(
    estimator: Any,
    X: Any,
    y: ArrayLike,
    *,
    env: Any,
    robustness: Sequence[float | str] | None = None,
    risk: Risk | None = None,
    offsets: Mapping[Any, float] | None = None,
    sample_weight: ArrayLike | None = None,
    cluster: Any = None,
    overlap: bool | None = None,
    n_folds: int = 3,
    random_state: int | np.random.RandomState | None = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the cross-validated worst risk against the pooled risk, as ``robustness`` varies.

    Copies of the estimator are fitted once on all rows, and ``n_folds`` times for each value, on
    folds that divide every environment evenly.

    Parameters
    ----------
    estimator : MaxRM regressor or classifier
        Gives all other parameters. Set its ``random_state`` for a smoother curve.
    X, y, env, sample_weight, cluster
        As in the estimator's ``fit``. The folds keep clusters whole: the given ones, or else those
        that the estimator finds, such as copies of a row.
    robustness : sequence, optional
        The values to try. Each is written beside its point. The default is 0, 0.1, 0.2, 0.4, 0.6
        and 1, and also ``"auto"`` if that is the estimator's.
    risk : str, Loss or Regret, optional
        As in :func:`maxrm.metrics.env_risks`. The default is what the estimator minimises; with
        its ``by_class``, each pair of environment and class is an environment.
    offsets : dict, optional
        What a regret is judged against. The default is ``regret_offsets_``, from all rows.
    overlap : bool, optional
        As in :func:`maxrm.metrics.env_risks`. The default is the estimator's, or else False.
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
    numbers, has_auto = _read_values(robustness, estimator)
    validation = cross_validation_for(
        estimator,
        X,
        y,
        {"env": env, "sample_weight": sample_weight, "cluster": cluster},
        risk=estimator.risk if risk is None else risk,
        offsets=offsets,
        overlap=overlap,
        n_folds=n_folds,
        random_state=random_state,
    )
    values = [*numbers, "auto"] if has_auto else numbers
    estimators = (clone(estimator).set_params(robustness=value) for value in values)
    points = np.array([*map(validation.pooled_and_worst, estimators)])

    ax = get_axes(ax, 6.4)
    ax.plot(*points[: len(numbers)].T, marker="o")
    if has_auto:
        ax.plot(*points[-1], marker="D", linestyle="none")
    _mark_points(ax, points, [f"{value:g}" for value in numbers] + ["auto"] * has_auto)
    name = spell_out(validation.measure.name)
    ax.set_xlabel(f"pooled {name}", **AS_TEXT)
    ax.set_ylabel(f"worst environment's {name}", **AS_TEXT)
    ax.set_title("Each point is marked with its robustness")
    ax.margins(0.15)
    return ax


def _read_values(robustness: Any, estimator: Any) -> tuple[list[float], bool]:
    """The numbers in order, and whether "auto" is tried too."""
    if robustness is None:
        return [*map(float, _USUAL_VALUES)], estimator.robustness == "auto"
    given = np.array(robustness, object, ndmin=1).tolist()
    numbers = [value for value in given if value != "auto"]
    values = np.unique(as_vector(numbers, "robustness")).tolist() if numbers or not given else []
    if not all(0 <= value <= 1 for value in values):
        raise ValueError(f"robustness must lie between 0 and 1, got {values}.")
    return values, len(numbers) < len(given)


def _mark_points(ax: Axes, points: Any, texts: list[str]) -> None:
    """Points that nearly coincide get one mark, since theirs would cover each other."""
    reach = np.ptp(points, axis=0) * _NEAR
    marks: dict[int, list[str]] = {}
    for at, text in enumerate(texts):
        near = (mark for mark in marks if (np.abs(points[mark] - points[at]) <= reach).all())
        marks.setdefault(next(near, at), []).append(text)
    for at, shared in marks.items():
        ax.annotate(", ".join(shared), points[at], xytext=(5, 5), textcoords="offset points")
