"""Replacing a set of files only once the new ones are whole."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..support.errors import log
from ..support.files import claim_outputs, writing


@contextmanager
def staging_folder(outputs: Sequence[Path], overwrite: bool, inputs: Iterable[str | Path]) -> Iterator[Path]:
    """Claim `outputs`, which share a folder, and yield the folder in which to write files of their names.

    That is their own if none exists, so that an interruption leaves what was written so far. Otherwise
    the earlier ones stay unless the block ends well; then they are replaced, or removed if it wrote none.
    """
    claim_outputs(outputs, overwrite, inputs)
    folder = outputs[0].parent
    if not any(map(os.path.lexists, outputs)):
        yield folder
        return
    with writing(folder):
        staging = tempfile.TemporaryDirectory(prefix=f".{outputs[0].stem}.", suffix=".partial", dir=folder)
    with staging:
        try:
            yield Path(staging.name)
        except KeyboardInterrupt:
            log.warning("the new files were not whole, so the earlier ones are kept")
            raise
        for path in outputs:
            with writing(path):
                if (new := Path(staging.name, path.name)).exists():
                    new.replace(path)
                else:
                    path.unlink(missing_ok=True)
