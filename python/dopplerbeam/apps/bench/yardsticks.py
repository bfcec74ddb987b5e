"""Other people's transforms, to measure ours against."""

import os
import site
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from ..._native.yardstick import Fftw
from ...dsp.paper.chunks import aligned_empty
from .timing import pinned

_TIME_FFT_VCC = """
import pathlib, sys, time
from gnuradio import blocks, fft, gr
points, seconds = int(sys.argv[1]), float(sys.argv[2])
top, sink = gr.top_block(), blocks.null_sink(8 * points)
top.connect(blocks.null_source(8 * points), fft.fft_vcc(points, True, []), sink)
began = time.process_time()
top.start()
time.sleep(seconds)
while not sink.nitems_read(0):
    time.sleep(seconds)
each = (time.process_time() - began) / sink.nitems_read(0)
top.stop()
top.wait()
pathlib.Path(sys.argv[3]).write_text(repr(each))
"""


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
    # The block rewrites the wisdom file in the home folder with all that FFTW has learnt in its process,
    # and our plans would make that a file which GNU Radio rejects. So it gets a process and a home.
    with tempfile.TemporaryDirectory(prefix="dopplerbeam-home-") as home, pinned(1):
        folders = {"HOME": home, "XDG_CACHE_HOME": home, "PYTHONUSERBASE": site.getuserbase()}
        command = [sys.executable, "-c", _TIME_FFT_VCC, str(points), str(seconds), "seconds"]
        done = subprocess.run(command, cwd=home, env=os.environ | folders, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"GNU Radio's fft_vcc failed: {done.stderr.strip().rpartition(os.linesep)[2]}")
        return float(Path(home, "seconds").read_text())
