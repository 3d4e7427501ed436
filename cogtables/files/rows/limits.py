"""What a file may unpack to. It is refused before the memory is spent."""

import os
import resource

from ..paths import PathLike
from ..text import error_at

# Rows with noise in them shrink by a factor of 30 at most, and mere repeats by 1,000 or more.
MAX_RATIO = 200
ALWAYS_ALLOWED = 10**9


def check_unpacked(path: PathLike, unpacked: int, packed: int) -> None:
    """Refuse a file of which `packed` bytes give too many."""
    if unpacked > max(ALWAYS_ALLOWED, MAX_RATIO * packed):
        cause = f"{packed / 1e6:.3g} MB of it unpack to {unpacked / 1e9:.3g} GB or more"
        limit = f"{ALWAYS_ALLOWED / 1e9:g} GB, or {MAX_RATIO} times its size"
        raise error_at(
            path, None, f"{cause}, and the limit is {limit}: split it into smaller files"
        )


def check_memory(path: PathLike, needed: int) -> None:
    """Refuse columns that this process could never hold."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if (allowed := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        memory = min(memory, allowed)
    if needed > memory:
        cause = f"its columns unpack to {needed / 1e9:.3g} GB"
        limit = f"the limit is the memory, {memory / 1e9:.3g} GB"
        raise error_at(path, None, f"{cause}, and {limit}: split it into smaller files")
