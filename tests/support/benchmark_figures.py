"""For each benchmark, a figure that it prints with --quick, and the range in which it must lie.

A range follows from what is known of the data or the method, and is wide enough for the toy sizes.
"""

import math
import re

NUMBER = r"-?\d[\d,]*(?:\.\d+)?"


def row(printed, label):
    """The numbers that follow the first `label` in a table, without their intervals."""
    start = r"^ *" if label.isdigit() else r"(?:^| )"  # a name may follow those of its groups
    line = re.search(rf"{start}{re.escape(label)} +({NUMBER}.*)$", printed, re.MULTILINE)
    assert line, f"no row {label!r} in:\n{printed}"
    figures = re.findall(NUMBER, re.sub(r"± \S+", "", line[1]))
    return [float(figure.replace(",", "")) for figure in figures]


def cell(label, column=0):
    return lambda printed: row(printed, label)[column]


def ratio(top, bottom):
    return lambda printed: top(printed) / bottom(printed)


def rows_assigned_alike(printed):
    return int(re.search(r"(\d+) of the 18524 rows", printed)[1])


def one_row_over_array(printed):
    return row(printed.partition("Predicting one row")[2], "pandas")[1]


FIGURES = {
    # The variance of the wines' quality is 0.76, and forests explain part of it.
    "accuracy": (cell("wine"), 0.35, 0.85),
    "boosted": (cell("wine"), 0.35, 0.85),
    # The absolute error of a wine's quality is about half a point.
    "boosted_jobs": (cell("wine mae"), 0.4, 0.7),
    # The noise alone has a variance of 1, and the function about 24.
    "boosted_scaling": (cell("boosted", 1), 1.0, 12.0),
    # The fits on Dask and in memory follow one recipe.
    "boosted_dask": (cell("turbine", 3), 0.7, 1.4),
    "build_california": (rows_assigned_alike, 18_524, 18_524),
    # The variance of the house values is 1.3, and an unseen county's error is of that order.
    "california": (cell("I"), 0.8, 2.5),
    "california_table": (cell("plain"), 0.8, 2.5),
    "california_random": (cell("mean"), 0.5, 2),
    # A county's own forest beats those of the others.
    "california_counties": (ratio(cell("Marin"), cell("Marin", 1)), 0, 0.5),
    # The noise has variance 1, and nothing can be learnt.
    "categories": (cell("5 columns of 160 meaningless levels"), 0.9, 1.4),
    # A coin has a log loss of 0.69.
    "classification": (cell("adult"), 0.25, 0.65),
    # The intervals are to cover 90%. Without env they miss many of the part-time workers.
    "conformal": (cell("wine"), 0.8, 0.97),
    "coverage_picture": (cell("part-time", 1), 40, 80),
    # Reading a frame is work that an array does not need, on a machine of any speed.
    "encoding": (one_row_over_array, 1, math.inf),
    # A tree draws 11,700 distinct rows, and its leaves have 30 to 59.
    "extension": (cell("built-in", 1), 198, 390),
    # The MaxRM forest is nearer to the oracle than the plain one.
    "figure1": (ratio(cell("MaxRM forest"), cell("plain forest")), 0, 0.8),
    # A Gaussian process has variance 1, to which the noise adds little.
    "gaussian_process": (cell("mse", 1), 0.3, 2),
    "hyperparameters": (cell("max_features", 1), 0.3, 2),
    "identical_envs": (ratio(cell("60", 1), cell("60")), 0.85, 1.15),
    # The values of indeterminate leaves hardly matter.
    "indeterminate_leaves": (ratio(cell("2"), cell("2", 1)), 0.98, 1.02),
    # Any Python process with NumPy and Dask takes about this much.
    "larger_than_memory": (cell("peak GB, largest worker"), 0.05, 1.5),
    "magging_counterexample": (ratio(cell("magging"), cell("MaxRM forest")), 1.5, 4),
    # A few trees of some dozens of leaves.
    "oob_memory": (cell("model MB"), 0.01, 3),
    # The least possible worst MSE is about 17, and a plain forest has about 25.
    "overview": (cell("0", 1), 15, 20),
    "strategies": (cell("posthoc"), 15, 21),
    # Trees grow on threads, and the input is read on one, so neither share can be 0.
    "serial_share": (cell("posthoc", 1), 0.1, 99.9),
    # Both packages grow the same kind of tree, so the leaves are about as many.
    "speed": (ratio(cell("maxrm", 2), cell("scikit-learn", 2)), 0.8, 1.25),
    # Averaging lowers the variance.
    "tree_vs_forest": (ratio(cell("forest", 1), cell("bootstrapped tree", 1)), 0.1, 0.8),
}
