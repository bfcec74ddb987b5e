"""The files that `simulate` writes. They stay valid if it is interrupted."""

import shutil
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from ..captures.sigmf_writer import SigmfWriter, positions_of, sigmf_paths
from ..channel.emulator import Emulator, Piece
from ..support.errors import InputError
from ..support.files import claim_outputs, strict_json, write_whole, writing
from .results import _json_lines, npy_header

FORMAT = "dopplerbeam-truth"
FORMAT_VERSION = 1


class SimulationFiles:
    """The capture, the sent cells, and the truth about the whole run and about each frame.

    Args:
        planned: frames to come, if known, for checking that they fit on the disk.
    """

    def __init__(
        self, out: str, emulator: Emulator, planned: int | None, overwrite: bool, inputs: Sequence[str]
    ) -> None:
        self._emulator, link = emulator, emulator.link
        meta, data = sigmf_paths(out)
        own = [meta.with_suffix(suffix) for suffix in (".sent.npy", ".truth.json", ".truth.jsonl")]
        self.sent_path, self.truth_path, self._rows_path = own
        claim_outputs([meta, data, *own], overwrite, inputs)
        with writing(data):
            free = shutil.disk_usage(data.parent).free + (data.stat().st_size if data.exists() else 0)
        if (needed := _capture_bytes(emulator, planned or 1)) > free:
            raise InputError(
                f"{data} would take {needed / 1e9:.3g} GB, but only {free / 1e9:.3g} GB are free"
            )
        self.frames = 0
        self._first_gains = np.ones(link.antennas)
        with ExitStack() as stack, writing(self.sent_path):
            for path in own:
                path.unlink(missing_ok=True)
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
                    overwrite=overwrite,
                )
            )
            self._sent = stack.enter_context(self.sent_path.open("xb"))
            self._rows = stack.enter_context(self._rows_path.open("x"))
            self._sent.write(npy_header((0, link.data_cells)))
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
                self._sent.write(sent.cells.tobytes())
                self._rows.write(_json_lines(rows))
            self.frames += len(sent.cells)
        self.capture.write(piece.samples, piece.tags)

    def __enter__(self) -> "SimulationFiles":
        return self

    def __exit__(self, *_: object) -> None:
        with writing(self.sent_path), self._files:
            self._sent.seek(0)
            self._sent.write(npy_header((self.frames, self._emulator.link.data_cells)))
        write_whole(self.truth_path, strict_json(self._truth()))

    def _truth(self) -> dict[str, Any]:
        emulator, radio = self._emulator, self._emulator.radio
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "frames": self.frames,
            "samples": self.capture.samples,
            "link": emulator.link.to_dict(),
            "scenario": emulator.scenario.to_dict(),
            "delays": emulator.propagation.delays,
            "mismatch_db": 20 * np.log10(abs(self._first_gains)),
            "mismatch_deg": np.angle(self._first_gains, deg=True),
            "radio_gains": radio.gains,
            "noise_powers": radio.noise_powers(emulator.scenario.snr_db) * radio.gains**2,
            "skew": radio.skew,
        }


def _capture_bytes(emulator: Emulator, frames: int) -> float:
    link, scenario = emulator.link, emulator.scenario
    gaps = (frames - 1) * (scenario.gap + scenario.gap_spread / 2)
    return 8 * link.antennas * (scenario.lead_in + frames * link.frame_samples + gaps + scenario.lead_out)
