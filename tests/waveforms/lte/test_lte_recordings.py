"""Real cells, whose answers passed their CRCs in srsRAN, and the waveforms of srsRAN's base station."""

import os

import numpy as np
import pytest
from gnuradio.dopplerbeam.waveforms.lte import allocation
from gnuradio.dopplerbeam.waveforms.lte.cell import SI_RNTI, Cell
from gnuradio.dopplerbeam.waveforms.lte.transmitter import Transmitter
from helpers_lte import CIRCLE, ECHOES, RATE, ROUND, Run, air, sent

GENERATED = [
    ("generated-6prb-1port", Cell(301), 14, RATE),
    ("generated-25prb-2ports", Cell(17, 25, 2), 18, 4 * RATE),
]


def read(captures, name, channels=1):
    kinds = {"rtlsdr.bin": "u1", "hackrf.bin": "i1", "sigmf-data": "<i2"}
    values = np.fromfile(captures / "lte" / name, kinds.get(name[-10:], "<f4")).astype(np.float32)
    return (values - 127.5 * ("rtlsdr" in name)).view(np.complex64).reshape(-1, channels)


@pytest.mark.parametrize(
    ("name", "pcis", "duplex", "blocks", "ports", "sfn", "khz", "mibs", "sib1", "times"),
    [
        ("f796_s1.92_bw1.2_0.08s_rtlsdr.bin", {360}, "fdd", 50, 2, 719, -49, 7, "", 0),
        (
            "f796_s19.2_bw20_0.08s_hackrf.bin",
            {360},
            "fdd",
            50,
            2,
            14,
            6,
            7,
            "6048184101f501474479146a98c81840c22621929000",
            4,
        ),
        ("f1815_s1.92_from_dimitri_rtlsdr.bin", {261, 263}, "fdd", 100, 2, 600, -67, 1, "", 0),
        # It also has a weaker cell, whose MIBs pass too.
        ("f1860_s1.92_g0_1s_strong_rtlsdr.bin", {142, 86}, "fdd", 100, 2, 588, -42, 72, "", 0),
        ("f1890_s1.92_g0_1s_rtlsdr.bin", {253}, "tdd", 100, 2, 603, -41, 99, "", 0),
        ("signal.1.92M.amar.dat", {1}, "fdd", 6, 1, 656, 0, 1, "6040040300011a2d4018028180420c800000", 1),
    ],
)
def test_real_cells(captures, name, pcis, duplex, blocks, ports, sfn, khz, mibs, sib1, times):
    run = Run(read(captures, name), 10 * RATE if "s19.2" in name else RATE, rnti=SI_RNTI)
    assert {each["pci"] for each in run.stations} == pcis
    for station in run.stations:
        assert (station["duplex"], station["resource_blocks"], station["ports"]) == (duplex, blocks, ports)
        assert station["offset_hz"] == pytest.approx(1e3 * khz, abs=500)
    assert run.stations[0]["mibs"] >= mibs
    assert run["sfn"][run["subframe"] == 0][0] == sfn
    assert [data.hex() for n, data in run.blocks.items() if n % 20 == 5] == [sib1] * times
    assert len(run.warnings) == (not sib1)
    if "rtlsdr" in name:  # One crystal gives the carrier and the clock.
        megahertz = int(name[1:].split("_")[0])
        assert run["clock_ppm"][-1] == pytest.approx(-1e3 * khz / megahertz, abs=2)


def test_real_noise_gives_no_cell(captures):
    assert not Run(read(captures, "f2646_s1.92_noise_hackrf.bin")).stations


@pytest.mark.parametrize(("name", "cell", "mcs", "rate"), GENERATED)
@pytest.mark.parametrize(("entry_ms", "offset_hz"), [(0, 0), (3.217, 98.7e3), (10.999, -41.2e3)])
def test_generated_waveforms_deliver_their_payloads(captures, name, cell, mcs, rate, entry_ms, offset_hz):
    ports, payload = (
        read(captures, f"{name}.sigmf-data", cell.ports),
        (captures / "lte" / f"{name}.payload").read_bytes(),
    )
    run = Run(air(ports, rate, offset_hz=offset_hz)[round(entry_ms * rate / 1000) :], rate)
    assert run.payload == payload[Transmitter(cell, mcs).capacity(0, int(np.ceil(entry_ms))) :]
    assert not run.warnings


@pytest.mark.parametrize(("name", "cell", "mcs", "rate"), GENERATED)
def test_the_transmitter_sends_the_same_cells(captures, name, cell, mcs, rate):
    ports, payload = (
        read(captures, f"{name}.sigmf-data", cell.ports),
        (captures / "lte" / f"{name}.payload").read_bytes(),
    )
    transmitter = Transmitter(cell, mcs, cfi=2)
    layout, frame = transmitter.layout, transmitter.layout.formats[0]
    ours = transmitter.samples(transmitter.grids(0, 40, payload[: transmitter.capacity(0, 40)]))
    ours, theirs = (
        np.fft.fft(frame.remove_prefixes(each[: len(ours)].reshape(40, frame.samples, -1)), axis=2).reshape(
            40, -1, cell.ports
        )
        for each in (ours, ports)
    )
    data = layout.pdsch(1, 2, allocation.localised(range(cell.resource_blocks)))
    # The power of a channel and the place of an assignment are a base station's own choice.
    for a, b in [
        *((ours[:, layout.references(p), p], theirs[:, layout.references(p), p]) for p in range(cell.ports)),
        (ours[:, layout.pcfich], theirs[:, layout.pcfich]),
        (ours[::10, layout.pbch], theirs[::10, layout.pbch]),
        (ours[::5, layout.places[5:7], 0], theirs[::5, layout.places[5:7], 0]),
        (ours[np.arange(40) % 5 > 0][:, data], theirs[np.arange(40) % 5 > 0][:, data]),
    ]:
        a, b = a.astype(complex), b.astype(complex)  # NumPy 2 would sum them in single precision.
        assert np.vdot(a, b).real / np.linalg.norm(a) / np.linalg.norm(b) > 0.99999


@pytest.mark.parametrize("seed", range(int(os.environ.get("DOPPLERBEAM_LTE_CHANNELS", 1))))
@pytest.mark.parametrize(
    ("ports", "mcs", "antennas", "doppler_hz", "snr_db"),
    [
        (1, 14, 4, 1944, 15),
        (1, 14, 2, 1340, 20),
        (1, 14, 8, 4000, 15),
        (1, 22, 4, 1340, 20),
        (2, 18, 4, 872, 12),
        (2, 18, 4, 1944, 18),
        (2, 18, 5, 100, 12),
    ],
)
def test_generated_waveforms_arrive_at_speed(captures, ports, mcs, antennas, doppler_hz, snr_db, seed):
    """The table of docs/lte.md. Without the variable that asks for more channels, only its first row."""
    if (ports, doppler_hz) != (1, 1944) and "DOPPLERBEAM_LTE_CHANNELS" not in os.environ:
        pytest.skip("set DOPPLERBEAM_LTE_CHANNELS for the whole table")
    name, cell, _, rate = GENERATED[ports - 1]
    signal, payload = read(captures, f"{name}.sigmf-data", ports), captures / "lte" / f"{name}.payload"
    size = Transmitter(cell, mcs).block_bytes
    if mcs == 22:  # No outside waveform has 64-QAM.
        signal, by_subframe = sent(cell, 200, 0, mcs)
        blocks = list(by_subframe.values())
    else:
        repeats = 1 if ports == 1 else 4
        blocks = [row.tobytes() for row in np.fromfile(payload, np.uint8).reshape(-1, size)] * repeats
        signal = np.tile(signal, (repeats, 1))
    doppler_hz, offset_hz = doppler_hz * (-1) ** seed, np.random.default_rng(seed).uniform(-5e4, 5e4)
    places, keys = (ROUND, CIRCLE) if antennas == 5 else (None, {})
    run = Run(
        air(signal, rate, antennas, snr_db, offset_hz, 0, doppler_hz, ECHOES, seed, places), rate, **keys
    )
    arrived = [block.data for each in run.deliveries for block in each.blocks if block.rnti]
    error = np.abs(run["doppler_hz"][100:] - doppler_hz).max()
    print(f"{len(arrived)} of {len(blocks)} blocks, doppler within {error:.0f} Hz")
    assert set(arrived) <= set(blocks) and len(arrived) >= 0.95 * len(blocks)
    assert error < 0.05 * abs(doppler_hz) + 15
