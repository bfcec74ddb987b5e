"""The larger results that are given on request. Those that a detector lacks are measured from its cells."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..dsp import angle_doppler as measure
from ..dsp.angle_doppler import Snapshot
from ..dsp.frames import Detections, Detector, Frames
from ..fec.soft_bits import FrameBits
from ..model.frame_format import FrameFormat
from ..model.link import Link
from ..support import values
from ..support.errors import InputError
from .wrappers import Paired

EXTRAS = ("channel", "angle_power", "angle_doppler", "calibration", "soft_bits")
# The values along the last axes of those extras whose axes are not counted.
AXES = {
    "angle_power": {"angle_deg": measure.ANGLES_DEG},
    "angle_doppler": {"cosine": measure.COSINES, "frequency": measure.FREQUENCIES},
}
_NEED_CALIBRATION = {"angle_power", "angle_doppler", "calibration"}


def extra_names(extras: Any, choices: Sequence[str] = EXTRAS) -> tuple[str, ...]:
    """One name or several, checked, each once."""
    try:
        asked = [extras] if isinstance(extras, str) else list(extras)
    except TypeError:
        raise InputError(f"extras must be a list of names, not {extras!r}") from None
    return tuple(dict.fromkeys(values.choice("extras", name, choices) for name in asked))


def empty_extra(name: str, antennas: int, format: FrameFormat | None) -> np.ndarray:
    """An extra of no frames. Without one `format`, those whose size follows the frame's are flat."""
    row = {
        "channel": (*format.bits.shape, antennas) if format else (),
        "calibration": (antennas,),
        "soft_bits": (int(format.bits.sum()),) if format else (),
        **{each: tuple(map(len, axes.values())) for each, axes in AXES.items()},
    }[name]
    return np.empty((0, *row), np.complex64 if name in ("channel", "calibration") else np.float32)


def with_extras(
    link: Link,
    build: Callable[[tuple[str, ...]], Detector],
    names: Sequence[str],
    offered: Sequence[str],
    loaded: np.ndarray | None,
) -> Detector:
    """A detector that gives the extras `names`.

    Args:
        build: makes it, with some of the extras that it has `offered` itself.
        loaded: (antennas,) the calibration that holds unless the detector finds one.
    """
    missing = [name for name in names if name not in offered]
    calibrated = not _NEED_CALIBRATION.isdisjoint(missing)
    detector = build(tuple(n for n in offered if n in names or (n == "calibration" and calibrated)))
    estimate = getattr(detector, "gain_estimate", None)

    def add(symbols: Frames, found: Detections) -> None:
        gains = found.extras.pop("calibration", None)
        if gains is None:
            held = estimate().gains if estimate and calibrated else loaded
            gains = np.full((len(found), link.antennas), 1 if held is None else held, np.complex64)
        found.extras.update({name: _measured(name, link, symbols, found, gains) for name in missing})
        if "calibration" in names:
            found.extras["calibration"] = gains

    return Paired(link, detector, add, singly=calibrated and estimate is not None) if missing else detector


def _measured(name: str, link: Link, symbols: Frames, found: Detections, gains: np.ndarray) -> np.ndarray:
    if name == "calibration":
        return gains
    if name == "soft_bits":
        if not symbols.format.decidable:
            raise InputError(f"standard {link.standard} has no soft_bits: a detector does not know its cells")
        if not found.cells.size:
            return np.empty((len(found), 0), np.float32)
        bits = FrameBits(symbols.format.mapping)
        return bits.cell_by_cell(bits.soft(found.cells, found.variances))
    shots = (Snapshot.of(symbols, found, frame) for frame in range(len(found)))
    if name == "channel":
        return np.array([measure.channel(link, shot) for shot in shots])
    shots = (shot.calibrated(row) for shot, row in zip(shots, gains, strict=True))
    if name == "angle_power":
        return np.array([measure.angle_power(link, shot) for shot in shots], np.float32)
    return np.array([measure.angle_doppler(link, [shot], reach=1).power for shot in shots], np.float32)
