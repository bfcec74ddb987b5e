"""Frames from real radios, by the RENEW project. Their bits were not kept, so a plain decoder stands in."""

import numpy as np
import pytest
from scipy.io import loadmat

# The first sample of the frame, and EVM in dB: as stated for plain MRC, and as measured for our receivers.
RECORDINGS = {
    "simo_103_180_145.mat": (149, {"plain": -21.3, "optimal-cobp": -21.1, "tracking": -22.4}),
    "simo_189_24_145.mat": (150, {"plain": -17.9, "optimal-cobp": -18.2, "tracking": -21.0}),
}
SCATTER_DB = 0.3  # three standard deviations of a power that is measured on 2,208 cells
MAX_TURN_DEG = 10  # Four noisy tones give the plain decoder a symbol's phase to about 2°.
SUBCARRIERS, DATA_SUBCARRIERS, PREFIX = 64, 48, 16
STEP = 2 / np.sqrt(10)  # between 16-QAM's amplitudes


def nearest(cells):
    def axis(values):
        return STEP * (np.clip(np.floor(values / STEP), -2, 1) + 0.5)

    return axis(cells.real) + 1j * axis(cells.imag)


def evm_db(cells):
    return 10 * np.log10(np.mean(abs(cells - nearest(cells)) ** 2))


def plain_cells(folder, name, first):
    """MRC on the training symbols' channel. Each symbol is turned back by what its known tones show."""
    grid = np.load(folder / "grid.npy")
    used = grid[0] != 0
    # The grid begins with the second training symbol, which follows the first with no prefix.
    bodies = first + PREFIX + np.r_[-SUBCARRIERS, np.arange(len(grid)) * (PREFIX + SUBCARRIERS)]
    samples = loadmat(folder / name)["rx_vec_iris"][bodies[:, None] + np.arange(SUBCARRIERS)]
    grid, spectra = grid[:, used], np.fft.fft(samples, axis=1)[:, used]
    channel, spectra = spectra[:2].mean(axis=0) / grid[0, :, None], spectra[1:]
    cells = np.sum(spectra * channel.conj(), axis=2) / np.sum(abs(channel) ** 2, axis=1)
    turns = np.nansum(cells * grid.conj(), axis=1, keepdims=True)
    return (cells * np.exp(-1j * np.angle(turns)))[np.isnan(grid)]


def worst_turn_deg(cells, plain):
    """The largest angle between the two over the symbols. EVM is blind to QAM's quarter turns."""
    return abs(np.angle((cells * plain.conj()).reshape(-1, DATA_SUBCARRIERS).sum(axis=1), deg=True)).max()


@pytest.mark.parametrize("name", RECORDINGS)
def test_the_plain_decoder_is_sound_and_exposes_a_turn_of_any_symbol(captures, name):
    first, expected = RECORDINGS[name]
    plain = plain_cells(captures / "renew-2-antennas", name, first)
    assert evm_db(plain) < expected["plain"] + 1  # The stated figure is another plain decoder's.
    for turned in (slice(None), slice(-DATA_SUBCARRIERS, None)):
        cells = plain.copy()
        cells[turned] *= 1j
        assert evm_db(cells) == pytest.approx(evm_db(plain))
        assert worst_turn_deg(cells, plain) > MAX_TURN_DEG


@pytest.mark.parametrize("search", [False, True])
@pytest.mark.parametrize("receiver", ["optimal-cobp", "tracking"])
@pytest.mark.parametrize("name", RECORDINGS)
def test_a_recording_decodes(command, tmp_path, captures, name, receiver, search):
    first, expected = RECORDINGS[name]
    folder, start = captures / "renew-2-antennas", [] if search else ["--start", first]
    options = ["--link", folder / "link.toml", "--receiver", receiver, "--out", "out", *start]
    command("receive", folder / name, *options)
    (cells,) = np.load(tmp_path / "out/symbols.npy")
    assert evm_db(cells) < expected[receiver] + SCATTER_DB
    assert worst_turn_deg(cells, plain_cells(folder, name, first)) < MAX_TURN_DEG
