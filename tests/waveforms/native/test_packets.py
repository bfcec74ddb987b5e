import zlib

import numpy as np
import pytest
from gnuradio.dopplerbeam import InputError, Link
from gnuradio.dopplerbeam.model.constellation import BITS
from gnuradio.dopplerbeam.support.errors import Notes
from gnuradio.dopplerbeam.waveforms.native import MAX_MESSAGE_BYTES, PacketDecoder, PacketEncoder
from gnuradio.dopplerbeam.waveforms.native.code import RATES
from gnuradio.dopplerbeam.waveforms.native.layout import Header, Layout
from gnuradio.dopplerbeam.waveforms.native.waveform import waveform
from hypothesis import given
from hypothesis import strategies as st

LINK = Link(code="conv-1/2")
ROOM = 36


def noise(shape, seed=0):
    return (np.random.default_rng(seed).standard_normal((*shape, 2)) / np.sqrt(2)).view(complex)[..., 0]


def send(messages, link=LINK, session=0):
    return np.concatenate(list(PacketEncoder(link, session=session).batches(iter(messages))))


def receive(cells, variances=None, link=LINK, notes=None):
    decoder = PacketDecoder(link, notes=notes)
    packets = decoder.process(cells, variances)
    decoder.flush()
    return [packet.message for packet in packets if packet.message is not None], decoder.summary()


def counts(summary, *names):
    return tuple(summary[name] for name in names)


@pytest.mark.parametrize("code", RATES)
@pytest.mark.parametrize("modulation", BITS)
def test_messages_of_every_length_return(modulation, code):
    link = Link(modulation=modulation, code=code)
    room, rng = PacketEncoder(link).room, np.random.default_rng(0)
    messages = [rng.bytes(size) for size in range(2 * room + 6)]
    packets = PacketDecoder(link).process(send(messages, link))
    assert [packet.message for packet in packets if packet.message is not None] == messages
    assert b"".join(packet.payload for packet in packets) == b"".join(messages)


@given(
    st.integers(12, 300),
    st.integers(2, 9),
    st.sampled_from(list(BITS)),
    st.sampled_from(list(RATES)),
    st.binary(max_size=300),
)
def test_any_grid_works_or_is_refused(subcarriers, symbols, modulation, code, message):
    grid = np.where(np.random.default_rng(symbols).random((symbols, subcarriers)) < 0.8, np.nan, 1)
    grid[0] = 1
    link = Link(grid=grid, cyclic_prefix=8, modulation=modulation, code=code)
    rate = int(code[-3]) / int(code[-1])
    if link.data_cells * BITS[modulation] * rate >= 9 * 8 + 6:
        assert receive(send([message], link), link=link)[0] == [message]
    else:
        with pytest.raises(InputError, match="no room"):
            PacketEncoder(link)


def test_a_frame_may_hold_more_than_64_kb():
    link = Link(antennas=1, subcarriers=8192, symbols=14, modulation="256qam", code="conv-3/4")
    message = np.random.default_rng(0).bytes(70_000)
    cells = send([message], link)
    assert len(cells) == 1 and receive(cells, link=link)[0] == [message]


def test_bad_requests_are_refused():
    with pytest.raises(InputError, match="need a code"):
        PacketDecoder(Link())
    with pytest.raises(InputError, match="no room"):
        PacketDecoder(
            Link(subcarriers=4, symbols=2, cyclic_prefix=1, taps=1, modulation="bpsk", code="conv-3/4")
        )
    with pytest.raises(InputError, match="exceeds"):
        PacketEncoder(LINK).encode(bytes(MAX_MESSAGE_BYTES + 1))


def test_the_documented_format_gives_the_same_cells():
    """docs/packets.md, followed bit by bit."""
    header = "01" + "1" + "1" + f"{5:08b}" + f"{1:018b}" + f"{1:018b}" + f"{2:08b}"
    content = int(header, 2).to_bytes(7, "big") + b"hi".ljust(ROOM, b"\0")
    check = zlib.crc32(content)
    sequence = [1] * 7
    while len(sequence) < 2000:
        sequence.append(sequence[-7] ^ sequence[-4])
    bits = np.unpackbits(np.frombuffer(check.to_bytes(4, "little") + content, np.uint8)).astype(int)
    bits[32:] ^= sequence[7 + 8 * (check % 127) :][: 8 * len(content)]
    outputs = [np.convolve(bits, taps) % 2 for taps in ([1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1])]
    coded = np.resize(np.column_stack(outputs).ravel(), 768)
    labels = np.zeros((3, 64), int)
    for index, bit in enumerate(coded):
        lap, turn = divmod(index, 192)
        column, row = divmod(turn * 119 % 192, 3)
        labels[row, column] |= bit << (3 - (lap + turn) % 4)
    assert np.array_equal(send([b"", b"hi"], session=5)[1], LINK.constellation.points[labels.ravel()])


def test_zeros_and_idle_frames_are_scrambled():
    for cells in (send([bytes(5000)]), PacketEncoder(LINK).idle(140)):
        assert np.mean(np.abs(cells) ** 2) == pytest.approx(1, abs=0.03)
        assert np.abs(cells.mean(axis=0)).max() < 0.6


def test_variances_rescue_faded_cells():
    messages = [bytes([index]) * ROOM for index in range(100)]
    cells = send(messages)
    variances = np.broadcast_to(np.where(np.arange(192) % 64 < 14, 3, 0.01), cells.shape)
    cells = cells + noise(cells.shape) * np.sqrt(variances)
    assert receive(cells, variances)[0] == messages
    assert len(receive(cells)[0]) < 20


def test_cells_and_variances_that_are_not_finite_are_erasures(instruction_set):
    cells = send([b"message"])
    variances = np.zeros(cells.shape, np.float32)
    cells[0, :4], cells[0, 4:12] = [np.nan, np.inf, -np.inf, 1j * np.nan], 5
    variances[0, 4:12] = [np.nan, np.inf] * 4
    assert receive(cells, variances)[0] == [b"message"]


@pytest.mark.parametrize("modulation", BITS)
def test_frames_without_packets_give_none(modulation):
    link, notes = Link(modulation=modulation, code="conv-3/4"), Notes()
    constants = [0, np.nan, 1e30, *link.constellation.points]
    cells = np.concatenate([noise((2000, 192)), np.repeat(constants, 192).reshape(-1, 192)])
    _, summary = receive(cells, link=link, notes=notes)
    assert counts(summary, "packets", "bad_frames") == (0, len(cells))
    assert modulation in notes.warnings[0]


@given(st.lists(st.integers(0, 150), min_size=1, max_size=12), st.sets(st.integers(0, 40)), st.integers(1, 9))
def test_losses_are_counted_exactly_however_the_frames_are_batched(sizes, hit, batch):
    encoder = PacketEncoder(LINK)
    messages = [bytes([index]) * size for index, size in enumerate(sizes)]
    parts = [encoder.encode(message) for message in messages]
    owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    hit = [frame for frame in hit if frame < len(owners)]
    cells = np.concatenate([*parts, encoder.idle(1)])
    cells[hit] = 0
    decoder = PacketDecoder(LINK)
    packets = [
        p for start in range(0, len(cells), batch) for p in decoder.process(cells[start : start + batch])
    ]
    whole = [message for index, message in enumerate(messages) if index not in owners[hit]]
    assert [packet.message for packet in packets if packet.message is not None] == whole
    assert [packet.frame for packet in packets] == [f for f in range(len(owners)) if f not in hit]
    summary = decoder.summary()
    assert counts(summary, "lost_packets", "lost_messages") == (len(hit), len(messages) - len(whole))
    assert counts(summary, "idle_frames", "restarts") == (1, 0)


@pytest.mark.parametrize("session", [0, 1])
def test_losses_are_counted_across_a_restart(session):
    before = send([b"a"] * 5 + [bytes(100)])[:-1]
    after = send([b"b", b"c", b"d", b"e"], session=session)[2:]
    messages, summary = receive(np.concatenate([before, after]))
    assert messages == [b"a"] * 5 + [b"d", b"e"]
    assert counts(summary, "restarts", "lost_packets", "lost_messages") == (1, 2, 3)


def test_a_restart_that_the_counters_hide_makes_no_wrong_message():
    spliced = np.concatenate([send([b"a" * 200])[:3], send([b"b" * 200])[3:]])
    messages, summary = receive(spliced)
    assert (messages, summary["lost_messages"]) == ([], 1)


def test_counters_wrap_without_loss():
    link = Link(modulation="bpsk", code="conv-1/2")
    cells = np.delete(send([b"x"] * 8300, link), range(8190, 8195), axis=0)
    _, summary = receive(cells, link=link)
    assert counts(summary, "messages", "lost_packets", "lost_messages", "restarts") == (8295, 5, 5, 0)


def test_joining_late_and_ending_early_are_reported():
    notes = Notes()
    _, summary = receive(send([b"x"] * 10 + [bytes(100)])[7:-1], notes=notes)
    assert counts(summary, "earlier_packets", "lost_packets", "messages", "lost_messages") == (7, 0, 3, 1)
    assert len(notes.warnings) == 2


def test_a_newer_format_is_refused():
    layout, notes = Layout(LINK), Notes()
    cells = layout.code.encode(layout.pack([(Header(2, 1, 1, 0, 0, 0, 1), b"x")]))
    assert receive(cells, notes=notes)[0] == []
    assert "version 2" in notes.warnings[0]


def test_the_waveform_keeps_its_level_and_never_clips():
    link = Link(code="conv-1/2", unused=range(-32, -20))
    cells = send([bytes(20_000)], link)
    assert 10 * np.log10(np.mean(np.abs(waveform(link, cells)) ** 2)) == pytest.approx(-14, abs=0.2)
    assert np.abs(waveform(link, cells, level_db=0)).max() == pytest.approx(0.95)
    assert np.abs(waveform(link, np.full_like(cells, 1 + 1j))).max() == pytest.approx(0.95)
