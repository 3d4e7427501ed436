"""Dask clients: of a local cluster that we start, or of a scheduler that runs already."""

import asyncio
import logging
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from ..errors import BuildError, InputError, InputTypeError, require
from .worker import LOOPBACK

# Dask serves HTTP even without a dashboard, and by default on every interface.
NO_DASHBOARD = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
# Or glibc hands NumPy's temporaries back to the kernel, to fault them in again at the next step.
KEEP_MEMORY = {"MALLOC_TRIM_THRESHOLD_": str(2**28), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
# A worker that was ended from outside is replaced. One that crashed would only crash again.
ENDED_FROM_OUTSIDE = (0, -signal.SIGINT, -signal.SIGTERM, -signal.SIGKILL)


def require_dask() -> None:
    """Say at once if the `produce` extra is missing, before any slow work."""
    for module in ("distributed", "threadpoolctl"):
        require(module, "produce")


def configured_seconds(key: str) -> float:
    """A duration in Dask's configuration."""
    dask = require("dask", "produce")
    try:
        return dask.utils.parse_timedelta(dask.config.get(key))
    except (KeyError, ValueError) as error:
        raise InputError(f"Dask's setting {key} must be a duration, such as 30s") from error


def patience() -> float:
    """The seconds for which a scheduler may be silent: Dask's own setting, 30 by default."""
    return configured_seconds("distributed.comm.timeouts.connect")


@dataclass(frozen=True)
class Cluster:
    """A Dask client and, if the workers are ours, the threads that keep them running."""

    client: Any
    address: str
    keepers: Sequence[Future] = ()

    def check(self) -> None:
        """Raise if the cluster has failed."""
        self.ask("ncores")

    def ask(self, question: str, **arguments: Any) -> Any:
        """The answer of one of the scheduler's handlers. Raises if the cluster has failed."""
        for keeper in self.keepers:
            if keeper.done():
                keeper.result()
        client = self.client
        try:
            if client.status != "running":
                raise ConnectionError("the connection is closed")
            handler = getattr(client.scheduler, question)
            return client.sync(handler, **arguments, callback_timeout=patience())
        except (OSError, RuntimeError) as error:
            reason = f"no answer in {patience():g} s" if isinstance(error, TimeoutError) else error
            raise BuildError(f"lost the Dask scheduler at {self.address}: {reason}") from error


@contextmanager
def cluster_for(workers: int | None, client: Any) -> Iterator[Cluster]:
    """The caller's client or cluster, which stays open, or else a local cluster."""
    require_dask()
    distributed = require("distributed", "produce")
    if isinstance(client, Cluster):
        yield client
        return
    if client is None:
        cores = require("dask.system", "produce").CPU_COUNT
        with _local(cores if workers is None else positive_count("workers", workers)) as cluster:
            yield cluster
        return
    if not isinstance(client, distributed.Client) or client.asynchronous:
        raise InputTypeError(
            f"client must be a synchronous dask.distributed.Client, not {client!r}"
        )
    if workers is not None:
        raise InputError("give workers or a client, not both: a client brings its own workers")
    if client.status != "running":
        raise InputError(f"client must be connected to a scheduler, but it is {client.status}")
    yield Cluster(client, client.scheduler.address)


def positive_count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}")
    return int(value)


def hush_closed_connections() -> None:
    """Dask prints a traceback if a message is on its way when a scheduler ends."""
    logging.getLogger("distributed.batched").setLevel(logging.WARNING)


def connect(address: str) -> Any:
    """A client of the scheduler at an address, with the TLS settings of Dask's configuration."""
    distributed = require("distributed", "produce")
    hush_closed_connections()

    async def knock() -> None:
        arguments = distributed.Security().get_connection_args("client")
        await (await distributed.comm.connect(address, patience(), **arguments)).close()

    try:
        # A client that fails on a mistaken address or TLS setting hangs when it is collected.
        asyncio.run(knock())
        return distributed.Client(address, timeout=patience(), set_as_default=False)
    except OSError as error:
        raise BuildError(
            f"cannot connect to a Dask scheduler at {address} within {patience():g} s: "
            f"{error.__cause__ or error}"
        ) from error
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"cannot use the scheduler address {address!r} (the form is tcp://HOST:PORT, "
            f"or tls://HOST:PORT with certificates in Dask's configuration): {error}"
        ) from error


@contextmanager
def _local(workers: int) -> Iterator[Cluster]:
    """A scheduler in this process, and workers that are programs of their own.

    Dask's own local workers import the user's script again, which then needs a `__main__` guard.
    """
    distributed = require("distributed", "produce")
    security = distributed.Security()
    hush_closed_connections()
    closing = threading.Event()
    with (
        distributed.LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            protocol="tls" if security.require_encryption else "tcp",
            scheduler_kwargs=NO_DASHBOARD,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(workers) as pool,
    ):
        address = cluster.scheduler_address
        lifeline, our_end = os.pipe()
        keepers = [pool.submit(_keep_worker, address, lifeline, closing) for _ in range(workers)]
        try:
            yield Cluster(client, address, keepers)
        finally:
            closing.set()
            # A byte for each worker, since closing does nothing if a fork holds our end too.
            os.write(our_end, bytes(workers))
            os.close(our_end)
            pool.shutdown()
            os.close(lifeline)


def _keep_worker(address: str, lifeline: int, closing: threading.Event) -> None:
    config = require("dask", "produce").config
    inherited = {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "DASK_INTERNAL_INHERIT_CONFIG": config.serialize(config.config),
    }
    while not closing.is_set():
        worker = subprocess.run(
            [sys.executable, "-P", "-m", "cogtables.tasks.worker", address],
            env=KEEP_MEMORY | os.environ | ONE_THREAD | inherited,
            stdin=lifeline,
            stderr=subprocess.PIPE,
        )
        if worker.returncode not in ENDED_FROM_OUTSIDE:
            log = "\n".join(worker.stderr.decode(errors="replace").splitlines()[-10:])
            raise BuildError(f"a local worker failed with status {worker.returncode}:\n{log}")
