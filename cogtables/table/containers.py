"""`apply`, for the modules of this folder."""

from ..containers import apply

__all__ = ["apply"]
