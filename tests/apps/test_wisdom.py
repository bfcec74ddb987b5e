import json
import subprocess
import sys


def test_bench_leaves_gnu_radios_fftw_wisdom_alone(command, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    stock = "from gnuradio import fft; fft.fft_vcc(8, True, [])"
    subprocess.run([sys.executable, "-c", stock], check=True, timeout=100)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*fftw_wisdom")}
    assert before

    figures = json.loads(command("bench", "--quick", "--json", "kernel").stdout)["parts"]["kernel"]
    assert any("fft_vcc" in figure["name"] and figure["value"] > 0 for figure in figures)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*fftw_wisdom")} == before
