"""Noise laws, and the noise of three strips. A new law is a file here and a line in `LAWS`."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any

from ..errors import InputError, InputTypeError, suggest
from .gaussian import Gaussian
from .law import Law
from .mixture import Mixture
from .student import Student

__all__ = ["Gaussian", "Law", "Mixture", "Noise", "Student"]

LAWS: dict[str, Any] = {"gaussian": Gaussian, "mixture": Mixture, "student": Student}
STRIPS = ("right", "center", "left")


@dataclass(frozen=True)
class Noise:
    """A law for each strip: 1 is the RIGHT neighbour, 2 the seed, 3 the LEFT neighbour."""

    right: Law
    center: Law
    left: Law

    def __post_init__(self) -> None:
        for strip in STRIPS:
            object.__setattr__(self, strip, as_law(getattr(self, strip)))

    @property
    def laws(self) -> tuple[Law, Law, Law]:
        """The laws of strips 1, 2 and 3."""
        return self.right, self.center, self.left


def mirrored(noise: Noise) -> Noise:
    """The noise with right and left exchanged."""
    return Noise(*reversed(noise.laws))


def as_law(law: Any) -> Law:
    """A law from itself, its name, or a mapping such as {"law": "student", "dof": 6}."""
    if isinstance(law, Law) and not isinstance(law, type):
        return law
    if not isinstance(law, str | Mapping):
        raise InputTypeError(f"noise must be a law, such as 'gaussian' or Student(6), not {law!r}")
    given = {"law": law} if isinstance(law, str) else dict(law)
    name = str(given.pop("law", ""))
    if name not in LAWS:
        raise InputError(f"unknown noise law {name!r}: {suggest(name, LAWS)}")
    required = {field.name: field.default is MISSING for field in fields(LAWS[name])}
    for key in given:
        if key not in required:
            raise InputError(f"the {name} law takes no {key!r}: {suggest(key, ['law', *required])}")
    if missing := [key for key in required if required[key] and key not in given]:
        raise InputError(f"the {name} law needs {' and '.join(missing)}")
    return LAWS[name](**given)


def as_noise(noise: Any) -> Noise:
    """Noise from itself, from what `describe` gives, or from one law for all strips."""
    if isinstance(noise, Noise):
        return noise
    if isinstance(noise, Mapping) and set(noise) == set(STRIPS):
        return Noise(**noise)
    return Noise(noise, noise, noise)


def describe(noise: Noise) -> dict[str, dict[str, Any]]:
    """The noise as plain data, strip by strip."""
    return {
        strip: {"law": name} | {field.name: getattr(law, field.name) for field in fields(kind)}
        for strip, law in zip(STRIPS, noise.laws, strict=True)
        for name, kind in LAWS.items()
        if isinstance(law, kind)
    }
