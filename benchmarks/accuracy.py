"""Worst-environment test error of strategy="oob" and min_samples_leaf="auto", beside rivals.

Three tables: "mse" compares all methods, with a random 40% of real data as the test rows;
"risks" takes the negative reward and the regret on Gaussian processes; "unseen" holds out whole
California counties.
"""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import gmean
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import train_test_split
from sklearn.utils.class_weight import compute_sample_weight
from support.common import Parser, Row, run_grid, save, show, summarise
from support.counties import hold_out
from support.data import COUNTY_FOLDS, load
from support.methods import fitted, forest, magging, worst_test_risk

from maxrm.datasets import make_gaussian_process, make_piecewise_linear
from maxrm.metrics import max_risk

REAL = ["california", "bike", "wine", "abalone", "parkinsons"]
SIMULATED = {
    "process": (make_gaussian_process, 2000),
    "piecewise": (make_piecewise_linear, 333),
    "identical": (partial(make_gaussian_process, shift="none"), 1000),
}
AVERAGED = [*REAL, "process"]
FORESTS = {
    f"{strategy}, {size}": {"strategy": strategy, "min_samples_leaf": size}
    for strategy in ("pooled", "posthoc", "oob")
    for size in (30, "auto")
}
RIVAL_SIZES = [1, 3, 10, 30, 100, 300]


class Part(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    env: np.ndarray

    def split(self, fraction: float, seed: int) -> tuple["Part", "Part"]:
        """The other rows, then a random fraction of them."""
        parts = train_test_split(*self, test_size=fraction, random_state=seed)
        return Part(*parts[::2]), Part(*parts[1::2])

    def worst_mse(self, model: Any) -> float:
        return max_risk(self.y, model.predict(self.X), env=self.env)


def draw(args: Namespace, name: str, seed: int) -> tuple[Part, Part]:
    if name in REAL:
        rows = slice(None, None, 10 if args.quick else 1)
        return Part(*(values[rows] for values in load(name, args.data))).split(0.4, seed)
    generator, n_per_env = SIMULATED[name]
    data = generator(50 if args.quick else n_per_env, random_state=seed)
    train = Part(data.X_train, data.y_train, data.env_train)
    return train, Part(data.X_test, data.y_test, data.env_test)


def fit_balanced(args: Namespace, seed: int, train: Part, size: int, trees: int) -> Any:
    """scikit-learn's forest, with weights that give each environment the same total."""
    model = RandomForestRegressor(trees, min_samples_leaf=size, random_state=seed)
    return model.fit(train.X, train.y, compute_sample_weight("balanced", train.env))


def fit_magging(args: Namespace, seed: int, train: Part, size: int, trees: int) -> Any:
    model = magging(args, seed, min_samples_leaf=size).set_params(estimator__n_estimators=trees)
    return model.fit(train.X, train.y, env=train.env)


RIVALS = {"balanced": fit_balanced, "magging": fit_magging}


def tune(args: Namespace, fit: Callable[..., Any], seed: int, train: Part) -> tuple[Any, int]:
    """Choose the leaf size on a quarter of the rows, with half the trees, then fit on all rows.

    Out-of-bag rows would not do: magging has none, and a weighted bootstrap leaves few of them in
    a small environment.
    """
    inner, validation = train.split(0.25, seed)
    sizes = RIVAL_SIZES[2:4] if args.quick else RIVAL_SIZES
    half = -(-args.trees // 2)
    size = min(sizes, key=lambda size: validation.worst_mse(fit(args, seed, inner, size, half)))
    return fit(args, seed, train, size, args.trees), size


def mse_trial(args: Namespace, data: str, seed: int, method: str) -> Iterator[Row]:
    train, test = draw(args, data, seed)
    if method in RIVALS:
        model, size = tune(args, RIVALS[method], seed, train)
    else:
        model = forest(args, seed, **FORESTS[method]).fit(train.X, train.y, env=train.env)
        size = model.min_samples_leaf_
    yield {"worst": test.worst_mse(model), "leaf size": size}


def risk_trial(args: Namespace, risk: str, seed: int, method: str) -> Iterator[Row]:
    data = make_gaussian_process(50 if args.quick else 2000, random_state=seed)
    model = fitted(forest(args, seed, risk=risk, **FORESTS[method]), data)
    yield {"worst": worst_test_risk(model.predict, data, risk)}


def unseen_trial(args: Namespace, fold: str, method: str) -> Iterator[Row]:
    train, test = hold_out(args, COUNTY_FOLDS[fold])
    yield {"worst": test.worst_mse(train.fit(forest(args, 0, **FORESTS[method])).predict(test.X))}


def show_mse(rows: pd.DataFrame) -> None:
    means = rows.pivot_table("worst", "data", "method", sort=False)
    show("Mean of the worst test MSE", means)
    sizes = rows.pivot_table("leaf size", "data", "method", "median", sort=False)
    show("Median leaf size", sizes.round().astype(int))
    ratios = means.div(means["posthoc, 30"], axis=0)
    if set(AVERAGED) <= set(means.index):
        ratios.loc["geometric mean of the first six"] = gmean(ratios.loc[AVERAGED])
    show("The same MSE over that of the default forest", ratios)


def main() -> None:
    parser = Parser(__doc__, data=True)
    parser.add_size("repetitions", 3, 1, "splits or simulations")
    parser.add_size("trees", 100, 10, "trees in a forest")
    tables, sets = ["mse", "risks", "unseen"], [*REAL, *SIMULATED]
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument("--sets", nargs="+", choices=sets, default=sets, help="rows of 'mse'")
    parser.add_argument("--no-rivals", action="store_true", help="skip the two slow columns")
    args = parser.parse()
    seeds, robust = range(args.repetitions), ["posthoc, 30", "oob, 30", "oob, auto"]

    if "mse" in args.tables:
        methods = [*FORESTS, *([] if args.no_rivals else RIVALS)]
        rows = run_grid(mse_trial, args, data=args.sets, seed=seeds, method=methods)
        show_mse(rows)
        save(args, "accuracy", rows)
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


if __name__ == "__main__":
    main()
