"""Noticing that a worker is frozen, or that none is left, so that no wait is endless."""

import math
import time
from collections.abc import Collection
from typing import Any

from distributed import Client

_LOOK_SECONDS = 0.5


class Watch:
    """Follows the workers' heartbeats, as the scheduler reports them."""

    def __init__(self, client: Client, timeout: float) -> None:
        self._client, self.timeout = client, timeout
        self._workers: dict[str, Any] = {}
        self._looked_at = -math.inf
        # When each of the present signs of trouble was first seen.
        self._since: dict[tuple[Any, ...], float] = {}

    def workers(self) -> dict[str, Any]:
        """The scheduler's recent facts on each worker. Raises `TimeoutError` if one is frozen."""
        if time.monotonic() - self._looked_at > _LOOK_SECONDS:
            self.look()
        return self._workers

    def look(self) -> dict[str, Any]:
        """As `workers`, but the facts are of this moment."""
        workers = self._workers = self._ask_scheduler()
        self._looked_at = time.monotonic()
        silences = [("silent", address, facts["last_seen"]) for address, facts in workers.items()]
        pauses = [
            ("paused", address) for address in workers if workers[address]["status"] == "paused"
        ]
        signs: list[tuple[Any, ...]] = [*silences, *pauses] or [("empty",)]
        self._since = {sign: self._since.get(sign, self._looked_at) for sign in signs}
        if self._has_lasted("empty"):
            raise self._refusal("The cluster has had no workers")
        for sign in silences:
            if self._has_lasted(*sign):
                raise self._refusal(f"The worker at {sign[1]} has not answered")
        return workers

    def check_pauses(self, addresses: Collection[str]) -> None:
        """Raise `TimeoutError` if none of these workers will take the tasks that are waited for."""
        if addresses and all(self._has_lasted("paused", address) for address in addresses):
            raise self._refusal(f"A lack of memory has paused {', '.join(addresses)}")

    def _ask_scheduler(self) -> dict[str, Any]:
        """`Client.scheduler_info` may give old facts, which list only some workers or none."""
        client, seconds = self._client, self.timeout if self.timeout < math.inf else None
        if (scheduler := client.scheduler) is None:
            raise RuntimeError("The Dask client was closed, or has lost its scheduler.")
        try:
            facts = client.sync(scheduler.identity, n_workers=-1, callback_timeout=seconds)
        except TimeoutError:
            raise self._refusal("The scheduler has not answered") from None
        return dict(facts["workers"])

    def _has_lasted(self, *sign: Any) -> bool:
        return self._looked_at - self._since.get(sign, math.inf) > self.timeout

    def _refusal(self, fault: str) -> TimeoutError:
        return TimeoutError(
            f"{fault} for {self.timeout:g} seconds. To wait longer, pass a higher timeout to "
            "maxrm.dask.fit."
        )
