"""The price of robustness when five environments do not differ, against the sample size."""

from argparse import Namespace
from collections.abc import Iterator

from support.charts import draw_curves, panels
from support.common import Parser, Row, run_grid, save, show, summarise
from support.methods import (
    add_network_options,
    fitted,
    forest,
    magging,
    network,
    plain,
    worst_test_risk,
)

from maxrm.datasets import make_gaussian_process


def trial(args: Namespace, rows: int, seed: int) -> Iterator[Row]:
    n_test = 100 if args.quick else 2000
    data = make_gaussian_process(rows, n_test_per_env=n_test, shift="none", random_state=seed)
    models = {
        "plain forest": plain(args, seed, min_samples_leaf=15),
        "MaxRM forest": forest(args, seed, min_samples_leaf=15),
        # Each of magging's forests sees a fifth of the rows.
        "magging": magging(args, seed, min_samples_leaf=3),
    }
    if seed < args.network_repetitions:
        models["group DRO"] = network(args, seed, len(data.y_train))
    for method, model in models.items():
        yield {"method": method, "worst MSE": worst_test_risk(fitted(model, data).predict, data)}


def main() -> None:
    parser = Parser(__doc__)
    parser.add_size("repetitions", 100, 2, "draws of the data")
    parser.add_size("trees", 100, 3, "trees in a forest")
    parser.add_size("rows", [100, 500, 1000, 2000], [30, 60], "training rows in an environment")
    add_network_options(parser, 100)
    args = parser.parse()
    rows = run_grid(trial, args, rows=args.rows, seed=range(args.repetitions))
    table = summarise(rows, ["rows", "method"], "worst MSE").unstack(sort=False)
    show("Worst test MSE, with 95% intervals", table)

    figure, ax = panels()
    draw_curves(ax, rows, "rows", "worst MSE")
    ax.set(xlabel="training rows in each environment", title="Five identical environments")
    save(args, "identical_envs", rows, figure)


if __name__ == "__main__":
    main()
