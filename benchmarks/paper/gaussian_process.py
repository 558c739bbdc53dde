"""Worst test risk against the number of environments, on Gaussian-process data.

Each method is trained for the risk that it is judged on. With --shifts response the environments
differ in their means; with both, also in the distribution of X.
"""

from argparse import Namespace
from collections.abc import Iterator

from support.charts import draw_curves, panels
from support.common import Parser, Row, run_grid, save, show, summarise
from support.methods import (
    RISKS,
    add_network_options,
    fitted,
    forest,
    magging,
    network,
    plain,
    worst_test_risk,
)

from maxrm.datasets import make_gaussian_process

SHIFTS = {"response": "X not shifted", "both": "X shifted"}
CHANGE = "change from plain forest"


def trial(args: Namespace, shift: str, environments: int, seed: int) -> Iterator[Row]:
    data = make_gaussian_process(args.rows, n_envs=environments, shift=shift, random_state=seed)
    reference = fitted(plain(args, seed), data)
    for risk in args.risks:
        base = worst_test_risk(reference.predict, data, risk)
        yield {"risk": risk, "method": "plain forest", "worst risk": base, CHANGE: 0.0}
        models = {
            "MaxRM forest": forest(args, seed, risk=risk),
            "magging": magging(args, seed, risk),
        }
        if seed < args.network_repetitions:
            models["group DRO"] = network(args, seed, len(data.y_train), risk)
        for method, model in models.items():
            worst = worst_test_risk(fitted(model, data).predict, data, risk)
            yield {"risk": risk, "method": method, "worst risk": worst, CHANGE: worst - base}


def main() -> None:
    parser = Parser(__doc__)
    parser.add_size("repetitions", 100, 1, "draws of the data")
    parser.add_size("trees", 100, 3, "trees in a forest")
    parser.add_size("rows", 2000, 100, "training rows in an environment")
    parser.add_size("environments", [2, 3, 4, 5, 6, 7, 8], [2, 3], "numbers of environments")
    parser.add_argument("--shifts", nargs="+", choices=SHIFTS, default=list(SHIFTS))
    parser.add_argument("--risks", nargs="+", choices=RISKS, default=RISKS)
    add_network_options(parser, 100)
    args = parser.parse()
    seeds = range(args.repetitions)
    rows = run_grid(trial, args, shift=args.shifts, environments=args.environments, seed=seeds)

    # The draws differ far more than the methods, so the comparison is made within each draw.
    keys = ["shift", "risk", "environments", "method"]
    table = summarise(rows, keys, CHANGE).unstack(sort=False)
    table["plain forest"] = summarise(rows[rows.method == "plain forest"], keys[:3], "worst risk")
    show("The plain forest's worst test risk, and the others' change from it", table.sort_index())

    figure, axes = panels(len(args.shifts), len(args.risks), squeeze=False)
    for ax, ((shift, risk), group) in zip(
        axes.flat, rows.groupby(["shift", "risk"], sort=False), strict=True
    ):
        draw_curves(ax, group, "environments", CHANGE)
        ax.set_title(f"Worst {risk}, {SHIFTS[shift]}")
    save(args, "gaussian_process", rows, figure)


if __name__ == "__main__":
    main()
