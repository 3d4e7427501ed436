"""Real schedulers and workers for tests, all on the loopback interface."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

import cogtables

PACKAGE = Path(cogtables.__file__).parent
TESTS = Path(__file__).parent
NO_DASHBOARD = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
LOOPBACK_ONLY = ["--host", "127.0.0.1", *NO_DASHBOARD]


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s in vain"
        time.sleep(0.02)
    return found


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def python(*arguments, path=(), env=None, prefix=(), **options):
    """A Python process that finds the package and the tests' modules, and is killed at the end."""
    search = os.pathsep.join(map(str, [*path, PACKAGE.parent, TESTS]))
    with subprocess.Popen(
        [*prefix, sys.executable, "-P", *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": search} | (env or {}),
        text=True,
        # A shell's background job ignores Ctrl-C, and so would this child.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **options,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@contextmanager
def scheduler(*flags, protocol="tcp", **options):
    """A scheduler's process and address."""
    port = free_port()
    flags = [*LOOPBACK_ONLY, "--port", port, "--protocol", protocol, *flags]
    with python("-m", "distributed.cli.dask_scheduler", *flags, **options) as process:
        sockets = psutil.Process(process.pid).net_connections
        wait_until(lambda: any(found.laddr.port == port for found in sockets()))
        yield process, f"{protocol}://127.0.0.1:{port}"


def worker(address, *flags, threads=1, listen=None, **options):
    place = ["--listen-address", listen, *NO_DASHBOARD] if listen else LOOPBACK_ONLY
    flags = [*place, "--no-nanny", "--nthreads", threads, *flags]
    return python("-m", "distributed.cli.dask_worker", address, *flags, **options)


def tls_settings(folder, one_file=False):
    """Dask's environment for TLS, with a new self-signed certificate for every role."""
    key, certificate = folder / "key.pem", folder / "certificate.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test"
    subprocess.run(
        [*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    if one_file:
        certificate.write_text(key.read_text() + certificate.read_text())
    prefix = "DASK_DISTRIBUTED__COMM__"
    settings = {f"{prefix}REQUIRE_ENCRYPTION": "True", f"{prefix}TLS__CA_FILE": str(certificate)}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        if not one_file:
            settings[f"{prefix}TLS__{role}__KEY"] = str(key)
        settings[f"{prefix}TLS__{role}__CERT"] = str(certificate)
    return settings
