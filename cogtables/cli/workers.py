"""The flags by which `build` and `verify` choose where their tasks run."""

import argparse
import logging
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


@contextmanager
def chosen_cluster(args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """The flags as keyword arguments of `build` and `verify`."""
    from ..tasks.batch import batch_client
    from ..tasks.client import connect

    if args.cluster:
        with batch_client(args.cluster, args.workers) as client:
            yield {"client": client}
    elif args.scheduler is None:
        yield {"workers": args.workers}
    elif args.workers is None:
        with connect(args.scheduler) as client:
            # We report a lost scheduler in one line, to which Dask would add tracebacks.
            logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
            yield {"client": client}
    else:
        raise InputError("give --workers or --scheduler, not both: a scheduler has its own workers")
