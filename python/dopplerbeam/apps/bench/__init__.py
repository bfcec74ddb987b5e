"""Measures speed in one run, in units of FFTW's time on the same machine."""

from collections.abc import Callable, Iterator

from . import commands, flowgraphs, kernels, sizes
from .figures import Figure, Size, tables
from .harness import Harness, machine

# Each part's heading, and what measures it.
PARTS: dict[str, tuple[str, Callable[[Harness], Iterator[Figure | Size]]]] = {
    "kernel": ("Beamforming one frame: 256 transforms of 64 points", kernels.beamforming),
    "detectors": ("The paper's receivers alone, from symbols to cells", kernels.detectors),
    "receive": ("`dopplerbeam receive`, with frame search and all outputs", commands.receivers),
    "small": ("Small arrays and coded frames", commands.small_and_coded),
    "cores": ("Two cores", commands.two_cores),
    "stages": ("The stage-by-stage flowgraph", flowgraphs.stages),
    "emulator": ("The emulator", flowgraphs.emulator),
    "latency": ("Latency when fed in real time: 99th percentile", flowgraphs.latency),
    "length": ("Ten times the length", commands.length),
    "startup": ("Start-up", commands.startup),
    "sizes": ("Other sizes: F a frame, and the highest sample rate in MS/s", sizes.growth),
}

__all__ = ["PARTS", "Figure", "Harness", "Size", "machine", "tables"]
