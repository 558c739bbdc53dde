"""The forest classifier's test losses in the worst environment, beside LightGBM and fairlearn.

Two tables: "sets" takes 15,000 rows of four data sets, or of those in --sets. "pairs" takes all of
Adult, with the four pairs of sex and income, the smallest of which has one row in 28. Each split
tests on a random 40% of the rows. A rival that is not installed is left out. boosted.py has the
boosted classifier.
"""

import time
from argparse import Namespace
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gmean
from support.boosting import TunedLightGBM
from support.common import Parser, Row, run_grid, save, show
from support.data import CLASSIFICATION, MOST_ROWS, Table, load_table
from support.reduction import TunedReduction

from maxrm import MaxRMForestClassifier
from maxrm.metrics import max_risk

FORESTS = {
    "plain, 30": {"strategy": "pooled"},
    "plain, auto": {"strategy": "pooled", "min_samples_leaf": "auto"},
    "posthoc, 30": {},
    "oob, auto": {"strategy": "oob", "min_samples_leaf": "auto"},
}
# The data sets of the tables in docs/classification.md.
TABULATED = ["adult", "bank", "crash", "dutch"]
# With the packages that each needs.
RIVALS = {"LightGBM": ["lightgbm"], "fairlearn": ["lightgbm", "fairlearn"]}
MEASURES = ["worst log loss", "worst Brier score", "worst accuracy", "pooled log loss", "seconds"]


def make_model(args: Namespace, method: str, seed: int, by_class: bool = False) -> Any:
    if method in FORESTS:
        params = FORESTS[method] | {"by_class": by_class}
        return MaxRMForestClassifier(args.trees, random_state=seed, **params)
    if method == "LightGBM":
        return TunedLightGBM(seed, classifies=True)
    return TunedReduction(seed, n_rounds=1 if args.quick else 10)


def measure(model: Any, train: Table, test: Table) -> Row:
    start = time.process_time()
    model.fit(train.X, train.y, env=train.env)
    seconds = time.process_time() - start
    y_pred = model.predict_proba(test.X)

    def worst(risk: str, env: np.ndarray = test.env) -> float:
        return max_risk(test.y, y_pred, env=env, risk=risk, classes=model.classes_)

    pooled = worst("log_loss", np.zeros(len(test.y)))
    figures = worst("log_loss"), worst("brier"), 1 - worst("error"), pooled, seconds
    return dict(zip(MEASURES, figures, strict=True))


def set_trial(args: Namespace, data: str, seed: int, method: str) -> Iterator[Row]:
    train, test = load_table(data, args.data).sample(args.rows, seed).split(0.4, seed)
    if method != "fairlearn" or len(np.unique(train.y)) == 2:
        yield measure(make_model(args, method, seed), train, test)


def pair_trial(args: Namespace, seed: int, method: str) -> Iterator[Row]:
    def paired(table: Table) -> Table:
        return table._replace(env=np.char.add(table.env, table.y))

    table = load_table("adult", args.data, env="sex")
    train, test = table.sample(args.pair_rows, seed).split(0.4, seed)
    model = make_model(args, method, seed, by_class=True)
    yield measure(model, train if method in FORESTS else paired(train), paired(test))


def show_sets(rows: pd.DataFrame) -> None:
    for name in MEASURES:
        means = rows.pivot_table(name, "data", "method", sort=False)
        show(f"Mean of the {name}", means)
        if name == "worst log loss" and "LightGBM" in means:
            ratios = means.div(means["LightGBM"], axis=0)
            ratios.loc["geometric mean"] = gmean(ratios, nan_policy="omit")
            show("The same over LightGBM's", ratios)


def main() -> None:
    parser = Parser(__doc__, data=True)
    parser.add_size("repetitions", 5, 1, "splits")
    parser.add_size("trees", 100, 10, "trees in a forest")
    parser.add_size("rows", MOST_ROWS, 500, "most rows of a data set")
    parser.add_size("pair-rows", 30_000, 500, "most rows of Adult in 'pairs'")
    tables, methods = ["sets", "pairs"], [*FORESTS, *RIVALS]
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument("--sets", nargs="+", choices=CLASSIFICATION, default=TABULATED)
    parser.add_argument("--methods", nargs="+", choices=methods, default=methods)
    args = parser.parse()
    seeds = range(args.repetitions)
    methods = [each for each in args.methods if all(map(find_spec, RIVALS.get(each, [])))]

    if "sets" in args.tables:
        rows = run_grid(set_trial, args, data=args.sets, seed=seeds, method=methods)
        show_sets(rows)
        save(args, "classification", rows)
    if "pairs" in args.tables:
        rows = run_grid(pair_trial, args, seed=seeds, method=methods)
        means = rows.groupby("method", sort=False)[MEASURES].mean()
        show("Adult, by the pairs of sex and income", means)
        save(args, "classification_pairs", rows)


if __name__ == "__main__":
    main()
