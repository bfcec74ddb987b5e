"""`dopplerbeam receive`: decode captures into folders of results."""

import argparse
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...captures import Capture
from ...captures.opening import main_files
from ...reception.detectors import receiver_name
from ...support import values
from ...support.errors import InputError, Notes, log
from ...support.files import holding_folder
from ..capture_options import add_capture_options, open_from_options, resampler_from_options
from ..link_options import add_link_options, stated_link_keys
from ..progress import progress_bar
from ..receiver_options import add_receiver_options, settings_from_options, warn_of_unused_options
from ..receiving import Outcome, Reception
from ..results import claimed_folder
from ..sent_file import SentFile
from ..worker_options import add_worker_options, workers_from_options

_PATH_OPTIONS = ("link", "grid", "calibration", "sent")


def configure(parser: argparse.ArgumentParser) -> None:
    add_capture_options(parser)
    parser.add_argument("--out", required=True, metavar="DIR", help="folder for the results")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")
    parser.add_argument("--duration", metavar="S", help="stop after S seconds of signal")
    parser.add_argument(
        "--sent", metavar="FILE", help="the sent cells, shaped like symbols.npy; adds error rates"
    )
    parser.add_argument(
        "--batch", action="store_true", help="each path is a capture of its own, with a folder in DIR"
    )
    add_receiver_options(parser)
    add_link_options(parser)
    add_worker_options(parser)


def run(args: argparse.Namespace) -> int:
    if not args.out:
        raise InputError("--out must name a folder")
    warn_of_unused_options(args)
    if args.batch:
        return _run_batch(args)
    if args.workers is not None or args.scheduler is not None:
        raise InputError(
            "--workers and --scheduler share out the captures of --batch; for one capture use --threads"
        )
    summary, lines = _receive(args, args.captures, Path(args.out))
    print(*lines, sep="\n")
    if summary["ending"] == "interrupted":
        raise KeyboardInterrupt
    return 0


def _receive(args: argparse.Namespace, paths: list[str], folder: Path) -> Outcome:
    settings, duration, notes = settings_from_options(args), _duration(args), Notes()
    capture, link = open_from_options(args, paths, notes)
    with capture:
        stated = stated_link_keys(args)
        sent = SentFile(args.sent, link) if args.sent is not None else None
        resampler = resampler_from_options(args, capture, link, notes)
        reception = Reception(link, **settings, resampler=resampler, notes=notes, sent=sent, stated=stated)
        rate = resampler.capture_rate if resampler else link.sample_rate
        limit = None if duration is None else math.ceil(round(duration * rate, 6))
        others = [getattr(args, name) for name in _PATH_OPTIONS] + [stated.get("grid")]
        with claimed_folder(folder, args.overwrite, [*capture.files, *filter(None, others)]):
            if not args.batch:
                print(*capture.description, sep="\n", flush=True)
            return reception.read(capture, folder, limit=limit, source_summary=_watch(capture, duration))


def _watch(capture: Capture, duration: float | None) -> Callable[[], dict[str, Any]]:
    """Let --duration end a live capture that stays silent. Returns what it adds to the summary."""
    if capture.samples is not None:
        return dict
    from ...captures.live import LiveCapture  # Files need no ZeroMQ.

    assert isinstance(capture, LiveCapture)
    if duration is not None:
        capture.end_when_silent(duration)
    return lambda: {"dropped_frames": capture.dropped_frames}


def _duration(args: argparse.Namespace) -> float | None:
    return None if args.duration is None else values.positive("--duration", args.duration, 1e9)


def _run_batch(args: argparse.Namespace) -> int:
    """Decode every capture that can be, and refuse the batch afterwards if any could not."""
    settings_from_options(args), _duration(args), stated_link_keys(args)  # Fail once, not for each capture.
    folders = _batch_folders(args.captures, Path(args.out))
    with holding_folder(Path(args.out)):
        for folder in folders.values():
            with claimed_folder(folder, args.overwrite):
                pass
        return _share_out(args, folders)


def _share_out(args: argparse.Namespace, folders: dict[str, Path]) -> int:
    # Workers may run in another directory, and each has a core to itself.
    absolute = {name: os.path.abspath(getattr(args, name)) for name in _PATH_OPTIONS if getattr(args, name)}
    chosen = {"threads": args.threads or 1, "receiver": receiver_name("--receiver", args.receiver)}
    shared = argparse.Namespace(**vars(args) | absolute | chosen)
    tasks = [(shared, os.path.abspath(path), folder.absolute()) for path, folder in folders.items()]
    refused = 0
    with workers_from_options(args) as workers, progress_bar("Receiving", len(tasks)) as show:
        for done, ((_, path, folder), result) in enumerate(workers.map(_batch_task, tasks), 1):
            if isinstance(result, InputError):
                refused += 1
                log.error("%s: %s", path, result)
                if not any(folder.iterdir()):
                    folder.rmdir()
            else:
                for warning in result.summary["warnings"]:
                    log.warning("%s: %s", folder.name, warning)
                print(*result.summary["capture"], *result.lines, "", sep="\n")
                if result.summary["ending"] == "interrupted":
                    raise KeyboardInterrupt
            show(done)
    if refused:
        raise InputError(f"{refused} of {len(tasks)} captures could not be used")
    return 0


def _batch_task(task: tuple[argparse.Namespace, str, Path]) -> Outcome | InputError:
    args, path, folder = task
    log.disabled = True  # The caller logs each warning with its capture's name.
    try:
        return _receive(args, [path], folder)
    except InputError as error:
        return error
    finally:
        log.disabled = False


def _batch_folders(paths: list[str], out: Path) -> dict[str, Path]:
    """A folder for each capture, named after it. The two files of a SigMF pair are one capture."""
    if any("://" in path for path in paths):
        raise InputError("--batch takes files, not a live stream")
    folders: dict[str, Path] = {}
    taken: set[str] = set()
    for path in map(str, main_files(paths)):
        stem = name = Path(os.path.abspath(path)).stem.strip(".") or "capture"
        number = 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem}-{number}"
        taken.add(name.casefold())
        folders[path] = out / name
    return folders
