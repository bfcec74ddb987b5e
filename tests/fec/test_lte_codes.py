import binascii

import numpy as np
import pytest
from gnuradio.dopplerbeam._native import turbo as kernels
from gnuradio.dopplerbeam.fec import tail_biting, turbo, turbo_reference
from gnuradio.dopplerbeam.fec.crc import CRC16, CRC24A, CRC24B, to_bits


def noisy_block(size, ebn0_db, seed, crc=CRC24A):
    rng = np.random.default_rng(seed)
    bits = crc.attach(rng.integers(0, 2, size - 24, np.uint8))
    sigma = np.sqrt(1.5 * 10 ** (-ebn0_db / 10))
    return np.packbits(bits), turbo.quantise(
        2.0 * turbo.encode(bits) - 1 + rng.normal(0, sigma, (size + 4, 3))
    )


@pytest.mark.parametrize(
    ("crc", "check"), [(CRC24A, 0xCDE703), (CRC24B, 0x23EF52), (CRC16, binascii.crc_hqx(b"123456789", 0))]
)
def test_crcs_give_their_catalogued_check_values(crc, check):
    bits = np.unpackbits(np.frombuffer(b"123456789", np.uint8))
    assert crc.attach(bits)[len(bits) :].tolist() == to_bits(check, crc.width).tolist()
    assert crc.remainder(crc.attach(bits, 0x1234)) == 0x1234


def test_every_interleaver_is_a_permutation():
    assert len(turbo.coefficients()) == 188
    for size in turbo.coefficients():
        assert (np.bincount(turbo.interleaver(size)) == 1).all()


def test_the_encoder_is_the_standards_shift_register():
    def register(bits):
        a = b = c = 0
        for bit in [*bits, None, None, None]:
            bit = b ^ c if bit is None else bit
            fed = bit ^ b ^ c
            yield bit, fed ^ a ^ c
            a, b, c = fed, a, b

    bits = np.random.default_rng(0).integers(0, 2, 104, np.uint8)
    (x, z), (x2, z2) = (np.array(list(register(each))).T for each in (bits, bits[turbo.interleaver(104)]))
    assert turbo.encode(bits).T.tolist() == [
        [*x[:104], x[104], z[105], x2[104], z2[105]],
        [*z[:104], z[104], x[106], z2[104], x2[106]],
        [*z2[:104], x[105], z[106], x2[105], z2[106]],
    ]


@pytest.mark.parametrize(
    ("size", "ebn0_db"), [(40, 1), (40, -4), (296, 1), (1056, 0.9), (1568, 8), (6144, 1.5)]
)
def test_the_turbo_kernel_equals_its_reference(instruction_set, size, ebn0_db):
    _, soft = noisy_block(size, ebn0_db, size, CRC24B)
    data, passes = turbo.decode(soft, CRC24B, 5)
    plain, plain_passes = turbo_reference.decode(soft, CRC24B, 5, turbo.windows(size))
    assert (data.tolist(), passes) == (plain.tolist(), plain_passes)


@pytest.mark.parametrize("level", [255, 32767])
def test_the_largest_soft_values_do_not_overflow(instruction_set, level):
    _, soft = noisy_block(192, 20, 1)
    soft = (np.sign(soft) * level).astype(np.int16)
    # Under the wrong CRC it never stops, and the extrinsic values grow to their limit.
    data, passes = turbo.decode(soft, CRC24B, 6)
    assert passes == 0 and data.tolist() == np.packbits(soft[:192, 0] > 0).tolist()


def test_long_blocks_decode_within_a_decibel_and_a_half_of_capacity():
    """Binary signals at rate 1/3 need an Eb/N0 of -0.5 dB."""
    for seed in range(20):
        sent, soft = noisy_block(6144, 0.9, seed)
        data, passes = turbo.decode(soft, CRC24A)
        assert passes and (data == sent).all()
    assert turbo.decode(noisy_block(6144, -0.6, 0)[1], CRC24A)[1] == 0


def test_decoding_stops_at_a_good_crc_and_silence_is_no_block():
    assert turbo.decode(noisy_block(512, 12, 0)[1], CRC24A)[1] == 1
    assert turbo.decode(turbo.quantise(np.zeros((516, 3))), CRC24A)[1] == 0


def test_the_kernels_refuse_wrong_shapes():
    soft, data = np.zeros((44, 3), np.int16), np.empty(5, np.uint8)
    for arguments in [(soft[1:], 3, 10, 1), (soft, 40, 10, 1), (soft, 3, 10, 3), (soft, 3, 10, 20)]:
        with pytest.raises(ValueError):
            kernels.turbo(*arguments, 1, 1, data)
    with pytest.raises(ValueError):
        tail_biting.search(
            np.zeros(9, np.float32), np.array([[0, 10]], np.int32), np.arange(120, dtype=np.int32), 0
        )


def test_a_lone_bit_gives_the_tail_biting_generators_around_the_end():
    word = tail_biting.encode((np.arange(20) == 17).astype(np.uint8))
    assert (
        np.roll(word, 3, axis=0).T.tolist() == (to_bits(np.array([0o133, 0o171, 0o165]) << 13, 20)).tolist()
    )


@pytest.mark.parametrize("bits", [24, 40, 55])
def test_the_tail_biting_kernel_equals_its_reference_and_corrects_errors(instruction_set, bits):
    rng = np.random.default_rng(bits)
    sent = CRC16.attach(rng.integers(0, 2, (6, bits - 16), np.uint8), 0x1234)
    sigmas = np.array([0.7, 0.7, 0.7, 1.5, 2, 9])[:, None, None]
    soft = 2.0 * tail_biting.encode(sent) - 1 + sigmas * rng.standard_normal((6, bits, 3))
    plain = np.array([tail_biting.decode_plainly(each) for each in soft])
    assert (plain[:3] == sent[:3]).all()
    # Each candidate is sent in a shuffled order, and then again.
    order = rng.permutation(3 * bits).astype(np.int32)
    values = np.tile(soft.reshape(6, -1)[:, order], 2).astype(np.float32).ravel()
    runs = 6 * bits * (np.arange(6)[:, None] + [0, 1]).astype(np.int32)
    for row, word in enumerate(plain):
        message = int("".join(map(str, word[:-16])), 2)
        assert tail_biting.search(values, runs[row:], order, CRC16.remainder(word)) == (1, message)
    assert tail_biting.search(values, runs[::-1].copy(), order, 0x1234)[0] <= 4
    assert tail_biting.search(values, runs, order, 0x1235) == (6, None)


@pytest.mark.parametrize("length", [0, 3, 9, 766])
def test_the_parity_of_bytes_is_that_of_their_bits(length):
    data = np.random.default_rng(length).bytes(length)
    for crc in (CRC24A, CRC24B):
        word = crc.attach(np.unpackbits(np.frombuffer(data, np.uint8)))
        assert to_bits(turbo.parity(data, crc), 24).tolist() == word[-24:].tolist()


def test_quantising_gives_the_values_that_came_one_mean_size(instruction_set):
    soft = 1e-9 * np.random.default_rng(0).standard_normal((2, 45, 3)) ** 3 * [1, 0, 1]
    expected = np.clip(soft * kernels.MEAN_SOFT / np.abs(soft[..., ::2]).mean(), -255, 255)
    assert np.abs(turbo.quantise(soft) - expected).max() < 0.501
    soft[0, 0, 0] = np.inf
    assert not turbo.quantise(soft).any()
