"""Write the polynomials of the kernel's special functions: `python scripts/polynomials.py`."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import mpmath as mp

HEADER = Path(__file__).parents[1] / "cogtables/kernel/include/cogtables/kernel/polynomials.h"
DIGITS = {64: 17, 32: 9}  # so many decimal digits fix a number of so many bits

OPENING = """\
/* Written by scripts/polynomials.py. Each polynomial interpolates its function at the Chebyshev
 * points of its range. The constant term comes first. */
#ifndef COGTABLES_KERNEL_POLYNOMIALS_H
#define COGTABLES_KERNEL_POLYNOMIALS_H
/* clang-format off */
"""


class Polynomial(NamedTuple):
    """A function, its range, and the number of terms for doubles (64) and for floats (32)."""

    name: str
    meaning: str
    function: Callable[[mp.mpf], mp.mpf]
    limits: tuple[mp.mpf, mp.mpf]
    terms: dict[int, int]


def artanh_ratio(square: mp.mpf) -> mp.mpf:
    """2 artanh(s) / s, by the square of s."""
    return 2 * mp.hyp2f1(0.5, 1, 1.5, square)


def scaled_mills(y: mp.mpf) -> mp.mpf:
    """(4 + k) Φ(-k) / φ(k), by y = (4 - k) / (4 + k)."""
    k = 4 * (1 - y) / (1 + y)
    return (4 + k) * mp.ncdf(-k) / mp.npdf(k)


def polynomials() -> list[Polynomial]:
    """Those that special.h uses."""
    half, widest = mp.log(2) / 2, (3 - mp.sqrt(8)) ** 2
    return [
        Polynomial("exp", "e^r, for |r| <= ln(2) / 2", mp.exp, (-half, half), {64: 10, 32: 6}),
        Polynomial(
            "log",
            "2 artanh(s) / s in s^2, for |s| <= 3 - sqrt(8)",
            artanh_ratio,
            (0, widest),
            {64: 6, 32: 3},
        ),
        Polynomial(
            "mills",
            "(4 + k) Φ(-k) / φ(k) in (4 - k) / (4 + k), for k >= 0",
            scaled_mills,
            (-1, 1),
            {64: 16, 32: 8},
        ),
    ]


def declaration(p: Polynomial, bits: int) -> str:
    """One array of coefficients in C, below its largest relative error."""
    found = mp.chebyfit(p.function, p.limits, p.terms[bits])
    points = mp.linspace(*p.limits, 200)[1:]
    error = max(abs(mp.polyval(found, x) / p.function(x) - 1) for x in points)
    kind, suffix = ("double", "") if bits == 64 else ("float", "f")
    numbers = [f"{float(c): .{DIGITS[bits] - 1}e}{suffix}," for c in reversed(found)]
    rows = ["   " + " ".join(numbers[i : i + 3]) for i in range(0, len(numbers), 3)]
    opening = f"static const {kind} cog_{p.name}_terms_{bits}[] = {{ /* to {float(error):.0e} */"
    return "\n".join([opening, *rows, "};\n"])


def header() -> str:
    """The whole text of polynomials.h."""
    with mp.workdps(50):
        parts = [
            f"/* {p.meaning} */\n" + "".join(declaration(p, bits) for bits in DIGITS)
            for p in polynomials()
        ]
    return "\n".join([OPENING, *parts, "/* clang-format on */\n#endif\n"])


if __name__ == "__main__":
    HEADER.write_text(header(), encoding="utf-8")
