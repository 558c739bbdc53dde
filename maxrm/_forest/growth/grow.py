"""Growing many trees: on threads, or in batches on whatever backend joblib is set to."""

import threading
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from maxrm._forest.model.trees import apply_tree
from maxrm._utils.threads import count_threads, dask_backend, joblib_uses_threads, worker_map
from maxrm.engine.common import Bootstrap
from maxrm.engine.grower import Grower
from maxrm.engine.records import GrownTree, OutOfBag, SortedData, TreeConfig

# Enough for the workers to finish together and for a lost batch to cost little.
_BATCHES_PER_WORKER = 4


def grow_trees(
    data: SortedData,
    config: TreeConfig,
    seeds: Sequence[int],
    n_jobs: int | None,
    *,
    out_of_bag: bool = False,
    progress: Callable[[int], object] = lambda n_trees: None,
) -> list[GrownTree]:
    """One tree a seed. A tree depends on nothing but the data, the config and its seed."""
    prepare = partial(_make_grower, config, out_of_bag)
    if joblib_uses_threads():
        n_threads = count_threads(n_jobs)
        lock = threading.Lock()  # a progress bar's count is not safe across threads

        def make_worker(stop: threading.Event | None) -> Callable[[int], GrownTree]:
            grow = prepare(data, stop, len(seeds) if n_threads == 1 else 1)

            def grow_and_report(seed: int) -> GrownTree:
                grown = grow(seed)
                with lock:
                    progress(1)
                return grown

            return grow_and_report

        return worker_map(make_worker, seeds, n_threads)

    backend, _ = get_active_backend()
    # A cluster uses all its workers whatever n_jobs says, as it does for joblib.
    on_dask = dask_backend() is not None
    n_workers = max(1, effective_n_jobs(-1 if on_dask else n_jobs))
    size = -(-len(seeds) // (_BATCHES_PER_WORKER * n_workers))
    batches = [seeds[start : start + size] for start in range(0, len(seeds), size)]
    work = partial(_grow_batch, prepare)
    if on_dask:
        from maxrm._utils.cluster import cluster_map

        grown = cluster_map(backend, work, data, batches, lambda batch: progress(len(batch)))
        return list(chain.from_iterable(grown))

    return_as = "generator" if backend.supports_return_generator else "list"
    trees: list[GrownTree] = []
    for batch in Parallel(n_jobs, return_as=return_as, batch_size=1)(
        delayed(work)(data, batch, None) for batch in batches
    ):
        trees += batch
        progress(len(batch))
    return trees


def _grow_batch(
    prepare: Callable[[SortedData, threading.Event | None], Callable[[int], GrownTree]],
    data: SortedData,
    seeds: Sequence[int],
    stop: threading.Event | None,
) -> list[GrownTree]:
    return list(map(prepare(data, stop), seeds))


def _make_grower(
    config: TreeConfig,
    out_of_bag: bool,
    data: SortedData,
    stop: threading.Event | None,
    n_trees: int = 1,
) -> Callable[[int], GrownTree]:
    grower = Grower(data, config, stop, n_trees)
    bootstrap = Bootstrap(len(data.y), data.cluster)

    def grow(seed: int) -> GrownTree:
        tree = grower.grow(seed)
        if not out_of_bag:
            return tree
        rows = np.flatnonzero(bootstrap.counts(seed, config.n_draws) == 0)
        nodes = apply_tree(tree, data.X.take(rows, axis=0))
        leaf_at = np.empty(len(tree.nodes["child"]), np.int32)
        leaf_at.put(tree.leaves, np.arange(len(tree.leaves)))
        return tree._replace(out_of_bag=OutOfBag(rows.astype(np.int32), leaf_at.take(nodes)))

    return grow
