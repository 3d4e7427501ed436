"""Says why a cluster does no work, where Dask would wait in silence."""

import math
import time
from collections.abc import Collection
from typing import Any

from ..errors import BuildError
from ..files.progress import duration, say
from .client import Cluster

POLL_SECONDS = 1.0
FIRST_NOTICE_SECONDS = 5.0
PAUSED_SECONDS = 20.0  # ten tasks' time: a pause that lasts so long is no passing peak of memory
PING_SECONDS = 10.0  # two heartbeats of a worker, on a cluster of hundreds
ENOUGH_MEMORY = "500 MB"  # for a worker process; docs/producing.md has the measurement


class Watch:
    """Follows a cluster's workers. `threads` is how many tasks they can run at once."""

    def __init__(self, cluster: Cluster) -> None:
        self.threads = 0
        self._cluster = cluster
        self._polled = -math.inf
        self._empty_since: float | None = None
        self._next_notice = FIRST_NOTICE_SECONDS
        self._paused_since: dict[str, float] = {}
        self._told_of_pause = False

    def poll(self, futures: Collection[Any]) -> None:
        """Look at the workers now and then, and cancel the futures that paused ones hold up."""
        now = time.monotonic()
        if now - self._polled < POLL_SECONDS:
            return
        self._polled = now
        workers, running = self._cluster.ask("ncores"), self._cluster.ask("ncores_running")
        self.threads = sum(running.values())
        self._notice_absence(bool(workers), now)
        paused = workers.keys() - running.keys()
        self._paused_since = {worker: self._paused_since.get(worker, now) for worker in paused}
        stuck = [w for w, since in self._paused_since.items() if now - since >= PAUSED_SECONDS]
        if stuck:
            self._relieve(stuck, futures, hopeless=len(stuck) == len(workers))

    def check_delivery(self, future: Any) -> None:
        """Raise if a result did not arrive because its worker lives but cannot be reached."""
        for worker in self._cluster.ask("who_has", keys=[future.key]).get(future.key, ()):
            before = self._details(worker).get("last_seen", math.inf)
            if self._answers(worker):
                continue
            # A worker that has hung or died sends no heartbeats either, and Dask will drop it.
            if self._details(worker).get("last_seen", -math.inf) > before:
                raise BuildError(
                    f"the scheduler at {self._cluster.address} cannot connect to the worker at "
                    f"{worker} to fetch results, though that worker reaches it. Open the workers' "
                    "ports in the firewall, or choose another network interface for them"
                )

    def _notice_absence(self, present: bool, now: float) -> None:
        if present:
            self._empty_since, self._next_notice = None, FIRST_NOTICE_SECONDS
        elif self._empty_since is None:
            self._empty_since = now
        elif (waited := now - self._empty_since) >= self._next_notice:
            say(f"waiting for workers to join {self._cluster.address} ({duration(waited)} so far)")
            self._next_notice *= 3

    def _relieve(self, stuck: list[str], futures: Collection[Any], hopeless: bool) -> None:
        """Dask pauses a worker near its memory limit, and may leave its tasks there for good."""
        if hopeless or not self._told_of_pause:
            limit = self._details(stuck[0]).get("memory_limit") or math.nan
            cause = (
                f"paused near the memory limit of {limit / 1e6:,.0f} MB: "
                f"raise it (a process that runs only our tasks needs no more than {ENOUGH_MEMORY})"
            )
            if hopeless:
                raise BuildError(f"every worker has {cause}")
            say(f"going on without the worker at {stuck[0]}, which has {cause}")
            self._told_of_pause = True
        processing = self._cluster.ask("processing")
        held = {key for worker in stuck for key in processing.get(worker, ())}
        self._cluster.client.cancel([future for future in futures if future.key in held])

    def _answers(self, worker: str) -> bool:
        client = self._cluster.client
        ping = {"msg": {"op": "identity"}, "workers": [worker], "on_error": "ignore"}
        try:
            replies = client.sync(client.scheduler.broadcast, **ping, callback_timeout=PING_SECONDS)
        except OSError:
            return False
        return worker in replies

    def _details(self, worker: str) -> dict[str, Any]:
        """What the scheduler knows of a worker: nothing, if it has left."""
        self._cluster.check()
        return self._cluster.client.scheduler_info(n_workers=-1)["workers"].get(worker, {})
