"""Single stages on arrays in memory, and the beamforming kernel beside the yardsticks."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..._native import simd
from ...dsp.frames import Frames, origins
from ...dsp.paper import Bank, PaperDetector, reference
from ...dsp.resampler import Resampler
from .figures import Figure
from .harness import PAPER, Harness
from .timing import least_seconds
from .yardsticks import batched_fftw, fft_vcc_seconds, noise

# Frames in a call, so that the call itself does not count.
_FRAMES = 32
# Far more than any cache holds.
_COPIED_FRAMES = 1024


def beamforming(harness: Harness) -> Iterator[Figure]:
    """Each works on one frame over and over, so all find it in the cache."""
    shape = (PAPER.symbols, PAPER.subcarriers, PAPER.antennas)
    transforms = PAPER.symbols * PAPER.subcarriers
    symbols, beams, weights = _repeated(noise(*shape)), _repeated(noise(*shape)), noise(_FRAMES, shape[2])
    ours = partial(Bank(PAPER).beamform, symbols, weights, beams)
    calls = (ours, batched_fftw(transforms, PAPER.antennas, _FRAMES))
    kernel, fftw = (seconds / _FRAMES for seconds in least_seconds(calls, harness.kernel_seconds))
    yield Figure("The kernel's time over FFTW's", kernel / fftw, "×", at_most=2 / 3)
    yield harness.cost("The kernel, which also weighs the antennas", kernel)

    def cost(name: str, call: partial, frames: int = _FRAMES) -> Figure:
        return harness.cost(name, least_seconds([call], harness.kernel_seconds / 4)[0] / frames)

    for name in simd.instruction_sets()[1:]:
        simd.use_instruction_set(name)
        try:
            figure = cost(f"The kernel on {name}", ours)
        finally:
            simd.use_instruction_set("")
        yield figure
    yield harness.cost("FFTW, batched", fftw)
    each = harness.best(lambda: fft_vcc_seconds(PAPER.antennas, harness.kernel_seconds / 2))
    yield harness.cost("GNU Radio's `fft_vcc`", each * transforms)
    plain = Bank(PAPER, kernels=reference)
    yield cost("The NumPy reference", partial(plain.beamform, symbols[:1], weights[:1], beams[:1]), 1)
    yield cost("A copy, in the cache", partial(np.copyto, beams[0], symbols[0]), 1)
    memory = np.ones((2, _COPIED_FRAMES, *shape), np.complex64)
    yield cost("A copy, in main memory", partial(np.copyto, *memory), _COPIED_FRAMES)


def detectors(harness: Harness) -> Iterator[Figure]:
    """The paper's receivers alone, on symbols in memory: on the kernels, and on their references."""
    symbols = noise(_FRAMES, PAPER.symbols, PAPER.subcarriers, PAPER.antennas)
    for method in ("no-cobp", "optimal-cobp"):
        for name, detector, count in (
            (f"`{method}`", PaperDetector(PAPER, method), _FRAMES),
            (f"`{method}` on the NumPy references", PaperDetector(PAPER, method, kernels=reference), 2),
        ):
            call = partial(detector.process, Frames(symbols[:count], origins(np.arange(count)), PAPER.format))
            yield harness.cost(name, least_seconds([call], harness.kernel_seconds / 2)[0] / count)


def resampling(harness: Harness) -> Iterator[Figure]:
    """A KrakenSDR's five channels, tuned and brought from 2.4 to 1.92 MS/s, 10 ms at a time."""
    rate, seconds = 2.4e6, 0.01
    samples = noise(round(rate * seconds), 5)
    for name, band in (("A signal in up to 90 % of the new band", 0.9), ("A signal in all of it", 1.0)):
        resampler = Resampler(5, 1.92e6, 1e9, capture_rate=rate, capture_carrier=1e9 + 1e5, band=band)
        each = least_seconds([partial(resampler.process, samples)], harness.kernel_seconds / 2)[0]
        yield Figure(name, 100 * each / seconds, "% of a core", at_most=10)


def _repeated(frame: np.ndarray) -> np.ndarray:
    return as_strided(frame, (_FRAMES, *frame.shape), (0, *frame.strides))
