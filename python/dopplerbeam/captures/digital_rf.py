"""Recognises Digital RF, which cuts a channel into many HDF5 files, so that they are not misread."""

import os
from pathlib import Path
from typing import Any

from ..support.errors import InputError

_PROPERTIES = "drf_properties.h5"


def refusal(name: object, why: str) -> InputError:
    """The error for a part of a Digital RF recording that cannot be read."""
    return InputError(
        f"{name} {why}. Digital RF is not read beyond a single file for each channel; "
        "save its samples as .npy or SigMF with the digital_rf package"
    )


def refuse_folder(path: Path) -> None:
    """Refuse a recording's or a channel's folder, and the file that describes one."""
    if path.name == _PROPERTIES or (
        os.path.isdir(path) and any(any(path.glob(f"{up}{_PROPERTIES}")) for up in ("", "*/", "../"))
    ):
        raise refusal(path, "names a whole Digital RF recording")


def first_sample(path: Path, file: Any, datasets: set[str]) -> int | None:
    """The number, from 1970 on, of the first sample of an open HDF5 file, if that is Digital RF."""
    index = file["rf_data_index"] if datasets >= {"rf_data", "rf_data_index"} else None
    if index is None or index.ndim != 2 or not index.size:
        return None
    if len(index) > 1:  # A row for each run: its first sample, and its place.
        raise refusal(path, "is a Digital RF file with gaps")
    return int(index[0, 0])
