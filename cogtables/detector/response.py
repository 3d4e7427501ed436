"""How strips share a particle's charge, as a function of where it passed and at what angle."""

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
from ..kernel.folds import DISTANCES, LEAST_WIDTH, boxed, integral
from ..kernel.sensor import PER_PITCH, RESPONSE_REACH, doubles, fractions_at
from .hits import numbers
from .sensor.smear_law import LAW
from .strips.labels import label_name

FORMAT_VERSION = 2
LATER = ("shapes", "traits")  # the arrays of format 2: a file has both or neither
NODES = np.linspace(-RESPONSE_REACH, RESPONSE_REACH, 1201)
# From four neighbouring coefficients of a cubic B-spline to a polynomial, highest power first.
B_SPLINE = np.array([[-1, 3, -3, 1], [3, -6, 3, 0], [-3, 0, 3, 0], [1, 4, 1, 0]]) / 6

# A layer's numbers, as docs/response.md lists them. Those that may be unknown are then NaN.
TRAITS = np.dtype(
    doubles("depth", "drift", "path_slope", "path_square", "straggling", "thickness", "lorentz")
    + LAW.descr
)
COLUMNS = TRAITS.itemsize // 8
MAY_BE_UNKNOWN = ("thickness", "lorentz", "charge")
NOT_NEGATIVE = ("depth", "straggling", "charge", "core", "tail", "odds")

Function = Callable[[Array], ArrayLike]


@dataclass(frozen=True, eq=False, repr=False)
class Response:
    """The fractions of a cluster's charge on its right (strip 1), centre and left strips.

    Get one from `calibrate`, `from_function` or `load`. `fractions` holds, for each of the `layers`
    and each strip, the coefficients of a cubic B-spline on even nodes from −1.5 to 1.5 pitches.
    They are positive and sum to 1, so the curves do too. A single layer serves all hits.

    Those are for a track of slope 0. For any other, `shapes` has one strip's share of a point
    charge, and `traits` the numbers that give a track's width, charge and noise. Without them the
    fractions stand for a point charge, and serve at every slope unless the hits give a thickness.
    """

    fractions: Array
    layers: tuple[str, ...] = ("",)
    description: str = ""
    shapes: Any = None
    traits: Any = None

    def __post_init__(self) -> None:
        fractions = numbers("fractions", self.fractions)
        shape, count = fractions.shape, len(self.layers)
        if shape[:-1] != (count, 3) or shape[-1] < 4 or not 0 < len(set(self.layers)) == count:
            raise InputError(f"the layers {self.layers} do not fit fractions of shape {shape}")
        if not (np.all(fractions >= 0) and np.all(abs(fractions.sum(1) - 1) < 1e-9)):
            raise InputError("fractions must not be negative, and must sum to 1")
        shapes = [point_shape(each) for each in fractions] if self.shapes is None else self.shapes
        shapes = numbers("shapes", shapes)
        sound = np.all(shapes >= 0) and np.isfinite(shapes).all() and shapes.any(-1).all()
        if shapes.shape != (count, len(DISTANCES)) or not sound:
            raise InputError(f"each layer's shape needs {len(DISTANCES)} shares, none negative")
        traits = blank_traits(count) if self.traits is None else _checked(self.traits, count)
        for name, value in {"fractions": fractions, "shapes": shapes, "traits": traits}.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"<Response {self.checksum[:12]}: {self.description}>"

    def __call__(self, impact: ArrayLike, layer: Any = None) -> Array:
        """The right, centre and left fractions, along a new first axis.

        `impact` is in pitches from the centre of the seed strip. Beyond ±1.5 they are constant.
        """
        impact, coefficients = numbers("impact", impact), self.fractions[self.number(layer)]
        return fractions_at(coefficients, impact)

    def share(self, distance: ArrayLike, layer: Any = None, slope: float = 0.0) -> Array:
        """One strip's share of the charge of a track that passes so many pitches to its right.

        `slope` is the tangent of the track's angle across the strips, toward the higher ones.
        """
        number = self.number(layer)
        width = abs(self.traits["depth"][number] * slope + self.traits["drift"][number])
        F = integral(self.shapes[number])
        return boxed(F, numbers("distance", distance), max(width, LEAST_WIDTH))

    @property
    def thickness(self) -> Array:
        """That of each layer, in the unit of the hits' pitch. It is NaN unless slopes showed it."""
        return self.traits["thickness"]

    @property
    def lorentz(self) -> Array:
        """Likewise the tangent of each layer's Lorentz angle, or of its tilt."""
        return self.traits["lorentz"]

    @property
    def straggling(self) -> Array:
        """κ of each layer: the relative variance that uneven energy loss gives a reading."""
        return self.traits["straggling"]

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
            later = [file.arrays[name] for name in LATER if file.arrays.keys() & LATER]
            return cls(file.arrays["fractions"], layers, file.notes["description"], *later)
        except (KeyError, TypeError, ValueError, RecursionError) as error:
            raise FormatError(f"{path} is not a valid response: {error}") from None

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file, whole or not at all."""
        document = self._document
        hdf5.write(path, "response", 2 if "traits" in document.arrays else 1, document)

    @property
    def checksum(self) -> str:
        """The SHA-256 of the layers' names and numbers."""
        return hdf5.checksum(self._document)

    @property
    def _document(self) -> hdf5.Document:
        identity, notes = {"layers": json.dumps(self.layers)}, {"description": self.description}
        arrays = {"fractions": self.fractions}
        plain = self.traits.tobytes() == blank_traits(len(self.layers)).tobytes()
        if not (plain and np.array_equal(self.shapes, list(map(point_shape, self.fractions)))):
            arrays |= {"shapes": self.shapes, "traits": self.traits[:, None].view(float)}
        return hdf5.Document(identity, arrays, notes)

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


def blank_traits(count: int) -> Any:
    """Those of layers in which a track has no width, and its charge says nothing."""
    traits = np.zeros(count, TRAITS)
    for name in MAY_BE_UNKNOWN:
        traits[name] = np.nan
    return traits


def point_shape(fractions: Array, charge: Array | None = None) -> Array:
    """A strip's share at the `DISTANCES`, if three strips collect this charge at the `NODES`."""
    nearest = np.rint(DISTANCES)
    right, center, left = fractions_at(fractions, DISTANCES - nearest)
    shape = np.select([nearest == -1, nearest == 0, nearest == 1], [right, center, left])
    if charge is not None:
        shape *= np.interp(DISTANCES - nearest, NODES, charge)
    return shape * PER_PITCH / shape.sum()


def _checked(given: Any, count: int) -> Any:
    """Traits from rows of `TRAITS`, or from a matrix with those columns."""
    matrix = np.ascontiguousarray(given)
    matrix = matrix[:, None].view(float) if matrix.dtype == TRAITS else numbers("traits", matrix)
    if matrix.shape != (count, COLUMNS):
        raise InputError(f"the traits need the shape {count, COLUMNS}, not {matrix.shape}")
    traits = matrix.copy().view(TRAITS)[:, 0]
    for name in TRAITS.names or ():
        column = traits[name][~np.isnan(traits[name]) | (name not in MAY_BE_UNKNOWN)]
        if (wrong := ~np.isfinite(column) | (column < 0) & (name in NOT_NEGATIVE)).any():
            raise InputError(f"a layer cannot have a {name} of {column[wrong][0]}")
    return traits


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
