"""Tracks a frame with the model that its own known cells choose. Nothing is held, and nothing is learnt."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._native import lone as native
from ....model.array import Array
from ....support.errors import Notes
from ....support.sharing import Threads, share
from ...frames import Columns, Detections, Frames
from ...interference import locate
from ..results import ANGLES_DEG, ERASED_VARIANCE, angle_power
from .models import Band, layout_of
from .whitening import Whitening, whiten

# A sender's own distortion also comes from one direction. 802.11 allows it -5 dB at its lowest rate, but
# real ones stay far below this power, from which an interferer is reported.
REPORTED_POWER = 0.05
# It is reported once it has been in half of this many senders' turns in a row.
REPORT_TURNS = 8
# lone.h describes them.
FACTS = ("doppler", "frequency", "spread", "snr_db", "evm_db", "width", "centre", "step")


class Neighbours(NamedTuple):
    """(pairs, 2) antennas, the one behind first, that lie the usual `gap` apart on a line along the track."""

    pairs: np.ndarray
    gap: float

    @staticmethod
    def of(array: Array) -> "Neighbours":
        order = np.argsort(array.positions[:, 0])
        gaps = np.diff(array.positions[order, 0])
        gap = float(np.sort(gaps)[(len(gaps) - 1) // 2]) if array.on_track and len(gaps) else 0.0
        behind = np.flatnonzero(np.isclose(gaps, gap, rtol=0.02) & (gap > 0))
        return Neighbours(np.column_stack([order[behind], order[behind + 1]]).astype(np.int64), gap)


class Tracks(NamedTuple):
    """The kernel's results.

    Attributes:
        cells, variances: (frames, data cells).
        facts: (frames, `FACTS`) float64, NaN for a frame that is silent or overflows.
        taps: (frames, symbols or 0, antennas, modes) complex64: the channel of the whitened samples.
    """

    cells: np.ndarray
    variances: np.ndarray
    facts: np.ndarray
    taps: np.ndarray


def track(
    frames: Frames,
    whitening: Whitening,
    neighbours: Neighbours,
    with_taps: bool,
    threads: Threads | None = None,
) -> Tracks:
    """Choose each frame's model, follow its channel, and equalise. `reference.py` shows how."""
    format, count, antennas = frames.format, len(frames), frames.data.shape[3]
    out = Tracks(
        np.empty((count, format.data_cells), np.complex64),
        np.empty((count, format.data_cells), np.float32),
        np.empty((count, len(FACTS))),
        np.empty((count, format.symbols * with_taps, antennas, native.MODES), np.complex64),
    )
    priors = frames.priors or (out.cells[:, :0], out.variances[:, :0])
    layout = layout_of(format)
    common = (layout.band.compiled, layout.compiled, *neighbours, ERASED_VARIANCE)
    inputs = (frames.data, whitening.matrices, whitening.inverses, *priors)
    share(threads, native.track, common, (*map(np.ascontiguousarray, inputs), *out), frames.data.size)
    return out


class LoneDetector:
    """For frames that begin with a symbol that is all known, and have their offset taken out.

    `doppler` is NaN unless a frame proves the array's own, and `doppler_spread` is that of all motion.

    Args:
        gains: (antennas,) the calibration, if there is one. It serves only angles.
    """

    def __init__(
        self, array: Array, gains: np.ndarray | None, extras: Sequence[str], notes: Notes, threads: Threads
    ) -> None:
        self._array, self._gains, self._extras, self._notes, self._threads = (
            array,
            gains,
            extras,
            notes,
            threads,
        )
        self._neighbours = Neighbours.of(array)
        self._recent: deque[np.ndarray | None] = deque(maxlen=REPORT_TURNS)
        self._reported: np.ndarray | None = None
        self._latest = -math.inf

    def process(self, frames: Frames) -> Detections:
        layout = layout_of(frames.format)
        whitening = whiten(layout, np.ascontiguousarray(frames.data))
        found = track(frames, whitening, self._neighbours, bool(self._extras), self._threads)
        facts = dict(zip(FACTS, found.facts.T, strict=True))
        for row, jamming in whitening.jammed.items():
            facts["snr_db"][row] -= 10 * math.log10(jamming.loss)
        self._note(frames, whitening, facts["snr_db"])
        unknown = np.full((2, len(frames)), np.nan)
        estimates = {
            "doppler": facts["doppler"],
            "offset": frames.origin["coarse_offset"] + facts["frequency"],
            "doppler_std": unknown[0],
            "offset_std": unknown[1],
            "snr_db": facts["snr_db"],
            "evm_db": facts["evm_db"],
            "doppler_spread": facts["spread"],
        }
        larger = self._larger(layout.band, found.taps, whitening, facts) if self._extras else {}
        return Detections(found.cells, found.variances, frames.origin.copy(), estimates, larger)

    def interferers(self) -> list[dict[str, float | None]]:
        """As summary.json lists them, from the last time that there were any."""
        if self._reported is None:
            return []
        if self._gains is None:
            located = locate(self._reported, None)
        else:
            located = locate(self._reported / self._gains[:, None] * abs(self._gains).mean(), self._array)
        return [
            {"power_db": round(10 * math.log10(power), 1), "angle_deg": angle} for power, angle in located
        ]

    def _larger(self, band: Band, taps: np.ndarray, whitening: Whitening, facts: Columns) -> Columns:
        count, symbols, antennas, _ = taps.shape
        shapes = {
            "channel": (count, symbols, len(band.used), antennas),
            "angle_power": (count, len(ANGLES_DEG)),
        }
        out = {name: np.zeros(shapes[name], "c8" if name == "channel" else "f4") for name in self._extras}
        for row in np.flatnonzero(np.isfinite(facts["width"])):
            modes, advance = band.modes[int(facts["width"][row])], band.advances[int(facts["centre"][row])]
            unmixed = taps[row, ..., : len(modes)].swapaxes(1, 2) @ whitening.inverses[row].astype(complex)
            if "channel" in out:
                out["channel"][row] = (modes * advance.conj()).T @ unmixed
            if "angle_power" in out and self._gains is not None:
                live = np.count_nonzero(whitening.matrices[row].diagonal())
                out["angle_power"][row] = angle_power(
                    unmixed[None, symbols // 2] / self._gains, self._array, 0, live
                )
        return out

    def _note(self, frames: Frames, whitening: Whitening, snrs_db: np.ndarray) -> None:
        """A frame that comes again, longer or with priors, counts once."""
        for row, sample in enumerate(frames.origin["sample"].tolist()):
            if sample <= self._latest:
                continue
            self._latest, strong = sample, None
            if row in whitening.jammed and np.isfinite(snrs_db[row]):
                vectors = whitening.jammed[row].relative(frames.data[row], 10 ** (snrs_db[row] / 10))
                strong = vectors[:, (abs(vectors) ** 2).mean(axis=0) > REPORTED_POWER]
            self._recent.append(strong)
            if strong is not None and strong.size:
                self._report([each for each in self._recent if each is not None and each.size])

    def _report(self, jammed: list[np.ndarray]) -> None:
        if len(jammed) >= REPORT_TURNS // 2:
            jammed.sort(key=lambda vectors: (vectors.shape[1], np.vdot(vectors, vectors).real))
            self._reported = vectors = jammed[len(jammed) // 2]
            self._notes.warn(
                "interference",
                f"interference is suppressed, which costs about {vectors.shape[1]} of the {len(vectors)} "
                f"antennas; the strongest is at {10 * np.log10((abs(vectors[:, 0]) ** 2).mean()):+.0f} dB "
                "against the signal",
            )
