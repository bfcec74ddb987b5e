"""The paper's baselines that expand each antenna's taps in a few functions of time (BEM)."""

import numpy as np

from ...model.link import Link
from ...support.errors import InputError
from ..paper.pilot import delayed_copies
from ..paper.scope import require_papers_frame
from .search import PeakSearch

ORDER = 3
# The complex exponentials repeat after this many frames, so they do not force the ends to meet.
OVERSAMPLING = 2
_OFFSETS = np.linspace(-0.5, 0.5, 101)
_MAX_SUBCARRIERS = 1024
_LEAST_NOISE = 1e-9
_SILENCE = 1e-100


def with_closing_pilot(link: Link) -> Link:
    """`link` with its pilot repeated as the last symbol."""
    require_papers_frame(link, "the BEM receivers")
    if not link.data_mask[1:-1].any():
        raise InputError("the BEM receivers need data between two pilots, so at least 3 symbols")
    if 2 * np.count_nonzero(link.grid[0]) <= ORDER * link.taps:
        raise InputError(f"the BEM receivers need two pilots to hold more than {ORDER} cells for each tap")
    if link.subcarriers > _MAX_SUBCARRIERS:
        raise InputError(f"the BEM receivers invert whole symbols, of at most {_MAX_SUBCARRIERS} subcarriers")
    return link.replace(grid=np.concatenate([link.grid[:-1], link.grid[:1]]), unused=None)


def exponentials(time: np.ndarray) -> np.ndarray:
    """(..., ORDER): the basis of GCE-BEM at `time`, in frames from the frame's centre."""
    return np.exp(2j * np.pi * time[..., None] * (np.arange(ORDER) - ORDER // 2) / OVERSAMPLING)


def polynomials(time: np.ndarray) -> np.ndarray:
    """(..., ORDER): the basis of P-BEM at `time`, in frames from the frame's centre."""
    return np.polynomial.legendre.legvander(2 * time, ORDER - 1).astype(complex)


class Bem:
    """Fits offset and taps to the first and last symbols, then equalises the others by LMMSE.

    `link` comes from `with_closing_pilot`. Taps are (ORDER × link taps, antennas).
    """

    def __init__(self, link: Link, *, polynomial: bool, unbiased: bool) -> None:
        self.link = link
        self._unbiased = unbiased
        sample = link.symbol_samples * np.arange(link.symbols)[:, None] + np.arange(link.subcarriers)
        centred = sample - sample.mean()
        self._turns = 2 * np.pi * centred / link.subcarriers
        self._basis = (polynomials if polynomial else exponentials)(centred / link.frame_samples)
        model = self._basis[[0, -1], :, :, None] * delayed_copies(link)[:, None]
        model = model.reshape(2 * link.subcarriers, ORDER * link.taps)
        self._fit = np.linalg.pinv(model)
        self._fit_noise = self._fit.conj() @ self._fit.T
        self._projector = model @ self._fit
        ends = sample[[0, -1]].ravel()
        lags, self._lag = np.unique((ends[:, None] - ends).ravel(), return_inverse=True)
        self._search = PeakSearch(2 * np.pi * lags / link.subcarriers, _OFFSETS)

    def __call__(self, symbols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(frames, data cells) and (frames,) offsets, from (frames, symbols, subcarriers, antennas)."""
        cells, offsets = zip(*map(self._frame, symbols), strict=True)
        return np.array(cells, np.complex64), np.array(offsets)

    def _frame(self, symbols: np.ndarray) -> tuple[np.ndarray, float]:
        offset, noise = self._offset_and_noise(symbols[[0, -1]].reshape(-1, self.link.antennas))
        symbols = symbols * np.exp(-1j * offset * self._turns)[..., None]
        taps = self._fit @ symbols[[0, -1]].reshape(-1, self.link.antennas)
        products = self._true_products(taps, noise) if self._unbiased else taps.conj() @ taps.T
        cells = []
        for row in np.flatnonzero(self.link.data_mask.any(axis=1)):
            gram, matched = self._normal_equations(symbols[row], taps, products, self._basis[row])
            cells.append(self._equalise(gram, matched, noise, row))
        return np.concatenate(cells), offset

    def _offset_and_noise(self, pilots: np.ndarray) -> tuple[float, float]:
        """The offset whose removal leaves the most energy within the model, and the power left outside."""
        covariance = pilots @ pilots.conj().T
        # The energy is a sum over pairs of samples, and the offset only turns each by its lag.
        pairs = (covariance * self._projector.T).ravel()
        by_lag = np.bincount(self._lag, pairs.real) + 1j * np.bincount(self._lag, pairs.imag)
        offset, energy = self._search(by_lag[None])
        total = np.trace(covariance).real
        freedom = (len(pilots) - ORDER * self.link.taps) * self.link.antennas
        return float(offset[0]), max(total - energy[0].real, _LEAST_NOISE * total, _SILENCE) / freedom

    def _true_products(self, taps: np.ndarray, noise: float) -> np.ndarray:
        """The taps' products over all antennas, less their estimates' noise, which shrinks the cells."""
        powers, vectors = np.linalg.eigh(taps.conj() @ taps.T - self.link.antennas * noise * self._fit_noise)
        return (vectors * np.maximum(powers, 0)) @ vectors.conj().T

    def _equalise(self, gram: np.ndarray, matched: np.ndarray, noise: float, row: int) -> np.ndarray:
        """One symbol's data cells, without the LMMSE filter's own bias."""
        gram = np.fft.ifft(np.fft.fft(gram, axis=0), axis=1)
        data = self.link.data_mask[row]
        matched = np.fft.fft(matched, norm="ortho") - gram @ np.nan_to_num(self.link.grid[row])
        inverse = np.linalg.inv(gram[np.ix_(data, data)] + noise * np.eye(data.sum()))
        return inverse @ matched[data] / (1 - noise * inverse.diagonal().real)

    def _normal_equations(
        self, received: np.ndarray, taps: np.ndarray, products: np.ndarray, basis: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Hᴴ·H and Hᴴ·y over all antennas, in time. H is banded, so it is never formed."""
        size, length = self.link.subcarriers, self.link.taps
        products = products.reshape(ORDER, length, ORDER, length).transpose(0, 2, 1, 3)
        weights = (basis.conj()[:, :, None] * basis[:, None]).reshape(size, -1)
        bands = (weights @ products.reshape(ORDER**2, -1)).reshape(size, length, length)
        echoes = np.einsum(
            "nj,njl->nl", basis.conj(), (received @ taps.conj().T).reshape(size, ORDER, length)
        )
        sent = (np.arange(size)[:, None] - np.arange(length)) % size
        gram, matched = np.zeros((size, size), complex), np.zeros(size, complex)
        for delay in range(length):
            gram[sent[:, delay, None], sent] += bands[:, delay]
            matched[sent[:, delay]] += echoes[:, delay]
        return gram, matched
