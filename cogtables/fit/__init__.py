"""Track fits from raw strip readings. docs/fitting.md is the manual."""

from ..detector.calibration import calibrate
from ..detector.geometry import highland
from ..detector.hits import Hits
from ..detector.layers import Layers
from ..detector.likelihood import HitLikelihood
from ..detector.response import Response
from ..detector.simulation import (
    FLOATING,
    NORMAL,
    Boxes,
    Detector,
    simulate_clusters,
    simulate_tracks,
)
from .alignment import align
from .baseline import least_squares
from .cost import TrackCost
from .results import Residuals, Tracks
from .tracks import fit_tracks

__all__ = [
    "FLOATING",
    "NORMAL",
    "Boxes",
    "Detector",
    "HitLikelihood",
    "Hits",
    "Layers",
    "Residuals",
    "Response",
    "TrackCost",
    "Tracks",
    "align",
    "calibrate",
    "fit_tracks",
    "highland",
    "least_squares",
    "simulate_clusters",
    "simulate_tracks",
]
