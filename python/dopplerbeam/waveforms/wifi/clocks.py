"""A packet's own CFO and sample clock, measured over its whole length, and its symbols without them.

A clock that is off by ε delays sample n by ε·n. Two things show that. The phase between two pilot tones is
exact on a still channel, but wanders when it fades. The prefixes' place in the symbol is coarse, but stays
with the echoes at any speed. Both are series whose phase turns in proportion to the delay. Each is weighed
by how well it fits a steady turn, as the likelihood of a fit with unknown noise, so neither needs to be
told the speed.
"""

from functools import lru_cache

import numpy as np

from ..._native import wifi as kernels
from ...model.frame_format import FrameFormat
from .ppdu import LONG_SYMBOLS, PILOT_TONES, USED
from .rates import SUBCARRIERS, SYMBOL_SAMPLES

# Each end may be off by 20 ppm, and by 25 in 802.11g (17.3.9.6). Software radios are often a little worse.
CLOCK_STD = 30e-6
# A step leaves at most 0.07 rad at the band's edge, at the end of the longest packet.
_CLOCKS = np.arange(-160, 161) * 0.5e-6
_LOG_PRIOR = -0.5 * (_CLOCKS / CLOCK_STD) ** 2
# Parts of a packet that are summed. Within one, the longest packet slips by under half a cycle of any series.
_PARTS = 8
# The prefixes show the delay to about half a sample, which fewer symbols than this do not slip.
_SYMBOLS_FOR_PREFIXES = 128
# In cycles a sample of delay.
_PILOT_FREQUENCY = float(PILOT_TONES[1] - PILOT_TONES[0]) / SUBCARRIERS
_PREFIX_FREQUENCY = 2 / SYMBOL_SAMPLES
_BODY = np.arange(SUBCARRIERS)
_HARMONIC = np.exp(-2j * np.pi * _PREFIX_FREQUENCY * np.arange(SYMBOL_SAMPLES)).astype(np.complex64)
_TONES = np.exp(-2j * np.pi * np.outer(PILOT_TONES, _BODY) / SUBCARRIERS)
# The preamble's CFO rests on as many cells as this many symbols have pilots.
_PREAMBLE_WEIGHT = USED.sum() / len(PILOT_TONES)


def measure(frame: np.ndarray, format: FrameFormat, cfo: float) -> tuple[float, float]:
    """The CFO in subcarrier spacings, and ε, of (frame samples, antennas) whose preamble gave `cfo`."""
    symbols = frame[format.starts[LONG_SYMBOLS] :].reshape(-1, SYMBOL_SAMPLES, frame.shape[1])
    tones = (_TONES * np.exp(-2j * np.pi * cfo / SUBCARRIERS * _BODY)).astype(np.complex64)
    pilots = tones @ symbols[:, -SUBCARRIERS:] * format.known[0][LONG_SYMBOLS:, PILOT_TONES, None]
    size = np.abs(pilots).max()
    if not size:
        return cfo, 0.0
    pilots /= size

    turn = 2 * np.pi * SYMBOL_SAMPLES / SUBCARRIERS
    steps = np.vdot(pilots[:-1], pilots[1:]) * np.exp(-1j * turn * cfo)
    refined = cfo + np.angle(steps + _PREAMBLE_WEIGHT * np.vdot(pilots, pilots) / len(pilots)) / turn

    pairs = (pilots[:, :-1].conj() * pilots[:, 1:]).reshape(len(pilots), -1)
    log_posterior = _LOG_PRIOR + _log_likelihood(pairs, _PILOT_FREQUENCY)
    if len(symbols) > _SYMBOLS_FOR_PREFIXES:
        flat = symbols.reshape(-1, frame.shape[1]) / size
        count = (len(symbols) - 1) * SYMBOL_SAMPLES
        repeats = np.einsum("na,na->n", flat[:count].conj(), flat[SUBCARRIERS : SUBCARRIERS + count])
        repeats = (repeats * np.exp(-2j * np.pi * refined)).real.reshape(-1, SYMBOL_SAMPLES)
        log_posterior += _log_likelihood(repeats @ _HARMONIC[:, None], _PREFIX_FREQUENCY)
    return float(refined), float(_CLOCKS[log_posterior.argmax()])


def cut(frame: np.ndarray, format: FrameFormat, cfo: float, clock: float = 0.0) -> np.ndarray:
    """(symbols, 64, antennas) complex64: time samples without prefixes, CFO or slip.

    A symbol that has slipped past the end of `frame` is taken from its prefix, so no later sample is needed.
    """
    wanted = format.bodies * (1 + clock)
    firsts = np.minimum(np.rint(wanted).astype(np.int64), len(frame) - SUBCARRIERS)
    symbols = np.empty((format.symbols, SUBCARRIERS, frame.shape[1]), np.complex64)
    kernels.cut(frame, firsts, (wanted - firsts).astype(np.float32), cfo / SUBCARRIERS, symbols)
    return symbols


def _log_likelihood(series: np.ndarray, frequency: float) -> np.ndarray:
    """(clocks,) for (symbols, series) values that turn by `frequency` cycles for each sample of delay."""
    firsts, turns = _parts(len(series), frequency)
    parts = np.add.reduceat(series, firsts)
    aligned = (turns @ parts).view(np.float32)
    most = np.square(np.abs(parts).sum(axis=0)).sum()
    coherence = np.einsum("cs,cs->c", aligned, aligned) / most if most else np.zeros(len(_CLOCKS))
    # The floor is single precision's rounding.
    return -(len(firsts) - 1) / 2 * np.log(np.maximum(1 - coherence, 0) + 1e-6)


@lru_cache(maxsize=256)
def _parts(symbols: int, frequency: float) -> tuple[np.ndarray, np.ndarray]:
    """Each part's first symbol, and (clocks, parts) complex64 that undo its turn."""
    edges = np.linspace(0, symbols, min(_PARTS, symbols) + 1).astype(np.intp)
    times = (edges[:-1] + edges[1:]) / 2 * SYMBOL_SAMPLES
    return edges[:-1], np.exp(2j * np.pi * frequency * np.outer(_CLOCKS, times)).astype(np.complex64)
