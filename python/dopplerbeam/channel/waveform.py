"""Any waveform through the emulated channel."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from .._native import channel as kernels
from ..model.link import Link, require_link
from ..support import values
from ..support.errors import InputError
from ..support.interpolation import REACH, sinc_weights
from ..support.tags import Tag
from .air import Air
from .echoes import first_sample
from .propagation import Propagation, Stretch
from .scenario import Scenario, scenario_for

# Times are rounded to this many steps a sample, which leaves an error of -73 dB.
_PHASES = 2048
_NEIGHBOURS = np.arange(1 - REACH, REACH + 1)


class WaveformChannel(Air):
    """Takes a waveform in pieces of any size; the output does not depend on them.

    What is new in each frame changes every frame's length, counted from the lead-in.

    Args:
        signal_power: the waveform's mean power while it is on, to which the SNR refers.

    Attributes:
        ports: the transmit antennas, each with a channel of its own.
    """

    def __init__(self, link: Link, scenario: Scenario | None = None, *, signal_power: float = 1.0) -> None:
        scenario = scenario_for(require_link(link), scenario)
        if scenario.gap or scenario.gap_spread:
            raise InputError("gap and gap_spread do not apply to a given waveform: it has its own gaps")
        for name, value in scenario.sender_options().items():
            if value is not None and name != "ports":
                raise InputError(f"{name} does not apply to a given waveform; its transmitter sets it")
        self._begin(link, scenario, values.positive("signal_power", signal_power, 1e20), scenario.ports or 1)

    def _begin(self, link: Link, scenario: Scenario, signal_power: float, ports: int) -> None:
        super().__init__(link, scenario, signal_power)
        self.ports = ports
        self._propagations = [self.propagation, *(Propagation(link, scenario, n) for n in range(1, ports))]
        lags = scenario.lead_in + self.propagation.delays
        self._whole = self.clock == 1 and scenario.masts == 1 and bool((lags == np.rint(lags)).all())
        # (ports, samples) that end at the latest `_make`, and the (ports, samples) pieces since.
        self._input = np.zeros((ports, 0), np.complex64)
        self._pieces: list[np.ndarray] = []
        self._received = 0
        self._made = 0
        self._stretches: list[Stretch] = []

    def process(self, waveform: np.ndarray) -> Iterator[tuple[np.ndarray, list[Tag]]]:
        """The (samples, antennas) and tags that the next (samples,) or (samples, ports) complete.

        Read them all before the next call.
        """
        self._append(np.asarray(waveform, np.complex64).reshape(len(waveform), self.ports))
        yield from self._make(self.arrival(self._received - (0 if self._whole else REACH + 1)))

    def flush(self) -> Iterator[tuple[np.ndarray, list[Tag]]]:
        """The rest, at the end of the waveform."""
        yield from self._make(self.arrival(self._received) + self.scenario.lead_out)
        yield self._drain_radio()

    def _append(self, waveform: np.ndarray) -> None:
        self._pieces.append(waveform.T)
        self._received += len(waveform)

    def _drain_radio(self) -> tuple[np.ndarray, list[Tag]]:
        return self.radio.process(np.empty((0, self.link.antennas), np.complex64), self.scenario.snr_db, True)

    def _make(self, until: float) -> Iterator[tuple[np.ndarray, list[Tag]]]:
        end, propagation = int(first_sample(until)), self.propagation
        parts, self._pieces = [self._input, *self._pieces], []
        self._input = np.empty((self.ports, sum(part.shape[1] for part in parts)), np.complex64)
        np.concatenate(parts, axis=1, out=self._input)
        while self._made < end:
            if self._made == propagation.position:
                scenario, starts = self.scenario, self._frame_starts()
                self._stretches = [each.advance(scenario, starts) for each in self._propagations]
            count = min(end, propagation.position) - self._made
            first = self._made % propagation.stretch_samples
            samples = self.arriving(self._stretches[0], partial(self._delayed, 0), first, count)
            for port in range(1, self.ports):
                self._stretches[port].apply(
                    propagation.mixer, partial(self._delayed, port), first, count, samples
                )
            self._made += count
            yield self.radio.process(samples, self.scenario.snr_db)
        oldest = (
            int((self._made - self.scenario.lead_in - propagation.longest_delay) / self.clock) - REACH - 1
        )
        self._input = self._input[:, max(oldest - (self._received - self._input.shape[1]), 0) :]

    def _frame_starts(self) -> np.ndarray:
        """Where frames sent back to back would begin within the next stretch."""
        first, count, length = self._made, self.propagation.stretch_samples, self.link.frame_samples
        frames = max(int((first - self.scenario.lead_in) / self.clock // length), 0) + np.arange(
            count // length + 3
        )
        starts = np.rint(self.arrival(frames * length)).astype(np.int64) - first
        return starts[(starts >= 0) & (starts < count)]

    def _delayed(self, port: int, delay: float, count: int) -> np.ndarray:
        """The next `count` samples of a port's waveform, `delay` samples after the lead-in."""
        lag = self.scenario.lead_in + delay
        if self.clock == 1:
            whole, phase = divmod(round(-lag * _PHASES), _PHASES)
            first = self._made + whole
            if not phase:
                return self._window(port, first, count)
            window = self._window(port, first + _NEIGHBOURS[0], count + len(_NEIGHBOURS) - 1)
            delayed = np.empty(count, np.complex64)
            kernels.interpolate(window, _phase_weights()[phase], delayed)
            return delayed
        times = (self._made + np.arange(count) - lag) / self.clock
        wholes, phases = np.divmod(np.rint(times * _PHASES).astype(np.int64), _PHASES)
        window = self._window(port, wholes[0] + _NEIGHBOURS[0], wholes[-1] - wholes[0] + len(_NEIGHBOURS))
        views = np.lib.stride_tricks.sliding_window_view(np.array([window.real, window.imag]), 2 * REACH, 1)
        real, imaginary = np.einsum("pnk,nk->pn", views[:, wholes - wholes[0]], _phase_weights()[phases])
        return real + 1j * imaginary

    def _window(self, port: int, first: int, count: int) -> np.ndarray:
        """`count` input samples from number `first`; zeros before the waveform and after it."""
        first -= self._received - self._input.shape[1]
        held = self._input[port, max(first, 0) : max(first + count, 0)]
        if len(held) == count:
            return held
        window = np.zeros(count, np.complex64)
        window[max(-first, 0) :][: len(held)] = held
        return window


@cache
def _phase_weights() -> np.ndarray:
    return sinc_weights(_NEIGHBOURS - np.arange(_PHASES)[:, None] / _PHASES)
