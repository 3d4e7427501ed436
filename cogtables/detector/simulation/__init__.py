"""Simulated hits: `tracks` cross a `detector`, whose `readout` makes hits of their `deposits`.

An effect that is absent draws no random numbers, so it leaves those of the others alone.
"""

from .detector import FLOATING, NORMAL, Boxes, Detector
from .tracks import simulate_clusters, simulate_tracks

__all__ = ["FLOATING", "NORMAL", "Boxes", "Detector", "simulate_clusters", "simulate_tracks"]
