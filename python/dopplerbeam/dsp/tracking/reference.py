"""The tracking of one frame in plain NumPy and double precision: what the kernel computes.

Equations are those of docs/tracking-equations.md. Shapes: a channel is (taps, beams), and its response and a
symbol's spectrum are (subcarriers, beams).
"""

import itertools
from typing import NamedTuple

import numpy as np

from ...model.constellation import Mapping
from ..frames import Frames, Priors
from .fit import Fits, Total
from .model import Model
from .route import route_for
from .schedule import schedule_for
from .tables import Tables

PHASE_PRIOR = 22.0  # 1 / (2 variance) of a symbol's common phase about its prediction
MAX_LEVERAGE, MAX_BIAS = 0.5, 0.25
# Cells this far from their decisions, in squared steps, prompt a search for the common phase.
SUSPECT_DISTANCE = 0.07
PHASE_STEPS = 2  # for each level of the constellation, up to an eighth of a turn
DECISIVE = 3.0  # the relative gain that it needs, times the root of the number of cells
SOLVED = 0.005  # the solver stops once it would move the cells less than this, in squared steps
FIT_STEPS, FITTED = 24, 1e-5  # the fit to known cells stops once its error has fallen this far
TINY = 1e-12


def track(
    model: Model, frames: Frames, scales: np.ndarray, offsets: np.ndarray, measured: np.ndarray
) -> Fits:
    """The plain counterpart of `Kernel.track`, always with the channels."""
    fits = Fits.blank(model, frames, True)
    for n in range(len(frames)):
        _Frame(model, frames[n : n + 1], scales, offsets[n]).run(fits[n : n + 1], measured[n])
    return fits


class _View(NamedTuple):
    """A channel as one symbol sees it, through one set of antenna weights."""

    channel: np.ndarray
    weighted: np.ndarray  # the channel times the gram
    response: np.ndarray
    weighted_response: np.ndarray
    gain: np.ndarray  # (subcarriers,) after combining
    weights: np.ndarray


class _Frame:
    def __init__(self, model: Model, frame: Frames, scales: np.ndarray, offset: float) -> None:
        self.model, self.format, self.samples = model, frame.format, frame.data[0] * scales.astype(complex)
        self.schedule = schedule_for(self.format, model)
        self.careful = self.schedule.solver_steps > 0
        self.route = route_for(
            self.format, model.taps.longest, model.geometry.block, self.careful, self.schedule.stride
        )
        self.tables, self.cosines = Tables(model, self.route, self.schedule), model.geometry.beams.cosines
        self.vectors = model.taps.respond(np.eye(len(model.taps.power)))
        count, self.rates = (
            self.format.subcarriers,
            2j * np.pi * (model.geometry.doppler * self.cosines + offset),
        )
        self.rotation = np.exp(np.outer((np.arange(count) - (count - 1) / 2) / count, self.rates))
        self.spectra = [self.analyse(symbol * self.tables.weights[0]) for symbol in self.samples]
        priors = frame.priors or Priors.none(1, self.format.data_cells)
        self.prior_means = self.format.fill(priors.means, frame.origin["index"])[0].astype(complex)
        self.prior_variances = np.zeros(self.prior_means.shape)
        self.prior_variances[self.format.data_mask] = priors.variances[0]
        self.decided = self.prior_means * (self.prior_variances == 0)
        self.equalised, self.variances = np.zeros_like(self.decided), np.zeros(self.decided.shape)
        self.trust, self.phases = np.ones(count), np.zeros(self.format.symbols)
        self.channel, self.channel_symbol = np.zeros((len(model.taps.power), len(self.cosines)), complex), 0
        self.messages = [self.channel] * self.format.symbols

    def run(self, out: Fits, measured: bool) -> None:
        out.totals[:] = out.antennas[:] = out.delays[:] = 0
        self.first_pass()
        for block, first in zip(self.route.blocks, [0, *self.route.blocks[:-1, 1] + 1], strict=True):
            self.clean(block, first)
            self.later_passes(block, out, measured)
        for sums in (out.totals, out.antennas, out.delays):
            sums /= len(self.route.blocks)
        mask = self.format.data_mask
        out.cells[0], out.variances[0] = self.equalised[mask], self.variances[mask]
        out.totals[0, Total.ERROR] = np.mean(abs(self.equalised - self.decided)[mask] ** 2)

    def first_pass(self) -> None:
        """Follow the route: predict each symbol's channel, detect the symbol, and learn from it."""
        for step in self.route.steps:
            (symbol, neighbour), prediction, (carried, weighting), refinement = np.split(step, [2, 5, 7])
            if symbol != neighbour:
                self.estimate(prediction, self.careful and carried, self.schedule.omitted)
            elif self.route.seed:
                self.fit_known(*prediction)
            view = self.view(symbol, weighting)
            if prediction[2] >= 0:
                self.first_decision(symbol, neighbour, view)
            self.project(symbol, self.spectra[symbol], view)
            for _ in range(self.schedule.refinements if refinement[2] >= 0 else 0):
                self.estimate(refinement, True)
                view = self.view(symbol)
                spectrum = self.cleaned(symbol, view, self.residual(symbol, view))
                self.decide_again(symbol, view, self.combine(symbol, view, spectrum), refinement[2])
                self.project(symbol, spectrum, view)

    def clean(self, block: np.ndarray, first: int) -> None:
        """Take the ICI out of a block's messages from `first` on. Earlier ones have had a later pass."""
        raw = list(self.messages)
        for index in range(self.schedule.cleanings):
            self.estimate(block, index > 0)
            for symbol in range(first, block[1] + 1):
                channel = self.channel * self.ageing(self.channel_symbol, symbol)
                ici = self.interference(symbol, channel)
                raw[symbol] = raw[symbol] / self.turn(symbol, np.angle(np.vdot(channel, raw[symbol] - ici)))
                self.messages[symbol] = raw[symbol] - ici

    def interference(self, symbol: int, channel: np.ndarray) -> np.ndarray:
        """(taps, beams) the ICI that the channel at a symbol puts into its message: equation (8)."""
        ripples, cells = self.model.ripples, self.decided[symbol] * self.reference_phase(symbol)
        assert ripples is not None
        terms = np.fft.ifft(self.vectors @ channel @ ripples.inputs * cells[:, None], axis=0)
        spectrum = np.fft.fft(terms * ripples.courses, axis=0) @ ripples.outputs
        return np.linalg.solve(
            self.products(symbol) + np.diag(self.tables.ridge), self.correlate(symbol, spectrum)
        )

    def later_passes(self, block: np.ndarray, out: Fits, measured: bool) -> None:
        passes, changed = self.schedule.passes, False
        begun = self.schedule.cleanings > 0 or (self.careful and len(self.route.blocks) == 1)
        for index in itertools.count():
            last = index + 1 >= passes + self.schedule.extra_passes * changed
            measurement = self.estimate(block, index > 0 or begun)
            earlier = self.decided.copy()
            self.later_pass(
                block, self.schedule.cancels or (last and measured), out if last else None, measured
            )
            changed = not np.array_equal(earlier, self.decided)
            if last:
                break
        if measured:
            banded = measurement.reshape(*self.model.taps.band_power.shape, -1)
            out.delays[0] += (banded @ banded.conj().swapaxes(1, 2)).real

    def later_pass(self, block: np.ndarray, cancel: bool, out: Fits | None, measured: bool) -> None:
        """Detect a block again, from the channel that all of it gives."""
        symbols = range(block[0], block[1] + 1)
        everything = out is None or measured or len(self.route.blocks) > 1
        wanted = [symbol for symbol in symbols if everything or self.format.data_mask[symbol].any()]
        for symbol in symbols:
            view = self.view(symbol)
            if out is not None:
                self.report_drift(symbol, symbols, view, out.totals[0])
                out.channels[0, symbol] = view.channel * np.exp(1j * self.phases[symbol])
            if symbol not in wanted:
                continue
            assumed = self.decided[symbol] * cancel
            residual = self.residual(symbol, view) if cancel else self.samples[symbol]
            spectrum = self.cleaned(symbol, view, residual) if cancel else self.spectra[symbol]
            combined = self.combine(symbol, view, spectrum)
            turn = self.decide_again(symbol, view, combined, block[2])
            self.project(symbol, spectrum, view)
            if out is None:
                continue
            change = abs(combined - self.decided[symbol] * turn) ** 2 - abs(combined - assumed) ** 2
            power = np.mean(abs(residual) ** 2 @ view.weights + view.gain * change)
            self.report_symbol(symbol, len(wanted), view, power, out)
            if measured:
                products = ((self.samples[symbol] - residual).conj() * residual).sum(axis=0)
                out.antennas[0] += [products.real, products.imag, (abs(residual) ** 2).sum(axis=0)]

    def ageing(self, earlier: int, later: int) -> np.ndarray:
        """(beams,) what each one turns by from one symbol to another."""
        return np.exp((self.format.times[later] - self.format.times[earlier]) * self.rates)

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
        """The symbol's spectrum without the ICI that channel and decisions explain."""
        cells = self.decided[symbol] * self.reference_phase(symbol)
        return self.analyse(residual * view.weights) + view.weighted_response * cells[:, None]

    def estimate(self, source: np.ndarray, carried: bool, omitted: float = 0.0) -> np.ndarray:
        """Set the channel from decided symbols, by equation (5). Returns the (taps, modes) measurement."""
        first, last, window = source
        modes = self.tables.windows[window].modes
        sums = np.sum([self.messages[s] * self.ageing(s, last) for s in range(first, last + 1)], axis=0)
        tails = np.cumsum((abs(sums[::-1][: self.model.taps.band_power.shape[1]]) ** 2).sum(axis=1))
        sums[len(sums) - np.count_nonzero(tails < omitted * tails[-1]) :] = 0
        measurement = sums @ modes.conj()
        before = self.channel * self.ageing(self.channel_symbol, last) @ modes.conj()
        previous = self.tables.damping[window] * before * carried
        wiener = (self.tables.wiener if carried else self.tables.fresh)[window]
        self.channel, self.channel_symbol = (measurement + previous) * wiener @ modes.T, last
        return measurement

    def fit_known(self, first: int, last: int, window: int) -> None:
        """Set the channel from the cells that are certain: conjugate gradients on equation (4)."""
        modes, gram, symbols = self.tables.windows[window].modes, self.tables.grams[0], range(first, last + 1)

        def measure(channel: np.ndarray) -> np.ndarray:
            seen = (
                self.products(s) @ (channel * self.ageing(last, s)) @ gram.T * self.ageing(s, last)
                for s in symbols
            )
            return sum(seen) + channel @ modes.conj() * self.tables.damping[window] @ modes.T

        remainder = np.sum(
            [self.correlate(s, self.spectra[s]) * self.ageing(s, last) for s in symbols], axis=0
        )
        direction, progress = np.zeros_like(remainder), []
        for _ in range(FIT_STEPS):
            guess = remainder @ modes.conj() * self.tables.wiener[window] @ modes.T
            progress.append(np.vdot(remainder, guess).real)
            if not progress[-1] > FITTED * progress[0]:
                break
            direction = guess + progress[-1] / progress[-2:][0] * direction
            length = progress[-1] / np.vdot(direction, image := measure(direction)).real
            self.channel, remainder = self.channel + length * direction, remainder - length * image
        self.channel_symbol = last

    def view(self, symbol: int, weighting: int = 0) -> _View:
        channel = self.channel * self.ageing(self.channel_symbol, symbol)
        weighted = channel @ self.tables.grams[weighting].T
        response, weighted_response = self.vectors @ channel, self.vectors @ weighted
        gain = np.maximum((response.conj() * weighted_response).real.sum(axis=1), TINY)
        return _View(channel, weighted, response, weighted_response, gain, self.tables.weights[weighting])

    def combine(self, symbol: int, view: _View, spectrum: np.ndarray) -> np.ndarray:
        """(subcarriers,) cells by maximum-ratio combining."""
        return (view.response.conj() * spectrum).sum(axis=1) / (view.gain * self.reference_phase(symbol))

    def solve(self, view: _View, matched: np.ndarray) -> np.ndarray:
        """Take the ICI out of the matched filter's output, by conjugate gradients on equation (6)."""
        noise = self.model.noise
        cells, residual = np.zeros_like(matched), matched
        direction = residual / (view.gain + noise)
        progress = np.vdot(residual, direction).real
        negligible = SOLVED * self.format.mapping.densest.step**2
        for step in range(self.schedule.solver_steps):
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

    def first_decision(self, symbol: int, neighbour: int, view: _View) -> None:
        times = self.format.times - self.format.times[self.route.steps[0, 0]]
        if times[neighbour]:  # the common phase is expected to go on as it has since the anchor
            self.phases[symbol] = self.phases[neighbour] * times[symbol] / times[neighbour]
        spectrum = self.analyse(self.samples[symbol] * view.weights)
        matched = self.solve(view, (view.response.conj() * spectrum).sum(axis=1))
        self.equalised[symbol] = matched / (view.gain * self.reference_phase(symbol))
        self.align(symbol, view, PHASE_PRIOR * self.model.noise)  # by the certain cells: others are still 0
        self.converge(symbol, view)
        if angle := self.better_phase(symbol, view):
            self.turn(symbol, angle)
            self.converge(symbol, view)

    def converge(self, symbol: int, view: _View) -> None:
        for _ in range(2):
            self.slice(symbol, view)
            self.align(symbol, view, TINY)
        self.slice(symbol, view)

    def better_phase(self, symbol: int, view: _View) -> float:
        """A turn that brings the data cells decisively nearer to the constellation, or else 0."""
        if not (data := self.format.data_mask[symbol]).any():
            return 0
        mapping = Mapping(self.format.bits[symbol, data])
        constellation = mapping.densest
        cells, gain = self.equalised[symbol, data], view.gain[data]

        def distance(angle: float) -> float:
            turned = cells * np.exp(-1j * angle)
            return gain @ abs(turned - mapping.nearest(turned)) ** 2

        if distance(0) <= SUSPECT_DISTANCE * constellation.step**2 * gain.sum():
            return 0
        steps = np.arange(1, PHASE_STEPS * constellation.levels)
        angles = np.outer(steps, [1, -1]).ravel() * np.pi / (4 * PHASE_STEPS * constellation.levels)
        best = min(angles, key=distance)
        return best if distance(best) < distance(0) * (1 - DECISIVE / np.sqrt(len(cells))) else 0

    def decide_again(self, symbol: int, view: _View, combined: np.ndarray, window: int) -> complex:
        """Decide as if each cell had been left out of the channel estimate. Returns the phase's change."""
        earlier = self.decided[symbol]
        self.trust = 1 - np.minimum(self.tables.leverage[window] * abs(earlier) ** 2, MAX_LEVERAGE)
        bias = np.minimum(self.tables.self_noise[window] / view.gain, MAX_BIAS)
        self.equalised[symbol] = earlier + (combined - earlier * (1 + bias)) / self.trust
        self.slice(symbol, view)
        turn = self.align(symbol, view, TINY)
        self.slice(symbol, view)
        return turn

    def slice(self, symbol: int, view: _View) -> None:
        """Take the likeliest point of each cell that is not certain: equation (7)."""
        mean, variance, noise = self.prior_means[symbol], self.prior_variances[symbol], self.model.noise
        trust, data = variance * view.gain, self.format.data_mask[symbol]
        likeliest = (self.equalised[symbol] * trust + mean * noise) / (trust + noise * (1 - variance))
        if data.any():
            likeliest[data] = Mapping(self.format.bits[symbol, data]).nearest(likeliest[data])
        self.decided[symbol] = np.where(variance > 0, likeliest, mean)

    def align(self, symbol: int, view: _View, prior: float) -> complex:
        """Move the symbol's common phase to where its cells best match the decisions."""
        angle = np.angle(np.vdot(self.decided[symbol], view.gain * self.equalised[symbol]) + prior)
        return self.turn(symbol, float(angle))

    def turn(self, symbol: int, angle: float) -> complex:
        self.phases[symbol] += angle
        self.equalised[symbol] *= np.exp(-1j * angle)
        return np.exp(1j * angle)

    def products(self, symbol: int) -> np.ndarray:
        """(taps, taps) P of equation (3)."""
        return (self.vectors.T * abs(self.decided[symbol]) ** 2) @ self.vectors

    def correlate(self, symbol: int, spectrum: np.ndarray) -> np.ndarray:
        """(taps, beams) b of equation (3)."""
        return self.vectors.T @ (
            (self.decided[symbol] * self.reference_phase(symbol)).conj()[:, None] * spectrum
        )

    def project(self, symbol: int, spectrum: np.ndarray, view: _View) -> None:
        """Set the symbol's message: the taps that fit its spectrum, given its decisions."""
        ridge = self.tables.ridge
        matched = self.correlate(symbol, spectrum) + ridge[:, None] * view.weighted
        self.messages[symbol] = np.linalg.solve(self.products(symbol) + np.diag(ridge), matched)

    def report_drift(self, symbol: int, block: range, view: _View, totals: np.ndarray) -> None:
        lags = self.format.times[block] - self.format.times[block].mean()
        lag = lags[symbol - block[0]]
        slopes = (view.channel.conj() * (self.messages[symbol] - view.weighted)).imag.sum(axis=0)
        totals[Total.DOPPLER_GRADIENT] += lag * slopes @ self.cosines
        totals[Total.OFFSET_GRADIENT] += lag * slopes.sum()
        totals[Total.PHASE_DRIFT] += lag * self.phases[symbol] / (2 * np.pi * lags @ lags)
        if symbol == (block[0] + block[-1]) // 2:
            slope = view.channel * self.cosines
            totals[Total.POWER] += np.vdot(view.channel, view.weighted).real
            totals[Total.FIRST_MOMENT] += np.vdot(slope, view.weighted).real
            totals[Total.SECOND_MOMENT] += np.vdot(slope, slope @ self.tables.grams[0].T).real

    def report_symbol(self, symbol: int, block: int, view: _View, residual: float, out: Fits) -> None:
        out.totals[0, Total.ENERGY] += np.mean(abs(self.samples[symbol]) ** 2 @ view.weights) / block
        out.totals[0, Total.RESIDUAL] += residual / block
        out.channels[0, symbol] = view.channel * np.exp(1j * self.phases[symbol])
        # The residual misses errors that lie along the channel; the cells miss those that flip a decision.
        precision = view.gain * self.trust
        errors = precision * abs(self.equalised[symbol] - self.decided[symbol]) ** 2
        by_residual = residual / (np.count_nonzero(view.weights) * self.trust.mean())
        self.variances[symbol] = max(by_residual, errors.mean(), TINY) / precision
