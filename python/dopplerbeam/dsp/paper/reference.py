"""The kernels of lib/paper in plain NumPy and double precision, with the same arguments.

include/gnuradio/dopplerbeam/paper.h describes each. Results go into the last arguments.
"""

from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .curves import NODES, probing_beams

GAIN_STEPS = 2


def levels(pilots: np.ndarray, out: np.ndarray) -> None:
    """Each antenna's root mean square."""
    out[:] = np.sqrt((np.abs(pilots.astype(complex)) ** 2).mean(axis=1))


def beamform(symbols: np.ndarray, weights: np.ndarray, steering: np.ndarray, beams: np.ndarray) -> None:
    """The weighted antennas, through `steering` or else through the DFT."""
    weighted = symbols * weights[:, None, None].astype(complex)
    antennas = symbols.shape[-1]
    beams[..., :antennas] = weighted @ steering.T if len(steering) else np.fft.fft(weighted)
    beams[..., antennas:] = 0


def compensate(beams: np.ndarray, frequencies: np.ndarray, prefix: int, out: np.ndarray) -> None:
    """The beams, each turned back by its frequency from the pilot's first sample on."""
    _, symbols, subcarriers, _ = beams.shape
    times = (np.arange(symbols)[:, None] * (subcarriers + prefix) + np.arange(subcarriers)) / subcarriers
    out[:] = beams * np.exp(-2j * np.pi * times[:, :, None] * frequencies[:, None, None])


def cost_curves(
    beams: np.ndarray,
    pilot: np.ndarray,
    whitening: np.ndarray,
    taps: int,
    mixing: np.ndarray,
    curves: np.ndarray,
    energies: np.ndarray,
) -> None:
    """Each branch's energy, and the Chebyshev series of what the best channel leaves of it."""
    times = (np.arange(len(pilot)) - (len(pilot) - 1) / 2) / len(pilot)
    basis = _echoes(pilot, whitening, taps).conj().T
    fits = np.stack([basis * np.exp(-2j * np.pi * node * times) @ beams for node in NODES], axis=1)
    rows, columns = np.tril_indices(len(NODES))
    energies[:] = (np.abs(beams.astype(complex)) ** 2).sum(axis=1)
    curves[:] = -mixing @ (fits[:, rows] * fits[:, columns].conj()).real.sum(axis=2)
    curves[:, 0] += energies


def scan(
    curves: np.ndarray,
    cosines: np.ndarray,
    span: float,
    trials: np.ndarray,
    spare: int,
    prior_std: float,
    noise_floor: float,
    point: np.ndarray,
) -> None:
    """Moves each `point` by the most probable of `trials`."""
    for frame, curve in enumerate(curves):
        tried = point[frame] + trials.astype(float)
        costs = _evaluate(curve, (tried[:, :1] * cosines + tried[:, 1:]) / span).sum(axis=1)
        noise = max(costs.min() / spare, noise_floor)
        point[frame] = tried[np.argmin(costs / noise + (tried**2).sum(axis=1) / (2 * prior_std**2))]


def newton_step(
    curves: np.ndarray,
    cosines: np.ndarray,
    span: float,
    spare: int,
    prior_std: float,
    noise_floor: float,
    longest: float,
    max_doppler: float,
    point: np.ndarray,
    information: np.ndarray,
    noise: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Moves each `point` one step down the cost. The other results describe where it was."""
    slopes = np.stack([cosines, np.ones_like(cosines)]).astype(float)
    for frame, curve in enumerate(curves.astype(float)):
        where = point[frame] @ slopes / span
        cost, first, second = (
            _evaluate(chebyshev.chebder(curve, order, 1 / span), where) for order in range(3)
        )
        costs[frame], noise[frame] = cost, max(cost.sum() / spare, noise_floor)
        hessian = slopes * second @ slopes.T / noise[frame]
        # Mirroring a negative eigenvalue keeps the step going downhill.
        hessian += np.eye(2) * (prior_std**-2 - 2 * min(np.linalg.eigvalsh(hessian)[0], 0))
        gradient = slopes @ first / noise[frame] + point[frame] / prior_std**2
        doppler = np.clip(-np.linalg.solve(hessian, gradient)[0], -longest, longest)
        doppler = np.clip(point[frame, 0] + doppler, -max_doppler, max_doppler) - point[frame, 0]
        offset = -(gradient[1] + hessian[0, 1] * doppler) / hessian[1, 1]
        point[frame] += doppler, np.clip(offset, -longest, longest)
        information[frame] = hessian


def subarray_fit(
    pilots: np.ndarray,
    weights: np.ndarray,
    steering: np.ndarray,
    frequencies: np.ndarray,
    pilot: np.ndarray,
    whitening: np.ndarray,
    taps: int,
    explained: np.ndarray,
) -> None:
    """The pilot's energy that channels explain, as a quadratic form in the subarrays' factors."""
    frames, subcarriers, antennas = pilots.shape
    subarrays = explained.shape[1]
    basis = _echoes(pilot, whitening, taps).conj().T
    beams = np.empty((frames, 1, subcarriers, frequencies.shape[1]), complex)
    fits = []
    for members in np.repeat(np.eye(subarrays), antennas // subarrays, axis=1):
        beamform(pilots[:, None], weights * members, steering, beams)
        compensate(beams, frequencies, 0, beams)
        fits.append((basis @ beams).reshape(frames, -1))
    stacked = np.stack(fits, axis=1)
    explained[:] = stacked.conj() @ stacked.swapaxes(1, 2)


def pair_curves(
    probes: np.ndarray,
    weights: np.ndarray,
    steering: np.ndarray,
    probed: np.ndarray,
    curves: np.ndarray,
    energies: np.ndarray,
) -> None:
    """The curves and energies of the beams, as Hermitian forms in their weights."""
    beams = weights[:, :, None] * steering
    for values, out in ((probes, curves), (probed[:, None], energies[:, None])):
        out[:] = np.einsum("fiq,ftij,fjq->ftq", beams.conj(), _forms(values, len(steering)), beams).real


def pair_form(
    probes: np.ndarray,
    weights: np.ndarray,
    steering: np.ndarray,
    frequencies: np.ndarray,
    span: float,
    forms: np.ndarray,
) -> None:
    """Those forms at each beam's frequency, summed over the beams and within the subarrays."""
    beams, (frames, subarrays, _) = weights[:, :, None] * steering, forms.shape
    powers = chebyshev.chebvander(np.clip(frequencies.astype(float) / span, -1, 1), probes.shape[1] - 1)
    whole = np.einsum("fiq,ftij,fqt,fjq->fij", beams.conj(), _forms(probes, len(steering)), powers, beams)
    size = len(steering) // subarrays
    forms[:] = whole.reshape(frames, subarrays, size, subarrays, size).sum(axis=(2, 4))


def least_mode(matrices: np.ndarray, modes: np.ndarray) -> None:
    """The eigenvector of each matrix's least eigenvalue."""
    modes[:] = np.linalg.eigh(matrices)[1][:, :, 0]


def combine(
    beams: np.ndarray,
    pilot: np.ndarray,
    whitening: np.ndarray,
    taps: int,
    sums: np.ndarray,
    power: np.ndarray,
    residual: np.ndarray,
) -> None:
    """Over the branches: conjugate channel times cell, the channel's power, and the pilot's residual."""
    cells, channel = _cells_and_channel(beams, pilot, whitening, taps)
    sums[:] = (channel.conj()[:, None] * cells).sum(axis=3)
    sums[:, 0] = 0
    power[:] = (np.abs(channel) ** 2).sum(axis=2)
    residual[:] = (np.abs(cells[:, 0] - channel * pilot[:, None]) ** 2).sum(axis=(1, 2))


def steer_and_combine(
    symbols: np.ndarray,
    weights: np.ndarray,
    steering: np.ndarray,
    frequencies: np.ndarray,
    prefix: int,
    *combining: Any,
) -> None:
    """The three steps in turn. The last arguments are those of `combine`."""
    beams = np.empty((*symbols.shape[:3], frequencies.shape[1]), complex)
    beamform(symbols, weights, steering, beams)
    compensate(beams, frequencies, prefix, beams)
    combine(beams, *combining)


def match_known(
    beams: np.ndarray,
    pilot: np.ndarray,
    whitening: np.ndarray,
    taps: int,
    known: np.ndarray,
    matches: np.ndarray,
) -> None:
    """For each symbol and branch, the correlation of the cells with the channel times `known`."""
    cells, channel = _cells_and_channel(beams, pilot, whitening, taps)
    matches[:] = ((channel[:, None] * known[:, :, None]).conj() * cells).sum(axis=2)


def equalise(
    sums: np.ndarray,
    scales: np.ndarray,
    predicted: np.ndarray,
    phasors: np.ndarray,
    data_mask: np.ndarray,
    step: float,
    amplitudes: int,
    axes: int,
    least_gain: float,
    unknown_variance: float,
    cells: np.ndarray,
    variances: np.ndarray,
    errors: np.ndarray,
) -> None:
    """Data cells on the constellation's scale, their variances, and each frame's mean error power."""

    def nearest(values: np.ndarray) -> np.ndarray:
        ranks = np.clip(
            np.floor(np.stack([values.real, values.imag]) / step + amplitudes / 2), 0, amplitudes - 1
        )
        real, imaginary = (ranks - (amplitudes - 1) / 2) * step
        return real + 1j * imaginary * (axes - 1)

    errors[:] = 0
    ends = np.cumsum(data_mask.sum(axis=1))
    for symbol in np.flatnonzero(data_mask.any(axis=1)):
        mask = data_mask[symbol]
        row = (sums[:, symbol].astype(complex) * phasors[:, symbol, None] * scales)[:, mask]
        usable = (np.abs(row) ** 2 < unknown_variance) & (predicted[:, mask] < unknown_variance)
        row, expected = np.where(usable, row, 0), np.where(usable, predicted[:, mask], unknown_variance)
        gain = np.ones((len(row), 1))
        for _ in range(GAIN_STEPS):
            points = nearest(row / gain)
            fitted = (row * points.conj()).real.sum(axis=1) / (np.abs(points) ** 2).sum(axis=1)
            gain = np.clip(fitted, least_gain, 1)[:, None]
        row, expected = row / gain, expected / gain**2
        error = np.abs(row - nearest(row)) ** 2
        excess = np.maximum((error - expected).mean(axis=1, keepdims=True), 0)
        place = slice(ends[symbol] - mask.sum(), ends[symbol])
        cells[:, place], variances[:, place] = row, np.minimum(expected + excess, unknown_variance)
        errors += error.sum(axis=1) / ends[-1]


def unit_weights(levels: np.ndarray, inverse_gains: np.ndarray, silence: float, weights: np.ndarray) -> None:
    """Weights that undo the known gains and give beams of unit power."""
    norm = np.linalg.norm(levels * inverse_gains.astype(complex), axis=1, keepdims=True)
    weights[:] = (levels > 0) * (norm > silence) / np.maximum(norm, silence) * inverse_gains


def even_form(costs: np.ndarray, weights: np.ndarray, forms: np.ndarray, scales: np.ndarray) -> None:
    """The costs in factors of which any unit vector passes as much noise as the `weights` do."""
    noise_gains = (abs(weights.astype(complex)) ** 2).reshape(*scales.shape, -1).sum(axis=2)
    live = noise_gains > 0
    scales[:] = live * np.sqrt(noise_gains.sum(axis=1, keepdims=True) / np.where(live, noise_gains, 1))
    forms[:] = costs * scales[:, :, None] * scales[:, None, :]
    # A silent subarray costs nothing, and would otherwise take all the weight.
    diagonal = np.einsum("fkk->fk", forms)
    diagonal += ~live * (1 + np.abs(diagonal).sum(axis=1, keepdims=True))


def taper(
    modes: np.ndarray,
    forms: np.ndarray,
    scales: np.ndarray,
    weights: np.ndarray,
    exponents: np.ndarray,
    leakage: float,
    tapered: np.ndarray,
) -> None:
    """The weights times each mode, with as much of its taper as pays for the array gain that it loses."""
    frames, live, phasors = np.arange(len(modes)), scales > 0, np.exp(1j * np.angle(modes))
    powers = np.maximum(abs(modes.astype(complex)) ** 2, 1e-24)[:, None] ** exponents[:, None] * live[:, None]
    powers /= np.maximum(powers.sum(axis=2, keepdims=True), np.finfo(float).tiny)
    candidates = np.sqrt(powers) * phasors[:, None]
    costs = ((candidates.conj() @ forms) * candidates).real.sum(axis=2)
    least = costs[:, -1:]
    errors = np.square(powers).sum(axis=2) * (np.abs(least) + leakage * (costs - least))
    # The phase is free. With the first live subarray's at zero, weights do not jump from frame to frame.
    factors = candidates[frames, errors.argmin(axis=1)] * scales / phasors[frames, live.argmax(axis=1), None]
    tapered[:] = weights * np.repeat(factors, weights.shape[1] // modes.shape[1], axis=1)


def deviations(
    point: np.ndarray,
    information: np.ndarray,
    noise: np.ndarray,
    costs: np.ndarray,
    energies: np.ndarray,
    ring: np.ndarray,
    rank: float,
    prior_std: float,
    order: float,
    near_rest: float,
    leakage: float,
    leakage_near_rest: float,
    out: np.ndarray,
) -> None:
    """By the curvature, and by the prior as far as one path's leakage explains the spread over beams."""
    doppler, cross, _, offset = information.reshape(-1, 4).astype(float).T
    determinant = np.maximum(doppler * offset - cross**2, prior_std**-4)
    signal = energies.astype(float) - costs - rank * noise[:, None]
    total, resultant = abs(signal @ (ring != 0)), abs(signal @ ring)
    explained = total * np.where(abs(point[:, 0]) < near_rest, leakage_near_rest, leakage)
    doubt = (prior_std * (explained / np.maximum(total - resultant, explained + 1e-30)) ** order) ** 2
    out[:, 0] = np.sqrt(offset / determinant + doubt)
    out[:, 1] = np.sqrt(doppler / determinant + doubt * (cross / offset) ** 2)


def unbias(
    power: np.ndarray,
    residual: np.ndarray,
    leverage: np.ndarray,
    pilot_power: np.ndarray,
    spare: int,
    antennas: int,
    least_share: float,
    noise_floor: float,
    noise: np.ndarray,
    scales: np.ndarray,
    predicted: np.ndarray,
    snr: np.ndarray,
) -> None:
    """Takes the channel estimate's own noise out of its power, and predicts each cell's variance."""
    noise[:] = np.maximum(residual / (spare * antennas), noise_floor)
    error = noise[:, None].astype(float) * leverage
    signal = np.maximum(power - antennas * error, least_share * power)
    scales[:], predicted[:] = 1 / signal, (noise[:, None] * power / signal + error) / signal
    snr[:] = (signal * pilot_power).mean(axis=1) / (antennas * noise)


def _responses(pilot: np.ndarray, whitening: np.ndarray, taps: int) -> np.ndarray:
    """(subcarriers, rank): the frequency responses that turn the pilot into orthonormal echoes."""
    responses = np.fft.fft(np.eye(taps), len(pilot)).T / np.linalg.norm(pilot.astype(complex))
    return responses @ whitening.conj().T if len(whitening) else responses


def _echoes(pilot: np.ndarray, whitening: np.ndarray, taps: int) -> np.ndarray:
    """(samples, rank): an orthonormal basis of the pilot's echoes."""
    return np.fft.ifft(pilot[:, None] * _responses(pilot, whitening, taps), axis=0, norm="ortho")


def _cells_and_channel(
    beams: np.ndarray, pilot: np.ndarray, whitening: np.ndarray, taps: int
) -> tuple[np.ndarray, np.ndarray]:
    channel = _responses(pilot, whitening, taps) @ (_echoes(pilot, whitening, taps).conj().T @ beams[:, 0])
    return np.fft.fft(beams.astype(complex), axis=2, norm="ortho"), channel


def _forms(values: np.ndarray, antennas: int) -> np.ndarray:
    """(..., antennas, antennas): the Hermitian forms that take (..., probes) `values` on the probes."""
    probes = probing_beams(antennas).T
    products = (probes.conj()[:, :, None] * probes[:, None]).reshape(len(probes), -1)
    entries = values[..., : len(probes)] @ np.linalg.inv(products).T
    return entries.reshape(*values.shape[:-1], antennas, antennas)


def _evaluate(curve: np.ndarray, where: np.ndarray) -> np.ndarray:
    return chebyshev.chebval(np.clip(where, -1, 1), curve, tensor=False)
