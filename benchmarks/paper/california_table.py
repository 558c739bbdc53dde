"""California housing: every method on the five county folds, tested against the plain forest.

A star marks a worst MSE below the plain forest's at the 5% level, by a paired permutation test
with Bonferroni's correction for all the comparisons in the table.
"""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np
from sklearn.linear_model import LinearRegression
from support.charts import draw_bars, panels
from support.common import Parser, Row, run_grid, save, show
from support.counties import hold_out
from support.data import COUNTY_FOLDS
from support.methods import RISKS, add_network_options, forest, magging, network, plain

from maxrm.metrics import max_risk_permutation_test

LEVEL = 0.05
PLOT_CEILING = 3.5  # linear regression can be ten times as far off as the rest


def trial(args: Namespace, fold: str) -> Iterator[Row]:
    train, test = hold_out(args, COUNTY_FOLDS[fold])
    reference = train.fit(plain(args, 0)).predict(test.X)
    yield {"method": "plain", "worst MSE": test.worst_mse(reference)}

    models = {"linear": LinearRegression().fit(train.X, train.y)}
    models["group DRO"] = train.fit(network(args, 0, len(train.y)))
    models |= {f"magging {risk}": train.fit(magging(args, 0, risk)) for risk in RISKS}
    models |= {f"MaxRM {risk}": train.fit(forest(args, 0, risk=risk)) for risk in RISKS}
    for method, model in models.items():
        y_pred = model.predict(test.X)
        result = max_risk_permutation_test(
            test.y, y_pred, reference, env=test.env, n_resamples=args.resamples, random_state=0
        )
        yield {"method": method, "worst MSE": test.worst_mse(y_pred), "p": result.pvalue}


def main() -> None:
    parser = Parser(__doc__, data=True)
    parser.add_size("trees", 25, 2, "trees in a forest")
    parser.add_size("resamples", 9999, 99, "permutations in a test")
    add_network_options(parser)
    args = parser.parse()
    folds = list(COUNTY_FOLDS)[: 1 if args.quick else None]
    rows = run_grid(trial, args, fold=folds)
    rows["corrected p"] = np.minimum(rows["p"] * rows["p"].count(), 1)

    stars = np.where(rows["corrected p"] <= LEVEL, "*", " ")
    cells = rows.assign(cell=rows["worst MSE"].map("{:.3f}".format) + stars)
    table = cells.set_index(["method", "fold"])["cell"].unstack(sort=False)
    show("Worst test MSE over the held-out counties (*: significantly below plain)", table)

    figure, ax = panels(size=(10, 5))
    worst = rows.pivot_table("worst MSE", "fold", "method", sort=False)
    draw_bars(ax, worst, "worst MSE over the held-out counties")
    ax.set(ylim=(0, PLOT_CEILING), title=f"Bars are cut off at {PLOT_CEILING}")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    save(args, "california_table", rows, figure)


if __name__ == "__main__":
    main()
