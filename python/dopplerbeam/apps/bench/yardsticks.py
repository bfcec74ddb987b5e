"""Other people's transforms, to measure ours against."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from gnuradio import blocks, fft, gr

from ..._native.yardstick import Fftw
from ...dsp.paper.chunks import aligned_empty
from .timing import pinned


def noise(*shape: int) -> np.ndarray:
    """Complex64 noise that begins on a cache line."""
    array = aligned_empty(shape)
    np.random.default_rng(0).standard_normal(dtype=np.float32, out=array.view(np.float32))
    return array


def batched_fftw(transforms: int, points: int, times: int) -> Callable[[], None]:
    """A call that runs one measured, out-of-place plan for all the `transforms`, `times` over."""
    rows = aligned_empty((transforms, points))
    plan = Fftw(rows, aligned_empty(rows.shape))
    rows[:] = noise(transforms, points)
    return partial(plan.execute, times)


def fft_vcc_seconds(points: int, seconds: float) -> float:
    """GNU Radio's time for a transform, between a null source and a null sink, on one core."""
    top, sink = gr.top_block(), blocks.null_sink(8 * points)
    top.connect(blocks.null_source(8 * points), fft.fft_vcc(points, True, []), sink)
    with pinned(1):
        began = time.process_time()
        top.start()
        try:
            time.sleep(seconds)
            while not sink.nitems_read(0):
                time.sleep(seconds)
            return (time.process_time() - began) / sink.nitems_read(0)
        finally:
            top.stop()
            top.wait()
