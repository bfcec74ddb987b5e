"""What the whole receiver loses where the world, or the radio, departs from its model.

    python -m gnuradio.dopplerbeam.study.departures [--trials N] [WORD ...]

The excess is the cells' error power over that of the known-channel bound, on the same channels.
Unlike an error rate, it can be measured at any SNR. Frames are searched for, and the first count too.
"""

import argparse
import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..channel import Scenario, emulate
from ..model.link import Link
from ..reception.decoding import decode
from ..support.errors import log

# (antennas, subarrays, SNR in dB): each is some 8 dB above where one symbol in a thousand is wrong.
ARRAYS = ((64, 1, 8), (8, 8, 19))


class Case(NamedTuple):
    """A row of the table: keys of the scenario, and of the link."""

    name: str
    scenario: dict[str, Any]
    link: dict[str, Any] | None = None
    frames: int = 200


_GUARD_BANDS = {"unused": "-32..-27,27..31"}
CASES = (
    Case("None", {}),
    Case("Line of sight 10 dB above the echoes", {"rice_db": 10}),
    Case("One path alone", {"rice_db": np.inf}),
    Case(
        "Doppler from 0.2 through zero to -0.2 in 0.25 s",
        {"doppler": 0.2, "final_doppler": -0.2, "ramp_seconds": 0.25},
        frames=500,
    ),
    Case(
        "Passing a mast 5 m from the track", {"rice_db": 10, "mast_distance": 5, "mast_ahead": 25}, frames=750
    ),
    Case("Array turned 5 degrees", {"array_angle": 5}),
    Case("Array turned 20 degrees", {"array_angle": 20}),
    Case("Spacing 5 % larger than stated", {"true_spacing": 0.4725}),
    Case("Spacing 0.5", {}, {"spacing": 0.5}),
    Case("Phase noise of 10 Hz linewidth", {"phase_noise_hz": 10}),
    Case("Radio: DC 10 dB below the signal", {"dc_db": -10}),
    Case("Radio: IQ imbalance of 1 dB and 8 degrees", {"iq_gain_db": 1, "iq_phase": 8}),
    Case("Radio: gains 10 dB apart", {"gain_spread_db": 10}),
    Case("Radio: noise 10 dB apart", {"noise_spread_db": 10}),
    Case("Radio: skew of 2 samples, with guard bands", {"skew": 2}, _GUARD_BANDS),
    Case("Radio: skew of 2 samples, without", {"skew": 2}),
    Case("Radio: offset of 4 subcarriers, clock 40 ppm off", {"offset": 4, "clock_ppm": 40}, _GUARD_BANDS),
)


def excess(link: Link, scenario: Scenario, frames: int) -> float:
    """The mean error power over the bound's, as a ratio. A frame that is missed counts as all zeros."""
    emulation = emulate(link, scenario, frames)
    decoded, cells = decode(emulation.samples, link), np.zeros_like(emulation.sent)
    cells[abs(decoded.frames["sample"][:, None] - emulation.starts).argmin(axis=1)] = decoded.symbols
    return float(np.mean(abs(cells - emulation.sent) ** 2 * emulation.bound_snr()))


def excess_db(case: Case, array: tuple[int, int, float], trials: int) -> float:
    """The mean excess over `trials` seeds, for one of `ARRAYS`."""
    antennas, subarrays, snr_db = array
    link = Link(antennas=antennas, subarrays=subarrays, **case.link or {})
    scenario = Scenario(snr_db=snr_db, offset=0.05).replace(**case.scenario)
    ratios = [excess(link, scenario.replace(seed=seed), case.frames) for seed in range(trials)]
    return float(10 * np.log10(np.mean(ratios)))


def main(arguments: Sequence[str] | None = None) -> None:
    """Print the table in Markdown."""
    parser = argparse.ArgumentParser(description="Measure the excess error where the model does not hold.")
    parser.add_argument("words", nargs="*", metavar="WORD", help="only the cases whose names have them all")
    parser.add_argument(
        "--trials", type=int, default=6, choices=range(1, 101), metavar="N", help="default: 6"
    )
    args = parser.parse_args(arguments)
    print("| Departure |", *(f"{antennas} antennas |" for antennas, _, _ in ARRAYS))
    print("|---" * (1 + len(ARRAYS)) + "|")
    for case in CASES:
        if all(word in case.name for word in args.words):
            figures = (f"{excess_db(case, array, args.trials):.1f} dB |" for array in ARRAYS)
            print(f"| {case.name} |", *figures, flush=True)


if __name__ == "__main__":
    log.setLevel(logging.ERROR)
    main()
