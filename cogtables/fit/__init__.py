"""Track fits from raw strip readings. docs/fitting.md is the manual."""

from .calibration import calibrate
from .hits import Hits
from .response import Response
from .simulation import FLOATING, NORMAL, Boxes, Detector, simulate_clusters, simulate_tracks

__all__ = [
    "FLOATING",
    "NORMAL",
    "Boxes",
    "Detector",
    "Hits",
    "Response",
    "calibrate",
    "simulate_clusters",
    "simulate_tracks",
]
