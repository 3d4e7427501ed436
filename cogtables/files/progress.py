"""Progress on standard error: a bar on a terminal, a plain line now and then in a log."""

import shutil
import sys
import time
from typing import Self

BAR_SECONDS = 0.1
LOG_SECONDS = 60.0
BAR_WIDTH = 24
ERASE_LINE = "\r\x1b[K"


def say(text: str) -> None:
    """Print a line on standard error, over the bar if there is one."""
    print(ERASE_LINE * sys.stderr.isatty() + text, file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    """A rough time, for people."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class Progress:
    """Counts `total` steps. `done` of them were made before, and say nothing of the speed.

    With `first`, nothing shows until that many steps are made, and then it shows at once.
    """

    def __init__(
        self,
        label: str,
        total: int | None,
        *,
        enabled: bool,
        done: int = 0,
        first: int | None = None,
    ) -> None:
        self._label, self._total, self._enabled, self._first = label, total, enabled, first
        self._done = self._done_before = done
        self._terminal = enabled and sys.stderr.isatty()
        self._started = self._shown = time.monotonic()

    def __enter__(self) -> Self:
        if self._first is not None:
            self.advance(0)
        elif self._terminal:
            self._show()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._terminal and self._first is None:
            self._show(end="\n")

    def advance(self, n: int = 1) -> None:
        self._done += n
        pause = BAR_SECONDS if self._terminal else LOG_SECONDS
        due = time.monotonic() - self._shown >= pause
        if self._enabled and (due if self._first is None else self._done >= self._first):
            self._first = None
            self._show()

    def _show(self, end: str = "") -> None:
        self._shown = time.monotonic()
        elapsed, left = self._shown - self._started, (self._total or 0) - self._done
        count = f"{self._done}" if self._total is None else f"{self._done}/{self._total}"
        status = f"{count}, {duration(elapsed)}"
        if left > 0 and (steps := self._done - self._done_before):
            status += f", about {duration(elapsed * left / steps)} left"
        line = f"{self._label}: {status}"
        if not self._terminal:
            say(line)
            return
        if self._total is not None:
            filled = "#" * (BAR_WIDTH * self._done // self._total if left > 0 else BAR_WIDTH)
            line = f"{self._label} [{filled:-<{BAR_WIDTH}}] {status}"
        # A line that wraps cannot be drawn over.
        line = line[: shutil.get_terminal_size().columns - 1]
        print(ERASE_LINE + line, end=end, file=sys.stderr, flush=True)
