"""Frames that each stand alone, as packets of many senders do. docs/tracking.md gives the method."""

from .detection import detect_alone

__all__ = ["detect_alone"]
