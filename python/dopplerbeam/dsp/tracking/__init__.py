"""The tracking receiver. docs/tracking.md explains its method."""

from .detector import TrackingDetector
from .gains import GainEstimate
from .results import ANGLES_DEG, EXTRAS

__all__ = ["ANGLES_DEG", "EXTRAS", "GainEstimate", "TrackingDetector"]
