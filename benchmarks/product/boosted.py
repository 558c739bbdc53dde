"""The boosted estimators beside LightGBM, CatBoost and an earlier release.

Four tables. "sets" takes at most 15,000 rows of each real data set, and tests on a random 40% of
them; "counts" does the same under the Poisson deviance; "trees" times a chain's tree and LightGBM's
with the same settings; "large" is one fit of many rows. A rival that is not installed is left out.
"""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import gmean
from support.common import Parser, Row, run_grid, save, show
from support.contest import make_large, measure, measure_large
from support.data import (
    CLASSIFICATION,
    COUNTS,
    MOST_ROWS,
    REGRESSION,
    SETTLED_ON,
    load,
    load_counts,
    load_table,
)
from support.other_release import in_release
from support.timing import race

from maxrm._boosting.learners.binning import bin_features
from maxrm.engine.chains import ByteTable, TreeShape, grow_chain

METHODS = ["boosted", "release", "LightGBM", "CatBoost"]
TIMED_SETS = ["california", "bike", "beijing", "houses", "turbine"]
SHAPES = [TreeShape(8, 20, 0.1, row_fraction=0.8), TreeShape(48, 5, 0.08, row_fraction=0.8)]
TIE = 0.01  # a ratio within this of 1 is neither won nor lost


def trial(args: Namespace, counts: bool, data: str, seed: int, method: str) -> Iterator[Row]:
    task = "counts" if counts else "classes" if data in CLASSIFICATION else "amounts"
    table = (load_counts if counts else load_table)(data, args.data)
    job = measure, method, task, seed, *table.sample(args.rows, seed).split(0.4, seed)
    yield in_release(args.release, *job) if method == "release" else job[0](*job[1:])


def run_sets(args: Namespace, name: str, sets: list[str], methods: list[str]) -> pd.DataFrame:
    """Run, and with --resume add to the rows of earlier runs, whose other sets and methods stay."""
    keys, seeds, file = ["data", "seed", "method"], range(args.repetitions), f"{name}.csv"
    rows = run_grid(trial, args, counts=[name == "counts"], data=sets, seed=seeds, method=methods)
    if args.resume and (args.output / f"boosted_{file}").exists():
        earlier = pd.read_csv(args.output / f"boosted_{file}")
        rows = pd.concat([earlier, rows]).drop_duplicates(keys, keep="last")
    save(args, f"boosted_{name}", rows)
    return rows


def compare(rows: pd.DataFrame) -> pd.DataFrame:
    """By data set: the boosted model's means over the splits, and their ratios to the rivals'."""
    means = rows.groupby(["method", "data"], sort=False).mean(numeric_only=True)
    ours = means.loc["boosted"]
    table = {"worst": ours["worst"]}
    for rival in rows["method"][rows["method"] != "boosted"].unique():
        table[f"over {rival}"] = ours["worst"] / means.loc[rival]["worst"]
    if "over LightGBM" in table:
        for column in ("pooled", "fit", "predict"):
            table[f"{column} over LightGBM"] = ours[column] / means.loc["LightGBM"][column]
    for column in ("worst", "pooled"):
        table[f"oob over test, {column}"] = ours[f"oob {column}"] / ours[column]
    return pd.DataFrame(table | {"seconds": ours["fit"], "MB": ours["MB"]}).loc[ours.index]


def show_task(title: str, table: pd.DataFrame) -> None:
    is_settled = table.index.isin(SETTLED_ON)
    groups = {"all": table, "settled on": table[is_settled], "kept aside": table[~is_settled]}
    means = {f"geometric mean, {name}": x.apply(gmean) for name, x in groups.items() if len(x)}
    show(title, pd.concat([table, pd.DataFrame(means).T.drop(columns="worst")]))
    ratios = table.filter(regex="^over ")
    tally = {"won": ratios < 1 - TIE, "tied": abs(ratios - 1) <= TIE, "lost": ratios > 1 + TIE}
    show("Data sets", pd.DataFrame({name: each.sum() for name, each in tally.items()}))


def draw(ratios: pd.Series) -> Figure:
    """A point for each data set, the largest gain on top."""
    ratios = ratios.sort_values(ascending=False)
    figure = Figure(figsize=(6.4, 1.2 + 0.19 * len(ratios)), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(ratios))
    axes.hlines(places, ratios, 1, color="0.85", zorder=1)
    for label, sets, marker in (("regression", REGRESSION, "o"), ("classes", CLASSIFICATION, "s")):
        own = ratios.index.isin(sets)
        axes.scatter(ratios[own], places[own], marker=marker, label=label)
    axes.axvline(1, color="0.3", linewidth=1)
    axes.set_yticks(places, ratios.index)
    axes.set_xlabel("Worst environment's test loss, over tuned LightGBM's (left is better)")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower left", frameon=False)
    return figure


def time_trees(X: np.ndarray, y: np.ndarray, shape: TreeShape, n_rounds: int) -> Row:
    """Both have their bins already, and LightGBM has the faster of its two ways to fill them."""
    import lightgbm

    y = (y - y.mean()) / y.std()
    table, scores = ByteTable(bin_features(X, 1)[1], len(y)), np.zeros((1, len(y)))
    binned = lightgbm.Dataset(X, y, params={"verbose": -1, "feature_pre_filter": False}).construct()
    params = {"num_leaves": shape.most_leaves, "min_data_in_leaf": int(shape.least_rows)}
    params |= {"learning_rate": shape.step, "lambda_l2": shape.ridge, "bagging_freq": 1}
    params |= {"bagging_fraction": shape.row_fraction, "num_threads": 1, "verbose": -1}
    params |= {"feature_fraction_bynode": shape.feature_fraction, "objective": "regression"}

    def ours() -> None:
        scores[:] = 0
        grow_chain(table, "identity", y, np.ones(len(y), np.float32), scores, shape, n_rounds, 0)

    ways = {
        way: partial(lightgbm.train, params | {way: True}, binned, n_rounds)
        for way in ("force_row_wise", "force_col_wise")
    }
    timings = race({"ours": ours} | ways, 3)
    rival = min((timings[way] for way in ways), key=lambda timing: timing.seconds)
    error = np.mean((scores[0] - y) ** 2) / np.mean((rival.result.predict(X) - y) ** 2)
    return {"times as fast": rival.seconds / timings["ours"].seconds, "training error over": error}


def show_trees(args: Namespace) -> None:
    cases = {name: load(name, args.data)[:2] for name in TIMED_SETS[: 1 if args.quick else None]}
    n_rows, rng, rows = int(0.6 * args.rows), np.random.default_rng(0), {}
    for name, (X, y) in cases.items():
        chosen = rng.choice(len(y), n_rows, replace=False)
        for shape in SHAPES:
            rows[name, shape.most_leaves] = time_trees(X[chosen], y[chosen], shape, args.rounds)
    X, y, *_ = make_large(args.large_rows, 0)
    for shape in SHAPES:
        rows[f"{len(y)} x 20", shape.most_leaves] = time_trees(X, y, shape, args.rounds // 10)
    table = pd.DataFrame(rows).T.rename_axis(["data", "leaves"])
    show("A chain's tree beside LightGBM's, on one thread", table)


def main() -> None:
    parser = Parser(__doc__, data=True)
    parser.add_size("repetitions", 5, 1, "splits")
    parser.add_size("rows", MOST_ROWS, 600, "most rows of a data set")
    parser.add_size("rounds", 300, 10, "trees that are timed; a tenth of them on many rows")
    parser.add_size("large-rows", 1_000_000, 1000, "rows of the large fit")
    tables, sets = ["sets", "counts", "trees", "large"], REGRESSION + CLASSIFICATION
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument("--sets", nargs="+", choices=sets, help="rows of 'sets'")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--release", type=Path, metavar="DIR", help="where maxrm 0.2.0 is built")
    parser.add_argument("--resume", action="store_true", help="add to the results of earlier runs")
    args = parser.parse()
    is_there = {"release": args.release, "LightGBM": find_spec("lightgbm")}
    is_there["CatBoost"] = not args.quick and find_spec("catboost")
    methods = [method for method in args.methods if is_there.get(method, True)]

    if "sets" in args.tables:
        sets = args.sets or (["wine", "crash"] if args.quick else sets)
        rows = run_sets(args, "sets", sets, methods)
        if "boosted" in set(rows["method"]):
            table = compare(rows)
            for title, names in {"Regression": REGRESSION, "Classes": CLASSIFICATION}.items():
                if len(own := table[table.index.isin(names)]):
                    show_task(title, own)
            if "over LightGBM" in table:
                save(args, "accuracy_by_set", figure=draw(table["over LightGBM"].dropna()))
    if "counts" in args.tables:
        rows = run_sets(args, "counts", list(COUNTS), [m for m in methods if m != "CatBoost"])
        show("Poisson deviance", compare(rows))
    if "trees" in args.tables and "LightGBM" in methods:
        show_trees(args)
    if "large" in args.tables:
        fits = {"boosted": measure_large(args.large_rows)} if "boosted" in methods else {}
        if "release" in methods:
            fits["release"] = in_release(args.release, measure_large, args.large_rows)
        show(f"{args.large_rows} x 20 on two threads", pd.DataFrame(fits).T)


if __name__ == "__main__":
    main()
