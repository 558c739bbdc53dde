"""Keeping a worker's event loop awake between the exchanges of a growing tree.

The next message comes within about a millisecond. Waking a process that sleeps would take a good
part of that, and the system often wakes it on the core of a sender that still has work to do.
"""

import asyncio
import os
import time
from functools import partial

_AWAKE_SECONDS = 0.005
# Lets another process have the core. Windows lacks the first call, and does that for the second.
_give_way = getattr(os, "sched_yield", partial(time.sleep, 0))


class Vigil:
    """The loop polls its sockets for as long as it has a callback to run."""

    def __init__(self) -> None:
        self._end: float | None = None

    def prolong(self) -> None:
        if self._end is None:
            asyncio.get_running_loop().call_soon(self._poll)
        self._end = time.monotonic() + _AWAKE_SECONDS

    def _poll(self) -> None:
        if self._end is None or time.monotonic() > self._end:
            self._end = None
            return
        _give_way()
        asyncio.get_running_loop().call_soon(self._poll)
