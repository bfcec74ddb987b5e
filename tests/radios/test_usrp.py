"""The USRP blocks, against the stand-in of helpers_usrp.py."""

import inspect
import re

import numpy as np
import pmt
import pytest
from gnuradio import blocks, dopplerbeam, gr
from gnuradio.dopplerbeam import InputError, Link
from gnuradio.dopplerbeam.radios import settings
from helpers_usrp import StandIn, uhd

pytestmark = pytest.mark.usefixtures("usrps")


def link(antennas, **keys):
    return Link(antennas=antennas, **{"sample_rate": 1e6, "carrier": 2.45e9} | keys)


def flow(*chain):
    graph = gr.top_block()
    graph.connect(*chain)
    dopplerbeam.run(graph, timeout=60)


def test_the_stand_in_has_the_arguments_and_defaults_of_gr_uhd():
    real = uhd.uhd_python.usrp_source  # Only its documentation is read.
    names = [name for name in vars(StandIn) if name.startswith(("get_", "set_", "clear_"))]
    assert len(names) > 20
    for name in names:
        signature = re.search(rf"{name}\(self: .*", getattr(real, name).__doc__)[0]
        theirs = re.findall(r", (\w+): [\w.]+( = 0)?", signature)
        mine = list(inspect.signature(getattr(StandIn, name)).parameters.values())[1:]
        assert [(p.name, " = 0" * (p.default == 0)) for p in mine] == theirs[: len(mine)], name


def test_the_stand_in_notices_calls_that_reach_only_the_first_device_or_connector():
    usrp = uhd.usrp_source("model=twinrx,devices=2", uhd.stream_args("fc32", channels=list(range(8))))
    usrp.set_clock_source("internal")
    usrp.set_time_unknown_pps(uhd.time_spec(0.0))
    usrp.set_lo_source("external", uhd.ALL_LOS, 2)
    usrp.set_command_time(uhd.time_spec(100.0))
    for channel in range(8):
        usrp.set_antenna("RX2", channel)
        usrp.set_center_freq(uhd.tune_request(2.45e9), channel)
    assert len(usrp.faults()) == 7
    usrp.set_lo_export_enabled(True, uhd.ALL_LOS, 0)
    assert "channels are on different frequencies" in usrp.faults()


@pytest.mark.parametrize(
    "device, antennas, options",
    [
        ("model=b210", 2, {}),
        ("model=n210", 1, {}),
        ("model=n310", 4, {"gain_db": [10, 11, 12, 13]}),
        ("model=twinrx", 4, {}),
        ("model=twinrx,devices=2", 8, {"reference": "external"}),
        ("model=ubx,devices=3", 6, {"reference": "internal,external,external"}),
        ("model=n210,devices=2", 2, {"reference": "external"}),
        ("model=ubx,no_pps=0", 2, {"reference": "external", "time_source": "internal"}),
        ("model=n310", 3, {"channels": "3, 0, 2"}),
    ],
)
def test_a_radio_gives_a_coherent_array_stream(device, antennas, options, tmp_path):
    samples = np.random.default_rng(0).standard_normal((3000, 8)).astype(np.complex64)
    np.save(tmp_path / "played.npy", samples)
    source = dopplerbeam.usrp_source(link(antennas), f"{device},play={tmp_path}/played.npy", **options)
    assert source.usrp.faults() == []
    flow(source, sink := blocks.vector_sink_c(antennas))
    channels = [3, 0, 2] if "channels" in options else range(antennas)
    assert np.array_equal(np.reshape(sink.data(), (-1, antennas)), samples[:, channels])
    assert [str(tag.key) for tag in sink.tags()].count("rx_time") == 1
    assert source.usrp.get_center_freq(0) == 2.45e9 and source.summary()["warnings"] == []
    assert np.all(np.equal([channel.gain for channel in source.usrp.channels], options.get("gain_db", 20)))
    if options.get("reference") == "external":
        assert {device.clock_source for device in source.usrp.devices} == {"external"}


@pytest.mark.parametrize(
    "options, connectors, sources, exporters",
    [
        ({}, "1212", "internal companion external external", [0]),
        ({"lo": "board"}, "1212", "internal companion internal companion", []),
        ({"lo": "separate"}, "1212", "internal internal internal internal", []),
        ({"channels": [3, 2, 1, 0]}, "2121", "external external companion internal", [3]),
        ({"channels": [0, 1]}, "12", "internal companion", []),
        ({"subdev": "A:0 B:0"}, "11", "internal external", [0]),
        ({"channels": [1, 2]}, "21", "internal external", [0]),
        ({"antenna": "RX2,RX1"}, "21", "internal companion", []),
    ],
)
def test_twinrx_channels_get_their_own_connectors_and_shared_oscillators(
    options, connectors, sources, exporters
):
    source = dopplerbeam.usrp_source(link(len(connectors)), "model=twinrx", **options)
    channels = source.usrp.channels
    assert [channel.antenna for channel in channels] == [f"RX{number}" for number in connectors]
    assert [channel.lo_source for channel in channels] == sources.split()
    assert [port for port, channel in enumerate(channels) if channel.exports] == exporters
    assert source.usrp.faults() == source.summary()["warnings"] == []


@pytest.mark.parametrize(
    "device, array, options, cause",
    [
        ("absent=1", link(2), {}, "cannot open the radio 'absent=1'.*No devices found"),
        ("model=b210", link(4), {}, "no channel 2; 4 channels are asked for"),
        ("model=b210", Link(antennas=2), {}, "states no carrier"),
        ("model=b210", link(2, carrier=9e9), {}, "9000 MHz, but this radio tunes from 10 to 6000 MHz"),
        ("model=b210", link(2), {"channels": [1, 1]}, "2 different channels"),
        ("model=b210", link(2), {"gain_db": [1, 2, 3]}, "gain_db has 3 values"),
        ("model=b210", link(2), {"gain_db": float("nan")}, "gain_db must be finite"),
        ("model=b210", link(2), {"antenna": "RX1"}, "antenna cannot be 'RX1'.*TX/RX"),
        ("model=b210", link(2), {"reference": "atomic"}, "reference cannot be 'atomic'"),
        ("model=b210", link(2), {"subdev": "C:7"}, "invalid subdevice"),
        ("model=b210,no_lock=1", link(2), {}, "oscillator of channel 0 does not lock"),
        ("model=twinrx", link(4), {"antenna": "RX2"}, "0 and 1 are on one TwinRX"),
        ("model=twinrx", link(4), {"lo": "all"}, "lo cannot be"),
        ("model=ubx,devices=2", link(4), {}, "reference is internal on 2 devices"),
        ("model=ubx,devices=2,no_10mhz=1", link(4), {"reference": "external"}, "device 1 does not lock"),
        ("model=ubx,devices=2,no_pps=1", link(4), {"reference": "external"}, "device 1's time is"),
        ("model=ubx,no_pps=0", link(2), {"reference": "external"}, "no pulse a second"),
    ],
)
def test_what_cannot_work_is_refused_by_its_cause(device, array, options, cause, monkeypatch):
    if "no_" in device:
        monkeypatch.setattr(settings, "LOCK_SECONDS", 0.25)
    with pytest.raises(InputError, match=cause):
        dopplerbeam.usrp_source(array, device, **options)


def test_a_rate_or_gain_that_the_radio_cannot_give_is_reported_once():
    source = dopplerbeam.usrp_source(link(2, sample_rate=1.92e6), "model=ubx", gain_db=90)
    flow(source, blocks.null_sink(16))
    gain, rate = source.summary()["warnings"]
    assert "76 dB is used, not 90" in gain and f"rx_rate is {200e6 / 104:.13g} Hz" in rate


def test_one_antenna_is_sent_as_it_comes():
    sink = dopplerbeam.usrp_sink(link(64), "model=b210", gain_db=7)
    flow(blocks.vector_source_c(np.arange(500)), sink)
    assert np.array_equal(np.concatenate(sink.usrp.sent)[:, 0], np.arange(500)) and not sink.usrp.tags
    assert [(channel.antenna, channel.gain) for channel in sink.usrp.channels] == [("TX/RX", 7)]


def test_an_array_and_each_of_its_bursts_start_at_a_time_still_to_come():
    sink = dopplerbeam.usrp_sink(
        link(4, sample_rate=1e3), "model=ubx,devices=2", array=True, reference="external"
    )
    samples = np.arange(4 * 90000).reshape(-1, 4)
    facts = [(60000, "tx_sob", True), (80000, "tx_sob", True), (80000, "tx_time", (999, 0.0))]
    tags = [gr.python_to_tag([at, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F]) for at, key, value in facts]
    before = sink.usrp.get_time_now().get_real_secs()
    flow(blocks.vector_source_c(samples.ravel(), vlen=4, tags=tags), sink)
    assert np.array_equal(np.concatenate(sink.usrp.sent), samples)
    starts, times = zip(
        *((at, sum(value)) for at, key, value in sink.usrp.tags if key == "tx_time"), strict=True
    )
    assert starts == (0, 60000, 80000)
    assert times[0] > before + 0.4 and times[1] > times[0] + 60 and times[2] == 999
