"""What the commands that read or write CSV share."""

import argparse
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from ..files.output import replacing


def add_csv_options(parser: argparse.ArgumentParser) -> None:
    """The flags that settle what a CSV file leaves ambiguous."""
    parser.add_argument(
        "--decimal",
        choices=(".", ","),
        metavar="MARK",
        help="the decimal mark, . or , (default: what the file's numbers show)",
    )
    parser.add_argument(
        "--encoding", help="such as cp1251 (default: UTF-8, UTF-16 or Windows-1252, as found)"
    )


@contextmanager
def opened(output: Path | None, inputs: list[Path]) -> Iterator[TextIO]:
    if output is None or str(output) == "-":
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        yield sys.stdout
    else:
        with replacing(output, inputs) as path, path.open("w", encoding="utf-8") as stream:
            yield stream
