"""The paper's five stages, on arrays."""

from typing import Any, NamedTuple

import numpy as np

from ..dsp.paper import Combiner, Estimator
from ..dsp.paper.combiner import Combined
from ..dsp.paper.estimator import estimate_dtype, level_scales
from ..model.calibration import CalibrationSource, calibration_for, known_gains
from ..model.link import Link, require_link
from ..support.errors import InputError


class Estimates(NamedTuple):
    """Each frame's frequencies, (frames,) in subcarrier spacings, and (frames, antennas) weights."""

    doppler: np.ndarray
    offset: np.ndarray
    doppler_std: np.ndarray
    offset_std: np.ndarray
    weights: np.ndarray


class Stages:
    """What the five stage blocks compute, as methods. The arguments are the CFO/COBP Estimator's.

    No method changes its arguments. Symbols and beams are still time samples.

    Attributes:
        cosines: (antennas,) cos θ of each beam, in the order of the beams' last axis.
    """

    def __init__(
        self,
        link: Link,
        method: str = "optimal-cobp",
        *,
        calibration: CalibrationSource = None,
        bank: str = "fft",
        search: str = "scan",
    ) -> None:
        gains = known_gains(calibration_for(require_link(link), calibration))
        self._estimator = Estimator(link, method, bank=bank, search=search, gains=gains)
        self._link, self._bank, self._combiner = link, self._estimator.bank, Combiner(link)
        self.cosines = self._bank.cosines[: link.antennas].copy()

    def remove_prefixes(self, frames: Any) -> np.ndarray:
        """(frames, symbols, subcarriers, antennas) symbols, from (frames, frame samples, antennas).

        A (samples, antennas) stream is taken as frames back to back; what is left over is dropped.
        """
        link = self._link
        shape = (link.frame_samples, link.antennas)
        array = _checked("frames", frames)
        if array.ndim == 2 and array.shape[1] == link.antennas:
            array = array[: len(array) - len(array) % link.frame_samples].reshape(-1, *shape)
        return link.format.remove_prefixes(_shaped("frames", array, shape)).copy()

    def estimate(self, symbols: Any, doppler: Any = None, offset: Any = None) -> Estimates:
        """Each frame's estimates. Given both `doppler` and `offset`, only the weights are sought."""
        data = self._symbols("symbols", symbols)
        if (doppler is None) != (offset is None):
            raise InputError("give both doppler and offset, or neither")
        told = None if doppler is None else np.stack(_frequencies(len(data), doppler, offset), axis=1)
        found = self._estimator.estimate(data, told) if len(data) else np.empty(0, estimate_dtype(self._link))
        return Estimates._make(found[name].copy() for name in Estimates._fields)

    def beamform(self, symbols: Any, weights: Any = 1) -> np.ndarray:
        """(frames, symbols, subcarriers, beams), a beam for each antenna. `weights` multiply the antennas."""
        data = self._symbols("symbols", symbols)
        factors = _spread("weights", weights, (len(data), self._link.antennas), np.complex64)
        return self._bank.beamform(data, factors)[..., : self._link.antennas]

    def compensate(self, beams: Any, doppler: Any, offset: Any) -> np.ndarray:
        """The beams, each without doppler·cos θ + offset. Both are numbers, or (frames,)."""
        padded = self._padded(beams)
        frequencies = self._bank.frequencies(*_frequencies(len(padded), doppler, offset))
        return self._bank.compensate(padded, frequencies, padded)[..., : self._link.antennas]

    def combine(self, beams: Any) -> Combined:
        """(frames, data cells) `cells` and `variances`, with (frames,) `snr_db` and `evm_db`."""
        padded = self._padded(beams)
        scales = level_scales(
            padded[:, 0], np.full((len(padded), padded.shape[3]), self._link.antennas**-0.5)
        )
        return self._combiner.combine(padded * scales.astype(np.float32)[:, None, None, None])

    def _symbols(self, name: str, value: Any) -> np.ndarray:
        link = self._link
        return _shaped(name, _checked(name, value), (link.symbols, link.subcarriers, link.antennas))

    def _padded(self, beams: Any) -> np.ndarray:
        silent = self._bank.branches - self._link.antennas
        return np.pad(self._symbols("beams", beams), [(0, 0)] * 3 + [(0, silent)])


def _checked(name: str, value: Any, dtype: type = np.complex64) -> np.ndarray:
    try:
        with np.errstate(over="ignore"):
            array: np.ndarray = np.asarray(value).astype(dtype, "C", "same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of {np.dtype(dtype)} numbers") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite")
    return array


def _shaped(name: str, array: np.ndarray, frame: tuple[int, ...]) -> np.ndarray:
    if array.shape[1:] != frame:
        raise InputError(f"{name} must have shape (frames, {', '.join(map(str, frame))}), not {array.shape}")
    return array


def _spread(name: str, value: Any, shape: tuple[int, ...], dtype: type) -> np.ndarray:
    array = _checked(name, value, dtype)
    try:
        return np.broadcast_to(array, shape).copy()
    except ValueError:
        raise InputError(f"{name} must fit the shape {shape}, not have {array.shape}") from None


def _frequencies(frames: int, doppler: Any, offset: Any) -> tuple[np.ndarray, np.ndarray]:
    return _spread("doppler", doppler, (frames,), np.float32), _spread(
        "offset", offset, (frames,), np.float32
    )
