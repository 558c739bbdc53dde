"""How many leaves hold no row of a binding environment, and whether their values matter.

The maximum risk leaves those values open. The forest is compared with a copy in which every such
leaf is set back to the mean of its in-bag rows, on Gaussian-process data with shifts in X.
"""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np
from support.charts import draw_curves, panels
from support.common import Parser, Row, run_grid, save, show, summarise
from support.methods import fitted, forest, worst_test_risk

from maxrm import MaxRMForestRegressor
from maxrm.datasets import Simulation, make_gaussian_process

# An environment that does not bind keeps at most the pooled term's weight, which is 1e-6.
BINDING_WEIGHT = 1e-5
SHARE = "indeterminate leaves (%)"


def revert(model: MaxRMForestRegressor, data: Simulation) -> tuple[np.ndarray, float]:
    """Return the copy's test predictions, and the share of the leaves that are indeterminate."""
    total, n_open, n_leaves = np.zeros(len(data.y_test)), 0, 0
    for tree, in_bag in zip(model.estimators_, model.estimators_samples_, strict=True):
        leaves, leaf_of_row = np.unique(tree.apply(data.X_train[in_bag]), return_inverse=True)
        binds = tree.env_weights_[data.env_train[in_bag]] > BINDING_WEIGHT
        is_open = np.bincount(leaf_of_row, binds) == 0
        means = np.bincount(leaf_of_row, data.y_train[in_bag]) / np.bincount(leaf_of_row)
        leaf = np.searchsorted(leaves, tree.apply(data.X_test))
        total += np.where(is_open[leaf], means[leaf], tree.predict(data.X_test))
        n_open, n_leaves = n_open + is_open.sum(), n_leaves + len(leaves)
    return total / len(model.estimators_), n_open / n_leaves


def trial(args: Namespace, environments: int, seed: int) -> Iterator[Row]:
    data = make_gaussian_process(args.rows, n_envs=environments, random_state=seed)
    model = fitted(forest(args, seed), data)
    reverted, share = revert(model, data)
    for method, predict in {"MaxRM forest": model.predict, "reverted": lambda _: reverted}.items():
        yield {"method": method, "worst MSE": worst_test_risk(predict, data), SHARE: 100 * share}


def main() -> None:
    parser = Parser(__doc__)
    parser.add_size("repetitions", 100, 2, "draws of the data")
    parser.add_size("trees", 100, 3, "trees in a forest")
    parser.add_size("rows", 2000, 200, "training rows in an environment")
    parser.add_size("environments", [2, 3, 4, 5, 6, 7, 8], [2, 3], "numbers of environments")
    args = parser.parse()
    rows = run_grid(trial, args, environments=args.environments, seed=range(args.repetitions))
    unchanged = rows[rows.method == "MaxRM forest"]
    table = summarise(rows, ["environments", "method"], "worst MSE", 4).unstack(sort=False)
    table[SHARE] = summarise(unchanged, "environments", SHARE, 1)
    show("Worst test MSE and share of the leaves, with 95% intervals", table)

    figure, (left, right) = panels(1, 2)
    draw_curves(left, rows, "environments", "worst MSE")
    left.lines[-1].set_linestyle("--")  # it covers the other curve
    left.legend()
    draw_curves(right, unchanged, "environments", SHARE)
    save(args, "indeterminate_leaves", rows, figure)


if __name__ == "__main__":
    main()
