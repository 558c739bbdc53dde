"""The table of risks by environment."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from maxrm._data.read.labels import label_list
from maxrm._risk.comparison.intervals import Spread, mean_interval, rate_interval
from maxrm._risk.comparison.means import EnvMeans, ratio_of_totals
from maxrm._risk.comparison.table import Column, number_format, write_intervals, write_ratios
from maxrm._risk.named import Risk
from maxrm._utils.types import Floats
from maxrm.metrics._measure import Measure, read_measure
from maxrm.metrics._ranking import Ranking
from maxrm.metrics._rows import JudgedRows, Outcome

_GREATEST_LOSS: dict[Any, float] = {"brier": 2.0, "error": 1.0}


class EnvReport(Ranking):
    """What :func:`env_report` returns: a dict of columns that prints as a table."""

    _about_the_rest = "whose risks are no higher"

    def __init__(
        self, columns: Mapping[str, list[Any]], pooled: dict[str, Any], risk_name: str
    ) -> None:
        super().__init__(columns)
        self.pooled, self._risk_name = pooled, risk_name

    def _write_figures(self, shown: dict[str, list[Any]]) -> list[Column]:
        style, ratios = number_format(shown["risk"]), write_ratios(shown.get("total_ratio", []))
        return [
            (self._risk_name, [f"{risk:{style}}" for risk in shown["risk"]]),
            ("95% interval", write_intervals(shown["low"], shown["high"], style)),
            ("worst row", [*map(str, shown["worst_row"])]),
            ("its share", [f"{share:.1%}" for share in shown["worst_row_share"]]),
            *([("total ratio", ratios)] if any(ratios) else []),
        ]


def env_report(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    env: Any,
    risk: Risk | None = None,
    offsets: Mapping[Any, float] | None = None,
    sample_weight: ArrayLike | None = None,
    classes: ArrayLike | None = None,
    cluster: Any = None,
    overlap: bool = False,
) -> EnvReport:
    """Tabulate which environment is worst, how sure that is, and whether one row is to blame.

    Parameters
    ----------
    y_true, y_pred, env, risk, offsets, sample_weight, classes, overlap
        As in :func:`env_risks`. Use rows that the model was not fitted on.
    cluster : array-like of shape (n_samples,), default=None
        Labels of rows that belong together, such as a patient's visits. Without it the intervals
        take the rows for independent, and are too narrow if they are not.

    Returns
    -------
    dict
        Columns with an entry for each environment, worst first. It prints as a table in a terminal
        or a notebook, and ``pandas.DataFrame(report)`` or ``polars.DataFrame(report)`` is a frame.
        Polars needs ``strict=False`` for labels that are tuples of mixed types.

        - ``env``, ``rows``: the label, and the number of its rows that have weight.
        - ``risk``, ``low``, ``high``: the risk and its 95% interval, which is NaN for one row.
        - ``worst_row``: the position, from 0, of the row that adds most to the environment's loss.
        - ``worst_row_share``: that row's part of the loss, before any offset is subtracted.
        - ``total_ratio``: the predicted total over the actual one. Of two classes it counts the
          second. It is NaN for more classes, or if the actual total is 0.

        The attribute ``pooled`` is a dict of the same figures for all rows together. It is printed
        as the last line, and is no part of the columns.

    Notes
    -----
    The interval is Wilson's for ``"error"``, and otherwise Student's with Hall's correction for
    skewness. It shows the noise of these rows, for this fitted model and fixed ``offsets``. It is
    too narrow where a few dozen rows have losses with a very long tail.

    Examples
    --------
    >>> import numpy as np
    >>> from maxrm.metrics import env_report
    >>> y, env = np.tile([6.0, 7.0, 4.0, 3.0], 50), ["north"] * 120 + ["south"] * 80
    >>> y[150] = 25
    >>> report = env_report(y, np.full(200, 5.0), env=env)
    >>> report
    env     rows    mse     95% interval  worst row  its share  total ratio
    south     80  7.487  1.279 to 38.478        150      66.8%        95.0%
    north    120  2.500   2.228 to 2.772          1       1.3%       100.0%
    pooled   200  4.495  2.035 to 16.796        150      44.5%        97.9%
    >>> report["env"][0]
    'south'
    """
    rows = JudgedRows.read(
        y_true,
        read_measure(risk, offsets),
        env=env,
        sample_weight=sample_weight,
        classes=classes,
        cluster=cluster,
        overlap=overlap,
    )
    outcome, by_env = rows.judge(y_pred, "y_pred"), rows.groups.by_env
    figures = Figures.of_rows(by_env, outcome, rows.actual)
    pooled = Figures.of_rows(rows.groups.pooled, outcome, rows.actual)
    return tabulate(by_env.labels, figures, pooled, rows.measure)


class Figures(NamedTuple):
    """What a report is made from, by environment."""

    n_rows: NDArray[np.integer]
    weight: Floats
    mean: Floats  # of the rows' terms
    spread: Spread
    worst_row: NDArray[np.integer]
    worst_row_share: Floats
    predicted: Floats  # the mean prediction
    actual: Floats  # the mean of y

    @classmethod
    def of_rows(cls, means: EnvMeans, outcome: Outcome, actual: Floats) -> Self:
        parts = means.share * outcome.losses.take(means.row)
        worst, totals = first_largest(parts, means.env), means.sums(parts)
        return cls(
            means.n_rows,
            means.total,
            means(outcome.terms),
            means.spread(outcome.terms),
            means.row[worst],
            parts[worst] / np.where(totals > 0, totals, 1.0),
            means(outcome.predicted),
            means(actual),
        )


def first_largest(values: Floats, group: NDArray[np.integer]) -> NDArray[np.intp]:
    """The position of each group's largest value."""
    largest = np.full(group.max() + 1, -np.inf)
    np.maximum.at(largest, group, values)
    at = np.flatnonzero(values == largest.take(group))
    return at[np.unique(group[at], return_index=True)[1]]


def tabulate(envs: NDArray[Any], figures: Figures, pooled: Figures, measure: Measure) -> EnvReport:
    """Add the offsets and the intervals, and put the worst environment first."""
    offsets = measure.offsets_of(envs)
    numbers = _columns(figures, offsets, measure)
    overall = _columns(pooled, figures.weight / figures.weight.sum() @ offsets, measure)
    order = np.argsort(-numbers["risk"], kind="stable")
    columns = {name: column[order].tolist() for name, column in numbers.items()}
    last_line = {name: column.item() for name, column in overall.items()}
    return EnvReport({"env": label_list(envs[order]), **columns}, last_line, measure.name)


def _columns(figures: Figures, offsets: Any, measure: Measure) -> dict[str, NDArray[Any]]:
    interval = rate_interval if measure.loss == "error" else mean_interval
    ends: Any = interval(figures.mean, figures.spread)
    if measure.risk != "nrw":
        greatest = _GREATEST_LOSS.get(measure.loss, np.inf) if measure.is_for_classes else np.inf
        ends = np.clip(ends, 0, greatest) - offsets
    return {
        "rows": figures.n_rows,
        "risk": figures.mean - offsets,
        "low": ends[0],
        "high": ends[1],
        "worst_row": figures.worst_row,
        "worst_row_share": figures.worst_row_share,
        "total_ratio": ratio_of_totals(figures.predicted, figures.actual),
    }
