"""What every block shares: errors that end the run, buffers sized in bytes, and plain tags."""

import math
import mmap
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..model.link import Link
from ..support.errors import log
from ..support.heap import keep_freed_memory
from ..support.tags import RX_FREQ, RX_RATE, RX_TIME, Tag
from .gateway import Gateway
from .running import report_failure
from .unread import Backlog

DONE = -1  # From `_work`: this block has ended.
# The longest that `_work` waits: the scheduler can stop a block only between its calls.
WAIT_SECONDS = 0.05

# A port's item: a NumPy scalar type, or (type, vector length).
Port = Any

# A Python work() call costs about 0.1 ms, so each must handle many frames.
_BUFFER_BYTES = 16 << 20
_BUFFER_FRAMES = (4, 1024)
_STOCK_BUFFER_BYTES = 1 << 16  # what GNU Radio gives unasked
_NO_LIMIT = 0
# How long a source rests after a call without items. GNU Radio's 250 ms would hold up the next ones.
_IDLE_MS = 1

# GNU Radio holds no reference to a Python block, and crashes if it is collected while connected.
_connected: set["Block"] = set()


def vector(length: int, dtype: type = np.complex64) -> np.dtype:
    """A port whose item is a vector. Its arrays are (items, length), also for a length of 1."""
    return np.dtype((dtype, (length,)))


def buffer_frames(link: Link) -> int:
    """How many frames a buffer should hold."""
    fewest, most = _BUFFER_FRAMES
    return min(most, max(fewest, _BUFFER_BYTES // (8 * link.antennas * link.frame_samples)))


class Block(Gateway):
    """A block whose errors end the run. Subclasses write `_work`, and perhaps `_begin` and `_end`.

    Args:
        optional_inputs, optional_outputs: how many of the last ports may stay unconnected.
    """

    # Whether the block sends again what unlock() discards from its output buffer.
    _resends = False

    def __init__(
        self,
        name: str,
        inputs: Sequence[Port] = (),
        outputs: Sequence[Port] = (),
        *,
        optional_inputs: int = 0,
        optional_outputs: int = 0,
    ) -> None:
        super().__init__(
            name,
            gr.py_io_signature(len(inputs) - optional_inputs, len(inputs), inputs),
            gr.py_io_signature(len(outputs) - optional_outputs, len(outputs), outputs),
        )
        if outputs and not inputs and hasattr(self.gateway, "set_blkd_input_timer_value"):
            self.set_blkd_input_timer_value(_IDLE_MS)
        # GNU Radio 3.10.12 tells a buffer's size only in place of a limit, and warns that they differ.
        self._output_items = 0
        if outputs:
            self.set_max_output_buffer(0, _NO_LIMIT)
            self.set_log_level("error")
        keep_freed_memory()
        self._failed = False
        self._stopped = False
        self._unread_at_stop = 0
        _connected.difference_update([block for block in list(_connected) if block._stopped])

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        """GNU Radio's general_work: call `consume`, and return the items made, or DONE."""
        raise NotImplementedError

    def _begin(self) -> None:
        """Called when the flowgraph starts, before any block works."""

    def _end(self) -> None:
        """Called when this block has ended for any reason. It can no longer produce items."""

    def _interrupted(self) -> bool:
        """During `_end`: whether stop() or lock() came before the stream's end, so that it may go on."""
        return not (self._failed or self.gateway.detail().done())

    def _reserve(self, port: int, items: int) -> None:
        """Ask for an output buffer of at least `items`, in whole pages: GNU Radio warns if it must round."""
        size = self.output_signature().sizeof_stream_item(port)
        step = mmap.PAGESIZE // math.gcd(size, mmap.PAGESIZE)
        self.set_min_output_buffer(port, step * math.ceil(max(items, _STOCK_BUFFER_BYTES / size) / step))

    def _note_buffers(self) -> None:
        """Learn the size of output 0's. Left as a limit, a size would undo `_reserve` at the next start."""
        for port in range(self.gateway.detail().noutputs()):
            size = self.max_output_buffer(port)
            if port == 0 and size != _NO_LIMIT:
                self._output_items = size
            if size >= self.min_output_buffer(port) > 0:
                self.set_max_output_buffer(port, _NO_LIMIT)

    def _reserve_array_stream(self, link: Link) -> None:
        """Size the buffer of output 0, an array stream, for batches of frames."""
        self._reserve(0, buffer_frames(link) * link.frame_samples)

    def _listen(self, port: str, handler: Callable[[Any], None]) -> None:
        """Register a message input. An error in `handler` ends the run."""

        def guarded(message: Any) -> None:
            if not self._failed:
                self._guard(handler, message)

        guarded.__name__ = f"_on_{port}_message"  # GNU Radio looks the handler up by name.
        setattr(self, guarded.__name__, guarded)
        self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), guarded)

    def _has_listeners(self, port: Any) -> bool:
        """Whether a message output is connected; building messages for nobody is slow."""
        return not pmt.is_null(self.gateway.message_subscribers(port))

    def _tags_in(self, count: int, port: int = 0) -> list[Any]:
        """GNU Radio's tags on the next `count` input items, in order."""
        return sorted(self.gateway.get_tags_in_window(port, 0, count), key=lambda tag: tag.offset)

    def _write_tags(self, tags: Iterable[Tag], port: int = 0) -> None:
        """Put plain tags on an output, at their absolute positions."""
        for tag in tags:
            self.add_item_tag(port, int(tag.sample), pmt.intern(tag.key), _to_pmt(tag))

    def _guard(self, function: Callable[..., Any], *args: Any) -> Any:
        try:
            return function(*args)
        except Exception as error:
            self._failed = True
            report_failure(self.name(), error)
            return DONE

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._failed else 1] * ninputs

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        return DONE if self._failed else self._guard(self._work, input_items, output_items)

    def start(self) -> bool:
        super().start()
        self._stopped = False
        self._note_buffers()
        if self._unread_at_stop and self.gateway.detail().noutputs() and not self.nitems_written(0):
            log.warning(
                "%d items from %s were lost: GNU Radio empties its buffers when a flowgraph starts again",
                self._unread_at_stop,
                self.name(),
            )
        self._unread_at_stop = 0
        self._guard(self._begin)
        return True

    def stop(self) -> bool:
        self._guard(self._end)
        if not self._resends and self.gateway.detail().noutputs() and self._interrupted():
            self._unread_at_stop = Backlog(self).at_rest()
        self._stopped = True
        return super().stop()

    def to_basic_block(self) -> Any:
        self._stopped = False
        _connected.add(self)
        return super().to_basic_block()


def radio_tags(tags: Iterable[Any]) -> list[Tag]:
    """The well-formed rx_time, rx_rate and rx_freq among GNU Radio's tags, as plain tags."""
    plain = []
    for tag in tags:
        key = pmt.symbol_to_string(tag.key) if pmt.is_symbol(tag.key) else None
        if key == RX_TIME and (time := _time(tag.value)) is not None:
            plain.append(Tag(tag.offset, RX_TIME, time))
        elif key in (RX_RATE, RX_FREQ) and (hertz := _real(tag.value)) is not None and hertz > 0:
            plain.append(Tag(tag.offset, key, hertz))
    return plain


def _real(value: Any) -> float | None:
    if pmt.is_uint64(value):
        return pmt.to_uint64(value)
    if (pmt.is_real(value) or pmt.is_integer(value)) and math.isfinite(pmt.to_double(value)):
        return pmt.to_double(value)
    return None


def _time(value: Any) -> tuple[int, float] | None:
    if pmt.is_tuple(value) and pmt.length(value) == 2:
        seconds, fraction = (_real(pmt.tuple_ref(value, index)) for index in (0, 1))
    elif pmt.is_pair(value):
        seconds, fraction = _real(pmt.car(value)), _real(pmt.cdr(value))
    else:
        seconds, fraction = _real(value), 0.0
    if seconds is None or fraction is None:
        return None
    return int(seconds), fraction + (seconds - int(seconds))


def _to_pmt(tag: Tag) -> Any:
    if tag.key == RX_TIME:
        seconds, fraction = tag.value
        return pmt.make_tuple(pmt.from_uint64(max(0, int(seconds))), pmt.from_double(float(fraction)))
    return pmt.to_pmt(tag.value)
