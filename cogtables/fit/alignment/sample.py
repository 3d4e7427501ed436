"""The layers of a telescope, and a sample of its tracks in the form that the alignment needs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...detector.geometry import Views, polynomial
from ...detector.grouping import Groups, repeats
from ...detector.hits import Hits, defects
from ...detector.layers import Layers, varies_within
from ...detector.likelihood import HitLikelihood
from ...detector.planes import Planes
from ...detector.telescope import Telescope
from ...errors import InputError

# Six layers then have 20,000 hits each, which fix a shift to under 1% of a hit's error.
SAMPLE_HITS = 120_000
# The matrices grow as the square of these, and the time as the cube.
MAX_LAYERS, MAX_ROWS = 1000, 200
MAX_COPIES = 0.01  # of the hits: fewer hardly change the scattering
CELLS_AT_ONCE = 250_000


@dataclass(frozen=True)
class Batch:
    """Tracks with the same number of rows. Each array has the shape (tracks, rows).

    A row without a good hit has `measured` false, and only scatters. `z` runs from −1 to 1 over the
    telescope. `kink` is the RMS kink in those units, and `variance` includes the hits' own smear.
    """

    layer: Any
    z: Array
    position: Array
    variance: Array
    kink: Array
    measured: Any

    def __getitem__(self, tracks: Any) -> "Batch":
        return Batch(*(array[tracks] for array in vars(self).values()))


@dataclass(frozen=True)
class Sample:
    """Tracks with hits to spare, and the layers as the hits give them.

    The other arrays have an element for each layer. `z` is as in a batch, in units of
    `half_length`. `pitch` is positive, and NaN for a layer in which no hit is good: mere material.
    """

    batches: list[Batch]
    layers: Layers
    z: Array
    pitch: Array
    half_length: float
    views: Views
    terms: int
    scattering_given: bool

    @property
    def active(self) -> Any:
        return ~np.isnan(self.pitch)

    @property
    def scattering_free(self) -> bool:
        """Whether one value for each layer can stand for the hits' scattering."""
        return not np.isnan(self.layers.scattering).any()

    @property
    def smear_free(self) -> bool:
        return not np.isnan(self.layers.smear).any()

    def gather(self, name: str) -> Any:
        """One of the batches' arrays, for all the good hits."""
        return np.concatenate([getattr(batch, name)[batch.measured] for batch in self.batches])

    def quantiles(self, values: Array, level: float) -> Array:
        """Each layer's quantile of values that belong to those hits."""
        return quantiles(values, self.gather("layer"), len(self.layers), level)


def identify_layers(telescope: Telescope) -> tuple[Layers, Any]:
    """The layers in the order of z, and each hit's number among them: −1 if it is nowhere.

    Their scattering and smear are those of the hits, or NaN if those vary within a layer.
    """
    hits, planes = telescope.hits, telescope.planes
    placed = planes.placed & np.isfinite(telescope.directions(telescope.views)).all(1)
    tilted = _tilted_labels(planes, telescope.plane, telescope.tracks)[planes.label]
    key = np.where(tilted, -1 - planes.label, np.arange(len(placed)))
    _, first, of_placed = np.unique(key[placed], return_index=True, return_inverse=True)
    if not 0 < len(first) <= MAX_LAYERS:
        raise InputError(
            f"cannot align {len(first)} layers, but only from 3 to {MAX_LAYERS}. Each z and stereo "
            "makes a layer: where z varies within one, give it a layer label of its own"
        )
    first = np.flatnonzero(placed)[first]
    order = np.lexsort([planes.label[first], planes.stereo[first], planes.z[first]])
    first, of_plane = first[order], np.full(len(placed), -1)
    of_plane[placed] = np.argsort(order)[of_placed]
    index = of_plane[telescope.plane]
    layers = Layers(
        layer=np.array(planes.names)[planes.label[first]],
        z=np.where(tilted[first], np.nan, planes.z[first]),
        stereo=planes.stereo[first],
        scattering=_of_layers(hits.scattering, index, len(first)),
        smear=_of_layers(hits.smear, index, len(first)),
    )
    return layers, index


def draw_sample(telescope: Telescope, terms: int, likelihood_of: Any) -> Sample:
    """`likelihood_of` makes the `HitLikelihood` of some hits."""
    hits, groups = telescope.hits, telescope.tracks
    layers, index = identify_layers(telescope)
    rows, edges = groups.rows(_choose_tracks(groups, index, hits.z), hits.z)
    views, hits, index = telescope.views, hits[rows], index[rows]

    # A bad row stays as a placeholder, so each of its numbers must be harmless.
    placed = index >= 0
    count = np.bincount(index[placed], minlength=len(layers)).clip(1)
    layer_z = np.bincount(index[placed], hits.z[placed], len(layers)) / count
    middle, half_length = (layer_z.max() + layer_z.min()) / 2, np.ptp(layer_z) / 2 or 1.0
    z = np.where(placed, (hits.z - middle) / half_length, 0.0)
    scattering = np.where(placed & np.isfinite(hits.scattering), hits.scattering, 0.0).clip(0)
    kink = scattering * half_length if scattering.any() else placed * 1.0

    likelihood: HitLikelihood = likelihood_of(replace(hits, smear=0.0))
    position, error = likelihood.best()
    measured = placed & ~defects(hits).any(0) & np.isfinite(position) & (error > 0)
    position = np.where(measured, position, 0.0)
    variance = np.where(measured, np.hypot(error, hits.smear), 1.0) ** 2
    _refuse_copies(hits, edges, measured)
    columns = index.clip(0), z, position, variance, kink, measured

    batches, sizes = [], np.diff(edges)
    direction = views.directions(layers.stereo)
    for size in np.unique(sizes):
        alike = edges[:-1][sizes == size, None] + np.arange(size)
        for part in np.array_split(alike, 1 + alike.size * size // CELLS_AT_ONCE):
            batch = Batch(*(column[part] for column in columns))
            if (useful := _has_hits_to_spare(batch, direction, terms)).any():
                batches.append(batch[useful])
    if not batches:
        raise InputError(
            f"cannot align: no track has more good hits than its {views.count * terms} parameters, "
            f"at {terms} or more values of z{' in each view' * (views.count == 2)}. Are the "
            "columns track, z and stereo right?"
        )
    pitch = quantiles(abs(hits.pitch[measured]), index[measured], len(layers), 0.5)
    z = (layer_z - middle) / half_length
    return Sample(batches, layers, z, pitch, half_length, views, terms, bool(scattering.any()))


def _refuse_copies(hits: Hits, edges: Any, measured: Any) -> None:
    """A hit that is there twice predicts itself, and so spoils the scattering and the smear."""
    _, copied = repeats(hits, np.repeat(np.arange(len(edges) - 1), np.diff(edges)))
    if (copies := measured[copied].sum()) > MAX_COPIES * measured.sum():
        share = copies / measured.sum()
        raise InputError(f"cannot align: {share:.0%} of the rows repeat another. Remove the copies")


def design(batch: Batch, direction: Array, terms: int) -> Array:
    """For layers that measure along `direction`: shape (tracks, rows, parameters)."""
    matrix = polynomial(batch.z.ravel(), direction[batch.layer.ravel()], terms)
    return matrix.reshape(*batch.z.shape, -1)


def quantiles(values: Array, layer: Any, count: int, level: float) -> Array:
    """A quantile of the values that are not NaN in each of `count` layers, or NaN if none are."""
    values, layer = values[~np.isnan(values)], layer[~np.isnan(values)]
    sizes = np.bincount(layer, minlength=count)
    ranked = np.append(values[np.lexsort([values, layer])], np.nan)
    return ranked[np.where(sizes > 0, sizes.cumsum() - sizes + (level * sizes).astype(int), -1)]


def _tilted_labels(planes: Planes, index: Any, groups: Groups) -> Any:
    """Whether each label is that of one layer in which z varies: no track meets it twice."""
    placed = planes.placed & ~planes.odd
    several = np.bincount(planes.label[placed], minlength=len(planes.names)) > 1
    several &= np.array(planes.names) != ""
    if several.any():
        label = planes.label[index if groups.order is None else index[groups.order]]
        track = np.repeat(np.arange(len(groups)), np.diff(groups.edges))
        pairs = np.sort(track * len(several) + label)
        several[pairs[1:][pairs[1:] == pairs[:-1]] % len(several)] = False
        # Nor is it one layer if it has two angles.
        several &= ~varies_within(planes.stereo[placed] % 360, planes.label[placed], len(several))
    return several


def _of_layers(column: Array, index: Any, count: int) -> Array:
    """A column's one value in each layer, or all NaN if it has several in any."""
    if varies_within(column, index, count).any():
        return np.full(count, np.nan)
    sound, values = (index >= 0) & (column >= 0) & np.isfinite(column), np.zeros(count)
    values[index[sound]] = column[sound]
    return values


def _choose_tracks(groups: Groups, index: Any, z: Array) -> Any:
    """Tracks at random, such that each layer has its share of the sample, even a rarely hit one."""
    sizes = np.diff(groups.edges)
    if not (sizes <= MAX_ROWS).any():
        raise InputError(
            f"cannot align: no labelled track has {MAX_ROWS} hits or fewer. Do the columns track, "
            "run and event tell the tracks apart?"
        )
    count = np.bincount(index[index >= 0])
    chance = np.append(SAMPLE_HITS / len(count) / count, 0.0)[index]
    chance = chance if groups.order is None else chance[groups.order]
    chance = np.maximum.reduceat(chance, groups.edges[:-1])
    return np.flatnonzero(
        (np.random.default_rng(0).random(len(sizes)) < chance) & (sizes <= MAX_ROWS)
    )


def _has_hits_to_spare(batch: Batch, direction: Array, terms: int) -> Any:
    """Whether each track's good hits fix all its parameters, and are more than that takes."""
    matrix = design(batch, direction, terms) * batch.measured[..., None]
    eigenvalues = np.linalg.eigvalsh(matrix.swapaxes(1, 2) @ matrix)
    fixed = eigenvalues[:, 0] > 1e-12 * eigenvalues[:, -1]
    return fixed & (batch.measured.sum(1) > matrix.shape[2])
