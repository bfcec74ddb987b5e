"""Frame formats and arrays unlike the built-in ones, and a channel written apart from the emulator."""

import numpy as np

WAVELENGTH = 299_792_458 / 9e9
CIRCLE = {"antennas": 5, "radius_m": 0.38 * WAVELENGTH}
GAPPED = {"positions_m": [[0.45 * WAVELENGTH * place, 0] for place in (0, 1, 2, 4, 7, 9)]}
PANEL = {"positions_m": [[0.45 * WAVELENGTH * x, 0, 0.5 * WAVELENGTH * z] for z in (0, 1) for x in range(3)]}


def pilot_grid(symbols, places, cycle=1, subcarriers=64, guard=0):
    """Data everywhere but at `places`, a list of (symbol, first subcarrier, step), which hold QPSK."""
    rng, grid = np.random.default_rng(5), np.full((cycle, symbols, subcarriers), np.nan, complex)
    for symbol, first, step in places:
        cells = grid[:, symbol, first::step]
        cells[:] = np.exp(0.5j * np.pi * (rng.integers(0, 4, cells.shape) + 0.5))
    grid[..., subcarriers // 2 - guard : subcarriers // 2 + guard] = 0
    return grid if cycle > 1 else grid[0]


FORMATS = {
    "combs": {
        "grid": pilot_grid(6, [(1, 0, 2), (4, 1, 2)]),
        "modulation": ["bpsk", "qpsk", "16qam", "16qam", "qpsk", "16qam"],
    },
    "one comb": {"grid": pilot_grid(5, [(2, 0, 2)], guard=5)},
    "scattered": {
        "grid": pilot_grid(8, [(s, 3 * s % 12, 12) for s in range(8)]),
        "taps": 6,
        "modulation": "qpsk",
    },
    "cycling": {"grid": pilot_grid(7, [(0, 0, 3), (4, 1, 3)], cycle=5, guard=4), "taps": 6},
    "midamble": {"grid": pilot_grid(11, [(9, 0, 1)]), "cyclic_prefix": [30, 8, 8, 20, 8, 8, 8, 14, 8, 16, 8]},
    "header": {"modulation": ["qpsk", "bpsk", "64qam", "64qam"]},
}


def send_apart(link, frames, *, doppler, snr_db, offset=0.05, seed=0, elevation=0.0, heading=0.0, first=0):
    """The interface's formula, path by path: (samples, antennas), the cells sent, and their SNR after MRC.

    `elevation` is the echoes' standard deviation above the horizon, and `heading` the array's, in degrees.
    """
    rng, format, count = np.random.default_rng(seed), link.format, link.subcarriers
    sent = format.mapping.random(frames, rng)
    grids, numbers = format.fill(sent, first), np.fft.fftfreq(count, 1 / count)
    time = np.arange(frames * link.frame_samples) / count
    centres = np.add.outer(np.arange(frames) * link.frame_samples, format.bodies + count // 2)
    gains = (rng.uniform(0.8, 1.2, link.subarrays) * np.exp(2j * np.pi * rng.random(link.subarrays))).repeat(
        link.antennas // link.subarrays
    )
    samples, response, paths, taps = 0, 0, 24, link.taps - 1
    for whole, fraction in enumerate(rng.random(taps)):
        turn = np.exp(-2j * np.pi * numbers * fraction / count)
        signal = np.roll(format.add_prefixes(np.fft.ifft(grids * turn, norm="ortho")).ravel(), whole)
        around, up = rng.uniform(0, 2 * np.pi, paths), np.radians(elevation) * rng.standard_normal(paths)
        seen = around - np.radians(heading)
        waves = np.array([np.cos(up) * np.cos(seen), np.cos(up) * np.sin(seen), np.sin(up)])
        phases = np.exp(2j * np.pi * (link.array.positions @ waves + rng.random(paths))) / np.sqrt(
            paths * taps
        )
        shifts = doppler * np.cos(up) * np.cos(around) + offset
        fading = np.exp(2j * np.pi * np.outer(time, shifts)) @ phases.T * gains
        samples = samples + signal[:, None] * fading
        response = (
            response + (turn * np.exp(-2j * np.pi * numbers * whole / count))[:, None] * fading[centres, None]
        )
    noise = 10 ** (-snr_db / 10) * format.power
    samples = samples + rng.normal(0, np.sqrt(noise / 2), (*samples.shape, 2)) @ [1, 1j]
    return samples.astype(np.complex64), sent, (abs(response) ** 2).sum(axis=3)[:, link.data_mask] / noise
