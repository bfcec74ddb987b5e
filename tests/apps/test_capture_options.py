import json

import numpy as np
import pytest
import scipy.signal
from gnuradio import dopplerbeam
from gnuradio.dopplerbeam.apps.cli import main
from helpers_captures import write_sigmf

LINK = dopplerbeam.Link(antennas=4, unused="-32..-27,27..31", sample_rate=1e6, carrier=2e9)
OPTIONS = ["--antennas", "4", "--unused=-32..-27,27..31", "--sample-rate", "1e6", "--carrier", "2e9"]
OWN = ["--capture-rate", "2.5e6", "--capture-carrier", "1.9996e9"]


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    """12 frames from sample 1000 of a capture at 2.5 MS/s, whose centre is 400 kHz below the carrier."""
    folder = tmp_path_factory.mktemp("wide")
    sent = dopplerbeam.emulate(LINK, dopplerbeam.Scenario(doppler=0.1, snr_db=30), frames=12)
    padded = np.pad(sent.samples[:3840], ((400, 400), (0, 0)))
    samples = scipy.signal.resample(padded, 11600) * np.exp(2j * np.pi * 0.16 * np.arange(11600))[:, None]
    write_sigmf(
        folder / "a", samples.astype(np.complex64), [{"core:frequency": 1.9996e9}], core__sample_rate=2.5e6
    )
    samples.astype(np.complex64).tofile(folder / "a.fc32")
    return folder, sent.sent


@pytest.mark.parametrize("given", [["a.sigmf-meta", "--resample"], ["a.fc32", *OWN, "--start", "1000"]])
def test_receive_tunes_resamples_and_counts_the_captures_samples(wide, tmp_path, given):
    folder, sent = wide
    assert main(["receive", str(folder / given[0]), *given[1:], *OPTIONS, "--out", str(tmp_path)]) == 0
    assert np.mean(abs(np.load(tmp_path / "symbols.npy")[:12] - sent) ** 2) < 10**-2.8
    frames = [json.loads(line) for line in (tmp_path / "frames.jsonl").read_text().splitlines()]
    np.testing.assert_allclose([frame["sample"] for frame in frames[:12]], 1000 + 800 * np.arange(12), atol=5)


def test_a_failure_at_another_rate_and_centre_names_resample(wide, tmp_path, caplog):
    assert main(["receive", str(wide[0] / "a.sigmf-meta"), *OPTIONS, "--out", str(tmp_path)]) == 0
    assert "no frame was found" in caplog.text and "give --resample" in caplog.text


def test_info_describes_the_capture_and_finds_the_links_frames(wide, capsys):
    assert main(["info", str(wide[0] / "a.fc32"), *OWN, *OPTIONS, "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["sample_rate"], facts["carrier"], facts["skew_from"]) == (2.5e6, 1.9996e9, "pilots")
    assert not facts["warnings"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["a.fc32", "--resample"], "give --capture-rate"),
        (["a.fc32", "--capture-rate", "fast"], "--capture-rate must be"),
        (["a.sigmf-meta", "--capture-carrier", "2.4e9"], "is not in the capture"),
    ],
)
def test_what_cannot_be_resampled_is_refused(wide, command, given, message):
    assert message in command("info", wide[0] / given[0], *given[1:], *OPTIONS, status=2).stderr
