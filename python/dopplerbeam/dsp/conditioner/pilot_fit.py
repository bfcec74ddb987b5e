"""What the pilots of some frames say about each channel on its own.

Each antenna's pilots are fitted with echoes of any delay in a generous window, which may change
linearly during a look. What is left over is noise, DC, or the image of an IQ imbalance.
"""

from dataclasses import dataclass

import numpy as np

from .estimate import TINY, Estimate
from .pilot_model import MIN_SPARE, PilotModel, without

_CORRELATED_CHANNELS = 8
# With paths from all around, a channel's bend has this times the square of its slope's share of the power.
_CURVATURE = 0.3


@dataclass(frozen=True)
class PilotFit:
    """Each channel as its pilots show it. Powers are per sample.

    Attributes:
        echoes: (looks, echoes, channels) coefficients on the model's steady basis.
        signal, noise, change: (channels,) powers; `change` is the signal's, within a look.
        signal_std: (channels,) the error of `signal` that noise causes.
        drift: the share of the signal that is new in each look, where the model takes change for noise.
        shared_noise: the mean squared correlation between two channels' noises, beyond chance.
        image: complex w, where a channel gives y + w conj(y).
    """

    model: PilotModel
    echoes: np.ndarray
    signal: np.ndarray
    signal_std: np.ndarray
    noise: np.ndarray
    change: np.ndarray
    drift: float
    shared_noise: float
    dc: Estimate
    image: Estimate

    @property
    def stray(self) -> np.ndarray:
        """(channels,) the power that motion may have put where the echoes are not."""
        return self.change + 2 * self.drift * np.maximum(self.signal, 0)

    @property
    def unmodelled(self) -> np.ndarray:
        """(channels,) about how much of `noise` is motion's."""
        if not (self.model.is_complete and self.model.changing.size):
            return self.stray
        return _CURVATURE * self.change**2 / (np.maximum(self.signal, 0) + self.change + TINY)


def fit_pilots(model: PilotModel, samples: np.ndarray, index: np.ndarray, offsets: np.ndarray) -> PilotFit:
    """Fit (frames, *model.times.shape, channels) `samples`.

    Args:
        index, offsets: (frames,) places in the cycle, and frequencies in subcarrier spacings.
    """
    times = (model.times - model.times.mean()) / model.times.shape[-1]
    rotation = np.exp(-2j * np.pi * np.multiply.outer(offsets, times))[..., None].astype(np.complex64)
    level = model.values(samples * rotation, index)
    echoes = model.steady.conj().T @ level
    rest = model.left_over(level)
    looks, count, channels = echoes.shape
    freedom = looks * model.spare

    dc = image = Estimate.unknown(channels)
    if model.spare < MIN_SPARE:
        noise = _energy(rest) / freedom
    else:
        dc, rest = _regress(rest, model.left_over(model.values(rotation, index)), model)
        mirrored = model.left_over(model.values(samples.conj() * rotation, index))
        image, rest = _regress(rest, mirrored, model)
        noise = _energy(rest) / max(freedom - 2, 1)
        # The noise has the same image, and it shows on both sides of the regression.
        excess = 1 + np.minimum(noise * freedom / (_energy(mirrored) + TINY), 1)
        image = Estimate(image.value / excess, image.variance / excess**2)
    for window in model.moved:
        noise = np.minimum(noise, _energy(without(window, level)) / freedom)

    change = _energy(model.changing.conj().T @ level) / looks - noise * model.changing.shape[1]
    signal = _energy(echoes) / looks - noise * count
    return PilotFit(
        model,
        echoes,
        signal=signal / model.length,
        signal_std=noise * np.sqrt(count * (1 + count / model.spare) / looks) / model.length,
        noise=noise,
        change=np.maximum(change, 0) / model.length,
        drift=0.0 if model.is_complete else _drift(echoes, signal.sum()),
        shared_noise=_shared(rest, freedom),
        dc=dc,
        image=image,
    )


def _drift(echoes: np.ndarray, signal: float) -> float:
    """From 0 to 1, given the mean energy of a look's `signal`. A common phase is no change."""
    if len(echoes) < 2 or signal <= 0:
        return 1.0
    kept = abs((echoes[1:] * echoes[:-1].conj()).sum(axis=(1, 2))).mean()
    return float(np.clip(1 - kept / signal, 0, 1))


def _shared(rest: np.ndarray, freedom: int) -> float:
    """Of (looks, values, channels) that span `freedom` dimensions."""
    flat = rest.reshape(-1, rest.shape[-1])[:, :: max(rest.shape[-1] // _CORRELATED_CHANNELS, 1)]
    products = (flat.T @ flat.conj()).astype(complex)
    energies = products.diagonal().real
    pairs = np.triu(np.outer(energies, energies), 1)
    if not pairs.any():
        return 0.0
    return float(np.mean(abs(products[pairs > 0]) ** 2 / pairs[pairs > 0])) - 3 / max(freedom, 1)


def _regress(rest: np.ndarray, shape: np.ndarray, model: PilotModel) -> tuple[Estimate, np.ndarray]:
    """How much of `shape` each channel of `rest` holds, and what then remains."""
    energy = _energy(shape) + TINY
    conjugate = shape.conj()
    amount = (conjugate * rest).sum(axis=(0, 1), dtype=complex) / energy
    rest = rest - amount.astype(np.complex64) * shape
    # Frames are summed first, because an error of the model may repeat in each of them.
    scatter = _energy((conjugate * rest).sum(axis=0, keepdims=True)) * rest.shape[1] / (model.spare - 2)
    variance = np.where(scatter > 0, scatter / energy / energy, np.inf)
    return Estimate(amount, variance), rest


def _energy(values: np.ndarray) -> np.ndarray:
    """Summed over the first two of three axes."""
    return (values.real**2 + values.imag**2).sum(axis=(0, 1)).astype(float)
