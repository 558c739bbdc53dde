"""What a split score of one's own costs: fit time on California over the built-in post-hoc fit's.

The scores are those of examples/. For the row in Cython, first run
pip install --no-build-isolation ./examples/cython_criterion
"""

import sys
import time

import pandas as pd
from support.common import ROOT, Parser, save, show
from support.data import load
from threadpoolctl import threadpool_limits
from tqdm.auto import trange

from maxrm import MaxRMForestRegressor
from maxrm.criterion import Criterion


def criteria() -> dict[str, Criterion | None]:
    sys.path.append(str(ROOT / "examples"))
    from balanced_splits import BalancedSplits

    found = {"built-in": None, "Python": BalancedSplits()}
    try:
        import fast_balanced_splits
    except ModuleNotFoundError:
        print("Skipping Cython: examples/cython_criterion is not installed; see --help.")
        return found
    return found | {"Cython": fast_balanced_splits.BalancedSplits()}


def main() -> None:
    parser = Parser(__doc__, data=True, jobs=False)
    parser.add_size("trees", 100, 2, "trees in a forest")
    parser.add_size("repeats", 5, 1, "fits with each score, taken in turn")
    args = parser.parse()
    X, y, env = load("california", args.data)

    scores, rows = criteria(), []
    for repeat in trange(args.repeats):
        for name, criterion in scores.items():
            forest = MaxRMForestRegressor(args.trees, criterion=criterion, random_state=repeat)
            with threadpool_limits(1):
                start = time.perf_counter()
                forest.fit(X, y, env=env)
                seconds = time.perf_counter() - start
            leaves = sum(tree.get_n_leaves() for tree in forest.estimators_) / args.trees
            rows.append({"score": name, "seconds": seconds, "leaves a tree": leaves})

    fits = pd.DataFrame(rows)
    table = fits.groupby("score", sort=False).median()
    table["over built-in"] = table["seconds"] / table["seconds"]["built-in"]
    show(f"Median fit of {args.trees} trees on one thread", table)
    save(args, "extension", fits)


if __name__ == "__main__":
    main()
