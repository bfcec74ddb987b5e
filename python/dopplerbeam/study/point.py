"""One point of a curve: a receiver, a link, a channel, and how its trials are made."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..channel import Emulator, Scenario
from ..dsp.paper import BANKS, SEARCHES
from ..model.link import Link
from ..reception.detectors import DETECTORS, Context, builder
from ..support import values
from ..support.errors import InputError, Notes
from .pilot import with_random_pilot

# What a study can measure, with its name in a plot. The bound is computed, not detected.
BOUND = "bound"
LABELS = {name: kind.label for name, kind in DETECTORS.items()} | {BOUND: "Known-channel bound"}
CHOICES = {
    "pilot": ("link", "random"),
    "front_end": ("ideal", "full"),
    "bank": BANKS,
    "search": SEARCHES,
    "variant": ("live", "printed"),
}
# Part of every name in a journal: a change would orphan the studies that users have stored.
_SALT = "0.1.0"
TRIAL_FRAMES = 32
SETTLE_FRAMES = 64
_USUAL_TRIAL_BYTES = 1 << 26
_MAX_TRIAL_BYTES = 1 << 30


@dataclass(frozen=True)
class Point:
    """Checked once, so that no trial of it can be refused later.

    Attributes:
        pilot: "link" for the link's own, or "random" to draw one from the constellation in each trial.
        front_end: "ideal" cuts frames where they truly begin; "full" runs the Conditioner and Frame Sync.
        variant: "live" receivers, or the paper's as "printed". See `dsp.baselines`.
        trial_frames, settle_frames: frames that are counted in a trial, and that go before them.
            None chooses by the link's size and by whether anything learns across frames.
    """

    receiver: str
    link: Link
    scenario: Scenario
    pilot: str = "link"
    front_end: str = "ideal"
    bank: str = "fft"
    search: str = "scan"
    variant: str = "live"
    trial_frames: int | None = None
    settle_frames: int | None = None

    def __post_init__(self) -> None:
        for key, choices in {"receiver": LABELS, **CHOICES}.items():
            object.__setattr__(self, key, values.choice(key, getattr(self, key), choices))
        for key, least in (("trial_frames", 1), ("settle_frames", 0)):
            if getattr(self, key) is not None:
                object.__setattr__(self, key, values.whole(key, getattr(self, key), least))
        scenario = self.scenario
        idle = (scenario.lead_in + scenario.lead_out) / self.link.frame_samples
        stretch = 1 + (scenario.gap + scenario.gap_spread) / self.link.frame_samples
        if ((self.frames + self.settling) * stretch + idle) * self._frame_bytes > _MAX_TRIAL_BYTES:
            raise InputError(
                f"a trial of {self.frames + self.settling} frames exceeds {_MAX_TRIAL_BYTES >> 30} GiB; "
                "lower trial_frames, settle_frames or the gaps"
            )
        Emulator(self.link, scenario)
        if self.pilot == "random":
            with_random_pilot(self.link, np.random.default_rng(0))
        if self.receiver != BOUND:
            _check_receiver(self.receiver, self.link, *self.options.items())

    @property
    def options(self) -> dict[str, Any]:
        """Those of its choices that its detector has."""
        return {key: getattr(self, key) for key in CHOICES if key in DETECTORS[self.receiver].options}

    @property
    def frame(self) -> Callable[[Link], Link]:
        """Turns a link into the one that this receiver's transmitter would use."""
        return DETECTORS["tracking" if self.receiver == BOUND else self.receiver].frame

    @property
    def remembers(self) -> bool:
        """Whether anything is carried from frame to frame."""
        return remembers(self.receiver) or self.front_end == "full"

    @property
    def frames(self) -> int:
        """Frames that are counted in each trial."""
        usual = TRIAL_FRAMES if self.remembers else min(TRIAL_FRAMES, _USUAL_TRIAL_BYTES // self._frame_bytes)
        return self.trial_frames or max(usual, 1)

    @property
    def settling(self) -> int:
        """Frames before those."""
        if not self.remembers:
            return 0
        return SETTLE_FRAMES if self.settle_frames is None else self.settle_frames

    @cached_property
    def cells(self) -> int:
        """Data cells in a frame, which are fewer for a receiver that needs a second pilot."""
        return self.frame(self.link).data_cells

    @cached_property
    def bits(self) -> int:
        """Bits in those cells."""
        return int(self.frame(self.link).format.bits.sum())

    @cached_property
    def name(self) -> str:
        """A fingerprint of everything that its trials depend on."""
        choices = [getattr(self, key) for key in CHOICES]
        return fingerprint(
            self.receiver, self.link.to_dict(), self.scenario.to_dict(), choices, self.frames, self.settling
        )

    @property
    def _frame_bytes(self) -> int:
        return 8 * self.link.frame_samples * self.link.antennas


def remembers(receiver: str) -> bool:
    """Whether one of `LABELS` learns from frame to frame."""
    return receiver != BOUND and DETECTORS[receiver].remembers


def fingerprint(*parts: Any) -> str:
    """Sixteen hex digits that stand for plain data, in a journal."""
    return hashlib.sha256(json.dumps([_SALT, *parts], sort_keys=True).encode()).hexdigest()[:16]


@lru_cache(maxsize=256)
def _check_receiver(name: str, link: Link, *options: tuple[str, Any]) -> None:
    builder(name, Context(None, 1, Notes()), dict(options))(DETECTORS[name].frame(link))
