"""Learn a layer's response from its clusters alone. It offers `calibrate`."""

from .procedure import calibrate

__all__ = ["calibrate"]
