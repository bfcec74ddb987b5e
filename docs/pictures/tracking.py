"""Draws tracking.png: why a moving array measures the same channel again and again."""

from pathlib import Path

import numpy as np
from gnuradio import dopplerbeam
from matplotlib.figure import Figure

DOPPLER = 0.4


def main() -> None:
    link, rng = dopplerbeam.Link(antennas=8), np.random.default_rng(11)
    cosines, gains = np.cos(rng.uniform(0, np.pi, 64)), rng.standard_normal((64, 2)) @ [1, 1j] / 128**0.5

    def gain(positions: np.ndarray) -> np.ndarray:
        return abs(np.exp(2j * np.pi * np.outer(positions, cosines)) @ gains)

    figure = Figure(figsize=(8, 4.2), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    track = np.linspace(-0.2, 5, 600)
    above.plot(track, gain(track), color="0.4")
    for symbol in range(link.symbols):
        travelled = DOPPLER * symbol * link.symbol_samples / link.subcarriers
        positions = link.spacing * np.arange(link.antennas) + travelled
        above.plot(positions, gain(positions), "o", color=f"C{symbol}")
        below.plot(positions, np.full(link.antennas, symbol), "v-", color=f"C{symbol}")
    above.set(ylabel="One tap's gain, |h(x)|", title="Every antenna, in every symbol, samples the same curve")
    below.set(xlabel="Position x along the track, in wavelengths", ylim=(3.5, -0.5))
    below.set_yticks(range(link.symbols), ["Pilot", "Symbol 1", "Symbol 2", "Symbol 3"])
    below.annotate("the array moves", (1.35, 3), (0, 3), va="center", arrowprops={"arrowstyle": "->"})
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)


if __name__ == "__main__":
    main()
