# SPDX-License-Identifier: GPL-3.0-or-later
"""Sources and sinks for radios, through gr-soapy or gr-uhd."""

import importlib
from dataclasses import dataclass
from typing import Any

START_DELAY = 0.5
"""Seconds from set-up to a USRP's timed start."""


@dataclass(frozen=True)
class Radio:
    soapy: str | None
    uhd: str | None
    channels: int
    frequency: float
    rate: float
    gain: float | None
    """In dB. None is the middle of the range for receiving, and the bottom for sending."""
    antenna: str | None = None
    reference: str | None = None
    """A USRP's clock and time source."""

    def __post_init__(self) -> None:
        if self.soapy is not None and "driver=" not in self.soapy.replace(" ", ""):
            raise ValueError("--soapy must name a driver, as in driver=lime")
        if not (self.frequency > 0 and self.rate > 0):
            raise ValueError("--freq and --rate must be above 0")

    def open(self, transmit: bool) -> Any:
        """The radio's block, tuned."""
        block = self._soapy(transmit) if self.uhd is None else self._usrp(transmit)
        actual = block.get_sample_rate(0) if self.uhd is None else block.get_samp_rate()
        if abs(actual / self.rate - 1) > 2e-5:
            raise ValueError(f"the radio runs at {actual:g} S/s instead of {self.rate:g}")
        return block

    def _gain(self, low: float, high: float, transmit: bool) -> float:
        if self.gain is None:
            return low if transmit else (low + high) / 2
        if not low <= self.gain <= high:
            raise ValueError(f"--gain must be from {low:g} to {high:g} dB on this radio")
        return self.gain

    def _soapy(self, transmit: bool) -> Any:
        """gr-soapy has no timed start. It opens all channels as one stream, which aligns them."""
        soapy = importlib.import_module("gnuradio.soapy")
        make = soapy.sink if transmit else soapy.source
        block = make(self.soapy, "fc32", self.channels, "", "", [""], [""])
        for channel in range(self.channels):
            limits = block.get_gain_range(channel)
            if not transmit and block.has_gain_mode(channel):
                block.set_gain_mode(channel, False)  # a gain step inside a packet ruins it
            block.set_gain(channel, self._gain(limits.minimum(), limits.maximum(), transmit))
            block.set_sample_rate(channel, self.rate)
            block.set_frequency(channel, self.frequency)
            if self.antenna:
                block.set_antenna(channel, self.antenna)
        # No length tag for the sink: in GNU Radio 3.10.5 it starts with an uninitialised count
        # of samples, and then drops bursts or crashes. Each burst's trailing zeros flush it.
        return block

    def _usrp(self, transmit: bool) -> Any:
        uhd = importlib.import_module("gnuradio.uhd")
        stream = uhd.stream_args(cpu_format="fc32", channels=list(range(self.channels)))
        block = (
            uhd.usrp_sink(self.uhd, stream, "packet_len")
            if transmit
            else uhd.usrp_source(self.uhd, stream)
        )
        if self.reference:
            block.set_clock_source(self.reference, uhd.ALL_MBOARDS)
            block.set_time_source(self.reference, uhd.ALL_MBOARDS)
        block.set_samp_rate(self.rate)
        block.set_time_unknown_pps(uhd.time_spec(0.0))
        for channel in range(self.channels):
            limits = block.get_gain_range(channel)
            block.set_gain(self._gain(limits.start(), limits.stop(), transmit), channel)
            if self.antenna:
                block.set_antenna(self.antenna, channel)
        block.set_command_time(block.get_time_now() + uhd.time_spec(0.1), uhd.ALL_MBOARDS)
        for channel in range(self.channels):
            block.set_center_freq(uhd.tune_request(self.frequency), channel)
        block.clear_command_time(uhd.ALL_MBOARDS)
        return block

    def arm(self, block: Any, transmitter: Any = None) -> None:
        """Sets a USRP's timed start, or the clock for `transmitter`'s timed bursts."""
        if self.uhd is None:
            return
        uhd = importlib.import_module("gnuradio.uhd")
        now = block.get_time_now()
        if transmitter is None:
            block.set_start_time(now + uhd.time_spec(START_DELAY))
        else:
            transmitter.set_burst_clock(now.get_real_secs(), self.rate)
