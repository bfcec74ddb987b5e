import csv
import json
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from gnuradio.dopplerbeam import Link, Scenario
from gnuradio.dopplerbeam.apps.cli import main
from gnuradio.dopplerbeam.channel.presets import PRESETS
from gnuradio.dopplerbeam.study.journal import Journal
from gnuradio.dopplerbeam.study.plots import table
from gnuradio.dopplerbeam.study.point import Point
from gnuradio.dopplerbeam.study.runner import Effort, Measurement, measure
from gnuradio.dopplerbeam.study.sweep import parse_values
from gnuradio.dopplerbeam.support.files import holding_folder
from gnuradio.dopplerbeam.support.workers import Workers

SMALL = ["--receivers", "no-cobp,bound", "--antennas", "8", "--snr-db", "0,10", "--max-frames", "64"]


def sweep(out, *options):
    return main(["sweep", "--out", str(out), "--workers", "1", *map(str, options)])


def rows(folder):
    with (folder / "sweep.csv").open() as file:
        return list(csv.DictReader(file))


class Shuffled(Workers):
    """Finishes its tasks in any order, as many unequal workers would."""

    slots = 1

    def __init__(self, slots):
        self.slots, self.jobs, self.count, self.random = slots, [], 0, random.Random(slots)

    def submit(self, function, task):
        self.jobs.append((function, task))
        self.count += 1

    def finished(self):
        while self.jobs:
            function, task = self.jobs.pop(self.random.randrange(len(self.jobs)))
            yield task, function(task)

    def close(self):
        pass


def measured(path, workers, keep=False):
    link = Link(antennas=16, modulation="qpsk")
    points = [Point("no-cobp", link, Scenario.paper(snr_db=snr), trial_frames=2) for snr in (-12, 1, 40)]
    measurements = [Measurement(point, Effort(100, 4, 60)) for point in points]
    with Journal(path, "study", keep=keep) as journal:
        measure(measurements, journal, workers)
    return [measurement.result() for measurement in measurements]


def test_points_stop_by_their_own_trials_whatever_the_workers(tmp_path):
    noisy, middling, clean = expected = measured(tmp_path / "a", Shuffled(1))
    assert noisy.trials == 8 and noisy.errors > 100
    assert 8 < middling.trials < 30 and 100 <= middling.errors < 150
    assert clean.frames == 60
    for slots in (3, 20):
        assert measured(tmp_path / "b", Shuffled(slots)) == expected


def test_a_damaged_journal_costs_only_its_damaged_trials(tmp_path):
    path = tmp_path / "trials.jsonl"
    expected = measured(path, Shuffled(1))
    header, first, *others = path.read_text().splitlines()
    path.write_text("\n".join([header, "[1,", *others, first[:20]]))
    workers = Shuffled(1)
    assert measured(path, workers, keep=True) == expected
    assert workers.count <= 2


def test_an_interrupted_sweep_on_two_workers_resumes_to_the_same_result(tmp_path):
    options = ["--receivers", "no-cobp", "--antennas", "16", "--snr-db", "0,9", "--seed", "1:10:1"]
    program = Path(sys.executable).with_name("dopplerbeam")
    out, journal = tmp_path / "cut", tmp_path / "cut" / "trials.jsonl"
    with subprocess.Popen(
        [program, "sweep", "--out", out, "--workers", "2", *options],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (journal.exists() and journal.read_text().count("\n") > 90):
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        message = process.communicate(timeout=60)[1]
    assert process.returncode == 130 and "resumes" in message and "Traceback" not in message
    kept, before = rows(out), journal.read_text()
    assert 0 < len(kept) < 20

    assert sweep(out, *options) == sweep(tmp_path / "whole", *options) == 0
    assert rows(out) == rows(tmp_path / "whole") and all(row in rows(out) for row in kept)
    names = [json.loads(line)[0] for line in journal.read_text().splitlines()[1:]]
    assert journal.read_text().startswith(before) and len(names) == len(set(names))


def test_a_folder_is_replaced_only_when_asked(tmp_path, capsys):
    assert sweep(tmp_path, *SMALL) == 0
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")
    first, trials = rows(tmp_path), (tmp_path / "trials.jsonl").read_text().count("\n")
    assert sweep(tmp_path, *SMALL, "--seed", 1) == 2
    assert "another study" in capsys.readouterr().err and rows(tmp_path) == first

    assert sweep(tmp_path, *SMALL, "--snr-db", "0,10,20", "--extend") == 0
    assert all(row in rows(tmp_path) for row in first)
    assert (tmp_path / "trials.jsonl").read_text().count("\n") == trials + 2 * 2

    assert sweep(tmp_path, *SMALL, "--seed", 1, "--overwrite") == 0
    assert rows(tmp_path)[0]["errors"] != first[0]["errors"]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("sweep.csv", "mine", "--overwrite"),
        ("trials.jsonl", "mine", "--overwrite"),
        ("trials.jsonl", '{"format_version": 2, "study": ""}', "newer"),
    ],
)
def test_foreign_files_are_left_alone(tmp_path, capsys, name, content, cause):
    (tmp_path / name).write_text(content)
    assert sweep(tmp_path, *SMALL) == 2
    assert cause in capsys.readouterr().err and (tmp_path / name).read_text() == content


def test_two_studies_cannot_share_a_folder(tmp_path, capsys):
    with holding_folder(tmp_path):
        assert sweep(tmp_path, *SMALL, "--overwrite") == 2
    assert "another run" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--antennas", "8,6", "--subarrays", "4"], "antennas=6"),
        (["--snr-db", "0:2:10"], "START:STOP:STEP"),
        (["--snr-db", "0:1:1e-9"], "more than"),
        (["--snr-db", "0:200:1", "--doppler", "0:1:0.01"], "points"),
        (["--doppler", "0.1,fast"], "doppler"),
        (["--receivers", "psychic"], "optimal-cobp"),
        (["--receivers", "p-bem", "--symbols", "4,2"], "symbols=2"),
        (["--scenario", "moon"], "railway"),
        (["--dead", "3/99"], "channel 99"),
        (["--errors", "0"], "errors"),
        (["--min-frames", "100"], "max_frames"),
        (["--trial-frames", "1e9"], "GiB"),
        (["--x-axis", "spacing"], "snr_db"),
        (["--workers", "0"], "workers"),
    ],
)
def test_a_bad_parameter_is_refused_before_anything_is_written(tmp_path, capsys, options, cause):
    assert sweep(tmp_path / "out", *SMALL, *options) == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_any_kind_of_key_can_vary(tmp_path):
    (tmp_path / "link.toml").write_text("[array]\nantennas = 4\n[frame]\nsymbols = 3\n")
    options = ["--modulation", "bpsk,64qam", "--fractional-delays", "false,true", "--unused=-32..-30/0"]
    fixed = ["--link", tmp_path / "link.toml", "--receivers", "bound", "--snr-db", 5, "--max-frames", 32]
    assert sweep(tmp_path, *fixed, *options, "--x-axis", "modulation") == 0
    found = rows(tmp_path)
    assert len(found) == 8
    assert {(row["unused"], row["cells"]) for row in found} == {("[-32 -31 -30]", "3904"), ("[0]", "4032")}
    assert all((float(row["ser"]) > 0.1) == (row["modulation"] == "64qam") for row in found)


@pytest.mark.parametrize("name", [name for name, preset in PRESETS.items() if "standard" not in preset.keys])
def test_tracking_decodes_each_scenario(tmp_path, name):
    effort = ["--max-frames", 8, "--trial-frames", 8, "--settle-frames", 24]
    assert sweep(tmp_path, "--scenario", name, "--receivers", "tracking", "--snr-db", 18, *effort) == 0
    assert float(rows(tmp_path)[0]["ser"]) < 1e-3


def test_ranges_include_their_end_exactly():
    assert list(map(float, parse_values("doppler", "0:0.3:0.1, 1, -1:-2:-1"))) == [
        0,
        0.1,
        0.2,
        0.3,
        1,
        -1,
        -2,
    ]


def test_text_cannot_become_a_formula():
    assert table([{"grid": "=cmd()", "x": -1.0}], ["grid", "x"]).splitlines()[1] == "'=cmd(),-1,1"


def test_lists_by_symbol_and_positions_can_be_swept(tmp_path):
    link = tmp_path / "link.toml"
    link.write_text("[array]\nspacing = 0.4\n")
    options = [
        "--link",
        str(link),
        "--positions-m",
        "[[0,0],[0.01,0]]/0,0;0,0.01;0.02,0",
        "--max-frames",
        "32",
    ]
    options += ["--modulation", "qpsk,[bpsk,bpsk,qpsk,16qam]", "--receivers", "bound", "--snr-db", "8"]
    assert main(["sweep", *options, "--workers", "1", "--out", str(tmp_path)]) == 0
    found = {(row["positions_m"], row["modulation"]): float(row["ser"]) for row in rows(tmp_path)}
    two, three, mixed = "[[0 0] [0.01 0]]", "[[0 0] [0 0.01] [0.02 0]]", "[bpsk bpsk qpsk 16qam]"
    assert len(found) == 4
    assert found[three, "qpsk"] < found[two, "qpsk"] < found[two, mixed] > found[three, mixed]
