"""The progress bar over a fit's trees."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import TqdmWarning

with warnings.catch_warnings():
    # In a notebook without widgets, tqdm complains on import and then draws a bar of text.
    warnings.simplefilter("ignore", TqdmWarning)
    from tqdm.auto import tqdm


class _Bar(tqdm):
    # No watching thread: it would outlive the fit, and starting it can hang if memory is short.
    monitor_interval = 0


class Progress:
    """A count of grown trees, which is shown as a bar if ``verbose`` is set."""

    def __init__(self, verbose: bool = False) -> None:
        self._verbose = verbose
        self._bar: _Bar | None = None

    @contextmanager
    def showing(self, most_trees: int) -> Iterator[None]:
        if not self._verbose:
            yield
            return
        with _Bar(total=most_trees, unit="tree", miniters=1) as self._bar:
            yield
            self.skip_to(most_trees)

    def advance(self, n_trees: int) -> None:
        if self._bar is not None:
            self._bar.update(n_trees)

    def skip_to(self, n_trees: int) -> None:
        """Count the trees up to there as done, although some were not needed."""
        if self._bar is not None:
            self._bar.update(n_trees - self._bar.n)
