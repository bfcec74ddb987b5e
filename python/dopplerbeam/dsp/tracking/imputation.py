"""An opaque format's interferers, and what the taps' products would be without them."""

import numpy as np

from ..interference import Whitener
from .interferers import Interferers
from .soundings import QUIET, Products

SNAPSHOTS = 2000  # as many show a direction to a hundredth of the noise
DATA_BOOST = 2.0  # data cells may be so much stronger than known ones, and their ICI with them


def interferers_in(quiet: np.ndarray, measured: np.ndarray, doppler: float) -> Interferers:
    """Those in the (..., antennas) part of `measured` that no echo reaches: equation (15).

    The signal's own ICI and distortion are no interferer, even from a single direction.
    """
    quiet, measured = (each.reshape(-1, each.shape[-1]) for each in (quiet, measured))
    quiet, measured = (each[:: 1 + len(each) // SNAPSHOTS] for each in (quiet, measured))
    ici = float(1 - np.sinc(doppler) ** 2)
    return Interferers.among(quiet, measured, 3 * QUIET + DATA_BOOST * ici)


def nulled(products: Products, whitener: Whitener) -> Products:
    """Without the interferers' directions. The part of the channel that goes with them counts as noise."""
    symbols, antennas = products.noise.shape
    nulls = np.kron(np.eye(symbols), np.eye(antennas) - whitener.left @ whitener.right)
    lost = np.full(products.noise.shape, whitener.rank / antennas)
    values = nulls @ products.values.reshape(len(nulls), -1) @ nulls.conj().T + np.diag(lost.ravel())
    return products._replace(values=values.reshape(products.values.shape), noise=products.noise + lost)


def imputed(products: Products, expected: np.ndarray, interference: np.ndarray) -> Products:
    """What they would be without `interference`, if the channel's are as `expected`: equation (19).

    Both are covariances in the shape of `products.values`.
    """
    size = products.noise.size
    clean = expected.reshape(size, size) + np.diag(products.noise.ravel())
    passed = np.linalg.solve(clean + interference.reshape(size, size), clean).conj().T
    values = passed @ products.values.reshape(size, size) @ passed.conj().T + clean - passed @ clean
    return products._replace(values=values.reshape(products.values.shape))
