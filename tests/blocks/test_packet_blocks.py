import numpy as np
import pmt
import pytest
from gnuradio import blocks, dopplerbeam, gr, pdu
from gnuradio.dopplerbeam import InputError, Link
from gnuradio.dopplerbeam.waveforms.native import PacketDecoder, PacketEncoder

LINK = Link(code="conv-1/2")
DATA = np.random.default_rng(0).bytes(3000)


def chain(*parts, graph=None, **options):
    graph = graph or gr.top_block()
    graph.connect(*parts)
    dopplerbeam.run(graph, timeout=60, **options)


def demodulate(samples):
    """The packets in a clean waveform whose gaps are exact zeros."""
    samples, frames, start = np.array(samples), [], 0
    live = np.flatnonzero(samples)
    while len(live := live[np.searchsorted(live, start) :]):
        start = live[0]
        frames.append(samples[start : start + 320])
        start += 320
    cells = np.fft.fft(np.reshape(frames, (-1, 4, 80))[:, 1:, 16:], norm="ortho") / 10 ** (-14 / 20)
    decoder = PacketDecoder(LINK)
    return decoder.process(cells.reshape(-1, 192)), decoder.summary()


def messages_in(store):
    pdus = map(store.get_message, range(store.num_messages()))
    return [bytes(pmt.u8vector_elements(pmt.cdr(message))) for message in pdus]


@pytest.mark.parametrize("size, items", [(0, 10**6), (1, 10**6), (3000, 97), (100_000, 10**6)])
def test_a_byte_stream_is_sent_whole_in_tagged_bursts(size, items):
    data, sink = (DATA * 40)[:size], blocks.vector_sink_c()
    sender = dopplerbeam.transmitter(LINK, source="bytes")
    chain(blocks.vector_source_b(list(data)), sender, sink, max_noutput_items=items)
    samples = np.array(sink.data())
    marks = sorted((tag.offset, str(tag.key)) for tag in sink.tags())
    assert [key for _, key in marks] == ["tx_sob", "tx_eob"] * (len(marks) // 2)
    bursts = [
        samples[first : last + 1] for (first, _), (last, _) in zip(marks[::2], marks[1::2], strict=True)
    ]
    assert sum(map(len, bursts)) == len(samples)
    assert b"".join(packet.payload for burst in bursts for packet in demodulate(burst)[0]) == data


@pytest.mark.parametrize("idle", ["zeros", "frames", "burst"])
def test_every_pdu_of_a_finite_source_is_sent(idle):
    graph, sink, sender = gr.top_block(), blocks.vector_sink_c(), dopplerbeam.transmitter(LINK, idle=idle)
    to_pdus = pdu.tagged_stream_to_pdu(gr.types.byte_t, "length")
    graph.connect(
        blocks.vector_source_b(list(DATA)), blocks.stream_to_tagged_stream(1, 1, 100, "length"), to_pdus
    )
    graph.msg_connect(to_pdus, "pdus", sender, "pdus")
    chain(sender, blocks.throttle(8, 300e3), sink, graph=graph)
    packets, summary = demodulate(sink.data())
    assert [p.message for p in packets if p.message] == [DATA[at : at + 100] for at in range(0, 3000, 100)]
    assert summary["bad_frames"] == 0


@pytest.mark.parametrize("idle, idle_frames", [("zeros", 0), ("frames", 99)])
def test_the_stream_runs_on_after_a_lone_message(idle, idle_frames):
    sink, sender = blocks.vector_sink_c(), dopplerbeam.transmitter(LINK, idle=idle)
    sender.send(b"alone")
    chain(sender, blocks.head(8, 32_000), sink)
    packets, summary = demodulate(sink.data())
    assert ([packet.message for packet in packets], summary["idle_frames"]) == ([b"alone"], idle_frames)


def test_a_few_bytes_leave_though_their_stream_stays_open():
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    source = pdu.pdu_to_tagged_stream(gr.types.byte_t, "length")
    source.to_basic_block()._post(pmt.intern("pdus"), pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(3, [1, 2, 3])))
    sender = dopplerbeam.transmitter(LINK, source="bytes")
    chain(source, sender, sink, graph=graph, on_tick=lambda: len(sink.data()) >= 320 and graph.stop())
    assert demodulate(sink.data())[0][0].message == bytes([1, 2, 3])


def test_a_message_that_is_no_pdu_ends_the_run():
    graph, sender = gr.top_block(), dopplerbeam.transmitter(LINK, idle="burst")
    strobe = blocks.message_strobe(pmt.from_double(1.5), 10)
    graph.msg_connect(strobe, "strobe", sender, "pdus")
    with pytest.raises(InputError, match="PDUs of bytes"):
        chain(sender, blocks.null_sink(8), graph=graph)


@pytest.mark.parametrize("options", [{"source": "file"}, {"idle": "noise"}, {"level_db": 3}])
def test_the_transmitter_checks_its_parameters(options):
    with pytest.raises(InputError, match=next(iter(options))):
        dopplerbeam.transmitter(LINK, **options)


@pytest.mark.parametrize("all_ports", [False, True])
def test_the_decoder_publishes_whole_messages(all_ports):
    messages = [DATA[:500], b"", DATA[:7], DATA[:200]]
    cells = np.concatenate(list(PacketEncoder(LINK).batches(iter(messages))))
    cells[-2] = 0
    graph, decoder, store = gr.top_block(), dopplerbeam.packet_decoder(LINK), blocks.message_debug()
    graph.msg_connect(decoder, "pdus", store, "store")
    soft = blocks.vector_sink_f(768)
    if all_ports:
        graph.connect(blocks.vector_source_f([0.1] * cells.size, vlen=192), (decoder, 1))
        graph.connect(decoder, soft)
    chain(blocks.vector_source_c(cells.ravel(), vlen=192), decoder, graph=graph)
    assert messages_in(store) == messages[:3]
    assert (decoder.summary()["lost_packets"], decoder.summary()["lost_messages"]) == (1, 1)
    if all_ports:
        labels = (np.reshape(soft.data(), (-1, 192, 4)) > 0) @ [8, 4, 2, 1]
        assert np.array_equal(LINK.constellation.points[labels[:-2]], cells[:-2])


@pytest.mark.parametrize("antennas", [1, 3, 16])
def test_ports_become_the_array_stream_with_one_copy_of_each_tag(antennas):
    samples = np.random.default_rng(0).standard_normal((5000, antennas)).astype(np.complex64)
    graph, sink = gr.top_block(), blocks.vector_sink_c(antennas)
    join = dopplerbeam.ports_to_array(Link(antennas=antennas))
    for port in range(antennas):
        facts = [(0, "rx_time", (5, 0.25)), (0, "rx_rate", 1e6), (4999, "rx_time", (6, 0.0))]
        facts += [(77, "note", 1)] * (port == antennas - 1)
        tags = [
            gr.python_to_tag([at, pmt.intern(key), pmt.to_pmt(value), pmt.intern(f"port {port}")])
            for at, key, value in facts
        ]
        graph.connect(blocks.vector_source_c(samples[:, port], tags=tags), (join, port))
    chain(join, sink, graph=graph, max_noutput_items=700)
    assert np.array_equal(np.reshape(sink.data(), samples.shape), samples)
    seen = sorted((tag.offset, str(tag.key)) for tag in sink.tags())
    assert seen == [(0, "rx_rate"), (0, "rx_time"), (77, "note"), (4999, "rx_time")]
