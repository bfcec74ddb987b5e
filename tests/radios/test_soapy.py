"""The Soapy blocks, through the real SoapySDR library, on mock_radio.cc."""

import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, dopplerbeam, gr
from gnuradio.dopplerbeam import InputError, Link
from gnuradio.dopplerbeam.radios import settings
from gnuradio.dopplerbeam.radios import soapy as soapy_module

RX = 1  # SOAPY_SDR_RX
LENGTH = 1 << 16


def link(antennas, **keys):
    return Link(antennas=antennas, **{"sample_rate": 1.92e6, "carrier": 2.45e9} | keys)


@pytest.fixture
def ramp(tmp_path):
    """Makes a file in which a sample's real part is its number, and its imaginary part its channel + 1."""

    def make(channels):
        (np.arange(LENGTH)[:, None] + 1j * np.arange(1, channels + 1)).astype(np.complex64).tofile(
            tmp_path / "ramp"
        )
        return tmp_path / "ramp"

    return make


def receive(source, antennas, count):
    """The first samples, and each tag as (sample, key, value)."""
    graph, sink = gr.top_block(), blocks.vector_sink_c(antennas)
    graph.connect(source, blocks.head(8 * antennas, count), sink)
    dopplerbeam.run(graph, timeout=60)
    tags = [(tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in sink.tags()]
    return np.reshape(sink.data(), (-1, antennas)), tags


def times(tags):
    return [(sample, sum(value)) for sample, key, value in tags if key == "rx_time"]


def test_the_mock_throws_where_real_drivers_do(soapy):
    import SoapySDR

    x310, bladerf = (SoapySDR.Device(soapy(model=model)) for model in ("x310", "bladerf"))
    x310.setSampleRate(RX, 0, 1e6)
    with pytest.raises(RuntimeError, match="set_rx_agc"):
        x310.setGainMode(RX, 0, False)
    with pytest.raises(RuntimeError, match="stream now on multiple channels"):
        x310.activateStream(x310.setupStream(RX, "CF32", [0, 1]))
    with pytest.raises(RuntimeError, match="invalid channel selection"):
        bladerf.setupStream(RX, "CF32", [1, 0])


@pytest.mark.parametrize(
    "model, connectors",
    [
        ("x310", "RX2 RX2"),
        ("twinrx", "RX1 RX2 RX1 RX2"),
        ("b210", "RX2 RX2"),
        ("lime", "LNAH LNAH"),
        ("bladerf", "RX RX"),
        ("plain", "RX RX"),
    ],
)
def test_each_driver_gives_the_array_stream(model, connectors, soapy, ramp):
    antennas = len(connectors.split())
    order = list(reversed(range(antennas)))
    source = dopplerbeam.soapy_source(
        link(antennas), soapy(model=model, play=ramp(antennas)), channels=order, gain_db=np.add(order, 30)
    )
    samples, tags = receive(source, antennas, 50000)
    assert np.array_equal(samples, np.arange(50000)[:, None] + 1j * np.add(order, 1))
    assert {(0, "rx_rate", 1.92e6), (0, "rx_freq", 2.45e9)} <= set(tags) and len(tags) == 2 + (
        model != "plain"
    )
    assert source.summary() == {"overflows": 0, "lost_samples": 0, "warnings": []}
    for channel, connector in enumerate(connectors.split()):
        state = [read(RX, channel) for read in (source.device.getAntenna, source.device.getGain)]
        assert state == [connector, 30 + channel] and not source.device.getGainMode(RX, channel)


def test_the_reference_gives_clock_and_time(soapy):
    device = dopplerbeam.soapy_source(link(2), soapy(model="x310"), reference="external").device
    assert (device.getClockSource(), device.getTimeSource()) == ("external", "external")


@pytest.mark.parametrize("model", ["b210", "lime", "bladerf", "plain"])
def test_a_gap_is_counted_and_tagged_even_if_the_driver_says_nothing(model, soapy, ramp):
    source = dopplerbeam.soapy_source(link(2), soapy(model=model, play=ramp(2), drop_at=10001, drop=777))
    samples, tags = receive(source, 2, 20000)
    assert np.array_equal(samples[:, 0].real, np.r_[:10001, 10778:20777])
    summary = source.summary()
    assert summary["overflows"] == 1 and "overflowed" in summary["warnings"][0]
    if model != "plain":
        (first, start), (sample, later) = times(tags)
        assert (first, sample, summary["lost_samples"]) == (0, 10001, 777)
        assert (later - start) * 1.92e6 == pytest.approx(10778, abs=0.01)


def test_a_time_that_stands_still_is_no_gap(soapy):
    source = dopplerbeam.soapy_source(link(2), soapy(stuck=1))
    assert times(receive(source, 2, 20000)[1]) == [(0, 0)] and not source.summary()["overflows"]


def test_the_receiver_counts_the_frames_of_a_gap(soapy, tmp_path):
    array = link(4, modulation="qpsk")
    frame = array.frame_samples
    dopplerbeam.emulate(array, dopplerbeam.Scenario(snr_db=30), 100).samples.tofile(tmp_path / "air")
    device = soapy(channels=4, play=tmp_path / "air", drop_at=40 * frame + 100, drop=7 * frame)
    graph, receiver = gr.top_block(), dopplerbeam.receiver(array)
    graph.connect(dopplerbeam.soapy_source(array, device), blocks.head(32, 93 * frame), receiver)
    dopplerbeam.run(graph, timeout=60)
    assert receiver.summary()["frames"] == 92 and receiver.summary()["lost_frames"] == 8


def test_every_sample_keeps_its_time_when_the_flowgraph_falls_behind(soapy, ramp):
    source = dopplerbeam.soapy_source(link(2), soapy(model="b210", play=ramp(2), fifo=20000))
    work = source._work
    source._work = lambda *ports: (time.sleep(0.03), work(*ports))[1]
    samples, tags = receive(source, 2, 150000)
    starts, seconds = np.transpose(times(tags))
    span = np.searchsorted(starts, np.arange(len(samples)), "right") - 1
    ticks = np.round((seconds - seconds[0]) * 1.92e6)[span] + np.arange(len(samples)) - starts[span]
    assert np.array_equal(samples[:, 0].real, (samples[0, 0].real + ticks) % LENGTH)
    assert len(starts) > 2 and source.summary()["lost_samples"] >= ticks[-1] + 1 - len(samples) > 0


@pytest.mark.parametrize("model", ["x310", "lime"])
def test_a_start_that_came_too_late_is_timed_again(model, soapy, ramp):
    source = dopplerbeam.soapy_source(link(2), soapy(model=model, play=ramp(2), late=1))
    assert np.array_equal(receive(source, 2, 1000)[0][:, 0].real, np.arange(1000))


def test_the_stream_starts_again_after_lock_and_unlock(soapy):
    source = dopplerbeam.soapy_source(link(2, sample_rate=1e5), soapy(model="x310"))
    graph, sink = gr.top_block(), blocks.vector_sink_c(2)
    graph.connect(source, sink)
    graph.start()
    try:
        for starts in (1, 2):
            deadline = time.monotonic() + 60
            while [str(tag.key) for tag in sink.tags()].count("rx_time") < starts:
                dopplerbeam.raise_errors()
                assert time.monotonic() < deadline
                time.sleep(0.02)
            graph.lock()
            graph.unlock()
    finally:
        graph.stop()
        graph.wait()
    dopplerbeam.raise_errors()


@pytest.mark.parametrize(
    "device, array, options, cause",
    [
        ({"absent": 1}, link(2), {}, "cannot open the radio"),
        ({}, link(4), {}, "has 2 channels, so there is no channel 3"),
        ({}, link(2, carrier=5.9e9), {}, "5900 MHz, but this radio tunes from 70 to 3800 MHz"),
        ({}, link(2), {"antenna": "RX2"}, "antenna cannot be 'RX2'.*LNAH"),
        (
            {},
            link(2),
            {"reference": "external"},
            "reference cannot be 'external': this radio offers no choice",
        ),
        ({"model": "x310", "unlocked": 1}, link(2), {"reference": "external"}, "does not lock"),
        ({"model": "x310", "addr1": "second"}, link(2), {}, "use the USRP blocks"),
        ({"model": "bladerf"}, link(1), {"channels": [1]}, "cannot stream channels"),
        ({"late": 9}, link(2), {}, "failed to start, 3 times"),
        ({"gone_at": 5000, "gone": "error"}, link(2), {}, "failed: STREAM_ERROR"),
        ({"gone_at": 5000, "gone": "throw"}, link(2), {}, "failed: .*NO_DEVICE"),
        ({"gone_at": 5000, "gone": "silent"}, link(2), {}, "has moved no samples"),
    ],
)
def test_what_cannot_work_ends_with_its_cause(device, array, options, cause, soapy, monkeypatch):
    monkeypatch.setattr(settings, "LOCK_SECONDS", 0.05)
    if device.get("gone") == "silent":
        monkeypatch.setattr(soapy_module, "SILENCE_SECONDS", 0.3)
    with pytest.raises(InputError, match=cause):
        receive(dopplerbeam.soapy_source(array, soapy(**device), **options), array.antennas, 10000)


def test_a_rate_that_the_radio_cannot_give_is_reported_and_tagged(soapy):
    source = dopplerbeam.soapy_source(link(2), soapy(rate_step=250000))
    assert (0, "rx_rate", 2e6) in receive(source, 2, 10)[1]
    assert source.summary()["warnings"] == [
        "the radio's rx_rate is 2000000 Hz, but the link's sample_rate is 1920000 Hz"
    ]


@pytest.mark.parametrize("model, connector", [("lime", "BAND2"), ("b210", "TX/RX")])
def test_the_sink_sends_every_sample_unchanged_and_ends_bursts(model, connector, soapy, tmp_path):
    sink = dopplerbeam.soapy_sink(
        link(8), soapy(model=model, record=tmp_path / "sent"), stream_args="buflen=1024"
    )
    samples = np.arange(9000) * (1 + 2j)
    tags = [gr.python_to_tag([at, pmt.intern("tx_eob"), pmt.PMT_T, pmt.PMT_F]) for at in (2999, 8999)]
    graph = gr.top_block()
    graph.connect(blocks.vector_source_c(samples, tags=tags), sink)
    dopplerbeam.run(graph, timeout=60)
    assert np.array_equal(np.fromfile(tmp_path / "sent", np.complex64), samples)
    assert sink.device.readSetting("bursts").split() == ["3000", "9000"]
    assert sink.device.getAntenna(0, 0) == connector
