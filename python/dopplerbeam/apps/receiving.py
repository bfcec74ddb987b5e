"""The run of `receive` and `demo`: a source into the receiver, and its results into a folder."""

import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import __version__
from ..blocks.running import counting_interrupts, run
from ..captures import Capture
from ..model.link import Link
from ..reception.receiver import Detect, Receiver
from ..support.errors import log
from ..support.heap import keep_freed_memory
from ..support.tags import Tag
from ..waveforms.base import Received
from .digest import Digest
from .feeding import Feeder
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
        keep_freed_memory()
        self.link = link
        self._digest = Digest(link)
        self._receiver = Receiver(link, **settings, observe=self._digest.observe)
        self._writing = threading.Lock()
        self._outcome: Outcome | None = None
        self._began = self._ended = 0.0

    def read(
        self,
        capture: Capture,
        folder: Path,
        *,
        limit: int | None = None,
        source_summary: Callable[[], dict[str, Any]] = dict,
    ) -> Outcome:
        """Run a capture to its end, or for `limit` samples. The rest is as for `run`."""
        receiver = self._receiver

        def feed(show: Callable[[], None]) -> None:
            def deliver(batches: list[Received]) -> None:
                self._deliver(receiver.tabulate(batches))
                show()

            feeder = Feeder(capture, limit, self._prepare, receiver.notes, receiver.threads.pool)
            with counting_interrupts() as interrupts:
                feeder.run(deliver, stop=lambda: bool(interrupts))
                self._finish(capture.check_pieces)
            if feeder.failure:
                raise feeder.failure
            if interrupts:
                raise KeyboardInterrupt

        expected = min((count for count in (capture.samples, limit) if count is not None), default=None)
        return self._into(folder, feed, capture.description, expected, source_summary)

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
        from gnuradio import gr  # Slow to import, and captures do without it.

        from ..blocks.base import radio_tags, vector
        from ..blocks.intake import Intake

        receiver = self._receiver

        def take(samples: np.ndarray, tags: list[Any]) -> bool:
            self._deliver(receiver.tabulate(self._prepare(samples, radio_tags(tags))()))
            if real_time:
                due = self._began + receiver.samples / self.link.sample_rate
                time.sleep(max(0, due - time.perf_counter()))
            return True

        def feed(show: Callable[[], None]) -> None:
            run(flowgraph, on_interrupt=source.finish, on_tick=show)

        flowgraph = flowgraph or gr.top_block("Doppler Beam", catch_exceptions=False)
        flowgraph.connect(source, Intake("Receiver", vector(self.link.antennas), take, self._finish))
        return self._into(folder, feed, description, samples, source_summary)

    def _into(
        self,
        folder: Path,
        feed: Callable[[Callable[[], None]], None],
        description: Sequence[str],
        samples: int | None,
        source_summary: Callable[[], dict[str, Any]],
    ) -> Outcome:
        """`feed` runs the stream, given a function that shows its progress."""
        receiver = self._receiver
        self._results = Results(
            folder, receiver.format.data_cells if receiver.format else None, receiver.waveform.files
        )

        def close(ending: str = "interrupted") -> Outcome:
            with self._writing:
                self._outcome = self._outcome or self._close(ending, description, source_summary())
                return self._outcome

        ending = "failed"
        with saving(close):
            try:
                with progress_bar("Receiving", samples) as show:
                    self._began = time.perf_counter()
                    feed(lambda: show(receiver.samples, f"{receiver.frames} frames"))
                ending = "complete"
            except KeyboardInterrupt:
                ending = "interrupted"
            finally:
                outcome = close(ending)
        return outcome

    def _prepare(self, samples: np.ndarray, tags: list[Tag]) -> Detect:
        self._digest.add_samples(samples)
        return self._receiver.prepare(samples, tags)

    def _finish(self, check: Callable[[], None] = lambda: None) -> None:
        for batch in self._receiver.flush():
            check()
            self._deliver([batch])
        self._ended = time.perf_counter()

    def _deliver(self, batches: Sequence[Received]) -> None:
        with self._writing:
            if batches and not self._outcome:
                self._results.add(batches)
                for batch in batches:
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
