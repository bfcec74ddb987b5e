"""The Pack block."""

import numpy as np
from gnuradio import gr

from ..dsp.paper.estimator import level_scales
from ..model.calibration import CalibrationSource
from ..model.link import Link, require_link
from ..support import values
from ..support.errors import InputError, Notes
from .base import Block, buffer_frames
from .estimating import Estimating
from .items import KINDS, Item, runs
from .paper_items import item_of
from .unpack import plain_ports

_DEFAULTS = ("optimal-cobp", None, "fft")


class pack(Estimating, Block):
    """Turns plain streams, as Unpack makes them, into the items between our stages.

    Input 0 takes the items to replace, or for "estimates" the symbols. They lend each frame its place,
    time and tags. The plain streams follow from input 1, and must keep a frame's worth of items for
    each frame; their own tags are dropped. What is not finite in them counts as silence.

    Args:
        method, calibration: for "estimates" without the input of weights. The weights are then those
            that the CFO/COBP Estimator finds at the given doppler and offset.
        bank: for "estimates", the beams that the later stages form.
    """

    def __init__(
        self,
        link: Link,
        kind: str,
        *,
        method: str = "optimal-cobp",
        calibration: CalibrationSource = None,
        bank: str = "fft",
    ) -> None:
        item = item_of(require_link(link), values.choice("kind", kind, KINDS))
        estimates = item.kind == "estimates"
        template = Item(link, "symbols") if estimates else item
        ports, length = plain_ports(link, item)
        super().__init__("Pack", [template.port, *ports], [item.port], optional_inputs=int(estimates))
        self._link, self._item, self._template, self._length = link, item, template, length
        if estimates:
            self._set_up_estimator(link, calibration, method=method, bank=bank)
        elif (method, calibration, bank) != _DEFAULTS:
            self._retune()
        self._reserve(0, buffer_frames(link))
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._notes = Notes()
        # A stock block's buffer may be smaller than a frame, so a frame's beginning waits here.
        self._begun: list[np.ndarray] = []
        self._starved = False

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # A pause has no plain items, and must not wait for the next frame's.
        return [0] * ninputs if self._failed else [1] + [int(self._starved)] * (ninputs - 1)

    def _retune(self, **changes: object) -> None:
        if self._item.kind != "estimates":
            raise InputError(
                f"method, calibration and bank are for a Pack of estimates, not of {self._item.kind}"
            )
        super()._retune(**changes)

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        records = self._template.records(inputs[0][: len(outputs[0])])
        ends = self._length * np.cumsum(~records["pause"])
        begun = sum(map(len, self._begun))
        taken = int(min(ends[-1] - begun, *map(len, inputs[1:])))
        count = int(np.searchsorted(ends, begun + taken, side="right"))
        self._starved = count < len(records)
        plain = [port[:taken] for port in inputs[1:]]
        if whole := int(ends[count - 1]) if count else 0:
            plain[0], self._begun = np.concatenate([*self._begun, plain[0]]) if begun else plain[0], []
        if len(plain[0]) > whole:
            self._begun.append(plain[0][whole:].copy())

        out, first = self._item.records(outputs[0][:count]), 0
        out["origin"], out["pause"] = records["origin"][:count], records["pause"][:count]
        fill = self._fill_estimates if self._item.kind == "estimates" else self._fill_samples
        for run, _ in runs(records[:count]):
            if size := (run.stop - run.start) * self._length:
                fill(records[run], [port[first : first + size] for port in plain], out[run])
                first += size
        # The Beamformer Bank gets the symbols' tags from the symbols themselves.
        for tag in self._tags_in(count) if self._template is self._item else ():
            place = self.nitems_written(0) + tag.offset - self.nitems_read(0)
            self.add_item_tag(0, place, tag.key, tag.value, tag.srcid)
        for port in range(len(inputs)):
            self.consume(port, taken if port else count)
        return count

    def _fill_samples(self, records: np.ndarray, plain: list[np.ndarray], out: np.ndarray) -> None:
        antennas = self._link.antennas
        samples = out["data"][..., :antennas]
        samples[...] = np.where(self._finite(plain[0]), plain[0], 0).reshape(samples.shape)
        if self._item.kind == "beams":
            out["data"][..., antennas:] = 0
            out["estimate"], out["mark"] = records["estimate"], records["mark"]

    def _fill_estimates(self, symbols: np.ndarray, plain: list[np.ndarray], out: np.ndarray) -> None:
        known = np.logical_and.reduce([self._finite(port).all(axis=1) for port in plain])
        doppler, offset, *weights = (np.where(known[:, None], port, 0) for port in plain)
        told = np.stack([doppler[:, 0], offset[:, 0] - symbols["origin"]["coarse_offset"]], axis=1)
        found = out["estimate"]
        if weights:
            self._estimates.stamp(out, np.zeros(1, found.dtype), self._estimator.bank)
            found["doppler"], found["offset"] = told.T
            found["weights"] = weights[0] * level_scales(symbols["data"][:, 0], weights[0])[:, None]
        else:
            self._estimate(symbols, out, told.astype(np.float32))
            found["weights"][~known] = 0
        found["doppler_std"] = found["offset_std"] = np.nan

    def _finite(self, items: np.ndarray) -> np.ndarray:
        finite = np.isfinite(items)
        if not finite.all():
            self._notes.warn(
                "not finite", "Pack was given values that are not finite, and took them as silence"
            )
        return finite
