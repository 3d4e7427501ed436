"""Which row of the layers serves which plane of the hits."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..findings import Finding
from ..geometry import between
from .planes import Planes, describe

if TYPE_CHECKING:
    from ..layers import Layers

# A z or an angle still matches after single precision, or after printing with six digits.
ROUNDING = 5e-6


def rows_of_run(layers: "Layers", run: str) -> Any:
    """A run's own rows, and those for all runs that none of its own stands in for."""
    own, common = np.flatnonzero((layers.run == run) & bool(run)), np.flatnonzero(layers.run == "")
    same = _within(layers, ROUNDING, own, layers.z[common], layers.stereo[common])
    same &= layers.layer[own] == layers.layer[common, None]
    return np.append(own, common[~same.any(1)])


def rows_of(layers: "Layers", planes: Planes) -> Any:
    """Each plane's row, or −1 for that of bad hits."""
    rows, sound = np.full(len(planes), -1), planes.placed & ~planes.odd
    for run, name in enumerate(planes.runs):
        of_run, in_run = rows_of_run(layers, name), np.flatnonzero(sound & (planes.run == run))
        for label in np.unique(planes.label[in_run]):
            chosen = in_run[planes.label[in_run] == label]
            rows[chosen] = _match(layers, of_run, planes.names[label], planes, chosen)
    return rows


def common_move(layers: "Layers", planes: Planes, row: Any) -> tuple[Any, float]:
    """The planes that have a `row` to themselves, and how far most lie from it along the beam."""
    alone = np.flatnonzero((row >= 0) & (np.bincount(row + 1)[row + 1] == 1))
    moved = planes.z[alone] - layers.z[row[alone]]
    return alone, np.median(moved[np.isfinite(moved)]) if np.isfinite(moved).any() else 0.0


def misplaced(layers: "Layers", planes: Planes, row: Any) -> Finding | None:
    """A label finds its row wherever that says it lies, so an edit of the place does nothing."""
    alone, move = common_move(layers, planes, row)
    z, stereo = layers.z[row[alone]], layers.stereo[row[alone]]
    rounding = 2 * ROUNDING * np.fmax.reduce(abs(np.append(z, planes.z[alone])), initial=0)
    differs = abs(planes.z[alone] - move - z) > rounding
    differs |= abs(between(planes.stereo[alone], stereo)) > ROUNDING * 360
    if not differs.any():
        return None
    first = differs.argmax()
    stated = describe("", z[first], stereo[first])
    text = f"the hits have {planes.describe(alone[first])}, but its row is for {stated}"
    return Finding("misplaced", text, "The hits' place is used: correct it, or align them anew")


def _match(layers: "Layers", among: Any, name: str, planes: Planes, chosen: Any) -> Any:
    """The rows for the `chosen` planes, which are all of one run that have the label `name`."""
    rows = among[layers.layer[among] == name]
    if name and len(rows) == len(chosen) == 1:
        return rows
    if not len(rows):
        rows = among[(layers.layer[among] == "") | (not name)]

    z, stereo = planes.z[chosen], planes.stereo[chosen]
    # Of several rows that match, an exact one wins: two planes may be very close.
    exact, close = (_within(layers, share, rows, z, stereo) for share in (0, ROUNDING))
    matches = np.where(exact.any(1, keepdims=True), exact, close)
    count = matches.sum(1)
    if (count == 1).all():
        return rows[matches.argmax(1)]

    wrong = np.argmax(count != 1)
    which = planes.describe(chosen[wrong])
    if count[wrong]:
        cure = "keep one" if name or not any(layers.layer) else "the hits need their layer labels"
        raise InputError(f"the layers have {count[wrong]} rows for {which}: {cure}")
    cure = "add one, or align these hits"
    if any(layers.run) and not any(planes.runs):
        cure = "their rows are for single runs, so the hits need a column run"
    raise InputError(f"the layers have no row for {which}: {cure}")


def _within(layers: "Layers", share: float, rows: Any, z: Array, stereo: Array) -> Any:
    """Whether each place differs from each row's by that share at most. NaN matches all."""
    z, stereo = z[:, None], stereo[:, None]
    differs = abs(layers.z[rows] - z) > share * abs(z)
    return ~(differs | (abs(between(layers.stereo[rows], stereo)) > share * 360))
