"""California housing: the plain forest against the MaxRM forest under each risk.

Each of five folds holds out five neighbouring counties and trains on the other twenty.
"""

from argparse import Namespace
from collections.abc import Iterator

from support.charts import draw_bars, panels
from support.common import Parser, Row, run_grid, save, show, summarise
from support.counties import hold_out
from support.data import COUNTY_FOLDS
from support.methods import RISKS, forest, plain


def trial(args: Namespace, fold: str, seed: int) -> Iterator[Row]:
    train, test = hold_out(args, COUNTY_FOLDS[fold])
    models = {"plain": plain(args, seed)} | {risk: forest(args, seed, risk=risk) for risk in RISKS}
    for method, model in models.items():
        yield {"method": method, "worst MSE": test.worst_mse(train.fit(model).predict(test.X))}


def main() -> None:
    parser = Parser(__doc__, data=True)
    parser.add_size("repetitions", 1, 1, "seeds of the forests")
    parser.add_size("trees", 100, 3, "trees in a forest")
    args = parser.parse()
    rows = run_grid(trial, args, fold=COUNTY_FOLDS, seed=range(args.repetitions))
    table = summarise(rows, ["fold", "method"], "worst MSE").unstack(sort=False)
    show("Worst test MSE over the held-out counties", table)

    figure, ax = panels()
    means = rows.pivot_table("worst MSE", "fold", "method", sort=False)
    draw_bars(ax, means, "worst MSE over the held-out counties")
    save(args, "california", rows, figure)


if __name__ == "__main__":
    main()
