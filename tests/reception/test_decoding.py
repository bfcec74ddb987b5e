import numpy as np
import pytest
from gnuradio.dopplerbeam import InputError, Link, Scenario, decode, emulate
from gnuradio.dopplerbeam.waveforms.native import PacketEncoder
from helpers_chain import evm_db


def test_an_array_decodes_with_no_link():
    emulation = emulate(Link(antennas=8), Scenario(doppler=-0.3, snr_db=25, lead_in=123), 40)
    result = decode(emulation.samples.astype(np.complex128))
    assert evm_db(result.symbols, emulation.sent) < -25
    assert result.frames["sample"].tolist() == emulation.starts.tolist()
    assert np.median(result.frames["doppler"]) == pytest.approx(-0.3, abs=0.01)
    assert "speed_kmh" not in result.frames  # Nothing stated the radio.


@pytest.mark.parametrize(("antennas", "snr_db"), [(64, -3), (4, 14)])
@pytest.mark.parametrize("size", [10, 3000])
def test_a_file_or_a_lone_message_arrives_whole(antennas, snr_db, size):
    link = Link(antennas=antennas, code="conv-1/2")
    payload = np.random.default_rng(size).bytes(size)
    cells = PacketEncoder(link).encode(payload)
    scenario = Scenario(snr_db=snr_db, offset=0.07, lead_in=777, lead_out=9000, seed=size)
    assert decode(emulate(link, scenario, len(cells), cells=cells).samples, link).payload == payload


def test_no_frames_is_an_empty_result_with_a_warning():
    result = decode(np.zeros((1000, 4), complex))
    assert result.symbols.shape == (0, 192)
    assert len(result.frames["doppler"]) == 0
    assert "no frame was found" in result.summary["warnings"]


@pytest.mark.parametrize(
    ("samples", "link", "cause"),
    [
        (np.zeros((1000, 4)), None, "must be complex"),
        (np.zeros((4, 1000), complex), None, "transpose"),
        (np.zeros((1000, 4), complex), Link(antennas=8), "antennas is 8, but the samples have 4"),
    ],
)
def test_misshapen_samples_are_refused(samples, link, cause):
    with pytest.raises(InputError, match=cause):
        decode(samples, link)
