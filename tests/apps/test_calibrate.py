import numpy as np
import pytest
from gnuradio.dopplerbeam import Calibration, Link, Scenario, decode, emulate
from helpers_chain import evm_db


def phase_errors(found, true):
    """In degrees, without the common phase."""
    ratio = found / true
    return np.angle(ratio * ratio.sum().conj(), deg=True)


def test_a_calibration_from_traffic_rescues_the_papers_receiver(command, tmp_path):
    link = Link(antennas=32)
    emulation = emulate(link, Scenario(snr_db=15, true_subarrays=32, seed=5), 150)
    np.save(tmp_path / "a.npy", emulation.samples)
    command("calibrate", "a.npy", "--out", "array.json")
    command("receive", "a.npy", "--calibration", "array.json", "--receiver", "no-cobp", "--out", "out")
    assert evm_db(decode(emulation.samples, link, "no-cobp").symbols, emulation.sent) > -8
    assert evm_db(np.load(tmp_path / "out/symbols.npy"), emulation.sent) < -16
    assert "exists" in command("calibrate", "a.npy", "--out", "array.json", status=2).stderr


@pytest.mark.parametrize("angle", [90, 50])
def test_one_static_path_needs_its_angle(command, tmp_path, angle):
    link = Link(antennas=4, subarrays=4)
    emulation = emulate(link, Scenario(doppler=0, rice_db=np.inf, los_angle=angle, snr_db=10, seed=2), 60)
    np.save(tmp_path / "a.npy", emulation.samples)
    assert "--reference-angle" in command("calibrate", "a.npy", "--out", "array.json", status=2).stderr
    assert not (tmp_path / "array.json").exists()
    done = command("calibrate", "a.npy", "--out", "array.json", "--reference-angle", angle)
    # A single path does hide the speed, which the receiver says. Nothing else may be said.
    assert [line for line in done.stderr.splitlines() if "cannot be told apart" not in line] == []
    assert abs(phase_errors(Calibration.load(tmp_path / "array.json").gains, emulation.gains[0])).max() < 1


def test_echoes_spoil_a_reference_angle_audibly(command, tmp_path):
    np.save(tmp_path / "a.npy", emulate(Link(antennas=8), Scenario(), 60).samples)
    assert (
        "one steady path" in command("calibrate", "a.npy", "--out", "a.json", "--reference-angle", 90).stderr
    )


def test_skew_is_saved(command, tmp_path):
    link = Link(antennas=4, subarrays=4, unused="-32..-27,27..31", taps=10)
    emulation = emulate(link, Scenario(skew=2, lead_in=50), 600)
    np.save(tmp_path / "a.npy", emulation.samples)
    command("calibrate", "a.npy", "--out", "a.json", "--unused", "-32..-27,27..31", "--taps", 10)
    found = Calibration.load(tmp_path / "a.json").skew
    np.testing.assert_allclose(found - found[0], emulation.skew - emulation.skew[0], atol=0.15)
