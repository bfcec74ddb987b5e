"""One SoapySDR device: its set-up, and its streams.

GNU Radio's own Soapy blocks do not serve an array. In Companion they have two channels at most, they
neither start at a set time nor tag a gap, and they set an IQ balance of 0, which is a LimeSDR's I gain.
Here a driver is asked before anything optional is set, and its own corrections are left alone.
"""

import time
from typing import Any

import numpy as np

from ..support.errors import InputError, Notes
from ..support.tags import RX_FREQ, RX_RATE, RX_TIME, Tag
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

# A radio that moves no sample for this long is taken to be gone.
SILENCE_SECONDS = 5.0
# How far ahead the start is timed, on each try. The first is what gr-uhd allows.
_START_LEADS_SECONDS = (0.1, 0.5, 2.0)
# A call to the driver returns this soon, so that the flowgraph can be stopped.
_TIMEOUT_US = 200_000


class _Radio:
    """A device that is set up for one direction. Its stream exists between `start` and `stop`.

    Attributes:
        device: the SoapySDR.Device.
    """

    def __init__(self, settings: Settings, transmit: bool, stream_args: str, notes: Notes) -> None:
        try:
            import SoapySDR
        except ImportError:
            raise InputError(
                "SoapySDR's Python module is missing: install python3-soapysdr, or conda-forge's soapysdr"
            ) from None
        self._api, self._settings, self._notes = SoapySDR, settings, notes
        self._direction = SoapySDR.SOAPY_SDR_TX if transmit else SoapySDR.SOAPY_SDR_RX
        self._stream_args = SoapySDR.KwargsFromString(str(stream_args))
        self._stream: Any = None
        self._silent_since: float | None = None
        if "addr1" in dict(SoapySDR.KwargsFromString(settings.device)):
            raise InputError(
                "SoapySDR gives a reference only to the first of several USRPs: use the USRP blocks"
            )
        with driver_errors(f"cannot open {settings.name}"):
            self.device = SoapySDR.Device(settings.device)
        with driver_errors(f"cannot set up {settings.name}"):
            if max(settings.channels) >= (count := self.device.getNumChannels(self._direction)):
                raise InputError(
                    f"{settings.name} has {count} channels, so there is no channel {max(settings.channels)}; "
                    f"{len(settings.channels)} are asked for, one for each antenna"
                )
            self._set_reference()
            for port in range(len(settings.channels)):
                self._set_channel(port, transmit)
            # Read only now: channels that share a synthesiser or a clock change together.
            self._facts = {
                key: [read(self._direction, channel) for channel in settings.channels]
                for key, read in ((RX_RATE, self.device.getSampleRate), (RX_FREQ, self.device.getFrequency))
            }
        agreement = Agreement(settings.link, notes, asked=True)
        for key, hertz in self._facts.items():
            agreement.check(key, hertz)

    def start(self) -> None:
        """Open the stream."""
        self._silent_since = None
        with driver_errors(f"{self._settings.name} cannot stream channels {self._settings.channels}"):
            # In the device's own order, the only one that a bladeRF takes.
            self._stream = self.device.setupStream(
                self._direction, self._api.SOAPY_SDR_CF32, sorted(self._settings.channels), self._stream_args
            )

    def stop(self) -> None:
        """Close the stream, if it is open."""
        stream, self._stream = self._stream, None
        if stream is not None:
            with driver_errors(f"cannot stop {self._settings.name}"):
                self.device.deactivateStream(stream)
                self.device.closeStream(stream)

    def _set_reference(self) -> None:
        device = self.device
        (reference,) = spread("reference", self._settings.references, 1, "devices")
        (time_source,) = spread("time_source", self._settings.time_sources, 1, "devices")
        clock, pulse = sources(reference, time_source, device.listClockSources(), device.listTimeSources())
        if clock:
            device.setClockSource(clock)
        if pulse:
            device.setTimeSource(pulse)
        if clock not in ("", "internal") and "ref_locked" in device.listSensors():
            wait_until(
                lambda: device.readSensor("ref_locked") == "true",
                f"{self._settings.name} does not lock to its {clock} reference: check its 10 MHz",
            )

    def _set_channel(self, port: int, transmit: bool) -> None:
        device, settings, link = self.device, self._settings, self._settings.link
        where = self._direction, settings.channels[port]
        name = connector(settings.connectors[port], device.listAntennas(*where), transmit, link.carrier)
        check_carrier(
            link.carrier, [(span.minimum(), span.maximum()) for span in device.getFrequencyRange(*where)]
        )
        device.setSampleRate(*where, link.sample_rate)
        device.setFrequency(*where, link.carrier)
        if name:
            device.setAntenna(*where, name)
        if device.hasGainMode(*where):  # Most USRPs throw even when told to turn it off.
            device.setGainMode(*where, False)
        span = device.getGainRange(*where)
        device.setGain(
            *where, gain_within(settings.gains_db[port], span.minimum(), span.maximum(), self._notes)
        )

    def _moved(self, code: int) -> int:
        """The samples that a call to the driver moved. Raises once the radio has failed or fallen silent."""
        api = self._api
        if code > 0:
            self._silent_since = None
            return code
        passing = (
            api.SOAPY_SDR_TIMEOUT,
            api.SOAPY_SDR_OVERFLOW,
            api.SOAPY_SDR_UNDERFLOW,
            api.SOAPY_SDR_CORRUPTION,
        )
        if code and code not in passing:
            raise InputError(f"{self._settings.name} failed: {api.errToStr(code)}")
        self._silent_since = self._silent_since or time.monotonic()
        if time.monotonic() > self._silent_since + SILENCE_SECONDS:
            raise InputError(f"{self._settings.name} has moved no samples for {SILENCE_SECONDS:g} s")
        return 0


class SoapyReceiver(_Radio):
    """Receives all channels in one stream.

    Attributes:
        overflows: how often samples were lost.
        lost_samples: how many, as far as the radio's time tells.
    """

    def __init__(self, settings: Settings, stream_args: str, notes: Notes) -> None:
        super().__init__(settings, False, stream_args, notes)
        self._rows = np.argsort(settings.channels).tolist()
        self._leads = iter(_START_LEADS_SECONDS)
        self._started = self._reported = False
        self._last: tuple[int, int] | None = None  # the time in ns of the last read, and its samples
        self.overflows = self.lost_samples = 0

    def start(self) -> None:
        """Start all channels at one time."""
        super().start()
        self._leads = iter(_START_LEADS_SECONDS)
        self._started, self._reported, self._last = False, False, None
        self._activate()

    def read(self, out: np.ndarray, sample: int) -> tuple[int, list[Tag]]:
        """Fill the start of `out`, (antennas, n) complex64 with contiguous rows.

        Returns how many samples came, and the tags of a USRP for the first, whose number is `sample`.
        """
        api = self._api
        with driver_errors(f"{self._settings.name} failed"):
            rows = [out[row] for row in self._rows]
            for _ in range(2):  # After a loss, read on at once: any delay may cost another.
                result = self.device.readStream(self._stream, rows, out.shape[1], timeoutUs=_TIMEOUT_US)
                if result.ret not in (api.SOAPY_SDR_OVERFLOW, api.SOAPY_SDR_CORRUPTION):
                    break
                self._reported = True
            # A start that came too late: UHD's driver calls that a stream error.
            if not self._started and result.ret in (api.SOAPY_SDR_TIME_ERROR, api.SOAPY_SDR_STREAM_ERROR):
                self.device.deactivateStream(self._stream)
                self._activate()
                return 0, []
        if not (count := self._moved(result.ret)):
            return 0, []
        tags = [] if self._started else [Tag(sample, key, hertz[0]) for key, hertz in self._facts.items()]
        self._started = True
        ns = result.timeNs if result.flags & api.SOAPY_SDR_HAS_TIME else None
        if self._follow_time(ns, count) and ns is not None:
            tags.append(Tag(sample, RX_TIME, (ns // 10**9, ns % 10**9 / 1e9)))
        return count, tags

    def _activate(self) -> None:
        api, lead = self._api, next(self._leads, None)
        if lead is None:
            raise InputError(f"{self._settings.name} failed to start, {len(_START_LEADS_SECONDS)} times")
        with driver_errors(f"cannot start {self._settings.name}"):
            code = api.SOAPY_SDR_NOT_SUPPORTED
            # UHD refuses to start several channels "now". Other drivers align one stream's channels anyway.
            if self.device.hasHardwareTime():
                at = self.device.getHardwareTime() + round(lead * 1e9)
                code = self.device.activateStream(self._stream, api.SOAPY_SDR_HAS_TIME, at)
            if code == api.SOAPY_SDR_NOT_SUPPORTED:
                code = self.device.activateStream(self._stream)
        if code:
            raise InputError(f"cannot start {self._settings.name}: {api.errToStr(code)}")

    def _follow_time(self, ns: int | None, count: int) -> bool:
        """Count what was lost before a read at `ns`, and say whether its time is news.

        The time is what counts, because a LimeSDR loses samples without reporting an overflow.
        """
        last, self._last = self._last, None if ns is None else (ns, count)
        reported, self._reported = self._reported, False
        step = 0
        if ns is not None and last is not None and ns != last[0]:  # A time that stands still is no time.
            step = round((ns - last[0]) * self._facts[RX_RATE][0] / 1e9) - last[1]
        if reported or step > 0:
            self.overflows += 1
            self.lost_samples += max(step, 0)
            self._notes.warn("overflow", f"{self._settings.name} overflowed, and samples were lost")
        return last is None or step != 0


class SoapyTransmitter(_Radio):
    """Transmits on one channel."""

    def __init__(self, settings: Settings, stream_args: str, notes: Notes) -> None:
        super().__init__(settings, True, stream_args, notes)
        self._most = 0

    def start(self) -> None:
        """Start at once."""
        super().start()
        with driver_errors(f"cannot start {self._settings.name}"):
            self._most = self.device.getStreamMTU(self._stream)
            if code := self.device.activateStream(self._stream):
                raise RuntimeError(self._api.errToStr(code))

    def write(self, samples: np.ndarray, ends_burst: bool) -> int:
        """Send the start of `samples`, (n,) complex64, and say how many were taken."""
        if ends_burst and len(samples) > self._most:  # The end goes with a piece that is taken whole.
            samples, ends_burst = samples[: -self._most], False
        flags = self._api.SOAPY_SDR_END_BURST if ends_burst else 0
        with driver_errors(f"{self._settings.name} failed"):
            result = self.device.writeStream(
                self._stream, [samples], len(samples), flags, timeoutUs=_TIMEOUT_US
            )
        return self._moved(result.ret)
