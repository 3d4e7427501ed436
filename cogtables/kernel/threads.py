"""The one way in which work is shared among threads. The kernel releases the GIL."""

from collections.abc import Callable, Sequence
from typing import TypeVar

Piece = TypeVar("Piece")
Result = TypeVar("Result")


def share(work: Callable[[Piece], Result], pieces: Sequence[Piece], threads: int) -> list[Result]:
    """`work` for each piece. A thread takes the next when it is free, so none holds up another."""
    if min(threads, len(pieces)) < 2:
        return [work(piece) for piece in pieces]
    from concurrent.futures import ThreadPoolExecutor

    # A pool that outlived the call would not survive a fork.
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, pieces))
