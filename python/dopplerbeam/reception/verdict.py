"""Telling the user why a run found no frames, or decoded them badly."""

from typing import Any

import numpy as np

from ..model.link import Link
from ..waveforms import waveform_of
from .error_rates import decibels

_OPENING_BYTES = 1 << 24
_OPENING_SAMPLES = 1 << 18
# Cells that fall anywhere still lie near some point. Within this of their EVM, many are wrong.
_MARGIN_DB = 2.5
_NO_FRAME = "no frame was found"


class Opening:
    """Keeps the first stretch of a stream, in case it needs a diagnosis."""

    def __init__(self, link: Link) -> None:
        room = max(min(_OPENING_SAMPLES, _OPENING_BYTES // (8 * link.antennas)), 3 * link.frame_samples)
        self._samples = np.empty((room, link.antennas), np.complex64)
        self._count = 0

    def add(self, samples: np.ndarray) -> None:
        """Note the next (samples, antennas)."""
        kept = samples[: len(self._samples) - self._count]
        self._samples[self._count : self._count + len(kept)] = kept
        self._count += len(kept)

    def samples(self) -> np.ndarray:
        """The (samples, antennas) kept."""
        return self._samples[: self._count]


def explain(link: Link, summary: dict[str, Any], opening: np.ndarray, start: int | None) -> list[str]:
    """Warnings about a run that went badly, with likely causes; none if it went well."""
    if waveform_of(link).format_of(link) is None:  # Such a waveform judges its own frames.
        return [] if summary["frames"] else [_NO_FRAME]
    beyond = summary.get("errors", {}).get("frames_beyond_sent")
    sentences = [f"{beyond} frames came after the last sent one, and have no error rate"] if beyond else []
    if not summary["frames"]:
        sentences += [
            _NO_FRAME,
            f"there were {summary['samples']} samples, and a frame takes {link.frame_samples}",
        ]
        if start is not None and start + link.frame_samples > summary["samples"]:
            return [*sentences, "no whole frame fits between --start and the capture's end"]
        return sentences + _diagnose(link, opening)
    if _decodes_badly(link, summary):
        sentences.append(
            f"the frames decode badly: the EVM against the nearest {link.format.mapping.name} points is "
            f"{summary['medians'].get('evm_db', 0):.1f} dB"
        )
        sentences += _diagnose(link, opening)
        sentences.append(_likely_settings(link, summary, start))
    return sentences


def _diagnose(link: Link, opening: np.ndarray) -> list[str]:
    from .diagnosis import diagnose  # Most runs never need it.

    return diagnose(link, opening)


def _decodes_badly(link: Link, summary: dict[str, Any]) -> bool:
    anywhere = np.empty(link.data_cells)  # the error power of a cell that falls evenly around its point
    for points, cells in link.format.mapping.groups:
        anywhere[cells] = points.axes * points.step**2 / 12
    anywhere_db = decibels(anywhere.mean())
    scattered = bool(summary["medians"].get("evm_db", 0) > anywhere_db - _MARGIN_DB)
    # A code may mend scattered cells. Clean ones that hold no packet have a warning of their own.
    mended = "packets" in summary and summary["packets"]["bad_frames"] <= summary["frames"] / 2
    return scattered and not mended


def _likely_settings(link: Link, summary: dict[str, Any], start: int | None) -> str:
    snr_db = summary["medians"].get("snr_db", -np.inf)
    mapping = link.format.mapping
    densest = mapping.densest
    needed_db = float(decibels(18 / densest.step**2 / link.antennas))  # errors near 1 % with ideal MRC
    advice = ["leave out --start, so that the frames are searched for"] if start is not None else []
    if snr_db < needed_db:
        advice.append(
            f"the SNR seems to be {snr_db:.0f} dB, and {densest.name} needs about {needed_db:.0f} dB here"
        )
    else:
        advice.append(f"the SNR ({snr_db:.0f} dB) would do, so check modulation ({mapping.name}) and code")
    if link.antennas > 1:
        geometry = f"spacing ({link.spacing:g})" if link.spacing else "the antennas' positions, the carrier"
        advice.append(f"check {geometry}, subarrays ({link.subarrays}) and the order of the channels")
    if summary["receiver"] != "tracking":
        advice.append(
            "try --receiver tracking, since the paper's receivers need a large array and short frames"
        )
    return "to mend it: " + "; ".join(advice)
