"""The table of risks by environment."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from maxrm._data.read.labels import encode_labels, label_list
from maxrm._risk.comparison.intervals import Spread, mean_interval, rate_interval, spread_of_means
from maxrm._utils.types import Floats
from maxrm.metrics._rows import Rows, check_rows
from maxrm.metrics._table import EnvTable, number_format, write_intervals

_GREATEST_LOSS = {"brier": 2.0, "error": 1.0}


class EnvReport(EnvTable):
    """What :func:`env_report` returns: a dict of columns that prints as a table."""

    _about_the_rest = "whose risks are no higher"

    def __init__(self, columns: Mapping[str, list[Any]], risk_name: str = "risk") -> None:
        super().__init__(columns)
        self._risk_name = risk_name

    def _write_figures(self, shown: dict[str, list[Any]]) -> list[tuple[str, list[str]]]:
        style = number_format(shown["risk"])
        return [
            (self._risk_name, [f"{risk:{style}}" for risk in shown["risk"]]),
            ("95% interval", write_intervals(shown["low"], shown["high"], style)),
            ("worst row", [*map(str, shown["worst_row"])]),
            ("its share", [f"{share:.1%}" for share in shown["worst_row_share"]]),
        ]


def env_report(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    env: Any,
    risk: str = "mse",
    offsets: Mapping[Any, float] | None = None,
    sample_weight: ArrayLike | None = None,
    classes: ArrayLike | None = None,
    cluster: Any = None,
) -> EnvReport:
    """Tabulate which environment is worst, how sure that is, and whether one row is to blame.

    Parameters
    ----------
    y_true, y_pred, env, risk, offsets, sample_weight, classes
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

    Notes
    -----
    The interval is Wilson's for ``"error"``, and otherwise Student's with Hall's correction for
    skewness. It shows the noise of these rows, for this fitted model and fixed ``offsets``. It is
    too narrow where a few dozen rows have losses with a very long tail.

    Examples
    --------
    >>> import numpy as np
    >>> from maxrm.metrics import env_report
    >>> y, env = np.tile([1.0, 2.0, -1.0, -2.0], 50), ["north"] * 120 + ["south"] * 80
    >>> y[150] = 20
    >>> report = env_report(y, np.zeros(200), env=env)
    >>> report
    env    rows    mse     95% interval  worst row  its share
    south    80  7.487  1.279 to 38.478        150      66.8%
    north   120  2.500   2.228 to 2.772          1       1.3%
    >>> report["env"][0]
    'south'
    """
    rows = check_rows(y_true, env, risk, offsets, sample_weight, classes, cluster)
    figures = Figures.of_rows(rows, rows.losses(y_pred, "y_pred"), cluster)
    return tabulate(rows.envs, figures, risk, is_regret=offsets is not None)


def terms_of(rows: Rows, losses: Floats) -> Floats:
    """What a risk is the mean of. The negative reward's offset is part of each row's term."""
    return losses - np.asarray(rows.truth)[rows.kept] ** 2 if rows.risk == "nrw" else losses


class Figures(NamedTuple):
    """What a report is made from, by environment."""

    n_rows: NDArray[np.integer]
    mean: Floats  # of the rows' terms
    offset: Floats  # what is subtracted from that
    spread: Spread
    worst_row: NDArray[np.integer]
    worst_row_share: Floats

    @classmethod
    def of_rows(cls, rows: Rows, losses: Floats, cluster: Any) -> "Figures":
        if cluster is not None:
            cluster = encode_labels(cluster, "cluster", len(rows.kept))[0][rows.kept]
        offset = np.zeros(len(rows.envs)) if rows.risk == "nrw" else rows.offsets
        sizes, parts = np.bincount(rows.env), rows.shares() * losses
        worst = np.lexsort((-parts, rows.env))[np.cumsum(sizes) - sizes]
        totals = np.bincount(rows.env, parts)
        return cls(
            sizes,
            replace(rows, offsets=rows.offsets - offset).risks(losses),
            offset,
            spread_of_means(terms_of(rows, losses), rows.shares(), rows.env, cluster),
            np.flatnonzero(rows.kept)[worst],
            parts[worst] / np.where(totals > 0, totals, 1.0),
        )


def tabulate(envs: NDArray[Any], figures: Figures, risk: str, *, is_regret: bool) -> EnvReport:
    """Add the intervals, and put the worst environment first."""
    ends: Any = (rate_interval if risk == "error" else mean_interval)(figures.mean, figures.spread)
    if risk != "nrw":
        ends = np.clip(ends, 0, _GREATEST_LOSS.get(risk, np.inf)) - figures.offset
    numbers = {
        "rows": figures.n_rows,
        "risk": figures.mean - figures.offset,
        "low": ends[0],
        "high": ends[1],
        "worst_row": figures.worst_row,
        "worst_row_share": figures.worst_row_share,
    }
    order = np.argsort(-numbers["risk"], kind="stable")
    columns = {name: column[order].tolist() for name, column in numbers.items()}
    return EnvReport({"env": label_list(envs[order]), **columns}, "regret" if is_regret else risk)
