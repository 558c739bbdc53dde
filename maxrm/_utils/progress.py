"""The progress bar over a fit's trees."""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from tqdm import TqdmWarning

with warnings.catch_warnings():
    # In a notebook without widgets, tqdm complains on import and then draws a bar of text.
    warnings.simplefilter("ignore", TqdmWarning)
    from tqdm.auto import tqdm


class _Bar(tqdm):
    # No watching thread: it would outlive the fit, and starting it can hang if memory is short.
    monitor_interval = 0


# tqdm's default lock is one of multiprocessing, and making it fixes the process's start method.
_Bar.set_lock(threading.RLock())


class Progress:
    """A count of grown trees, or of another unit, which is shown as a bar if ``verbose`` is set."""

    def __init__(self, verbose: bool = False, unit: str = "tree", title: str | None = None) -> None:
        self._verbose = verbose
        self._style = {"unit": unit, "desc": title, "miniters": 1}
        self._bar: _Bar | None = None

    @contextmanager
    def showing(self, most_trees: int) -> Iterator[None]:
        """Work of up to that many trees, which all count as done at its end.

        The outermost call opens the bar, so its number must include those of the calls inside it.
        """
        with ExitStack() as stack:
            # A program without a console, such as one run by pythonw, has no sys.stderr.
            if self._verbose and self._bar is None and sys.stderr is not None:
                self._bar = stack.enter_context(_Bar(total=most_trees, **self._style))
                stack.callback(setattr, self, "_bar", None)
            bar = self._bar
            end = most_trees + (0 if bar is None else bar.n)
            yield
            if bar is not None:
                bar.update(end - bar.n)

    def advance(self, n_trees: int) -> None:
        if self._bar is not None:
            self._bar.update(n_trees)
