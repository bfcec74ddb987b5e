"""The set-up of one or several USRPs as one coherent array, on gr-uhd's source or sink.

It follows the UHD manual's pages "Device Synchronization" and "TwinRX Daughterboard". gr-uhd's calls
reach only device 0 unless they are told otherwise, so every call here names its device or channel.
"""

from collections.abc import Callable
from typing import Any

from ..support import values
from ..support.errors import InputError, Notes
from ..support.tags import RX_FREQ, RX_RATE
from .agreement import Agreement
from .settings import (
    Settings,
    check_carrier,
    connector,
    driver_errors,
    gain_within,
    sources,
    spread,
    wait_until,
)

LO_MODES = ("shared", "board", "separate")

# How far ahead the tuning is timed: the commands of all channels must reach their devices before then.
_TUNING_LEAD_SECONDS = 0.2


class Usrp:
    """Opens and sets up the devices.

    Args:
        subdev: UHD's subdevice specification, for every device; empty for its default.
        lo: for TwinRX boards, one of `LO_MODES`.

    Attributes:
        block: gr-uhd's source or sink. A source of several channels starts them at one time by itself.
        agreement: has seen what the channels were tuned to.
    """

    def __init__(self, settings: Settings, transmit: bool, subdev: str, lo: str, notes: Notes) -> None:
        lo = values.choice("lo", lo, LO_MODES)
        try:
            from gnuradio import uhd
        except ImportError:
            raise InputError("this GNU Radio was built without UHD, which USRPs need") from None
        self._uhd, self._settings, self._transmit, self._notes = uhd, settings, transmit, notes
        self._ports = range(len(settings.channels))
        self.agreement = Agreement(settings.link, notes, asked=True)
        with driver_errors(f"cannot open {settings.name}"):
            stream = uhd.stream_args(cpu_format="fc32", channels=settings.channels)
            self.block = (uhd.usrp_sink if transmit else uhd.usrp_source)(settings.device, stream)
        with driver_errors(f"cannot set up {settings.name}"):
            self._devices = range(self.block.get_num_mboards())
            if subdev:  # First, because it decides what a channel's number means.
                for device in self._devices:
                    self.block.set_subdev_spec(subdev, device)
            self._check_channels()
            has_pulse = self._set_references()
            # Before the time is set: a new rate may change the clock that counts it.
            self.block.set_samp_rate(settings.link.sample_rate)
            if has_pulse and len(self._ports) > 1:
                self._set_time()
            boards = [] if transmit else self._twinrx_boards()
            self._set_front_ends(boards)
            self._tune(self._share_oscillators(boards, lo))
            self.agreement.check(RX_RATE, [self.block.get_samp_rate()] * len(self._ports))
            self.agreement.check(RX_FREQ, [self.block.get_center_freq(port) for port in self._ports])

    def now(self, device: int = 0) -> float:
        """A device's time, in seconds."""
        return self.block.get_time_now(device).get_real_secs()

    def _check_channels(self) -> None:
        for port, channel in enumerate(self._settings.channels):
            with driver_errors(
                f"{self._settings.name} has no channel {channel}; {len(self._ports)} channels are asked for, "
                "one for each antenna"
            ):
                self.block.get_antennas(port)

    def _set_references(self) -> bool:
        """Lock every device to its reference, and say whether a pulse a second was selected."""
        usrp, count = self.block, len(self._devices)
        references = spread("reference", self._settings.references, count, "devices")
        time_sources = spread("time_source", self._settings.time_sources, count, "devices")
        chosen = [
            sources(reference, time_source, usrp.get_clock_sources(device), usrp.get_time_sources(device))
            for device, reference, time_source in zip(self._devices, references, time_sources, strict=True)
        ]
        for name, selected in zip(("reference", "time_source"), zip(*chosen, strict=True), strict=True):
            if selected.count("internal") > 1:
                raise InputError(
                    f"{name} is internal on {selected.count('internal')} devices, which then drift apart: "
                    f"give them one 10 MHz and one pulse a second, and set {name} to external"
                )
        for device, (clock, pulse) in enumerate(chosen):
            if clock:
                usrp.set_clock_source(clock, device)
            if pulse:
                usrp.set_time_source(pulse, device)
        for device, (clock, _) in enumerate(chosen):
            if clock != "internal" and "ref_locked" in usrp.get_mboard_sensor_names(device):
                wait_until(
                    _sensor(usrp.get_mboard_sensor, "ref_locked", device),
                    f"device {device} does not lock to its {clock} reference: check its 10 MHz",
                )
        return count > 1 or chosen[0][1] not in ("", "none")

    def _set_time(self) -> None:
        with driver_errors("no pulse a second arrives; one device alone can do with time_source internal"):
            self.block.set_time_unknown_pps(self._uhd.time_spec(0.0))
        # UHD only logs it when another device missed the pulse.
        for device in self._devices[1:]:
            before, own, after = self.now(), self.now(device), self.now()
            if not before <= own <= after:
                raise InputError(
                    f"device {device}'s time is {own - before:+.3f} s from device 0's: "
                    "check its pulse a second"
                )

    def _twinrx_boards(self) -> list[list[tuple[int, str]]]:
        """For each TwinRX board, in the device's order: (port, its own connector) of its one or two ports."""
        boards: list[list[tuple[int, str]]] = []
        awaited = None  # the board whose first channel came last
        for port in sorted(self._ports, key=self._settings.channels.__getitem__):
            info = self.block.get_usrp_info(port)
            name, board = info.get("rx_subdev_name", ""), (info.get("mboard_serial"), info.get("rx_serial"))
            if name.startswith("TwinRX"):
                second = name.endswith("1")
                if not (second and board == awaited):
                    boards.append([])
                boards[-1].append((port, "RX2" if second else "RX1"))
                awaited = None if second else board
        return boards

    def _set_front_ends(self, boards: list[list[tuple[int, str]]]) -> None:
        usrp, settings = self.block, self._settings
        own = dict(entry for board in boards for entry in board)
        names = [
            connector(
                wanted or own.get(port, ""), usrp.get_antennas(port), self._transmit, settings.link.carrier
            )
            for port, wanted in enumerate(settings.connectors)
        ]
        for (one, _), (other, _) in (board for board in boards if len(board) == 2):
            if names[one] == names[other]:
                raise InputError(
                    f"channels {settings.channels[one]} and {settings.channels[other]} are on one TwinRX, "
                    f"and would both hear its connector {names[one]}: they need RX1 and RX2"
                )
        for port, name in enumerate(names):
            span = usrp.get_freq_range(port)
            check_carrier(settings.link.carrier, [(span.start(), span.stop())])
            if name:
                usrp.set_antenna(name, port)

    def _share_oscillators(self, boards: list[list[tuple[int, str]]], lo: str) -> list[int]:
        """Select the TwinRX oscillators. Gives, for every port, the port whose oscillators it uses."""
        leaders = list(self._ports)
        if lo == "separate":
            return leaders
        for group in [boards] if lo == "shared" and boards else [[board] for board in boards]:
            leader = group[0][0][0]
            for index, board in enumerate(group):
                for port, _ in board:
                    source = "internal" if port == leader else "external" if index else "companion"
                    self.block.set_lo_source(source, self._uhd.ALL_LOS, port)
                    leaders[port] = leader
            if len(group) > 1:
                self.block.set_lo_export_enabled(True, self._uhd.ALL_LOS, leader)
        # A channel without a synthesiser reports the frequency asked for, not the one that it gets.
        self.agreement.one_oscillator = len(set(leaders)) == 1
        return leaders

    def _tune(self, leaders: list[int]) -> None:
        uhd, usrp, carrier = self._uhd, self.block, self._settings.link.carrier
        requests = [uhd.tune_request(carrier) for _ in self._ports]
        for leader in set(leaders):
            result = usrp.set_center_freq(requests[leader], leader)
            # The digital mixer makes up for the synthesiser's steps, which only the leader knows.
            for port in self._ports:
                if leaders[port] == leader != port:
                    request, manual = requests[port], uhd.tune_request.POLICY_MANUAL
                    request.rf_freq, request.rf_freq_policy = carrier, manual
                    request.dsp_freq, request.dsp_freq_policy = result.actual_dsp_freq, manual
                    usrp.set_center_freq(request, port)
        if len(self._ports) > 1:
            instant = self.now() + _TUNING_LEAD_SECONDS
            usrp.set_command_time(uhd.time_spec(instant), uhd.ALL_MBOARDS)
            try:
                for port, request in enumerate(requests):
                    usrp.set_center_freq(request, port)
            finally:
                usrp.clear_command_time(uhd.ALL_MBOARDS)
            wait_until(lambda: self.now() > instant, "the radio's time stands still: check its reference")
        for port, gain_db in enumerate(self._settings.gains_db):
            span = usrp.get_gain_range(port)  # Known only now: it may depend on the band.
            usrp.set_gain(gain_within(gain_db, span.start(), span.stop(), self._notes), port)
        # The sensor reads a channel's own synthesiser, which is idle if it uses another's.
        for port in set(leaders):
            if "lo_locked" in usrp.get_sensor_names(port):
                wait_until(
                    _sensor(usrp.get_sensor, "lo_locked", port),
                    f"the oscillator of channel {self._settings.channels[port]} does not lock",
                )


def _sensor(read: Callable[[str, int], Any], name: str, where: int) -> Callable[[], bool]:
    return lambda: read(name, where).to_bool()
