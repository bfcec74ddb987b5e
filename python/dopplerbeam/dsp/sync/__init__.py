"""Frame synchronisation: from the array stream to batches of frames."""

from .frame_sync import FrameSync

__all__ = ["FrameSync"]
