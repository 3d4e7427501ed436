"""The CSV functions under their earlier names, for callers that do not yet use `rows`."""

from collections.abc import Iterable, Mapping
from typing import Any, TextIO

import numpy as np

from .rows import read_columns
from .rows.csv.writer import csv_text

__all__ = ["read_columns", "write_table"]


def write_table(stream: TextIO, columns: Mapping[str, Any], comments: Iterable[str] = ()) -> None:
    """Write `comments` behind #, a header and the rows."""
    stream.writelines(csv_text(list(columns), [list(map(np.asarray, columns.values()))], comments))
