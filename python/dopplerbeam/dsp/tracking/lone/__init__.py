"""Frames that each stand alone, as packets of many senders do. docs/tracking.md gives the method."""

from .detector import LoneDetector

__all__ = ["LoneDetector"]
