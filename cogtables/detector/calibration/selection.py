"""Choose the clusters from which each layer's response is calibrated, or say why none will do."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import InputError
from ..hits import Hits, defects, unread
from ..telescope import Telescope

# With the fewest, ε is known to 0.02 pitch. With the most, to 0.0006.
MIN_CLUSTERS, MAX_CLUSTERS = 300, 250_000
# These many fix a median to 2% of the spread.
SAMPLE = 5000


def rows_by_layer(telescope: Telescope) -> Iterator[tuple[str, Any]]:
    """Each label, and the rows of its hits, or a random `MAX_CLUSTERS` of them.

    They come in a random order that depends on what they hold, and not on that of the input.
    """
    hits, planes, rng = telescope.hits, telescope.planes, np.random.default_rng(0)
    for label, name in enumerate(planes.names or [""]):
        rows = np.flatnonzero((planes.label == label)[telescope.plane])
        if len(rows) > MAX_CLUSTERS:
            rows = np.sort(rng.choice(rows, MAX_CLUSTERS, replace=False))
        keys = hits.strip, hits.left, hits.right, hits.center
        yield name, rng.permutation(rows[np.lexsort([key[rows] for key in keys])])


def sample(values: Any, size: int = SAMPLE) -> Any:
    """At most `size` of the values along the last axis, at random but always the same."""
    if (count := values.shape[-1]) <= size:
        return values
    return values[..., np.random.default_rng(0).integers(count, size=size)]


def usable(hits: Hits, layer: str) -> Any:
    """The rows of the clusters that have three live strips and a charge above 3σ.

    Beside a dead strip the seed may be far from the particle. Among three live strips the impact
    points are even, so leaving the others out biases nothing.
    """
    where = f"layer {layer!r} has" if layer else "there are"
    readings = np.where(unread(hits), 0.0, hits.readings)
    with np.errstate(invalid="ignore"):
        charge, least = readings.sum(0), 3 * hits.sigmas.max(0)
    if (negative := np.sum(charge < -least)) > len(hits) / 2:
        raise InputError(
            f"cannot calibrate a response: the signals are negative, as {where} {negative} of "
            f"{len(hits)} clusters with a charge below −3σ. Change the sign of the readings"
        )
    dead = np.isnan(hits.right) | np.isnan(hits.left)
    good = ~defects(hits).any(0) & ~dead & (charge > least)
    if (count := good.sum()) < MIN_CLUSTERS:
        live = " and no dead neighbour" if (dead & (hits.center > 0)).any() else ""
        pool = ", or one name to layers that are alike" if layer else ""
        cure = f"Give more{pool}, or a response made from others"
        if np.sum(charge <= least) > len(hits) / 2:
            cure = "Is sigma too large? Readings that are all 0 or 1 need one of about 0.2"
        raise InputError(
            f"too few clusters to calibrate a response: {where} {count} with a charge above 3σ"
            f"{live}, and {MIN_CLUSTERS} are needed. {cure}"
        )
    if (lower := np.sum(good & (hits.center < readings.max(0)))) > count / 3:
        raise InputError(
            f"cannot calibrate a response: {where} {lower} of {count} clusters whose center "
            "is not the highest reading. Are the columns mixed up?"
        )
    return np.flatnonzero(good)
