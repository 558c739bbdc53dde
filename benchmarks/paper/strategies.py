"""The paper's Table 1 and its table of solvers: every strategy, weighting and solver.

The excess is the worst test MSE minus the oracle's on the same rows, which removes most of the
test set's noise. A name that ends in -w has tree_weights="maxrm".
"""

import time
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np
from support.charts import panels
from support.common import Parser, Row, run_grid, save, show, summarise
from support.methods import fitted, forest, worst_test_risk

from maxrm.datasets import make_piecewise_linear
from maxrm.plot import plot_fit

STRATEGIES = {"plain": {"strategy": "pooled"}} | {
    name: {"strategy": name} for name in ["posthoc", "local", "global", "global-nondfs"]
}
WEIGHTED = {f"{name}-w": value | {"tree_weights": "maxrm"} for name, value in STRATEGIES.items()}
SOLVERS = {name: {"solver": name} for name in ["clarabel", "extragradient", "bcd"]}
SOLVERS["extragradient-scaled"] = SOLVERS["extragradient"] | {
    "solver_options": {"scale_steps": True}
}
METHODS = STRATEGIES | WEIGHTED | SOLVERS


def pooled_oracle(X: np.ndarray) -> np.ndarray:
    return X[:, 0] * np.where(X[:, 0] > 0, 11 / 6, 5 / 3)


def trial(args: Namespace, covariates: str, leaf_size: int, seed: int) -> Iterator[Row]:
    data = make_piecewise_linear(shared_X=covariates == "shared", random_state=seed)
    best = worst_test_risk(data.oracle, data)

    def errors(predict: Any) -> Row:
        worst = worst_test_risk(predict, data)
        pooled = np.mean((data.y_test - predict(data.X_test)) ** 2)
        return {"worst MSE": worst, "excess": worst - best, "pooled MSE": pooled}

    for method in args.methods:
        start = time.perf_counter()
        model = fitted(forest(args, seed, min_samples_leaf=leaf_size, **METHODS[method]), data)
        milliseconds = 1000 * (time.perf_counter() - start)
        yield {"method": method, **errors(model.predict), "fit (ms)": milliseconds}
    yield {"method": "oracle", **errors(data.oracle)}
    yield {"method": "pooled oracle", **errors(pooled_oracle)}


def main() -> None:
    parser = Parser(__doc__)
    parser.add_size("repetitions", 20, 2, "draws of the data")
    parser.add_size("trees", 100, 2, "trees in a forest")
    parser.add_size("leaf-sizes", [15, 30], [30], "least rows in a leaf; the first is plotted")
    draws = ["shared", "separate"]
    parser.add_argument(
        "--covariates",
        nargs="+",
        choices=draws,
        default=draws,
        help="one draw of X for all environments, or one each; the first is plotted",
    )
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    args = parser.parse()
    seeds = range(args.repetitions)
    rows = run_grid(trial, args, covariates=args.covariates, leaf_size=args.leaf_sizes, seed=seeds)
    note = ", with 95% intervals" if args.repetitions > 1 else ""
    for (covariates, leaf_size), group in rows.groupby(["covariates", "leaf_size"], sort=False):
        table = summarise(group, "method", ["worst MSE", "excess", "pooled MSE", "fit (ms)"], 2)
        show(f"{covariates.capitalize()} X, leaf size {leaf_size}{note}", table)

    data = make_piecewise_linear(shared_X=args.covariates[0] == "shared", random_state=0)
    models = {
        name: fitted(forest(args, 0, min_samples_leaf=args.leaf_sizes[0], **METHODS[name]), data)
        for name in args.methods
        if name in ["plain", "posthoc", "extragradient", "bcd"]
    }
    models["oracle"] = data.oracle
    figure, ax = panels(size=(8, 5.5))
    plot_fit(models, data.X_train, data.y_train, env=data.env_train, ax=ax)
    save(args, "strategies", rows, figure)


if __name__ == "__main__":
    main()
