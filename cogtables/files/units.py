"""The units that a column may state, and the factors between them."""

import math
import re
import unicodedata

from ..errors import InputError

PREFIXES = {
    "f femto": -15, "p pico": -12, "n nano": -9, "u μ mu micro": -6, "m milli": -3, "c centi": -2,
    "k kilo": 3,
}  # fmt: skip
ELECTRON = 1.602176634e-19
# The spellings of each unit that takes a prefix, what it measures, and its size.
BASES = {
    "m meter metre": ("length", 1.0),
    "rad radian": ("angle", 1.0),
    "deg degree °": ("angle", math.pi / 180),
    "arcmin arcminute": ("angle", math.pi / 10_800),
    "arcsec arcsecond": ("angle", math.pi / 648_000),
    "e e- electron": ("charge", 1.0),
    "c coulomb": ("charge", 1 / ELECTRON),
    "v volt": ("voltage", 1.0),
    "ev electronvolt": ("energy", 1.0),
    "adc adu count adccount": ("counts", 1.0),
    "strip pitch pitche": ("strips", 1.0),
}
# Each spelling's quantity, size and power of ten. The last stays apart so that 1000 is exact.
UNITS = {
    prefix + name: (quantity, size, power)
    for names, (quantity, size) in BASES.items()
    for name in names.split()
    for prefixes, power in [*PREFIXES.items(), ("", 0)]
    for prefix in prefixes.split() or [""]
} | {"micron": ("length", 1.0, -6)}
# Units are told apart whatever their letter case, which would make this one milli.
UNITS["mev"] = ("energy", 1.0, 6)


def is_unit(text: str) -> bool:
    """Whether a unit is one of those that can be converted."""
    return _key(text) in UNITS


def same_unit(one: str, other: str) -> bool:
    """Whether two units differ in their spelling at most."""
    return UNITS.get(_key(one), _key(one)) == UNITS.get(_key(other), _key(other))


def factor(name: str, unit: str, to: str) -> float:
    """What turns the numbers of `name` from one unit into another."""
    if same_unit(unit, to):
        return 1.0
    given, wanted = UNITS.get(_key(unit)), UNITS.get(_key(to))
    if not given or not wanted or given[0] != wanted[0]:
        target = repr(to) if to else "a pure number"
        raise InputError(f"{name} is in {unit!r}, which cannot be converted to {target}")
    return given[1] / wanted[1] * 10.0 ** (given[2] - wanted[2])


def _key(unit: str) -> str:
    key = re.sub(r"[\s_#\\]", "", unicodedata.normalize("NFKC", unit).casefold())
    return key.removesuffix("s") if key.removesuffix("s") in UNITS else key
