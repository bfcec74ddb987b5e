"""Ready scenarios for sweeps: keys of the link, the channel and the trials, which options can override."""

from typing import Any, NamedTuple

from ..model.link import SPEED_OF_LIGHT


class Preset(NamedTuple):
    """`snr_db` is the range that is swept unless the user says otherwise."""

    summary: str
    snr_db: str
    keys: dict[str, Any]


# LTE's narrowest carrier, one slot long, on an array of a size that base stations have.
_LTE_SLOT = {
    "antennas": 8,
    "subcarriers": 128,
    "cyclic_prefix": 9,
    "symbols": 7,
    "taps": 4,
    "unused": "-64..-37,0,37..63",
    "sample_rate": 1.92e6,
}
_LTE_SUBCARRIER_HZ = 15e3


def _high_speed_train(source: str, masts_m: float, track_m: float, kmh: float, doppler_hz: float) -> Preset:
    """3GPP's one path that does not fade, from masts `masts_m` apart and `track_m` from the track."""
    channel = {
        "doppler": doppler_hz / _LTE_SUBCARRIER_HZ,
        "rice_db": "inf",
        "mast_spacing": masts_m,
        "mast_distance": track_m,
        # 3GPP states speed and Doppler apart; this is the carrier at which they agree.
        "carrier": doppler_hz * SPEED_OF_LIGHT / (kmh / 3.6),
    }
    return Preset(f"3GPP {source}: {kmh} km/h, {doppler_hz} Hz", "4:14:2", _LTE_SLOT | channel)


PRESETS = {
    "paper": Preset(
        "the paper's link and channel",
        "-4:12:2",
        {"fading": "per-frame", "offset_spread": 0.1, "mismatch_per_frame": True},
    ),
    "railway": Preset(
        "the paper's link, with a line of sight 10 dB above the echoes",
        "-4:12:2",
        {
            "rice_db": 10,
            "mast_spacing": 1000,
            "mast_distance": 50,
            "profile": "exponential",
            "fractional_delays": True,
            "offset_spread": 0.1,
        },
    ),
    "hst-open": _high_speed_train("TS 36.141 scenario 1", 1000, 50, 350, 1340),
    "hst-tunnel": _high_speed_train("TS 36.141 scenario 3", 300, 2, 300, 1150),
    "hst-open-500": _high_speed_train("TS 36.141 scenario 1-LTE500a", 1000, 50, 500, 1944),
    "hst-tunnel-500": _high_speed_train("TS 36.141 scenario 3-LTE500a", 300, 2, 500, 1944),
    "hst-downlink": _high_speed_train("TS 36.101 annex B.3", 300, 2, 300, 750),
}
