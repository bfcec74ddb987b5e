"""The files that `simulate` writes. They stay valid if it is interrupted."""

import shutil
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..captures.sigmf_writer import SigmfWriter, positions_of, sigmf_paths
from ..channel.emulator import Piece
from ..channel.payload import AnyEmulator
from ..model.link import Link
from ..support.errors import InputError
from ..support.files import strict_json, write_whole, writing
from .results import json_lines, npy_header

FORMAT = "dopplerbeam-truth"
FORMAT_VERSION = 1


class Paths(NamedTuple):
    meta: Path
    data: Path
    sent: Path
    truth: Path
    rows: Path


def simulation_paths(out: str | Path, link: Link) -> Paths:
    """What was sent is cells, or with a standard bytes."""
    meta, data = sigmf_paths(out)
    suffixes = (".payload" if link.standard else ".sent.npy", ".truth.json", ".truth.jsonl")
    return Paths(meta, data, *map(meta.with_suffix, suffixes))


class SimulationFiles:
    """The capture, what was sent, and the truth about the whole run and about each frame.

    Args:
        planned: frames to come, if known, for checking that they fit on the disk.
    """

    def __init__(self, out: Path, emulator: AnyEmulator, planned: int | None) -> None:
        self._emulator, link = emulator, emulator.link
        _, data, self.sent_path, self.truth_path, self._rows_path = simulation_paths(out, link)
        with writing(data):
            free = shutil.disk_usage(data.parent).free
        if (needed := _capture_bytes(emulator, planned or 1)) > free:
            raise InputError(
                f"{data} would take {needed / 1e9:.3g} GB, but only {free / 1e9:.3g} GB are free"
            )
        self.frames = 0
        self._first_gains, self._delays = np.ones(link.antennas), emulator.propagation.delays
        with ExitStack() as stack, writing(self.sent_path):
            self.capture = stack.enter_context(
                SigmfWriter(
                    out,
                    link.antennas,
                    sample_rate=link.sample_rate,
                    carrier=link.carrier,
                    spacing=link.spacing,
                    positions_m=positions_of(link),
                    description="Emulated OFDM frames, as a moving array receives them",
                    extra={"link": link.to_dict()},
                )
            )
            self._sent = stack.enter_context(self.sent_path.open("xb"))
            self._rows = stack.enter_context(self._rows_path.open("x"))
            self._write_header()
            self._files = stack.pop_all()

    def write(self, piece: Piece) -> None:
        """Append the emulator's next step."""
        sent = piece.sent
        if len(sent.cells):
            if not self.frames:
                self._first_gains = sent.gains[0]
            rows = {
                "sample": sent.starts,
                "index": sent.indices,
                "doppler": sent.doppler,
                "offset": sent.offset,
                "intact": sent.intact,
            }
            with writing(self.sent_path):
                self._sent.write(sent.cells.tobytes() + b"".join(sent.payloads))
                self._rows.write(json_lines(rows).decode())
            self.frames += len(sent.cells)
        self.capture.write(piece.samples, piece.tags)

    def __enter__(self) -> "SimulationFiles":
        return self

    def __exit__(self, *_: object) -> None:
        with writing(self.sent_path), self._files:
            self._write_header()
        write_whole(self.truth_path, strict_json(self._truth()))

    def _write_header(self) -> None:
        if not self._emulator.link.standard:
            self._sent.seek(0)
            self._sent.write(npy_header((self.frames, self._emulator.link.data_cells)))

    def _truth(self) -> dict[str, Any]:
        emulator, radio = self._emulator, self._emulator.radio
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "frames": self.frames,
            "samples": self.capture.samples,
            "link": emulator.link.to_dict(),
            "scenario": emulator.scenario.to_dict(),
            "delays": self._delays,
            "mismatch_db": 20 * np.log10(abs(self._first_gains)),
            "mismatch_deg": np.angle(self._first_gains, deg=True),
            "radio_gains": radio.gains,
            "noise_powers": radio.noise_powers(emulator.scenario.snr_db) * radio.gains**2,
            "skew": radio.skew,
        }


def _capture_bytes(emulator: AnyEmulator, frames: int) -> float:
    link, scenario = emulator.link, emulator.scenario
    gaps = (frames - 1) * (scenario.gap + scenario.gap_spread / 2)
    return 8 * link.antennas * (scenario.lead_in + frames * emulator.period + gaps + scenario.lead_out)
