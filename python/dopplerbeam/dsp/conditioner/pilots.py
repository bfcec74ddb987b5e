"""What the pilots of some frames say about each channel on its own.

Each antenna's pilot is fitted with echoes of any delay in a generous window, which may change
linearly during the symbol. What is left over is noise, DC, or the image of an IQ imbalance.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...model.grid import subcarrier_numbers
from ...model.link import Link
from .estimate import TINY, Estimate

# Echoes are looked for this many samples beyond the link's taps, on either side.
MARGIN = 3.5
# Longer channels would make the fit too slow for a running stream.
MAX_TAPS = 256
# The fit must leave this many dimensions for measuring noise.
MIN_SPARE = 4
_WEAKEST_DIRECTION = 1e-2
_OFFSET_STEPS = 2


@dataclass(frozen=True)
class PilotModel:
    """Orthonormal bases for a pilot's body, in time samples.

    Attributes:
        lead: samples by which the body is cut early, so that early echoes stay whole too.
        steady: (subcarriers, echoes): echoes that do not change.
        frequencies: (echoes,) in radians a sample. Each column of `steady` is a narrow band, so a
            delay only turns its coefficient, by -frequency * delay.
        changing: (subcarriers, slopes): what a linear change adds. It may be empty.
        turning: (slopes, echoes): the change that a unit frequency error makes.
        inside: (echoes, echoes): projector onto the delays of the link's own taps.
    """

    lead: int
    steady: np.ndarray
    frequencies: np.ndarray
    changing: np.ndarray
    turning: np.ndarray
    inside: np.ndarray

    @property
    def spare(self) -> int:
        """Dimensions that the fit leaves over."""
        return len(self.steady) - self.steady.shape[1] - self.changing.shape[1]

    def left_over(self, bodies: np.ndarray) -> np.ndarray:
        """The part of (frames, subcarriers, channels) that no echo explains."""
        basis = np.hstack([self.steady, self.changing])
        return bodies - basis @ (basis.conj().T @ bodies)


@dataclass(frozen=True)
class PilotFit:
    """Each channel as its pilots show it. Powers are per sample.

    Attributes:
        echoes: (frames, echoes, channels) coefficients on the model's steady basis.
        signal, noise, change: (channels,) powers; `change` is the signal's, within a symbol.
        signal_std: (channels,) the error of `signal` that noise causes.
        image: complex w, where a channel gives y + w conj(y).
    """

    model: PilotModel
    echoes: np.ndarray
    signal: np.ndarray
    signal_std: np.ndarray
    noise: np.ndarray
    change: np.ndarray
    dc: Estimate
    image: Estimate


@lru_cache(maxsize=8)
def pilot_model(link: Link) -> PilotModel | None:
    """The link's model, or None if its pilot is too short, or its channel too long, for one."""
    if link.taps > MAX_TAPS:
        return None
    size = link.subcarriers
    lead = min(int(MARGIN), (link.cyclic_prefix - link.taps + 1) // 2)
    omega = 2 * np.pi * subcarrier_numbers(size) / size

    def echoes(margin: float) -> np.ndarray:
        delays = lead + np.arange(-margin, link.taps - 0.9 + margin, 0.5)
        return _span(link.grid[0][:, None] * np.exp(-1j * np.outer(omega, delays)))

    spectra = echoes(MARGIN)
    if spectra.shape[1] > size - MIN_SPARE:
        return None
    frequencies, bands = np.linalg.eigh(spectra.conj().T @ (omega[:, None] * spectra))
    spectra = spectra @ bands
    steady = np.fft.ifft(spectra, axis=0, norm="ortho")
    ramped = _ramp(size)[:, None] * steady
    changing = _span(ramped - steady @ (steady.conj().T @ ramped))
    if steady.shape[1] + changing.shape[1] > size - MIN_SPARE:
        changing = changing[:, :0]
    inside = spectra.conj().T @ echoes(0)
    return PilotModel(
        lead,
        steady.astype(np.complex64),
        frequencies,
        changing.astype(np.complex64),
        (changing.conj().T @ ramped).astype(np.complex64),
        inside @ inside.conj().T,
    )


def fit_pilots(model: PilotModel, bodies: np.ndarray, offsets: np.ndarray) -> PilotFit:
    """Fit (frames, subcarriers, channels) `bodies`, whose rough frequencies are (frames,) `offsets`."""
    frames, size, _ = bodies.shape
    rotation = _rotation(model, bodies, offsets)
    level = bodies * rotation
    echoes = model.steady.conj().T @ level
    rest = model.left_over(level)
    looks = frames * model.spare

    dc, rest = _regress(rest, model.left_over(rotation), model)
    mirrored = model.left_over(bodies.conj() * rotation)
    image, rest = _regress(rest, mirrored, model)
    noise = _energy(rest) / max(looks - 2, 1)
    # The noise has the same image, and it shows on both sides of the regression.
    excess = 1 + np.minimum(noise * looks / (_energy(mirrored) + TINY), 1)

    count = model.steady.shape[1]
    change = _energy(model.changing.conj().T @ level) / frames - noise * model.changing.shape[1]
    return PilotFit(
        model,
        echoes,
        signal=(_energy(echoes) / frames - noise * count) / size,
        signal_std=noise * np.sqrt(count * (1 + count / model.spare) / frames) / size,
        noise=noise,
        change=np.maximum(change, 0) / size,
        dc=dc,
        image=Estimate(image.value / excess, image.variance / excess**2),
    )


def _rotation(model: PilotModel, bodies: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(frames, subcarriers, 1) phasors that take each frame's common frequency out."""
    ramp = _ramp(bodies.shape[1])[:, None]
    rotation = np.exp(-1j * offsets[:, None, None] * ramp).astype(np.complex64)
    for _ in range(_OFFSET_STEPS):
        level = bodies * rotation
        expected = model.turning @ (model.steady.conj().T @ level)
        overlap = (expected.conj() * (model.changing.conj().T @ level)).imag.sum(axis=(1, 2))
        steps = overlap / (_energy(expected.transpose(1, 2, 0)) + TINY)
        rotation *= np.exp(-1j * steps[:, None, None] * ramp)
    return rotation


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


def _ramp(size: int) -> np.ndarray:
    """The phase, in radians about the middle, that one subcarrier spacing gives each sample."""
    return 2 * np.pi * (np.arange(size) - (size - 1) / 2) / size


def _span(columns: np.ndarray) -> np.ndarray:
    directions, strengths, _ = np.linalg.svd(columns, full_matrices=False)
    return directions[:, strengths > _WEAKEST_DIRECTION * strengths[0]]
