"""Produce, inspect and use lookup tables for the centre-of-gravity error of silicon strips.

Example:
  cogtables info gaussian
  cogtables build --help
"""

import argparse
import codecs
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from ..errors import CogtablesError
from ..files.text import Note
from ..version import __version__
from .terminal import spell_out, tell

# Each is a module here, with a docstring, `add_arguments(parser)` and `run(args)`.
COMMANDS = (
    "init",
    "build",
    "verify",
    "info",
    "list",
    "diff",
    "eval",
    "plot",
    "simulate",
    "calibrate",
    "align",
    "fit",
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. What a user can cause takes one line to say."""
    codecs.register_error("cogtables", spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="cogtables")
    failure = 1
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status = _run(argv)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    except CogtablesError as error:
        _say(f"error: {error}")
    except MemoryError:
        _say("error: out of memory")
    except BrokenPipeError:
        failure = 141  # A reader such as `head` has seen enough: end quietly, as SIGPIPE would.
    except OSError as error:
        _say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
    try:
        sys.stdout.flush()
    except OSError:
        # A closed pipe or a full disk: Python would try again as it exits, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return failure


def _say(message: str) -> None:
    tell("cogtables: " + message.replace("\n", " "))


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    _say(f"{'note' if issubclass(category, Note) else 'warning'}: {message}")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviated flag would stop working once a later release adds a similar one.
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options
        )

    def error(self, message: str) -> NoReturn:
        _say(f"error: {message} (see '{self.prog} --help')")
        self.exit(2)


def _run(argv: Sequence[str] | None) -> int:
    parser = _Parser(prog="cogtables", description=__doc__)
    parser.add_argument("--version", action="version", version=f"cogtables {__version__}")
    parser.set_defaults(run=lambda _: parser.print_help())
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name in COMMANDS:
        module = importlib.import_module(f".{name}", __name__)
        text = module.__doc__ or ""
        command = commands.add_parser(name, help=text.partition("\n")[0], description=text)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    try:
        args = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    return args.run(args) or 0
