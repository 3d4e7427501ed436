"""What the benchmarks share: the example tables, and results as Markdown."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import cogtables

ROOT = Path(__file__).parents[2]
OUT = ROOT / "out"


def built(name: str) -> Path:
    """The table of an example recipe, built once and kept in out/."""
    OUT.mkdir(exist_ok=True)
    if not (path := OUT / f"{name}.h5").exists():
        cogtables.build(ROOT / f"grids/{name}.toml", path, progress=True)
    return path


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def show(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    heading(*header)
    for cells in rows:
        row(*cells)


def target(name: str, value: float, sign: str, limit: float) -> list[str]:
    met = value >= limit if sign == "≥" else value <= limit
    return [name, f"{value:.4g}", f"{sign} {limit:g}", "yes" if met else "NO"]
