from typing import Any

import numpy as np

BEST_ISA: int

def assemble(chart: str, arrays: dict[str, np.ndarray], /) -> object | None:
    """A handle on these arrays, or None if they do not fit the chart."""

def addresses(handle: object, /) -> tuple[int, int]:
    """Those of a C function for one point, and of the table that it takes: see scalar.py."""

def lookup(
    handle: object,
    isa: int,
    longest: int,
    estimator: int,
    quantity: int,
    out: np.ndarray | None,
    /,
    *hits: Any,
) -> tuple[np.ndarray, int, bool] | None:
    """(Results, how many are NaN, whether all seven columns of the hits were numbers).

    None unless each column is a number or a row of float64 or float32, all of one length.
    None too if that length is over `longest` and there is no `out`.
    """

lookup_single = lookup  # with float32 results

# fitter.py makes the sensor and the arrays of these. They write into their last arguments.
def likelihood(sensor: tuple[Any, ...], /, *arrays: np.ndarray) -> None: ...
def fold(*arrays: np.ndarray) -> None: ...
def step(sensor: tuple[Any, ...], /, *arrays: np.ndarray) -> None: ...
def fit(
    sensor: tuple[Any, ...], d: int, pinned: int, views: int, afresh: bool, /, *arrays: np.ndarray
) -> None: ...
