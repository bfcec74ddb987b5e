"""The flowgraph of `receive` and `demo`: a source into the receiver, and its results into a folder."""

import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import gr

from .. import __version__
from ..blocks.base import radio_tags, vector
from ..blocks.relay import Intake
from ..blocks.running import run
from ..dsp.frames import Detections
from ..model.link import Link
from ..reception.chain import Chain
from ..reception.error_rates import ErrorCounter, Sent
from ..reception.table import frame_table
from ..reception.verdict import Opening, explain
from ..support.errors import Notes
from ..waveforms.native import PacketDecoder
from .digest import Digest
from .progress import progress_bar
from .report import write_report
from .results import FORMAT_VERSION, REPORT, Results


@dataclass(frozen=True)
class ReceiverSettings:
    """The arguments of `Chain` that users choose."""

    method: str = "tracking"
    start: int | None = None
    calibration: str | None = None
    condition: bool = True
    bank: str = "fft"
    search: str = "scan"
    threads: int = 1


class Reception:
    """One run of the receiver. Everything is checked on construction; `run` writes the results.

    Args:
        sent: what was sent, which adds error rates.
        stated: the link's keys that the user stated, which win over the stream's tags.
    """

    def __init__(
        self,
        link: Link,
        settings: ReceiverSettings,
        notes: Notes,
        sent: Sent | None = None,
        stated: Collection[str] = (),
    ) -> None:
        self.link = link
        self.samples = 0
        self.digest = Digest(link)
        self._notes = notes
        self._chain = Chain(link, **asdict(settings), notes=notes, watch=self.digest.add_symbols)
        self._settings = settings
        self._decoder = PacketDecoder(link, notes=notes) if link.code != "none" else None
        self._counter = ErrorCounter(link, sent) if sent else None
        self._opening = Opening(link)
        self._stated = [key for key in ("sample_rate", "carrier") if key in stated]
        self._pace = False
        self._began = self._ended = 0.0

    def run(
        self,
        source: Any,
        folder: Path,
        *,
        description: Sequence[str] = (),
        samples: int | None = None,
        real_time: bool = False,
        flowgraph: Any = None,
        source_summary: Callable[[], dict[str, Any]] = dict,
    ) -> dict[str, Any]:
        """Run a source block to its end, and return the summary.

        The folder holds valid results for the frames done, also after Ctrl-C or an error.

        Args:
            source: gives the array stream, and has `finish()`.
            folder: claimed with `results.claim_folder`.
            description: lines that say where the stream comes from.
            samples: how many are expected, for the progress bar.
            real_time: take the samples no faster than the link's sample rate.
            flowgraph: a top block with further connections of the source.
            source_summary: gives further entries of the summary, at the end.
        """
        self._results = Results(folder, self.link)
        self._pace = real_time
        flowgraph = flowgraph or gr.top_block("Doppler Beam", catch_exceptions=False)
        flowgraph.connect(source, Intake("Receiver", vector(self.link.antennas), self._feed, self._finish))
        ending = "failed"
        try:
            with progress_bar("Receiving", samples) as show:
                self._began = time.perf_counter()
                run(
                    flowgraph,
                    on_interrupt=source.finish,
                    on_tick=lambda: show(self.samples, f"{self.digest.frames} frames"),
                )
            ending = "complete"
        except KeyboardInterrupt:
            ending = "interrupted"
        finally:
            self.digest.gains = self._chain.gains()
            summary = self._summary(description, ending) | source_summary()
            self._results.close(summary)
        write_report(folder / REPORT, summary, self.digest)
        return summary

    def _feed(self, samples: np.ndarray, tags: list[Any]) -> bool:
        self._opening.add(samples)
        self._deliver(self._chain.process(samples, radio_tags(tags)))
        self.samples += len(samples)
        if self._pace:
            time.sleep(max(0, self._began + self.samples / self.link.sample_rate - time.perf_counter()))
        return True

    def _finish(self) -> None:
        self._deliver(self._chain.flush())
        if self._decoder:
            self._decoder.flush()
        self._ended = time.perf_counter()

    def _deliver(self, detections: Detections) -> None:
        if not len(detections):
            return
        origin = detections.origin.copy()
        for key in self._stated:
            origin[key] = getattr(self.link, key)
        table = frame_table(self.link, origin, detections.estimates)
        if self._counter:
            table["ser"], _ = self._counter.update(detections.cells)
        packets = self._decoder.process(detections.cells, detections.variances) if self._decoder else []
        self._results.add(detections.cells, table, b"".join(packet.payload for packet in packets))
        self.digest.add(detections, table)

    def _summary(self, description: Sequence[str], ending: str) -> dict[str, Any]:
        summary = {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "ending": ending,
            "capture": list(description),
            "samples": self.samples,
            "signal_seconds": self.samples / self.link.sample_rate,
            "run_seconds": (self._ended or time.perf_counter()) - self._began,
            "frames": self.digest.frames,
            "medians": self.digest.medians(),
            **({"errors": self._counter.summary()} if self._counter else {}),
            **({"packets": self._decoder.summary()} if self._decoder else {}),
            **self._chain.summary(),
            "link": self.link.to_dict(),
        }
        if ending != "failed":
            for sentence in explain(self.link, summary, self._opening.samples(), self._settings.start):
                self._notes.warn(sentence, sentence)
        return summary | {"warnings": self._notes.warnings}
