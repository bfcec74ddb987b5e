"""Doppler, offset and the antennas' phases from the taps' products between symbols and antennas.

A tap is a Gaussian field through which the antennas move, so those products hold all that the known cells
can tell. They are few, and their likelihood is searched whole each time: no estimate can get stuck.
Costs are minus log-likelihoods, in nats.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...model.array import Array
from ...support.stepwise import Steps
from .beams import REACH
from .scan import path_through
from .soundings import Products

# Shares of the power that arrive from all of space, not just the horizon, and that fit no geometry.
RAISED_SHARE, STRAY_SHARE = 0.1, 0.01
BLUR = 0.01  # noise added to the products and the model alike, so that no peak falls between steps
_SPEEDS = np.array([0.001, 0.002, 0.003, 0.0045, 0.007, 0.01, 0.014, *np.arange(0.02, 0.305, 0.01)])
DOPPLERS = np.concatenate([-_SPEEDS[::-1], [0], _SPEEDS])
# Offsets are sought within the doppler, and this margin, of the echoes' mean frequency. A slow channel shows
# that itself. In a fast one it is taken to be 0, as synchronisation leaves it.
OFFSET_MARGIN, SLOW_DOPPLER = 0.004, 0.05
COARSE_OFFSETS, FINE_OFFSETS = 17, 81
SCANNED_ANTENNAS = 8  # neighbours; the others join in when the peak is refined
ROUNDS, SHRINK = 3, 2.5
SURE = 0.95  # the probability that a doppler's sign needs
MODEL_ERROR = 0.03  # nats a value that a freer model may win without being any truer
# A path this many times as strong as expected is set aside, unless that leaves less than such a share.
DOMINANT, WEAKEST_ECHOES = 3.0, 0.1
FAINT_ECHOES = 0.015  # a path that sweeps past the array leaves up to half of this, as measured
INDEPENDENT_SWEEP = 0.5  # wavelengths after which an array sees a new channel
_STEPS = np.arange(-2.0, 3.0)


@dataclass(frozen=True)
class Motion:
    """A maximum of the likelihood.

    Attributes:
        phasors: (antennas,) of the gains.
        form: (antennas, antennas): one look costs phasorsᴴ·form·phasors, besides what doppler sets.
        cost: of one look, with its share of the prior.
        deviations: (2,) of doppler and offset.
        signed: whether the doppler's sign is beyond doubt.
    """

    doppler: float
    offset: float
    phasors: np.ndarray
    form: np.ndarray
    cost: float
    deviations: np.ndarray
    signed: bool


class Likelihood:
    """Of `products`, as the mean over so many `frames`, each of which lasts `duration`.

    Args:
        times: (symbols,) like `duration`, in lengths of a symbol without its prefix.
    """

    def __init__(
        self, array: Array, times: np.ndarray, products: Products, frames: float, duration: float
    ) -> None:
        self._array, self._times, self._products = array, times, products
        self._frames, self._duration = frames, duration
        self._path = np.array(path_through(array.positions))

    def looks(self, doppler: float) -> float:
        """How many independent values each product rests on. A slow array sees one channel for long."""
        return self._products.looks * independent_frames(self._frames, doppler * self._duration)

    def misfit(self, motion: Motion, offset: float) -> float:
        """The products' power where `motion`, at this offset, expects it: about 1 if it is right."""
        form = self._forms(np.array([motion.doppler]), np.array([[offset]]), np.sort(self._path))[0][0, 0]
        return float(quadratic(form, motion.phasors)) / self._products.noise.size

    def chance(self, doppler: float) -> float:
        """The cost of a look that another model hardly ever wins by luck."""
        return (3 * len(self._path) + 15) / self.looks(doppler)

    def cost_apart(self) -> float:
        """About the least cost of a look if the antennas are taken to tell nothing of each other."""
        dopplers = DOPPLERS[DOPPLERS >= 0]
        offsets = self._offsets(dopplers, COARSE_OFFSETS)
        alone = (self._forms(dopplers, offsets, antenna) for antenna in self._path[:, None])
        return float(np.sum([forms[..., 0, 0].real + sizes[:, None] for forms, sizes in alone], axis=0).min())

    def lacks_echoes(self, doppler: float) -> bool:
        """Whether hardly anything is left beside two paths, where echoes at this doppler would show."""
        products, size = self._products, self._products.noise.size
        field = correlations(self._array.positions, self._times, np.array([doppler]))
        both = products.signal, field.reshape(size, size)
        left, expected = (np.linalg.eigvalsh(each)[:-2].sum() for each in both)
        return bool(expected > WEAKEST_ECHOES * size and left < FAINT_ECHOES * expected)

    def without_strongest_path(self, motion: Motion) -> "Likelihood | None":
        """That of the echoes, if one path holds far more of the power than `motion` expects.

        Beside a line of sight they are weak, and a slower array would explain them more cheaply.
        """
        products, size = self._products, self._products.noise.size
        noise = np.diag(products.noise.ravel())
        seen = products.signal
        powers, vectors = np.linalg.eigh(seen)
        path = vectors[:, -1]
        turns = np.outer(np.exp(2j * np.pi * motion.offset * self._times), motion.phasors).ravel()
        field = correlations(self._array.positions, self._times, np.array([motion.doppler]))[0]
        expected = float(quadratic(field.reshape(size, size), path / turns))
        # The echoes' share of the power, if along the path they are as strong as elsewhere.
        share = max(powers[:-1].sum() / (size - expected), WEAKEST_ECHOES)
        if len(self._path) < 2 or quadratic(noise, path) > 1 or powers[-1] < DOMINANT * share * expected:
            return None
        echoes = seen - (powers[-1] - max(share * size - powers[:-1].sum(), 0)) * np.outer(path, path.conj())
        values = ((echoes + noise) / share).reshape(products.values.shape)
        products = products._replace(values=values, noise=products.noise / share)
        return Likelihood(self._array, self._times, products, self._frames, self._duration)

    def best(self, prior: np.ndarray | None) -> Steps[tuple[Motion, bool]]:
        """The likeliest motion, and whether it had to give up the `prior`.

        That is (antennas, antennas): what phasors cost beforehand, as a form that is 0 at its least.
        """
        scanned = self._path[:SCANNED_ANTENNAS]
        forms, sizes = self._forms(DOPPLERS, self._offsets(DOPPLERS, COARSE_OFFSETS), scanned)
        yield
        costs = quadratic(forms, best_phasors(forms)).min(axis=1) + sizes
        free = yield from self._refine(costs, 0.0)
        if prior is None:
            return free, False
        prior = prior / self.looks(free.doppler)
        forms = forms + prior[np.ix_(scanned, scanned)] * (len(scanned) == len(prior))
        tied_costs = quadratic(forms, best_phasors(forms)).min(axis=1) + sizes
        tied = yield from self._refine(tied_costs, prior)
        margin = self.chance(free.doppler) + MODEL_ERROR * self._products.noise.size
        # Free phases make up for an offset between two steps, so their scan misses less.
        if costs.argmin() != tied_costs.argmin() and tied.cost > free.cost + margin / 2:
            tied = min(tied, (yield from self._refine(costs, prior)), key=lambda motion: motion.cost)
        refuted = tied.cost > free.cost + margin
        return free if refuted else tied, refuted

    def _offsets(self, dopplers: np.ndarray, count: int) -> np.ndarray:
        """(dopplers, count) evenly spaced: those that each doppler allows."""
        weights = 1 / (1 + self._products.noise.mean(axis=0)) ** 2
        turn = np.einsum("sasa,a", self._products.values[1:, :, :-1], weights)
        centres = (abs(dopplers) < SLOW_DOPPLER) * np.angle(turn) / (2 * np.pi * np.diff(self._times).mean())
        return centres[:, None] + np.outer(abs(dopplers) + OFFSET_MARGIN, np.linspace(-1, 1, count))

    def _refine(self, scan: np.ndarray, prior: np.ndarray | float) -> Steps[Motion]:
        """From the least of a `scan` of the costs at `DOPPLERS`, on ever finer grids."""
        start, path = int(scan.argmin()), self._path
        doppler, step = DOPPLERS[start], np.gradient(DOPPLERS)[start] / 2
        offsets = self._offsets(DOPPLERS[start : start + 1], FINE_OFFSETS)[0]
        ordered = prior[np.ix_(path, path)] if isinstance(prior, np.ndarray) else prior
        for remaining in range(ROUNDS, -1, -1):
            if remaining % 2:
                yield
            dopplers, offset_step = doppler + step * _STEPS, offsets[1] - offsets[0]
            forms, sizes = self._forms(dopplers, np.tile(offsets, (len(dopplers), 1)), path)
            phasors = best_phasors(forms + ordered, polish=remaining < ROUNDS)
            costs = quadratic(forms + ordered, phasors) + sizes[:, None]
            row, column = np.unravel_index(costs.argmin(), costs.shape)
            doppler, offset = dopplers[row], offsets[column]
            if remaining == ROUNDS:
                looks = self.looks(doppler)
                offset_variance = _spread(looks * costs.min(axis=0), offsets - offset)
                rise = np.polyfit(step * _STEPS, costs.min(axis=1), 2)[0]
            step, offsets = step / SHRINK, offset + offset_step / 1.5 * _STEPS
        yield
        chances = _chances(looks * scan)
        rivals = abs(np.arange(len(scan)) - start) > 1
        variance = 1 / max(2 * looks * rise, 1.0) + chances[rivals] @ (DOPPLERS[rivals] - doppler) ** 2
        back = np.argsort(path)
        return Motion(
            float(doppler),
            float(offset),
            phasors[row, column, back],
            forms[row, column][np.ix_(back, back)],
            float(costs[row, column]),
            np.sqrt([variance, offset_variance]),
            bool(chances[DOPPLERS * doppler > 0].sum() > SURE),
        )

    def _forms(
        self, dopplers: np.ndarray, offsets: np.ndarray, antennas: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """(dopplers, offsets, antennas, antennas) forms and (dopplers,) log-determinants: equation (18)."""
        products, count, symbols = self._products, len(antennas), len(self._times)
        positions = self._array.positions[antennas] - self._array.positions[antennas[0]]
        field = _correlations(positions.tobytes(), self._times.tobytes(), dopplers.tobytes())
        size = symbols * count
        covariance = (field * products.coherence[:, None, :, None]).reshape(-1, size, size)
        covariance += np.diag(products.noise[:, antennas].ravel() + BLUR)
        seen = products.values[:, antennas][..., antennas].reshape(size, size) + BLUR * np.eye(size)
        terms = (np.linalg.inv(covariance) * seen).reshape(field.shape).transpose(0, 1, 3, 2, 4)
        turns = np.exp(-2j * np.pi * offsets[..., None] * self._times)
        pairs = (turns[..., None] * turns[..., None, :].conj()).reshape(*offsets.shape, -1)
        forms = pairs @ terms.reshape(len(dopplers), symbols**2, -1)
        return forms.reshape(*offsets.shape, count, count), np.linalg.slogdet(covariance)[1]


def independent_frames(frames: float, sweep: float) -> float:
    """How many of so many frames count, if the array moves by `sweep` wavelengths in each."""
    return 1 + max(frames - 1, 0) * min(1, abs(sweep) / INDEPENDENT_SWEEP)


def correlations(
    positions: np.ndarray, times: np.ndarray, dopplers: np.ndarray, others: np.ndarray | None = None
) -> np.ndarray:
    """(dopplers, times, antennas, others, antennas) of a tap, for echoes from all around.

    The `others` are times too, and by default the same.
    """
    from scipy.special import j0

    others = times if others is None else others
    x, y, z = (np.subtract.outer(axis, axis)[:, None] for axis in positions.T)
    travel = np.multiply.outer(dopplers, np.subtract.outer(times, others))[:, :, None, :, None]
    level = np.hypot(x + travel, y)
    alone = np.eye(len(positions))[:, None] * j0(2 * np.pi * travel)
    raised = np.sinc(2 * REACH * np.hypot(level, z))
    return (
        (1 - RAISED_SHARE - STRAY_SHARE) * j0(2 * np.pi * level) + RAISED_SHARE * raised + STRAY_SHARE * alone
    )


@lru_cache(maxsize=32)  # Each epoch scans the same dopplers, and mostly refines the same ones.
def _correlations(positions: bytes, times: bytes, dopplers: bytes) -> np.ndarray:
    return correlations(
        np.frombuffer(positions).reshape(-1, 3), np.frombuffer(times), np.frombuffer(dopplers)
    )


def quadratic(forms: np.ndarray, phasors: np.ndarray) -> np.ndarray:
    """(...) phasorsᴴ·form·phasors."""
    return np.einsum("...a,...a->...", phasors.conj(), np.einsum("...ab,...b->...a", forms, phasors)).real


def best_phasors(forms: np.ndarray, polish: bool = False) -> np.ndarray:
    """(..., antennas) that make `quadratic` small: each given those before it, and then given all.

    That leaves errors which vary slowly along the array. To `polish` removes them.
    """
    count = forms.shape[-1]
    links, phasors = forms * (np.eye(count) - 1), np.zeros(forms.shape[:-1], complex)
    phasors[..., 0] = 1
    for antenna in [*range(1, count), *range(count)]:
        pull = np.einsum("...b,...b->...", links[..., antenna, :], phasors) + 1e-100
        phasors[..., antenna] = pull / abs(pull)
    if polish:
        # Newton's steps with a curvature that is never too small, so that each one descends.
        inverse = np.linalg.inv(laplacian(abs(links)) + 1e-6 * np.eye(count))
        for _ in range(3):
            slopes = (phasors.conj() * np.einsum("...ab,...b->...a", links, phasors)).imag
            phasors = phasors * np.exp(1j * np.einsum("...ab,...b->...a", inverse, slopes))
    return phasors


def laplacian(links: np.ndarray) -> np.ndarray:
    """Of graphs with these (..., nodes, nodes) symmetric weights."""
    return links.sum(axis=-1)[..., None] * np.eye(links.shape[-1]) - links


def _chances(costs: np.ndarray) -> np.ndarray:
    weights = np.exp(costs.min() - costs)
    return weights / weights.sum()


def _spread(costs: np.ndarray, errors: np.ndarray) -> float:
    """The mean square of evenly spaced `errors`, by their `costs`."""
    return float(_chances(costs) @ errors**2 + (errors[1] - errors[0]) ** 2 / 12)
