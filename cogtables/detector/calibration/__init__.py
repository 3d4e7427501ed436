"""Learn a layer's response from its clusters alone. It offers `calibrate`."""

from .procedure import calibrate, calibrate_telescope, telescope_for

__all__ = ["calibrate", "calibrate_telescope", "telescope_for"]
