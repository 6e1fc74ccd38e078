# SPDX-License-Identifier: GPL-3.0-or-later
"""A radio through gr-soapy."""

import importlib
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from .radio_quirks import quirks_of
from .radios import OpenRadio, RadioSettings, Ranges, arguments_in, as_text, chosen


def _ranges(soapy_ranges: Iterable[Any]) -> Ranges:
    return sorted((limits.minimum(), limits.maximum()) for limits in soapy_ranges)


def _at_least(value: float, ranges: Ranges) -> float | None:
    return min((max(low, value) for low, high in ranges if high >= value), default=None)


class SoapyRadio(OpenRadio):
    """gr-soapy has no timed start. It opens all channels as one stream, which aligns them.

    The I/Q and DC corrections are left alone, since no value is neutral on every radio. A sink
    gets no length tag: in GNU Radio 3.10.5 it starts with an uninitialised count of samples, and
    then drops bursts or crashes.
    """

    def __init__(self, settings: RadioSettings, warn: Callable[[str], None]) -> None:
        super().__init__(settings, warn)
        arguments = arguments_in(settings.device)
        self._driver = arguments.get("driver") or arguments.get("remote:driver")
        if not self._driver:  # Soapy would search for any device, on the network too
            raise ValueError("--soapy must name a driver, as in driver=lime")
        if settings.channels > 1 and self._driver == "uhd":
            raise ValueError(
                "several channels of a USRP need a timed start, which gr-soapy cannot give to "
                "driver=uhd. Write --uhd in place of --soapy, as in --uhd type=b200."
            )
        self._quirks, self._channels = quirks_of(arguments), range(settings.channels)
        self.hides_overflows = settings.channels >= (self._quirks.hides_overflows_from or 1e9)
        self.block = self._open()
        if settings.reference:
            self._follow_reference(settings.reference)
        self._set_rate()
        self.set_frequency(settings.frequency)
        for channel in self._channels:
            self._set_filter(channel)  # after the rate, since setting that narrows a HackRF's
            if not settings.transmit and self.block.has_gain_mode(channel):
                self.block.set_gain_mode(channel, False)  # a gain step inside a packet ruins it
        self.set_gain(settings.gain)  # last, since its range may depend on the frequency

    def set_frequency(self, frequency: float) -> None:
        block = self.block
        for channel in self._channels:
            self._check_range(frequency, _ranges(block.get_frequency_range(channel)))
            block.set_frequency(channel, frequency)
            found = block.get_frequency(channel)
            self._confirm_frequency(frequency, found, self._quirks.tuning_advice)
            if port := self._port(block.list_antennas(channel), frequency):
                block.set_antenna(channel, port)
                self._confirm_choice("port", port, block.get_antenna(channel))

    def set_gain(self, gain: float | None) -> None:
        """None is the lowest for sending, and a middle one for receiving."""
        if gain is None and not self.settings.transmit:
            gain = self._quirks.receive_gain
        for channel in self._channels:
            limits = self.block.get_gain_range(channel)
            wanted = self._gain_within(gain, limits.minimum(), limits.maximum())
            if self._quirks.amplifier in self.block.list_gains(channel):
                self._share_gain(channel, wanted)
            else:
                self.block.set_gain(channel, wanted)
            self._confirm_gain(wanted, self.block.get_gain(channel))

    def _share_gain(self, channel: int, gain: float) -> None:
        """Among the stages in proportion, and with the amplifier only when they are too few."""
        block, amplifier = self.block, self._quirks.amplifier
        stages = {name: block.get_gain_range(channel, name) for name in block.list_gains(channel)}
        boost = stages.pop(amplifier).maximum()
        room = sum(limits.maximum() for limits in stages.values())
        if gain > room:
            gain -= boost
            self._warn(f"A gain above {room:g} dB turns the radio's RF amplifier on.")
        else:
            boost = 0
        block.set_gain(channel, amplifier, boost)
        for name, limits in sorted(stages.items(), key=lambda stage: -stage[1].step()):
            step, most = limits.step() or 1, limits.maximum()
            share = min(most, max(0, step * round(gain * most / room / step)))
            block.set_gain(channel, name, share)
            gain, room = gain - share, room - most

    def _stream_args(self) -> str:
        wire, formats = self.settings.wire, self._quirks.wire_formats
        for_wire = formats[chosen("--wire", wire, list(formats))] if wire else {}
        return as_text({**for_wire, **arguments_in(self.settings.stream_args)})

    def _open(self) -> Any:
        soapy, wanted = importlib.import_module("gnuradio.soapy"), self.settings
        make = soapy.sink if wanted.transmit else soapy.source
        try:
            return make(wanted.device, "fc32", wanted.channels, "", self._stream_args(), [""], [""])
        except ValueError as error:
            if found := re.search(r"Only +(\d+) channels", str(error)):
                raise self._too_few(int(found[1])) from None
            if found := re.search(r"Unsupported stream argument (\S+)", str(error)):
                problem = f"--stream-args: this radio's driver does not list {found[1]}"
                raise ValueError(problem) from None
            raise
        except RuntimeError as error:
            if "no match" not in str(error):
                raise
            advice = "`SoapySDRUtil --info` lists those that are."
            if self._driver == "practice":
                advice = "Use ./run, or put build/practice_radio on SOAPY_SDR_PLUGIN_PATH."
            raise ValueError(f"no Soapy driver {self._driver} is installed. {advice}") from None

    def _follow_reference(self, reference: str) -> None:
        block = self.block
        block.set_clock_source(chosen("--reference", reference, block.list_clock_sources()))
        self._confirm_choice("reference", reference, block.get_clock_source())
        if reference in block.list_time_sources():
            block.set_time_source(reference)

    def _set_rate(self) -> None:
        def attempt(rate: float) -> float:
            for channel in self._channels:
                self.block.set_sample_rate(channel, rate)
            return float(self.block.get_sample_rate(0))

        rates = _ranges(self.block.get_sample_rate_range(0))
        self.rate = self._settle_rate(lambda wanted: _at_least(wanted, rates), attempt)
        # Not an error, since boards with Ethernet use the same driver.
        if (most := self._quirks.usb_rate) and self.rate > most:
            self._warn(
                f"This radio's USB carries about {most / 1e6:g} MS/s, and over it samples will be "
                f"lost at {self.rate / 1e6:g} MS/s. Give both ends --rate {most / 1e6:g}e6 or less."
            )

    def _set_filter(self, channel: int) -> None:
        block, rate = self.block, self.settings.rate
        widths = _ranges(block.get_bandwidth_range(channel))
        if width := _at_least(rate, widths):
            block.set_bandwidth(channel, width)
        elif widths:  # a Pluto lists none above 10 MHz, and takes them
            with suppress(ValueError, RuntimeError):
                block.set_bandwidth(channel, rate)
        self._confirm_filter(block.get_bandwidth(channel))
