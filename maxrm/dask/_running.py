"""Compute tasks on Dask's current scheduler, with a progress bar, and leave nothing behind."""

import math
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Self
from uuid import uuid4

import dask
from dask.base import get_scheduler
from dask.delayed import Delayed
from distributed import Client, Event, Future, KilledWorker

from maxrm._utils.progress import Progress
from maxrm.dask._watch import Watch

POLL_SECONDS = 0.01


class Runner:
    """The passes of one call. Leaving its ``with`` block on an exception cancels them."""

    def __init__(self, verbose: bool = False, timeout: float = math.inf) -> None:
        owner = getattr(get_scheduler(), "__self__", None)
        self.client = owner if isinstance(owner, Client) else None
        self.verbose = verbose
        self.watch = None if self.client is None else Watch(self.client, timeout)
        self._waiting: deque[Future] = deque()
        # The name of an event on the scheduler, which tells running tasks to give up.
        self.stop_name = None if self.client is None else f"maxrm-stop-{uuid4().hex}"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, KilledWorker):
            error.add_note(
                "The workers may be running out of memory. Use smaller partitions, fewer threads "
                "a worker or, for a forest, a lower region_rows."
            )
        if self.client is not None and self._waiting:
            with suppress(Exception):  # the cluster may be gone, and the first error says more
                self.client.cancel(list(self._waiting))
                Event(self.stop_name, self.client).set()
            while self._waiting:
                self._waiting.pop().release()

    def run(self, tasks: list[Delayed], title: str) -> Iterator[Any]:
        """Yield the tasks' results in order, fetching each only when it is asked for."""
        progress, n_shown = Progress(self.verbose, "task", title), 0
        with progress.showing(len(tasks)):
            if self.client is None or self.watch is None:
                yield from dask.compute(*tasks)
                return
            self._waiting.extend(self.client.compute(tasks))
            while self._waiting:
                # Dask's own wait can hold off Ctrl-C for seconds.
                while not self._waiting[0].done():
                    time.sleep(POLL_SECONDS)
                    self.watch.check_pauses(self.watch.workers())
                    if self.verbose:
                        n_done = len(tasks) - sum(not each.done() for each in self._waiting)
                        progress.advance(n_done - n_shown)
                        n_shown = n_done
                result = self._waiting[0].result()
                self._waiting.popleft().release()
                yield result
