"""The tracking detector once it has settled, when it no longer holds subframes to learn from them."""

from functools import cache

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
from gnuradio.dopplerbeam.dsp.tracking import TrackingDetector
from gnuradio.dopplerbeam.support.errors import Notes
from gnuradio.dopplerbeam.waveforms.lte.cell import Cell
from gnuradio.dopplerbeam.waveforms.lte.downlink import Downlink
from helpers_lte import ECHOES, RATE, RNTI, Run, air, noise, sent

PORTS, BLOCKS = sent(Cell(301), 400, 0, 20)


@cache
def drive(doppler_hz=1340):
    return air(PORTS, RATE, 4, 20, 23e3, 0, doppler_hz, ECHOES)


def test_subframes_leave_as_they_come_and_neither_cuts_nor_threads_matter():
    link = Link(standard="lte", antennas=4, sample_rate=RATE, rnti=RNTI)
    downlink, cells, waiting = Downlink(link, TrackingDetector(link, threads=2), Notes()), [], []
    for count, piece in enumerate(np.split(drive(), 1920 * np.arange(1, 400) + 140), 1):
        cells += [row for each in downlink.process(piece) for row in each.found.cells]
        waiting.append(count - len(cells))
    assert not any(waiting[130:-1])
    whole = Run(drive())
    assert np.array_equal(cells, whole.cells[: len(cells)])
    assert whole.blocks == BLOCKS and np.abs(whole["doppler_hz"][40:] - 1340).max() < 30


def test_cuts_do_not_matter_when_interference_comes_and_subframes_wait_for_the_evener():
    stream = air(PORTS[: 120 * 1920], RATE, 2, 6, 23e3, 0, 200, ECHOES)
    stream[100_000:180_000] += 5 * noise((80_000, 1), 5)
    cuts = np.sort(np.random.default_rng(0).integers(0, len(stream), 200))
    whole, cut = (Run(stream, cuts=each, method="conventional") for each in ((), cuts))
    assert whole.numbers == cut.numbers == list(range(120))
    assert np.array_equal(whole.cells, cut.cells)


@pytest.mark.parametrize(
    "gains",
    [np.exp(2j * np.arange(4) ** 2), [1, 1, 100, 1], [1, 0.01, 1, 1], [0.1] * 4, [30] * 4],
    ids=["phases", "one up", "one down", "all down", "all up"],
)
def test_a_step_in_the_gains_costs_no_block(gains):
    stream = drive()[: 260 * 1920].copy()
    stream[203 * 1920 :] *= np.array(gains, np.complex64)
    run = Run(stream)
    assert run.blocks == {n: data for n, data in BLOCKS.items() if n < 260} and not run.warnings


def test_a_new_speed_is_followed():
    run = Run(np.concatenate([drive()[: 200 * 1920], drive(1100)[200 * 1920 :]]))
    assert len(run.blocks) >= len(BLOCKS) - 1
    assert run["doppler_hz"][-1] == pytest.approx(1100, abs=30)


def test_a_neighbour_that_comes_later_is_listed():
    stream = np.tile(air(sent(Cell(301), 40)[0], antennas=2), (30, 1))
    stream[500 * 1920 :] += 0.4 * np.tile(
        air(np.roll(sent(Cell(152, 6, 2), 20)[0], 777, 0), antennas=2), (35, 1)
    )
    run = Run(stream + 0.05 * noise(stream.shape))
    assert [each["pci"] for each in run.stations] == [301, 152]
