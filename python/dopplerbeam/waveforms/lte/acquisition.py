"""From a window of the stream to the cells that are really there, each with its MIB if that can be read."""

from dataclasses import dataclass, replace

import numpy as np

from ...support.stepwise import Steps
from . import broadcast, conventional
from .broadcast import Mib
from .cell import BASE_SIZE, Cell
from .epoch import EPOCH, Cut
from .follower import Follower
from .layout import layout_of
from .search import ALL_OFFSETS, DUPLEXES, STEP_HZ, WINDOW, Candidate, evened, narrow, search
from .stream import History

# In standard deviations. Another cell's signal repeats within the window, which may widen the spread by √2.
# Even then a wrong candidate passes but twice in a million.
_LEAST_EVIDENCE = 6.5
# The commonest first.
ANY_PORTS = (2, 1, 4)


@dataclass(frozen=True)
class Heard:
    """A cell whose reference signals were heard.

    Attributes:
        mibs: by the number that `follower` gives to their subframe.
    """

    follower: Follower
    level: float
    mibs: dict[int, Mib]


def middle(cell: Cell, ports: int) -> Cell:
    """The middle six resource blocks, whose signals do not depend on the cell's width."""
    return replace(cell, resource_blocks=6, ports=ports)


def read_mib(cut: Cut, cell: Cell, ports: tuple[int, ...]) -> Mib | None:
    """The MIB, if `cut` begins with a subframe 0 that one of these numbers of ports explains."""
    if cut.numbers[0] % 10 or cell.extended_prefix:
        return None
    samples = cut.middle()
    for count in ports:
        layout = layout_of(middle(cell, count), BASE_SIZE)
        matched, _ = conventional.estimate(samples, layout.formats[0], np.zeros(1, int))
        if mib := broadcast.decode(matched, 0, layout):
            return mib
    return None


def listen(history: History, start: int, until: float) -> Steps[list[Heard]]:
    """The cells in the window from tick `start`, the strongest first. Nothing after `until` is read."""
    spectra = yield from narrow(_window(history, start), ALL_OFFSETS.max())
    heard = yield from _prove(
        history, start, until, (yield from search(spectra, ALL_OFFSETS, DUPLEXES)), False
    )
    if any(each.mibs for each in heard):
        return heard
    candidates = yield from search(evened(spectra), ALL_OFFSETS, DUPLEXES)
    return (yield from _prove(history, start, until, candidates, True)) or heard


def neighbours(
    history: History, start: int, until: float, cell: Cell, offset_hz: float, interfered: bool
) -> Steps[list[Heard]]:
    """The same for those that share the carrier of a `cell`."""
    nearby = offset_hz + STEP_HZ * np.arange(-1, 2)
    spectra = yield from narrow(_window(history, start), np.abs(nearby).max())
    candidates = yield from search(evened(spectra) if interfered else spectra, nearby, [cell.duplex])
    others = [each for each in candidates if each.cell.pci != cell.pci]
    return (yield from _prove(history, start, until, others, interfered))


def _window(history: History, start: int) -> np.ndarray:
    return history.read(start * history.oversampling, (start + WINDOW) * history.oversampling)


def _prove(
    history: History, start: int, until: float, candidates: list[Candidate], wary: bool
) -> Steps[list[Heard]]:
    until, heard = min(until, start + WINDOW), []
    for candidate in candidates:
        follower = Follower(
            history, middle(candidate.cell, 2), start + candidate.start, candidate.offset_hz, wary
        )
        epochs = range(follower.epoch_at(start), follower.epoch_at(until) + 1, EPOCH)
        cuts = []
        for first in epochs:
            yield
            if (cut := _cut_at(follower, first, start, until)) and not cut.slipped:
                cuts.append(cut)
        evidence = np.concatenate([[], *(cut.evidence for cut in cuts)])
        if evidence.sum() <= _LEAST_EVIDENCE * np.sqrt(len(evidence)):
            continue
        yield
        # Cut anew, now that the timing and the carrier are known.
        mibs = {
            first: mib
            for first in epochs
            if first % 10 == 0
            and (cut := _cut_at(follower, first, start, until))
            and (mib := read_mib(cut, follower.cell, ANY_PORTS))
        }
        level = float(np.average([cut.level for cut in cuts], weights=[len(cut.evidence) for cut in cuts]))
        heard.append(Heard(follower, level, mibs))
    return sorted(heard, key=lambda each: -each.level)


def rewind(follower: Follower, start: int, since: float, until: float) -> None:
    """Follows the cell back from the tick `start`, and stops at the first epoch after `since` that has it."""
    earliest = first = follower.epoch_at(start)
    # As far as a fade is bridged on the way forward.
    while earliest - first < 6 * EPOCH and follower.epoch_at(since) < first:
        first -= EPOCH
        cut = _cut_at(follower, first, since, until)
        if cut and cut.slipped:
            break
        if cut and max(cut.evidence) > 3:  # A doubtful start costs nothing: it is judged again.
            earliest = first
    follower.seek(earliest)


def _cut_at(follower: Follower, first: int, since: float, until: float) -> Cut | None:
    follower.seek(first)
    return follower.cut(since, until)
