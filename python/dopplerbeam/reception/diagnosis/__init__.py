"""What a stretch of samples holds, and which setting of the link disagrees with it."""

from .diagnose import diagnose

__all__ = ["diagnose"]
