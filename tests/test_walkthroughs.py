"""The manual's walkthroughs run from top to bottom, and give what they say."""

import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture
def follow(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    monkeypatch.chdir(tmp_path)

    def run(page, *languages):
        pattern = rf"^```({'|'.join(languages)})\n(.*?)^```"
        for language, code in re.findall(pattern, (DOCS / page).read_text(), re.MULTILINE | re.DOTALL):
            command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
            done = subprocess.run(command, capture_output=True, text=True, timeout=200)
            assert done.returncode == 0, done.stderr

    return run


def test_your_own_transmitter_and_capture(follow):
    follow("own-signal.md", "python", "sh")
    summary = json.loads(Path("results/summary.json").read_text())
    assert summary["frames"] == 100 and summary["errors"]["ser"] < 1e-3 and not summary["warnings"]
    assert summary["medians"]["doppler"] == pytest.approx(0.2, abs=0.005)


def test_your_own_algorithm(follow):
    follow("own-algorithm.md", "sh")
    assert json.loads(Path("mine/summary.json").read_text())["errors"]["ser"] < 0.1
    with open("compared/sweep.csv") as table:
        rates = {row["receiver"]: float(row["ser"]) for row in csv.DictReader(table)}
    assert rates["tracking"] < rates["own_receiver:Mine"] < 0.1
