"""The table of how often intervals or sets hold the truth, by environment."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from maxrm._data.checks.alignment import check_aligned
from maxrm._data.read.arrays import as_vector
from maxrm._data.read.labels import label_list
from maxrm._risk.comparison.intervals import rate_interval
from maxrm._risk.comparison.table import Column, number_format, write_intervals
from maxrm._utils.types import Floats, Mask
from maxrm.metrics._classes import TrueClasses
from maxrm.metrics._ranking import Ranking
from maxrm.metrics._rows import RowGroups


class CoverageReport(Ranking):
    """What :func:`coverage_report` returns: a dict of columns that prints as a table."""

    _about_the_rest = "whose coverage is no lower"

    def _write_figures(self, shown: dict[str, list[Any]]) -> list[Column]:
        return [
            ("coverage", [f"{share:.1%}" for share in shown["coverage"]]),
            ("95% interval", write_intervals(shown["low"], shown["high"], ".1%")),
            write_extents(shown),
        ]


def write_extents(report: dict[str, list[Any]]) -> Column:
    """The heading and the text of a report's widths or set sizes."""
    if "size" in report:
        return "mean size", [f"{size:.2f}" for size in report["size"]]
    style = number_format(report["width"])
    return "mean width", [f"{width:{style}}" for width in report["width"]]


def coverage_report(
    y_true: ArrayLike,
    intervals_or_sets: ArrayLike,
    *,
    env: Any,
    sample_weight: ArrayLike | None = None,
    classes: ArrayLike | None = None,
    cluster: Any = None,
    overlap: bool = False,
) -> CoverageReport:
    """Tabulate how often each environment's intervals or sets hold the truth, and their size.

    Parameters
    ----------
    y_true : array-like of shape (n_samples,)
        The responses or class labels, of rows that the model was neither fitted nor calibrated on.
    intervals_or_sets : array-like of shape (n_samples, 2) or (n_samples, n_classes)
        Lower and upper bounds, which belong to the interval and may be infinite; or booleans that
        say which classes each set holds.
    env, sample_weight, overlap
        As in :func:`env_risks`.
    classes : array-like of shape (n_classes,), default=None
        The class of each column of the sets: the model's ``classes_``. The default is the sorted
        labels of ``y_true``. A label that is not among ``classes`` is in no set.
    cluster : array-like of shape (n_samples,), default=None
        As in :func:`env_report`.

    Returns
    -------
    dict
        Columns with an entry for each environment, the lowest coverage first. It prints, and
        becomes a frame, as the result of :func:`env_report` does.

        - ``env``, ``rows``: the label, and the number of its rows that have weight.
        - ``coverage``, ``low``, ``high``: the share of them that is covered, and Wilson's 95%
          interval for it, which is NaN for one row.
        - ``width`` or ``size``: the mean width of the intervals, or number of classes in the sets.

    Examples
    --------
    >>> import numpy as np
    >>> from maxrm.metrics import coverage_report
    >>> y, env = np.r_[np.arange(100), np.arange(50) * 3], ["north"] * 100 + ["south"] * 50
    >>> coverage_report(y, [[0, 94]] * 150, env=env)
    env    rows  coverage    95% interval  mean width
    south    50     64.0%  50.1% to 75.9%       94.00
    north   100     95.0%  88.8% to 97.8%       94.00
    >>> coverage_report(["no", "yes"], [[True, True], [True, False]], env=[1, 1])["size"]
    [1.5]
    """
    regions = np.asarray(intervals_or_sets)
    if regions.dtype == object and all(isinstance(each, bool | np.bool_) for each in regions.flat):
        regions = regions.astype(bool)  # as from a frame of pandas' nullable booleans
    if regions.dtype == bool or classes is not None:
        extent_name, (covered, extent) = "size", _judge_sets(y_true, regions, classes)
    else:
        extent_name, (covered, extent) = "width", _judge_intervals(y_true, regions)
    groups = RowGroups.read(len(covered), env, sample_weight, cluster, overlap)
    check_aligned(y_true=y_true, intervals_or_sets=intervals_or_sets, **groups.given)
    by_env, hits = groups.by_env, covered.astype(np.float64)
    coverage = by_env(hits)
    low, high = np.clip(rate_interval(coverage, by_env.spread(hits)), 0, 1)
    numbers = {
        "rows": by_env.n_rows,
        "coverage": coverage,
        "low": low,
        "high": high,
        extent_name: by_env(extent),
    }
    order = np.argsort(coverage, kind="stable")
    columns = {name: column[order].tolist() for name, column in numbers.items()}
    return CoverageReport({"env": label_list(by_env.labels[order]), **columns})


def _judge_intervals(y_true: Any, bounds: NDArray[Any]) -> tuple[Mask, Floats]:
    """Whether each row is covered, and its interval's width."""
    if bounds.shape[1:] != (2,) or bounds.dtype.kind not in "iufO":
        raise ValueError(
            "intervals_or_sets must hold a lower and an upper bound for each row, or a boolean "
            f"for each row and class; got {bounds.dtype} of shape {bounds.shape}."
        )
    try:
        lower, upper = bounds.astype(np.float64).T
    except (TypeError, ValueError) as error:
        raise ValueError(f"The bounds in intervals_or_sets must be numbers: {error}") from error
    truth = as_vector(y_true, "y_true", len(bounds))
    is_interval = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    if not is_interval.all():
        row = is_interval.argmin()
        raise ValueError(
            f"Row {row} of intervals_or_sets runs from {lower[row]:g} to {upper[row]:g}, which is "
            "no interval. The lower bound comes first, and sets must be booleans."
        )
    return (lower <= truth) & (truth <= upper), upper - lower


def _judge_sets(y_true: Any, sets: NDArray[Any], classes: Any) -> tuple[Mask, Floats]:
    """Whether each row is covered, and its set's size."""
    truth = TrueClasses(y_true, classes)
    if sets.shape != (len(truth), len(truth.classes)):
        raise ValueError(
            f"The sets have shape {sets.shape}, but there are {len(truth)} rows and "
            f"{len(truth.classes)} classes. Pass all of predict_set's columns, and name them with "
            "classes=model.classes_."
        )
    if sets.dtype.kind not in "biuf" or not np.isin(sets, (0, 1)).all():
        raise ValueError(
            "With classes, intervals_or_sets must hold booleans, as predict_set gives."
        )
    column = truth.columns()
    covered = (column >= 0) & (sets[np.arange(len(sets)), column] == 1)
    return covered, sets.sum(axis=1, dtype=np.float64)
