"""Learn from tracks where the layers are, and how much they scatter. It offers `align`."""

from .procedure import align

__all__ = ["align"]
