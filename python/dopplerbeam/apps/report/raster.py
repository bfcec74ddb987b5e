"""A small picture as a PNG data URI."""

import base64
import struct
import zlib

import numpy as np

# From night blue through teal to pale yellow. Lightness rises steadily, so it also reads in grey.
_ANCHORS = np.array([(12, 16, 44), (34, 62, 126), (28, 134, 150), (126, 200, 128), (252, 246, 180)])
COLOUR_MAP = np.column_stack(
    [np.interp(np.linspace(0, 1, 128), np.linspace(0, 1, len(_ANCHORS)), colour) for colour in _ANCHORS.T]
).astype(np.uint8)
_PALETTE_COLOUR = 3


def png_uri(levels: np.ndarray) -> str:
    """(rows, columns) levels from 0 to 1, in the colours of `COLOUR_MAP`."""
    rows, columns = levels.shape
    scanlines = np.zeros((rows, 1 + columns), np.uint8)  # Each begins with its filter: none.
    scanlines[:, 1:] = np.rint(np.clip(levels, 0, 1) * (len(COLOUR_MAP) - 1))
    chunks = (
        b"IHDR" + struct.pack(">IIBBxxx", columns, rows, 8, _PALETTE_COLOUR),
        b"PLTE" + COLOUR_MAP.tobytes(),
        b"IDAT" + zlib.compress(scanlines.tobytes()),
        b"IEND",
    )
    body = b"".join(struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    return "data:image/png;base64," + base64.b64encode(b"\x89PNG\r\n\x1a\n" + body).decode()
