"""What can be said of samples without knowing their frames: tones, bursts, bandwidth, noise."""

import numpy as np

from ...model.link import Link

SLICE = 256  # samples whose power is taken together
TONE_BLOCK = 4096
TONE_HEIGHT = 100.0  # over the median of the spectrum around it
TONE_SHARE = 0.3  # of the power: weaker tones are not worth a mention
NEIGHBOURS = 64  # bins
ROUNDING = 1e-5  # of the power: what removing a tone may leave of it
BANDS = 32
UNEVEN = 4.0  # a ratio of powers, between bands or slices, that noise does not show
COHERENT = 0.1  # a correlation between channels, in power, that separate noises do not show
MOST_ANTENNAS = 8


def normalised(samples: np.ndarray) -> np.ndarray:
    """(samples, antennas) complex64 with zeros for what is not finite, and no part above 1."""
    parts = np.array(samples, np.complex64, order="C").view(np.float32)
    parts[~np.isfinite(parts)] = 0
    return (parts / (np.abs(parts).max() or 1)).view(np.complex64)


def liveliest(samples: np.ndarray, count: int) -> np.ndarray:
    """The `count` neighbouring samples that hold the most power."""
    if len(samples) <= count:
        return samples
    energy = np.cumsum(_power(samples - samples.mean(axis=0)).sum(axis=1), dtype=np.float64)
    first = int(np.argmax(energy[count:] - energy[:-count]))
    return samples[first : first + count]


def strongest_neighbours(samples: np.ndarray) -> np.ndarray:
    """The few neighbouring antennas that hold the most power."""
    count = min(MOST_ANTENNAS, samples.shape[1])
    first = int(np.argmax(np.convolve(_power(samples).sum(axis=0), np.ones(count), "valid")))
    return samples[:, first : first + count]


def without_tones(link: Link, samples: np.ndarray) -> tuple[np.ndarray, str]:
    """The samples without DC and steady tones, and words for those if they are much of the power."""
    block = min(TONE_BLOCK, len(samples)) // NEIGHBOURS * NEIGHBOURS
    if block < 4 * NEIGHBOURS:
        return samples, ""
    spectrum = _spectrum(strongest_neighbours(samples), block)
    around = np.median(spectrum.reshape(-1, NEIGHBOURS), axis=1)
    around = np.maximum(around, np.maximum(np.roll(around, 1), np.roll(around, -1)))
    floor = np.repeat(around, NEIGHBOURS) + ROUNDING * spectrum.mean()
    tones = spectrum > TONE_HEIGHT * floor
    share = spectrum[tones].sum() / spectrum.sum()
    if not share >= TONE_SHARE:
        return samples, ""

    frequency = np.fft.fftfreq(block, 1)[np.argmax(spectrum * tones)]
    name = f"a steady tone at {frequency * link.sample_rate / 1e3:+.1f} kHz" if frequency else "DC"
    if 1 - share < 10 * ROUNDING:
        return np.zeros_like(samples), f"nothing but steady tones or DC, mainly {name}"
    bins = np.rint(np.fft.fftfreq(len(samples), 1) * block).astype(int)
    # Without the taper, the tone would spill over the whole band from the samples' ends.
    ramp = np.minimum(np.arange(len(samples)), np.arange(len(samples))[::-1]) / block
    tapered = samples * np.sin(np.pi / 2 * np.minimum(ramp, 1))[:, None] ** 2
    rest = np.fft.ifft(np.fft.fft(tapered, axis=0) * ~tones[bins, None], axis=0).astype(np.complex64)
    rest = rest[block:-block] if len(rest) > 3 * block else rest
    return rest, f"steady tones or DC with {min(share, 0.99):.0%} of the power or so, mainly {name}"


def describe(link: Link, samples: np.ndarray, subject: str) -> str:
    """A sentence on samples in which neither a pilot nor a prefix shows."""
    samples = strongest_neighbours(samples)
    samples = samples - samples.mean(axis=0)
    traits = []
    if len(samples) >= 4 * SLICE:
        slices = _power(samples[: len(samples) // SLICE * SLICE]).reshape(-1, SLICE * samples.shape[1])
        if slices.mean(axis=1).max() > UNEVEN * np.quantile(slices.mean(axis=1), 0.25):
            traits.append("comes in bursts")
        bands = _spectrum(samples, BANDS)
        filled = np.mean(bands > bands.max() / UNEVEN)
        if filled < 0.6:
            traits.append(f"lies mostly in {filled:.0%} of the band")
        if _coherence(samples) > COHERENT:
            traits.append("is alike on several channels")
    if traits:
        return (
            f"{subject} {' and '.join(traits)}, but shows neither the link's pilot nor a cyclic prefix: "
            "check the carrier, the sample rate, the sample format and the grid"
        )
    return (
        f"{subject} looks like noise, with no pilot of {link.subcarriers} subcarriers and no cyclic prefix: "
        "check that the sender is on and strong enough, the carrier, the sample format and the grid"
    )


def _power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def _spectrum(samples: np.ndarray, block: int) -> np.ndarray:
    """(block,) power in FFT order, summed over antennas."""
    blocks = samples[: len(samples) // block * block].reshape(-1, block, samples.shape[1])
    window = np.sin(np.pi * np.arange(block) / block)[:, None] ** 4
    return _power(np.fft.fft(blocks * window, axis=1)).sum(axis=(0, 2))


def _coherence(samples: np.ndarray) -> float:
    """The largest squared correlation between two antennas."""
    products = samples.T.astype(np.complex128) @ samples.conj()
    energies = np.maximum(products.diagonal().real, np.finfo(np.float32).tiny)
    return float(np.triu(_power(products) / np.outer(energies, energies), 1).max())
