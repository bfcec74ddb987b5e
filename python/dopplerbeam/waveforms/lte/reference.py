"""The plain counterparts of the kernels in lib/lte. include/gnuradio/dopplerbeam/lte.h has their shapes."""

import numpy as np

from ..._native.lte import CLEANEST, DESIGN_STEP_DB, DESIGNS, POWER_CELLS
from ...fec import turbo
from ...fec.crc import CRC24A, CRC24B, to_bits
from ...model.frame_format import FrameFormat
from .conventional import Pilots
from .modulation import modulate, port_turns


def scan(samples: np.ndarray, taps: np.ndarray, weights: np.ndarray, period: int) -> np.ndarray:
    """(trials, period) for the filters' (trials, taps), on the scale of a plain correlation."""
    windows = np.lib.stride_tricks.sliding_window_view(samples, taps.shape[1], axis=1)[:, : len(weights)]
    powers = (abs(windows @ taps.conj().T) ** 2).sum(axis=0).T * weights
    return powers.reshape(len(taps), -1, period).sum(axis=1)


def cut(
    block: np.ndarray,
    dc: np.ndarray,
    windows: np.ndarray,
    length: int,
    size: int,
    phase: float,
    cycles: float,
    stretch: float,
    places: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The symbols' samples, their cells at `places`, and each subframe's and antenna's mean and power."""
    firsts, signed = np.rint(windows).astype(int), np.r_[: size // 2, -size // 2 : 0]
    times = firsts[..., None] + np.arange(length)
    bodies = block[times] - dc.astype(complex)
    cells = np.fft.fft(
        bodies * np.exp(-2j * np.pi * (phase + cycles * times))[..., None], axis=2, norm="ortho"
    )
    cells = (
        cells[:, :, signed] * np.exp(2j * np.pi * (windows - firsts)[..., None] * signed / length)[..., None]
    )
    samples, slopes = (
        np.fft.ifft(each, axis=2, norm="ortho")
        for each in (cells, cells * 2j * np.pi * signed[:, None] / size)
    )
    samples += slopes * stretch * (np.arange(size) - size / 2)[:, None]
    probed = cells.reshape(len(cells), -1, len(dc))[:, places]
    return samples, probed, bodies.mean(axis=(1, 2)), (abs(bodies) ** 2).mean(axis=(1, 2))


def hear(
    cells: np.ndarray,
    inverse: np.ndarray,
    powers: np.ndarray,
    rows: int,
    comb: int,
    echoes: np.ndarray,
    split: int,
) -> tuple[np.ndarray, np.ndarray, float, float, float]:
    """The terms' sums and powers, the SSS profile's peaks on either side of `split`, and its sum."""
    channel, weights = cells * inverse[..., None], 1 / (powers * cells.shape[2])
    pilots = channel[:, : rows * comb].reshape(len(cells), rows, comb, -1)
    terms = np.einsum("srka,srka,sa->srk", pilots[:, :, 1:], pilots[:, :, :-1].conj(), weights)
    profile = abs(echoes.T @ channel[0, rows * comb :]) ** 2 @ weights[0]
    sums, powers = terms.sum(axis=(1, 2)), (abs(terms) ** 2).sum(axis=(1, 2))
    return sums, powers, profile[:split].max(), profile[split:].max(), profile.sum()


def correlate(
    block: np.ndarray,
    dc: np.ndarray,
    powers: np.ndarray,
    starts: np.ndarray,
    shift: int,
    length: int,
    lag: int,
) -> complex:
    times = np.rint(starts).astype(int).reshape(-1, 1) + shift + np.arange(length)
    return complex(((block[times] - dc).conj() * (block[times + lag] - dc) / powers).sum() / len(dc))


def interpolate(samples: np.ndarray, format: FrameFormat, index: int) -> tuple[np.ndarray, np.ndarray]:
    """`conventional.estimate` for one (symbols, N, antennas): its (ports, data cells) cells and variances."""
    cells, ports = np.fft.fft(samples, axis=1, norm="ortho"), [Pilots(each) for each in format.ports]
    measured = [cells[port.symbols[:, None], port.bins] * port.inverse[index, ..., None] for port in ports]
    powers = np.mean([(abs(each) ** 2).mean(axis=(0, 1)) for each in measured], axis=0)
    residues = np.concatenate(
        [port.residual.swapaxes(1, 2) @ each for port, each in zip(ports, measured, strict=True)]
    )
    noises = (abs(residues) ** 2).sum(axis=(0, 1)) / sum(port.freedom for port in ports)
    live = powers > 0
    precisions = live / np.where(live, np.maximum(noises, CLEANEST * powers), 1)
    design = int(np.clip(round(10 * np.log10((powers * precisions).mean()) / DESIGN_STEP_DB), 0, DESIGNS - 1))

    sums, gains = [], []
    for port, each in zip(ports, measured, strict=True):
        filters, freedoms = port.design(design)
        # (spans, lines, symbols, N, antennas), of which Stein's estimate of the error chooses one.
        channels = np.einsum("lsr,prka->plska", port.lines, filters.swapaxes(2, 3) @ each)
        errors = (abs(channels[:, :, port.symbols[:, None], port.bins] - each) ** 2).sum(axis=(2, 3))
        risks = errors @ precisions + 2 * live.sum() * freedoms
        channel = channels[np.unravel_index(risks.argmin(), risks.shape)]
        sums.append((channel.conj() * cells @ precisions)[format.data_mask])
        gains.append((abs(channel) ** 2 @ precisions)[format.data_mask])
    return np.divide(sums, gains), np.divide(1, gains)


def combine(cells: np.ndarray, variances: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Outputs and gains, from one subframe's (ports, cells)."""
    z, g = (cells / variances)[:, places], 1 / variances[:, places]
    outputs, gains = z[0].copy(), g[0].copy()
    for p, q, first, second in port_turns(len(cells)):
        outputs[first] = (z[p, first] + z[q, second].conj()) / np.sqrt(2)
        outputs[second] = (z[p, second] - z[q, first].conj()) / np.sqrt(2)
        gains[first], gains[second] = (g[p, first] + g[q, second]) / 2, (g[p, second] + g[q, first]) / 2
    return outputs, gains


def equalise(
    outputs: np.ndarray, gains: np.ndarray, kinds: np.ndarray, depth: int, memory: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Cells and variances, for the amplitudes that are measured into the (kinds, 2) `memory`."""
    amplitudes = np.ones(len(kinds))
    for kind in (0, 1) if depth > 2 else ():
        own = kinds == kind
        sums, count = np.array([(abs(outputs) ** 2 / gains - 1)[own].sum(), gains[own].sum()]), own.sum()
        memory[kind] = memory[kind] * np.exp(-count / POWER_CELLS) + sums * count / max(sums[1] + count, 1)
        amplitudes[own] = np.sqrt(max(memory[kind, 0], 0) / memory[kind, 1])
    return outputs / (gains * amplitudes), 1 / (gains * amplitudes**2)


def demodulate(
    cells: np.ndarray,
    variances: np.ndarray,
    depth: int,
    scrambling: np.ndarray,
    places: np.ndarray,
    count: int,
) -> np.ndarray:
    """(count,) from the distances to every point."""
    labels = to_bits(np.arange(1 << depth), depth)
    costs = (abs(cells[:, None] - modulate(labels, depth)) ** 2 / variances[:, None])[..., None]
    zero, one = (np.where(labels == bit, costs, np.inf).min(axis=1).ravel() for bit in (0, 1))
    return np.bincount(places, np.where(scrambling, one - zero, zero - one), count)


def decode(codewords: np.ndarray) -> bytes | None:
    """The transport block in (code blocks, K + 4, 3) soft values, if every CRC holds."""
    several, whole = len(codewords) > 1, b""
    for soft in turbo.quantise(codewords):
        data, passes = turbo.decode(soft, CRC24B if several else CRC24A)
        if not passes:
            return None
        whole += data.tobytes()[: -3 if several else None]
    return None if turbo.parity(whole, CRC24A) else whole[:-3]
