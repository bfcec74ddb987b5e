"""The tracking of one frame in plain NumPy and double precision: what the kernel computes.

Shapes: a channel is (taps, beams), its response and a symbol's spectrum are (subcarriers, beams).
"""

import itertools
from typing import NamedTuple

import numpy as np

from .fit import Fit, Total
from .model import Model

PHASE_PRIOR = 22.0  # 1 / (2 variance) of a symbol's common phase about its prediction
MAX_LEVERAGE, MAX_BIAS = 0.5, 0.25
# Cells this far from their decisions, in squared steps, prompt a search for the common phase.
SUSPECT_DISTANCE = 0.07
PHASE_STEPS = 2  # for each level of the constellation, up to an eighth of a turn
DECISIVE = 3.0  # the relative gain that it needs, times the root of the number of cells
SOLVED = 0.005  # the solver stops once it would move the cells less than this, in squared steps
TINY = 1e-12


def track(
    model: Model, symbols: np.ndarray, scales: np.ndarray, frequencies: np.ndarray, measured: np.ndarray
) -> Fit:
    """The plain counterpart of `Kernel.track`, always with the channels."""
    fit = Fit.blank(model, len(symbols), True)
    for index, samples in enumerate(symbols):
        _Frame(model, samples * scales.astype(complex), *frequencies[index]).run(
            fit[index : index + 1], measured[index]
        )
    return fit


class _View(NamedTuple):
    """A channel as one symbol sees it, through one set of antenna weights."""

    channel: np.ndarray
    weighted: np.ndarray  # the channel times the gram
    response: np.ndarray
    weighted_response: np.ndarray
    gain: np.ndarray  # (subcarriers,) after combining
    weights: np.ndarray


class _Frame:
    def __init__(self, model: Model, samples: np.ndarray, doppler: float, offset: float) -> None:
        self.model, self.link, self.samples = model, model.link, samples
        self.cosines, self.block = model.geometry.beams.cosines, model.geometry.beams.block
        count = self.link.subcarriers
        rates = 2j * np.pi * (doppler * self.cosines + offset)
        self.rotation = np.exp(np.outer((np.arange(count) - (count - 1) / 2) / count, rates))
        self.step = np.exp(model.geometry.period * rates)
        self.spectra = [self.analyse(symbol * model.weights[0]) for symbol in samples]
        self.decided = np.nan_to_num(self.link.grid).astype(complex)
        self.equalised = np.zeros_like(self.decided)
        self.variances = np.zeros(self.decided.shape)
        self.trust = np.ones(count)
        self.phases = np.zeros(self.link.symbols)
        self.channel = np.zeros((len(model.taps.power), len(self.cosines)), complex)
        self.messages = [self.channel] * self.link.symbols

    def run(self, out: Fit, measured: bool) -> None:
        out.totals[:] = out.antennas[:] = out.delays[:] = 0
        self.first_pass()
        ends = sorted({*range(self.block - 1, self.link.symbols, self.block), self.link.symbols - 1})
        for end in ends:
            self.later_passes(end, out, measured)
        for sums in (out.totals, out.antennas, out.delays):
            sums /= len(ends)
        mask = self.link.data_mask
        out.cells[0], out.variances[0] = self.equalised[mask], self.variances[mask]
        out.totals[0, Total.ERROR] = np.mean(abs(self.equalised - self.decided)[mask] ** 2)

    def first_pass(self) -> None:
        """Predict each symbol's channel from those before it, detect it, and learn from it."""
        schedule = self.model.schedule
        for symbol in range(self.link.symbols):
            past = min(symbol, self.block - 1)
            if symbol == 0:
                view = self.view(self.channel)
            else:
                self.estimate(symbol - 1, past, schedule.solver_steps > 0)
                self.channel = self.channel * self.step
                view = self.view(self.channel, past if schedule.solver_steps else 0)
                if symbol > 1:
                    self.phases[symbol] = self.phases[symbol - 1] * symbol / (symbol - 1)
                self.first_decision(symbol, view)
            self.project(symbol, self.spectra[symbol], view)
            for _ in range(schedule.refinements if symbol < self.link.symbols - 1 else 0):
                self.estimate(symbol, past + 1, True)
                view = self.view(self.channel)
                spectrum = self.cleaned(symbol, view, self.residual(symbol, view))
                self.decide_again(symbol, view, self.combine(symbol, view, spectrum), past)
                self.project(symbol, spectrum, view)

    def later_passes(self, end: int, out: Fit, measured: bool) -> None:
        schedule = self.model.schedule
        passes = max(schedule.passes, int(measured))
        changed = False
        for index in itertools.count():
            last = index + 1 >= passes + schedule.extra_passes * changed
            carried = index > 0 or (schedule.solver_steps > 0 and self.block == self.link.symbols)
            measurement = self.estimate(end, self.block, carried)
            earlier = self.decided.copy()
            self.later_pass(end, passes > 0, out if last else None, measured)
            changed = not np.array_equal(earlier, self.decided)
            if last:
                break
        if measured:
            out.delays[0] += (measurement @ measurement.conj().T).real

    def later_pass(self, end: int, cancel: bool, out: Fit | None, measured: bool) -> None:
        """Detect the block that ends at symbol `end` again, from the channel that all of it gives."""
        for symbol in range(end - self.block + 1, end + 1):
            view = self.view(self.channel * self.step ** (symbol - end))
            if out is not None:
                self.report_drift(symbol, end, view, out.totals[0])
            assumed = self.decided[symbol] * cancel
            residual = self.residual(symbol, view) if cancel else self.samples[symbol]
            spectrum = self.cleaned(symbol, view, residual) if cancel else self.spectra[symbol]
            combined = self.combine(symbol, view, spectrum)
            turn = self.decide_again(symbol, view, combined, self.block - 1)
            self.project(symbol, spectrum, view)
            if out is None:
                continue
            change = abs(combined - self.decided[symbol] * turn) ** 2 - abs(combined - assumed) ** 2
            misfit = np.mean(abs(residual) ** 2 @ view.weights + view.gain * change)
            self.report_symbol(symbol, view, misfit, out)
            if measured:
                products = ((self.samples[symbol] - residual).conj() * residual).sum(axis=0)
                out.antennas[0] += [products.real, products.imag, (abs(residual) ** 2).sum(axis=0)]

    def analyse(self, weighted_samples: np.ndarray) -> np.ndarray:
        """Beamform, undo each beam's frequency, and transform."""
        beams = weighted_samples @ self.model.geometry.steering.conj()
        return np.fft.fft(beams * self.rotation.conj(), axis=0, norm="ortho")

    def synthesise(self, view: _View, cells: np.ndarray) -> np.ndarray:
        """The (samples, antennas) that `cells` would give."""
        beams = np.fft.ifft(view.response * cells[:, None], axis=0, norm="ortho")
        return beams * self.rotation @ self.model.geometry.steering.T

    def reference_phase(self, symbol: int) -> np.ndarray:
        """(subcarriers,) the phase that a cell gains besides the channel's response."""
        return self.model.taps.phase * np.exp(1j * self.phases[symbol])

    def residual(self, symbol: int, view: _View) -> np.ndarray:
        return self.samples[symbol] - self.synthesise(
            view, self.decided[symbol] * self.reference_phase(symbol)
        )

    def cleaned(self, symbol: int, view: _View, residual: np.ndarray) -> np.ndarray:
        """The symbol's spectrum without the interference that channel and decisions explain."""
        cells = self.decided[symbol] * self.reference_phase(symbol)
        return self.analyse(residual * view.weights) + view.weighted_response * cells[:, None]

    def estimate(self, newest: int, count: int, carried: bool) -> np.ndarray:
        """Set the channel at `newest` from `count` symbols. Returns the (taps, modes) measurement."""
        modes = self.model.geometry.windows[count - 1].modes
        measurement = sum(self.messages[newest - age] * self.step**age for age in range(count)) @ modes.conj()
        previous = self.model.damping[count - 1] * (self.channel @ modes.conj()) if carried else 0
        self.channel = (measurement + previous) * self.model.gains[count - 1] @ modes.T
        return measurement

    def view(self, channel: np.ndarray, weighting: int = 0) -> _View:
        weighted = channel @ self.model.grams[weighting].T
        response, weighted_response = (self.model.taps.vectors @ part for part in (channel, weighted))
        gain = np.maximum((response.conj() * weighted_response).real.sum(axis=1), TINY)
        return _View(channel, weighted, response, weighted_response, gain, self.model.weights[weighting])

    def combine(self, symbol: int, view: _View, spectrum: np.ndarray) -> np.ndarray:
        """(subcarriers,) cells by maximum-ratio combining."""
        return (view.response.conj() * spectrum).sum(axis=1) / (view.gain * self.reference_phase(symbol))

    def solve(self, view: _View, matched: np.ndarray) -> np.ndarray:
        """Take the interference out of the matched filter's output, by conjugate gradients on the LMMSE."""
        noise = self.model.noise
        cells, residual = np.zeros_like(matched), matched
        direction = residual / (view.gain + noise)
        progress = np.vdot(residual, direction).real
        negligible = SOLVED * self.link.constellation.step**2
        for step in range(self.model.schedule.solver_steps):
            if step and np.mean(abs(residual / (view.gain + noise)) ** 2) < negligible:
                break
            spectrum = self.analyse(self.synthesise(view, direction) * view.weights)
            image = (view.response.conj() * spectrum).sum(axis=1) + noise * direction
            length = progress / max(np.vdot(direction, image).real, TINY)
            cells, residual = cells + length * direction, residual - length * image
            scaled = residual / (view.gain + noise)
            progress, earlier = np.vdot(residual, scaled).real, progress
            direction = scaled + progress / max(earlier, TINY) * direction
        return residual + (view.gain + noise) * cells

    def first_decision(self, symbol: int, view: _View) -> None:
        spectrum = self.analyse(self.samples[symbol] * view.weights)
        matched = self.solve(view, (view.response.conj() * spectrum).sum(axis=1))
        self.equalised[symbol] = matched / (view.gain * self.reference_phase(symbol))
        self.align(
            symbol, view, PHASE_PRIOR * self.model.noise
        )  # data cells are still zero: known cells only
        self.converge(symbol, view)
        if angle := self.better_phase(symbol, view):
            self.turn(symbol, angle)
            self.converge(symbol, view)

    def converge(self, symbol: int, view: _View) -> None:
        for _ in range(2):
            self.slice(symbol)
            self.align(symbol, view, TINY)
        self.slice(symbol)

    def better_phase(self, symbol: int, view: _View) -> float:
        """A turn that brings the data cells decisively nearer to the constellation, or else 0."""
        data, constellation = self.link.data_mask[symbol], self.link.constellation
        cells, gain = self.equalised[symbol, data], view.gain[data]

        def distance(angle: float) -> float:
            turned = cells * np.exp(-1j * angle)
            return gain @ abs(turned - constellation.nearest(turned)) ** 2

        if distance(0) <= SUSPECT_DISTANCE * constellation.step**2 * gain.sum():
            return 0
        steps = np.arange(1, PHASE_STEPS * constellation.levels)
        angles = np.outer(steps, [1, -1]).ravel() * np.pi / (4 * PHASE_STEPS * constellation.levels)
        best = min(angles, key=distance)
        return best if distance(best) < distance(0) * (1 - DECISIVE / np.sqrt(len(cells))) else 0

    def decide_again(self, symbol: int, view: _View, combined: np.ndarray, window: int) -> complex:
        """Decide as if each cell had been left out of the channel estimate. Returns the phase's change."""
        earlier = self.decided[symbol]
        self.trust = 1 - np.minimum(self.model.leverage[window] * abs(earlier) ** 2, MAX_LEVERAGE)
        bias = np.minimum(self.model.self_noise[window] / view.gain, MAX_BIAS)
        self.equalised[symbol] = earlier + (combined - earlier * (1 + bias)) / self.trust
        self.slice(symbol)
        turn = self.align(symbol, view, TINY)
        self.slice(symbol)
        return turn

    def slice(self, symbol: int) -> None:
        data = self.link.data_mask[symbol]
        self.decided[symbol, data] = self.link.constellation.nearest(self.equalised[symbol, data])

    def align(self, symbol: int, view: _View, prior: float) -> complex:
        """Move the symbol's common phase to where its cells best match the decisions."""
        angle = np.angle(np.vdot(self.decided[symbol], view.gain * self.equalised[symbol]) + prior)
        return self.turn(symbol, float(angle))

    def turn(self, symbol: int, angle: float) -> complex:
        self.phases[symbol] += angle
        self.equalised[symbol] *= np.exp(-1j * angle)
        return np.exp(1j * angle)

    def project(self, symbol: int, spectrum: np.ndarray, view: _View) -> None:
        """Set the symbol's message: the taps that fit its spectrum, given its decisions."""
        vectors, ridge = self.model.taps.vectors, self.model.ridge
        cells = self.decided[symbol] * self.reference_phase(symbol)
        products = (vectors.T * abs(cells) ** 2) @ vectors + np.diag(ridge)
        matched = vectors.T @ (cells.conj()[:, None] * spectrum) + ridge[:, None] * view.weighted
        self.messages[symbol] = np.linalg.solve(products, matched)

    def report_drift(self, symbol: int, end: int, view: _View, totals: np.ndarray) -> None:
        lags = self.model.geometry.lags
        lag = lags[symbol - end - 1]
        pull = (view.channel.conj() * (self.messages[symbol] - view.weighted)).imag.sum(axis=0)
        totals[Total.DOPPLER_PULL] += lag * pull @ self.cosines
        totals[Total.OFFSET_PULL] += lag * pull.sum()
        totals[Total.PHASE_DRIFT] += lag * self.phases[symbol] / (2 * np.pi * lags @ lags)
        if symbol == end - self.block // 2:
            slope = view.channel * self.cosines
            totals[Total.POWER] += np.vdot(view.channel, view.weighted).real
            totals[Total.FIRST_MOMENT] += np.vdot(slope, view.weighted).real
            totals[Total.SECOND_MOMENT] += np.vdot(slope, slope @ self.model.grams[0].T).real

    def report_symbol(self, symbol: int, view: _View, misfit: float, out: Fit) -> None:
        out.totals[0, Total.ENERGY] += np.mean(abs(self.samples[symbol]) ** 2 @ view.weights) / self.block
        out.totals[0, Total.MISFIT] += misfit / self.block
        out.channels[0, symbol] = view.channel * np.exp(1j * self.phases[symbol])
        # The misfit misses errors that lie along the channel; the cells miss those that flip a decision.
        precision = view.gain * self.trust
        errors = precision * abs(self.equalised[symbol] - self.decided[symbol]) ** 2
        by_misfit = misfit / (np.count_nonzero(view.weights) * self.trust.mean())
        self.variances[symbol] = max(by_misfit, errors.mean(), TINY) / precision
