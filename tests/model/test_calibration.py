import json

import numpy as np
import pytest
from gnuradio.dopplerbeam import Calibration, InputError, Link, calibration_loader
from gnuradio.dopplerbeam.model.calibration import calibration_for
from gnuradio.dopplerbeam.support.errors import Notes

VERSION_1 = {
    "format": "dopplerbeam-calibration",
    "format_version": 1,
    "carrier": 2.4e9,
    "gain_db": [0, 20],
    "phase_deg": [0, -90],
    "skew": [0, 0.5],
}


def written(tmp_path, encoding="utf-8", **changes):
    path = tmp_path / "array.json"
    path.write_text(json.dumps(VERSION_1 | changes), encoding=encoding)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_version_1_file_opens_whole(tmp_path, encoding):
    calibration = Calibration.load(written(tmp_path, encoding))
    np.testing.assert_allclose(calibration.gains, [1, -10j], atol=1e-5)
    assert calibration.skew.tolist() == [0, 0.5]
    assert calibration.carrier == 2.4e9


def test_saving_keeps_the_values_and_does_not_overwrite(tmp_path):
    gains = np.array([1, 0.5j, -2, 0.3 - 0.3j])
    Calibration(gains).save(tmp_path / "a.json")
    with pytest.raises(InputError, match="exists"):
        Calibration([1]).save(tmp_path / "a.json")
    loaded = Calibration.load(tmp_path / "a.json")
    np.testing.assert_allclose(loaded.gains, gains, rtol=1e-4)
    assert loaded.skew is None


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": "other"}, "not a calibration"),
        ({"format_version": 2}, "newer release"),
        ({"gain_db": [0]}, "phase_deg has 2"),
        ({"gain_db": None}, "gain_db must be a list"),
        ({"phase_deg": [0, float("nan")]}, "phase_deg of channel 1"),
        ({"skew": [0, 99]}, "skew of channel 1"),
        ({"skew": [0]}, "one skew for each gain"),
        ({"carrier": "high"}, "carrier"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, changes, cause):
    with pytest.raises(InputError, match=rf"array\.json.*{cause}"):
        Calibration.load(written(tmp_path, **changes))


def test_a_file_for_another_array_or_carrier_is_noticed(tmp_path):
    with pytest.raises(InputError, match="for 2 antennas, but the link has 4"):
        calibration_loader(Link(antennas=4), written(tmp_path))
    notes = Notes()
    calibration_for(Link(antennas=2, carrier=2.4e9), written(tmp_path), notes)
    assert not notes.warnings
    calibration_for(Link(antennas=2, carrier=5.8e9), written(tmp_path), notes)
    assert "2400 MHz" in notes.warnings[0]
