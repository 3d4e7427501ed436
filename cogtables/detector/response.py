"""How three strips share a particle's charge, as a function of where it passed."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import FormatError, InputError, InputTypeError, suggest
from ..files import hdf5
from ..files.output import PathLike
from ..kernel.sensor import REACH, fractions_at
from .hits import numbers
from .labels import label_name

FORMAT_VERSION = 1
NODES = np.linspace(-REACH, REACH, 1201)
# From four neighbouring coefficients of a cubic B-spline to a polynomial, highest power first.
B_SPLINE = np.array([[-1, 3, -3, 1], [3, -6, 3, 0], [-3, 0, 3, 0], [1, 4, 1, 0]]) / 6

Function = Callable[[Array], ArrayLike]


@dataclass(frozen=True, eq=False, repr=False)
class Response:
    """The fractions of a cluster's charge on its right (strip 1), centre and left strips.

    Get one from `calibrate`, `from_function` or `load`. `fractions` holds, for each of the `layers`
    and each strip, the coefficients of a cubic B-spline on even nodes from −1.5 to 1.5 pitches.
    They are positive and sum to 1, so the curves do too. A single layer serves all hits.
    """

    fractions: Array
    layers: tuple[str, ...] = ("",)
    description: str = ""

    def __post_init__(self) -> None:
        fractions = numbers("fractions", self.fractions)
        shape, count = fractions.shape, len(self.layers)
        if shape[:-1] != (count, 3) or shape[-1] < 4 or not 0 < len(set(self.layers)) == count:
            raise InputError(f"the layers {self.layers} do not fit fractions of shape {shape}")
        if not (np.all(fractions >= 0) and np.all(abs(fractions.sum(1) - 1) < 1e-9)):
            raise InputError("fractions must not be negative, and must sum to 1")
        object.__setattr__(self, "fractions", fractions)

    def __repr__(self) -> str:
        return f"<Response {self.checksum[:12]}: {self.description}>"

    def __call__(self, impact: ArrayLike, layer: Any = None) -> Array:
        """The right, centre and left fractions, along a new first axis.

        `impact` is in pitches from the centre of the seed strip. Beyond ±1.5 they are constant.
        """
        impact, coefficients = numbers("impact", impact), self.fractions[self.number(layer)]
        return fractions_at(coefficients, impact)

    @classmethod
    def from_function(cls, function: Function | Mapping[Any, Function]) -> Self:
        """The response that a function describes, or a mapping from layers to functions.

        It is given an array of impact points, in pitches to the right of a strip's centre. It
        returns that strip's signal, or the three signals (right, centre, left), in any unit.
        """
        functions = function if isinstance(function, Mapping) else {"": function}
        fractions = np.array([_tabulate(each) for each in functions.values()])
        return cls(fractions, tuple(map(str, functions)), "from a function")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read and check a file that `save` or `cogtables calibrate` wrote."""
        file = hdf5.read(path, "response", FORMAT_VERSION, ["layers"], ["description"])
        try:
            layers = tuple(map(str, json.loads(file.identity["layers"])))
            return cls(file.arrays["fractions"], layers, file.notes["description"])
        except (KeyError, TypeError, ValueError, RecursionError) as error:
            raise FormatError(f"{path} is not a valid response: {error}") from None

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file, whole or not at all."""
        hdf5.write(path, "response", FORMAT_VERSION, self._document)

    @property
    def checksum(self) -> str:
        """The SHA-256 of the layers' names and fractions."""
        return hdf5.checksum(self._document)

    @property
    def _document(self) -> hdf5.Document:
        identity, notes = {"layers": json.dumps(self.layers)}, {"description": self.description}
        return hdf5.Document(identity, {"fractions": self.fractions}, notes)

    def number(self, layer: Any) -> int:
        """The place of a layer in `layers`. A single layer serves for every name."""
        if len(self.layers) == 1:
            return 0
        if layer in self.layers:
            return self.layers.index(layer)
        names = [label_name(each) for each in self.layers]
        if (name := label_name(layer)) in names:
            return names.index(name)
        if not name:
            raise InputError(f"the response has the layers {', '.join(self.layers)}: name a layer")
        raise InputError(f"the response has no layer {name!r}: {suggest(name, self.layers)}")


def _tabulate(function: Function) -> Array:
    if not callable(function):
        raise InputTypeError(f"a response is made from a function, not from {function!r:.60}")
    signals = numbers("the function's result", function(NODES.copy()))
    if signals.shape == NODES.shape:
        signals = np.array([function(NODES - 1), signals, function(NODES + 1)], dtype=float)
    if signals.shape != (3, len(NODES)):
        raise InputError(f"the function must give one signal or three, not shape {signals.shape}")
    if not np.isfinite(signals).all() or signals.min() < -1e-9 * signals.max():
        raise InputError("the function's signals must be finite and not negative")
    signals = signals.clip(0)
    total = signals.sum(0)
    seen = total > 1e-9 * total.max()
    if not seen[abs(NODES) < 0.4].all():
        raise InputError("the function gives no signal for a particle that hits the seed strip")
    return np.array([np.interp(NODES, NODES[seen], row[seen] / total[seen]) for row in signals])
