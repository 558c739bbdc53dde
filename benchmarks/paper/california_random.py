"""California housing: how often MaxRM beats the plain forest on five counties drawn at random."""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np
from scipy.stats import binomtest
from support.charts import panels
from support.common import Parser, Row, run_grid, save, show
from support.counties import hold_out
from support.data import COUNTIES
from support.methods import forest, plain

METHODS = {"plain forest": plain, "MaxRM forest": forest}


def trial(args: Namespace, seed: int) -> Iterator[Row]:
    names = np.random.default_rng(seed).choice(COUNTIES, 5, replace=False)
    train, test = hold_out(args, names)
    yield {"held out": ", ".join(sorted(names))} | {
        method: test.worst_mse(train.fit(make(args, seed)).predict(test.X))
        for method, make in METHODS.items()
    }


def main() -> None:
    parser = Parser(__doc__, data=True)
    parser.add_size("repetitions", 200, 5, "sets of counties")
    parser.add_size("trees", 25, 3, "trees in a forest")
    args = parser.parse()
    rows = run_grid(trial, args, seed=range(args.repetitions))
    errors = rows[list(METHODS)]
    show("Worst test MSE over the held-out counties", errors.agg(["mean", "median", "max"]))
    wins = int((rows["MaxRM forest"] < rows["plain forest"]).sum())
    p_value = binomtest(wins, len(rows), alternative="greater").pvalue
    verdict = f"MaxRM is better on {wins} of {len(rows)} sets"
    print(f"\n{verdict} (one-sided binomial test: p = {p_value:.2g})")

    figure, ax = panels(size=(5.5, 5.5))
    ax.scatter(rows["plain forest"], rows["MaxRM forest"], 14, alpha=0.6)
    ax.axline((errors.min(axis=None),) * 2, slope=1, color="grey", linestyle=":")
    ax.set(xlabel="plain forest's worst MSE", ylabel="MaxRM forest's worst MSE", title=verdict)
    save(args, "california_random", rows, figure)


if __name__ == "__main__":
    main()
