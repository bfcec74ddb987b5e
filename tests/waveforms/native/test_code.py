import numpy as np
import pytest
from gnuradio import blocks, digital, fec, gr
from gnuradio.dopplerbeam import Link
from gnuradio.dopplerbeam._native import packets as kernels
from gnuradio.dopplerbeam.fec import convolutional
from gnuradio.dopplerbeam.fec.soft_bits import FrameBits, soft_bits
from gnuradio.dopplerbeam.model.constellation import BITS, constellation
from gnuradio.dopplerbeam.waveforms.native.code import FrameCode, interleaver
from gnuradio.dopplerbeam.waveforms.native.layout import crc

GNU_RADIO_CODE = (7, 2, [109, 79])


def through(block, items):
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    graph.connect(blocks.vector_source_b(items.ravel().tolist()), block, sink)
    graph.run()
    return np.array(sink.data(), np.uint8)


def convolve(data):
    return convolutional.convolve(np.pad(np.unpackbits(data, axis=1), ((0, 0), (0, 6))))


def viterbi(soft):
    return np.packbits(convolutional.viterbi(soft), axis=1)


def plain_viterbi(soft):
    """Keeps each state's whole path. A state is the last six bits, the newest highest."""
    registers = np.arange(128)
    signs = np.array([[2 * (bin(r & g).count("1") % 2) - 1 for g in (0o133, 0o171)] for r in registers])
    metrics, paths = np.where(np.arange(64) == 0, 0, -np.inf), np.empty((64, 0), np.uint8)
    for pair in soft.reshape(-1, 2):
        sums = (metrics[registers % 64] + signs @ pair).reshape(64, 2)
        best = 2 * np.arange(64) + sums.argmax(axis=1)
        metrics, paths = sums.max(axis=1), np.column_stack([paths[best % 64], best >> 6])
    return np.packbits(paths[0, :-6])


def noisy_codewords(count, size, sigma):
    rng = np.random.default_rng(size)
    data = rng.integers(0, 256, (count, size), np.uint8)
    signs = 2.0 * convolve(data) - 1
    return data, signs + sigma * rng.standard_normal(signs.shape)


def test_encoder_is_gnu_radios():
    data, _ = noisy_codewords(4, 47, 0)
    theirs = fec.cc_encoder.make(8 * 47, *GNU_RADIO_CODE, 0, fec.CC_TERMINATED, False)
    assert np.array_equal(through(fec.encoder(theirs, 1, 1), np.unpackbits(data)), convolve(data).ravel())


def test_crc_is_gnu_radios():
    theirs = digital.crc(32, 0x04C11DB7, 0xFFFFFFFF, 0xFFFFFFFF, True, True)
    assert int.from_bytes(crc(bytes(range(44))), "little") == theirs.compute(list(range(44)))


@pytest.mark.parametrize("size", [1, 3, 4, 47, 131])
def test_kernel_matches_the_plain_decoder_even_where_both_err(instruction_set, size):
    _, soft = noisy_codewords(3, size, 1.3)
    assert np.array_equal(viterbi(soft), [plain_viterbi(word) for word in soft])


@pytest.mark.parametrize("size", [61, 200])
def test_kernel_matches_it_where_errors_are_few_and_most_signs_are_taken_as_they_are(instruction_set, size):
    data, soft = noisy_codewords(8, size, 0.3)
    rng = np.random.default_rng(0)
    for word, first in zip(soft, np.linspace(0, soft.shape[1] - 40, len(soft)).astype(int), strict=True):
        word[first : first + 40] += 2 * rng.standard_normal(40)
    found = viterbi(soft)
    assert np.array_equal(found, [plain_viterbi(word) for word in soft]) and (found != data).any()


def test_kernel_corrects_as_well_as_gnu_radios_decoder():
    data, soft = noisy_codewords(600, 47, 0.8)
    decoder = fec.cc_decoder.make(8 * 47, *GNU_RADIO_CODE, 0, -1, fec.CC_TERMINATED, False)
    theirs = np.packbits(
        through(fec.decoder(decoder, 1, 1), np.clip(128 + 48 * soft, 0, 255).astype(np.uint8))
    )
    theirs = theirs.reshape(-1, 47)
    ours_wrong = (viterbi(soft) != data).any(axis=1).mean()
    assert 0.05 < ours_wrong <= (theirs != data[: len(theirs)]).any(axis=1).mean() < 0.9


@pytest.mark.parametrize("rate, coded", [("1/2", 86), ("2/3", 65), ("3/4", 58)])
def test_any_count_of_bits_survives_puncturing_and_an_error(rate, coded):
    bits = np.random.default_rng(0).integers(0, 2, (5, 37), np.uint8)
    sent = convolutional.puncture(convolutional.convolve(np.pad(bits, ((0, 0), (0, 6)))), rate)
    assert sent.shape == (5, coded) and convolutional.steps_within(rate, coded) == 43
    sent[:, 20] ^= 1
    assert np.array_equal(convolutional.viterbi(convolutional.depuncture(2.0 * sent - 1, rate, 43)), bits)


def test_kernel_checks_shapes():
    with pytest.raises(ValueError, match="soft must have shape"):
        kernels.viterbi(np.zeros((2, 27), np.float32), np.zeros((2, 1), np.uint8))


@pytest.mark.parametrize("name", BITS)
def test_soft_bits_are_the_max_log_ratios(instruction_set, name):
    rng, points = np.random.default_rng(1), constellation(name)
    cells = rng.standard_normal((3, 101, 2)).view(complex)[..., 0]
    variances = rng.uniform(0.1, 2, cells.shape).astype(np.float32)
    costs = np.abs(cells[..., None] - points.points) ** 2 / variances[..., None]
    ones = [np.arange(len(points.points)) >> bit & 1 == 1 for bit in reversed(range(points.bits))]
    expected = np.stack([costs[..., ~one].min(-1) - costs[..., one].min(-1) for one in ones], axis=1)
    assert np.allclose(soft_bits(points, cells, variances), expected, atol=1e-4)


@pytest.mark.parametrize("code, size", [("conv-1/2", 47), ("conv-2/3", 63), ("conv-3/4", 71)])
def test_a_frame_is_filled_at_the_codes_rate(code, size):
    assert FrameCode(Link(code=code)).block_bytes == size  # (768 bits * rate - 6) // 8


@pytest.mark.parametrize("symbols", [2, 4, 14])
def test_interleaver_parts_neighbours_in_frequency(symbols):
    link = Link(symbols=symbols)
    places = interleaver(link.data_mask, FrameBits(link.format.mapping))
    assert sorted(places) == list(range(link.data_cells * 4))
    steps = np.diff(places % 64) % 64
    assert np.minimum(steps, 64 - steps).min() >= 16


def test_mixed_modulations_are_interleaved_as_the_manual_says():
    link = Link(modulation="bpsk,bpsk,64qam,qpsk", code="conv-1/2")
    code, depths = FrameCode(link), np.repeat([1, 6, 2], 64)
    block = np.random.default_rng(0).integers(0, 256, (1, code.block_bytes), np.uint8)
    assert code.block_bytes == (64 * 9 // 2 - 6) // 8
    coded, labels = iter(np.resize(convolve(block), 64 * 9).tolist()), np.zeros(192, int)
    for q, r in np.ndindex(6, 192):
        subcarrier, symbol = divmod(r * 119 % 192, 3)
        if (bit := (q + r) % 6) < depths[cell := 64 * symbol + subcarrier]:
            labels[cell] |= next(coded) << depths[cell] - 1 - bit
    cells = code.encode(block)
    assert np.array_equal(cells[0], link.format.mapping.points(labels))
    assert np.array_equal(code.decode(cells, None), block)
