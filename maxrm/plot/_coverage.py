"""Coverage by environment, with its intervals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from maxrm._data.parameters import BELOW_ONE, check_kinds
from maxrm.metrics._coverage import CoverageReport, write_extents
from maxrm.plot._canvas import AS_TEXT, add_legend, get_axes, keep_labels_inside, shorten

_MAX_COVERAGE_POINTS = 24  # the labels of more would cover each other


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

    ax = get_axes(ax)
    heights: list[float] = []
    extents: list[str] = []
    entries: list[tuple[Any, str]] = []
    for index, (name, report) in enumerate(reports.items()):
        order = [lines[index][label] for label in labels]
        shown = {key: [column[at] for at in order] for key, column in report.items()}
        height = np.arange(len(labels)) - 0.4 + (index + 0.5) * 0.8 / len(reports)
        ax.hlines(height, shown["low"], shown["high"], color=f"C{index}")
        (dots,) = ax.plot(shown["coverage"], height, "o", color=f"C{index}", label=name)
        entries += [(dots, shorten(name))] if name != "" else []
        heading, text = write_extents(shown)
        heights, extents = [*heights, *height], extents + text
    asked = f"asked for: {100 * coverage:g}%"
    entries.append((ax.axvline(coverage, color="0.3", linestyle=":", label=asked), asked))
    texts = [f"{shorten(label)} ({n_rows[label]:,} rows)" for label in labels]
    ax.set_yticks(range(len(labels)), texts, **AS_TEXT)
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
    keep_labels_inside(ax)
    add_legend(ax, entries)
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
