"""`dopplerbeam calibrate`: measure each channel's gain, phase and skew from a capture."""

import argparse
import math
from pathlib import Path

import numpy as np

from ...captures import Capture
from ...dsp.reference_source import ReferenceSource
from ...dsp.tracking import TrackingDetector
from ...model.calibration import Calibration
from ...reception.receiver import Receiver
from ...support import values
from ...support.errors import InputError, Notes
from ...support.files import claim_outputs
from ..capture_options import add_capture_options, open_from_options, resampler_from_options
from ..link_options import add_link_options
from ..progress import progress_bar
from ..receiver_options import add_start_option, start_from_options

_PIECE_BYTES = 1 << 22
_MOST_UNEXPLAINED = 0.1
_MOST_PHASE_STD_DEGREES = 5.0


def configure(parser: argparse.ArgumentParser) -> None:
    add_capture_options(parser)
    parser.add_argument("--out", required=True, metavar="FILE", help="JSON file for 'receive --calibration'")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")
    parser.add_argument(
        "--reference-angle",
        metavar="DEGREES",
        help="the signal is one path from this angle: 90 for a splitter on a line, 0 from +x",
    )
    parser.add_argument(
        "--frames", default=1000, metavar="N", help="stop after about N frames (default: 1000)"
    )
    parser.add_argument("--duration", metavar="S", help="stop after S seconds of signal")
    add_start_option(parser)
    add_link_options(parser)


def run(args: argparse.Namespace) -> int:
    angle = (
        None
        if args.reference_angle is None
        else values.number("--reference-angle", args.reference_angle, -360, 360)
    )
    most_frames = values.whole("--frames", args.frames, 1)
    duration = math.inf if args.duration is None else values.positive("--duration", args.duration)
    notes = Notes()
    capture, link = open_from_options(args, args.captures, notes)
    with capture:
        # Whoever calibrates an array said to be calibrated wants every antenna measured.
        link = link.replace(subarrays=link.antennas) if link.subarrays == 1 else link
        reference = ReferenceSource(link)
        watch = None if angle is None else reference.add
        resampler = resampler_from_options(args, capture, link, notes)
        receiver = Receiver(
            link, timing=start_from_options(args), resampler=resampler, notes=notes, watch=watch
        )
        claim_outputs(
            [Path(args.out)], args.overwrite, [*capture.files, *filter(None, [args.link, args.grid])]
        )
        print(*capture.description, sep="\n", flush=True)
        _listen(capture, receiver, most_frames, duration * receiver.sample_rate)
    if not receiver.frames:
        raise InputError("no frame was found, so there is nothing to calibrate from")

    gains = _from_traffic(receiver) if angle is None else _from_reference(reference, angle, notes)
    assert receiver.conditioner
    carrier = link.carrier if link.states("carrier") else None
    calibration = Calibration(
        _normalised(gains, receiver.summary()["dead_channels"]),
        # The Conditioner measures skew on our own pilots alone.
        skew=None if link.standard else receiver.conditioner.skew,
        carrier=carrier,
    )
    calibration.save(args.out, overwrite=args.overwrite)
    print(*_table(calibration), f"Calibrated from {receiver.frames} frames into {args.out}", sep="\n")
    return 0


def _listen(capture: Capture, receiver: Receiver, most_frames: int, most_samples: float) -> None:
    """Run the capture through the receiver."""
    # The count of frames is looked at between pieces.
    length = min(_PIECE_BYTES // (8 * capture.channels), -(-most_frames // 8) * receiver.link.frame_samples)
    piece = np.empty((length, capture.channels), np.complex64)
    with progress_bar("Calibrating", most_frames) as show:
        while receiver.frames < most_frames and receiver.samples < most_samples and not capture.ended:
            count, tags = capture.read_into(
                piece[: math.ceil(min(len(piece), most_samples - receiver.samples))]
            )
            receiver.process(piece[:count], tags)
            show(receiver.frames)
    list(receiver.flush())


def _from_traffic(receiver: Receiver) -> np.ndarray:
    assert isinstance(receiver.detector, TrackingDetector)
    estimate = receiver.detector.gain_estimate()
    if not estimate.frames and receiver.link.standard and receiver.link.antennas > 1:
        raise InputError(
            f"the receiver learnt no calibration from these frames of {receiver.link.standard}. Record one "
            "sender through a splitter or in plain sight, and give --reference-angle."
        )
    if not estimate.identifiable and receiver.link.antennas > 1:
        raise InputError(
            "this capture cannot tell calibration from direction, as with one static path on a bench. Give "
            "--reference-angle (90 for a splitter, or the source's angle), or record while the array moves."
        )
    spread = np.degrees(np.median(estimate.phase_std))
    if spread > _MOST_PHASE_STD_DEGREES:
        receiver.notes.warn(
            "uncertain", f"the phases are uncertain by about {spread:.0f}°; a longer capture would help"
        )
    return estimate.gains


def _from_reference(reference: ReferenceSource, angle: float, notes: Notes) -> np.ndarray:
    gains, unexplained = reference.gains(angle)
    if unexplained > _MOST_UNEXPLAINED:
        notes.warn(
            "one path",
            f"--reference-angle needs one steady path, but {unexplained:.0%} of the correlation between "
            "antennas does not fit one: echoes or noise spoil this calibration",
        )
    return gains


def _normalised(gains: np.ndarray, dead: list[int]) -> np.ndarray:
    """Gains of unit mean power, with the first live channel's phase at zero. Dead channels get 1."""
    live = np.isfinite(gains) & (abs(gains) > 1e-5 * np.nanmax(abs(gains)))
    live[dead] = False
    if not live.any():
        raise InputError("no channel carries the signal, so there is nothing to calibrate from")
    scale = np.sqrt(np.mean(abs(gains[live]) ** 2)) * np.exp(1j * np.angle(gains[live][0]))
    return np.where(live, gains / scale, 1)


def _table(calibration: Calibration) -> list[str]:
    skews = (
        ["-"] * len(calibration.gains) if calibration.skew is None else [f"{x:.2f}" for x in calibration.skew]
    )
    rows = zip(
        20 * np.log10(abs(calibration.gains)),
        np.angle(calibration.gains, deg=True),
        skews,
        strict=True,
    )
    return [
        "Channel  Gain (dB)  Phase (deg)  Skew (samples)",
        *(f"{r:7d}  {gain:9.2f}  {phase:11.1f}  {skew:>14}" for r, (gain, phase, skew) in enumerate(rows)),
    ]
