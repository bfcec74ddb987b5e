"""A view of the array in which no direction stands out, to find and follow a cell under interference."""

import numpy as np

from ...dsp.interference import Whitener, principal_factors

_SNAPSHOTS = 1000


def evener(snapshots: np.ndarray) -> Whitener | None:
    """For (snapshots, antennas); None if they are even already.

    It cannot tell the cell from an interferer. But it leaves either as strong as the noise, which is plenty
    for synchronisation. The detector gets the samples as they came.
    """
    if not snapshots.size:
        return None
    vectors, noise = principal_factors(snapshots[:: 1 + len(snapshots) // _SNAPSHOTS])
    return Whitener.of(vectors, noise) if vectors.size else None
