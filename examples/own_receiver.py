"""A receiver of your own: dopplerbeam receive CAPTURE --receiver own_receiver:Mine --out results"""

import numpy as np
from gnuradio import dopplerbeam


class Mine:
    """Beams on the FFT grid, the doppler and offset that fit the pilot best, and MRC."""

    def __init__(self, link: dopplerbeam.Link) -> None:
        self.link = link
        self.cosines = np.clip(np.fft.fftfreq(link.antennas) / link.spacing, -1, 1)
        self.trials = np.mgrid[-0.5:0.501:0.01, -0.5:0.501:0.01].reshape(2, -1)  # doppler, offset
        self.shifts = np.linspace(-1, 1, 201)
        self.nearest = np.rint(100 * (np.outer(self.trials[0], self.cosines).T + self.trials[1] + 1))
        sample = link.symbol_samples * np.arange(link.symbols)[:, None] + np.arange(link.subcarriers)
        self.phases = -2j * np.pi * sample / link.subcarriers

    def detect(self, symbols: np.ndarray, grid: np.ndarray) -> dict:
        beams = np.fft.fft(symbols, axis=3)  # (frames, symbols, time samples, beams)
        echoes = np.stack([np.roll(np.fft.ifft(grid[0, 0]), lag) for lag in range(self.link.taps)])
        probes = echoes.conj() * np.exp(self.shifts[:, None, None] * self.phases[0])
        best = []
        for pilot in beams[:, 0]:
            fits = (abs(np.tensordot(probes, pilot, 1)) ** 2).sum(axis=1).T  # (beams, shifts)
            best.append(np.take_along_axis(fits, self.nearest.astype(int), 1).sum(axis=0).argmax())
        doppler, offset = self.trials[:, best]
        shifts = doppler[:, None] * self.cosines + offset[:, None]
        beams = beams * np.exp(self.phases[..., None] * shifts[:, None, None])
        channel = np.fft.fft(np.linalg.pinv(echoes.T) @ beams[:, 0], self.link.subcarriers, axis=1)[:, None]
        cells = (np.fft.fft(beams, axis=2) * channel.conj()).sum(axis=3) / (abs(channel) ** 2).sum(axis=3)
        return {"cells": cells[:, np.isnan(grid[0])], "doppler": doppler, "offset": offset}
