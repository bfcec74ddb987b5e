"""Ready scenarios: keys of the link, the channel and the sender, which options can override."""

from typing import Any, NamedTuple

from ..model.link import SPEED_OF_LIGHT
from ..model.link_keys import FRAME_KEYS
from ..model.standards import STANDARDS


class Preset(NamedTuple):
    """`snr_db` is the range that is swept unless the user says otherwise."""

    summary: str
    snr_db: str
    keys: dict[str, Any]


class Usual(NamedTuple):
    """How a standard is emulated where nothing says otherwise.

    Attributes:
        snr_db, baseline: the range that a sweep takes, and the usual receiver that it shows beside ours.
        keys: further ones for the commands, which own both ends of the link.
    """

    delays_ns: tuple[float, ...]
    powers_db: tuple[float, ...]
    speed_kmh: float
    snr_db: str
    baseline: str
    keys: dict[str, Any]


DELAY_KEYS = ("delays", "delays_ns", "fractional_delays")
# By a stated key: those of a preset that say the same in another way.
_DISPLACES = {
    "grid": ("subcarriers", "symbols", "unused"),
    "standard": (*FRAME_KEYS, "sample_rate"),
    "positions_m": ("antennas",),
    "doppler": ("speed_kmh",),
    "speed_kmh": ("doppler",),
    **dict.fromkeys(("delays", "delays_ns"), (*DELAY_KEYS, "powers_db", "tap_dopplers_hz")),
}
# A test cell's blocks for one user fill 8 subframes in 10; system information fills 1 in 20.
_TEST_RNTI = 0x1234
# Six taps that fall away within the prefix, with paths from all around.
_LTE = Usual(
    (0, 310, 710, 1090, 1730, 2510),
    (0, -1.5, -4, -7, -12, -17),
    500,
    "0:16:2",
    "conventional",
    {"antennas": 4, "rnti": _TEST_RNTI},
)
_WIFI = Usual(
    (0, 130, 240, 410, 560, 720),
    (0, -1.5, -3, -6, -9, -12),
    250,
    "-2:14:2",
    "preamble",
    {"antennas": 4, "packet_bytes": 500},
)
USUAL = {name: _LTE if name == "lte" else _WIFI for name in STANDARDS}

# Our own frame with the numerology of LTE's narrowest carrier, on an array of a size that base stations have.
_LTE_SLOT = {
    "antennas": 8,
    "subcarriers": 128,
    "cyclic_prefix": 9,
    "symbols": 7,
    "taps": 4,
    "unused": "-64..-37,0,37..63",
    "sample_rate": 1.92e6,
}


def _high_speed_train(source: str, masts_m: float, track_m: float, kmh: float, doppler_hz: float) -> Preset:
    """3GPP's one path that does not fade, from masts `masts_m` apart and `track_m` from the track."""
    channel = {
        "doppler": doppler_hz / STANDARDS["lte"].subcarrier_hz,
        "rice_db": "inf",
        "mast_spacing": masts_m,
        "mast_distance": track_m,
        # 3GPP states speed and Doppler apart; this is the carrier at which they agree.
        "carrier": doppler_hz * SPEED_OF_LIGHT / (kmh / 3.6),
    }
    return Preset(f"3GPP {source}: {kmh} km/h, {doppler_hz} Hz", "4:14:2", _LTE_SLOT | channel)


def _with_lte(preset: Preset, masts: int = 1) -> Preset:
    """A high-speed train's channel, with a real LTE cell in place of our own frame."""
    keys = {key: value for key, value in preset.keys.items() if key not in _LTE_SLOT}
    heard = f", {masts} masts at once" if masts > 1 else ""
    return Preset(f"LTE, {preset.summary}{heard}", _LTE.snr_db, keys | {"standard": "lte", "masts": masts})


def _usual(standard: str, summary: str) -> Preset:
    usual, radio = USUAL[standard], STANDARDS[standard]
    doppler = usual.speed_kmh / 3.6 * radio.carrier / SPEED_OF_LIGHT / radio.subcarrier_hz
    echoes = {"delays_ns": usual.delays_ns, "powers_db": usual.powers_db, "doppler": doppler}
    return Preset(f"{summary} at {usual.speed_kmh} km/h", usual.snr_db, echoes | {"standard": standard})


def _between_vehicles(summary: str, *taps: tuple[float, float, float]) -> Preset:
    """Each tap's delay in ns, power in dB and Doppler in Hz, which holds the motion of both ends."""
    keys = dict(zip(("delays_ns", "powers_db", "tap_dopplers_hz"), zip(*taps, strict=True), strict=True))
    return Preset(f"802.11p, {summary}", _WIFI.snr_db, keys | {"standard": "802.11p", "doppler": 0})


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
PRESETS |= {f"lte-{name}": _with_lte(preset) for name, preset in PRESETS.items() if name.startswith("hst-")}
PRESETS |= {
    "lte-hst-sfn": _with_lte(_high_speed_train("TS 36.101 annex B.3A", 1000, 50, 350, 872), masts=4),
    "lte-scattered": _usual("lte", "LTE, six taps within 2.5 µs"),
    "v2v-scattered": _usual("802.11p", "802.11p, six taps within 0.72 µs"),
    "v2v-rural-los": _between_vehicles("rural, line of sight", (0, 0, 0), (83, -14, 492), (183, -17, -295)),
    "v2v-urban-approaching": _between_vehicles(
        "urban, approaching", (0, 0, 0), (117, -8, 236), (183, -10, -157), (333, -15, 492)
    ),
    "v2v-urban-nlos": _between_vehicles(
        "urban, no line of sight", (0, 0, 0), (267, -3, 295), (400, -5, -98), (533, -10, 591)
    ),
    "v2v-highway-los": _between_vehicles(
        "highway, line of sight", (0, 0, 0), (100, -10, 689), (167, -15, -492), (500, -20, 886)
    ),
    "v2v-highway-nlos": _between_vehicles(
        "highway, no line of sight", (0, 0, 0), (200, -2, 689), (433, -5, -492), (700, -7, 886)
    ),
    "two-masts": Preset(
        "the paper's link, midway between a mast ahead and one behind",
        "-4:12:2",
        {"rice_db": "inf", "masts": 2, "mast_spacing": 1000, "mast_distance": 5, "mast_ahead": 500},
    ),
}


def over(lower: dict[str, Any], stated: dict[str, Any]) -> dict[str, Any]:
    """The `stated` keys, and those of a preset that they leave room for."""
    displaced = {key for by, keys in _DISPLACES.items() if by in stated for key in keys}
    return {key: value for key, value in lower.items() if key in stated or key not in displaced} | stated
