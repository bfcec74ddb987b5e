"""A second view of the antennas, in which no direction is stronger than another.

Packets are found in it under an interferer. The stream's own covariance cannot tell that from a wanted line
of sight, so the plain view is searched too, and the detector measures the interference for itself.
"""

import numpy as np

from ..._native import wifi as kernels

# The covariance is measured on the last samples of each epoch. Epochs begin short, and double.
MEASURED, FIRST_EPOCH, LONGEST_EPOCH = 512, 64, 1 << 14
# The ratio of the strongest direction to the weakest from which the view is of use. An interferer as strong
# as the packets gives that on three antennas, and noise alone 2 on sixteen.
UNEVEN = 4.0


class Balance:
    """Follows a stream from its sample `first`.

    Attributes:
        due: the sample before which `update` must be called.
        view: (antennas, up to 16) complex64 that multiplies samples; None while the plain view is as good.
    """

    def __init__(self, antennas: int, first: int) -> None:
        self.due = first + FIRST_EPOCH
        self.view: np.ndarray | None = None
        self._first, self._antennas = first, antennas
        self._covariance = np.zeros((min(antennas, kernels.MOST_MIXES),) * 2, complex)

    def update(self, samples: np.ndarray) -> None:
        """Takes the (`MEASURED`, antennas) that end the epoch."""
        self.due += min(self.due - self._first, LONGEST_EPOCH)
        view = np.empty((self._antennas, len(self._covariance)), np.complex64)
        # Each epoch has one vote, so that a strong packet does not hide the interferer for long.
        self.view = view if kernels.balance(samples, self._covariance, view) > UNEVEN else None
