"""The receiver on test cells, through a channel of the tests' own."""

import numpy as np
import pytest
from gnuradio.dopplerbeam.support.errors import InputError
from gnuradio.dopplerbeam.waveforms.lte.cell import SI_RNTI, Cell
from gnuradio.dopplerbeam.waveforms.lte.synchroniser import Synchroniser
from gnuradio.dopplerbeam.waveforms.lte.transmitter import Transmitter
from helpers_lte import ECHOES, RATE, RNTI, Run, air, noise, sent

CELL = Cell(301)


def described(station):
    return station["pci"], station["duplex"], station["resource_blocks"], station["ports"]


@pytest.mark.parametrize(
    ("cell", "rate", "mcs", "offset_hz", "ppm"),
    [
        (Cell(0, 6, 1), RATE, 22, 100e3, 100),
        (Cell(503, 15, 4, phich_resource=0), 2 * RATE, 20, -100e3, -100),
        (Cell(88, 25, 2), 3 * RATE, 22, 3750, 0),
        (Cell(200, 100, 1), 12 * RATE, 27, -52.5e3, 100),
    ],
)
def test_every_block_arrives_from_the_first_whole_subframe(cell, rate, mcs, offset_hz, ppm):
    ports, blocks = sent(cell, 24, 10226, mcs, rate)
    entry = round(0.6e-3 * rate)
    run = Run(air(ports, rate, 1, 35, offset_hz, ppm)[entry:], rate)
    assert run.blocks == {n % 10240: data for n, data in blocks.items() if n > 10226}
    assert run.numbers == [n % 10240 for n in range(10227, 10250)]
    truth = np.arange(1, 24) * rate / 1000 * (1 + 1e-6 * ppm) - entry
    assert np.abs(run["sample"] - truth).max() < 0.5e-6 * rate
    assert run["clock_ppm"][-1] == pytest.approx(ppm, abs=10)
    (station,) = run.stations
    assert described(station) == (cell.pci, "fdd", cell.resource_blocks, cell.ports)
    assert station["offset_hz"] == pytest.approx(offset_hz, abs=30)
    assert station["mibs"] == 2 and not run.warnings


def test_the_snr_is_true():
    run = Run(air(sent(CELL, 60)[0], antennas=2, snr_db=10))
    # The signal fills 72 of 128 subcarriers, and most of its cells.
    filled = np.mean(np.abs(sent(CELL, 60)[0]) ** 2)
    assert np.median(run["snr_db"]) == pytest.approx(10 - 10 * np.log10(filled), abs=1)


def test_results_do_not_depend_on_the_cuts():
    stream = air(sent(CELL, 60)[0], snr_db=20, offset_hz=20e3, ppm=30)
    stream = np.concatenate([noise((5000, 1)), stream[:50000], stream[53333:]])
    whole, cut = (
        Run(stream),
        Run(stream, cuts=np.sort(np.random.default_rng(0).integers(0, len(stream), 300))),
    )
    assert whole.stations == cut.stations and whole.blocks == cut.blocks and len(whole.blocks) > 40
    assert np.array_equal(whole.cells, cut.cells)


@pytest.mark.parametrize(("ports", "antennas", "doppler_hz"), [(1, 4, 4000), (2, 2, 1944), (4, 4, 4000)])
def test_a_cell_is_found_and_followed_at_any_speed(ports, antennas, doppler_hz):
    cell = Cell(150 + ports, 6, ports)
    run = Run(air(sent(cell, 40)[0], RATE, antennas, 12, -71e3, 0, doppler_hz, ECHOES)[500:])
    assert [described(each) for each in run.stations] == [(cell.pci, "fdd", 6, ports)]
    assert run.numbers == list(range(1, 40))
    assert np.abs(run["sample"] + 500 - 1920 * np.arange(1, 40)).max() <= 2
    assert run.stations[0]["offset_hz"] == pytest.approx(-71e3, abs=0.15 * doppler_hz)


def test_the_conventional_estimator_delivers_at_a_cars_speed():
    ports, blocks = sent(Cell(152, 6, 2), 40)
    assert Run(air(ports, RATE, 4, 12, 5e3, 0, 200, ECHOES), method="conventional").blocks == blocks


def test_timing_follows_the_first_echo_and_not_the_strongest():
    ports, blocks = sent(Cell(88, 25, 2), 24, 10226, 22, 3 * RATE)
    stream = air(ports, 3 * RATE, 2, 30) * 0.5 + air(np.roll(ports, 18, axis=0), 3 * RATE, 2, seed=5)
    run = Run(stream, 3 * RATE)
    assert np.abs(run["sample"] - 5760 * np.arange(24)).max() <= 3
    assert list(run.blocks.values()) == list(blocks.values())


@pytest.mark.parametrize("lost", [5, 21, 43, 1000, 1920, 9600, 19200])
def test_it_recovers_from_an_overflow(lost):
    ports, blocks = sent(CELL, 60)
    stream = air(ports, snr_db=25, offset_hz=-30e3)
    gap = 22 * 1920 + 700
    run = Run(np.concatenate([stream[:gap], stream[gap + lost :]]))
    assert set(run.blocks.values()) <= set(blocks.values())
    # Until the next SSS or MIB, a slip of a few samples or of whole frames goes unseen.
    resumed = 25 if lost < 50 else 40 if lost == 19200 else -(-(gap + lost) // 1920)
    assert {n: data for n, data in blocks.items() if not 22 <= n < resumed}.items() <= run.blocks.items()


@pytest.mark.parametrize(("length", "losses"), [(12, 0), (150, 1)])
def test_it_recovers_from_a_fade(length, losses):
    ports, blocks = sent(CELL, 230)
    stream = air(ports[: (length + 80) * 1920], offset_hz=9e3)
    stream[31 * 1920 : (31 + length) * 1920] = 0
    run = Run(stream + 0.1 * noise(stream.shape))
    assert run.blocks == {n: data for n, data in blocks.items() if n < 31 or 31 + length <= n < length + 80}
    assert run.counts["losses"] == losses and not run.warnings


def test_it_lists_the_cells_and_follows_the_strongest_or_the_named_one():
    idle = Transmitter(Cell(35, 6, 2))
    weak = air(np.roll(idle.samples(idle.grids(0, 40)), 777, axis=0), antennas=2, offset_hz=41e3, seed=3)
    stream = air(sent(CELL, 40)[0], antennas=2, snr_db=20, offset_hz=40e3) + 0.25 * weak
    assert [described(each) for each in Run(stream).stations] == [(301, "fdd", 6, 1), (35, "fdd", 6, 2)]
    named = Run(stream, pci=35, rnti=SI_RNTI)
    assert [each["pci"] for each in named.stations] == [35, 301] and set(named["pci"]) == {35}
    absent = Run(stream[:38400], pci=36)
    assert absent.warnings == ["No cell with pci 36 was found. These were heard: 301, 35."]
    assert not absent.deliveries


def test_when_its_cell_is_gone_it_takes_the_next():
    (one, first), (other, second) = sent(CELL, 40), sent(Cell(152, 6, 2), 40)
    run = Run(np.concatenate([air(one, snr_db=25), air(other, snr_db=25, offset_hz=1300)[300:]]))
    assert run.payload == b"".join([*first.values(), *second.values()])
    assert [each["pci"] for each in run.stations] == [152, 301]


def test_a_dead_antenna_a_loud_one_and_dc_do_no_harm():
    ports, blocks = sent(CELL, 40)
    stream = air(ports, antennas=3, snr_db=25, offset_hz=-47e3) + 2
    stream[:, 0], stream[:, 1] = 0, 100 * noise((len(stream),), 7)
    assert Run(stream).blocks == blocks


@pytest.mark.parametrize("scale", [1e-7, 1e7])
def test_the_level_does_not_matter(scale):
    ports, blocks = sent(CELL, 12)
    assert Run(air(ports, snr_db=25) * np.float32(scale)).blocks == blocks


@pytest.mark.parametrize(
    "stream",
    [
        noise((80000, 1)),
        noise((38400, 1)).repeat(2, axis=1),
        np.tile(noise((9600, 1)), (4, 1)),
        np.exp(0.3j * np.arange(30000)).astype(np.complex64)[:, None],
        np.zeros((40000, 2), np.complex64),
        np.zeros((0, 1), np.complex64),
    ],
    ids=["noise", "twin channels", "a loop", "a tone", "silence", "nothing"],
)
def test_no_cell_comes_from(stream):
    run = Run(stream)
    assert not run.stations and not run.deliveries
    assert len(run.warnings) == 1 and "No LTE cell" in run.warnings[0]


def test_tdd_gives_its_mibs_beside_a_loud_uplink():
    stream = air(sent(Cell(253, 6, 2, "tdd"), 40)[0], RATE, 2, 10, 33e3, 0, 1340, ECHOES)
    stream.reshape(8, 5, -1)[:, 2:4] += 10 * noise((8, 2, 3840))
    run = Run(stream)
    assert [(*described(each), each["mibs"] > 1) for each in run.stations] == [(253, "tdd", 6, 2, True)]
    assert run.numbers == list(range(0, 40, 5))
    assert len(run.warnings) == 1 and "TDD" in run.warnings[0]


@pytest.mark.parametrize("duplex", ["fdd", "tdd"])
def test_the_extended_prefix_is_named(duplex):
    run = Run(air(sent(Cell(40, duplex=duplex, extended_prefix=True), 20)[0], snr_db=10, offset_hz=-8e3))
    assert [(*described(each), each["prefix"]) for each in run.stations] == [
        (40, duplex, None, None, "extended")
    ]
    assert run.warnings == ["Cell 40 uses the extended prefix, which is not decoded."]


def test_a_narrow_capture_gives_the_middle_blocks():
    ports = sent(Cell(88, 25, 2), 24, 10226, 22, 3 * RATE)[0]
    spectrum = np.fft.fft(air(ports, 3 * RATE, snr_db=20), axis=0)
    edge = len(spectrum) // 6
    spectrum[edge:-edge] = 0
    stream = np.fft.ifft(spectrum, axis=0).astype(np.complex64)
    run = Run(stream[::3])
    assert [(*described(each), each["mibs"]) for each in run.stations] == [(88, "fdd", 25, 2, 2)]
    assert run.deliveries[0].subframes.samples.shape[1:] == (14, 128, 1)
    assert len(run.warnings) == 1 and "narrower (7.68 MS/s" in run.warnings[0]


def test_another_identifier_gets_nothing_and_is_told_so():
    run = Run(air(sent(CELL, 12)[0]), rnti=RNTI + 1)
    assert not run.payload and len(run.warnings) == 1 and "spatial multiplexing" in run.warnings[0]


def test_blocks_that_all_fail_are_explained():
    run = Run(air(sent(CELL, 40)[0], snr_db=2))
    assert not run.payload and len(run.warnings) == 1 and "passed its CRC" in run.warnings[0]


def test_bad_arguments_are_named():
    for arguments, cause in [
        ((2e6,), "1.92"),
        ((np.nan,), "1.92"),
        ((RATE, -1), "pci"),
    ]:
        with pytest.raises(InputError, match=cause):
            Synchroniser(1, *arguments)
    with pytest.raises(InputError, match="shape"):
        Synchroniser(2, RATE).process(np.zeros((5, 3), np.complex64))


def test_the_last_subframes_of_a_weak_cell_are_not_left_behind():
    assert Run(air(sent(CELL, 40)[0], snr_db=-1)).numbers == list(range(40))


def test_no_subframe_comes_from_before_or_after_a_burst():
    stream = np.pad(air(sent(CELL, 40)[0], offset_hz=5e3), ((20000, 9000), (0, 0)))
    assert Run(stream + 0.05 * noise(stream.shape, 20000)).numbers == list(range(40))


def test_two_masts_of_opposite_doppler_are_one_cell():
    ports = sent(CELL, 40)[0]
    behind = air(np.roll(ports, 8, axis=0), antennas=2, offset_hz=-1340, seed=3)
    run = Run(air(ports, antennas=2, snr_db=20, offset_hz=1340) + 1.5 * behind)
    assert len(run.stations) == 1 and run.numbers == list(range(40))
    assert np.abs(run["sample"] - 1920 * np.arange(40)).max() <= 1
