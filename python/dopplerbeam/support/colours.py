"""The colours of the angle-Doppler pictures."""

import numpy as np

# From night blue through teal to pale yellow. Lightness rises steadily, so it also reads in grey.
_ANCHORS = np.array([(12, 16, 44), (34, 62, 126), (28, 134, 150), (126, 200, 128), (252, 246, 180)])
COLOUR_MAP = np.column_stack(
    [np.interp(np.linspace(0, 1, 128), np.linspace(0, 1, len(_ANCHORS)), colour) for colour in _ANCHORS.T]
).astype(np.uint8)
