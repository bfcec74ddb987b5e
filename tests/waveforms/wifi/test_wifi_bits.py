"""The bit level and the transmitter, against the standard's own figures where it gives them."""

import numpy as np
import pytest
from gnuradio.dopplerbeam.support.errors import InputError
from gnuradio.dopplerbeam.waveforms.wifi import coding, mac, ppdu
from gnuradio.dopplerbeam.waveforms.wifi.coding import Header
from gnuradio.dopplerbeam.waveforms.wifi.rates import RATES, rate_of
from gnuradio.dopplerbeam.waveforms.wifi.transmitter import Transmitter
from helpers_wifi import good, noise, receive
from hypothesis import example, given
from hypothesis import strategies as st


def text(bits):
    return "".join(str(int(bit)) for bit in bits)


def test_the_scrambler_gives_the_standards_sequence():
    assert text(coding.scrambler(0x7F)[:32]) == "00001110111100101100100100000010"


def test_the_signal_field_of_the_standards_example():
    cells = coding.encode_signal(Header(rate_of("802.11a", 36), 100))
    assert text(np.fft.fftshift(cells.real > 0)) == "100101001101000000010100100000110010010010010100"


def test_the_training_fields_of_the_standards_example():
    # Its inverse DFT divides by 64, and ours by 8.
    packet = ppdu.modulate(b"x", RATES[0], 1) / 8
    assert packet[1:5] == pytest.approx([-0.132 + 0.002j, -0.013 - 0.079j, 0.143 - 0.013j, 0.092], abs=1e-3)
    assert packet[192:195] == pytest.approx([0.156, -0.005 - 0.120j, 0.040 - 0.111j], abs=1e-3)


@given(st.sampled_from(RATES), st.integers(1, 4095), st.integers(1, 127))
@example(RATES[1], 4095, 127)
@example(RATES[7], 1, 1)
def test_any_packet_is_decoded_and_encoded_again(rate, length, seed):
    psdu, header = np.random.default_rng(length).bytes(length), Header(rate, length)
    assert coding.decode_signals(coding.encode_signal(header)[None], np.ones((1, 48))) == [header]
    cells = coding.encode_data(psdu, rate, seed)
    (bits,) = coding.decode_scrambled(cells[None], np.ones((1, len(cells))), header)
    assert coding.descramble(bits[None]) == [psdu]
    assert np.array_equal(bits[:16], coding.scrambler(seed)[:16])
    assert np.array_equal(coding.encode_scrambled(bits, header), cells)


def test_cells_count_by_their_variance():
    rng = np.random.default_rng(0)
    psdu, header = rng.bytes(200), Header(RATES[2], 200)
    cells = coding.encode_data(psdu, header.rate, 5)
    spoilt = np.arange(len(cells)) % 48 < 8
    cells[spoilt] = noise(rng, spoilt.sum(), 1, 9)[:, 0]
    variances = np.array([np.where(spoilt, 9, 0.01), np.ones(len(cells))])
    weighed, even = coding.descramble(coding.decode_scrambled(np.array([cells, cells]), variances, header))
    assert weighed == psdu != even


def test_a_random_signal_field_passes_its_three_checks_once_in_eight():
    fields = noise(np.random.default_rng(1), 800, 48)
    assert sum(map(bool, coding.decode_signals(fields, np.ones(fields.shape)))) == pytest.approx(100, abs=30)


@pytest.mark.parametrize(
    ("control", "header_bytes"),
    [(0x0008, 24), (0x0108, 24), (0x8008, 24), (0x0308, 30), (0x0088, 26), (0x8088, 30), (0x8388, 36)],
)
def test_a_data_frames_body_follows_its_header(control, header_bytes):
    assert (
        mac.data_body(mac.with_fcs(control.to_bytes(2, "little").ljust(header_bytes, b"h") + b"body"))
        == b"body"
    )


@pytest.mark.parametrize("control", [0x0080, 0x00D4, 0x0048, 0x00C8, 0x0009])
def test_other_frames_have_no_body(control):
    assert mac.data_body(mac.with_fcs(control.to_bytes(2, "little") + bytes(60))) == b""


def test_the_fcs_is_crc_32_and_zeros_do_not_pass():
    assert mac.with_fcs(b"123456789")[-4:] == (0xCBF43926).to_bytes(4, "little")
    assert not any(mac.fcs_holds(bytes(length)) for length in range(9))


@pytest.mark.parametrize("level_db", [-30, 0])
def test_a_file_crosses_in_data_frames_at_the_level_asked_for_or_below_clipping(level_db):
    message = np.random.default_rng(2).bytes(3100)
    pieces = list(Transmitter("802.11p", 4.5, level_db, gap=16).send(message))
    packets, _ = receive(np.concatenate(pieces)[:, None])
    assert [packet.header for packet in packets] == [Header(RATES[1], length) for length in (1528, 1528, 128)]
    assert b"".join(map(mac.data_body, good(packets))) == message
    if level_db:
        assert 10 * np.log10(np.mean(abs(pieces[0]) ** 2)) == pytest.approx(level_db, abs=0.1)
    else:
        assert abs(pieces[0]).max() == pytest.approx(0.95)


def test_the_transmitter_names_what_it_cannot_send():
    with pytest.raises(InputError, match=r"no rate of 54 Mb/s\. Choose from: 3, 4\.5, 6, 9, 12, 18, 24, 27"):
        Transmitter("802.11p", 54)
    with pytest.raises(InputError, match="standard"):
        Transmitter("802.11n")
    for length in (0, 4096):
        with pytest.raises(InputError, match=f"1 to 4095 bytes, not {length}"):
            Transmitter("802.11a").send_psdu(bytes(length))
