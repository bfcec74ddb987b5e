import pytest

pytest.importorskip("gnuradio.zeromq")
import soak


def test_packets_cross_from_another_process_through_faults_and_restarts(tmp_path):
    seen = soak.soak(tmp_path, 6)
    assert seen["wrong"] == 0 and seen["in_order"]
    assert seen["lives"] == soak.LIVES and seen["restarts"] == soak.LIVES - 1
    assert seen["time_steps"] >= soak.LIVES, "the overflows' tags must arrive"
    assert 0 < seen["lost_packets"] < 0.03 * seen["packets"] + seen["dropped_frames"]
