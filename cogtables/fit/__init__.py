"""Track fits from raw strip readings. docs/fitting.md is the manual."""

from .calibration import calibrate
from .cost import TrackCost
from .hits import Hits
from .likelihood import HitLikelihood
from .response import Response
from .simulation import FLOATING, NORMAL, Boxes, Detector, simulate_clusters, simulate_tracks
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
    "least_squares",
    "simulate_clusters",
    "simulate_tracks",
]
