"""What the measurements share: the unit F, emulated captures, and runs of the command."""

import json
import os
import platform
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import gr

from ... import __version__
from ..._native import simd
from ...model.link import Link
from ...support.errors import InputError
from ..results import FRAMES, SUMMARY
from .cases import Case
from .figures import Figure
from .timing import least_seconds, pinned, processor_seconds, settled_seconds, usable_cores
from .yardsticks import batched_fftw

PAPER = Link(subarrays=4)
# Samples of noise before a capture's first frame.
LEAD_IN = 1000
_QUICK_SHARE = 0.25
# Beyond this, the captures that were used longest ago are deleted.
_KEPT_BYTES = 2e9
_POLL_SECONDS = 0.002
_PACKAGE = __name__.removesuffix(".apps.bench.harness")


@dataclass(frozen=True)
class Recording:
    """An emulated capture on disk, whose metadata holds its link. A frame comes every `period` samples."""

    path: Path
    link: Link
    frames: int
    period: float

    @property
    def frame_seconds(self) -> float:
        """A frame's share of the signal."""
        return self.period / self.link.sample_rate


@dataclass(frozen=True)
class Run:
    """One run of a command that writes results.

    Attributes:
        frame_seconds, elapsed_frame_seconds: a frame's processor time and elapsed time, once settled.
        first_frame_seconds, seconds: from its launch to the first frame on disk, and to its exit.
        peak_bytes: its largest resident size; NaN where the system does not tell.
    """

    frame_seconds: float
    elapsed_frame_seconds: float
    first_frame_seconds: float
    seconds: float
    peak_bytes: float


class Harness:
    """Runs measurements with their files in `folder`.

    Args:
        quick: make each short, and take it once.
        runs: how often to take every measurement. None leaves that to each.

    Attributes:
        f_seconds: the unit F, FFTW's time for the 512 transforms of 64 points in a frame.
        results: the folder that the latest `run` wrote.
    """

    def __init__(self, folder: Path, quick: bool = False, runs: int | None = None) -> None:
        self.quick, self._runs = quick, runs
        self.kernel_seconds = 0.1 if quick else 1.0
        self._folder, self.results = folder, folder / "results"
        self._recordings: dict[tuple[str, ...], Recording] = {}
        self._made = 0
        # On a busy machine FFTW may choose a slow plan, which would flatter every figure.
        frames = 8
        plans = [batched_fftw(512, 64, frames) for _ in range(3)]
        self.f_seconds = min(least_seconds(plans, self.kernel_seconds)) / frames

    def cost(self, name: str, seconds: float, at_most: float | None = None) -> Figure:
        """The figure, in F, of something that takes `seconds` for a frame of the paper's link."""
        real_time = PAPER.frame_samples / PAPER.sample_rate / seconds
        return Figure(name, seconds / self.f_seconds, "F", at_most, None, 1e6 * seconds, real_time)

    def case_cost(self, case: Case, recording: Recording, seconds: float) -> Figure:
        """The same for a frame of the `recording`, in the case's unit."""
        each = seconds * (case.unit_samples or recording.period) / recording.period
        unit, real_time = f"F a {case.unit}", recording.frame_seconds / seconds
        return Figure(case.name, each / self.f_seconds, unit, case.at_most, None, 1e6 * each, real_time)

    def best(self, measure: Callable[[], float], runs: int = 2) -> float:
        """The least of a few results, since whatever else the machine does only adds."""
        return self.bests([measure], runs)[0]

    def bests(self, measures: Sequence[Callable[[], float]], runs: int = 2) -> list[float]:
        """The `best` of each. They take turns, so that all meet the same conditions."""
        rounds = [
            [measure() for measure in measures] for _ in range(self._runs or (1 if self.quick else runs))
        ]
        return [min(results) for results in zip(*rounds, strict=True)]

    def frames(self, case: Case, times: float = 1) -> int:
        """So many `times` the case's usual length."""
        return round(case.frames * times * (_QUICK_SHARE if self.quick else 1))

    def recording(self, case: Case, frames: int | None = None) -> Recording:
        """A capture of the case, at 20 dB unless it says otherwise. It may be deleted by the next but one."""
        frames = frames or self.frames(case)
        keys = {"snr_db": 20, "offset": 0.05, "lead_in": LEAD_IN, "frames": frames} | case.keys
        options = tuple(f"--{key.replace('_', '-')}={value}" for key, value in keys.items())
        recording = self._recordings.pop(options, None) or self._simulate(options, frames)
        self._recordings[options] = recording
        return recording

    def _simulate(self, options: Sequence[str], frames: int) -> Recording:
        kept = self._recordings
        while len(kept) > 1 and sum(each.path.stat().st_size for each in kept.values()) > _KEPT_BYTES:
            shutil.rmtree(kept.pop(next(iter(kept))).path.parent)
        self._made += 1
        path = self._folder / str(self._made) / "capture.sigmf-data"
        path.parent.mkdir()
        self.command("simulate", str(path), *options, cores=2)
        with path.open("rb") as file:
            os.fsync(file.fileno())  # Or the system would write it out during a measurement.
        link = Link(**json.loads(path.with_suffix(".sigmf-meta").read_text())["global"]["dopplerbeam:link"])
        return Recording(path, link, frames, (path.stat().st_size / (8 * link.antennas) - LEAD_IN) / frames)

    def discard(self, recording: Recording) -> None:
        """Delete a capture that will not be used again."""
        self._recordings = {key: each for key, each in self._recordings.items() if each is not recording}
        shutil.rmtree(recording.path.parent)

    def command(self, *arguments: str, cores: int = 1, watch: Callable[[int], None] | None = None) -> float:
        """Run `dopplerbeam`, and return its seconds. `watch` gets its process id again and again."""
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

    def run(self, *arguments: str, cores: int = 1) -> Run:
        """Run a command that writes results, and time it from outside by the growth of its table."""
        shutil.rmtree(self.results, ignore_errors=True)
        table = self.results / FRAMES
        marks = [(0, time.perf_counter(), 0.0, 0.0)]  # bytes of the table, time, processor time, memory

        def watch(process: int) -> None:
            with suppress(FileNotFoundError):
                if (size := table.stat().st_size) > marks[-1][0]:
                    marks.append(
                        (size, time.perf_counter(), processor_seconds(process), _peak_bytes(process))
                    )

        seconds = self.command(*arguments, f"--out={self.results}", cores=cores, watch=watch)
        if len(marks) == 1:
            raise RuntimeError(f"{' '.join(arguments)} found no frame")
        sizes, moments, used, peaks = np.transpose(marks)
        frames = np.searchsorted(np.flatnonzero(np.fromfile(table, np.uint8) == ord("\n")), sizes)
        each, elapsed = (
            settled_seconds(clock[0], list(zip(clock[1:], frames[1:], strict=True)))
            for clock in (used, moments)
        )
        return Run(each, elapsed, moments[1] - moments[0], seconds, peaks.max() or float("nan"))

    def summary(self) -> dict[str, Any]:
        """That of the latest `run`."""
        return json.loads((self.results / SUMMARY).read_text())

    def receive(self, recording: Recording, method: str, cores: int = 1) -> Run:
        """A `run` of `receive`, which must find every frame."""
        with recording.path.open("rb", buffering=0) as file:  # The system may have let it out of its cache.
            piece = bytearray(1 << 23)
            while file.readinto(piece):
                pass
        run = self.run(
            "receive", str(recording.path), f"--receiver={method}", f"--threads={cores}", cores=cores
        )
        if (found := self.summary()["frames"]) != recording.frames:
            raise RuntimeError(f"{method} found {found} of the {recording.frames} frames of {recording.link}")
        return run

    def timer(self, recording: Recording, method: str) -> Callable[[], float]:
        """A measure of the processor time for a frame in `receive`."""
        return lambda: self.receive(recording, method).frame_seconds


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
