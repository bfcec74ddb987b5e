"""A link, completed by what a capture says of itself."""

from typing import Any

import numpy as np

from ..support import values
from ..support.errors import InputError, Notes
from .array import Array
from .geometry_keys import GEOMETRY_KEYS, overlay
from .link import Link

_SAME_POSITION = 0.005  # of the array's size: positions are stored in rounded metres


def link_for_capture(keys: dict[str, Any], channels: int, metadata: dict[str, Any], notes: Notes) -> Link:
    """The link that `keys` state, completed by a capture's channel count and `metadata`.

    `metadata` may hold sample_rate, carrier, and spacing or positions_m. Stated values win, with a warning.
    """
    if "antennas" in keys and values.whole("antennas", keys["antennas"]) != channels:
        raise InputError(
            f"antennas is {keys['antennas']}, but {channels} channels were read from the capture"
        )
    # Recorders write 0 for a frequency that they do not know.
    known = {key: value for key, value in metadata.items() if value is not None and np.any(value)}
    known = {key: value for key, value in known.items() if key == "positions_m" or value > 0}
    link = Link(**overlay(known, keys | {"antennas": channels}))
    for key in (key for key in known if key not in GEOMETRY_KEYS):
        if not np.isclose(getattr(link, key), known[key], rtol=1e-6):
            notes.warn(
                f"other {key}",
                f"{key} {getattr(link, key):.10g} is used, though the capture says {known[key]:.10g}",
            )
    recorded = {key: known[key] for key in known.keys() & GEOMETRY_KEYS}
    if recorded and not _same_geometry(link.array, link.replace(**recorded).array):
        notes.warn(
            "spacing",
            f"spacing {link.spacing:.10g} is used, though the capture says {recorded['spacing']:.10g}"
            if link.spacing and "spacing" in recorded
            else "the link's antenna positions are used, though the capture states others",
        )
    if (link.positions_m or link.radius_m) and not link.states("carrier"):
        notes.warn(
            "carrier",
            f"nothing states the carrier, so the antennas' metres are turned into wavelengths at "
            f"{link.carrier / 1e9:g} GHz; state it with --carrier",
        )
    return link


def _same_geometry(one: Array, other: Array) -> bool:
    mine, theirs = (array.positions - array.positions[0] for array in (one, other))
    return bool(abs(mine - theirs).max() <= _SAME_POSITION * abs(theirs).max())
