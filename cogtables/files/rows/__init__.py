"""Rows of points, hits, pedestals and results, as CSV, ROOT, Parquet, HDF5 or NumPy files.

Whole columns are read and written with the names below. `opening` and `writing` also stream blocks.
"""

from ..paths import source_path
from .reading import read_columns, read_provenance, read_rows
from .writing import check_writable, write_columns

__all__ = [
    "check_writable", "read_columns", "read_provenance", "read_rows", "source_path",
    "write_columns",
]  # fmt: skip
