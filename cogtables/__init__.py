"""Fast, verified densities of the centre-of-gravity position in silicon strip trackers.

    table = cogtables.load("gaussian")
    table.xg2.logpdf(x, a1, a2, a3, sigma)

Strip 1 is the RIGHT neighbour, strip 2 the seed strip and strip 3 the LEFT neighbour.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .approximations import xg3_first, xg3_second
from .errors import CogtablesError, OutsideDomainWarning
from .estimators import xg2, xg2l, xg2r, xg3
from .kernel import get_include
from .noise import Gaussian, Mixture, Noise, Student
from .table.table import Table, direct, load
from .version import __version__

if TYPE_CHECKING:
    from . import fit
    from .files.rows import read_rows
    from .pedestals.measured import Measured
    from .produce.build import build
    from .produce.verify import verify

__all__ = [
    "CogtablesError", "Gaussian", "Measured", "Mixture", "Noise", "OutsideDomainWarning", "Student",
    "Table", "__version__", "build", "direct", "fit", "get_include", "load", "read_rows",
    "verify", "xg2", "xg2l", "xg2r", "xg3", "xg3_first", "xg3_second",
]  # fmt: skip

# Imported on first use, to keep a lookup's imports light.
_LAZY = {
    "read_rows": ".files.rows",
    "build": ".produce.build",
    "verify": ".produce.verify",
    "Measured": ".pedestals.measured",
}


def __getattr__(name: str) -> Any:
    if name == "fit":
        return importlib.import_module(".fit", __name__)
    if name in _LAZY:
        return getattr(importlib.import_module(_LAZY[name], __name__), name)
    raise AttributeError(f"module 'cogtables' has no attribute {name!r}")
