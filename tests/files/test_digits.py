"""The array formatter writes what `repr` writes."""

import numpy as np
import pytest

from cogtables.files.rows.csv import plain
from cogtables.files.rows.csv.digits import float_text
from cogtables.files.rows.csv.writer import csv_text

RANDOM = np.random.default_rng(0)
COUNT = 20_000
POWERS = np.concatenate(
    [2.0 ** np.arange(-1074, 1024), [float(f"1e{n}") for n in range(-323, 309)]]
)
FLOATS = {
    "any bits": RANDOM.integers(-(2**63), 2**63, COUNT).view(float),
    "everyday": RANDOM.normal(size=COUNT) * 10.0 ** RANDOM.integers(-11, 19, COUNT),
    "short": RANDOM.integers(-(10**5), 10**5, COUNT) / 10.0 ** RANDOM.integers(0, 9, COUNT),
    "float32": RANDOM.normal(0, 100, COUNT).astype("f4").astype(float),
    "ties": RANDOM.integers(2**52, 2**53, COUNT) * 2.0 ** RANDOM.integers(-4, 8, COUNT),
    "powers": np.concatenate([POWERS, np.nextafter(POWERS, 0), np.nextafter(POWERS, np.inf)]),
    "special": np.array([0.0, -0.0, np.nan, np.inf, -np.inf, 5e-324, 1e23]),
}


def spelt(text):
    return [bytes(cell).replace(b"\0", b"").decode() for cell in text]


@pytest.mark.parametrize("kind", FLOATS)
def test_floats(kind, monkeypatch):
    monkeypatch.setattr(plain, "ARROW_FROM", 0)
    assert spelt(float_text(FLOATS[kind])) == list(map(repr, FLOATS[kind].tolist()))


@pytest.mark.parametrize("dtype", ["i1", "u2", "i8", "u8"])
def test_integers(dtype):
    limits = np.iinfo(dtype)
    edges = [10**n + step for n in range(20) for step in (-1, 0) if 10**n < limits.max]
    values = [limits.min, limits.max, *edges, *(-n for n in edges if limits.min)]
    assert "".join(csv_text(["n"], [[np.array(values, dtype)]])).split()[1:] == list(
        map(str, values)
    )
