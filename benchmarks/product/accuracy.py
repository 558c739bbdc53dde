"""Worst-environment test error of the forests and the boosted forest, beside rivals.

Five tables: "mse" compares all methods, on at most 15,000 rows of real data of which a random 40%
are the test rows; "risks" takes the negative reward and the regret on Gaussian processes; "leaves"
compares linear leaves with constant ones; "unseen" holds out whole California counties; "thirds"
holds out each third of a real data set's environments in turn, and fits to 6,000 of the other rows.
"""

import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gmean
from sklearn.ensemble import RandomForestRegressor
from sklearn.utils.class_weight import compute_sample_weight
from support.boosting import TunedLightGBM
from support.common import Parser, Row, run_grid, save, show, summarise
from support.counties import hold_out
from support.data import COUNTY_FOLDS, MOST_ROWS, REGRESSION, Table, load_table
from support.methods import fitted, forest, magging, worst_test_risk

from maxrm import MaxRMBoostedForestRegressor
from maxrm.datasets import make_gaussian_process, make_piecewise_linear
from maxrm.metrics import max_risk

SIMULATED = {
    "process": (make_gaussian_process, 2000),
    "piecewise": (make_piecewise_linear, 333),
    "identical": (partial(make_gaussian_process, shift="none"), 1000),
}
# The real data sets of the table in docs/strategies.md.
TABULATED = ["california", "bike", "wine", "abalone", "parkinsons", "beijing", "wages", "flights"]
FORESTS = {
    f"{strategy}, {size}": {"strategy": strategy, "min_samples_leaf": size}
    for strategy in ("pooled", "posthoc", "oob")
    for size in (30, "auto")
}

RIVAL_SIZES = [1, 3, 10, 30, 100, 300]
ON_THIRDS = ["LightGBM", "pooled, 30", "posthoc, 30", "oob, auto", "boosted"]


def draw(args: Namespace, name: str, seed: int) -> tuple[Table, Table]:
    if name in REGRESSION:
        table = load_table(name, args.data)
        return table.sample(1500 if args.quick else MOST_ROWS, seed).split(0.4, seed)
    generator, n_per_env = SIMULATED[name]
    data = generator(50 if args.quick else n_per_env, random_state=seed)
    train = Table(pd.DataFrame(data.X_train), data.y_train, data.env_train)
    return train, Table(pd.DataFrame(data.X_test), data.y_test, data.env_test)


def in_numbers(table: Table) -> Table:
    """For the rivals that take no text."""
    return table._replace(X=pd.DataFrame(table.numbers()))


def worst_mse(model: Any, test: Table) -> float:
    return max_risk(test.y, model.predict(test.X), env=test.env)


def fit_balanced(args: Namespace, seed: int, train: Table, size: int, trees: int) -> Any:
    """scikit-learn's forest, with weights that give each environment the same total."""
    model = RandomForestRegressor(trees, min_samples_leaf=size, random_state=seed)
    return model.fit(train.X, train.y, compute_sample_weight("balanced", train.env))


def fit_magging(args: Namespace, seed: int, train: Table, size: int, trees: int) -> Any:
    model = magging(args, seed, min_samples_leaf=size).set_params(estimator__n_estimators=trees)
    return model.fit(train.X, train.y, env=train.env)


RIVALS = {"balanced": fit_balanced, "magging": fit_magging}
METHODS = [*FORESTS, "boosted", "LightGBM", *RIVALS]


def tune(args: Namespace, fit: Callable[..., Any], seed: int, train: Table) -> tuple[Any, int]:
    """Choose the leaf size on a quarter of the rows, with half the trees, then fit on all rows.

    Out-of-bag rows would not do: magging has none, and a weighted bootstrap leaves few of them in
    a small environment.
    """
    inner, validation = train.split(0.25, seed)
    sizes = RIVAL_SIZES[2:4] if args.quick else RIVAL_SIZES
    half = -(-args.trees // 2)
    size = min(sizes, key=lambda size: worst_mse(fit(args, seed, inner, size, half), validation))
    return fit(args, seed, train, size, args.trees), size


def fit_method(args: Namespace, method: str, seed: int, train: Table) -> tuple[Any, Row]:
    """The model, and what it chose."""
    if method in RIVALS:
        model, size = tune(args, RIVALS[method], seed, train)
        return model, {"leaf size": size}
    if method in FORESTS:
        model = forest(args, seed, **FORESTS[method]).fit(train.X, train.y, env=train.env)
        return model, {"leaf size": model.min_samples_leaf_}
    if method == "boosted":
        model = MaxRMBoostedForestRegressor(random_state=seed)
        return model.fit(train.X, train.y, env=train.env), {}
    return TunedLightGBM(seed).fit(train.X, train.y, env=train.env), {}


def mse_trial(args: Namespace, data: str, seed: int) -> Iterator[Row]:
    parts = draw(args, data, seed)
    for method in args.methods:
        train, test = map(in_numbers, parts) if method in RIVALS else parts
        start = time.process_time()
        model, row = fit_method(args, method, seed, train)
        row |= {"method": method, "seconds": time.process_time() - start}
        losses = pd.Series((model.predict(test.X) - test.y) ** 2)
        risks = losses.groupby(test.env).mean()
        if method == "boosted":
            out_of_bag = pd.Series(model.oob_risks_, model.envs_)
            row["oob worst"] = out_of_bag.max()
            row["oob mean"] = (out_of_bag * pd.Series(test.env).value_counts(normalize=True)).sum()
        yield row | {"worst": risks.max(), "pooled": losses.mean()}


def leaves_trial(args: Namespace, seed: int, leaf_model: str) -> Iterator[Row]:
    data = make_piecewise_linear(50 if args.quick else 333, random_state=seed)
    model = fitted(forest(args, seed, min_samples_leaf=100, leaf_model=leaf_model), data)
    worst, least = (worst_test_risk(each, data, "mse") for each in (model.predict, data.oracle))
    yield {"excess": worst - least}


def risk_trial(args: Namespace, risk: str, seed: int, method: str) -> Iterator[Row]:
    data = make_gaussian_process(50 if args.quick else 2000, random_state=seed)
    model = fitted(forest(args, seed, risk=risk, **FORESTS[method]), data)
    yield {"worst": worst_test_risk(model.predict, data, risk)}


def unseen_trial(args: Namespace, fold: str, method: str) -> Iterator[Row]:
    train, test = hold_out(args, COUNTY_FOLDS[fold])
    yield {"worst": test.worst_mse(train.fit(forest(args, 0, **FORESTS[method])).predict(test.X))}


def thirds_trial(args: Namespace, data: str, third: int) -> Iterator[Row]:
    table = load_table(data, args.data)
    held = np.random.default_rng(0).permutation(np.unique(table.env))[third::3]
    if not len(held):  # the wine has two environments
        return
    is_held = np.isin(table.env, held)
    train = table.take(np.flatnonzero(~is_held)).sample(600 if args.quick else 6000, third)
    test = table.take(np.flatnonzero(is_held)).sample(MOST_ROWS, third)
    for method in (each for each in ON_THIRDS if each in args.methods):
        # LightGBM is the plain model here, so it is not told the environments.
        rows = train._replace(env=np.zeros(len(train.y))) if method == "LightGBM" else train
        model, _ = fit_method(args, method, third, rows)
        yield {"method": method, "worst": worst_mse(model, test)}


def show_thirds(rows: pd.DataFrame) -> None:
    means = rows.pivot_table("worst", "data", "method", sort=False)
    ratios = means.div(means.iloc[:, 0], axis=0)
    show("Mean of the worst test MSE over a third of the environments, unseen in the fit", means)
    show_ratios(f"The same over that of {means.columns[0]}", ratios)
    tally = {"won": ratios < 0.99, "tied": abs(ratios - 1) <= 0.01, "lost": ratios > 1.01}
    show("Data sets; a tie is within 1%", pd.concat(tally).groupby(level=0, sort=False).sum())


def show_ratios(title: str, ratios: pd.DataFrame) -> None:
    averaged = ratios.drop(index=["piecewise", "identical"], errors="ignore")
    if len(averaged) > 1:
        ratios = pd.concat([ratios, averaged.apply(gmean).to_frame("geometric mean").T])
        title += f"; the mean is of {', '.join(averaged.index)}"
    show(title, ratios)


def show_mse(rows: pd.DataFrame) -> None:
    methods = list(rows["method"].unique())
    yardstick = "LightGBM" if "LightGBM" in methods else methods[0]
    titles = {"worst": "worst test MSE", "pooled": "pooled test MSE", "seconds": "fit's CPU time"}
    for column, title in titles.items():
        means = rows.pivot_table(column, "data", "method", sort=False)
        show(f"Mean of the {title}", means)
        show_ratios(f"The same over that of {yardstick}", means.div(means[yardstick], axis=0))
    for column in rows.columns.intersection(["leaf size"]):
        show(f"Median {column}", rows.pivot_table(column, "data", "method", "median", sort=False))
    if "boosted" in methods:
        means = (
            rows[rows["method"] == "boosted"].groupby("data", sort=False).mean(numeric_only=True)
        )
        ratios = {
            "worst": means["oob worst"] / means["worst"],
            "pooled": means["oob mean"] / means["pooled"],
        }
        show_ratios("The boosted forest's out-of-bag MSE over its test MSE", pd.DataFrame(ratios))


def main() -> None:
    parser = Parser(__doc__, data=True)
    parser.add_size("repetitions", 5, 1, "splits or simulations")
    parser.add_size("trees", 100, 10, "trees in a forest")
    tables, sets = ["mse", "risks", "leaves", "unseen", "thirds"], [*REGRESSION, *SIMULATED]
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument(
        "--sets",
        nargs="+",
        choices=sets,
        help="rows of 'mse' (default: the first eight and the simulations), and of 'thirds' "
        "(default: all real ones)",
    )
    parser.add_argument(
        "--methods", nargs="+", choices=METHODS, default=METHODS, help="their columns"
    )
    parser.add_argument(
        "--no-rivals", action="store_true", help="skip the columns that are not ours"
    )
    args = parser.parse()
    seeds, robust = range(args.repetitions), ["posthoc, 30", "oob, 30", "oob, auto"]
    if args.no_rivals:
        args.methods = [method for method in args.methods if method in [*FORESTS, "boosted"]]
    if find_spec("lightgbm") is None:
        args.methods = [method for method in args.methods if method != "LightGBM"]

    if "mse" in args.tables:
        rows = run_grid(mse_trial, args, data=args.sets or [*TABULATED, *SIMULATED], seed=seeds)
        show_mse(rows)
        save(args, "accuracy", rows)
    if "leaves" in args.tables:
        rows = run_grid(leaves_trial, args, seed=seeds, leaf_model=["constant", "linear"])
        table = summarise(rows, "leaf_model", "excess")
        show("Worst test MSE above the least possible: post-hoc leaves of 100 rows", table)
        save(args, "accuracy_leaves", rows)
    if "risks" in args.tables:
        rows = run_grid(risk_trial, args, risk=["nrw", "regret"], seed=seeds, method=robust)
        table = summarise(rows, ["risk", "method"], "worst").unstack(sort=False)
        show("Worst test risk on Gaussian processes", table)
        save(args, "accuracy_risks", rows)
    if "unseen" in args.tables:
        rows = run_grid(unseen_trial, args, fold=COUNTY_FOLDS, method=["pooled, 30", *robust])
        table = rows.pivot_table("worst", "fold", "method", sort=False)
        show("Worst test MSE over five unseen counties", table)
        save(args, "accuracy_unseen", rows)
    real = [name for name in args.sets or REGRESSION if name in REGRESSION]
    if "thirds" in args.tables and real and set(args.methods) & set(ON_THIRDS):
        rows = run_grid(thirds_trial, args, data=real[:1] if args.quick else real, third=range(3))
        show_thirds(rows)
        save(args, "accuracy_thirds", rows)


if __name__ == "__main__":
    main()
