"""The channel estimator of an opaque format as fixed tables: equation (16) of docs/tracking-equations.md."""

from typing import NamedTuple

import numpy as np

from ...model.array import Array
from .delays import Taps
from .motion import correlations
from .soundings import Comb, tap_estimators

# Gauss's two nodes in a symbol. The channel's value and slope are the half sum and half difference there.
_NODES = np.array([1, -1]) / np.sqrt(12)
_LEGENDRE = np.array([[1, 1], [1, -1]]) / 2
OFFSET_DRIFT = 0.002  # subcarrier spacings by which the offset may have moved since it was learnt
OWN_ERROR = 1e-4  # of a tap's power; it keeps the inverse within single precision
# Each symbol's taps are shrunk as for this share of the noise, since the other symbols will average it.
NOISE_SHARE = 0.5
_DOPPLER_STEP, _LOWEST_LEVEL, _LEAST_TRUST = 1e-4, 0.1, 0.01


class Estimator(NamedTuple):
    """For one port. "Sounded" counts the rows of its comb, times the antennas.

    Attributes:
        analysis: (rows, cells, taps) complex, from the channel at a symbol's known cells to its taps.
        solver: (taps, sounded, sounded) the inverse covariance of those estimates.
        spreader: (symbols, value and slope, antennas, sounded) the channel's covariance with them.
        errors: (symbols, antennas) the power of the estimate's error.
        signal, noise: (taps,) about the factors of the field's covariance and of 1 in what `solver` inverts.
    """

    analysis: np.ndarray
    solver: np.ndarray
    spreader: np.ndarray
    errors: np.ndarray
    signal: np.ndarray
    noise: np.ndarray


class Scores(NamedTuple):
    """How far frames would move doppler, offset, level and noise: equation (20).

    Attributes:
        forms, shares: (4, sounded, sounded) and (4, taps), whose products are the covariance's slopes.
        expected: (4,) a frame's scores, if nothing has moved.
        covariance: (4, 4) of one frame's estimates.
    """

    forms: np.ndarray
    shares: np.ndarray
    expected: np.ndarray
    covariance: np.ndarray

    def shifts(self, scores: np.ndarray) -> np.ndarray:
        """(2,) of doppler and offset, from the (4,) mean scores of some frames."""
        steps = self.covariance @ (scores - self.expected)
        return steps[:2] / max(1 + steps[2], _LOWEST_LEVEL)


class Field:
    """The covariances of a tap of unit power, behind the (antennas, antennas) `mixing`, in noise of power 1.

    Slopes are scaled, here and in `windows`, to what the matched filter should make of them.

    Attributes:
        steadier: (antennas, antennas). Neighbours show how an antenna's channel moves within a symbol. So
            this times the spectra of the ramped samples takes most of the data's ICI off the known cells.
        strength: (antennas,) the power of each one's channel.
    """

    def __init__(self, array: Array, doppler: float, mixing: np.ndarray, times: np.ndarray) -> None:
        self._array, self._doppler, self._mixing, self._times = array, doppler, mixing, times
        self._trust = 1.0
        (value, _), (cross, slope) = self._between(times[:1], times[:1], doppler)[0, :, :, 0].swapaxes(1, 2)
        # Matching the slope cancels the ICI of an array, but doubles that of one antenna. This much is best.
        gained, noise = -np.trace(cross @ cross).real, np.trace(slope).real + 1e-12
        self._trust = (
            np.clip((gained + noise) / (np.trace(value @ slope).real + noise), _LEAST_TRUST, 1) ** 0.5
        )
        self.steadier = -cross @ np.linalg.inv(value + np.eye(len(value))) / self._trust
        self.strength = value.diagonal().real

    def windows(self, size: int) -> np.ndarray:
        """(value and slope, size) over a symbol. The first bends as a channel does on average."""
        within = (np.arange(size) - (size - 1) / 2) / size
        return np.array(
            [
                1 - (np.pi * self._doppler * self._trust) ** 2 * (within**2 - 1 / 12),
                self._trust * np.sqrt(12) * within,
            ]
        )

    def with_known(self, symbols: np.ndarray) -> np.ndarray:
        """(all symbols, value and slope, antennas, `symbols`, antennas) with what known cells show there."""
        both = self._between(self._times, self._times[symbols], self._doppler)
        steadied = both[..., 1, :].reshape(-1, len(self.steadier)) @ self.steadier.conj().T
        return both[..., 0, :] + steadied.reshape(both[..., 0, :].shape)

    def among_known(self, symbols: np.ndarray, faster: float = 0.0) -> np.ndarray:
        """(sounded, sounded) of what known cells show in these symbols, at a doppler so much `faster`."""
        times, count = self._times[symbols], len(self.steadier)
        steadied = np.kron(np.eye(len(times)), np.hstack([np.eye(count), self.steadier]))
        both = self._between(times, times, self._doppler + faster).reshape(steadied.shape[1], -1)
        return steadied @ both @ steadied.conj().T

    def slopes(self, symbols: np.ndarray) -> np.ndarray:
        """(3, sounded, sounded) of `among_known`, in doppler, offset and level."""
        among, times = self.among_known(symbols), self._times[symbols].repeat(len(self.steadier))
        faster = (self.among_known(symbols, _DOPPLER_STEP) - among) / _DOPPLER_STEP
        return np.array([faster, 2j * np.pi * np.subtract.outer(times, times) * among, among])

    def _between(self, times: np.ndarray, others: np.ndarray, doppler: float) -> np.ndarray:
        """(times, value and slope, antennas, others, value and slope, antennas)."""
        own, other = (np.add.outer(each, _NODES).ravel() for each in (times, others))
        nodes = correlations(self._array.positions, own, np.array([doppler]), other)[0]
        nodes *= np.sinc(2 * OFFSET_DRIFT * np.subtract.outer(own, other))[:, None, :, None]
        both, count = np.kron(_LEGENDRE * np.array([[1], [self._trust]]), self._mixing), self._array.antennas
        mixed = both @ (nodes.reshape(-1, 2 * count) @ both.conj().T).reshape(len(times), 2 * count, -1)
        return mixed.reshape(len(times), 2, count, len(others), 2, count)


def estimator(comb: Comb, taps: Taps, field: Field, covariance: np.ndarray) -> Estimator:
    """`covariance` is the field's `with_known` in the comb's symbols."""
    rows, antennas = covariance.shape[3:]
    sounded, power, strength = rows * antennas, taps.power, field.strength
    values, slopes = covariance[comb.symbols].reshape(rows, 2, antennas, sounded).swapaxes(0, 1)
    among = (values + field.steadier @ slopes).reshape(rows, antennas, rows, antennas)
    responses = taps.respond(np.eye(len(power)))
    kinds, which = np.unique(comb.bins, axis=0, return_inverse=True)
    filters = tap_estimators(responses[kinds], power, NOISE_SHARE / strength.mean())
    # So scaled, an estimate's covariance with its own tap is the field's.
    passed = filters @ responses[kinds]
    scales = 1 / np.maximum(np.einsum("cll->cl", passed) * power, 1e-9 * power)[..., None]
    filters, passed = (filters * scales)[which.ravel()], (passed * scales * np.sqrt(power))[which.ravel()]
    passed = passed.swapaxes(0, 1)
    coherence, leaks = passed @ passed.swapaxes(1, 2), np.maximum((filters**2).sum(axis=2).T, 1e-9)
    signal = (coherence[:, :, None, :, None] * among).reshape(len(power), sounded, sounded)
    diagonals = np.einsum("lii->li", signal)
    diagonals *= 1 + OWN_ERROR
    diagonals += leaks.repeat(antennas, axis=1)
    solver = np.linalg.inv(signal)

    spreader = covariance.reshape(*covariance.shape[:3], sounded)
    shares = (responses**2).sum(axis=0) / np.count_nonzero(responses.any(axis=1))
    values = spreader[:, 0]
    known = (values @ np.tensordot(shares, solver, 1) * values.conj()).real.sum(axis=2)
    errors = np.maximum(shares @ power * strength - known, 0)
    analysis = filters.swapaxes(1, 2) * taps.phase[comb.bins, None].conj()
    return Estimator(analysis, solver, spreader, errors, coherence.mean(axis=(1, 2)), leaks.mean(axis=1))


def scores(comb: Comb, field: Field, port: Estimator) -> Scores:
    slopes = field.slopes(comb.symbols)
    forms, shares = np.array([*slopes, np.eye(slopes.shape[1])]), np.array([*[port.signal] * 3, port.noise])
    count = len(forms[0])
    relative = (port.solver.reshape(-1, count) @ forms).reshape(len(forms), -1, count, count)
    relative *= shares[..., None, None]
    information = (relative.reshape(len(forms), -1) @ relative.swapaxes(2, 3).reshape(len(forms), -1).T).real
    # One antenna at rest shows nothing of its doppler, to first order.
    covariance = np.linalg.inv(information + 1e-3 * np.eye(len(forms)))
    return Scores(forms, shares, np.einsum("flii->f", relative).real, covariance)
