"""The memory that a classifier's fit adds with strategy="oob" and min_samples_leaf="auto".

The classes are equally frequent ranges of a smooth function plus noise. Less noise calls for
smaller leaves, and so for more memory. It is measured on Linux only.
"""

import pickle
from functools import partial

import numpy as np
import pandas as pd
from support.common import Parser, save, show
from support.timing import race

from maxrm import MaxRMForestClassifier

N_FEATURES, N_ENVS, N_CLASSES = 8, 5, 5


def make_classes(n_rows: int, noise: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    X, env = rng.normal(size=(n_rows, N_FEATURES)), rng.integers(N_ENVS, size=n_rows)
    score = np.sin(2 * X[:, :4]).sum(axis=1) + X[:, 4] * X[:, 5] + 0.2 * env * X[:, 6]
    score += noise * rng.normal(size=n_rows)
    return X, score.argsort().argsort() * N_CLASSES // n_rows, env


def main() -> None:
    parser = Parser(__doc__, jobs=False)
    parser.add_size("rows", 200_000, 2000, "rows of the data")
    parser.add_size("trees", 100, 12, "trees in the forest")
    parser.add_argument("--noise", type=float, default=0.5, help="its standard deviation")
    args = parser.parse()
    X, y, env = make_classes(args.rows, args.noise)
    model = MaxRMForestClassifier(
        args.trees, strategy="oob", min_samples_leaf="auto", random_state=0
    )
    timing = race({"fit": partial(model.fit, X, y, env=env)}, 1)["fit"]
    figures = {
        "leaf size": model.min_samples_leaf_,
        "seconds": timing.seconds,
        "peak MB": timing.peak_bytes / 1e6,
        "model MB": len(pickle.dumps(model)) / 1e6,
    }
    show(f"{args.rows:,} rows of {N_FEATURES} features, in {N_CLASSES} classes", pd.Series(figures))
    save(args, "oob_memory", pd.DataFrame([figures]))


if __name__ == "__main__":
    main()
