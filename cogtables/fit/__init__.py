"""Track fits from raw strip readings. docs/fitting.md is the manual."""

from ..detector.calibration import calibrate
from ..detector.geometry import highland
from ..detector.hits import Hits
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
from .cost import TrackCost
from .tracks import Tracks, fit_tracks, least_squares

__all__ = [
    "FLOATING",
    "NORMAL",
    "Boxes",
    "Detector",
    "HitLikelihood",
    "Hits",
    "Response",
    "TrackCost",
    "Tracks",
    "calibrate",
    "fit_tracks",
    "highland",
    "least_squares",
    "simulate_clusters",
    "simulate_tracks",
]
