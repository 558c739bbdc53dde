"""Plain and MaxRM forests as one parameter varies, on Gaussian-process data with shifts in X."""

from argparse import Namespace
from collections.abc import Iterator

from support.charts import draw_curves, panels
from support.common import Parser, Row, run_grid, save, show, summarise
from support.methods import fitted, forest, plain, worst_test_risk

from maxrm.datasets import make_gaussian_process

SWEEPS = {
    "max_features": [1, 2, 3, 4, 5],
    "max_depth": [3, 4, 5, 6, 7, 8],
    "min_samples_leaf": [1, 3, 5, 10, 15, 20, 25, 30, 35, 40],
}


def trial(args: Namespace, parameter: str, seed: int) -> Iterator[Row]:
    data = make_gaussian_process(args.rows, random_state=seed)
    for value in SWEEPS[parameter]:
        base, worst = (
            worst_test_risk(fitted(make(args, seed, **{parameter: value}), data).predict, data)
            for make in (plain, forest)
        )
        yield {"value": value, "method": "plain forest", "worst MSE": base}
        yield {"value": value, "method": "MaxRM forest", "worst MSE": worst, "change": worst - base}


def main() -> None:
    parser = Parser(__doc__)
    parser.add_size("repetitions", 100, 2, "draws of the data")
    parser.add_size("trees", 100, 2, "trees in a forest")
    parser.add_size("rows", 2000, 60, "training rows in each of five environments")
    parser.add_argument("--parameters", nargs="+", choices=SWEEPS, default=list(SWEEPS))
    args = parser.parse()
    rows = run_grid(trial, args, parameter=args.parameters, seed=range(args.repetitions))
    table = summarise(rows, ["parameter", "value", "method"], "worst MSE").unstack(sort=False)
    table["change"] = summarise(rows, ["parameter", "value"], "change")
    show("Worst test MSE, and its change within a draw, with 95% intervals", table)

    figure, axes = panels(1, len(args.parameters), sharey=True, squeeze=False)
    for ax, parameter in zip(axes.flat, args.parameters, strict=True):
        draw_curves(ax, rows[rows.parameter == parameter], "value", "worst MSE")
        ax.set_xlabel(parameter)
    save(args, "hyperparameters", rows, figure)


if __name__ == "__main__":
    main()
