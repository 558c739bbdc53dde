"""What text columns cost, in fit and when one row is predicted. All runs on one thread.

Encoding is all that fit does before it grows: reading the frame, finding the levels and ordering
them. It is set against a default forest's fit of ten trees to the encoded array. A row of a frame
is set against the same row as an array of numbers, for a default forest.
"""

import argparse
import os
from collections.abc import Callable
from functools import partial
from typing import Any

os.environ["POLARS_MAX_THREADS"] = "1"  # read when Polars is imported

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray
from support.common import Parser, save, show
from support.timing import race
from threadpoolctl import threadpool_limits

from maxrm import MaxRMForestRegressor
from maxrm.export import to_numbers

LEVELS = [2, 3, 5, 10, 20, 50, 100, 200, 500, 1000]  # of the ten columns
N_CALLS = 100  # of predict in one timed run


def make_table(
    n_rows: int, *, with_small_levels: bool = False
) -> tuple[pa.Table, NDArray[np.float64], NDArray[np.int64]]:
    """Ten text columns with a few gaps, each of which adds its level's effect to y."""
    rng = np.random.default_rng(0)
    columns, y = {}, rng.normal(size=n_rows)
    for index, n_levels in enumerate(LEVELS):
        n_levels = min(n_levels, max(2, n_rows // 100))
        if with_small_levels and index >= 8:  # of 30 rows, which are cross-fitted
            n_levels = n_rows // 30
        codes = rng.integers(n_levels, size=n_rows)
        levels = pa.array([f"level number {code}" for code in range(n_levels)])
        columns[f"column {index}"] = levels.take(pa.array(codes, mask=rng.random(n_rows) < 0.01))
        y += rng.normal(size=n_levels)[codes]
    return pa.table(columns), y, rng.integers(5, size=n_rows)


def encode(
    frame: Any, y: NDArray[np.float64], env: NDArray[np.int64], cluster: Any = None
) -> NDArray[np.float64]:
    forest = MaxRMForestRegressor()
    data = forest._read_training_data(frame, y, env, None, cluster)
    return forest._order_categories(data, data.weight > 0).X


def in_each_library(table: pa.Table) -> dict[str, Any]:
    frame = table.to_pandas()
    text = frame.select_dtypes(exclude="number").columns
    return {
        "pandas": frame,
        "pandas, objects": frame.astype(dict.fromkeys(text, object)),
        "pandas, categories": frame.astype(dict.fromkeys(text, "category")),
        "Polars": pl.DataFrame(table),
        "Arrow": table,
    }


def time_encoding(args: argparse.Namespace) -> pd.DataFrame:
    table, y, env = make_table(args.rows)
    runs = {name: partial(encode, X, y, env) for name, X in in_each_library(table).items()}
    small_levels = make_table(args.rows, with_small_levels=True)[0].to_pandas()
    runs["pandas, small levels"] = partial(encode, small_levels, y, env)
    runs["Arrow, clusters"] = partial(encode, table, y, env, np.arange(args.rows) // 10)
    runs["ten trees"] = partial(
        MaxRMForestRegressor(10, random_state=0).fit, encode(table, y, env), y, env=env
    )
    seconds = pd.Series({name: each.seconds for name, each in race(runs, args.repeats).items()})
    return pd.DataFrame({"seconds": seconds, "ratio": seconds / seconds["ten trees"]})


def time_one_row(args: argparse.Namespace) -> pd.DataFrame:
    table, y, env = make_table(min(args.rows, 10_000))
    table = table.select(range(0, 10, 2))
    for index, numbers in enumerate(np.random.default_rng(1).normal(size=(5, len(y)))):
        table = table.append_column(f"number {index}", pa.array(numbers))
    forest = MaxRMForestRegressor(random_state=0).fit(table, y, env=env)
    plain = MaxRMForestRegressor(random_state=0).fit(to_numbers(forest, table), y, env=env)

    def predict(model: MaxRMForestRegressor, X: Any) -> Callable[[], Any]:
        rows = [X[row : row + 1] for row in range(N_CALLS)]
        return lambda: [model.predict(row) for row in rows]

    runs = {name: predict(forest, X) for name, X in in_each_library(table).items()}
    runs["array"] = predict(plain, to_numbers(forest, table))
    seconds = pd.Series({name: each.seconds for name, each in race(runs, args.repeats).items()})
    return pd.DataFrame({"seconds": seconds / N_CALLS, "ratio": seconds / seconds["array"]})


def main() -> None:
    parser = Parser(__doc__, jobs=False)
    parser.add_size("rows", 1_000_000, 3000, "rows of the table")
    parser.add_size("repeats", 3, 1, "runs of each step, taken in turn")
    parser.add_argument("--only", choices=["encoding", "one-row"], help="leave out the other part")
    args = parser.parse()
    with threadpool_limits(1):
        if args.only != "one-row":
            rows = time_encoding(args).rename(columns={"ratio": "over ten trees"})
            show(f"Encoding {args.rows:,} rows of ten text columns", rows)
            save(args, "encoding", rows.reset_index(names="step"))
        if args.only != "encoding":
            rows = time_one_row(args).rename(columns={"ratio": "over the array"})
            rows.insert(0, "microseconds", 1e6 * rows.pop("seconds"))
            show("Predicting one row of five text columns and five numbers", rows)
            save(args, "one_row", rows.reset_index(names="container"))


if __name__ == "__main__":
    main()
