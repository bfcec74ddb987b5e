"""Plain counterparts of the kernels, for tests to compare with. wifi.h describes each."""

import numpy as np

from ..._native.wifi import AFTER, AHEAD, BACK_OFF, BEHIND, LONG_COUNT, LONG_FIRST, REACH, SHORT_COUNT
from ...model.frame_format import FrameFormat
from ...model.grid import subcarrier_numbers
from .ppdu import LONG_SYMBOLS, LONG_TRAINING, PILOT_TONES, USED
from .rates import PREFIX, SUBCARRIERS, SYMBOL_SAMPLES
from .search import PERIOD

# The kernels' sources explain these.
ECHO_SHARE, ECHO_OVER_NOISE = 0.1, 7.0
CLOCK_STD, CLOCKS, PARTS, SYMBOLS_FOR_PREFIXES = 30e-6, np.arange(-160, 161) * 0.5e-6, 8, 128
PRICE_OF_SLIP = 2
ROUNDING = 1e-10


def balance(samples: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """The new covariance, the ratio of its directions, and the view, for antennas that are not silent."""
    products = samples.conj().T.astype(complex) @ samples
    covariance = covariance / 2 + products / products.trace().real
    sizes = np.sqrt(covariance.diagonal().real)
    powers, directions = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    gains = np.maximum(powers / powers[-1], 1e-6) ** -0.5
    return covariance, gains[0] ** 2, (directions * gains) @ directions.conj().T / sizes[:, None]


def repetition(samples: np.ndarray) -> np.ndarray:
    """(count, 2) from (count * 16 + 64, antennas)."""
    blocks = samples.astype(complex).reshape(-1, PERIOD, samples.shape[1])
    blocks -= blocks.mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(blocks, axis=1, keepdims=True)
    blocks /= np.where(sizes > 0, sizes, 1)
    long = SUBCARRIERS // PERIOD
    sums = [(blocks[long - lag : -lag].conj() * blocks[long:]).sum(axis=(1, 2)) for lag in (1, long)]
    return np.transpose(sums) / np.maximum((sizes[long:] > 0).sum(axis=2), 1)


def onsets(coefficients: np.ndarray, least_variance: float) -> tuple[np.ndarray, np.ndarray]:
    """The scores and the means of every place, (count, 2) each. A score is 0 unless its mean peaks."""
    short, long = coefficients.astype(complex).T
    short_means = np.convolve(short, np.ones(SHORT_COUNT) / SHORT_COUNT, "valid")
    long_means = np.convolve(long, np.ones(LONG_COUNT) / LONG_COUNT, "valid")[LONG_FIRST:]
    scores = np.zeros((len(coefficients) - BEHIND - AHEAD + 1, 2))
    for at, score in enumerate(scores, BEHIND):
        if np.abs(short_means[at - BEHIND : at + SHORT_COUNT + 1]).argmax() == BEHIND:
            after = short[at + AFTER : at + AHEAD]
            variance = max(after.var(ddof=1), least_variance) / SHORT_COUNT
            score[0] = (abs(short_means[at]) - abs(after.mean())) / np.sqrt(variance)
        if np.abs(long_means[at - BEHIND : at + LONG_COUNT + 1]).argmax() == BEHIND:
            score[1] = abs(long_means[at]) - abs(short[at + LONG_FIRST :][:LONG_COUNT].mean())
    return scores, np.transpose([each[BEHIND : BEHIND + len(scores)] for each in (short_means, long_means)])


def acquire(field: np.ndarray, cfo: float, enough: float) -> tuple[int, int, float, float]:
    """The earliest and the latest echo, the CFO and the contrast, in (`FIELD_SAMPLES`, antennas)."""
    field = field - field.mean(axis=0)
    sizes = np.linalg.norm(field, axis=0)
    field = field / np.where(sizes > 0, sizes, 1) * _turns(-cfo / SUBCARRIERS, len(field))[:, None]
    both = np.tile(np.fft.ifft(LONG_TRAINING), 2)
    first = int(
        _power(
            np.array([both.conj() @ field[BACK_OFF + d :][: len(both)] for d in range(2 * REACH)])
        ).argmax()
    )
    early, late = (
        np.fft.fft(field[first:][: len(both)].reshape(2, SUBCARRIERS, -1), axis=1) * LONG_TRAINING[:, None]
    )
    turn = float(np.angle(np.vdot(*np.fft.ifft([early, late], axis=1)[:, :PREFIX])))
    channel = early + late * np.exp(-1j * turn)
    profile = _power(np.fft.ifft(channel, axis=0))
    contrast, noise, spread = _levels(profile, field.shape[1])
    if contrast > enough:
        sizes = np.sqrt(_power(early) + _power(late))[:, None]
        whitened = _power(np.fft.ifft(channel / np.where(sizes > 0, sizes, 1), axis=0))
        contrast = min(contrast, _levels(whitened, field.shape[1])[0])
    least = max(ECHO_SHARE * profile[BACK_OFF], noise + ECHO_OVER_NOISE * spread)
    delays = range(BACK_OFF - PREFIX, BACK_OFF + PREFIX + 1)
    peaks = [d for d in delays if profile[d] >= max(least, profile[d - 1], profile[d + 1])] or [BACK_OFF]
    return first + peaks[0], first + peaks[-1], cfo + turn / (2 * np.pi), contrast


def clocks(samples: np.ndarray, signs: np.ndarray, cfo: float) -> tuple[float, float]:
    """The CFO and the clock of (symbols * 80, antennas), whose pilots have (symbols, 4) `signs`."""
    bodies = samples.reshape(len(signs), SYMBOL_SAMPLES, -1)[:, PREFIX:]
    spectra = np.fft.fft(bodies * _turns(-cfo / SUBCARRIERS, SUBCARRIERS)[:, None], axis=1)
    pilots, turn = spectra[:, PILOT_TONES] * signs[..., None], 2 * np.pi * SYMBOL_SAMPLES / SUBCARRIERS
    preamble = USED.sum() / len(PILOT_TONES) * np.vdot(pilots, pilots) / len(pilots)
    cfo += np.angle(np.vdot(pilots[:-1], pilots[1:]) * np.exp(-1j * turn * cfo) + preamble) / turn
    pairs = (pilots[:, :-1].conj() * pilots[:, 1:]).reshape(len(pilots), -1)
    costs = (CLOCKS / CLOCK_STD) ** 2 + _costs(pairs, (PILOT_TONES[1] - PILOT_TONES[0]) / SUBCARRIERS)
    if len(signs) > SYMBOLS_FOR_PREFIXES:
        count, frequency = len(samples) - SYMBOL_SAMPLES, 2 / SYMBOL_SAMPLES
        repeats = (samples[:count].conj() * samples[SUBCARRIERS:][:count]).sum(axis=1, dtype=complex)
        repeats = (repeats * np.exp(-2j * np.pi * cfo)).real.reshape(-1, SYMBOL_SAMPLES)
        costs += _costs(repeats @ _turns(-frequency, SYMBOL_SAMPLES)[:, None], frequency)
    return cfo, CLOCKS[(costs + PRICE_OF_SLIP * (CLOCKS != 0)).argmin()]


def cut(frame: np.ndarray, bodies: np.ndarray, cfo: float, clock: float) -> np.ndarray:
    """(symbols, 64, antennas) of one frame's samples."""
    wanted = bodies * (1 + clock)
    firsts = np.minimum(np.rint(wanted).astype(int), len(frame) - SUBCARRIERS)
    steady = frame * _turns(-cfo / SUBCARRIERS, len(frame))[:, None]
    spectra = np.fft.fft(steady[firsts[:, None] + np.arange(SUBCARRIERS)], axis=1)
    ramps = np.exp(2j * np.pi * np.outer(wanted - firsts, subcarrier_numbers(SUBCARRIERS) / SUBCARRIERS))
    return np.fft.ifft(spectra * ramps[..., None], axis=1)


def _turns(cycles: float, count: int) -> np.ndarray:
    return np.exp(2j * np.pi * cycles * np.arange(count))


def _power(responses: np.ndarray) -> np.ndarray:
    return (abs(responses) ** 2).sum(axis=1)


def _levels(profile: np.ndarray, antennas: int) -> tuple[float, float, float]:
    """A delay profile's contrast, and its mean and standard deviation outside the best prefix."""
    powers = max((np.roll(profile, -d) for d in range(SUBCARRIERS)), key=lambda each: each[:PREFIX].sum())
    noise = powers[PREFIX:].mean()
    spread = np.clip(powers[PREFIX:].std(), noise / np.sqrt(antennas), noise)
    return (powers[:PREFIX].mean() - noise) / spread, noise, spread


def _costs(series: np.ndarray, frequency: float) -> np.ndarray:
    """(clocks,) -2 ln likelihood of (symbols, series) that turn by `frequency` cycles a sample of delay."""
    count = min(PARTS, len(series))
    edges = np.arange(count + 1) * len(series) // count
    parts, times = np.add.reduceat(series, edges[:-1]), (edges[:-1] + edges[1:]) / 2 * SYMBOL_SAMPLES
    aligned = _power(np.exp(2j * np.pi * frequency * np.outer(CLOCKS, times)) @ parts)
    return (count - 1) * np.log(np.maximum(1 - aligned / (abs(parts).sum(axis=0) ** 2).sum(), 0) + 1e-6)


def equalise(format: FrameFormat, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells, variances and (frames, 2) qualities of (frames, symbols, 64, antennas)."""
    spectra = np.fft.fft(samples.astype(complex), axis=2, norm="ortho")
    first, second = spectra[:, 0], spectra[:, 1]
    channel = (first + second) * (LONG_TRAINING[:, None] / LONG_SYMBOLS)
    power = np.square(np.abs(channel))
    noise = np.square(np.abs((first - second)[:, USED])).mean(axis=1) / 2
    noise = np.maximum(noise, ROUNDING * power.mean(axis=1))
    weights = np.divide(1, noise, out=np.zeros_like(noise), where=noise > 0)[:, None]

    combined = np.einsum("fska,fka->fsk", spectra, channel.conj() * weights)
    common = (combined[..., PILOT_TONES] * format.known[0][:, PILOT_TONES]).sum(axis=2, keepdims=True)
    gains = np.maximum((power * weights).sum(axis=2), ROUNDING)[:, None]
    cells = (combined * np.exp(-1j * np.angle(common)) / gains)[:, format.data_mask].astype(np.complex64)
    # The estimate's own noise adds to that of the cell.
    variances = np.broadcast_to((1 + 1 / LONG_SYMBOLS) / gains, combined.shape)[:, format.data_mask]

    signal = (power.sum(axis=1) - USED.sum() * noise / LONG_SYMBOLS).sum(axis=1) / SUBCARRIERS
    error = np.square(np.abs(cells - format.mapping.nearest(cells))).mean(axis=1, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        decibels = 10 * np.log10([signal / noise.sum(axis=1), error])
    return cells, variances, np.where(np.isfinite(decibels), decibels, np.nan).T
