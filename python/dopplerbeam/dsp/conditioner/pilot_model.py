"""The echoes that a format's known cells can show, as bases to fit one antenna with.

A *look* is one run of symbols with the pattern of `KnownCells.reference`. Its data cells are left out.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...model.grid import subcarrier_numbers
from ...model.link import Link

# Echoes are looked for this many samples beyond the link's taps, on either side.
MARGIN = 3.5
# Longer channels would make the fit too slow for a running stream.
MAX_TAPS, MAX_TAPS_TIMES_CELLS = 256, 1 << 21
# The fit should leave this many dimensions for measuring noise. Sparse pilots get a narrower margin for it.
MIN_SPARE = 4
_MARGINS = (MARGIN, 2.0, 1.0, 0.0)
# More looks at one frame see much the same channel.
_MOST_LOOKS = 4
_WEAKEST_DIRECTION = 1e-2


@dataclass(frozen=True)
class PilotModel:
    """Orthonormal bases for the values of a look, which are the inverse DFT of its cells without data.

    Attributes:
        times: (looks, symbols, subcarriers) the samples of a frame that each look takes. They are cut
            early, so that early echoes stay whole too.
        quiet: (symbols, subcarriers) bool: the known and the empty cells.
        equalisers: (cycle, looks, values) factors that turn those cells into the first look's. None for
            a preamble that never changes: its values are its samples, and all in them is modelled.
        length: the known cells' energy, in samples of the frame's mean power.
        reach: the largest delay either way, in samples, that cannot be taken for another.
        steady: (values, echoes): echoes that do not change.
        frequencies: (echoes,) in radians a sample. Each column of `steady` is a narrow band, so a
            delay only turns its coefficient, by -frequency * delay.
        inside: (echoes, echoes): projector onto the delays of the link's own taps.
        changing: (values, slopes): what a linear change adds. It may be empty.
        fitted: (values, directions): what is not taken for noise. That is `steady` and `changing`, or a
            narrower window of delays if those leave nothing over.
        moved: such a narrower window, at the other delays that a skewed channel may have.
        leak: the noise that an echo within the taps can seem to bring, relative to its power.
    """

    times: np.ndarray
    quiet: np.ndarray
    equalisers: np.ndarray | None
    length: float
    reach: float
    steady: np.ndarray
    frequencies: np.ndarray
    inside: np.ndarray
    changing: np.ndarray
    fitted: np.ndarray
    moved: list[np.ndarray]
    leak: float

    @property
    def is_complete(self) -> bool:
        """Whether interference between carriers is modelled. Otherwise it passes for noise."""
        return self.equalisers is None

    @property
    def spare(self) -> int:
        """Dimensions that the fit leaves over."""
        return int(self.fitted.shape[0] - self.fitted.shape[1])

    def values(self, samples: np.ndarray, index: np.ndarray) -> np.ndarray:
        """(frames * looks, values, channels) from (frames, *times.shape, channels) and (frames,) indices."""
        if self.equalisers is not None:
            cells = np.fft.fft(samples, axis=3, norm="ortho")[:, :, self.quiet]
            samples = _to_time(cells * self.equalisers[index][..., None], axis=2)
        return samples.reshape(-1, len(self.steady), samples.shape[-1])

    def left_over(self, values: np.ndarray) -> np.ndarray:
        """The part of (looks, values, channels) that no echo explains."""
        return without(self.fitted, values)


def without(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(looks, values, channels) without their part on the orthonormal (values, directions) `basis`."""
    return values - basis @ (basis.conj().T @ values)


@lru_cache(maxsize=8)
def pilot_model(link: Link) -> PilotModel | None:
    """The link's model, or None if its channel is too long for one, or its format only an outline."""
    if link.standard:
        return None
    format, known, size = link.format, link.known_cells, link.subcarriers
    run = np.array(known.reference)
    usable = known.mask | ~(format.data_mask | format.known.any(axis=0))
    quiet = usable[run]
    if link.taps > MAX_TAPS or link.taps * quiet.sum() > MAX_TAPS_TIMES_CELLS:
        return None
    complete = known.is_preamble and quiet.all() and (format.known[:, run] == format.known[0, run]).all()
    looks = run[None] if complete else _looks_like(run, usable.astype(int) + known.mask)
    lead = min(int(MARGIN), (int(format.prefixes[looks].min()) - link.taps + 1) // 2)
    cells = format.known[:, looks][:, :, quiet].astype(complex)
    pilots = cells[0, 0]
    rows, columns = np.nonzero(quiet)
    omega = 2 * np.pi * subcarrier_numbers(size)[columns] / size

    delays = np.arange(-MARGIN, link.taps - 0.9 + MARGIN, 0.5)
    delayed = np.concatenate([known.echoes(symbol, lead + delays)[usable[symbol]] for symbol in run])
    products = delayed.conj().T @ delayed
    beyond = np.maximum(-delays, delays - (link.taps - 1))

    @lru_cache
    def echoes(margin: float) -> np.ndarray:
        within = beyond <= margin
        return delayed[:, within] @ _orthonormaliser(products[np.ix_(within, within)])

    spectra = echoes(MARGIN)
    frequencies, bands = np.linalg.eigh(spectra.conj().T @ (omega[:, None] * spectra))
    spectra = spectra @ bands
    inside = spectra.conj().T @ echoes(0)
    steady = _to_time(spectra)

    room = np.count_nonzero(pilots) - MIN_SPARE
    fitted, changing, moved, leak = steady, steady[:, :0], [], 0.0
    if steady.shape[1] > room:
        window = next((echoes(margin) for margin in _MARGINS if echoes(margin).shape[1] <= room), None)
        window = echoes(0)[:, : max(room, link.taps)] if window is None else window
        fitted = _to_time(window)
        edges = delayed[:, beyond <= 0.5]
        outside = np.linalg.norm(edges - window @ (window.conj().T @ edges), axis=0).max() ** 2
        leak = float(outside / format.power / (len(window) - window.shape[1]))
        shifts = [shift for shift in np.arange(-MARGIN, MARGIN + 0.1, 0.5) if shift]
        moved = [_to_time(window * np.exp(-1j * omega * shift)[:, None]) for shift in shifts]
    elif complete or len(run) > 1:
        ramped = (
            np.linspace(-1, 1, size)[:, None] * steady
            if complete
            else _to_time(format.times[run][rows, None] * spectra)
        )
        new = (ramped - steady @ (steady.conj().T @ ramped)).astype(complex)
        slopes = (new @ _orthonormaliser(new.conj().T @ new)).astype(np.complex64)
        if steady.shape[1] + slopes.shape[1] <= len(steady) - MIN_SPARE:
            fitted, changing = np.hstack([steady, slopes]), slopes
    return PilotModel(
        format.bodies[looks][..., None] - lead + np.arange(size),
        quiet,
        None if complete else np.divide(pilots, cells, out=np.ones_like(cells), where=cells != 0),
        float(np.vdot(pilots, pilots).real / format.power),
        _reach(omega, abs(pilots) ** 2),
        steady,
        frequencies,
        inside @ inside.conj().T,
        changing,
        fitted,
        moved,
        leak,
    )


def _looks_like(run: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """(looks, symbols): `run` and later runs with its (symbols, subcarriers) `kinds` of cells."""
    looks = [run]
    for shift in range(len(run), len(kinds) - run[-1]):
        if run[0] + shift > looks[-1][-1] and np.array_equal(kinds[run + shift], kinds[run]):
            looks.append(run + shift)
    return np.array(looks[:: -(-len(looks) // _MOST_LOOKS)])


def _reach(omega: np.ndarray, powers: np.ndarray) -> float:
    """Half the least delay at which a comb looks as it does at none, if a search could meet that."""
    delays = np.arange(0, 4 * MARGIN, 0.125)
    alike = abs(np.exp(1j * np.outer(delays, omega)) @ powers) > 0.9 * powers.sum()
    again = np.flatnonzero(alike[1:] & ~alike[:-1])
    return float(delays[again[0]] / 2) if len(again) else np.inf


def _to_time(cells: np.ndarray, axis: int = 0) -> np.ndarray:
    return np.fft.ifft(cells, axis=axis, norm="ortho").astype(np.complex64)


def _orthonormaliser(products: np.ndarray) -> np.ndarray:
    """Mixtures that make columns with these inner `products` orthonormal, the strongest first."""
    powers, mixtures = np.linalg.eigh(products)
    strong = np.flatnonzero(powers > _WEAKEST_DIRECTION**2 * powers[-1])[::-1]
    return mixtures[:, strong] / np.sqrt(powers[strong])
