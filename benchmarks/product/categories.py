"""How well text columns are learned: simulations with a known best, and the real data sets.

The model is a forest with strategy="oob" and min_samples_leaf="auto". In the simulations the noise
has variance 1, so the best test MSE is 1. For the real data the figure is the worst environment's
test MSE or log loss. To compare two versions of maxrm, run this under each, and give the later run
the earlier one's categories.csv as --against.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gmean
from support.common import Parser, Row, run_grid, save, show
from support.data import CLASSIFICATION, MOST_ROWS, REGRESSION, Table, load_table

from maxrm import MaxRMForestClassifier, MaxRMForestRegressor
from maxrm.exceptions import MaxRMWarning

SETS = ["simulated", *REGRESSION, *CLASSIFICATION]
N_ROWS, N_TEST_ROWS = 4000, 20_000
Simulation = Callable[[np.random.Generator], tuple[Table, Table]]


def as_text(codes: np.ndarray) -> np.ndarray:
    return np.char.add("level ", codes.astype(str))


def with_text_columns(n_columns: int, n_levels: int, spread: float) -> Simulation:
    """One number that matters, and text columns whose levels' effects have that spread."""

    def simulate(rng: np.random.Generator) -> tuple[Table, Table]:
        n = N_ROWS + N_TEST_ROWS
        X = pd.DataFrame({"x": rng.normal(size=n)})
        y = X["x"].to_numpy() + rng.normal(size=n)
        for column in range(n_columns):
            codes = rng.integers(n_levels, size=n)
            X[f"text {column}"] = as_text(codes)
            y += spread * rng.normal(size=n_levels)[codes]
        table = Table(X, y, rng.integers(3, size=n))
        return table.take(np.arange(N_ROWS)), table.take(np.arange(N_ROWS, n))

    return simulate


def small_site(rng: np.random.Generator) -> tuple[Table, Table]:
    """A big site of 10 wards, and a small one with 16 of its own, of 15 rows each."""
    effects = rng.permutation(np.resize([-3.0, 3.0], 26))

    def draw(times: int) -> Table:
        ward = np.repeat(np.arange(26), times * np.repeat([376, 15], [10, 16]))
        x = rng.normal(size=len(ward))
        y = x + effects[ward] + rng.normal(size=len(ward))
        return Table(pd.DataFrame({"x": x, "ward": as_text(ward)}), y, ward >= 10)

    return draw(1), draw(N_TEST_ROWS // N_ROWS)


SIMULATIONS = {
    "5 columns of 160 meaningless levels": with_text_columns(5, 160, 0),
    "20 columns of 60 meaningless levels": with_text_columns(20, 60, 0),
    "400 levels with effects of variance 4": with_text_columns(1, 400, 2),
    "a small site's own 16 wards of 15 rows": small_site,
}


def fit(args: argparse.Namespace, train: Table, seed: int, *, has_classes: bool = False) -> Any:
    kind = MaxRMForestClassifier if has_classes else MaxRMForestRegressor
    forest = kind(
        args.trees, strategy="oob", min_samples_leaf="auto", oob_score=True, random_state=seed
    )
    return forest.fit(train.X, train.y, env=train.env)


def worst(losses: np.ndarray, env: np.ndarray) -> float:
    return float(pd.Series(losses).groupby(env).mean().max())


def simulated_trial(args: argparse.Namespace, data: str, seed: int) -> Iterator[Row]:
    train, test = SIMULATIONS[data](np.random.default_rng(seed))
    forest = fit(args, train.sample(args.rows, seed), seed)
    losses = (forest.predict(test.X) - test.y) ** 2
    out_of_bag = (forest.oob_prediction_ - train.sample(args.rows, seed).y) ** 2
    yield {
        "worst test loss": worst(losses, test.env),
        "out-of-bag over test MSE": np.nanmean(out_of_bag) / losses.mean(),
    }


def real_trial(args: argparse.Namespace, data: str, seed: int) -> Iterator[Row]:
    table = load_table(data, args.data)
    if table.X.select_dtypes("category").empty:
        return
    train, test = table.sample(args.rows, seed).split(0.4, seed)
    forest = fit(args, train, seed, has_classes=data in CLASSIFICATION)
    if data in CLASSIFICATION:
        chance = (forest.predict_proba(test.X) * (test.y[:, None] == forest.classes_)).sum(axis=1)
        losses = -np.log(np.maximum(chance, 1e-15))
    else:
        losses = (forest.predict(test.X) - test.y) ** 2
    yield {"worst test loss": worst(losses, test.env)}


def trial(args: argparse.Namespace, data: str, seed: int) -> Iterator[Row]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MaxRMWarning)  # many small levels look like identifiers
        yield from (simulated_trial if data in SIMULATIONS else real_trial)(args, data, seed)


def main() -> None:
    parser = Parser(__doc__, data=True)
    parser.add_size("rows", MOST_ROWS, 400, "rows taken from each data set, at most")
    parser.add_size("trees", 100, 5, "trees of a forest")
    parser.add_size("repeats", 3, 1, "draws of each simulation, and splits of each data set")
    parser.add_argument(
        "--sets",
        nargs="+",
        choices=SETS,
        metavar="NAME",
        help="'simulated', or names of data sets; those without text are skipped (default: all)",
    )
    parser.add_argument("--against", type=Path, metavar="CSV", help="the output of another run")
    args = parser.parse()
    sets = args.sets or (["simulated", "wages", "support"] if args.quick else SETS)
    names = [each for name in sets for each in (SIMULATIONS if name == "simulated" else [name])]
    rows = run_grid(trial, args, data=names, seed=range(args.repeats))

    means = rows.drop(columns="seed").groupby("data", sort=False).mean()
    if args.against:
        other = pd.read_csv(args.against).groupby("data")["worst test loss"].mean()
        means["over the other run's"] = ratios = means["worst test loss"] / other
        if len(real := ratios.drop([*SIMULATIONS], errors="ignore").dropna()):
            means.loc["real data, geometric mean", "over the other run's"] = gmean(real)
    show(f"Means of {args.repeats} runs", means)
    save(args, "categories", rows)


if __name__ == "__main__":
    main()
