"""Each channel against the standard's own formulas and numbers, and through a channel that is known."""

import numpy as np
import pytest
from gnuradio.dopplerbeam.fec import turbo
from gnuradio.dopplerbeam.support.errors import InputError
from gnuradio.dopplerbeam.waveforms.lte import (
    allocation,
    broadcast,
    control,
    dci,
    modulation,
    sequences,
    transport,
)
from gnuradio.dopplerbeam.waveforms.lte.cell import DFT_SIZES, SI_RNTI, Cell
from gnuradio.dopplerbeam.waveforms.lte.decoder import Decoder
from gnuradio.dopplerbeam.waveforms.lte.layout import layout_of
from gnuradio.dopplerbeam.waveforms.lte.lock import Subframes
from gnuradio.dopplerbeam.waveforms.lte.matched import Matched
from gnuradio.dopplerbeam.waveforms.lte.rate_matching import turbo_map
from gnuradio.dopplerbeam.waveforms.lte.transmitter import Message, Transmitter
from helpers_lte import RNTI, noise


def through_known_channel(grid, mask, snr_db=40, seed=0):
    """Two antennas, whose channel is new in each cell, or in each symbol if cells are paired."""
    channels = noise((2, *grid.shape[:2], 1 if len(grid) > 1 else grid.shape[2]), seed)
    power = 10 ** (-snr_db / 10)
    received = (channels * grid).sum(axis=1) + np.float32(power**0.5) * noise((2, *grid.shape[1:]), seed + 1)
    outputs = (channels.conj() * received[:, None]).sum(axis=0)
    gains = np.broadcast_to((np.abs(channels) ** 2).sum(axis=0), outputs.shape)
    return Matched(
        *(np.ascontiguousarray((each / gains)[None, :, mask]) for each in (outputs, np.float32(power)))
    )


def decode(decoder, transmitter, index, grid, **channel):
    numbers = [0], [index // 10], [index % 10], [0], [0]
    subframes = Subframes(transmitter.cell, transmitter.layout, None, 0, *numbers, False)
    return decoder.decode(subframes, through_known_channel(grid, subframes.format.data_mask, **channel))[0]


def message(transmitter, format, **fields):
    width = transmitter.cell.resource_blocks
    bits = dci.pack(format, width, **fields)
    assignment = dci.unpack(format, width, transmitter.rnti, bits)
    return Message(format, bits, np.random.default_rng(width).bytes((assignment.size or 0) // 8))


def test_the_gold_sequence_is_its_two_registers():
    first, second = [1] + [0] * 30, [0x2BCDEF12 >> n & 1 for n in range(31)]
    for n in range(6600):
        first.append(first[n + 3] ^ first[n])
        second.append(second[n + 3] ^ second[n + 2] ^ second[n + 1] ^ second[n])
    assert sequences.gold(0x2BCDEF12, 5000).tolist() == (np.array(first) ^ second)[1600:6600].tolist()


def test_all_secondary_signals_differ():
    assert (
        len({row.tobytes() for sector in range(3) for row in sequences.sss(sector).reshape(-1, 62)}) == 1008
    )


def test_the_constellations_are_the_standards():
    bits = np.array(
        [[0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 1], [0, 0, 1, 0, 1, 1], [1, 0, 1, 1, 0, 1]], np.uint8
    )
    assert np.allclose(modulation.modulate(bits, 6) * 42**0.5, [3 + 3j, 3 + 1j, 7 + 1j, -5 + 7j])
    assert np.allclose(
        modulation.modulate(bits[:, :4].copy(), 4) * 10**0.5, [1 + 1j, 1 + 1j, 3 + 1j, -3 + 3j]
    )


def test_four_ports_are_precoded_by_the_standards_matrix():
    a, b, c, d = symbols = noise((4,))
    expected = [[a, b, 0, 0], [0, 0, c, d], [-b.conj(), a.conj(), 0, 0], [0, 0, -d.conj(), c.conj()]]
    assert np.allclose(modulation.precode(symbols, 4) * 2**0.5, expected)


@pytest.mark.parametrize("ports", [1, 2, 4])
def test_combining_is_unbiased_and_knows_its_noise(ports):
    symbols = modulation.modulate(np.random.default_rng(0).integers(0, 2, 16004, np.uint8), 2)
    grid = modulation.precode(symbols, ports).reshape(ports, -1, 2)
    matched = through_known_channel(grid, np.ones(grid.shape[1:], bool), 25)
    outputs, gains = modulation.combine(matched, 0, np.arange(len(symbols), dtype=np.int32))
    assert np.mean(np.abs(outputs - gains * symbols) ** 2 / gains) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("width", "sizes", "elements"),
    [
        (6, (21, 19, 8), (2, 4, 6)),
        (15, (22, 23, 10), (2, 7, 12)),
        (25, (25, 27, 12), (3, 12, 20)),
        (50, (27, 31, 13), (8, 25, 41)),
        (75, (27, 33, 14), (12, 37, 62)),
        (100, (28, 39, 15), (17, 50, 84)),
    ],
)
def test_the_well_known_sizes_of_messages_and_control_regions(width, sizes, elements):
    assert tuple(dci.message_bits(format, width) for format in ("1A", "1", "1C")) == sizes
    layout = layout_of(Cell(0, width, 2), DFT_SIZES[width])
    assert tuple(len(layout.pdcch(cfi)) // 36 for cfi in (1, 2, 3)) == elements


@pytest.mark.parametrize(
    "cell", [Cell(5), Cell(503, 15, 4, phich_extended=True), Cell(77, 75, 2, phich_resource=3)]
)
def test_no_two_channels_share_a_cell(cell):
    layout = layout_of(cell, DFT_SIZES[cell.resource_blocks])
    everything = allocation.localised(range(cell.resource_blocks))
    parts = [layout.pbch, layout.pcfich, layout.phich, layout.pdcch(3), layout.pdsch(0, 3, everything)]
    parts += [layout.references(port) for port in range(cell.ports)]
    assert np.bincount(np.concatenate([part.ravel() for part in parts])).max() == 1


def test_every_block_size_makes_equal_code_blocks_without_filler():
    for size in {*dci.block_sizes().ravel().tolist(), *(8 * n for n in dci._COMPACT_BYTES)}:
        count, bits = transport.segments(size)
        assert bits in turbo.coefficients() and count * (bits - 24 * (count > 1)) == size + 24


def test_the_circular_buffer_holds_each_bit_once():
    for version in range(4):
        assert sorted(turbo_map(1056, 3180, version)) == list(range(3180))


@pytest.mark.parametrize(
    ("width", "gap"), [(w, g) for w, gaps in allocation.GAPS.items() for g in range(len(gaps))]
)
def test_distributed_blocks_follow_the_standards_formula(width, gap):
    distance, group = allocation.GAPS[width][gap], allocation.GROUP_SIZES[width]
    total = width // (2 * distance) * 2 * distance if gap else 2 * min(distance, width - distance)
    unit = 2 * distance if gap else total
    rows = -(-unit // (4 * group)) * group
    nulls, expected = 4 * rows - unit, []
    for virtual in range(total):
        n, base = virtual % unit, virtual // unit * unit
        if nulls and n >= unit - nulls:
            even = 2 * rows * (n % 2) + n // 2 - rows + (0 if n % 2 else nulls // 2)
        else:
            even = rows * (n % 4) + n // 4 - (nulls // 2 if n % 4 >= 2 else 0)
        slots = [base + even, base + (even + unit // 2) % unit]
        expected.append([each if each < unit // 2 else each + distance - unit // 2 for each in slots])
    assert allocation.distribution(width, gap).T.tolist() == expected


def test_bitmaps_and_runs():
    assert allocation.type_0(25, 0b1000000000001)[0] == (0, 1, 24)
    assert allocation.type_1(50, 0b01_0_11000000000001)[0] == (3, 4, 40)
    assert allocation.type_1(50, 0b01_1_10000000000001)[0] == (12, 49)
    for count in (6, 15):
        runs = [range(start, stop) for start in range(count) for stop in range(start + 1, count + 1)]
        assert [allocation.run_of(count, allocation.run_value(count, run)) for run in runs] == runs
    assert not allocation.run_of(6, 31)


@pytest.mark.parametrize(
    ("cell", "rnti", "format", "fields"),
    [
        (Cell(1, 6, 4), RNTI, "1", {"blocks": 0b101101, "mcs": 12}),
        (Cell(2, 15, 2, phich_extended=True), 61, "1", {"type": 1, "blocks": 0b11101101, "mcs": 20}),
        (Cell(3, 25, 4), RNTI, "1A", {"blocks": 260, "mcs": 5, "version": 2}),
        (Cell(4, 50, 1), 0xFFF3, "1A", {"distributed": 1, "blocks": 1024 + 403, "mcs": 17}),
        (Cell(5, 100, 2), RNTI, "1", {"blocks": 2**25 - 1, "mcs": 25}),
        (Cell(6, 75, 2), SI_RNTI, "1C", {"gap": 1, "blocks": 35, "mcs": 31}),
        (Cell(7, 6, 1), SI_RNTI, "1C", {"blocks": 5, "mcs": 4}),
        (
            Cell(8, 50, 4),
            SI_RNTI,
            "1A",
            {"distributed": 1, "new_data": 1, "blocks": 203, "mcs": 6, "power": 1},
        ),
    ],
)
@pytest.mark.parametrize("index", [10230, 25])
def test_every_kind_of_assignment_delivers_its_block_and_to_no_one_else(cell, rnti, format, fields, index):
    transmitter = Transmitter(cell, 0, rnti)
    sent = message(transmitter, format, **fields)
    grid = transmitter.grid(index, sent)
    decoded = decode(Decoder(rnti), transmitter, index, grid)
    assert (decoded.block.data, decoded.cfi) == (sent.data, transmitter.cfi)
    assert (decoded.mib is not None) == (index % 10 == 0)
    assert not decode(Decoder(77), transmitter, index, grid).assigned


def test_system_information_in_format_1c_is_found_at_any_version():
    transmitter = Transmitter(Cell(9, 15), 0, SI_RNTI)
    sent = message(transmitter, "1C", blocks=8, mcs=3)
    assert decode(Decoder(), transmitter, 63, transmitter.grid(23, sent)).block.data == sent.data


def test_an_assignment_whose_block_fails_hides_no_other():
    transmitter = Transmitter(Cell(9, 25), 0, cfi=3)
    sent, layout = message(transmitter, "1A", blocks=260, mcs=5), transmitter.layout
    grid, elements = transmitter.grid(1, sent), layout.pdcch(3).reshape(-1, 36)
    runs = control.candidates("1", RNTI, 1, len(elements))
    free = next(run for run in runs if not grid.reshape(-1)[elements[run]].any())
    false = control.encode_message(transmitter.cell, 1, RNTI, "1", dci.pack("1", 25, blocks=5, mcs=9), free)
    grid.reshape(1, -1)[:, elements[free].ravel()] = false
    decoder = Decoder(RNTI)
    assert decode(decoder, transmitter, 1, grid).block.data == sent.data
    assert (decoder.counts["assignments"], decoder.counts["failed_blocks"]) == (1, 0)


def test_an_uplink_grant_is_no_assignment():
    assert dci.unpack("1A", 25, RNTI, dci.pack("1A", 25, downlink=0, blocks=30)) is None


def test_the_search_space_follows_the_standards_recursion():
    y = RNTI
    for subframe in range(10):
        y = 39827 * y % 65537
        singles = [run.start for run in control.candidates("1", RNTI, subframe, 41) if len(run) == 1]
        assert singles == [(y + m) % 41 for m in range(6)]


def test_retransmissions_add_up_and_a_block_is_delivered_once():
    transmitter, decoder = Transmitter(Cell(11, 15), 0), Decoder(RNTI)
    first = message(transmitter, "1", blocks=255, mcs=16, process=3)
    again = Message("1", dci.pack("1", 15, blocks=255, mcs=30, process=3, version=2), first.data)
    tries = [(1, first), (9, again), (17, again)]
    results = [
        decode(decoder, transmitter, n, transmitter.grid(n, each), snr_db=4, seed=2 * n) for n, each in tries
    ]
    assert [(each.assigned, each.crc_ok) for each in results] == [(True, False), (True, True), (True, True)]
    assert [each.block.data for each in results if each.block] == [first.data]


@pytest.mark.parametrize(("rho_a_db", "rho_b_db"), [(-6, -8.2), (3, 0), (-3, -2)])
def test_the_datas_power_is_measured(rho_a_db, rho_b_db):
    transmitter = Transmitter(Cell(12, 25, 2), 0)
    sent = message(transmitter, "1", blocks=2**13 - 1, mcs=26)
    grid = transmitter.grid(1, sent)
    cells = transmitter.layout.pdsch(1, transmitter.cfi, allocation.localised(range(25)))
    grid.reshape(2, -1)[:, cells] *= 10 ** (
        np.where(np.isin(cells // 512, (4, 7, 11)), rho_b_db, rho_a_db) / 20
    )
    assert decode(Decoder(RNTI), transmitter, 1, grid).block.data == sent.data


def test_silence_is_no_mib():
    layout = layout_of(Cell(0), 128)
    shape = (1, 1, layout.formats[0].data_cells)
    assert (
        broadcast.decode(Matched(np.zeros(shape, np.complex64), np.ones(shape, np.float32)), 0, layout)
        is None
    )


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Cell(504), "pci"),
        (lambda: Cell(1.0), "pci"),
        (lambda: Cell(1, 7), "resource_blocks"),
        (lambda: Cell(1, 6, 3), "ports"),
        (lambda: Transmitter(Cell(1), 29), "mcs"),
        (lambda: Transmitter(Cell(1, 6, 4), 28, cfi=3), "code rate"),
        (lambda: Transmitter(Cell(1), rnti=0xFFFE), "rnti"),
        (lambda: Transmitter(Cell(1), 0, SI_RNTI, cfi=1), "no room"),
        (lambda: Transmitter(Cell(1, 25), sample_rate=3.84e6), "does not fit"),
        (lambda: Transmitter(Cell(1), sample_rate=2e6), "1.92"),
        (lambda: Transmitter(Cell(1)).grids(0, 2, bytes(194)), "carry 193 bytes"),
    ],
)
def test_bad_settings_are_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
