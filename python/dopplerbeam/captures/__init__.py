"""Recordings as their tools wrote them: one module a format, behind `open_capture`."""

from .base import Capture
from .opening import open_capture
from .sigmf_writer import SigmfWriter, sigmf_paths

__all__ = ["Capture", "SigmfWriter", "open_capture", "sigmf_paths"]
