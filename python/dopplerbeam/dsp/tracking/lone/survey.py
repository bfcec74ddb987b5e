"""What a lone frame's known cells tell before it is tracked: its noise, level, delays and Doppler spread."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....model.frame_format import FrameFormat
from ....support.errors import InputError
from ...interference import Whitener, principal_factors
from .models import SNR_STEP_DB, SPREADS, Band, Steps

# Relative to the signal. Below the first, what is left is the model's own error.
LEAST_NOISE, MOST_NOISE = 2.5e-4, 10.0
# Pilot tones are weighed in runs of this many symbols, in which the slowest step turns by 0.4 rad.
RUN = 32
# For a frame too short to show its own: that of a motorway.
USUAL_SPREAD = int(np.searchsorted(SPREADS, 0.008))
FEWEST_PILOTS = 3
# Antennas that are enough to choose a delay profile and a spread by.
ENOUGH_ANTENNAS = 8
_ROUNDING = 1e-10


class Survey(NamedTuple):
    """What is known of a frame before it is tracked.

    Attributes:
        whitening: (antennas, live antennas) complex64. Samples times this have white noise and a channel
            of unit mean power.
        snr: the signal's power over the noise's, in a sample and on the mean antenna.
        interferers: (antennas, interferers) amplitudes, relative to the signal's on the mean antenna.
    """

    whitening: np.ndarray
    snr: float
    interferers: np.ndarray
    steps: Steps


class _Pilots(NamedTuple):
    """How many symbols of a frame's start are all known, and the subcarriers that always are."""

    preamble: int
    tones: np.ndarray
    transform: np.ndarray  # (tones, subcarriers) rows of the unitary DFT


def survey(band: Band, format: FrameFormat, samples: np.ndarray, known: np.ndarray) -> Survey | None:
    """Of (symbols, subcarriers, antennas) samples with (symbols, subcarriers) known cells; None if silent."""
    preamble, tones, transform = _pilots_of(format)
    spectra = np.fft.fft(samples[:preamble], axis=1, norm="ortho")[:, band.used]
    responses = spectra / known[:preamble, band.used, None]
    flat = samples.reshape(-1, samples.shape[2]).astype(complex)
    received = flat.conj().T @ flat / len(flat)
    powers = received.diagonal().real
    live = np.flatnonzero(powers > 0)
    if not len(live):
        return None
    vectors, noises = principal_factors((band.empty @ responses).reshape(-1, len(powers)))
    noises = np.maximum(noises, _ROUNDING * powers)
    whitening = np.eye(len(powers), dtype=complex)
    if vectors.size:
        whitening = Whitener.of(vectors, noises)(whitening)
    whitening = whitening[:, live] / np.sqrt(noises[live])
    gathered = max(np.vdot(whitening, received @ whitening).real / len(live) - 1, _ROUNDING)
    # A null takes its share of the signal too.
    snr = float(gathered * len(live) / (noises @ abs(whitening) ** 2).sum())
    channel_power = max(gathered / format.power, 1 / MOST_NOISE)
    whitening /= np.sqrt(channel_power)

    noise, some = max(1 / channel_power, LEAST_NOISE), whitening[:, :ENOUGH_ANTENNAS]
    width, centre = _likeliest_profile(band, responses.mean(axis=0) @ some, noise / preamble)
    later = slice(preamble - 1, None)
    pilots = transform @ samples[later] / known[later, tones, None] @ some
    spread = _likeliest_spread(pilots.reshape(len(pilots), -1), noise, band.block_format.times[1])
    steps = Steps(spread, width, centre, round(-10 * np.log10(noise) / SNR_STEP_DB))
    # Channels that copy each other make all noise look like interference, but leave the signal far above it.
    signal = max(snr * noises.sum(), powers.sum() - 2 * (np.vdot(vectors, vectors).real + noises.sum()))
    return Survey(whitening.astype(np.complex64), snr, vectors / np.sqrt(signal / len(live)), steps)


@lru_cache(maxsize=64)
def _pilots_of(format: FrameFormat) -> _Pilots:
    mask = (format.known != 0).all(axis=0)
    preamble = int(np.cumprod(mask[:, format.used].all(axis=1)).sum())
    if not preamble:
        raise InputError("a frame that stands alone must begin with a symbol whose cells are all known")
    tones, count = np.flatnonzero(mask.all(axis=0)), format.subcarriers
    transform = np.exp(-2j * np.pi * np.outer(tones, np.arange(count)) / count) / np.sqrt(count)
    return _Pilots(preamble, tones, transform.astype(np.complex64))


def _likeliest_profile(band: Band, response: np.ndarray, noise: float) -> tuple[int, int]:
    """The width and centre under which a (used, antennas) response, with this noise, is likeliest."""
    antennas = response.shape[1]
    advanced = np.multiply(band.advances.T[:, :, None], response[:, None], dtype=np.complex64, order="C")
    taps = band.vectors.swapaxes(1, 2) @ advanced.view(np.float32).reshape(len(response), -1)
    snrs = band.powers * (band.subcarriers / noise)
    explained = ((snrs / (1 + snrs))[:, None] @ np.square(taps)).reshape(len(snrs), -1, 2 * antennas)
    likelihood = explained.sum(axis=2) / noise - antennas * np.log1p(snrs).sum(axis=1, keepdims=True)
    return divmod(int(likelihood.argmax()), len(band.centres))


def _likeliest_spread(pilots: np.ndarray, noise: float, pace: float) -> int:
    """The step of `SPREADS` under which (symbols, series) channels, `pace` bodies apart, are likeliest."""
    if len(pilots) < FEWEST_PILOTS or not pilots.size:
        return USUAL_SPREAD
    length = min(len(pilots), RUN)
    firsts = [*range(0, len(pilots) - length, length), len(pilots) - length]
    runs = np.concatenate([pilots[first : first + length] for first in firsts], axis=1)
    products = (runs @ runs.conj().T).real / runs.shape[1]
    shares, vectors = _fading_modes(length, pace)
    powers = shares * products.trace() / length + noise
    return int(((products @ vectors * vectors).sum(axis=1) / powers + np.log(powers)).sum(axis=1).argmin())


@lru_cache(maxsize=2 * RUN)
def _fading_modes(symbols: int, pace: float) -> tuple[np.ndarray, np.ndarray]:
    """(spreads, modes) powers and (spreads, symbols, modes) vectors of fading with a Gaussian spectrum."""
    times = pace * np.arange(symbols)
    turns = 2 * np.pi * SPREADS[:, None, None] * (times[:, None] - times)
    powers, vectors = np.linalg.eigh(np.exp(-(turns**2) / 2))
    return np.maximum(powers, 0), vectors
