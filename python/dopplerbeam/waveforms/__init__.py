"""The signals that can be received: what their frames look like, and what they carry."""

from importlib import import_module

from ..model.link import Link
from .base import Waveform

# By the link's `standard`: the module and the class. Each is imported on first use.
WAVEFORMS: dict[str | None, tuple[str, str]] = {
    None: ("native.native", "Native"),
    "lte": ("lte.lte", "Lte"),
    "802.11a": ("wifi.wifi", "Wifi"),
    "802.11g": ("wifi.wifi", "Wifi"),
    "802.11p": ("wifi.wifi", "Wifi"),
}


def waveform_of(link: Link) -> type[Waveform]:
    """The waveform that `link` names."""
    module, name = WAVEFORMS[link.standard]
    return getattr(import_module(f".{module}", __name__), name)
