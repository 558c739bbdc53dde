"""What text columns cost: the time to encode them, over the time to grow ten trees on the codes.

Encoding is all that fit does before it grows: reading the frame, finding the levels and ordering
them. Growing is a default forest's fit to the encoded array. Both run on one thread.
"""

import os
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

LEVELS = [2, 3, 5, 10, 20, 50, 100, 200, 500, 1000]  # of the ten columns


def make_table(n_rows: int) -> tuple[pa.Table, NDArray[np.float64], NDArray[np.int64]]:
    """Ten text columns with a few gaps, each of which adds its level's effect to y."""
    rng = np.random.default_rng(0)
    columns, y = {}, rng.normal(size=n_rows)
    for index, n_levels in enumerate(LEVELS):
        n_levels = min(n_levels, max(2, n_rows // 100))
        codes = rng.integers(n_levels, size=n_rows)
        levels = pa.array([f"level number {code}" for code in range(n_levels)])
        columns[f"column {index}"] = levels.take(pa.array(codes, mask=rng.random(n_rows) < 0.01))
        y += rng.normal(size=n_levels)[codes]
    return pa.table(columns), y, rng.integers(5, size=n_rows)


def encode(frame: Any, y: NDArray[np.float64], env: NDArray[np.int64]) -> NDArray[np.float64]:
    forest = MaxRMForestRegressor()
    data = forest._read_training_data(frame, y, env, None, None)
    return forest._order_categories(data, data.weight > 0).X


def main() -> None:
    parser = Parser(__doc__, jobs=False)
    parser.add_size("rows", 1_000_000, 3000, "rows of the table")
    parser.add_size("repeats", 3, 1, "runs of each step, taken in turn")
    args = parser.parse()
    table, y, env = make_table(args.rows)
    frames = {
        "pandas": table.to_pandas(),
        "pandas, objects": table.to_pandas().astype(object),
        "Polars": pl.DataFrame(table),
        "Arrow": table,
    }
    forest = MaxRMForestRegressor(10, random_state=0)
    runs = {name: partial(encode, frame, y, env) for name, frame in frames.items()}
    runs["ten trees"] = partial(forest.fit, encode(table, y, env), y, env=env)
    with threadpool_limits(1):
        timings = race(runs, args.repeats)

    rows = pd.DataFrame({"step": [*timings], "seconds": [t.seconds for t in timings.values()]})
    rows["over ten trees"] = rows["seconds"] / timings["ten trees"].seconds
    show(f"Encoding {args.rows:,} rows of ten text columns", rows.set_index("step"))
    save(args, "encoding", rows)


if __name__ == "__main__":
    main()
