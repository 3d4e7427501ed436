"""What the commands that read or write rows share."""

import argparse
import os
from typing import Any

from ..errors import InputError
from ..files.rows import check_writable


def add_input_options(parser: argparse.ArgumentParser) -> None:
    """The flags that name a file's columns, and settle what a CSV file leaves ambiguous."""
    parser.add_argument(
        "--column",
        action="append",
        type=_pair,
        default=[],
        metavar="NAME=THEIRS",
        help="the file's own name for a column, as in center=adc_seed; may be repeated",
    )
    parser.add_argument(
        "--decimal",
        choices=(".", ","),
        metavar="MARK",
        help="the decimal mark, . or , (default: what the file's numbers show)",
    )
    parser.add_argument(
        "--encoding", help="such as cp1251 (default: UTF-8, UTF-16 or Windows-1252, as found)"
    )


def input_options(args: argparse.Namespace) -> dict[str, Any]:
    """Those flags as keywords for `read_columns`."""
    columns: dict[str, str] = {}
    for name, theirs in args.column:
        if columns.setdefault(name, theirs) != theirs:
            raise InputError(f"--column gives {name} twice: as {columns[name]} and as {theirs}")
    return {"columns": columns, "decimal": args.decimal, "encoding": args.encoding}


def check_outputs(output: str | None, second: str | None, both: str, inputs: Any = ()) -> None:
    """As `check_writable`, for a command that may write a `second` file. `both` names the two."""
    check_writable(output, inputs)
    if second:
        check_writable(second, inputs)
        if os.path.realpath(second) == os.path.realpath(output or "-"):
            raise InputError(f"{both} need a file each")


def _pair(text: str) -> tuple[str, str]:
    name, _, theirs = map(str.strip, text.partition("="))
    if not (name and theirs):
        raise argparse.ArgumentTypeError(f"give NAME=THEIRS, as in center=adc_seed, not {text!r}")
    return name.lower().replace("centre", "center"), theirs
