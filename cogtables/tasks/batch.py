"""A cluster whose workers are jobs of a batch system, as dask-jobqueue's configuration says."""

import logging
import math
import signal
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import ModuleType
from typing import Any

from ..errors import InputError, require, suggest
from .client import KEEP_MEMORY, NO_DASHBOARD, Cluster, hush_closed_connections, positive_count
from .jobs import SYSTEMS, Jobs

# dask-jobqueue still reads these, though they are not among its defaults.
FORMER_KEYS = ("project", "header-skip")


def import_jobqueue() -> ModuleType:
    """dask-jobqueue, without the handler by which its import makes Ctrl-C a silent success."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        return require("dask_jobqueue", "batch")
    except SystemExit:  # Ctrl-C during the import
        raise KeyboardInterrupt from None
    finally:
        if signal.getsignal(signal.SIGINT) is not handler:
            signal.signal(signal.SIGINT, handler)


@contextmanager
def batch_cluster(system: str, workers: int | None) -> Iterator[Cluster]:
    """Enough jobs to hold `workers` processes, or one job. They end with the block."""
    kind = getattr(import_jobqueue(), SYSTEMS[system].cluster_class)
    distributed = require("distributed", "batch")
    workers = 1 if workers is None else positive_count("workers", workers)
    try:
        options = cluster_options(system)
        cluster = kind(**options, silence_logs=logging.CRITICAL)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot use Dask's settings for jobqueue.{system}: {error}") from error
    jobs = Jobs(cluster, system, math.ceil(workers / options["processes"]))
    hush_closed_connections()
    closing = threading.Event()
    with (
        cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        try:
            yield Cluster(client, cluster.scheduler_address, [pool.submit(jobs.keep, closing)])
        finally:
            closing.set()


def cluster_options(system: str) -> dict[str, Any]:
    """The arguments that we give dask-jobqueue. It reads all other settings itself."""
    import_jobqueue()  # for its defaults
    config = require("dask", "batch").config
    _warn_of_unknown_keys(config, system)

    def setting(key: str) -> Any:
        # Only `get` knows that a key may be spelt with hyphens or with underscores.
        return config.get(f"jobqueue.{system}.{key}", None)

    def lines(key: str) -> Any:
        # dask-jobqueue would take a lone string for a list of its letters.
        return [value] if isinstance(value := setting(key), str) else value

    needed = ["cores", "memory"] + ["disk"] * (system == "htcondor")
    if missing := [key for key in needed if setting(key) is None]:
        raise InputError(
            f"they must give the {' and '.join(missing)} of a job. Set "
            f"jobqueue.{system}.{missing[0]} in ~/.config/dask/jobqueue.yaml, "
            f"or DASK_JOBQUEUE__{system.upper()}__{missing[0].upper()} in the environment"
        )
    cores = positive_count("cores", setting("cores"))
    exports = [f"export {name}={value}" for name, value in KEEP_MEMORY.items()]
    prologue = lines("job-script-prologue") or lines("env-extra") or []
    scheduler = dict(setting("scheduler-options") or {})
    scheduler = {key.replace("-", "_"): value for key, value in scheduler.items()}
    if "dashboard_address" not in scheduler:
        scheduler = NO_DASHBOARD | scheduler
    return {
        # Tasks hold the GIL for much of their time, so a core needs a process of its own.
        "processes": positive_count("processes", setting("processes") or cores),
        "job_script_prologue": [*exports, *prologue],
        "job_extra_directives": lines("job-extra-directives"),
        "worker_extra_args": lines("worker-extra-args"),
        "scheduler_options": scheduler,
        "security": _security(),
    }


def _warn_of_unknown_keys(config: Any, system: str) -> None:
    """Dask ignores a misspelt key, even one that was to keep the scheduler off a network."""
    known = config.merge(*config.defaults)["jobqueue"][system]
    for key in config.get(f"jobqueue.{system}"):
        if key.replace("_", "-") not in (*known, *FORMER_KEYS):
            advice = suggest(key, known)
            warnings.warn(f"Dask ignores jobqueue.{system}.{key}: {advice}", stacklevel=1)


def _security() -> Any:
    """The TLS settings, if any. Each of the worker's becomes a flag of its job, even if None."""
    security = require("distributed", "batch").Security()
    if not security.require_encryption:
        return None
    if not security.tls_ca_file or not security.tls_worker_cert:
        raise InputError("encryption needs ca-file and worker.cert under distributed.comm.tls")
    security.tls_worker_key = security.tls_worker_key or security.tls_worker_cert
    return security
