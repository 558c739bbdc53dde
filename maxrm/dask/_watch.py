"""Noticing that a worker is frozen, or that none is left, so that no wait is endless."""

import math
import time
from typing import Any

from distributed import Client

_LOOK_SECONDS = 0.5


class Watch:
    """Follows the workers' heartbeats, as the scheduler reports them."""

    def __init__(self, client: Client, timeout: float) -> None:
        self._client, self.timeout = client, timeout
        self._workers: dict[str, Any] = {}
        self._looked_at = -math.inf
        # By worker: its last heartbeat while it took tasks, and when that was first noticed.
        self._signs: dict[str | None, tuple[float, float]] = {}

    def workers(self) -> dict[str, Any]:
        """The scheduler's recent facts on each worker. Raises `TimeoutError` if one is frozen."""
        if time.monotonic() - self._looked_at > _LOOK_SECONDS:
            self.look()
        return self._workers

    def look(self) -> dict[str, Any]:
        """As `workers`, but the facts are of this moment."""
        self._workers = self._client.scheduler_info(n_workers=-1)["workers"]
        now = self._looked_at = time.monotonic()
        beats: dict[str | None, float] = {
            address: 0 if facts["status"] == "paused" else facts["last_seen"]
            for address, facts in self._workers.items()
        } or {None: 0}
        old, self._signs = self._signs, {}
        for address, beat in beats.items():
            is_unchanged = address in old and old[address][0] == beat
            self._signs[address] = old[address] if is_unchanged else (beat, now)
            if now - self._signs[address][1] > self.timeout:
                raise self.refusal(address)
        return self._workers

    def refusal(self, address: str | None) -> TimeoutError:
        """The error for a worker that does not answer, or with None for a cluster without any."""
        fault = f"The worker at {address} has not answered"
        if address is None:
            fault = "The cluster has had no workers"
        elif self._workers.get(address, {}).get("status") == "paused":
            fault = f"The worker at {address} has been paused for lack of memory"
        return TimeoutError(
            f"{fault} for {self.timeout:g} seconds. To wait longer, pass a higher timeout to "
            "maxrm.dask.fit."
        )
