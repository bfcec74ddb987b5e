"""The stream items between the stages of the paper's receivers.

Each names the bank that it is for, so the stages agree about it, also when it changes while they run.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..dsp.paper import BANKS, Bank
from ..dsp.paper.scope import require_papers_link
from ..model.link import Link
from ..support.errors import InputError
from .items import Item

# A stream of the right size may still come from another link, or from no block of ours.
_FIRST_MARK = 0x44424D00


class PaperItem(Item):
    """An item of the `kind` "estimates" or "beams", with a frame's `estimate` and a `mark` of its bank."""

    def __init__(self, link: Link, kind: str) -> None:
        require_papers_link(link)
        super().__init__(link, kind)
        self._link = link
        self._banks: dict[int, Bank] = {}

    def stamp(self, records: np.ndarray, estimates: np.ndarray, bank: Bank) -> None:
        """Write the (frames,) `estimates` into `records`, and name their bank."""
        records["estimate"], records["mark"] = estimates, _FIRST_MARK + BANKS.index(bank.kind)

    def by_bank(self, records: np.ndarray, reader: str) -> Iterator[tuple[slice, Bank]]:
        """Each run of `records` that is for one bank, after a `check`."""
        self.check(records, reader)
        indices = records["mark"].astype(int) - _FIRST_MARK
        for first, end in pairwise([0, *(np.flatnonzero(np.diff(indices)) + 1).tolist(), len(records)]):
            if (index := indices[first]) not in self._banks:
                self._banks[index] = Bank(self._link, BANKS[index])
            yield slice(first, end), self._banks[index]

    def check(self, records: np.ndarray, reader: str) -> None:
        """Refuse, in the name of the block `reader`, records that our blocks did not make."""
        if (records["mark"] - np.uint32(_FIRST_MARK) >= len(BANKS)).any():
            raise InputError(
                f"{reader} needs {self.kind} made with the same link; put your own through a Pack block"
            )


def item_of(link: Link, kind: str) -> Item:
    """The item of any of `KINDS`."""
    return (PaperItem if kind in ("estimates", "beams") else Item)(link, kind)
