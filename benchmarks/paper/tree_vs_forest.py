"""Squared bias and variance of one MaxRM tree and of the forest, about the oracle."""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np
import pandas as pd
from support.charts import panels
from support.common import Parser, Row, run_grid, save, show
from support.methods import fitted, forest

from maxrm import MaxRMTreeRegressor
from maxrm.datasets import make_piecewise_linear

GRID = np.linspace(-4, 4, 401)[:, None]


def trial(args: Namespace, leaf_size: int, seed: int) -> Iterator[Row]:
    data = make_piecewise_linear(300, shared_X=True, random_state=seed)
    models = {
        "tree": MaxRMTreeRegressor(min_samples_leaf=leaf_size, random_state=seed),
        "bootstrapped tree": forest(args, seed, min_samples_leaf=leaf_size).set_params(
            n_estimators=1
        ),
        "forest": forest(args, seed, min_samples_leaf=leaf_size),
    }
    for method, model in models.items():
        yield {"method": method, "error": fitted(model, data).predict(GRID) - data.oracle(GRID)}


def main() -> None:
    parser = Parser(__doc__)
    parser.add_size("repetitions", 50, 3, "draws of the data")
    parser.add_size("trees", 100, 3, "trees in a forest")
    parser.add_size("leaf-sizes", [15, 30], [30], "least rows in a leaf")
    args = parser.parse()
    fits = run_grid(trial, args, leaf_size=args.leaf_sizes, seed=range(args.repetitions))

    rows = []
    figure, axes = panels(len(args.leaf_sizes), 3, sharex=True, sharey=True)
    groups = fits.groupby(["leaf_size", "method"], sort=False)["error"]
    for ax, ((leaf_size, method), group) in zip(axes.flat, groups, strict=True):
        errors = np.stack(group.tolist())
        bias = errors.mean(axis=0)
        rows.append((leaf_size, method, np.mean(bias**2), errors.var(axis=0).mean()))
        ax.plot(GRID, errors.T, color="C0", alpha=0.15, linewidth=0.8)
        ax.plot(GRID, bias, color="C1", label="mean of the repetitions")
        ax.set(title=f"{method}, leaf size {leaf_size}", xlabel="x", ylabel="fit minus oracle")
        ax.legend()
    table = pd.DataFrame(rows, columns=["leaf size", "method", "squared bias", "variance"])
    show("Averaged over x in (-4, 4)", table.set_index(["leaf size", "method"]))
    save(args, "tree_vs_forest", table, figure)


if __name__ == "__main__":
    main()
