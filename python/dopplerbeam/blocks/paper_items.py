"""The stream items between the stages of the paper's receivers.

Each names the bank that it is for, so the stages cannot disagree about it.
"""

from typing import Any

import numpy as np

from ..dsp.paper import BANKS, Bank, branch_count, estimate_dtype
from ..dsp.paper.scope import require_papers_link
from ..model.link import Link
from ..support.errors import InputError
from .items import Item

# Items of different stages can have the same size, so a wrong wire shows only in these marks.
_ESTIMATE_MARK = 0x45535400
_BEAM_MARK = 0x42454D00


class PaperItem(Item):
    """An item with a frame's `estimate`, and a `mark` of its kind and its bank."""

    def __init__(self, link: Link, what: str, mark: int, **fields: tuple[Any, tuple[int, ...]]) -> None:
        require_papers_link(link)
        super().__init__(**fields | {"estimate": (estimate_dtype(link), ()), "mark": (np.uint32, ())})
        self._link, self._what, self._mark = link, what, mark
        self._banks: dict[int, Bank] = {}

    def stamp(self, records: np.ndarray, estimates: np.ndarray, bank: Bank) -> None:
        """Write the (frames,) `estimates` into `records`, and name their bank."""
        records["estimate"], records["mark"] = estimates, self._mark + BANKS.index(bank.kind)

    def bank(self, records: np.ndarray, reader: str) -> Bank:
        """The bank that `records` are for. Refuses, in the name of the block `reader`, other items."""
        index = int(records["mark"][0]) - self._mark
        if index not in range(len(BANKS)):
            raise InputError(f"{reader} needs {self._what}, made with the same link; check its inputs")
        if index not in self._banks:
            self._banks[index] = Bank(self._link, BANKS[index])
        return self._banks[index]


def estimate_item(link: Link) -> PaperItem:
    """From the CFO/COBP Estimator."""
    return PaperItem(link, "estimates from a CFO/COBP Estimator", _ESTIMATE_MARK)


def beam_item(link: Link) -> PaperItem:
    """From the Beamformer Bank on: `data` is (symbols, subcarriers, branches), in time samples."""
    shape = (link.symbols, link.subcarriers, branch_count(link))
    return PaperItem(link, "beams from a Beamformer Bank", _BEAM_MARK, data=(np.complex64, shape))
