"""What a file of rows offers, whatever its format: names, and blocks of rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .names import Names


@dataclass(frozen=True)
class Block:
    """Some rows, with their columns by position. A row's place is its line, or its entry.

    Where entries hold lists, `lists` numbers those of each level that hold the rows, over the whole
    file. The outermost come first.
    """

    places: Sequence[int] | np.ndarray
    numbers: dict[int, Array]
    labels: dict[int, np.ndarray]
    others: dict[int, np.ndarray]
    lists: Sequence[np.ndarray] = ()


class Source(Protocol):
    """An open file of rows, which can be read once."""

    names: Names

    def blocks(
        self, numbers: Sequence[int], labels: Sequence[int] = (), others: Sequence[int] = ()
    ) -> Iterator[Block]:
        """The rows, with some columns as floats, some as labels and the others as they stand."""

    def typed(self, block: Block) -> dict[int, np.ndarray]:
        """The `others` of a block, as integers or floats where that is what they are."""

    def depth(self, column: int) -> int:
        """How many levels of lists a column has in each entry."""

    def size(self, columns: Sequence[int]) -> int:
        """The bytes that some columns unpack to, or 0 if the file does not tell."""

    def error(self, place: int, column: int, cause: str) -> InputError:
        """An error that names a cell's place and column."""
