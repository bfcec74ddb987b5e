"""An array receiver for OFDM at high speed.

The names in `__all__` are the public interface. The submodules are private and may change.
"""

from importlib import import_module as _import_module
from typing import Any as _Any

__version__ = "0.1.0"

# Imported on first use, so that a command pays only for what it needs.
_HOMES = {
    "InputError": "support.errors",
    "Link": "model.link",
    "example_file": "support.installation",
    "Calibration": "model.calibration",
    "Scenario": "channel",
    "emulate": "channel",
    "Emulation": "channel",
    "open_capture": "captures",
    "decode": "reception.decoding",
    "Decoded": "reception.decoding",
    "Stages": "reception.stages",
    "sweep": "study.sweeping",
    "run": "blocks.running",
    "raise_errors": "blocks.running",
    "item_length": "blocks.items",
    "warn_fixed": "support.fixed",
    **{
        block: f"blocks.{block}"
        for block in (
            "array_channel",
            "array_resampler",
            "beamformer_bank",
            "branch_compensation",
            "calibration_loader",
            "capture_sink",
            "capture_source",
            "cfo_cobp_estimator",
            "channel_emulator",
            "conditioner",
            "cp_removal",
            "error_rate_probe",
            "estimate_streams",
            "frame_sync",
            "mrc_detector",
            "pack",
            "packet_decoder",
            "ports_to_array",
            "qt_angle_doppler",
            "qt_readout",
            "receiver",
            "soapy_sink",
            "soapy_source",
            "tracking_detector",
            "transmitter",
            "unpack",
            "usrp_sink",
            "usrp_source",
        )
    },
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> _Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
