"""The flowgraph of `receive` and `demo`: a source into the receiver, and its results into a folder."""

import threading
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gnuradio import gr

from .. import __version__
from ..blocks.base import radio_tags, vector
from ..blocks.relay import Intake
from ..blocks.running import run
from ..model.link import Link
from ..reception.receiver import Receiver
from ..support.errors import log
from ..waveforms.base import Received
from .digest import Digest
from .interrupts import saving
from .progress import progress_bar
from .report import write_report
from .results import FORMAT_VERSION, REPORT, Results
from .summary_text import summary_lines


class Outcome(NamedTuple):
    """What summary.json holds, and the same in a few lines for the terminal."""

    summary: dict[str, Any]
    lines: list[str]


class Reception:
    """One run of a `Receiver` with these `settings`. They are checked on construction."""

    def __init__(self, link: Link, **settings: Any) -> None:
        self.link = link
        self._digest = Digest(link)
        self._receiver = Receiver(link, **settings, observe=self._digest.observe)
        self._writing = threading.Lock()
        self._outcome: Outcome | None = None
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
    ) -> Outcome:
        """Run a source block to its end.

        The folder holds valid results for the frames done, also after Ctrl-C or an error.

        Args:
            source: gives the array stream, and has `finish()`.
            folder: claimed with `results.claimed_folder`.
            description: lines that say where the stream comes from.
            samples: how many are expected, for the progress bar.
            real_time: take the samples no faster than the link's sample rate.
            flowgraph: a top block with further connections of the source.
            source_summary: gives further entries of the summary, at the end.
        """
        receiver, self._pace = self._receiver, real_time
        self._results = Results(
            folder, receiver.format.data_cells if receiver.format else None, receiver.waveform.files
        )
        flowgraph = flowgraph or gr.top_block("Doppler Beam", catch_exceptions=False)
        flowgraph.connect(source, Intake("Receiver", vector(self.link.antennas), self._feed, self._finish))

        def close(ending: str = "interrupted") -> Outcome:
            with self._writing:
                self._outcome = self._outcome or self._close(ending, description, source_summary())
                return self._outcome

        ending = "failed"
        with saving(close):
            try:
                with progress_bar("Receiving", samples) as show:
                    self._began = time.perf_counter()
                    run(
                        flowgraph,
                        on_interrupt=source.finish,
                        on_tick=lambda: show(receiver.samples, f"{receiver.frames} frames"),
                    )
                ending = "complete"
            except KeyboardInterrupt:
                ending = "interrupted"
            finally:
                outcome = close(ending)
        return outcome

    def _feed(self, samples: np.ndarray, tags: list[Any]) -> bool:
        self._digest.add_samples(samples)
        self._deliver(self._receiver.process(samples, radio_tags(tags)))
        if self._pace:
            time.sleep(
                max(0, self._began + self._receiver.samples / self.link.sample_rate - time.perf_counter())
            )
        return True

    def _finish(self) -> None:
        self._deliver(self._receiver.flush())
        self._ended = time.perf_counter()

    def _deliver(self, batches: Iterable[Received]) -> None:
        for batch in batches:
            with self._writing:
                if not self._outcome:
                    self._results.add(batch)
                    self._digest.add(batch.detections)

    def _close(self, ending: str, description: Sequence[str], more: dict[str, Any]) -> Outcome:
        receiver, digest, folder = self._receiver, self._digest, self._results.folder
        summary = {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "ending": ending,
            "capture": list(description),
            "signal_seconds": receiver.samples / receiver.sample_rate,
            "run_seconds": (self._ended or time.perf_counter()) - self._began,
            **receiver.summary(),
            "frames": digest.frames,
            "link": self.link.to_dict(),
            **more,
        }
        digest.table, digest.gains = receiver.rows(), receiver.gains()
        digest.sample_rate, digest.headlines = receiver.sample_rate, receiver.waveform.headlines()
        if self._results.would_replace and (ending != "complete" or not receiver.samples):
            if ending != "failed":
                log.warning("nothing was received, so the earlier results in %s are kept", folder)
            return Outcome(summary, summary_lines(summary, digest.headlines, None))
        self._results.close(summary)
        if ending != "failed":
            write_report(folder / REPORT, summary, digest)
        return Outcome(summary, summary_lines(summary, digest.headlines, folder))
