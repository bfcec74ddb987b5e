"""A run's summary as a few lines for the terminal."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .numbers import with_uncertainty

_MOST_LISTED = 3


def summary_lines(summary: dict[str, Any], headlines: dict[str, str], folder: Path | None) -> list[str]:
    """What was received and where it was written. Estimates are medians over the frames."""
    rows = {"Receiver": summary["receiver"], "Frames": _frames(summary)}
    if summary["frames"]:
        medians = summary["medians"]
        rows["Doppler"] = _estimate(medians, doppler="subcarriers", doppler_hz="Hz", speed_kmh="km/h")
        rows["Offset"] = _estimate(medians, offset="subcarriers", offset_hz="Hz")
        rows["Quality"] = _join(medians, snr_db="SNR {:.1f} dB an antenna", evm_db="EVM {:.1f} dB")
    if summary.get("errors", {}).get("frames"):
        errors = summary["errors"]
        rows["Errors"] = f"{errors['symbol_errors']} of {errors['symbols']} symbols, " + _join(
            errors, ser="SER {:.2g}", ber="BER {:.2g}", evm_db="EVM {:.1f} dB against what was sent"
        )
    rows["Tones"] = _each(summary.get("tones", ()), frequency_hz="{:+.0f} Hz", power_db="{:+.0f} dB")
    rows["Nulled"] = _each(
        summary.get("interferers", ()), angle_deg="from {:.0f}°", power_db="{:+.0f} dB over the signal"
    )
    rows |= headlines
    if summary["samples"]:
        rows["Time"] = f"{summary['signal_seconds']:.3g} s of signal in {summary['run_seconds']:.3g} s"
    rows["Results"] = f"{folder} (open report.html)" if folder else ""
    return [f"{name:<9} {text}" for name, text in rows.items() if text]


def _frames(summary: dict[str, Any]) -> str:
    lost, missed = summary["lost_frames"], summary.get("errors", {}).get("missed_frames", 0)
    # Frames that were sent before the capture began are missing, but not lost.
    missing = f", {missed} of those sent are missing" if missed > lost else ""
    dropped = f", {summary['dropped_frames']} dropped to keep up" if summary.get("dropped_frames") else ""
    return f"{summary['frames']} received, {lost} lost{dropped}{missing}"


def _estimate(medians: dict[str, float], **units: str) -> str:
    return ", ".join(
        f"{with_uncertainty(medians, key, 3 if unit == 'subcarriers' else 0, '+')} {unit}"
        for key, unit in units.items()
        if key in medians
    )


def _each(entries: Sequence[dict[str, Any]], **formats: str) -> str:
    more = [f"{len(entries) - _MOST_LISTED} more"] * (len(entries) > _MOST_LISTED)
    return "; ".join([_join(entry, **formats) for entry in entries[:_MOST_LISTED]] + more)


def _join(values: dict[str, Any], **formats: str) -> str:
    return ", ".join(
        text.format(values[name]) for name, text in formats.items() if values.get(name) is not None
    )
