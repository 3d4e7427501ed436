"""Write the polynomials of the kernel's special functions: `python scripts/polynomials.py`."""

from collections.abc import Callable, Sequence
from pathlib import Path

import mpmath as mp

HEADER = Path(__file__).parents[1] / "cogtables/kernel/include/cogtables/kernel/polynomials.h"

OPENING = """\
/* Written by scripts/polynomials.py. The constant terms come first, and errors are relative. */
#ifndef COGTABLES_KERNEL_POLYNOMIALS_H
#define COGTABLES_KERNEL_POLYNOMIALS_H
/* clang-format off */
"""

Function = Callable[[mp.mpf], mp.mpf]


def array(name: str, bits: int, terms: Sequence[mp.mpf]) -> str:
    """A C array of doubles (64 bits) or floats (32), with enough digits to fix each."""
    kind, form = ("double", "{: .16e},") if bits == 64 else ("float", "{: .8e}f,")
    numbers = [form.format(float(term)) for term in terms]
    rows = ["   " + " ".join(numbers[i : i + 3]) for i in range(0, len(numbers), 3)]
    return "\n".join([f"static const {kind} cog_{name}_terms_{bits}[] = {{", *rows, "};\n"])


def comment(meaning: str, found: Function, exact: Function, points: Sequence[mp.mpf]) -> str:
    error = max(abs(found(x) / exact(x) - 1) for x in points)
    return f"/* {meaning}, to {float(error):.0e} */\n"


def value(terms: Sequence[mp.mpf], x: mp.mpf) -> mp.mpf:
    return sum(term * x**i for i, term in enumerate(terms))


def through(function: Function, nodes: Sequence[mp.mpf]) -> list[mp.mpf]:
    """The polynomial that equals the function at the nodes."""
    powers = [[x**i for i in range(len(nodes))] for x in nodes]
    return list(mp.lu_solve(powers, [function(x) for x in nodes]))


def chebyshev(
    name: str, meaning: str, function: Function, low: mp.mpf, high: mp.mpf, bits: int, count: int
) -> str:
    """The polynomial through a function at `count` Chebyshev points of its range."""
    angles = [mp.pi * (i + 0.5) / count for i in range(count)]
    terms = through(function, [low + (high - low) * mp.sin(angle / 2) ** 2 for angle in angles])
    points = mp.linspace(low, high, 200)
    return comment(meaning, lambda x: value(terms, x), function, points) + array(name, bits, terms)


def exponential(bits: int, count: int) -> str:
    half = mp.log(2) / 2
    return chebyshev("exp", "e^r for |r| <= ln(2) / 2", mp.exp, -half, half, bits, count)


def logarithm(bits: int, count: int) -> str:
    def ratio(square: mp.mpf) -> mp.mpf:
        return 2 * mp.hyp2f1(0.5, 1, 1.5, square)

    meaning = "2 artanh(s) / s in s^2, for |s| <= 3 - sqrt(8)"
    return chebyshev("log", meaning, ratio, 0, (3 - mp.sqrt(8)) ** 2, bits, count)


def mills(bits: int, degree: int, middle: float) -> str:
    """P / Q, where P has the degree and Q one more. Both lead with 1, so it falls as 1 / k.

    It meets Mills' ratio at nodes from 0 on. Half lie below `middle`, and the power 1.7 spreads
    them so that the error is nearly even.
    """

    def ratio(k: mp.mpf) -> mp.mpf:
        return mp.ncdf(-k) / mp.npdf(k)

    def spread(count: int) -> list[mp.mpf]:
        return [middle * mp.tan(mp.pi / 2 * i / count) ** 1.7 for i in range(count)]

    nodes = spread(2 * degree + 1)
    powers = [[k**i for i in range(degree + 1)] for k in nodes]
    rows = [[*row[:-1], *(-ratio(row[1]) * power for power in row)] for row in powers]
    solved = list(mp.lu_solve(rows, [k**degree * (k * ratio(k) - 1) for k in nodes]))
    p, q = [*solved[:degree], 1], [*solved[degree:], 1]
    meaning = "Φ(-k) / φ(k) for k >= 0, as one over the other"
    above = comment(meaning, lambda k: value(p, k) / value(q, k), ratio, spread(200))
    return above + array("mills_above", bits, p) + array("mills_below", bits, q)


def header() -> str:
    """The whole text of polynomials.h."""
    with mp.workdps(50):
        doubles = exponential(64, 10), logarithm(64, 6), mills(64, 7, 3.0)
        floats = exponential(32, 6), logarithm(32, 3), mills(32, 3, 2.5)
    return "\n".join([OPENING, *doubles, *floats, "/* clang-format on */\n#endif\n"])


if __name__ == "__main__":
    HEADER.write_text(header(), encoding="utf-8")
