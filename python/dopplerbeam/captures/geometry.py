"""From the antennas' positions to the spacing of a uniform line."""

import numpy as np

from ..support.errors import Notes

_TOLERANCE = 0.05  # of the pitch: surveyed positions are rounded


def line_pitch(positions: np.ndarray, notes: Notes) -> float | None:
    """The distance between neighbours, if the (antennas, 3) `positions` lie evenly on a line."""
    if len(positions) < 2:
        return None
    even = np.linspace(positions[0], positions[-1], len(positions))
    pitch = float(np.linalg.norm(even[1] - even[0]))
    if pitch > 0 and np.linalg.norm(positions - even, axis=1).max() <= _TOLERANCE * pitch:
        return pitch
    notes.warn(
        "geometry",
        "the capture's element geometry is not a uniform line in the order read, so it gives no "
        "spacing; choose a line with --channels",
    )
    return None
