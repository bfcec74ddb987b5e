"""What the receiver carries from epoch to epoch when it can learn from the known cells alone."""

from dataclasses import replace

import numpy as np

from ...model.array import Array
from ...model.frame_format import FrameFormat
from ...support.stepwise import Steps
from ..interference import Whitener
from .delays import anywhere, centred_taps
from .gains import GainEstimate
from .imputation import imputed, interferers_in, nulled
from .interferers import Interferers
from .motion import Likelihood, Motion, best_phasors, correlations, independent_frames, laplacian, quadratic
from .soundings import Products, Soundings, mean_power, scaled
from .tracker import LEAST_NOISE, MOST_NOISE, WEAKEST_TAP

# Memories, in frames. Those of the gains count only frames that see a new channel.
NOISE_MEMORY, MOTION_MEMORY, DELAY_MEMORY, AMPLITUDE_MEMORY, PHASE_MEMORY = 20, 100, 128, 200, 400
STATED_PHASE_STD = 0.05  # radians: how far a loaded calibration, or a subarray, is trusted
SURPRISE = 1.5  # an epoch whose misfit is this many times the usual ends the memory
NOISE_STEP = 8.0  # and so does an antenna whose noise moves by this factor
FAR = 1e6  # wavelengths between antennas that tell nothing of each other
ONE_PATH_SHARE = 0.95
# What no number of frames reduces, as measured: the doppler's error relative to itself and at rest, and the
# error in cos θ of the phase ramp that can stand in for the offset.
DOPPLER_BIAS, CREEP, RAMP_STD = 0.01, 0.001, 0.03
FASTEST = 0.3
IMPUTATIONS = 3  # rounds of expectation and maximisation under interference


class Survey:
    """Noise, delays, motion and gains of the `live` antennas. Its arrays count those alone.

    Args:
        stated: (antennas,) the gains that `array` is said to have, up to one for each subarray.

    Attributes:
        array: as it is modelled: the antennas are `FAR` apart while they do not fit the stated one.
        noise: (live,) each one's, over its signal.
        taps: those that the echoes seen so far call for.
        interferers: those in the last lesson. `noise` does not count them.
        offset: the whole, with what frame synchronisation has removed.
        calibration: of all the antennas. The last that motion has shown outlasts a stop.
        one_path: whether there are too few paths to tell the doppler from the offset.
        refuted: whether the phases have been found to differ from the `stated` ones.
    """

    def __init__(self, array: Array, format: FrameFormat, live: np.ndarray, stated: np.ndarray) -> None:
        self.format, self.live, self.frames = format, live, 0
        self.array = self._stated_array = array[live]
        self.soundings, self._duration = Soundings(format), format.samples / format.subcarriers
        self.taps, self._delays = self.soundings.full, anywhere(self.soundings.full)
        count = self.array.antennas
        self.noise, self._noise, self._powers = np.ones(count), np.ones(count), np.ones(count)
        self.interferers = Interferers(np.zeros((count, 0), complex), np.ones(count))
        self.motion: Motion | None = None
        self.offset, self.refuted, self.one_path = 0.0, False, False
        self.calibration: GainEstimate | None = None
        self._products: Products | None = None
        self._level, self._centre, self._misfit = 1.0, 0.0, np.inf
        self._remembered = self._amplitude_frames = self._looks = 0.0
        self._stated_phasors = stated[live] / abs(stated[live])
        self._stated = _tied(self._stated_phasors, self.array.subarray)
        self._learnt: np.ndarray | None = None  # what the frames that have left the memory showed of phases

    @property
    def gains(self) -> np.ndarray:
        """(live,) complex: samples over these have a channel of unit power."""
        assert self.motion is not None
        return np.sqrt(self._level * self._powers) * self.motion.phasors

    @property
    def noise_powers(self) -> np.ndarray:
        """(live,) on the input's scale."""
        return np.maximum(self._noise, LEAST_NOISE * self._level * self._powers)

    @property
    def apart(self) -> bool:
        return self.array is not self._stated_array

    @property
    def _blind(self) -> bool:
        """Whether no doppler can show. With nulls on all but one antenna, it is only filled in."""
        return self.one_path or 0 < len(self.interferers) == len(self.noise) - 1

    @property
    def reading(self) -> dict[str, float]:
        """Doppler, offset and their deviations. A doppler of doubtful sign is 0, give or take its size."""
        assert self.motion is not None
        doppler, (doppler_std, offset_std) = self.motion.doppler, self.motion.deviations
        if self.motion.signed:
            doppler_std = np.linalg.norm([doppler_std, DOPPLER_BIAS * doppler, CREEP / 2])
        else:
            doppler, doppler_std = 0.0, FASTEST / 3 if self._blind else np.hypot(doppler, CREEP)
        offset_std = np.hypot(offset_std, FASTEST / 3 if self._blind else RAMP_STD * self.motion.doppler)
        return {
            "doppler": doppler,
            "doppler_std": float(doppler_std),
            "offset": self.offset,
            "offset_std": float(offset_std),
        }

    def learn(self, measured: np.ndarray, coarse: np.ndarray, unseen: int) -> Steps[None]:
        """Advance by the `Soundings.measure` of some frames, which follow `unseen` others.

        `coarse` are the (frames,) offsets that have been removed from them.
        """
        count, centre = len(coarse), float(np.median(coarse))
        measured = self.soundings.moved(
            measured if self.live.all() else measured[..., self.live], coarse - centre
        )
        quiet = self.soundings.quiet(measured)
        spread = FASTEST if self.motion is None or self.one_path else self.motion.doppler
        self.interferers = interferers_in(quiet, measured, spread)
        whitener = self.interferers.whitener
        whole, noise = mean_power(whitener(measured)), mean_power(whitener(quiet))
        passed = (abs(whitener(np.eye(len(noise), dtype=complex))) ** 2).sum(axis=0)
        self.frames += count
        # A step in a radio's gain shows in the noise, which no fade moves.
        steps = np.log(np.maximum(noise, 1e-60) / np.maximum(self._noise, 1e-60))
        memory = 0 if abs(steps).max() > np.log(NOISE_STEP) else max(NOISE_MEMORY - unseen, 0)
        self._noise += (noise - self._noise) * self._share(count, memory)
        signal = np.maximum((whole - noise) / passed, whole.mean() / MOST_NOISE**2 + 1e-60)
        yield
        if self.motion and np.ptp(steps) < np.log(NOISE_STEP):
            products = yield from self._sound(measured, signal, centre, False)
            if not self._surprises(self._likelihood(products, count), centre):
                yield from self._learn_motion(products, count, centre, unseen)
                return
        known, self._remembered, self._amplitude_frames = self.motion is not None, 0.0, 0.0
        yield from self._learn_motion((yield from self._sound(measured, signal, centre, True)), count, centre)
        if known:
            self._remembered = 0.0  # The change may have come within this epoch.

    def _calibration(self, motion: Motion) -> GainEstimate:
        live, gains, phasors = self.live, self.gains, motion.phasors
        values, deviations = np.ones(len(live), np.complex64), np.full(len(live), np.pi / np.sqrt(3))
        if not motion.signed:  # Any phases fit, so those that were stated stand.
            gains, phasors = abs(gains) * self._stated_phasors, self._stated_phasors
        values[live] = gains / np.sqrt(np.mean(abs(gains) ** 2)) / phasors[0]
        if motion.signed:
            form = self._looks * motion.form + (0 if (prior := self._prior()) is None else prior)
            information = 2 * laplacian(-(phasors.conj()[:, None] * form * phasors).real)
            strengths, modes = np.linalg.eigh(information)
            variances = (modes - modes.mean(axis=0)) ** 2 @ (1 / (np.maximum(strengths, 0) + 3 / np.pi**2))
            along = self._stated_array.positions[:, 0]
            variances += (2 * np.pi * RAMP_STD * (along - along.mean())) ** 2
            deviations[live] = np.minimum(np.sqrt(variances), deviations[live])
        return GainEstimate(values, deviations, self.frames, motion.signed)

    def _surprises(self, epoch: Likelihood, centre: float) -> bool:
        """Whether an epoch fits the motion so far much worse than usual. A short one scatters more."""
        if self.motion is None:
            return False
        scatter = (epoch.looks(self.motion.doppler) * len(self.soundings.times) * len(self.noise)) ** -0.5
        return epoch.misfit(self.motion, self.offset - centre) > (SURPRISE + 3 * scatter) * self._misfit

    def _share(self, count: int, memory: float) -> float:
        """The weight of `count` new frames in a running mean."""
        return count / min(self.frames, memory + count)

    def _learn_powers(self, signal: np.ndarray, count: int) -> None:
        """The level follows each epoch. The antennas' ratios are averaged over the way they have gone."""
        new = independent_frames(count, self.motion.doppler * self._duration if self.motion else 0.0)
        self._amplitude_frames = min(self._amplitude_frames, AMPLITUDE_MEMORY) + new
        self._powers += (signal / signal.mean() - self._powers) * new / self._amplitude_frames
        self._level = float(signal.mean())
        self.noise = np.clip(self._noise / (self._level * self._powers), LEAST_NOISE, MOST_NOISE**2)

    def _sound(
        self, measured: np.ndarray, signal: np.ndarray, centre: float, afresh: bool
    ) -> Steps[Products]:
        """Learns the powers and the delays, and gives an epoch's products as they are without interferers."""
        count, before = measured.shape[3], (self._powers.copy(), self._amplitude_frames)
        self._learn_powers(signal, count)
        amplitudes = np.sqrt(self._level * self._powers)
        whitener = self.interferers.whitener.scaled(1 / amplitudes)
        products = yield from self._products_of(
            scaled(measured, (1 / amplitudes).astype(np.complex64)), whitener
        )
        yield
        if not whitener.rank:
            return products

        # What the nulls hide, the model fills in. That also shows each antenna's power better.
        vectors = self.interferers.vectors / amplitudes[:, None]
        leaks = np.diag(products.noise[:, 0] / self.noise[0])
        interference = np.einsum("st,ab->satb", leaks, vectors @ vectors.conj().T)
        motion, array, offset, sizes = self.motion, self.array, self.offset - centre, np.ones(len(signal))
        clean = nulled(products, whitener)
        for _ in range(IMPUTATIONS):
            if afresh or motion is None:
                array = self._stated_array
                likelihood = Likelihood(
                    array, self.soundings.times, _over(clean, sizes), count, self._duration
                )
                motion, _ = yield from likelihood.best(None)
                offset = motion.offset
            turns = np.outer(np.exp(2j * np.pi * offset * self.soundings.times), sizes * motion.phasors)
            field = correlations(array.positions, self.soundings.times, np.array([motion.doppler]))[0]
            expected = field * products.coherence[:, None, :, None] * np.multiply.outer(turns, turns.conj())
            clean = imputed(products, expected, interference)
            powers = (np.einsum("sasa->sa", clean.values).real - clean.noise).mean(axis=0)
            sizes = np.sqrt(np.maximum(powers, 1 / MOST_NOISE))
        self._powers, self._amplitude_frames = before
        self._learn_powers((amplitudes * sizes) ** 2, count)
        return _over(clean, np.sqrt(self._level * self._powers) / amplitudes)

    def _products_of(self, unit: np.ndarray, whitener: Whitener) -> Steps[Products]:
        """Learns the delays of a channel of unit power, and gives its products on them."""
        soundings = self.soundings
        weights = 1 / (1 + self.noise) ** 2  # inverse variances of the products
        weights /= weights.mean()
        noise = float(np.mean(weights * self.noise))
        seen = soundings.delays(scaled(whitener(unit), np.sqrt(weights).astype(np.complex64)), noise)
        yield
        # Until frames say otherwise, echoes may be anywhere: as if one had shown that.
        share = self._share(unit.shape[3], DELAY_MEMORY) * self.frames / (self.frames + 1)
        self._delays = self._delays + (seen - self._delays) * share
        self.taps = centred_taps(soundings.full, self._delays, WEAKEST_TAP * noise / self.format.subcarriers)
        yield
        return soundings.products(unit, self.taps, self.noise)

    def _learn_motion(self, new: Products, count: int, centre: float, unseen: int = 0) -> Steps[None]:
        own = self._likelihood(new, count)
        kept = min(self._remembered, max(MOTION_MEMORY - count - unseen, 0))
        if self.motion and self.motion.signed and kept < self._remembered:
            self._keep_phases(self.motion, 1 - kept / self._remembered)
        if self._products and kept:
            turn = np.exp(2j * np.pi * (self._centre - centre) * self.soundings.times)
            moved = self._products.values * np.outer(turn, turn.conj())[:, None, :, None]
            new = new.blended(self._products._replace(values=moved), kept / (kept + count))
        self._products, self._remembered, self._centre = new, kept + count, centre

        self.array = self._stated_array
        likelihood = self._likelihood(new, self._remembered)
        motion, refuted = yield from likelihood.best(self._prior())
        if likelihood.cost_apart() < motion.cost - likelihood.chance(motion.doppler):
            self.array = Array.line(self.array.antennas, FAR)
            likelihood = self._likelihood(new, self._remembered)
            motion, _ = yield from likelihood.best(None)
        elif echoes := likelihood.without_strongest_path(motion):
            motion, refuted = yield from echoes.best(self._prior())
        if refuted:
            self.refuted |= self._stated is not None
            self._stated = self._learnt = None
        # A mast or two, seen from a changing angle, would pass for echoes over the whole memory.
        powers = np.linalg.eigvalsh(np.einsum("sasb->ab", new.values) - np.diag(new.noise.sum(axis=0)))
        lone = len(powers) > 1 and powers[-1] > ONE_PATH_SHARE * powers.sum()
        self.one_path = own.lacks_echoes(motion.doppler) if motion.signed else bool(lone)
        motion = replace(motion, signed=motion.signed and not self._blind)
        self.motion, self.offset = motion, centre + motion.offset
        self._misfit, self._looks = likelihood.misfit(motion, motion.offset), likelihood.looks(motion.doppler)
        if motion.signed or refuted or not (self.calibration and self.calibration.identifiable):
            self.calibration = self._calibration(motion)

    def _keep_phases(self, motion: Motion, share: float) -> None:
        """Keeps what a `share` of the remembered frames showed, as a prior for those to come."""
        assert self._products is not None
        looks = share * self._looks
        fading = np.exp(-looks / self._products.looks / PHASE_MEMORY)
        form = looks * motion.form + (0 if self._learnt is None else fading * self._learnt)
        self._learnt = form - quadratic(form, best_phasors(form, True)) / len(form) * np.eye(len(form))

    def _prior(self) -> np.ndarray | None:
        forms = [form for form in (self._stated, self._learnt) if form is not None]
        return np.sum(forms, axis=0) if forms else None

    def _likelihood(self, products: Products, frames: float) -> Likelihood:
        return Likelihood(self.array, self.soundings.times, products, frames, self._duration)


def _over(products: Products, sizes: np.ndarray) -> Products:
    """For antennas that are divided by these (antennas,) `sizes`."""
    return products._replace(
        values=products.values / np.outer(sizes, sizes)[:, None], noise=products.noise / sizes**2
    )


def _tied(phasors: np.ndarray, subarray: np.ndarray) -> np.ndarray | None:
    """The cost of differing from these `phasors` within a subarray; None if each antenna is its own."""
    together = subarray[:, None] == subarray
    if together.sum() == len(phasors):
        return None
    mean = together / together.sum(axis=1) * np.outer(phasors, phasors.conj())
    return (np.eye(len(phasors)) - mean) / (2 * STATED_PHASE_STD**2)
