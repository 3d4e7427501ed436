"""The one way in which work is shared among threads. The kernel releases the GIL."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import TypeVar

Piece = TypeVar("Piece")
Result = TypeVar("Result")

SHARED_FROM = 2**16  # hits in one lookup; for fewer, starting a thread costs what it gains


def share(work: Callable[[Piece], Result], pieces: Sequence[Piece], threads: int) -> list[Result]:
    """`work` for each piece. A thread takes the next when it is free, so none holds up another."""
    if min(threads, len(pieces)) < 2:
        return [work(piece) for piece in pieces]
    from concurrent.futures import ThreadPoolExecutor

    waiting = deque(enumerate(pieces))
    results: dict[int, Result] = {}

    def take_pieces() -> None:
        try:
            while True:
                try:
                    place, piece = waiting.popleft()
                except IndexError:
                    return
                results[place] = work(piece)
        finally:
            waiting.clear()  # after an error or Ctrl-C, the other threads take no more

    # The caller is one of the threads. A pool that outlived the call would not survive a fork.
    count = min(threads, len(pieces)) - 1
    with ThreadPoolExecutor(count) as pool:
        others = [pool.submit(take_pieces) for _ in range(count)]
        take_pieces()
    for other in others:
        other.result()  # raises what that thread raised
    return [results[place] for place in range(len(pieces))]
