"""From the positions that a recording states to an array on the track.

SigMF's axes belong to the aperture: x is its boresight, so a line usually lies along y. They say
nothing of the motion. A line is therefore laid along the track, and any other array moves towards +x.
"""

from collections.abc import Sequence

import numpy as np

from ..support.errors import Notes

_TOLERANCE = 0.05  # of the mean pitch: surveyed positions are rounded


def place_on_track(
    stored: np.ndarray, channels: Sequence[int], x_is_track: bool, notes: Notes
) -> tuple[float | None, np.ndarray | None]:
    """The pitch of an even line, or else the (channels, 3) positions with x along the track, in metres.

    Args:
        stored: (stored channels, 3) positions, NaN where unknown.
        x_is_track: the recording says so, and nothing is turned.
    """
    chosen = stored[list(channels)]
    if len(chosen) < 2 or np.isnan(chosen).all():
        return None, None
    if np.isnan(chosen).any() or len(np.unique(chosen, axis=0)) == 1:
        fault = "leaves some antennas unknown" if np.isnan(chosen).any() else "puts all antennas in one place"
        notes.warn("geometry", f"the capture's element geometry {fault}, and is ignored")
        return None, None
    if x_is_track:
        return None, chosen
    even = np.linspace(chosen[0], chosen[-1], len(chosen))
    pitch = float(np.linalg.norm(even[1] - even[0]))
    if np.linalg.norm(chosen - even, axis=1).max() <= _TOLERANCE * pitch:
        return pitch, None
    axis = _line_axis(stored[~np.isnan(stored).any(axis=1)])
    if axis is None or np.linalg.norm(axis[1:]) <= _TOLERANCE:
        return None, chosen
    along = (chosen - chosen[0]) @ axis
    return None, np.outer(along if along[-1] >= 0 else -along, [1, 0, 0]).round(9) + 0.0


def _line_axis(positions: np.ndarray) -> np.ndarray | None:
    """The unit vector along which the (antennas, 3) `positions` lie, if they lie on a line."""
    centred = positions - positions.mean(axis=0)
    axis = np.linalg.svd(centred, full_matrices=False)[2][0]
    along = centred @ axis
    aside = np.linalg.norm(centred - np.outer(along, axis), axis=1).max()
    return axis if aside <= _TOLERANCE * np.ptp(along) / (len(positions) - 1) else None
