"""A whole emulated capture in memory, with the truth about it."""

import numpy as np

from ..model.grid import subcarrier_numbers
from ..model.link import Link, require_link
from ..support.errors import InputError
from ..support.tags import Tag
from .emulator import Emulator, SentFrames
from .mixing import MANY_TAPS
from .payload import AnyEmulator, new_emulator
from .scenario import Scenario

DEFAULT_FRAMES = 100
_RESPONSE_VALUES = 1 << 18


class Emulation:
    """What `emulate` returns.

    Attributes:
        samples: (samples, antennas) complex64: the array stream.
        tags: its stream tags, each with `sample`, `key` and `value`.
        sent: (frames, data cells) complex64. A standard's frames, its packets or subframes, have none.
        payloads, payload: the bytes that each of a standard's frames carries, and all of them in order.
        index: (frames,) each one's place in the cycle of known values.
        starts: (frames,) the sample nearest to each frame's beginning.
        intact: (frames,) False where a burst or an overflow hits the frame.
        doppler, offset: (frames,) in subcarrier spacings.
        gains: (frames, antennas) complex64: the array's mismatches alpha_r.
        delays: (taps,) in samples, at the start.
        skew: (antennas,) each channel's delay, in samples.
        noise_powers: (antennas,) per sample, as they come out.
        noise_power: their mean.
        signal_power: that to which the SNR refers, before the radio's gains.
        period: the samples of a full frame.
    """

    def __init__(self, emulator: AnyEmulator) -> None:
        self.link, self.scenario = emulator.link, emulator.scenario
        self.tags: list[Tag] = []
        self.delays = emulator.propagation.delays
        self.period, self.signal_power = emulator.period, emulator.signal_power
        self.skew = emulator.radio.skew
        self.noise_powers = emulator.radio.noise_powers(self.scenario.snr_db) * emulator.radio.gains**2
        self.noise_power = float(self.noise_powers.mean())
        self._signal_gains, self._clock = emulator.radio.signal_gains, emulator.clock
        self._interference = emulator.interference
        self._moving_delays = np.empty((0, len(self.delays)))
        self.samples, sent, self._taps = self._run(emulator)
        self.sent, self.index, self.starts, self._times = sent.cells, sent.indices, sent.starts, sent.times
        self.payloads: list[bytes] = sent.payloads.tolist()
        self.payload = b"".join(self.payloads)
        self.doppler, self.offset, self.gains, self.intact = (
            sent.doppler,
            sent.offset,
            sent.gains,
            sent.intact,
        )

    def response(self) -> np.ndarray:
        """(frames, symbols, subcarriers, antennas) complex64: the channel at each symbol's centre.

        It is what multiplies a cell in the unitary DFT of a symbol cut at `starts`, in FFT order.
        It includes mismatches, gains, skew and the oscillator's phase.
        """
        return self._response(slice(None))

    def covariance(self, frames: slice = slice(None)) -> np.ndarray:
        """(frames, antennas, antennas): the mean y yᴴ of noise and wideband interferers, at mid-frame.

        Like `response`, it includes mismatches and gains, but neither gain steps nor wrong wiring.
        """
        gains = self.gains[frames] * self._signal_gains
        arriving = self._interference.covariance(self._times[frames] + self.link.frame_samples / 2)
        return gains[:, :, None] * arriving * gains[:, None].conj() + np.diag(self.noise_powers)

    def bound_snr(self) -> np.ndarray:
        """(frames, data cells) linear SNR after ideal combining, with no inter-carrier interference.

        The combiner knows the channel and the `covariance`, so it suppresses wideband interferers.
        """
        alive = self._signal_gains > 0
        if not self.noise_power:
            return np.full(self.sent.shape, np.inf)
        weights = np.repeat(alive / np.where(alive, self.noise_powers, 1), 2)
        step = max(_RESPONSE_VALUES // (self.link.data_mask.size * self.link.antennas), 1)
        snr = np.empty(self.sent.shape)
        for first in range(0, len(snr), step):
            parts = self._response(slice(first, first + step), self.scenario.scale).view(np.float32)
            if self.scenario.interferers_db:
                covariance = self.covariance(slice(first, first + step))[:, alive][:, :, alive]
                inverse = np.linalg.inv(covariance / self.scenario.scale**2)[:, None]
                response = parts.view(np.complex64)[..., alive]
                powers = np.sum((response.conj() @ inverse) * response, axis=-1).real
            else:
                powers = (parts * parts) @ (weights * self.scenario.scale**2).astype(np.float32)
            snr[first : first + step] = powers[:, self.link.data_mask]
        return snr

    def _response(self, frames: slice, unit: float = 1.0) -> np.ndarray:
        link, times = self.link, self._times[frames]
        if link.standard:
            raise InputError(f"the channel of each cell is not kept for standard {link.standard}")
        slopes = -2j * np.pi * subcarrier_numbers(link.subcarriers)[:, None] / link.subcarriers
        if len(self._moving_delays):
            delays = self._moving_delays.reshape(*self._taps.shape[:2], 1, -1)[frames]
            response = np.exp(slopes * delays).astype(np.complex64) @ self._taps[frames]
        else:
            response = _spectra(self._taps[frames], self.delays, slopes)
        if self.skew.any() or (self._signal_gains != unit).any():
            response *= (np.exp(slopes * self.skew) * self._signal_gains / unit).astype(np.complex64)
        late = (times - np.rint(times))[:, None] + _centres(link) * (self._clock - 1)
        if late.any():
            response *= np.exp(slopes * late[..., None, None]).astype(np.complex64)
        return response

    def _run(self, emulator: AnyEmulator) -> tuple[np.ndarray, SentFrames, np.ndarray]:
        samples, sent, taps = [], [], []
        centres, first = np.empty(0), 0
        within = np.empty(0) if self.link.standard else _centres(self.link) * self._clock
        for piece in emulator:
            samples.append(piece.samples)
            sent.append(piece.sent)
            self.tags += piece.tags
            centres = np.append(centres, piece.sent.times[:, None] + within)
            due = np.searchsorted(centres, emulator.propagation.position)
            taps.append(piece.stretch.taps_at(centres[:due] - first))
            if self.scenario.masts > 1:
                delays = np.tile(emulator.propagation.delays, (int(due), 1))
                self._moving_delays = np.concatenate([self._moving_delays, delays])
            centres, first = centres[due:], emulator.propagation.position
        frames = SentFrames(*map(np.concatenate, zip(*sent, strict=True)))
        shape = (len(frames.cells), len(within), len(self.delays), self.link.antennas)
        return np.concatenate(samples), frames, np.concatenate(taps).reshape(shape)


def emulate(
    link: Link,
    scenario: Scenario | None = None,
    frames: int | None = None,
    *,
    cells: np.ndarray | None = None,
    payload: bytes | None = None,
) -> Emulation:
    """Send frames through `scenario` to the array of `link`.

    Args:
        frames: how many; by default 100, or as many as `cells` or `payload` take.
        cells: (frames, data cells) to send, in place of random data.
        payload: bytes to send in their place, if the link has a code or a standard.
    """
    if not isinstance(payload, bytes | bytearray | None):
        raise InputError(f"payload must be bytes, not {type(payload).__name__}")
    if cells is not None and (payload is not None or require_link(link).standard):
        raise InputError("cells cannot be given beside a payload or a standard")
    if payload is not None:
        return Emulation(new_emulator(link, scenario, frames, [bytes(payload)]))
    if require_link(link).standard:
        return Emulation(new_emulator(link, scenario, DEFAULT_FRAMES if frames is None else frames))
    if callable(cells) and frames is None:
        raise InputError("cells must be an array, unless frames is given")
    if frames is None:
        frames = DEFAULT_FRAMES if cells is None else len(np.atleast_1d(cells)) or None
    return Emulation(Emulator(link, scenario, frames, cells=cells))


def _spectra(taps: np.ndarray, delays: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """(..., subcarriers, antennas) complex64 from (..., taps, antennas), for (subcarriers, 1) `slopes`."""
    if len(delays) >= MANY_TAPS and np.array_equal(delays, np.arange(len(delays))):
        return np.ascontiguousarray(np.fft.fft(taps, len(slopes), axis=-2), np.complex64)
    parts = np.array_split(slopes, -(-slopes.size * len(delays) // _RESPONSE_VALUES))
    spectra = [np.exp(part * delays).astype(np.complex64) @ taps for part in parts]
    return spectra[0] if len(spectra) == 1 else np.concatenate(spectra, axis=-2)


def _centres(link: Link) -> np.ndarray:
    """(symbols,) the middle of each symbol's body, in samples from the frame's start."""
    return link.format.bodies + (link.subcarriers - 1) / 2
