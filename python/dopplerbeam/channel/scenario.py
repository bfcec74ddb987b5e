"""Everything that the emulator is told beyond the link."""

import dataclasses
import math
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.link import MAX_ANTENNAS, Link
from ..model.link_keys import KEYS
from ..support import values
from ..support.errors import InputError
from ..waveforms.sending import OPTIONS, checked_options
from .presets import DELAY_KEYS, PRESETS, USUAL, over

Check = Callable[[str, Any], Any]

FADINGS = ("continuous", "per-frame")
PROFILES = ("uniform", "exponential")
MAX_DOPPLER = 8.0
MAX_DB = 200.0
MAX_SAMPLES = 1 << 40
# A key, the key for each of whose entries it has one, and whether it may be left out.
_ONE_FOR_EACH = (
    ("gain_steps_db", "gain_steps", False),
    ("tones_db", "tones_hz", False),
    ("interferer_angles", "interferers_db", True),
    ("interferer_starts", "interferers_db", True),
    ("interferer_stops", "interferers_db", True),
)


def _number(low: float, high: float) -> Check:
    return lambda name, value: values.number(name, value, low, high)


def _whole(low: float, high: float) -> Check:
    return lambda name, value: values.whole(name, value, low, high)


def _choice(choices: tuple[str, ...]) -> Check:
    return lambda name, value: values.choice(name, value, choices)


def _decibels_or_infinite(name: str, value: Any) -> float:
    return math.inf if str(value).lower() == "inf" else values.number(name, value, -MAX_DB, MAX_DB)


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def _several(check: Check) -> Check:
    def checked(name: str, value: Any) -> tuple[Any, ...]:
        if isinstance(value, str):
            value = [part for part in re.split(r"[,;\s]+", value.strip("[]() ")) if part]
        elif not isinstance(value, list | tuple | range | np.ndarray):
            value = [value]
        return tuple(check(f"an entry of {name}", entry) for entry in value)

    return checked


def _key(default: Any, check: Check, group: str, text: str, *, always_stored: bool = True) -> Any:
    metadata = {"check": check, "group": group, "help": text, "always_stored": always_stored}
    return dataclasses.field(default=default, metadata=metadata)


def _later_key(default: Any, check: Check, group: str, text: str) -> Any:
    """A key that is stored only when set, since `to_dict()` names the journals that users already have."""
    return _key(default, check, group, text, always_stored=False)


_DOPPLER = _number(-MAX_DOPPLER, MAX_DOPPLER)
_LEVEL = _number(-MAX_DB, MAX_DB)
_ANGLE = _number(-360, 360)
_SAMPLES = _whole(0, MAX_SAMPLES)
_CHANNELS = _several(_whole(0, MAX_ANTENNAS - 1))


@dataclass(frozen=True, kw_only=True, repr=False)
class Scenario:
    """The channel, the array's errors and the radio's faults: checked once, then unchangeable.

    The defaults are a continuous channel with the paper's statistics, an ideal radio, and frames
    back to back from sample 0. docs/emulator.md describes each key.
    """

    # fmt: off
    doppler: float = _key(0.4, _DOPPLER, "channel",
        "largest Doppler shift in subcarrier spacings, positive towards +x, a line's last antenna")
    offset: float = _key(0.0, _number(-1e4, 1e4), "channel", "oscillator offset in subcarrier spacings")
    snr_db: float = _key(20.0, _decibels_or_infinite, "channel", "SNR per antenna; inf for no noise")
    seed: int = _key(0, _whole(0, 2.0**128), "channel", "seed of everything random")
    fading: str = _key("continuous", _choice(FADINGS), "channel",
        "continuous, or per-frame: new paths in each frame, as in the paper")
    offset_spread: float = _key(0.0, _number(0, 1e4), "channel",
        "each frame adds its own offset, uniform within plus or minus this")
    paths: int = _key(64, _whole(1, 4096), "channel", "scattered paths in each tap")
    profile: str = _key("uniform", _choice(PROFILES), "channel",
        "power against delay: uniform or exponential")
    decay_db: float = _key(3.0, _number(0, 100), "channel",
        "fall of the exponential profile, per sample of delay")
    fractional_delays: bool = _key(False, _switch, "channel", "move the taps off whole samples")
    delays: tuple[float, ...] = _key((), _several(_number(0, 1 << 16)), "channel",
        "the taps' delays in samples, instead of one on each of the link's taps")
    powers_db: tuple[float, ...] = _key((), _several(_LEVEL), "channel",
        "the taps' relative powers, instead of a profile")
    delays_ns: tuple[float, ...] = _later_key((), _several(_number(0, 1e7)), "channel",
        "the taps' delays in nanoseconds, whatever the sample rate")
    tap_dopplers_hz: tuple[float, ...] = _later_key((), _several(_number(-1e6, 1e6)), "channel",
        "each tap has a half-bathtub spectrum from 0 to this, beside doppler; 0 for one steady path")

    rice_db: float | None = _key(None, _decibels_or_infinite, "motion",
        "adds a line of sight this far above the scattered paths; inf for that path alone")
    los_angle: float = _key(45.0, _ANGLE, "motion",
        "degrees from the direction of travel to the line of sight, without a mast")
    mast_distance: float | None = _key(None, _number(0.01, 1e6), "motion",
        "metres from the track to a mast, which the line of sight then follows")
    mast_ahead: float = _key(50.0, _number(-1e7, 1e7), "motion",
        "metres along the track to the mast, at the start")
    mast_spacing: float | None = _key(None, _number(1, 1e7), "motion",
        "metres between masts, for the periodic Doppler of 3GPP's high-speed train")
    masts: int = _later_key(1, _whole(1, 16), "motion",
        "how many of the nearest masts are heard at once, each with its own delay and power")
    sender_doppler: float = _later_key(0.0, _DOPPLER, "motion",
        "the sender's own largest Doppler shift in subcarrier spacings, positive when it approaches")
    final_doppler: float | None = _key(None, _DOPPLER, "motion",
        "doppler moves steadily to this value, then stays")
    ramp_seconds: float = _key(1.0, _number(1e-6, 1e9), "motion", "time taken to reach the final doppler")

    mismatch: float = _key(1.0, _number(0, 1), "array",
        "size of the subarrays' gain and phase errors: 0 for none, 1 for the paper's")
    mismatch_per_frame: bool = _key(False, _switch, "array", "draw those errors anew in each frame")
    mismatch_drift: float = _key(0.0, _number(0, 1e6), "array",
        "rms rate at which each subarray's phase drifts, in degrees a second")
    mismatch_jumps: tuple[int, ...] = _key((), _several(_SAMPLES), "array",
        "frames at which the errors are drawn anew, as after a retune")
    true_subarrays: int | None = _key(None, _whole(1, MAX_ANTENNAS), "array",
        "number of subarrays, if it is not what the link states")
    true_spacing: float | None = _key(None, _number(0, 100), "array",
        "an even line's spacing in wavelengths, if it is not what the link states")
    array_angle: float = _key(0.0, _ANGLE, "array",
        "degrees by which the array is turned, from the direction of travel towards +y")
    shuffle: bool = _key(False, _switch, "array", "cable the antennas to the channels in a random order")

    lead_in: float = _key(0.0, _number(0, MAX_SAMPLES), "timing",
        "samples before the first frame; may be fractional")
    lead_out: int = _key(0, _SAMPLES, "timing", "samples after the last frame")
    gap: int = _key(0, _SAMPLES, "timing", "samples between frames")
    gap_spread: int = _key(0, _SAMPLES, "timing", "each gap is longer by a random count up to this")
    clock_ppm: float = _key(0.0, _number(-1000, 1000), "timing",
        "how much faster the receiver's sample clock runs than the transmitter's")

    phase_noise_hz: float = _key(0.0, _number(0, 1e9), "radio", "the oscillator's full 3 dB linewidth")
    scale: float = _key(1.0, _number(1e-20, 1e20), "radio", "factor on every sample")
    gain_spread_db: float = _key(0.0, _number(0, 100), "radio",
        "from the channel of least gain to that of most; signal and noise alike")
    noise_spread_db: float = _key(0.0, _number(0, 100), "radio", "from the quietest channel to the noisiest")
    skew: float = _key(0.0, _number(0, 8), "radio", "samples from the earliest channel to the latest")
    dc_db: float | None = _key(None, _LEVEL, "radio", "each channel's DC offset, relative to its signal")
    iq_gain_db: float = _key(0.0, _number(-6, 6), "radio", "gain of Q over I; each channel draws its sign")
    iq_phase: float = _key(0.0, _number(-45, 45), "radio",
        "degrees by which Q is out of quadrature; each channel draws its sign")
    clip_db: float | None = _key(None, _LEVEL, "radio", "I and Q clip this far above their rms level")
    dead: tuple[int, ...] = _key((), _CHANNELS, "radio", "channels that give zeros")
    unplugged: tuple[int, ...] = _key((), _CHANNELS, "radio", "channels that give noise alone")
    burst_every: int = _key(0, _SAMPLES, "radio", "samples from one burst of NaN or infinity to the next")
    burst_samples: int = _key(16, _whole(1, MAX_SAMPLES), "radio", "length of a burst")
    overflow_every: int = _key(0, _SAMPLES, "radio", "samples from one overflow to the next")
    overflow_samples: int = _key(1000, _whole(1, MAX_SAMPLES), "radio", "samples lost in an overflow")
    time_tags: bool = _key(False, _switch, "radio",
        "tag the start and each overflow with rx_time, rx_rate and rx_freq, as a USRP does")
    burst_fill: float | None = _later_key(None, _number(-1e30, 1e30), "radio",
        "bursts hold this value in I and Q of all channels, as a recorder marks missing samples")
    late: tuple[int, ...] = _later_key((), _CHANNELS, "radio", "channels that lag by late_samples")
    late_samples: int = _later_key(1000, _whole(1, 1 << 22), "radio", "how far the late channels lag")
    late_q: tuple[int, ...] = _later_key((), _CHANNELS, "radio", "channels whose Q lags their I by a sample")
    mirrored: tuple[int, ...] = _later_key((), _CHANNELS, "radio", "channels whose spectrum is mirrored")
    copied: tuple[int, ...] = _later_key((), _CHANNELS, "radio", "channels that repeat the one before them")
    gain_steps: tuple[int, ...] = _later_key((), _several(_SAMPLES), "radio",
        "samples at which the gain of signal and noise steps")
    gain_steps_db: tuple[float, ...] = _later_key((), _several(_LEVEL), "radio", "the gain from each step on")
    gain_steps_apart: bool = _later_key(False, _switch, "radio",
        "at each step each channel draws its own gain, between 0 dB and the stated one")
    leak_db: float | None = _later_key(None, _LEVEL, "radio",
        "the sender's carrier leak, relative to its signal")
    tones_hz: tuple[float, ...] = _later_key((), _several(_number(-1e12, 1e12)), "radio",
        "steady tones, in Hz from the carrier")
    tones_db: tuple[float, ...] = _later_key((), _several(_LEVEL), "radio",
        "each tone's power, relative to the signal")
    interferers_db: tuple[float, ...] = _later_key((), _several(_LEVEL), "radio",
        "adds wideband interferers: each one's power, relative to the signal")
    interferer_angles: tuple[float, ...] = _later_key((), _several(_ANGLE), "radio",
        "degrees from the direction of travel to each interferer, instead of random ones")
    interferer_echoes: int = _later_key(0, _whole(0, 1024), "radio",
        "each interferer also arrives by this many equally strong echoes, from all around")
    interferer_starts: tuple[int, ...] = _later_key((), _several(_SAMPLES), "radio",
        "the sample at which each interferer starts")
    interferer_stops: tuple[int, ...] = _later_key((), _several(_SAMPLES), "radio",
        "the sample at which each interferer stops")
    interferer_turn: float = _later_key(0.0, _number(-1e6, 1e6), "radio",
        "degrees a second by which the interferers' directions move")

    rate_mbps: float | None = _later_key(None, _number(0, 1e3), "sender", OPTIONS["rate_mbps"])
    packet_bytes: int | None = _later_key(None, _whole(1, 1 << 16), "sender", OPTIONS["packet_bytes"])
    mcs: int | None = _later_key(None, _whole(0, 1 << 8), "sender", OPTIONS["mcs"])
    resource_blocks: int | None = _later_key(None, _whole(1, 1 << 8), "sender", OPTIONS["resource_blocks"])
    ports: int | None = _later_key(None, _whole(1, 4), "sender", OPTIONS["ports"])
    # fmt: on

    def __post_init__(self) -> None:
        for key in dataclasses.fields(self):
            value = getattr(self, key.name)
            if value is not None or key.default is not None:
                object.__setattr__(self, key.name, key.metadata["check"](key.name, value))
        for fault in ("burst", "overflow"):
            every, length = getattr(self, f"{fault}_every"), getattr(self, f"{fault}_samples")
            if 0 < every <= length:
                raise InputError(f"{fault}_every ({every}) must exceed {fault}_samples ({length})")
        for name, entries, optional in _ONE_FOR_EACH:
            has, needs = len(getattr(self, name)), len(getattr(self, entries))
            if has != needs and (has or not optional):
                raise InputError(f"{name} has {has} entries, but {entries} has {needs}")
        if list(self.gain_steps) != sorted(self.gain_steps):
            raise InputError("gain_steps must be in rising order")
        if self.mast_distance is not None and self.rice_db is None:
            raise InputError("mast_distance needs a line of sight: give rice_db too")
        if self.mast_spacing is not None and self.mast_distance is None:
            raise InputError("mast_spacing needs mast_distance")
        if self.masts > 1 and self.mast_spacing is None:
            raise InputError("masts needs mast_spacing")
        if len(ways := [key for key in DELAY_KEYS if getattr(self, key)]) > 1:
            raise InputError(f"give {ways[0]} or {ways[1]}, not both")

    @classmethod
    def paper(cls, **changes: Any) -> "Scenario":
        """The paper's trials: paths, offset (within 0.1) and mismatches are new in each frame."""
        return cls(fading="per-frame", offset_spread=0.1, mismatch_per_frame=True).replace(**changes)

    @classmethod
    def preset(cls, name: str, **changes: Any) -> "Scenario":
        """The channel of one of the commands' scenarios, such as "v2v-highway-los" or "lte-sfn"."""
        keys = PRESETS[values.choice("scenario", name, PRESETS)].keys
        return cls().replace(**over({key: value for key, value in keys.items() if key not in KEYS}, changes))

    def sender_options(self) -> dict[str, Any]:
        """The keys that set a standard's transmitter; None where it keeps its default."""
        return {name: getattr(self, name) for name in OPTIONS}

    def replace(self, **changes: Any) -> "Scenario":
        """A scenario like this one, with some keys changed."""
        known = {values.known_key("scenario key", key, vars(self)): value for key, value in changes.items()}
        return dataclasses.replace(self, **known)

    def to_dict(self) -> dict[str, Any]:
        """The keys as data that strict JSON can hold, and that `Scenario(**keys)` takes back."""
        return {
            key.name: "inf" if value == math.inf else value
            for key in dataclasses.fields(self)
            if (value := getattr(self, key.name)) != key.default or key.metadata["always_stored"]
        }

    def __repr__(self) -> str:
        changed = (key.name for key in dataclasses.fields(self) if getattr(self, key.name) != key.default)
        return f"Scenario({', '.join(f'{name}={getattr(self, name)!r}' for name in changed)})"


def scenario_for(link: Link, scenario: Any) -> Scenario:
    """`scenario`, or the default for None, once it is known to fit `link`."""
    if scenario is None:
        return (
            Scenario(doppler=USUAL[link.standard].speed_kmh / link.kmh_per_doppler)
            if link.standard
            else Scenario()
        )
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario must be a dopplerbeam.Scenario, not {scenario!r}")
    if link.antennas % (scenario.true_subarrays or 1):
        raise InputError(f"true_subarrays ({scenario.true_subarrays}) must divide antennas ({link.antennas})")
    if scenario.true_spacing is not None and link.spacing is None:
        raise InputError(
            "true_spacing needs antennas on an even line; to misplace others, emulate one link "
            "and receive with another"
        )
    for key in ("dead", "unplugged", "late", "late_q", "mirrored", "copied"):
        last = max(getattr(scenario, key), default=0)
        if last >= link.antennas:
            raise InputError(f"{key} names channel {last}, but the channels are 0 to {link.antennas - 1}")
    if any(abs(tone) > link.sample_rate / 2 for tone in scenario.tones_hz):
        raise InputError(f"tones_hz must lie within half the sample rate, {link.sample_rate / 2:g} Hz")
    checked_options(link, scenario.sender_options())
    taps = len(scenario.delays or scenario.delays_ns or usual_echoes(link, scenario)[0]) or link.taps
    for key in ("powers_db", "tap_dopplers_hz"):
        if (entries := len(getattr(scenario, key))) not in (0, taps):
            raise InputError(f"{key} has {entries} entries, but there are {taps} taps")
    return scenario


def usual_echoes(link: Link, scenario: Scenario) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The delays in nanoseconds and powers in dB that a standard has, unless `scenario` states delays."""
    if not link.standard or any(getattr(scenario, key) for key in DELAY_KEYS):
        return (), ()
    return USUAL[link.standard].delays_ns, USUAL[link.standard].powers_db


def generator(scenario: Scenario, purpose: str) -> np.random.Generator:
    """Random numbers for one purpose alone, so that changing one key leaves the other draws alone."""
    return np.random.default_rng([zlib.crc32(purpose.encode()), scenario.seed])
