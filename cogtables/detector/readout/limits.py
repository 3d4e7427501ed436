"""The limits of the readout, where hits do not give them: decided once, from a bounded sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..findings import Finding, Findings
from ..hits import Hits, changed
from ..strips.labels import compact
from .drawing import Draw
from .saturation import find_saturation, saturation_of
from .suppression import find_thresholds, with_thresholds

# So many hits fix a threshold to a hundredth of σ, and show any pile at the top that matters.
GLANCE, OF_EACH_LAYER = 100_000, 2000


def glance() -> Draw:
    """The sample that `Readout.of` takes."""
    return Draw(GLANCE, OF_EACH_LAYER, whole_tracks=False)


@dataclass(frozen=True)
class Readout:
    """For each layer, its threshold as a reading or in σ, and the ADC's top."""

    thresholds: dict[str, tuple[float, float]] | None
    tops: dict[str, float]

    @classmethod
    def of(cls, sample: Hits, findings: Findings) -> "Readout":
        thresholds, note = find_thresholds(sample)
        if note:
            findings.add(Finding("threshold", note, "Give the threshold to be sure, or 0 for none"))
        tops, note = find_saturation(sample)
        if note:
            findings.add(Finding("saturation", note, "Give saturation to be sure, or inf for none"))
        return cls(thresholds, tops)

    def apply(self, hits: Hits) -> Hits:
        """The hits with these limits, where they have none of their own."""
        if _lacks(hits.threshold):
            hits = with_thresholds(hits, self.thresholds)
        if _lacks(hits.saturation):
            saturation = np.broadcast_to(saturation_of(hits, self.tops), len(hits))
            hits = changed(hits, saturation=saturation)
        return hits


def with_limits(hits: Hits, findings: Findings) -> Hits:
    """The hits with the limits that they show themselves."""
    if not (_lacks(hits.threshold) or _lacks(hits.saturation)):
        return hits
    (drawn := glance()).add(hits)
    return Readout.of(drawn.hits(), findings).apply(hits)


def _lacks(column: Any) -> bool:
    return bool(np.isnan(compact(column)).any())
