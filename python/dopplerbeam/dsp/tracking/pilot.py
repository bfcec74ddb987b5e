"""What the pilot symbols alone tell: noise, signal, and the likeliest frequencies and phases."""

from dataclasses import dataclass

import numpy as np

from ...model.grid import subcarrier_numbers
from ...model.link import Link
from .delays import Taps

BAND = 64  # subcarriers: a wider pilot is cut down to this many
GROUP = 4  # antennas whose likelihood is taken jointly
MAX_DOPPLER = 1.1
MAX_OFFSET = 0.7
SCAN_SYMBOLS = 256  # antennas times frames that a scan reads
SIGNAL_SHARE = 0.68  # of a symbol's dimensions, the most that the signal is granted
COARSE_STEP, FINE_STEP = 0.1, 0.025
COARSE_NOISE, FINE_NOISE = 0.06, 0.01  # the least noise assumed, so that no peak falls between steps
MAX_SPACING = 3.0  # wavelengths; antennas further apart are as good as independent
LEAST_SCAN_SHARE = 0.3
PROBE_GROUPS, PROBE_STEP, PROBE_PRIOR_STD = 8, 0.15, 0.06
RIVAL_MARGIN = 25.0  # nats by which a second peak may trail and still be tried


@dataclass(frozen=True)
class Peak:
    """A maximum of the pilots' likelihood, with the (antennas,) phases that it implies."""

    likelihood: float
    doppler: float
    offset: float
    phases: np.ndarray


class Pilot:
    """The link's pilot symbol, on at most `BAND` neighbouring subcarriers."""

    def __init__(self, link: Link, taps: Taps) -> None:
        self._link = link
        self._band = _busiest_band(link)
        self.times = (np.arange(len(self._band)) - (len(self._band) - 1) / 2) / len(self._band)
        echoes = ((link.grid[0] * taps.phase)[:, None] * taps.vectors * np.sqrt(taps.power))[self._band]
        self.echoes = _principal(np.fft.ifft(echoes, axis=0, norm="ortho"), 1e-3)
        self.power = float((abs(self.echoes) ** 2).sum() / len(self.times))
        self._covariance = echoes @ echoes.conj().T

    def extract(self, symbols: np.ndarray, coarse_offsets: np.ndarray) -> np.ndarray:
        """(frames, antennas, samples) pilots, with the (frames,) `coarse_offsets` put back."""
        count = self._link.subcarriers
        restore = np.exp(2j * np.pi * np.outer(coarse_offsets, np.arange(count) / count))
        spectra = np.fft.fft(symbols[:, 0].transpose(0, 2, 1) * restore[:, None], norm="ortho")
        return np.fft.ifft(spectra[..., self._band], norm="ortho")

    def noise(self, pilots: np.ndarray, offset: float = 0, spread: float = 0.9) -> tuple[np.ndarray, int]:
        """(frames, antennas) noise powers, and the number of values behind each.

        They come from the dimensions that no echo within `spread` of the frequency `offset` reaches.
        """
        lags = self.times[:, None] - self.times
        timed = np.fft.fft(np.fft.ifft(self._covariance, axis=0), axis=1)
        powers, vectors = np.linalg.eigh(
            timed * np.sinc(2 * spread * lags) * np.exp(2j * np.pi * offset * lags)
        )
        count = max(np.count_nonzero(powers < 1e-5 * powers[-1]), round((1 - SIGNAL_SHARE) * len(powers)))
        return (abs(pilots @ vectors[:, :count].conj()) ** 2).mean(axis=2), count

    def filters(self, doppler: float, antennas: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
        """(antennas, samples, outputs) filters, and a constant: the likelihood is their power less that."""
        positions = np.add.outer(min(self._link.spacing, MAX_SPACING) * antennas, doppler * self.times)
        beams = int(np.pi * np.ptp(positions)) + 6
        cosines = np.cos(np.pi * (np.arange(beams) + 0.5) / beams)
        waves = _principal(np.exp(2j * np.pi * np.outer(positions, cosines)) / np.sqrt(beams), 1e-4)
        echoes = np.tile(self.echoes, (len(antennas), 1)) / np.sqrt(noise)
        signals = (waves[:, :, None] * echoes[:, None]).reshape(positions.size, -1)
        root = np.linalg.cholesky(np.eye(signals.shape[1]) + signals.conj().T @ signals)
        filters = signals.conj() @ np.linalg.inv(root).T / np.sqrt(noise)
        log_determinant = 2 * np.log(root.diagonal().real).sum()
        return filters.reshape(*positions.shape, -1).astype(np.complex64), log_determinant


class OffsetProbe:
    """Each frame's own offset, from its pilot, when doppler and calibration are known.

    It is coarse, but unlike the decisions it cannot slip by a quarter turn.
    """

    def __init__(self, pilot: Pilot, doppler: float, noise: float, live: np.ndarray) -> None:
        self._pilot = pilot
        antennas = np.flatnonzero(live)
        size = min(GROUP, len(antennas))
        groups = antennas[: len(antennas) // size * size].reshape(-1, size)
        shapes = groups - groups[:, :1]
        shape = shapes[np.argmin(shapes[:, -1])]
        self._groups = groups[(shapes == shape).all(axis=1)][:PROBE_GROUPS]
        filters = pilot.filters(doppler, shape, max(noise, FINE_NOISE))[0]
        turns = np.exp(-2j * np.pi * PROBE_STEP * np.outer([-1, 0, 1], pilot.times)).astype(np.complex64)
        self._filters = (filters * turns[:, None, :, None]).reshape(3, -1, filters.shape[2])

    def errors(self, symbols: np.ndarray, scales: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """(frames,) how far the offsets are above the (frames,) `offsets` expected."""
        antennas = self._groups.ravel()
        pilots = self._pilot.extract(symbols[:, :1, :, antennas] * scales[antennas], -offsets)
        pilots = pilots.astype(np.complex64).reshape(len(symbols), 1, len(self._groups), -1)
        below, at, above = (abs(pilots @ self._filters) ** 2).sum(axis=(2, 3), dtype=float).T
        curvature = np.maximum(2 * at - below - above, 0) / PROBE_STEP**2 + 1 / PROBE_PRIOR_STD**2
        return np.nan_to_num((above - below) / (2 * PROBE_STEP) / curvature).clip(
            -2 * PROBE_STEP, 2 * PROBE_STEP
        )


class Scan:
    """The pilots' likelihood over doppler and offset, summed over small groups of antennas.

    Args:
        pilots: (frames, antennas, samples), scaled to a channel of unit power.
        noise: its power on that scale.
        subarray: (antennas,) labels. The phase is free to change wherever the label does.
    """

    def __init__(
        self,
        pilot: Pilot,
        pilots: np.ndarray,
        noise: float,
        live: np.ndarray,
        subarray: np.ndarray,
    ) -> None:
        self._pilot, self._noise = pilot, noise
        antennas = np.flatnonzero(live)
        size = min(GROUP, len(antennas))
        starts = sorted({*range(0, len(antennas) - size, GROUP - 1), len(antennas) - size})
        self._groups = antennas[np.add.outer(starts, np.arange(size))]
        self._free = np.diff(subarray[self._groups]) != 0
        # A large array in little noise shows enough in a few frames, and the stream waits meanwhile.
        share = np.clip(noise, LEAST_SCAN_SHARE, 1)
        frames = min(max(round(share * SCAN_SYMBOLS / len(antennas)), 2), SCAN_SYMBOLS // len(antennas))
        self._pilots = np.ascontiguousarray(pilots[: max(1, frames)].swapaxes(0, 1), np.complex64)

    def peaks(self) -> list[Peak]:
        """The best peak, and its closest rival if it has one."""
        offsets = _steps(0, MAX_OFFSET, COARSE_STEP)
        rows = [self._best(doppler, offsets, COARSE_NOISE) for doppler in _steps(0, MAX_DOPPLER, COARSE_STEP)]
        heights = np.array([-np.inf, *(row.likelihood for row in rows), -np.inf])
        tops = [row for i, row in enumerate(rows) if heights[i + 1] >= max(heights[i], heights[i + 2])]
        tops.sort(key=lambda peak: -peak.likelihood)
        return [self._refine(top) for top in tops[:2] if top.likelihood > tops[0].likelihood - RIVAL_MARGIN]

    def _refine(self, peak: Peak) -> Peak:
        offsets = _steps(peak.offset, COARSE_STEP, FINE_STEP / 2)
        dopplers = _steps(peak.doppler, COARSE_STEP - FINE_STEP, FINE_STEP)
        return max((self._best(each, offsets, FINE_NOISE) for each in dopplers), key=lambda p: p.likelihood)

    def _best(self, doppler: float, offsets: np.ndarray, least_noise: float) -> Peak:
        turns = np.exp(-2j * np.pi * np.outer(offsets, self._pilot.times)).astype(np.complex64)
        shapes, kinds = np.unique(self._groups - self._groups[:, :1], axis=0, return_inverse=True)
        size, frames = self._groups.shape[1], self._pilots.shape[1]
        forms = np.empty((len(self._groups), len(offsets), size, size), complex)
        penalty = 0.0
        for kind, shape in enumerate(shapes):
            members = kinds.ravel() == kind
            filters, log_determinant = self._pilot.filters(doppler, shape, max(self._noise, least_noise))
            for group in np.flatnonzero(members):  # One at a time, to stay in the cache.
                samples = self._pilots[self._groups[group], None] * turns[:, None]
                outputs = samples.reshape(size, -1, turns.shape[1]) @ filters
                outputs = outputs.reshape(size, len(offsets), -1).swapaxes(0, 1)
                forms[group] = outputs.conj() @ outputs.swapaxes(1, 2)
            penalty += log_determinant * frames * members.sum()
        phases = self._phases(forms)
        aligned = forms * np.exp(1j * (phases[..., :, None] - phases[..., None, :]))
        likelihoods = aligned.real.sum(axis=(0, 2, 3)) - penalty
        best = int(np.argmax(likelihoods))
        return Peak(likelihoods[best], doppler, offsets[best], self._chain(phases[:, best]))

    def _phases(self, forms: np.ndarray) -> np.ndarray:
        """(groups, offsets, group) each antenna's best phase, given those before it."""
        phases = np.zeros(forms.shape[:3])
        for r in range(1, forms.shape[2]):
            best = np.angle((np.exp(1j * phases[..., :r]) * forms[..., :r, r]).sum(axis=2))
            phases[..., r] = np.where(self._free[:, r - 1, None], best, phases[..., r - 1])
        return phases

    def _chain(self, group_phases: np.ndarray) -> np.ndarray:
        phases = np.zeros(len(self._pilots))
        for group, relative in zip(self._groups, group_phases, strict=True):
            phases[group] = phases[group[0]] + relative
        return phases


def _steps(centre: float, reach: float, step: float) -> np.ndarray:
    return centre + step * np.arange(-round(reach / step), round(reach / step) + 1)


def _principal(columns: np.ndarray, weakest: float) -> np.ndarray:
    """Fewer columns with the same covariance, but for parts under `weakest` of the strongest."""
    powers, mixtures = np.linalg.eigh(columns.conj().T @ columns)
    return columns @ mixtures[:, powers > weakest * powers[-1]]


def _busiest_band(link: Link) -> np.ndarray:
    """The FFT indices of the `BAND` neighbouring subcarriers that hold most of the pilot, nearest to DC."""
    ascending = np.argsort(subcarrier_numbers(link.subcarriers))
    if link.subcarriers <= BAND:
        return ascending
    cells = np.convolve(link.grid[0, ascending] != 0, np.ones(BAND), "valid")
    distance = abs(np.arange(len(cells)) - len(cells) / 2)
    first = int(np.argmax(cells - distance / len(cells)))
    return ascending[first : first + BAND]
