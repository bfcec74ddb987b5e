"""The Calibration variable of Companion."""

import os

from ..model.calibration import Calibration, calibration_for
from ..model.link import Link, require_link


def calibration_loader(link: Link, path: str | os.PathLike[str]) -> Calibration | None:
    """The calibration in a file, checked against `link`; None if `path` is empty."""
    return calibration_for(require_link(link), path)
