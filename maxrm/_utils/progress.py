"""The progress bar over a forest's trees."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import TqdmWarning

with warnings.catch_warnings():
    # In a notebook without widgets, tqdm complains on import and then draws a bar of text.
    warnings.simplefilter("ignore", TqdmWarning)
    from tqdm.auto import tqdm


class _Bar(tqdm):
    # No watching thread: it would outlive the fit, and starting it can hang if memory is short.
    monitor_interval = 0


@contextmanager
def tree_bar(n_trees: int, verbose: bool) -> Iterator[Callable[[int], object]]:
    """Yield what to call with each number of finished trees."""
    if not verbose:
        yield lambda n_finished: None
        return
    with _Bar(total=n_trees, unit="tree", miniters=1) as bar:
        yield bar.update
