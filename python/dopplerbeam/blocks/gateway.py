"""A Python block that the scheduler calls cheaply.

For each call, GNU Radio's gateway makes and deletes Python's state for the thread, which maps and unmaps a
stack and so interrupts every other core. It also defines a class for each port's array, which only the
garbage collector can free. Together they take longer than a live stream's small pieces do.
"""

import ctypes
import threading
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from gnuradio import gr

_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class Gateway(gr.basic_block):
    """Holds its thread's state from `start` to `stop`, which the scheduler calls on that thread."""

    def __init__(self, name: str, inputs: Any, outputs: Any) -> None:
        super().__init__(name, inputs, outputs)
        self._layouts = [[(port.base.str, port.shape) for port in ports] for ports in (inputs, outputs)]
        self._thread_states: dict[int, int] = {}

    def start(self) -> bool:
        if threading.get_ident() not in self._thread_states:
            self._thread_states[threading.get_ident()] = ctypes.pythonapi.PyGILState_Ensure()
        return True

    def stop(self) -> bool:
        if (state := self._thread_states.pop(threading.get_ident(), None)) is not None:
            ctypes.pythonapi.PyGILState_Release(state)
        return True

    def handle_general_work(
        self, room: int, counts: Sequence[int], inputs: Sequence[Any], outputs: Sequence[Any]
    ) -> int:
        """The gateway's way into `general_work`, with a capsule for each connected port's buffer."""
        return self.general_work(
            list(map(_items, inputs, self._layouts[0], counts)),
            list(map(_items, outputs, self._layouts[1], [room] * len(outputs))),
        )


def _items(buffer: Any, layout: tuple[str, tuple[int, ...]], count: int) -> np.ndarray:
    kind, shape = layout
    view = {"data": (_address(buffer, None), False), "typestr": kind, "shape": (count, *shape), "version": 3}
    return np.asarray(SimpleNamespace(__array_interface__=view))
