"""The kernels of lib/lone in plain NumPy, for tests to compare with. The constants are explained there.

Where the kernels run Kalman's recursions, this solves with the fading's whole covariance. Spectra are
(symbols, subcarriers, antennas), and taps (symbols, modes, antennas).
"""

import numpy as np

from ....model.constellation import BITS, constellation
from ....model.frame_format import FrameFormat
from ...frames import Priors
from ...interference import Whitener, principal_factors
from .detector import Neighbours
from .models import RADIANS, SNRS_DB, SPREADS, SUBCARRIERS, USUAL_SPREAD, Band, layout_of, modes_above
from .whitening import Jamming

LEAST_NOISE, MOST_NOISE, WEAKEST_MODE = 2.5e-4, 10.0, 0.1
FIRST_JITTER, JITTER_RATE = 2e-3, 0.125
NOTABLE_ICI, HARMFUL_ICI, HARMFUL_DOUBT = 0.03, 0.15, 0.005
NEARBY = 2
ENOUGH_PILOTS, MOST_SERIES, FEWEST_SYMBOLS = 512, 32, 3
READING_TURN, FEWEST_ECHOES, LARGEST_MISFIT, SHARPNESS, MOST_TIMES = 0.8, 4, 0.04, 3.0, 48
LARGEST_SLIP, NEAR_MISFIT = 60e-6, 0.4
_CONSTELLATIONS = {bits: constellation(name) for name, bits in BITS.items()}


def snapshots(format: FrameFormat, samples: np.ndarray) -> np.ndarray:
    """(snapshots, antennas): what the preamble of one frame's time samples holds beyond any echo."""
    band, count, _ = layout_of(format)
    spectra = np.fft.fft(samples[:count], axis=1, norm="ortho") * format.known[0, :count, :, None].conj()
    return np.concatenate(band.empty * band.advances[len(band.advances) // 2] @ spectra)


def whitening(format: FrameFormat, samples: np.ndarray) -> tuple[np.ndarray, Jamming]:
    """The (antennas, antennas) matrix that whitens one frame's samples, and the interference in them."""
    vectors, noises = principal_factors(snapshots(format, samples))
    powers = (abs(samples[: layout_of(format).preamble]) ** 2).mean(axis=(0, 1))
    noises, live = np.maximum(noises, 1e-10 * powers), powers > 0
    matrix = Whitener.of(vectors, noises)(np.diag(live).astype(complex)) / np.sqrt(np.where(live, noises, 1))
    return matrix, Jamming(vectors, noises, float((noises @ abs(matrix) ** 2)[live].mean()))


def track(
    format: FrameFormat,
    samples: np.ndarray,
    whitening: np.ndarray,
    neighbours: Neighbours,
    priors: Priors | None,
) -> tuple[np.ndarray, np.ndarray, dict[str, float]]:
    """One frame's (data cells,) cells and variances, and its `FACTS`."""
    band, live = layout_of(format).band, np.flatnonzero(whitening.diagonal())
    spectra = np.fft.fft(samples @ whitening[:, live].astype(complex), axis=1, norm="ortho")
    snr = np.mean(abs(spectra) ** 2) - 1
    power = max(snr / band.used.mean(), 1 / MOST_NOISE)
    spectra, noise = spectra / np.sqrt(power), max(1 / power, LEAST_NOISE)
    width, centre = _likeliest_profile(format, spectra, noise)
    step = _likeliest_spread(band, format, spectra, noise)

    passes = _Passes(format, spectra * band.advances[centre, :, None], priors, noise, width, step)
    doubt, ici = passes.follow(), _ici(step) / noise
    if ici > NOTABLE_ICI:
        passes.cancel_ici(centre, noise)
    if ici > HARMFUL_ICI or doubt > HARMFUL_DOUBT:
        passes.refine()
    cells, variances, taps = passes.finish(own_measurement=priors is None)

    times = format.times
    spread = _spread(taps, times, _spread(taps, times, SPREADS[step]))
    unmixed = np.zeros((*taps.shape[:2], len(whitening)), complex)
    unmixed[..., live] = taps @ np.linalg.inv(whitening[np.ix_(live, live)])
    facts = {
        "doppler": _own_doppler(unmixed, passes.modes, times[-1] - times[-2], neighbours, spread),
        "frequency": np.angle(np.vdot(taps[:-1], taps[1:])) / (2 * np.pi * np.diff(times).mean()),
        "spread": spread,
        "snr_db": 10 * np.log10(snr),
        "evm_db": 10 * np.log10(np.mean(abs(cells - format.mapping.nearest(cells)) ** 2)),
    }
    return cells, variances, facts | {"width": width, "centre": centre, "step": step}


def _ici(step: int) -> float:
    return (2 * np.pi * SPREADS[step]) ** 2 / 12


def _covariance(band: Band, step: int, times: np.ndarray) -> np.ndarray:
    """(symbols, symbols) of a mode of unit power."""
    covariance, earlier = np.eye(len(times)), band.steady[:, :1]
    for symbol in range(1, len(times)):
        earlier = band.transitions[int(times[symbol] - times[symbol - 1] > 1), step] @ earlier
        covariance[symbol, :symbol] = covariance[:symbol, symbol] = earlier[0]
        earlier = np.column_stack([earlier, band.steady[0]])
    return covariance


def _likeliest_profile(format: FrameFormat, spectra: np.ndarray, noise: float) -> tuple[int, int]:
    band, count, _ = layout_of(format)
    response = (spectra[:count] * format.known[0, :count, :, None].conj()).mean(axis=0)
    snr = abs(SNRS_DB + 10 * np.log10(noise / count)).argmin()
    misfits, penalties = (each[snr] for each in band.likelihoods())
    advanced = band.advances[..., None] * response
    costs = (advanced.conj() * (misfits[:, None] @ advanced)).real.sum(axis=(2, 3)) * count / noise
    return divmod(int((costs + spectra.shape[2] * penalties[:, None]).argmin()), len(band.advances))


def _likeliest_spread(band: Band, format: FrameFormat, spectra: np.ndarray, noise: float) -> int:
    first = layout_of(format).preamble - 1
    if format.symbols - first < FEWEST_SYMBOLS:
        return USUAL_SPREAD
    antennas = MOST_SERIES // band.tones.sum()
    pilots = spectra[first:, band.tones, :antennas] / format.known[0, first:][:, band.tones, None]
    pilots = pilots.reshape(len(pilots), -1)[: ENOUGH_PILOTS // pilots[0].size]
    costs, times = [], format.times[first : first + len(pilots)]
    for step in range(len(SPREADS) - 1):
        covariance = np.mean(abs(pilots) ** 2) * _covariance(band, step, times) + noise * np.eye(len(times))
        misfit = np.vdot(pilots, np.linalg.solve(covariance, pilots)).real
        costs.append(misfit + pilots.shape[1] * np.linalg.slogdet(covariance)[1])
    return int(np.argmin(costs))


def _soft_levels(pull: np.ndarray, precision: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(2, subcarriers): the mean and the mean square on one axis."""
    costs = precision * levels[:, None] ** 2 - 2 * pull * levels[:, None]
    weights = np.maximum(1 - (costs - costs.min(axis=0)) / 16, 1 / 16) ** 16
    return np.array([levels, levels**2]) @ weights / weights.sum(axis=0)


class _Passes:
    def __init__(
        self,
        format: FrameFormat,
        spectra: np.ndarray,
        priors: Priors | None,
        noise: float,
        width: int,
        step: int,
    ) -> None:
        self.format, self.spectra, self.noise, self.jitter = format, spectra, noise + _ici(step), FIRST_JITTER
        band = layout_of(format).band
        kept = slice(modes_above(band.powers[width], WEAKEST_MODE * noise))
        self.used, self.modes = band.used, band.modes[width, kept]
        self.covariance = band.powers[width, kept, None, None] * _covariance(band, step + 1, format.times)
        self.means, self.variances = format.known[0].astype(complex), format.data_mask.astype(float)
        if priors:
            self.means[format.data_mask], self.variances[format.data_mask] = priors
        self.measured = np.zeros((format.symbols, len(self.modes), spectra.shape[2]), complex)
        self.noises, self.turns = np.zeros(format.symbols), np.ones(format.symbols, complex)
        self.cells, self.powers = np.zeros_like(self.means), np.zeros_like(self.variances)

    def follow(self) -> float:
        turn = 1.0 + 0j
        for s in range(self.format.symbols):
            own = self.covariance[:, :s, s]
            weights = np.linalg.solve(self.covariance[:, :s, :s] + np.diag(self.noises[:s]), own[..., None])[
                ..., 0
            ]
            taps = np.einsum("ms,sma->ma", weights, self.measured[:s])
            turn += self._detect(s, taps, self.covariance[:, s, s] - (weights * own).sum(axis=1), turn)
            turn /= abs(turn)
            self._measure(s, taps, turn)
        self._smooth()
        return float((self.powers - abs(self.cells) ** 2)[:, self.used].mean())

    def refine(self) -> None:
        for s, turn in enumerate(self.turns):
            self._measure(s, self.others[s], self._detect(s, self.others[s], self.errors[s], turn))
        self._smooth()

    def cancel_ici(self, centre: int, noise: float) -> None:
        taps, times, symbols = (
            self.others * self.turns[:, None, None],
            self.format.times,
            np.arange(len(self.turns)),
        )
        early, late = np.maximum(symbols - 1, 0), np.minimum(symbols + 1, symbols[-1])
        slopes = self.modes.T @ (taps[late] - taps[early]) / (times[late] - times[early])[:, None, None]
        ramp = np.roll(np.arange(SUBCARRIERS) - (SUBCARRIERS - 1) / 2, -centre)[:, None] / SUBCARRIERS
        self.spectra -= np.fft.fft(ramp * np.fft.ifft(slopes * self.cells[..., None], axis=1), axis=1)
        self.noise = noise

    def finish(self, own_measurement: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        shares = (self.errors / (self.errors + self.noises[:, None]))[..., None]
        best = (self.others + shares * (self.measured - self.others)) * self.turns[:, None, None]
        taps = best if own_measurement else self.others * self.turns[:, None, None]
        cells, variances = np.zeros_like(self.cells), np.zeros_like(self.powers)
        residuals, antennas = np.full(len(taps), np.nan), taps.shape[2]
        symbols = np.flatnonzero(self.format.data_mask.any(axis=1))
        for s in symbols:
            turn = self._common_phase(s, self._combine(s, taps[s], self.errors[s])[0], 1)
            channel, error = self.modes.T @ taps[s] * turn, self.errors[s] @ self.modes**2
            gain = (abs(channel) ** 2).sum(axis=1)
            left = (abs(self.spectra[s] - channel * self.cells[s, :, None]) ** 2).sum(axis=1)
            left += (self.powers[s] - abs(self.cells[s]) ** 2) * gain
            residuals[s] = (left / (self.noise + error))[self.used].mean() / antennas
            gain += antennas * error + 1e-12
            cells[s], variances[s] = (
                (channel.conj() * self.spectra[s]).sum(axis=1) / gain,
                (self.noise + error) / gain,
            )
        for s in symbols:
            variances[s] *= np.nanmean(residuals[max(s - NEARBY, 0) : s + NEARBY + 1])
        return cells[self.format.data_mask], variances[self.format.data_mask], best

    def _combine(self, s: int, taps: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(subcarriers,) each: the matched filter's output and the channel's power, over the noise."""
        channel, precision = self.modes.T @ taps, self.used / (self.noise + errors @ self.modes**2)
        return (channel.conj() * self.spectra[s]).sum(axis=1) * precision, (abs(channel) ** 2).sum(
            axis=1
        ) * precision

    def _detect(self, s: int, taps: np.ndarray, errors: np.ndarray, turn: complex) -> complex:
        matched, gain = self._combine(s, taps, errors)
        means, variances, expected = self.means[s], self.variances[s], turn / (2 * self.jitter)
        firmness = 1 / np.maximum(variances, 1e-6)
        pull = matched * np.exp(-1j * np.angle(expected + np.vdot(means, matched))) + means * firmness
        sharpness = gain + firmness - 1
        points = _CONSTELLATIONS[max(self.format.bits[s].max(), 1)].points
        real = _soft_levels(pull.real, sharpness, np.unique(points.real))
        imaginary = _soft_levels(pull.imag, sharpness, np.unique(points.imag))
        self.cells[s] = np.where(variances > 0, real[0] + 1j * imaginary[0], means)
        self.powers[s] = np.where(variances > 0, real[1] + imaginary[1], abs(means) ** 2)
        return self._common_phase(s, matched, turn)

    def _common_phase(self, s: int, matched: np.ndarray, turn: complex) -> complex:
        evidence = turn / (2 * self.jitter) + np.vdot(self.cells[s], matched)
        found = evidence / abs(evidence)
        self.jitter += JITTER_RATE * (abs(found - turn) ** 2 + 0.5 / abs(evidence) - self.jitter)
        return found

    def _measure(self, s: int, taps: np.ndarray, turn: complex) -> None:
        score = (self.cells[s, :, None] * turn).conj() * self.spectra[s]
        score -= self.powers[s, :, None] * (self.modes.T @ taps)
        energy = self.powers[s, self.used].mean()
        self.measured[s], self.noises[s], self.turns[s] = (
            taps + self.modes @ score / energy,
            self.noise / energy,
            turn,
        )

    def _smooth(self) -> None:
        inverse = np.linalg.inv(self.covariance + np.diag(self.noises))
        variances = 1 / inverse.diagonal(axis1=1, axis2=2).T
        self.others = self.measured - variances[..., None] * np.einsum("mst,tma->sma", inverse, self.measured)
        self.errors = np.maximum(variances - self.noises[:, None], 0)


def _spread(taps: np.ndarray, times: np.ndarray, expected: float) -> float:
    wanted = READING_TURN / (2 * np.pi * max(expected, 1e-9) * (times[-1] - times[-2]))
    lag = max(1, min(round(wanted), 2 * len(taps) // 3))
    early, late = taps[:-lag], taps[lag:]
    size = np.clip(abs(np.vdot(early, late)) / (np.linalg.norm(early) * np.linalg.norm(late)), 1e-3, 1)
    return float(np.sqrt(2 * np.log(1 / size)) / (2 * np.pi * np.mean(times[lag:] - times[:-lag])))


def _own_doppler(
    taps: np.ndarray, modes: np.ndarray, pace: float, neighbours: Neighbours, spread: float
) -> float:
    pairs, gap = neighbours
    if not len(pairs) or taps.shape[1] < FEWEST_ECHOES or gap >= 3 * spread * pace * len(taps):
        return np.nan
    stride = max(1, int(3 * gap / (spread * pace * MOST_TIMES)))
    taps = taps[::stride][:MOST_TIMES]
    reach = 3 * len(taps) // 4
    sloped = (modes * RADIANS @ modes.T) @ taps
    energy = np.vdot(taps, taps).real
    variance = np.vdot(sloped, sloped).real / energy - (np.vdot(taps, sloped).real / energy) ** 2
    series = np.array([taps[..., pairs[:, 0]], taps[..., pairs[:, 1]], sloped[..., pairs[:, 1]]])
    slip = LARGEST_SLIP * stride * pace * SUBCARRIERS
    misfits = np.array([_misfit(series, lag, variance, slip * abs(lag)) for lag in range(-reach, reach + 1)])
    best = int(misfits.argmin())
    aside = max(1, abs(best - reach) // 4)
    if best == reach or not aside <= best < len(misfits) - aside:
        return np.nan
    before, middle, after = misfits[best - 1 : best + 2]
    shift = (before - after) / (2 * (before + after - 2 * middle))
    least, rivals = middle - shift * (before - after) / 4, min(misfits[best - aside], misfits[best + aside])
    echoes = taps.transpose(2, 0, 1).reshape(-1, taps.shape[1])[::4]
    shares = np.linalg.eigvalsh(echoes.T @ echoes.conj()) / np.vdot(echoes, echoes).real
    if not (least < min(LARGEST_MISFIT, rivals / SHARPNESS) and shares[-FEWEST_ECHOES] > middle):
        return np.nan
    return float(gap / ((best - reach + shift) * stride * pace))


def _misfit(series: np.ndarray, lag: int, variance: float, slip: float) -> float:
    """Of the antennas behind, those ahead, and those sloped."""
    count = series.shape[1] - abs(lag)
    behind, (ahead, sloped) = series[0, max(lag, 0) :][:count], series[1:, max(-lag, 0) :][:, :count]
    powers = (abs(behind) ** 2).sum(axis=(0, 1)) @ (abs(ahead) ** 2).sum(axis=(0, 1))
    matches, slopes = (behind.conj() * [ahead, sloped]).sum(axis=(1, 2))
    explained, gradient = np.vdot(matches, matches).real, abs(np.vdot(matches, slopes).imag)
    if 1 - explained / powers < NEAR_MISFIT:
        moved = min(gradient / (variance * explained), slip)
        explained += moved * (2 * gradient - moved * variance * explained)
    return 1 - explained / powers
