"""Frame synchronisation: from the array stream to batches of frames."""

from .frame_sync import FrameSync
from .locate import PilotPeak, detect_pilots, locate_frames

__all__ = ["FrameSync", "PilotPeak", "detect_pilots", "locate_frames"]
