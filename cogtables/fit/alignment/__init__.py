"""Learn from tracks where the layers are, and how much they scatter. It offers `align`."""

from .procedure import align, align_telescope

__all__ = ["align", "align_telescope"]
