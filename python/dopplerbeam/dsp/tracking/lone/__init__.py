"""Frames that each stand alone, as packets of many senders do. docs/wifi.md gives the method."""

from .detector import LoneDetector

__all__ = ["LoneDetector"]
