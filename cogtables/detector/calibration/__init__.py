"""Learn a layer's response from its clusters alone. It offers `calibrate`."""

from .procedure import calibrate, calibrate_telescope, has_tracks

__all__ = ["calibrate", "calibrate_telescope", "has_tracks"]
