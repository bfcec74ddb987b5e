"""Tells when the channels' powers have moved against each other by more than fading explains."""

import numpy as np

# The factors of power that call for a survey: at first, and however deep the fading has proved to be.
CHANGED_POWER, SURELY_CHANGED_POWER = 2.0, 10.0
_MARGIN = 1.25  # on the moves that were fading, in decibels


class Balance:
    """Compares powers with those at the last survey.

    Slow fading moves them too. Once two surveys have found that moves of some size meant nothing, such
    moves call for no more.
    """

    def __init__(self, channels: int) -> None:
        self._surveyed = np.zeros(channels)
        # As logarithms: the largest move since the last survey, and the two largest that meant nothing.
        self._largest, self._harmless = 0.0, [0.0, 0.0]

    def has_moved(self, power: np.ndarray) -> bool:
        """Whether an epoch's (channels,) `power` calls for a survey."""
        compared = (self._surveyed > 0) & (power > 0)
        if not compared.any():
            return False
        ratios = power[compared] / self._surveyed[compared]
        move = float(np.log(ratios.max()) - np.log(ratios.min()))
        self._largest = max(self._largest, move)
        limit = min(max(_MARGIN * self._harmless[0], np.log(CHANGED_POWER)), np.log(SURELY_CHANGED_POWER))
        return bool(move > limit or ((power > 0) & ~compared).any())

    def on_survey(self, power: np.ndarray, in_vain: bool) -> None:
        """Note a surveyed block's `power`. `in_vain`: it held frames, and showed the radio as it was."""
        self._harmless = sorted([*self._harmless, self._largest])[1:] if in_vain else [0.0, 0.0]
        self._surveyed, self._largest = power, 0.0
