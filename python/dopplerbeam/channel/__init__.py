"""The emulator: frames or any waveform, through a moving array and an imperfect radio."""

from .emulation import Emulation, emulate
from .emulator import Emulator, SentFrames
from .scenario import Scenario

__all__ = ["Emulation", "Emulator", "Scenario", "SentFrames", "emulate"]
