"""Threads that stay a moment after their job, in case another follows.

A search for a mixture shares out hundreds of jobs of under a millisecond. With a new
``ThreadPoolExecutor`` for each, a small "oob" fit on two threads takes a tenth to a quarter longer.
One that lasts is as fast as these, but its threads outlive the fit, which makes a later fork
unsafe, and starting one of them can hang where memory is short.
"""

import _thread
import os
from collections import deque
from collections.abc import Callable
from queue import Empty, SimpleQueue

Job = Callable[[], None]

_STAY_SECONDS = 0.01
# For a job that is on its way. It never comes if Ctrl-C stops the sender.
_DELIVERY_SECONDS = 5.0

# The inboxes of the threads that wait. A forked process has none of those threads.
_waiting: deque[SimpleQueue[Job]] = deque()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_waiting.clear)


def start_job(job: Job) -> None:
    """Run the job on another thread. Raises RuntimeError if the system has none to spare."""
    try:
        inbox = _waiting.pop()
    except IndexError:
        _thread.start_new_thread(_serve, (inbox := SimpleQueue(),))
    inbox.put(job)


def _serve(inbox: SimpleQueue[Job]) -> None:
    job = _receive(inbox, _DELIVERY_SECONDS)
    while job is not None:
        job()
        del job  # and the data that it holds
        _waiting.append(inbox)
        job = _receive(inbox, _STAY_SECONDS)
        if job is None and not _withdraw(inbox):
            job = _receive(inbox, _DELIVERY_SECONDS)


def _receive(inbox: SimpleQueue[Job], seconds: float) -> Job | None:
    try:
        return inbox.get(timeout=seconds)
    except Empty:
        return None


def _withdraw(inbox: SimpleQueue[Job]) -> bool:
    """Stop waiting, unless a sender has just taken this inbox."""
    try:
        _waiting.remove(inbox)
    except ValueError:
        return False
    return True
