"""The share of a fit that only one thread can do, and the speed-up on many cores that it allows.

The fit is asked for 16 threads, but the items of each parallel region are run in turn and timed.
The serial share is the time outside the regions, and in those that have work for only one thread.
The speed-ups are worked out, not measured: they know nothing of memory's bandwidth, or of the time
for which a region holds Python's lock. "By regions" also counts the cores that regions leave idle.
"""

import heapq
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from time import process_time
from typing import Any, NamedTuple
from unittest.mock import patch

import pandas as pd
from support.common import Parser, save, show

from maxrm import MaxRMBoostedForestRegressor, MaxRMForestRegressor
from maxrm._utils.threads import worker_map
from maxrm.datasets import make_gaussian_process

N_THREADS, N_FEATURES, N_ENVS = 16, 20, 10

MODELS = {
    "posthoc": MaxRMForestRegressor(),
    "oob-auto": MaxRMForestRegressor(strategy="oob", min_samples_leaf="auto"),
    "boosted": MaxRMBoostedForestRegressor(),
}


class Region(NamedTuple):
    n_threads: int  # that it can keep busy
    seconds: list[float]  # by item

    def span(self) -> float:
        """Its time if each item goes to the first thread that is free."""
        ends = [0.0] * self.n_threads
        for seconds in self.seconds:
            heapq.heapreplace(ends, ends[0] + seconds)
        return max(ends)


@contextmanager
def timed_regions() -> Iterator[list[Region]]:
    """Run the package's parallel regions on this thread, and record the outermost ones."""
    regions: list[Region] = []
    depth = 0

    def in_turn(make_worker: Callable, items: Sequence, n_threads: int, **options: Any) -> list:
        nonlocal depth
        region = Region(max(1, min(n_threads, len(items))), [])
        if depth == 0:
            regions.append(region)
        results, start, depth = [], process_time(), depth + 1
        work = make_worker(None)
        for item in items:
            results.append(work(item))
            end = process_time()
            region.seconds.append(end - start)
            start = end
        depth -= 1
        return results

    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if name.startswith("maxrm.") and vars(module).get("worker_map") is worker_map:
                stack.enter_context(patch.object(module, "worker_map", in_turn))
        yield regions


def measure(fit: Callable[[], object]) -> dict[str, float]:
    with timed_regions() as regions:
        start = process_time()
        fit()
        total = process_time() - start
    shared = [region for region in regions if region.n_threads > 1]
    serial = total - sum(sum(region.seconds) for region in shared)
    share = serial / total
    return {
        "seconds": total,
        "serial, per cent": 100 * share,
        **{f"speed-up on {n}": 1 / (share + (1 - share) / n) for n in (N_THREADS, 64)},
        f"on {N_THREADS}, by regions": total / (serial + sum(each.span() for each in shared)),
    }


def main() -> None:
    parser = Parser(__doc__, jobs=False)
    parser.add_size("rows", 100_000, 1000, "rows of the data")
    parser.add_size("trees", 100, 12, "trees in a forest")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    args = parser.parse()
    data = make_gaussian_process(
        max(1, args.rows // N_ENVS), n_envs=N_ENVS, n_features=N_FEATURES, random_state=0
    )
    rows = []
    for name in args.models:
        model = MODELS[name].set_params(n_jobs=N_THREADS, random_state=0)
        if isinstance(model, MaxRMForestRegressor):
            model.set_params(n_estimators=args.trees)
        figures = measure(lambda m=model: m.fit(data.X_train, data.y_train, env=data.env_train))
        rows.append({"model": name} | figures)
    table = pd.DataFrame(rows)
    show(f"Fits to {len(data.y_train):,} rows of {N_FEATURES} features", table.set_index("model"))
    save(args, "serial_share", table)


if __name__ == "__main__":
    main()
