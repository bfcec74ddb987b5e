"""Measures speed in one run, in units of FFTW's time on the same machine."""

from collections.abc import Callable, Iterator

from . import commands, flowgraphs, kernels, live, sizes
from .figures import Figure, Size, tables
from .harness import Harness, machine

# Each part's heading, and what measures it.
PARTS: dict[str, tuple[str, Callable[[Harness], Iterator[Figure | Size]]]] = {
    "receive": ("`receive` on one core: large arrays", commands.receivers),
    "small": ("`receive` on one core: small arrays", commands.small_and_coded),
    "standards": ("`receive` on one core: standards on 4 antennas", commands.standards),
    "cores": ("Two cores", commands.two_cores),
    "demo": ("`demo` on two cores", commands.demo),
    "latency": ("Latency of the Receiver block: 99th percentile", live.latency),
    "waits": ("A radio's longest wait", live.waits),
    "resampling": ("Resampling 5 channels from 2.4 to 1.92 MS/s", kernels.resampling),
    "stages": ("The stage-by-stage flowgraph", flowgraphs.stages),
    "emulator": ("The emulator", flowgraphs.emulator),
    "detectors": ("The paper's receivers alone, from symbols to cells", kernels.detectors),
    "kernel": ("Beamforming one frame: 256 transforms of 64 points", kernels.beamforming),
    "startup": ("Start-up", commands.startup),
    "length": ("Ten times the length", commands.length),
    "arrays": ("Standards and arrays on one core: times real time", sizes.standards),
    "sizes": ("Other sizes on one core: the highest sample rate in MS/s (F a frame)", sizes.growth),
}

__all__ = ["PARTS", "Figure", "Harness", "Size", "machine", "tables"]
