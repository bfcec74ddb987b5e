"""A stand-in for gr-uhd's source and sink that keeps UHD's rules, and touches no device.

Its device arguments: `model` (a key of MODELS), `devices`, `play` (a .npy of samples by channel),
`record` (a file for what is sent, which is then taken in real time), and faults:
`no_10mhz` and `no_pps` (a device's number), `no_lock`, `absent`.

What UHD refuses raises the same kind of exception here. What UHD lets pass, but which leaves the
channels incoherent, is listed by `faults()`; with any of those, the stand-in refuses to stream.
"""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pmt
from gnuradio import gr

try:
    from gnuradio import uhd
except ImportError:
    uhd = None


class Model(NamedTuple):
    front_ends: dict[str, str]  # subdevice: name
    antennas: tuple[str, ...] = ("TX/RX", "RX2")
    clock: float = 200e6  # rates are whole fractions of it
    time_sources: tuple[str, ...] = ("internal", "external", "gpsdo")


MODELS = {
    "b210": Model({"A:A": "FE-RX2", "A:B": "FE-RX1"}, clock=32e6),
    "ubx": Model({"A:0": "UBX RX", "B:0": "UBX RX"}),
    "twinrx": Model({f"{slot}:{n}": f"TwinRX RX{n}" for slot in "AB" for n in "01"}, ("RX1", "RX2")),
    "n310": Model({f"{slot}:{n}": "Magnesium" for slot in "AB" for n in "01"}, clock=125e6),
    "n210": Model({"A:0": "SBX RX"}, clock=100e6, time_sources=("none", "external", "_external_", "mimo")),
}
SYNTHESISER_STEP = 3e3  # Hz: the digital mixer makes up the rest


@dataclass
class Device:
    subdevices: list[str]
    epoch: float  # the wall clock at its time 0
    clock_source: str = "internal"
    time_source: str = "internal"
    command_time: float | None = None
    pulse: float | None = None  # the wall clock of the pulse at which its time was set


@dataclass
class Channel:
    antenna: str
    gain: float = 0.0
    lo_source: str = "internal"
    exports: bool = False
    rf: float = 1e9
    dsp: float = 0.0
    tuned_at: float | None = None


class StandIn:
    def _open(self, device_addr, stream_args):
        self.args = dict(entry.split("=") for entry in device_addr.split(",") if entry)
        if "absent" in self.args:
            raise RuntimeError("LookupError: KeyError: No devices found for ----->\nDevice Address:")
        assert stream_args.cpu_format == "fc32"
        self.model = MODELS[self.args["model"]]
        self.devices = [
            Device(list(self.model.front_ends), time.monotonic() - 5 - 0.3 * index)
            for index in range(int(self.args.get("devices", 1)))
        ]
        if "internal" not in self.model.time_sources:
            for device in self.devices:
                device.time_source = "none"
        self.streamed, self.rate, self._channels = list(stream_args.channels), 1e6, {}

    def place(self, chan):
        """(device's number, subdevice) of a port."""
        places = [(index, name) for index, device in enumerate(self.devices) for name in device.subdevices]
        if self.streamed[chan] >= len(places):
            raise RuntimeError(f"LookupError: IndexError: multi_usrp: RX channel {chan} out of range")
        return places[self.streamed[chan]]

    def channel(self, chan):
        place = self.place(chan)
        first = self.args["model"] == "twinrx" and place[1].endswith("0")
        return self._channels.setdefault(place, Channel("RX1" if first else "RX2"))

    @property
    def channels(self):
        return [self.channel(chan) for chan in range(len(self.streamed))]

    def _some(self, mboard):
        return self.devices if mboard == uhd.ALL_MBOARDS else [self.devices[mboard]]

    def _lacks(self, fault, index):
        return self.args.get(fault) == str(index)

    def get_num_mboards(self):
        return len(self.devices)

    def set_subdev_spec(self, spec, mboard=0):
        if not set(spec.split()) <= set(self.model.front_ends):
            raise RuntimeError(f"ValueError: invalid subdevice specification {spec}")
        for device in self._some(mboard):
            device.subdevices = spec.split()

    def get_usrp_info(self, chan=0):
        device, subdevice = self.place(chan)
        # UHD gives an empty serial if the daughterboard's EEPROM has none.
        return {
            "mboard_serial": str(device),
            "rx_subdev_name": self.model.front_ends[subdevice],
            "rx_serial": "",
        }

    def get_clock_sources(self, mboard):
        return ["internal", "external", "gpsdo"]

    def get_time_sources(self, mboard):
        return list(self.model.time_sources)

    def set_clock_source(self, source, mboard=0):
        if source not in self.get_clock_sources(0):
            raise RuntimeError(f"KeyError: unknown clock source {source}")
        for device in self._some(mboard):
            device.clock_source, device.pulse = source, None

    def set_time_source(self, source, mboard=0):
        if source not in self.model.time_sources:
            raise RuntimeError(f"KeyError: unknown time source {source}")
        for device in self._some(mboard):
            device.time_source, device.pulse = source, None

    def get_mboard_sensor_names(self, mboard=0):
        return ["ref_locked"]

    def get_mboard_sensor(self, name, mboard=0):
        locked = self.devices[mboard].clock_source == "internal" or not self._lacks("no_10mhz", mboard)
        return uhd.sensor_value("Ref", locked, "locked", "unlocked")

    def get_time_now(self, mboard=0):
        return uhd.time_spec(time.monotonic() - self.devices[mboard].epoch)

    def set_time_unknown_pps(self, time_spec):
        pulse = time.monotonic()
        for index, device in enumerate(self.devices):
            if device.time_source == "none" or (
                device.time_source != "internal" and self._lacks("no_pps", index)
            ):
                if index == 0:
                    raise RuntimeError("RuntimeError: Board 0 may not be getting a PPS signal!")
                continue
            # A device's own pulse comes when it likes.
            device.pulse = pulse - 0.4 * index * (device.time_source == "internal")
            device.epoch = device.pulse - time_spec.get_real_secs()

    def set_command_time(self, time_spec, mboard=0):
        for device in self._some(mboard):
            device.command_time = time_spec.get_real_secs()

    def clear_command_time(self, mboard=0):
        for device in self._some(mboard):
            device.command_time = None

    def set_samp_rate(self, rate):
        self.rate = self.model.clock / round(self.model.clock / rate)
        if self.args["model"] == "b210":  # It picks a new master clock, which counts its time.
            self.devices[0].pulse = None

    def get_samp_rate(self):
        return self.rate

    def get_antennas(self, chan=0):
        self.place(chan)
        return list(self.model.antennas)

    def set_antenna(self, ant, chan=0):
        if ant not in self.get_antennas(chan):
            raise RuntimeError(f"ValueError: invalid antenna {ant}")
        self.channel(chan).antenna = ant

    def get_gain_range(self, chan=0):
        return uhd.meta_range(0.0, 76.0)

    def set_gain(self, gain, chan=0):
        self.channel(chan).gain = min(max(gain, 0), 76)

    def get_freq_range(self, chan=0):
        return uhd.meta_range(10e6, 6e9)

    def set_center_freq(self, tune_request, chan=0):
        channel, manual = self.channel(chan), uhd.tune_request.POLICY_MANUAL
        target = min(tune_request.target_freq, 6e9)
        channel.rf = tune_request.rf_freq if tune_request.rf_freq_policy == manual else target
        if channel.lo_source != "external":  # Without a synthesiser, it believes what it was asked for.
            channel.rf = round(channel.rf / SYNTHESISER_STEP) * SYNTHESISER_STEP
        channel.dsp = tune_request.dsp_freq if tune_request.dsp_freq_policy == manual else channel.rf - target
        channel.tuned_at = self.devices[self.place(chan)[0]].command_time
        result = uhd.tune_result()
        result.actual_rf_freq, result.actual_dsp_freq = channel.rf, channel.dsp
        return result

    def get_center_freq(self, chan=0):
        return self.channel(chan).rf - self.channel(chan).dsp

    def get_sensor_names(self, chan=0):
        return ["lo_locked"]

    def get_sensor(self, name, chan=0):
        locked = self.channel(chan).lo_source == "internal" and "no_lock" not in self.args
        return uhd.sensor_value("LO", locked, "locked", "unlocked")

    def set_lo_source(self, src, name, chan=0):
        self._set_lo(name, chan, src, self.channel(chan).exports)

    def set_lo_export_enabled(self, enabled, name, chan=0):
        self._set_lo(name, chan, self.channel(chan).lo_source, enabled)

    def _set_lo(self, name, chan, source, exports):
        if self.args["model"] != "twinrx":
            raise RuntimeError("RuntimeError: This device does not support manual configuration of LOs")
        if name != uhd.ALL_LOS or source not in ("internal", "external", "companion", "disabled", "reimport"):
            raise RuntimeError("ValueError: Invalid LO source")
        if exports and source == "external":
            raise RuntimeError("ValueError: Cannot export an external LO")
        if exports and (other := self._companion(chan)) and other.exports:
            raise RuntimeError("ValueError: Cannot export LOs for both channels")
        channel = self.channel(chan)
        channel.lo_source, channel.exports, channel.tuned_at = source, exports, None

    def _companion(self, chan):
        device, subdevice = self.place(chan)
        return self._channels.get((device, subdevice[:-1] + "10"[int(subdevice[-1])]))

    def oscillator(self, chan):
        """The channel whose synthesiser a port uses, or None."""
        channel = self.channel(chan)
        if channel.lo_source == "external":
            exporters = [other for other in self.channels if other.exports]
            return exporters[0] if len(exporters) == 1 else None
        source = self._companion(chan) if channel.lo_source == "companion" else channel
        return source if source and source.lo_source == "internal" else None

    def connector(self, chan):
        device, subdevice = self.place(chan)
        return (
            device,
            subdevice[0] if self.args["model"] == "twinrx" else subdevice,
            self.channel(chan).antenna,
        )

    def faults(self):
        ports, devices = range(len(self.streamed)), self.devices
        oscillators = [self.oscillator(chan) for chan in ports]
        instants = {channel.tuned_at for channel in self.channels}
        several = len(ports) > 1
        checks = {
            "a channel has no oscillator": any(source is None for source in oscillators),
            "channels are on different frequencies": all(oscillators)
            and len({source.rf - own.dsp for source, own in zip(oscillators, self.channels, strict=True)})
            > 1,
            "two channels hear one connector": len({self.connector(chan) for chan in ports}) < len(ports),
            "devices run on their own clocks": sum(device.clock_source == "internal" for device in devices)
            > 1,
            "time was not set at one pulse": several
            and (len({device.pulse for device in devices}) > 1 or devices[0].pulse is None),
            "channels were not tuned at one instant": several and (len(instants) > 1 or None in instants),
            "the tuning is still to come": any(
                (at or 0) > self.get_time_now().get_real_secs() for at in instants
            ),
            "a command time is still set": any(device.command_time is not None for device in devices),
        }
        return [fault for fault, found in checks.items() if found]


class Source(StandIn, gr.sync_block):
    """Plays its file once, with gr-uhd's tags on every port."""

    def __init__(self, device_addr, stream_args):
        self._open(device_addr, stream_args)
        gr.sync_block.__init__(self, "USRP stand-in", None, [np.complex64] * len(self.streamed))
        self._played = np.load(self.args["play"]) if "play" in self.args else np.zeros((1000, 16))

    def work(self, input_items, output_items):
        first = self.nitems_written(0)
        piece = self._played[first : first + len(output_items[0])]
        if not len(piece) or self.faults():
            return -1
        for chan, out in enumerate(output_items):
            out[: len(piece)] = piece[:, self.streamed[chan]]
            facts = {"rx_time": (3, 0.5), "rx_rate": self.rate, "rx_freq": self.get_center_freq(chan)}
            for key, value in facts.items() if first == 0 else ():
                self.add_item_tag(chan, 0, pmt.intern(key), pmt.to_pmt(value))
        return len(piece)


class Sink(StandIn, gr.sync_block):
    """Keeps what it is sent, and the tags of port 0: (sample, key, value)."""

    def __init__(self, device_addr, stream_args):
        self._open(device_addr, stream_args)
        gr.sync_block.__init__(self, "USRP stand-in", [np.complex64] * len(self.streamed), None)
        self.sent, self.tags = [], []

    def get_antennas(self, chan=0):
        self.place(chan)
        return ["TX/RX"]

    def work(self, input_items, output_items):
        if self.faults():
            return -1
        count = len(input_items[0])
        self.tags += [
            (t.offset, str(t.key), pmt.to_python(t.value)) for t in self.get_tags_in_window(0, 0, count)
        ]
        if "record" in self.args:
            with open(self.args["record"], "ab") as file:
                np.stack(input_items, 1).tofile(file)
            time.sleep(count / self.rate)
        else:
            self.sent.append(np.stack(input_items, 1))
        return count


def install(setter=setattr):
    setter(uhd, "usrp_source", Source)
    setter(uhd, "usrp_sink", Sink)
