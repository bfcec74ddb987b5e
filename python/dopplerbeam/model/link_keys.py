"""The keys of a link, and the TOML file that holds them. Light enough to import for `--help`."""

import codecs
import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

from ..support import values
from ..support.errors import InputError

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

FORMAT_VERSION = 1
_MAX_FILE_BYTES = 1 << 20


class Key(NamedTuple):
    section: str
    default: Any
    help: str


KEYS = {
    "antennas": Key("array", 64, "how many antennas"),
    "spacing": Key("array", 0.45, "distance between antennas on a line along the track, in wavelengths"),
    "positions_m": Key("array", None, "x,y or x,y,z of each antenna in metres, x along the track: 0,0;0.1,0"),
    "radius_m": Key("array", None, "the antennas lie evenly on a circle of this radius, antenna 0 in front"),
    "subarrays": Key("array", 1, "equal groups of unknown gain and phase; 1 means calibrated"),
    "standard": Key("frame", None, "lte, 802.11a, 802.11g or 802.11p, in place of the other frame keys"),
    "pci": Key("frame", None, "LTE: the cell to follow, 0 to 503 (default: the strongest)"),
    "rnti": Key("frame", None, "LTE: whose blocks to deliver, such as 0x1234 (default: system information)"),
    "subcarriers": Key("frame", 64, "length of the DFT"),
    "cyclic_prefix": Key("frame", 16, "length of each symbol's prefix in samples; or a list, one a symbol"),
    "symbols": Key("frame", 4, "OFDM symbols in a frame; without a grid, the first is the pilot"),
    "taps": Key("frame", 8, "echoes arrive within this many samples"),
    "modulation": Key("frame", "16qam", "bpsk, qpsk, 16qam, 64qam or 256qam; or a list, one a symbol"),
    "unused": Key("frame", (), "signed numbers of the empty subcarriers, such as -32..-27,0,27..31"),
    "code": Key("frame", "none", "none, conv-1/2, conv-2/3 or conv-3/4; with a code, frames carry packets"),
    "grid": Key("frame", None, ".npy file of the frame's cells: NaN for data, 0 for empty, else known"),
    "sample_rate": Key("radio", 640e3, "samples a second"),
    "carrier": Key("radio", 9e9, "carrier frequency, in Hz"),
}
STANDARD_KEYS = ("standard", "pci", "rnti")
# Those that a standard fixes.
FRAME_KEYS = tuple(name for name, key in KEYS.items() if key.section == "frame" and name not in STANDARD_KEYS)
SECTIONS = tuple(dict.fromkeys(key.section for key in KEYS.values()))


def read_link_file(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The keys that a link file states, unchecked, with `grid` resolved against its folder."""
    try:
        keys = _flatten(tomllib.loads(_read_text(Path(path))))
    except OSError as error:
        raise InputError(f"cannot read link file {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"link file {path} is not valid TOML: {error}. Text needs straight quotes, paths take "
            "forward slashes, and numbers take a decimal point."
        ) from None
    except ValueError as error:
        raise InputError(f"link file {path}: {error}") from None
    if isinstance(keys.get("grid"), str):
        keys["grid"] = Path(path).parent / keys["grid"].replace("\\", "/")
    return keys


def _read_text(path: Path) -> str:
    with path.open("rb") as file:
        raw = file.read(_MAX_FILE_BYTES + 1)
    if len(raw) > _MAX_FILE_BYTES:
        raise InputError(f"it is larger than {_MAX_FILE_BYTES >> 20} MiB")
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")  # What Windows editors call ANSI.
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def _flatten(document: dict[str, Any]) -> dict[str, Any]:
    version = values.whole("format_version", document.pop("format_version", FORMAT_VERSION), 1)
    if version > FORMAT_VERSION:
        raise InputError(f"format_version {version} needs a newer release of gr-dopplerbeam")
    keys: dict[str, Any] = {}
    for name, entry in document.items():
        section = values.known_key("section", name, SECTIONS) if isinstance(entry, dict) else None
        for spelling, value in entry.items() if section else [(name, entry)]:
            key = values.known_key("key", spelling, KEYS)
            if section not in (None, KEYS[key].section):
                raise InputError(f"{key} belongs under [{KEYS[key].section}], not [{section}]")
            if key in keys:
                raise InputError(f"{key} is stated twice")
            keys[key] = value
    return keys
