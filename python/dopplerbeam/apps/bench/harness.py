"""What the measurements share: the unit F, emulated captures, and runs of the command."""

import json
import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gnuradio import gr

from ... import __version__
from ..._native import simd
from ...model.link import Link
from ...support.errors import InputError
from ..results import SUMMARY, SYMBOLS
from .figures import Figure
from .timing import Progress, least_seconds, pinned, processor_seconds, settled_seconds, usable_cores
from .yardsticks import batched_fftw

PAPER = Link(subarrays=4)
# A second of the paper's link. Other links get as many bytes, within the limits.
USUAL_FRAMES = 2000
# Samples of noise before a capture's first frame.
LEAD_IN = 1000
_FRAME_LIMITS = (160, 32_000)
_QUICK_SHARE = 0.25
_POLL_SECONDS = 0.001
_PACKAGE = __name__.removesuffix(".apps.bench.harness")


@dataclass(frozen=True)
class Recording:
    """An emulated capture on disk. `options` describe its link to a command."""

    path: Path
    link: Link
    frames: int
    options: tuple[str, ...]


@dataclass(frozen=True)
class Run:
    """One run of `dopplerbeam receive`.

    Attributes:
        frame_seconds: a frame's time once it has settled.
        first_frame_seconds, seconds: from its launch to the first frame on disk, and to its exit.
        peak_bytes: its largest resident size; NaN where the system does not tell.
    """

    frame_seconds: float
    first_frame_seconds: float
    seconds: float
    peak_bytes: float


class Harness:
    """Runs measurements with their files in `folder`.

    Args:
        quick: make each short, and take it once.
        cpu_time: on one core, count processor time instead of elapsed time.
        runs: how often to take every measurement. None leaves that to each.

    Attributes:
        f_seconds: the unit F, FFTW's time for the 512 transforms of 64 points in a frame.
        symbols: the file of cells that the latest `receive` wrote.
    """

    def __init__(
        self, folder: Path, quick: bool = False, cpu_time: bool = False, runs: int | None = None
    ) -> None:
        self.quick, self.cpu_time, self._runs = quick, cpu_time, runs
        self.kernel_seconds = 0.1 if quick else 1.0
        self._folder, self._results = folder, folder / "results"
        self.symbols = self._results / SYMBOLS
        self._recordings: dict[tuple[str, ...], Recording] = {}
        frames = 8
        self.f_seconds = least_seconds([batched_fftw(512, 64, frames)], self.kernel_seconds)[0] / frames

    def cost(self, name: str, seconds: float, at_most: float | None = None, link: Link = PAPER) -> Figure:
        """The figure, in F, of something that takes `seconds` for a frame of `link`."""
        real_time = link.frame_samples / link.sample_rate / seconds
        return Figure(name, seconds / self.f_seconds, "F", at_most, None, 1e6 * seconds, real_time)

    def best(self, measure: Callable[[], float], runs: int = 3) -> float:
        """The least of a few results, since whatever else the machine does only adds."""
        return self.bests([measure], runs)[0]

    def bests(self, measures: Sequence[Callable[[], float]], runs: int = 3) -> list[float]:
        """The `best` of each. They take turns, so that all meet the same conditions."""
        rounds = [
            [measure() for measure in measures] for _ in range(self._runs or (1 if self.quick else runs))
        ]
        return [min(results) for results in zip(*rounds, strict=True)]

    def usual_frames(self, link: Link = PAPER) -> int:
        """How many frames of `link` a measurement takes."""
        frames = USUAL_FRAMES * PAPER.antennas * PAPER.frame_samples / (link.antennas * link.frame_samples)
        fewest, most = _FRAME_LIMITS
        return round(min(max(frames, fewest), most) * (_QUICK_SHARE if self.quick else 1))

    def recording(self, frames: int | None = None, snr_db: float = 20, **keys: Any) -> Recording:
        """A capture of the paper's link, or of that with other `keys`. It stays until `discard`."""
        keys = {"subarrays": PAPER.subarrays} | keys
        link, options = Link(**keys), tuple(f"--{key}={value}" for key, value in keys.items())
        frames = frames or self.usual_frames(link)
        arguments = (
            *options,
            f"--frames={frames}",
            f"--snr-db={snr_db}",
            "--offset=0.05",
            f"--lead-in={LEAD_IN}",
        )
        if arguments not in self._recordings:
            path = self._folder / f"capture{len(self._recordings)}.sigmf-data"
            self.command("simulate", str(path), *arguments)
            with path.open("rb") as file:
                os.fsync(file.fileno())  # Or the system would write it out during a measurement.
            self._recordings[arguments] = Recording(path, link, frames, options)
        return self._recordings[arguments]

    def discard(self) -> None:
        """Delete the captures."""
        self._recordings.clear()
        for path in self._folder.glob("capture*"):
            path.unlink()

    def command(self, *arguments: str, cores: int = 1, watch: Callable[[int], None] | None = None) -> float:
        """Run `dopplerbeam`, and return its seconds. `watch` gets its process id every millisecond."""
        log = self._folder / "log"
        with log.open("wb") as errors, pinned(cores):
            began = time.perf_counter()
            process = subprocess.Popen(
                [sys.executable, "-m", _PACKAGE, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=errors,
            )
        try:
            while watch and process.poll() is None:
                watch(process.pid)
                time.sleep(_POLL_SECONDS)
            status = process.wait()
        finally:
            process.kill()
            process.wait()
        if status:
            reason = (log.read_text(errors="replace").splitlines() or [f"exit status {status}"])[-1]
            error = InputError if status == 2 else RuntimeError
            raise error(f"{arguments[0]} failed: {reason.removeprefix('dopplerbeam: error: ')}")
        return time.perf_counter() - began

    def receive(self, recording: Recording, method: str, cores: int = 1) -> Run:
        """Run `receive`, and time it from outside by the growth of its file of cells."""
        self.symbols.unlink(missing_ok=True)
        progress: Progress = []
        used: Progress = []
        peaks: list[float] = []

        def watch(process: int) -> None:
            size = self.symbols.stat().st_size if self.symbols.exists() else 0
            frames = min((size - 128) // (8 * recording.link.data_cells), recording.frames)
            if frames > (progress[-1][1] if progress else 0):
                progress.append((time.perf_counter(), frames))
                if self.cpu_time and cores == 1:
                    used.append((processor_seconds(process), frames))
            if frames == recording.frames:
                peaks.append(_peak_bytes(process))

        began = time.perf_counter()
        options = (f"--out={self._results}", "--overwrite", f"--receiver={method}", f"--threads={cores}")
        seconds = self.command(
            "receive", str(recording.path), *options, *recording.options, cores=cores, watch=watch
        )
        found = json.loads((self._results / SUMMARY).read_text())["frames"]
        if found != recording.frames:
            raise RuntimeError(f"{method} found {found} of the {recording.frames} frames of {recording.link}")
        if not peaks:
            progress.append((began + seconds, found))
        peak = max((size for size in peaks if size), default=float("nan"))
        each = settled_seconds(0, used) if used else settled_seconds(began, progress)
        return Run(each, progress[0][0] - began, seconds, peak)

    def timer(self, recording: Recording, method: str, cores: int = 1) -> Callable[[], float]:
        """A measure of the time for a frame in `receive`."""
        return lambda: self.receive(recording, method, cores).frame_seconds


def machine() -> dict[str, Any]:
    """What the figures were measured on."""
    return {
        "processor": _entry("/proc/cpuinfo", "model name") or platform.machine(),
        "cores": len(usable_cores()) or os.cpu_count(),
        "instruction_set": simd.instruction_set().replace("AVX3", "AVX-512"),
        "system": _entry("/etc/os-release", "PRETTY_NAME").strip('"') or platform.system(),
        "gnuradio": gr.version(),
        "version": __version__,
    }


def _peak_bytes(process: int) -> float:
    # Not the child's rusage, which starts from the size of this process.
    return 1024.0 * int(_entry(f"/proc/{process}/status", "VmHWM").removesuffix("kB") or 0)


def _entry(path: str, key: str) -> str:
    try:
        found = re.search(rf"^{key}\s*[:=]\s*(.*)", Path(path).read_text(), re.MULTILINE)
    except OSError:
        return ""
    return found[1] if found else ""
