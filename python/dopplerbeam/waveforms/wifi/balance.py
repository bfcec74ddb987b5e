"""A second view of the antennas, in which no direction is stronger than another.

Packets are found in it under an interferer. The stream's own covariance cannot tell that from a wanted line
of sight, so the plain view is searched too, and the detector measures the interference for itself.
"""

import numpy as np

# The covariance is measured on the last samples of each epoch. Epochs begin short, and double.
MEASURED, FIRST_EPOCH, LONGEST_EPOCH = 512, 64, 1 << 14
MOST_ANTENNAS = 16
# The ratio of the strongest direction to the weakest from which the view is of use. An interferer as strong
# as the packets gives that on three antennas, and noise alone 2 on sixteen.
UNEVEN = 4.0
_ROUNDING = 1e-6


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
        self._covariance = np.zeros((min(antennas, MOST_ANTENNAS),) * 2, complex)

    def update(self, samples: np.ndarray) -> None:
        """Takes the (`MEASURED`, antennas) that end the epoch."""
        self.due += min(self.due - self._first, LONGEST_EPOCH)
        if self._antennas == 1:
            return
        some = samples[:, :MOST_ANTENNAS].astype(complex)
        products = some.conj().T @ some
        # Each epoch has one vote, so that a strong packet does not hide the interferer for long.
        self._covariance = self._covariance / 2 + products / (products.trace().real or 1)
        sizes = np.sqrt(self._covariance.diagonal().real)
        live = np.flatnonzero(sizes)
        self.view = None
        if len(live) < 2:
            return
        powers, directions = np.linalg.eigh(
            (self._covariance[live][:, live] / sizes[live]) / sizes[live, None]
        )
        if powers[-1] > UNEVEN * powers[0]:
            gains = np.maximum(powers / powers[-1], _ROUNDING) ** -0.5
            self.view = np.zeros((self._antennas, len(sizes)), np.complex64)
            self.view[np.ix_(live, live)] = (directions * gains) @ directions.conj().T / sizes[live, None]
