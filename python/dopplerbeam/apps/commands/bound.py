"""`dopplerbeam bound`: how well one pilot symbol can tell doppler and offset."""

import argparse
import math
from typing import Any

import numpy as np

from ...model.link import Link
from ...study import theory
from ...study.crb import cramer_rao_bound
from ...support import values
from ...support.errors import InputError
from ...support.files import strict_json
from ..link_options import add_link_options, link_from_options, warn_of_idle_link_options

FORMAT_VERSION = 1
_MISMATCH_DRAWS = 1000
_ROWS = {
    "crb": "Cramér-Rao bound",
    "mse": "No-COBP, analytical",
    "mse_floor": "  its floor",
    "mse_noise": "  its noise term",
    "mse_asymptotic": "Proposition 1",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--doppler", default=0.4, metavar="X", help="in subcarrier spacings (default: 0.4)")
    parser.add_argument("--snr-db", default=10, metavar="X", help="SNR of each antenna (default: 10)")
    parser.add_argument(
        "--gains",
        metavar="A,B,...",
        help="each subarray's complex gain, such as 1,0.6+0.7j (default: unit magnitudes for the bound, "
        "and the mean over the paper's random mismatch for the MSE)",
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    add_link_options(parser)


def run(args: argparse.Namespace) -> int:
    link = link_from_options(args)
    # A longer prefix may be there to allow more taps.
    idle = ["code", "modulation", "symbols", *["cyclic_prefix"] * (not link.states("taps"))]
    warn_of_idle_link_options(args, idle, "the bound and the MSE rest on the pilot alone")
    doppler = values.number("doppler", args.doppler, -link.subcarriers / 2, link.subcarriers / 2)
    snr_db = values.number("snr_db", args.snr_db, -40, 70)
    gains = None if args.gains is None else _parse_gains(args.gains, link.subarrays)
    result = _evaluate(link, doppler, snr_db, gains)
    print(strict_json(result) if args.json else _table(link, result), end="")
    return 0


def _parse_gains(text: str, subarrays: int) -> np.ndarray:
    try:
        gains = np.array([complex(part.replace(" ", "")) for part in text.split(",")])
    except ValueError:
        raise InputError(f"gains must be complex numbers such as 1,0.6+0.7j, not {text!r}") from None
    if len(gains) != subarrays:
        raise InputError(f"gains has {len(gains)} values, but subarrays is {subarrays}")
    for gain in gains:
        values.number("the magnitude of each of gains", abs(gain), 1e-3, 1e3)
    # SNR is a mean over the antennas, so only the gains' ratios matter.
    return gains / np.sqrt(np.mean(np.abs(gains) ** 2))


def _evaluate(link: Link, doppler: float, snr_db: float, gains: np.ndarray | None) -> dict[str, Any]:
    noise = link.format.power / 10 ** (snr_db / 10)
    bound = cramer_rao_bound(link, doppler, [noise], gains)[0]
    if gains is None:
        gains = theory.random_gains(link.subarrays, _MISMATCH_DRAWS, np.random.default_rng(0))
    mse = theory.analytical_mse(link, doppler, gains)
    pairs = {
        "crb": bound,
        "mse": mse.total(noise),
        "mse_floor": mse.floor,
        "mse_noise": noise * mse.per_noise,
        "mse_asymptotic": theory.asymptotic_mse(link, noise),
    }
    result = {"format_version": FORMAT_VERSION, "doppler": doppler, "snr_db": snr_db}
    for name, pair in pairs.items():
        result |= {f"{name}_doppler": pair[0], f"{name}_offset": pair[1]}
    return result | {"link": link.to_dict()}


def _table(link: Link, result: dict[str, Any]) -> str:
    lines = [
        f"antennas {link.antennas}, subarrays {link.subarrays}, doppler {result['doppler']:g} "
        f"({result['doppler'] * link.kmh_per_doppler:.0f} km/h), SNR {result['snr_db']:g} dB, "
        "one pilot symbol",
        "",
        f"{'':20}{'variance, in spacings²':>24}{'standard deviation':>28}",
        f"{'':20}{'doppler':>12}{'offset':>12}{'speed, km/h':>16}{'offset, Hz':>12}",
    ]
    for name, label in _ROWS.items():
        doppler, offset = result[f"{name}_doppler"], result[f"{name}_offset"]
        speed, hertz = math.sqrt(doppler) * link.kmh_per_doppler, math.sqrt(offset) * link.subcarrier_hz
        lines.append(f"{label:20}{doppler:12.2e}{offset:12.2e}{speed:16.2f}{hertz:12.1f}")
    return "\n".join(lines) + "\n"
