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
    "Residuals",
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
