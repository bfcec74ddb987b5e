import numpy as np
import pmt
import pytest
from gnuradio import blocks, dopplerbeam, gr
from gnuradio.dopplerbeam import InputError, Link, Scenario, emulate
from gnuradio.dopplerbeam.waveforms.native import PacketEncoder
from helpers_chain import array_source, connect_receiver, connect_stages, evm_db, run_chain, stream_tag

LINK = Link(antennas=32, subarrays=2)
WIRINGS = [connect_receiver, connect_stages]


@pytest.mark.parametrize("method", ["tracking", "no-cobp", "optimal-cobp"])
@pytest.mark.parametrize("start", [None, 41])
def test_stages_and_receiver_agree_however_the_stream_is_cut(method, start):
    link = LINK.replace(subarrays=1) if method == "no-cobp" else LINK
    emulation = emulate(link, Scenario(snr_db=20, offset=0.05, lead_in=41, seed=3), 31)
    whole = dopplerbeam.decode(emulation.samples, link, method, start).symbols
    assert evm_db(whole, emulation.sent) < -13
    for connect in WIRINGS:
        for most_items in (37, 10_000_000):
            cells, _ = run_chain(connect, link, array_source(emulation.samples), method, start, most_items)
            np.testing.assert_allclose(cells, whole, atol=1e-4)


@pytest.mark.parametrize("method", ["tracking", "optimal-cobp"])
@pytest.mark.parametrize("connect", WIRINGS)
def test_tags_reach_their_frames_once(connect, method):
    emulation = emulate(LINK, Scenario(gap=100, lead_in=50), 6)
    tags = [stream_tag(start, "mark", frame) for frame, start in enumerate(emulation.starts)]
    tags += [stream_tag(emulation.starts[2] - 60, "early", 1), stream_tag(0, "rx_time", (5, 0.5))]
    _, found = run_chain(connect, LINK, array_source(emulation.samples, tags), method)

    def named(key):
        return sorted((frame, value) for frame, name, value in found if name == key)

    assert named("mark") == [(frame, frame) for frame in range(6)]
    assert named("early") == [(2, 1)]
    assert named("frame_sample") == list(enumerate(emulation.starts))
    assert [time for _, time in named("frame_time")] == pytest.approx(
        5.5 + emulation.starts / LINK.sample_rate, abs=1e-9
    )


@pytest.mark.parametrize("connect", WIRINGS)
def test_a_lone_frame_leaves_while_the_stream_goes_on(connect):
    link = Link(antennas=4)
    emulation = emulate(link, Scenario(snr_db=30, lead_in=500, lead_out=1000), 1)
    joined = blocks.stream_mux(8 * link.antennas, [len(emulation.samples), 2**30])
    top, sink = gr.top_block(), blocks.vector_sink_c(link.data_cells)
    noise = emulate(link, Scenario(snr_db=30, lead_in=50_000, seed=1), 1).samples[:49_000]
    # The mux ends with its first input unless that goes on too.
    top.connect(array_source(emulation.samples, repeat=True), joined)
    top.connect(array_source(noise, repeat=True), (joined, 1))
    top.connect(connect(top, link, joined, "tracking", None), sink)
    dopplerbeam.run(top, timeout=60, on_tick=lambda: sink.data() and top.stop())
    assert evm_db(np.array(sink.data()), emulation.sent[0]) < -15


def test_estimates_and_messages_are_published_with_no_stream_output():
    link = Link(antennas=8, code="conv-1/2", sample_rate=640e3, carrier=9e9)
    message = bytes(range(256)) * 4
    cells = PacketEncoder(link).encode(message)
    emulation = emulate(link, Scenario(doppler=-0.4), len(cells), cells=cells)
    top, receiver = gr.top_block(), dopplerbeam.receiver(link)
    estimates, pdus = blocks.message_debug(), blocks.message_debug()
    top.connect(array_source(emulation.samples), receiver)
    top.msg_connect(receiver, "estimates", estimates, "store")
    top.msg_connect(receiver, "pdus", pdus, "store")
    dopplerbeam.run(top, timeout=60)
    assert estimates.num_messages() == receiver.summary()["frames"] == len(cells)
    assert pmt.to_python(estimates.get_message(len(cells) - 1))["speed_kmh"] == pytest.approx(-480, abs=15)
    assert bytes(pmt.u8vector_elements(pmt.cdr(pdus.get_message(0)))) == message


def test_extra_outputs_show_where_the_signal_comes_from():
    link = Link(antennas=16)
    emulation = emulate(link, Scenario(rice_db=20, los_angle=60), 30)
    top, receiver = gr.top_block(), dopplerbeam.receiver(link, extras=["angle_power", "channel"])
    angles, channel = blocks.vector_sink_f(181), blocks.vector_sink_c(4 * 64 * 16)
    top.connect(array_source(emulation.samples), receiver)
    top.connect((receiver, 2), angles)
    top.connect((receiver, 3), channel)
    dopplerbeam.run(top, timeout=60)
    assert np.reshape(angles.data(), (30, 181)).sum(axis=0).argmax() == pytest.approx(60, abs=2)
    assert evm_db(abs(np.array(channel.data())), abs(emulation.response().ravel())) < -20


def test_the_probe_counts_what_a_plain_comparison_does():
    link = Link(antennas=8)
    emulation = emulate(link, Scenario(snr_db=6), 60)
    top, probe = gr.top_block(), dopplerbeam.error_rate_probe(link, window=60)
    receiver, cells, rates = (
        dopplerbeam.receiver(link, start=0),
        blocks.vector_sink_c(link.data_cells),
        blocks.vector_sink_f(),
    )
    top.connect(array_source(emulation.samples), receiver, probe, rates)
    top.connect(array_source(emulation.sent), (probe, 1))
    top.connect(receiver, cells)
    dopplerbeam.run(top, timeout=60)
    wrong = abs(link.constellation.nearest(np.array(cells.data())) - emulation.sent.ravel()) > 0.01
    assert probe.summary()["symbol_errors"] == wrong.sum() > 0
    assert rates.data()[-1] == pytest.approx(wrong.mean())


def test_the_probe_gives_the_evm_without_sent_cells():
    link = Link()
    top, probe, evm = gr.top_block(), dopplerbeam.error_rate_probe(link), blocks.vector_sink_f()
    top.connect(array_source(np.full((5, link.data_cells), link.constellation.points[0] + 0.1)), probe)
    top.connect((probe, 1), evm)
    dopplerbeam.run(top, timeout=60)
    assert evm.data() == pytest.approx([-20] * 5, abs=1e-3)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: dopplerbeam.receiver("link.toml"), "must be a dopplerbeam.Link"),
        (lambda: dopplerbeam.receiver(LINK, "best"), "method cannot be 'best'"),
        (lambda: dopplerbeam.receiver(LINK, start=-1), "start"),
        (lambda: dopplerbeam.receiver(LINK, threads=0), "threads"),
        (lambda: dopplerbeam.receiver(LINK, "no-cobp", extras=["phase"]), "extras cannot be"),
        (lambda: dopplerbeam.tracking_detector(LINK, calibration="missing.json"), "missing.json"),
        (lambda: dopplerbeam.frame_sync(LINK, 1.5), "start"),
        (lambda: dopplerbeam.error_rate_probe(LINK, window=0), "window"),
    ],
)
def test_bad_parameters_are_refused_at_once(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_tags_keep_their_frames_when_the_flowgraph_is_rewired():
    samples = dopplerbeam.emulate(LINK, dopplerbeam.Scenario(), 8).samples
    receiver, sink = (
        dopplerbeam.receiver(LINK, "no-cobp", 0, condition=False),
        blocks.vector_sink_c(LINK.data_cells),
    )
    top = gr.top_block()
    for half in np.split(samples, 2):
        top.disconnect_all()
        top.connect(array_source(half, [stream_tag(LINK.frame_samples + 5, "mark", 1)]), receiver, sink)
        sink.reset()
        dopplerbeam.run(top, timeout=60)
        tags = {(str(tag.key), pmt.to_python(tag.value)): tag.offset for tag in sink.tags()}
    assert tags["mark", 1] == tags["frame_sample", 5 * LINK.frame_samples]
