"""The boosted estimators' time on large, wide and many-class tables, and on two threads.

"large" is a smooth function of 20 features on two threads. "classes" has 100 and 1,000 classes.
"sparse" has 1,000 one-hot columns. "rows" gives the time for the same number of rounds at ten times
the rows. "threads" is the speed-up on the real data sets, and "calls" times the other public calls.
"""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.stats import gmean
from support.common import Parser, Row, show
from support.contest import fit, is_installed, make_large, measure, timed
from support.data import ALL_SETS, MOST_ROWS, WITH_CLASSES, Table, load_table
from support.other_release import in_release

_FIXED_ROUNDS = 40


def contest(args: Namespace, methods: list[str], *job: Any) -> pd.DataFrame:
    rows = {method: measure(method, *job) for method in methods if is_installed(method)}
    if args.release:
        rows["release"] = in_release(args.release, measure, "release", *job)
    return pd.DataFrame(rows).T[["fit", "worst", "pooled", "predict", "MB"]]


def large(args: Namespace) -> pd.DataFrame:
    train, test = make_large(args.large_rows, 0), make_large(args.large_rows, 1)
    return contest(args, ["boosted", "LightGBM"], False, 0, train, test, 2 - args.quick)


def make_classes(n_rows: int, n_classes: int) -> Table:
    """Each class is a cloud around its own centre in 10 of 20 features."""
    rng = np.random.default_rng(n_classes)
    y, X = rng.integers(n_classes, size=n_rows), rng.normal(size=(n_rows, 20))
    env = rng.integers(3, size=n_rows)
    X[:, :10] = X[:, :10] * (1 + 0.1 * env[:, None]) + 1.5 * rng.normal(size=(n_classes, 10))[y]
    return Table(pd.DataFrame(X), y, env)


def classes(args: Namespace) -> pd.DataFrame:
    tables = {n: make_classes(2 * args.rows, n).split(0.5, 0) for n in args.classes}
    return pd.concat({n: contest(args, ["boosted"], True, 0, *both) for n, both in tables.items()})


def one_hot(args: Namespace) -> pd.DataFrame:
    """Ten columns of 100 levels each."""
    rng, n = np.random.default_rng(0), 2 * args.rows
    columns = rng.integers(100, size=(n, 10)) + 100 * np.arange(10)
    X = sparse.csr_array((np.ones(columns.size), columns.ravel(), 10 * np.arange(n + 1)))
    env, effect = rng.integers(3, size=n), rng.normal(size=1000)
    y = X @ effect + (1 + 0.2 * env) * rng.normal(size=n)
    train, test = (Table(X[rows], y[rows], env[rows]) for rows in np.split(np.arange(n), 2))
    return contest(args, ["boosted", "LightGBM"], False, 0, train, test)


def rows(args: Namespace) -> pd.DataFrame:
    seconds = {}
    for n in (args.large_rows // 50 * factor for factor in (1, 10, 100)):
        fitting = partial(fit, "boosted", make_large(n, 0), 0, classifies=False)
        seconds[n] = timed(partial(fitting, max_rounds=_FIXED_ROUNDS))[1]
    table = pd.DataFrame({"seconds": seconds})
    return table.assign(**{"over a tenth of the rows": table["seconds"] / table["seconds"].shift()})


def threads(args: Namespace) -> pd.DataFrame:
    gains = {}
    for name in ["wine"] if args.quick else ALL_SETS:
        train = load_table(name, args.data).sample(MOST_ROWS, 0).split(0.4, 0)[0]
        fitting = partial(fit, "boosted", train, 0, classifies=name in WITH_CLASSES)
        pairs = [[timed(partial(fitting, n_threads=n), 2)[1] for n in (1, 2)] for _ in range(3)]
        gains[name] = np.median([one / two for one, two in pairs])
    summary = {"geometric mean": gmean([*gains.values()]), "lowest": min(gains.values())}
    return pd.DataFrame({"two threads over one": summary | {"highest": max(gains.values())}})


def calls(args: Namespace) -> pd.DataFrame:
    return pd.DataFrame({f"{n} rows": time_calls(n) for n in (args.rows // 10, 10 * args.rows)})


def time_calls(n_rows: int) -> Row:
    """Milliseconds."""
    import maxrm
    from maxrm.conformal import IntervalRegressor

    X, y, env, *_ = table = make_large(n_rows, 0)
    fitting = partial(fit, "boosted", seed=0, classifies=False)
    groups = pd.DataFrame({"site": env, "large": X[0] > 0.5})
    model, seconds = timed(partial(fitting, table))
    intervals = IntervalRegressor(model).fit(X, y, env=env)
    both = {"plain": model.plain_.predict(X), "robust": model.predict(X)}
    work: dict[str, Callable[[], Any]] = {
        "fit, monotone": partial(fitting, table, monotonic_cst=[0, 0, 0, 1, 1] + [0] * 15),
        "fit, overlap": partial(fitting, table._replace(env=groups), overlap=True),
        "fit, regret": partial(fitting, table, risk="regret"),
        "predict": partial(model.predict, X),
        "predict one row": partial(model.predict, X[:1]),
        "predict_interval": partial(intervals.predict_interval, X, env=env),
        "compare": partial(maxrm.metrics.compare, y, both, env=env),
        "explain 100 rows": partial(maxrm.export.explain, model, X[:100]),
        "to_onnx": partial(maxrm.export.to_onnx, model),
    }
    times = {
        name: min(timed(call)[1] for _ in range(2 - ("fit" in name))) for name, call in work.items()
    }
    return {name: 1000 * each for name, each in ({"fit": seconds} | times).items()}


TABLES = {"large": large, "classes": classes, "sparse": one_hot, "rows": rows}
TABLES |= {"threads": threads, "calls": calls}


def main() -> None:
    parser = Parser(__doc__, data=True, jobs=False)
    parser.add_size("large-rows", 1_000_000, 2000, "rows of the large table")
    parser.add_size("rows", 10_000, 300, "training rows of the tables with many classes or columns")
    parser.add_size("classes", [100, 1000], [5], "numbers of classes")
    parser.add_argument("--tables", nargs="+", choices=TABLES)
    parser.add_argument("--release", type=Path, metavar="DIR", help="where another maxrm is built")
    args = parser.parse()
    for name in args.tables or ([*TABLES][:4] if args.quick else TABLES):
        show(name, TABLES[name](args))


if __name__ == "__main__":
    main()
