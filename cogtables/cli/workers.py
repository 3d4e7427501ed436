"""The flags by which `build` and `verify` choose where their tasks run."""

import argparse
import logging
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import InputError


def add_cluster_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where the tasks run (by default, on this machine)")
    group.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="worker processes (default: one for each core; with --cluster, those of one job)",
    )
    remote = group.add_mutually_exclusive_group()
    remote.add_argument(
        "--scheduler", metavar="ADDRESS", help="a running Dask scheduler, such as tcp://HOST:8786"
    )
    remote.add_argument(
        "--cluster",
        choices=("slurm", "htcondor", "pbs"),
        help="submit workers to this batch system, as set in Dask's jobqueue configuration",
    )


def check_cluster_options(args: argparse.Namespace) -> None:
    """Refuse mistaken flags and missing packages at once, before any slow work."""
    from ..tasks.batch import import_jobqueue
    from ..tasks.client import positive_count, require_dask

    if args.workers is not None and args.scheduler is not None:
        raise InputError("give --workers or --scheduler, not both: a scheduler has its own workers")
    if args.workers is not None:
        positive_count("workers", args.workers)
    if args.cluster:
        import_jobqueue()
    require_dask()


@contextmanager
def chosen_cluster(args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """The checked flags as keyword arguments of `build` and `verify`."""
    from ..tasks.batch import batch_cluster
    from ..tasks.client import connect

    if args.cluster:
        with _unwinding_when_killed(), batch_cluster(args.cluster, args.workers) as cluster:
            yield {"client": cluster}
    elif args.scheduler is None:
        yield {"workers": args.workers}
    else:
        with connect(args.scheduler) as client:
            # We report a lost scheduler in one line, to which Dask would add tracebacks.
            logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
            yield {"client": client}


@contextmanager
def _unwinding_when_killed() -> Iterator[None]:
    """Let `kill` or a closed terminal cancel the jobs, which would else stay in the queue."""
    # One that is ignored, as under nohup, stays so.
    fatal = [s for s in (signal.SIGTERM, signal.SIGHUP) if signal.getsignal(s) is signal.SIG_DFL]
    if threading.current_thread() is not threading.main_thread():
        fatal = []
    for each in fatal:
        signal.signal(each, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        for each in fatal:
            signal.signal(each, signal.SIG_DFL)
