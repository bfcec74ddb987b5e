import csv
import json

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
from gnuradio.dopplerbeam.apps.cli import main
from gnuradio.dopplerbeam.study.crb import cramer_rao_bound


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.timeout(900)
def test_the_quick_run_draws_every_figure_and_shows_the_large_effects(tmp_path, command):
    command("reproduce", "--quick", "--out", ".", timeout=850)
    figures = {}
    for name in [*(f"fig{number:02}" for number in range(4, 13)), "tracking", "antennas"]:
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        figures[name] = rows(tmp_path / f"{name}.csv")
        assert all(float(row["low"]) <= float(row["value"]) <= float(row["high"]) for row in figures[name])

    def value(name, curve, x, panel=1):
        variant = "live" if name == "tracking" else "printed"
        wanted = (variant, curve, x, panel)
        (row,) = (
            row
            for row in figures[name]
            if (row["variant"], row["curve"], float(row["x"]), int(row["panel"])) == wanted
        )
        return float(row["value"])

    assert 0.5 < value("fig04", "No-COBP, K=1", 10) / value("fig04", "Analytical, K=1", 10) < 2
    assert 0.5 < value("fig07", "No-COBP, K=1", 0) / value("fig07", "Cramér-Rao bound, K=1", 0) < 2.5
    assert value("fig07", "No-COBP, K=4", 30) > 5 * value("fig07", "Optimal-COBP, K=4", 30)
    assert value("fig08", "GCE-BEM, K=1", 20) > 0.5
    assert value("fig10", "Optimal-COBP, M=128", 2) < value("fig10", "Optimal-COBP, M=64", 2)
    assert value("fig12", "No-COBP, K=4", 0.45) < min(value("fig12", "No-COBP, K=4", x) for x in (0.2, 0.5))
    assert value("tracking", "Tracking", 0, 2) < value("tracking", "No-COBP", 0, 2) / 10
    assert len(rows(tmp_path / "claims.csv")) > 40

    for row in rows(tmp_path / "table2.csv"):
        misprinted = row["method"] == "bem" and row["stage"] in ("frequency_estimation", "total")
        assert (int(row["multiplications"]) == pytest.approx(float(row["printed"]), rel=5e-3)) != misprinted
        assert bool(row["seconds_per_frame"]) == (row["stage"] == "total")


def test_bound_prints_variances_for_the_links_own_pilot(tmp_path, capsys):
    grid = Link().grid.copy()
    grid[0] *= 2
    np.save(tmp_path / "grid.npy", grid)
    options = ["--antennas", "8", "--grid", str(tmp_path / "grid.npy"), "--doppler", "-0.2", "--snr-db", "20"]
    assert main(["bound", "--json", *options]) == 0
    result = json.loads(capsys.readouterr().out)
    # The frame's mean power is 7/4, so the pilot stands 16/7 higher above the noise than the SNR says.
    (expected,) = cramer_rao_bound(Link(antennas=8), -0.2, [0.01 * 7 / 16])
    assert [result["crb_doppler"], result["crb_offset"]] == pytest.approx(expected, rel=1e-5)
    assert result["mse_offset"] == pytest.approx(result["mse_floor_offset"] + result["mse_noise_offset"])
    assert main(["bound", *options]) == 0
    assert f"{expected[0]:.2e}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["bound", "--snr-db", "nan"], "snr_db"),
        (["bound", "--subarrays", "2", "--gains", "1"], "subarrays"),
        (["bound", "--subarrays", "2", "--gains", "1,0"], "gains"),
        (["bound", "--gains", "one"], "complex"),
        (["reproduce", "--out", "unused", "--figures", "3"], "figures"),
        (["reproduce", "--out", "unused", "--variant", "best"], "printed"),
    ],
)
def test_bad_input_is_named(arguments, cause, capsys):
    assert main(arguments) == 2
    assert cause in capsys.readouterr().err
