"""Faulty captures give their right results, with a warning that names the fault and no other."""

import json

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
from gnuradio.dopplerbeam.apps.cli import main
from gnuradio.dopplerbeam.dsp.conditioner import channel_health
from gnuradio.dopplerbeam.reception.receiver import Receiver
from gnuradio.dopplerbeam.support.tags import RX_RATE, Tag
from helpers_link import receive, send

# The words of each one's only warning.
CAPTURES = {
    "clean": "",
    "late-channel": "channel 0 is 1020 samples late",
    "mirrored-channels": "mirrored on channels 1, 3",
    "copied-channel": "a copy of channel 2 is on channel 3",
    "tone-in-guard-band": "tone at +475.0 kHz, +3 dB",
    "tone-in-band": "tone at +162.5 kHz, -10 dB",
    "sender-leaks-carrier": "the sender's own leak",
    "gain-step": "",
    "other-rate --resample": "",
    "planar.sc16 --antennas 4 --planar": "",
}


def run(captures, out, case):
    folder, (name, *options) = captures / "faults", case.split()
    path = folder / (name if "." in name else f"{name}.sigmf-meta")
    options += ["--link", folder / "link.toml", "--sent", folder / "sent.npy", "--out", out]
    assert main(["receive", *map(str, [path, *options])]) == 0
    return json.loads((out / "summary.json").read_text())


@pytest.mark.parametrize("case", CAPTURES)
def test_an_outside_capture_gives_its_right_result(case, captures, tmp_path):
    summary = run(captures, tmp_path, case)
    assert summary["frames"] == 48 and summary["errors"]["ser"] < 1e-2
    assert summary["medians"]["doppler"] == pytest.approx(0.1, abs=0.01)
    assert summary["medians"]["snr_db"] == pytest.approx(25, abs=2)
    assert [CAPTURES[case] in warning for warning in summary["warnings"]] == [True] * bool(CAPTURES[case])
    assert len(summary["tones"]) == ("tone" in case or "leak" in case)


def test_a_fill_value_costs_only_the_frames_that_it_hits(captures, tmp_path):
    summary = run(captures, tmp_path, "integer-fill")
    rows = [json.loads(line) for line in (tmp_path / "frames.jsonl").read_text().splitlines()]
    assert sum(row["ser"] < 0.02 for row in rows) >= 45
    assert "missing samples" in summary["warnings"][0] and "clip" not in " ".join(summary["warnings"])


@pytest.mark.parametrize(
    "case, option", [("other-rate", "--resample"), ("planar.sc16 --antennas 4", "--planar")]
)
def test_the_option_that_would_help_is_the_only_advice(case, option, captures, tmp_path):
    facts = ("decode badly", "no frame was found", "there were", "were lost", "sample_rate")
    warnings = run(captures, tmp_path, case)["warnings"]
    (advice,) = [warning for warning in warnings if not any(fact in warning for fact in facts)]
    assert option in advice


@pytest.mark.parametrize("sent, stated", [("qpsk", "16qam"), ("bpsk", "qpsk"), ("qpsk", "64qam")])
def test_a_modulation_that_is_stated_too_large_is_noticed(sent, stated):
    emulation = send(Link(antennas=4, modulation=sent), 12, doppler=0.1, snr_db=25)
    emulation.link = emulation.link.replace(modulation=stated)
    assert "modulation is a smaller one" in receive(emulation).warnings


@pytest.mark.parametrize("taps", [8, 33])
def test_taps_that_let_wrong_decisions_fit_are_named(taps):
    emulation = send(Link(antennas=2, cyclic_prefix=64), 12, doppler=0.1, snr_db=22, seed=0, offset=0)
    emulation.link = emulation.link.replace(taps=taps)
    outcome = receive(emulation)
    assert ("wrong decisions" in outcome.warnings) == (taps == 33) == (outcome.wrong().mean() > 0.05)


@pytest.mark.parametrize("stated", [{"sample_rate": 1e6}, {}])
def test_a_stated_rate_wins_over_a_stale_tag(stated):
    link = Link(antennas=8, **stated)
    receiver = Receiver(link)
    receiver.process(send(link, 12).samples, [Tag(0, RX_RATE, 2.4e6)])
    list(receiver.flush())
    summary = receiver.summary()
    assert summary["medians"]["doppler_hz"] == pytest.approx(0.4 * (1e6 if stated else 2.4e6) / 64, rel=0.03)
    assert ["rx_rate" in warning for warning in summary["warnings"]] == [True] * bool(stated)


@pytest.mark.parametrize("doppler", [0, 0.1, 0.4])
def test_a_channels_snr_holds_in_motion(doppler):
    link = Link(antennas=8)
    health = channel_health(send(link, 32, doppler=doppler, snr_db=30).samples, link)
    assert np.mean([channel.snr_db for channel in health]) == pytest.approx(30, abs=2)
