"""The plain counterpart of `Matcher.match`: equations (16) and (17) of docs/tracking-equations.md."""

import numpy as np

from ..._native import opaque as native
from .matching import Matcher, Matches


def match(matcher: Matcher, samples: np.ndarray, index: int, offset: float) -> Matches:
    """For one frame of (symbols, subcarriers, antennas), without the axis that counts frames."""
    format, taps, live = matcher.format, matcher.taps, matcher.scales > 0
    within = (np.arange(format.subcarriers) - (format.subcarriers - 1) / 2) / format.subcarriers
    turned = (
        samples
        * matcher.scales
        * np.exp(-2j * np.pi * offset * np.add.outer(format.times, within))[..., None]
    )
    windows = matcher.field.windows(format.subcarriers)
    spectra = np.fft.fft(turned[:, None] * windows[..., None], axis=2, norm="ortho")

    wholes, noises, misfits, sums, gains, channels = [], [], [], [], [], []
    for comb, estimator in zip(matcher.combs, matcher.estimators, strict=True):
        both = spectra[comb.symbols[:, None], :, comb.bins] * comb.inverse[index, ..., None, None]
        wholes += [*np.concatenate(abs(both[:, :, 0]) ** 2)]
        known = both[:, :, 0] + both[:, :, 1] @ matcher.field.steadier.T
        noises += [*np.concatenate(abs(comb.quiet.swapaxes(1, 2) @ known) ** 2)]
        seen = np.einsum("scl,sca->lsa", estimator.analysis, known).reshape(len(taps.power), -1)
        duals = np.einsum("lij,lj->li", estimator.solver, seen)
        if comb is matcher.combs[0]:
            scores = np.einsum(
                "li,fij,lj,fl->f", duals.conj(), matcher.scores.forms, duals, matcher.scores.shares
            )
        misfits += [*(seen.conj() * duals).real.reshape(-1, len(live))[:, live].ravel()]
        channels.append(np.einsum("svaj,lj->svla", estimator.spreader, duals))
        responses = np.concatenate(np.matmul(*matcher.responses)) @ channels[-1] * taps.phase[:, None]
        weighted = responses.conj() * matcher.weights[:, None, None]
        sums.append((weighted * spectra).sum(axis=(1, 3))[format.data_mask])
        gains.append((weighted * responses).real.sum(axis=(1, 3))[format.data_mask])

    whole, gain = np.mean(wholes, axis=0), np.concatenate(gains)
    noise = np.maximum(np.mean(noises, axis=0), native.LEAST_NOISE * whole)
    cells, variances = np.concatenate(sums) / gain, noise[live].mean() / gain
    return Matches(
        cells, variances, np.array([whole, noise]), np.mean(misfits), scores.real, channels[0][:, 0]
    )
