"""Telling the user why a run found no frames, or decoded them badly."""

from typing import Any

import numpy as np

from ..model.link import Link
from ..support.errors import Notes
from ..waveforms import waveform_of
from .error_rates import decibels

_OPENING_BYTES = 1 << 24
_OPENING_SAMPLES = 1 << 18
# Cells that fall anywhere still lie near some point. Within this of their EVM, many are wrong.
_MARGIN_DB = 2.5
_NO_FRAME = "no frame was found"
_OPENING_FRAMES = 16
# What the front end and the detector guess at when the frames are not what the link says.
_GUESSES = ("tracking", "interfer", "skew", "levels", "iq", "wiring")
# Topics that name a cause, so that no list of settings to try should follow.
_CAUSES = ("planar", "tracking range", "tracking masts")
# Topics that say that the stream's own rate or centre is not the link's.
_OTHER_RADIO = ("other sample_rate", "other carrier", "stale rate")
_RESAMPLE = (
    "if the stream's own rate and centre are right, bring it to the link's: "
    "give --resample, or in a flowgraph use the Array Resampler"
)
# Two random cells of a frame are the same point this many times as often as they should be.
_CROWDED, _FEWEST_CELLS = 1.6, 256
# With taps beyond this share of the subcarriers, the channel bends towards the decisions. The EVM then
# needs this margin, and up to as much again as the share nears one.
_MANY_TAPS, _FLATTERED_DB = 0.25, 6.0
# Beyond this doppler for each antenna, the beams are too few to part the paths' shifts.
_FAST = 0.15


class Opening:
    """Keeps the first stretch of a stream, in case it needs a diagnosis."""

    def __init__(self, link: Link) -> None:
        room = max(min(_OPENING_SAMPLES, _OPENING_BYTES // (8 * link.antennas)), 3 * link.frame_samples)
        self._samples = np.empty((room, link.antennas), np.complex64)
        self._count = 0
        self.cells: list[np.ndarray] = []  # of the first frames

    def add(self, samples: np.ndarray) -> None:
        """Note the next (samples, antennas)."""
        kept = samples[: len(self._samples) - self._count]
        self._samples[self._count : self._count + len(kept)] = kept
        self._count += len(kept)

    def add_cells(self, cells: np.ndarray) -> None:
        """Note the next (frames, data cells)."""
        if room := _OPENING_FRAMES - len(self.cells):
            self.cells.extend(cells[:room].copy())

    def samples(self) -> np.ndarray:
        """The (samples, antennas) kept."""
        return self._samples[: self._count]


def judge(link: Link, summary: dict[str, Any], opening: Opening, start: int | None, notes: Notes) -> None:
    """Warn of a run that went badly, with likely causes. A cause that is found replaces earlier guesses."""

    def say(*sentences: str) -> None:
        for sentence in sentences:
            notes.warn(sentence, sentence)

    def diagnosis() -> list[str]:
        from .diagnosis import diagnose  # Most runs never need it.

        causes = [] if notes.mentions("planar") else diagnose(link, opening.samples())
        if notes.mentions("planar") or (causes and summary["frames"]):
            notes.withdraw(*_GUESSES)
        if any(map(notes.mentions, _OTHER_RADIO)) and not any("--resample" in cause for cause in causes):
            causes.insert(0, _RESAMPLE)
        return causes

    if waveform_of(link).format_of(link) is None:  # Such a waveform judges its own frames.
        return None if summary["frames"] else say(_NO_FRAME)
    if beyond := summary.get("errors", {}).get("frames_beyond_sent"):
        say(f"{beyond} frames came after the last sent one, and have no error rate")
    if not summary["frames"]:
        say(_NO_FRAME, f"there were {summary['samples']} samples, and a frame takes {link.frame_samples}")
        if start is not None and start + link.frame_samples > summary["samples"]:
            return say("no whole frame fits between --start and the capture's end")
        return say(*diagnosis())
    # A code may mend scattered cells. Clean ones that hold no packet have a warning of their own.
    if "packets" in summary and summary["packets"]["bad_frames"] <= summary["frames"] / 2:
        return None
    evm_db, name = summary["medians"].get("evm_db", 0), link.format.mapping.name
    margin_db, taps_share = _anywhere_db(link) - evm_db, link.taps / link.format.used.sum()
    if margin_db < _MARGIN_DB:
        evm = f": the EVM against the nearest {name} points is {evm_db:.1f} dB"
        say("the frames decode badly" + evm * ("evm_db" in summary["medians"]))
        causes = diagnosis()
        say(*causes)
        if not any(map(notes.mentions, _CAUSES)) and not any("--resample" in cause for cause in causes):
            say(_likely_settings(link, summary, start))
    elif _crowded(link, opening.cells):
        notes.withdraw("tracking")  # The detector's guesses rest on its decisions.
        say(
            f"the cells fall on only some of the {name} points: unless the data are far from random, "
            "the sender's modulation is a smaller one, and the decisions are wrong"
        )
    if taps_share > _MANY_TAPS and margin_db < _FLATTERED_DB * (1 + min(taps_share, 1) ** 2):
        say(
            f"taps ({link.taps}) is so large for {link.format.used.sum()} subcarriers that wrong decisions "
            "can fit the channel, so the EVM and SNR may flatter: lower it, if the echoes allow"
        )
    return None


def _anywhere_db(link: Link) -> float:
    """The error power of cells that fall evenly around their points."""
    anywhere = np.empty(link.data_cells)
    for points, cells in link.format.mapping.groups:
        anywhere[cells] = points.axes * points.step**2 / 12
    return float(decibels(anywhere.mean()))


def _crowded(link: Link, frames: list[np.ndarray]) -> bool:
    """Whether most frames use only some of the points. A detector may turn each frame's its own way."""
    mapping = link.format.mapping
    labels = mapping.labels(np.array(frames))
    for points, cells in mapping.groups:
        group, size = labels[:, cells], 1 << points.bits
        if group.shape[1] > 1 and group.size >= max(_FEWEST_CELLS, 4 * size):
            counts = np.array([np.bincount(row, minlength=size) for row in group])
            alike = (counts * (counts - 1)).sum(axis=1) / (group.shape[1] * (group.shape[1] - 1))
            # The deviation of that share is that of a count of pairs.
            chance = 4 * np.sqrt(2 * size / group.shape[1] ** 2 / len(group))
            if np.median(alike) * size > _CROWDED + chance:
                return True
    return False


def _likely_settings(link: Link, summary: dict[str, Any], start: int | None) -> str:
    snr_db = summary["medians"].get("snr_db", np.nan)
    mapping = link.format.mapping
    densest = mapping.densest
    needed_db = float(decibels(18 / densest.step**2 / link.antennas))  # errors near 1 % with ideal MRC
    advice = ["leave out --start, so that the frames are searched for"] if start is not None else []
    doppler = abs(summary["medians"].get("doppler", 0))
    if too_fast := doppler > _FAST * link.antennas:
        advice.append(f"doppler {doppler:.2f} may be too much for {mapping.name} on so few antennas")
    if snr_db < needed_db:
        advice.append(
            f"the SNR seems to be {snr_db:.0f} dB, and {densest.name} needs about {needed_db:.0f} dB here"
        )
    elif not too_fast:
        enough = f"the SNR ({snr_db:.0f} dB) would do, so " if snr_db >= needed_db else ""
        advice.append(f"{enough}check modulation ({mapping.name}) and code")
    if link.antennas > 1:
        geometry = f"spacing ({link.spacing:g})" if link.spacing else "the antennas' positions, the carrier"
        advice.append(f"check {geometry}, subarrays ({link.subarrays}) and the order of the channels")
    if summary["receiver"] != "tracking":
        advice.append(
            "try --receiver tracking, since the paper's receivers need a large array and short frames"
        )
    return "to mend it: " + "; ".join(advice)
