"""The paper's Figure 1: distance from the oracle when both X and the means shift.

The error is the squared distance from the oracle, integrated over (-4, 4).
"""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np
from support.charts import panels
from support.common import Parser, Row, run_grid, save, show, summarise
from support.methods import add_network_options, fitted, forest, magging, network, plain

from maxrm.datasets import Simulation, make_covariate_shift
from maxrm.plot import plot_fit

GRID = np.linspace(-4, 4, 2001)[:, None]


def forests(args: Namespace, seed: int, leaf_size: int, data: Simulation) -> dict[str, Any]:
    makers = {"plain forest": plain, "MaxRM forest": forest, "magging": magging}
    return {
        name: fitted(make(args, seed, min_samples_leaf=leaf_size), data)
        for name, make in makers.items()
    }


def networks(args: Namespace, seed: int, data: Simulation) -> dict[str, Any]:
    if seed >= args.network_repetitions:
        return {}
    return {"group DRO": fitted(network(args, seed, len(data.y_train), paper_layers=(48,)), data)}


def trial(args: Namespace, seed: int) -> Iterator[Row]:
    data = make_covariate_shift(random_state=seed)
    groups = {str(size): forests(args, seed, size, data) for size in args.leaf_sizes}
    for size, models in (groups | {"-": networks(args, seed, data)}).items():
        for method, model in models.items():
            error = np.trapezoid((model.predict(GRID) - data.oracle(GRID)) ** 2, GRID[:, 0])
            yield {"method": method, "leaf size": size, "integrated error": error}


def main() -> None:
    parser = Parser(__doc__)
    parser.add_size("repetitions", 100, 2, "draws of the data")
    parser.add_size("trees", 100, 3, "trees in a forest")
    parser.add_size("leaf-sizes", [15, 30], [30], "least rows in a leaf; the last is plotted")
    add_network_options(parser, 100)
    args = parser.parse()
    rows = run_grid(trial, args, seed=range(args.repetitions))
    table = summarise(rows, ["leaf size", "method"], ["integrated error"], 2)
    show("Integrated squared distance from the oracle, with 95% intervals", table)

    data = make_covariate_shift(random_state=0)
    models = forests(args, 0, args.leaf_sizes[-1], data) | networks(args, 0, data)
    figure, (top, bottom) = panels(2, 1, size=(8, 6.5), sharex=True, height_ratios=[5, 1])
    models["oracle"] = data.oracle
    plot_fit(models, data.X_train, data.y_train, env=data.env_train, ax=top).set_xlabel("")
    for code, points in enumerate(top.collections):
        x, colour = data.X_train[data.env_train == code, 0], points.get_facecolor()[0]
        bottom.hist(x, [-4, -2, 0, 4], density=True, histtype="step", color=colour, alpha=1, lw=2)
    bottom.set(xlabel="x", ylabel="density")
    save(args, "figure1", rows, figure)


if __name__ == "__main__":
    main()
