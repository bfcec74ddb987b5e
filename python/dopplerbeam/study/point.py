"""One point of a curve: a receiver, a link, a channel, and how its trials are made."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..channel import Scenario
from ..channel.payload import new_emulator
from ..channel.presets import USUAL
from ..dsp.paper import BANKS, SEARCHES
from ..model.link import Link
from ..reception.detectors import DETECTORS, Context, builder, kind_of, receiver_name
from ..reception.own_names import OwnName
from ..reception.receiver import Receiver
from ..support import values
from ..support.errors import InputError, Notes
from ..support.sharing import ALONE
from .pilot import with_random_pilot

# What a study of our own frames can measure, with its name in a plot. The bound is computed, not detected.
BOUND = "bound"
_FOR_STANDARDS = dict.fromkeys(usual.baseline for usual in USUAL.values())
LABELS = {name: kind.label for name, kind in DETECTORS.items() if name not in _FOR_STANDARDS}
LABELS |= {BOUND: "Known-channel bound"}
NAMES = (*LABELS, *_FOR_STANDARDS)
CHOICES = {
    "pilot": ("link", "random"),
    "front_end": ("ideal", "full"),
    "bank": BANKS,
    "search": SEARCHES,
    "variant": ("live", "printed"),
}
TRIAL_KEYS = (*CHOICES, "trial_frames", "settle_frames")
# Part of every name in a journal: a change would orphan the studies that users have stored.
_SALT = "0.1.0"
TRIAL_FRAMES = 32
# Whole radio frames of LTE, so that a trial has its true share of subframes with data.
STANDARD_TRIAL_FRAMES = 40
SETTLE_FRAMES = 64
_USUAL_TRIAL_BYTES = 1 << 26
_MAX_TRIAL_BYTES = 1 << 30


@dataclass(frozen=True)
class Point:
    """Checked once, so that no trial of it can be refused later.

    Attributes:
        pilot: "link" for the link's own, or "random" to draw one from the constellation in each trial.
        front_end: "ideal" cuts frames where they truly begin; "full" runs the Conditioner and Frame Sync.
            None chooses "ideal", but a standard's frames are always searched for.
        variant: "live" receivers, or the paper's as "printed". See `dsp.baselines`.
        trial_frames, settle_frames: frames that are counted in a trial, and that go before them.
            None chooses by the link's size and by whether anything learns across frames.
    """

    receiver: str
    link: Link
    scenario: Scenario
    pilot: str = "link"
    front_end: str | None = None
    bank: str = "fft"
    search: str = "scan"
    variant: str = "live"
    trial_frames: int | None = None
    settle_frames: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "receiver", receiver_name("receiver", self.receiver, NAMES))
        object.__setattr__(self, "front_end", self.front_end or ("full" if self.link.standard else "ideal"))
        for key, choices in CHOICES.items():
            object.__setattr__(self, key, values.choice(key, getattr(self, key), choices))
        for key, least in (("trial_frames", 1), ("settle_frames", 0)):
            if getattr(self, key) is not None:
                object.__setattr__(self, key, values.whole(key, getattr(self, key), least))
        if self.link.standard:
            self._check_for_standard()
        scenario, period = self.scenario, new_emulator(self.link, self.scenario, None).period
        idle = (scenario.lead_in + scenario.lead_out) / self.link.frame_samples
        stretch = (period + scenario.gap + scenario.gap_spread) / self.link.frame_samples
        if ((self.frames + self.settling) * stretch + idle) * self._frame_bytes > _MAX_TRIAL_BYTES:
            raise InputError(
                f"a trial of {self.frames + self.settling} frames exceeds {_MAX_TRIAL_BYTES >> 30} GiB; "
                "lower trial_frames, settle_frames or the gaps"
            )
        if self.pilot == "random":
            with_random_pilot(self.link, np.random.default_rng(0))
        if self.receiver != BOUND:
            _check_receiver(self.receiver, self.link, *self.options.items())

    @property
    def options(self) -> dict[str, Any]:
        """Those of its choices that its detector has."""
        return {key: getattr(self, key) for key in CHOICES if key in kind_of(self.receiver).options}

    @property
    def frame(self) -> Callable[[Link], Link]:
        """Turns a link into the one that this receiver's transmitter would use."""
        return kind_of("tracking" if self.receiver == BOUND else self.receiver).frame

    @property
    def label(self) -> str:
        """Its receiver's name in a plot."""
        return LABELS[BOUND] if self.receiver == BOUND else kind_of(self.receiver).label

    @property
    def has_packets(self) -> bool:
        """Whether its frames carry packets."""
        return bool(self.link.standard) or self.link.code != "none"

    @property
    def remembers(self) -> bool:
        """Whether anything is carried from frame to frame."""
        return remembers(self.receiver) or self.front_end == "full"

    @property
    def frames(self) -> int:
        """Frames that are counted in each trial."""
        if self.link.standard:
            return self.trial_frames or STANDARD_TRIAL_FRAMES
        usual = TRIAL_FRAMES if self.remembers else min(TRIAL_FRAMES, _USUAL_TRIAL_BYTES // self._frame_bytes)
        return self.trial_frames or max(usual, 1)

    @property
    def settling(self) -> int:
        """Frames before those. A standard's receiver must deliver its first frames too."""
        if not self.remembers:
            return 0
        usual = 0 if self.link.standard else SETTLE_FRAMES
        return usual if self.settle_frames is None else self.settle_frames

    @cached_property
    def cells(self) -> int:
        """Data cells in a frame: fewer for a receiver that needs a second pilot, and 0 in a standard."""
        return 0 if self.link.standard else self.frame(self.link).data_cells

    @cached_property
    def bits(self) -> int:
        """Bits in those cells."""
        return int(self.frame(self.link).format.bits.sum())

    @cached_property
    def name(self) -> str:
        """A fingerprint of everything that its trials depend on."""
        choices = [getattr(self, key) for key in CHOICES]
        # An edit of a user's receiver must not resume the trials of the old one.
        edition = self.receiver.source_digest if isinstance(self.receiver, OwnName) else ""
        return fingerprint(
            self.receiver + edition,
            self.link.to_dict(),
            self.scenario.to_dict(),
            choices,
            self.frames,
            self.settling,
        )

    def _check_for_standard(self) -> None:
        refused = {
            "the bound": self.receiver == BOUND,
            "pilot random": self.pilot == "random",
            "front_end ideal": self.front_end == "ideal",
        }
        for what in (what for what, asked in refused.items() if asked):
            raise InputError(f"{what} is for our own frames, not for standard {self.link.standard}")

    @property
    def _frame_bytes(self) -> int:
        return 8 * self.link.frame_samples * self.link.antennas


def remembers(receiver: str) -> bool:
    """Whether one of `LABELS` learns from frame to frame."""
    return receiver != BOUND and kind_of(receiver).remembers


def fingerprint(*parts: Any) -> str:
    """Sixteen hex digits that stand for plain data, in a journal."""
    return hashlib.sha256(json.dumps([_SALT, *parts], sort_keys=True).encode()).hexdigest()[:16]


@lru_cache(maxsize=256)
def _check_receiver(name: str, link: Link, *options: tuple[str, Any]) -> None:
    if link.standard:
        Receiver(link, name, condition=False, trial=True, **dict(options))
    else:
        builder(name, Context(None, ALONE, Notes()), dict(options))(kind_of(name).frame(link))
