"""Hits and layers, checked once. Calibration, alignment and fit all start from here."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputTypeError
from .findings import Findings
from .geometry import Views
from .hits import Hits, check_hits
from .layers import Layers, corrected, find_corrections, in_units_of
from .placing.grouping import Groups, group
from .placing.matching import rows_of
from .placing.material import Material, find_material
from .placing.planes import Planes, find_planes
from .readout.limits import with_limits
from .strips.labels import label_names


@dataclass(frozen=True, eq=False)
class Telescope:
    """What has been decided of some hits. Nothing later infers a threshold or compares two angles.

    `hits` are as they were given, with their limits. Hit h lies in the plane `plane[h]` of
    `planes`. `corrections` has the layers' numeric columns with a value for each plane, or NaN; it
    is None without layers.
    """

    hits: Hits
    planes: Planes
    plane: Any
    tracks: Groups
    corrections: dict[str, Array] | None = None
    material: Material | None = None

    @classmethod
    def of(
        cls,
        hits: Hits,
        findings: Findings,
        layers: Layers | None = None,
        *,
        limits: bool = True,
        matrix: bool = False,
        views: Views | None = None,
    ) -> "Telescope":
        """Refuses what cannot be decided, and adds what is doubtful to the `findings`.

        A job that takes the readings as they are needs no `limits` of the readout to be inferred.
        A part of a data set is given the `views` of the whole.
        A model that is a `matrix` says itself what each hit measures, so no angle is out of place.
        """
        check_hits(hits)
        if not isinstance(layers, Layers | None):
            raise InputTypeError(f"layers must be Layers, not {type(layers).__name__}")
        hits = with_limits(hits, findings) if limits else hits
        run = hits.run if layers is not None and any(layers.run) else ""
        planes, plane = find_planes(hits.layer, hits.z, hits.stereo, run)
        planes = replace(planes, given_views=views)
        findings.add(planes.in_radians(), None if matrix else planes.turned(plane))
        tracks = group(hits, findings)
        if layers is None:
            return cls(hits, planes, plane, tracks)
        layers = in_units_of(layers, hits, findings)
        row = rows_of(layers, planes)
        corrections = find_corrections(layers, hits, planes, plane, row, findings)
        return cls(hits, planes, plane, tracks, corrections, find_material(layers, planes, row))

    @classmethod
    def of_clusters(cls, hits: Hits, findings: Findings, limits: bool = True) -> "Telescope":
        """For a job that takes each hit by itself: it has no tracks, and a plane for each label."""
        check_hits(hits)
        hits = with_limits(hits, findings) if limits else hits
        return cls(hits, *find_planes(hits.layer), Groups(np.zeros(1, int), None))

    @property
    def views(self) -> Views:
        return self.planes.views

    def directions(self, views: Views) -> Array:
        """What each plane, with its rotation, sees of each view. It is NaN if that is unknown."""
        rotation = np.nan_to_num((self.corrections or {}).get("rotation", 0))
        return views.directions(np.where(self.planes.odd, np.nan, self.planes.stereo + rotation))

    @cached_property
    def runs(self) -> tuple[list[str], Any]:
        """The names of the runs, and the number of each hit's run."""
        return label_names(self.hits.run)

    def corrected(self, rows: Any = slice(None)) -> Hits:
        """Some of the hits, with the layers' corrections."""
        return corrected(self.hits[rows], self.corrections or {}, self.plane[rows])
