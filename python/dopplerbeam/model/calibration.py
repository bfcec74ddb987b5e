"""An array's calibration, and the JSON file that holds it."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..support import values
from ..support.errors import InputError, Notes
from ..support.files import claim_outputs, strict_json, write_whole
from .link import MAX_ANTENNAS, Link

FORMAT = "dopplerbeam-calibration"
FORMAT_VERSION = 1
MAX_SKEW = 4.0
_MAX_GAIN_DB = 120.0
_MAX_FILE_BYTES = 1 << 22
# Cables' phases move with frequency; beyond this fraction of the carrier, expect them to be off.
_CARRIER_TOLERANCE = 1e-3


class Calibration:
    """Each channel's gain and delay.

    Args:
        gains: (antennas,) complex, none zero: the paper's α. Their common scale and phase do not matter.
        skew: (antennas,) samples by which each channel is late; None if it was not measured.
        carrier: the frequency at which they hold, in Hz, if known.
    """

    def __init__(self, gains: Any, *, skew: Any = None, carrier: float | None = None) -> None:
        try:
            self.gains = np.array(gains, np.complex64)
            self.skew = None if skew is None else np.array(skew, float)
        except (TypeError, ValueError):
            raise InputError("a calibration's gains and skew must be lists of numbers") from None
        if self.gains.ndim != 1 or not 1 <= len(self.gains) <= MAX_ANTENNAS:
            raise InputError(f"a calibration needs one gain for each of 1 to {MAX_ANTENNAS} antennas")
        if not (np.isfinite(self.gains) & (self.gains != 0)).all():
            raise InputError("a calibration's gains must be finite and not zero")
        if self.skew is not None and not (
            self.skew.shape == self.gains.shape and (abs(self.skew) <= MAX_SKEW).all()
        ):
            raise InputError(f"a calibration needs one skew for each gain, of at most {MAX_SKEW:g} samples")
        self.carrier = None if carrier is None else values.positive("carrier", carrier)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Calibration":
        """The calibration in a file that `save` or `dopplerbeam calibrate` wrote."""
        try:
            with open(path, "rb") as file:
                return cls._from_document(json.loads(file.read(_MAX_FILE_BYTES)))
        except OSError as error:
            raise InputError(f"cannot read calibration {path}: {error.strerror}") from None
        except InputError as error:
            raise InputError(f"calibration {path}: {error}") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"calibration {path} is not valid JSON: {error}") from None

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write it as JSON. An existing file is refused unless `overwrite` is set."""
        claim_outputs([Path(path)], overwrite)
        document = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "carrier": self.carrier,
            "gain_db": (20 * np.log10(abs(self.gains).astype(float))).round(4),
            "phase_deg": np.angle(self.gains, deg=True).astype(float).round(4),
            "skew": None if self.skew is None else self.skew.round(4),
        }
        write_whole(Path(path), strict_json(document))

    @classmethod
    def _from_document(cls, document: Any) -> "Calibration":
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise InputError(f'it is not a calibration: "format" must be "{FORMAT}"')
        version = values.whole("format_version", document.get("format_version"), 1)
        if version > FORMAT_VERSION:
            raise InputError(f"format_version {version} needs a newer release of gr-dopplerbeam")
        gain_db = _numbers(document, "gain_db", _MAX_GAIN_DB)
        phase_deg = _numbers(document, "phase_deg", np.inf)
        if len(gain_db) != len(phase_deg):
            raise InputError(f"gain_db has {len(gain_db)} values, but phase_deg has {len(phase_deg)}")
        skew = None if document.get("skew") is None else _numbers(document, "skew", MAX_SKEW)
        gains = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
        return cls(gains, skew=skew, carrier=document.get("carrier"))


def _numbers(document: dict[str, Any], key: str, limit: float) -> np.ndarray:
    if not isinstance(document.get(key), list):
        raise InputError(f"{key} must be a list with a number for each channel")
    return np.array(
        [
            values.number(f"{key} of channel {r}", value, -limit, limit)
            for r, value in enumerate(document[key])
        ]
    )


CalibrationSource = Calibration | str | os.PathLike[str] | None


def calibration_for(link: Link, source: CalibrationSource, notes: Notes | None = None) -> Calibration | None:
    """A calibration or its file, checked against `link`. None and "" mean that there is none."""
    if source is None or (isinstance(source, str) and not source):
        return None
    if not isinstance(source, Calibration | str | os.PathLike):
        raise InputError(f"calibration must be a dopplerbeam.Calibration or a path, not {source!r}")
    calibration = source if isinstance(source, Calibration) else Calibration.load(source)
    name = "the calibration" if source is calibration else f"calibration {source}"
    if len(calibration.gains) != link.antennas:
        raise InputError(f"{name} is for {len(calibration.gains)} antennas, but the link has {link.antennas}")
    if (
        calibration.carrier
        and link.states("carrier")
        and abs(calibration.carrier / link.carrier - 1) > _CARRIER_TOLERANCE
    ):
        (notes or Notes()).warn(
            "calibration carrier",
            f"{name} was measured at {calibration.carrier / 1e6:g} MHz, but the carrier is "
            f"{link.carrier / 1e6:g} MHz: its phases may not fit",
        )
    return calibration


def known_gains(calibration: Calibration | None) -> np.ndarray | None:
    """The (antennas,) gains of a calibration, if there is one."""
    return None if calibration is None else calibration.gains
