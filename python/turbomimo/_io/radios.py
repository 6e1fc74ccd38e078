# SPDX-License-Identifier: GPL-3.0-or-later
"""Sources and sinks for radios, through gr-soapy or gr-uhd."""

import importlib
import re
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

Ranges = Sequence[tuple[float, float]]

RATE_TOLERANCE = 2e-5
"""A rate this close counts as the one asked for; pilot tracking takes up the rest."""
_TUNING_DELAY = 0.1
_LOCK_SECONDS = 5.0
_LIME_PORTS = {False: ("LNAL", "LNAH", 1.5e9), True: ("BAND1", "BAND2", 2e9)}
"""For receiving and sending: the low band's port, the high band's, and the hertz between."""


def _ranges(soapy_ranges: Iterable[Any]) -> Ranges:
    return sorted((limits.minimum(), limits.maximum()) for limits in soapy_ranges)


def _at_least(value: float, ranges: Ranges) -> float | None:
    return min((max(low, value) for low, high in ranges if high >= value), default=None)


def _choice(flag: str, value: str, offered: Sequence[str]) -> str:
    if value not in offered:
        others = f"It offers {', '.join(offered)}" if offered else "It offers no choice"
        raise ValueError(f"{flag} {value}: this radio's driver has no such setting. {others}.")
    return value


@dataclass(frozen=True)
class OpenRadio:
    block: Any
    rate: float
    """The radio's own, which is above the one asked for if it lacks that."""
    is_usrp: bool

    def clock_offset(self) -> float | None:
        """Unix time less the radio's, where that can be read while it streams."""
        if not self.is_usrp:
            return None
        readings = []
        for _ in range(3):
            before = time.time()
            clock = self.block.get_time_now().get_real_secs()
            after = time.time()
            readings.append((after - before, (before + after) / 2 - clock))
        return float(min(readings)[1])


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
    """The source of the radio's clock and, if it has one, of its PPS."""

    def __post_init__(self) -> None:
        arguments = (self.soapy or "").replace(" ", "")
        if self.soapy is not None and "driver=" not in arguments:
            raise ValueError("--soapy must name a driver, as in driver=lime")
        if not (0 < self.frequency < 1e12 and 0 < self.rate < 1e12):
            raise ValueError("--freq and --rate must be above 0")
        if self.channels > 1 and re.search(r"driver=uhd\b", arguments):
            raise ValueError(
                "several channels of a USRP need a timed start, which gr-soapy cannot give to "
                "driver=uhd. Write --uhd in place of --soapy, as in --uhd type=b200."
            )

    def open(self, transmit: bool, fewer: str = "") -> OpenRadio:
        """The radio, tuned. `fewer` tells the user how to do with fewer channels."""
        opened = self._soapy if self.uhd is None else self._usrp
        block, rate = opened(transmit, fewer)
        if abs(rate / self.rate - 1) <= RATE_TOLERANCE:
            rate = self.rate
        return OpenRadio(block, rate, self.uhd is not None)

    def _too_few(self, available: int | None, fewer: str) -> ValueError:
        has = "fewer" if available is None else f"only {available}"
        device = self.uhd if self.soapy is None else self.soapy
        return ValueError(f"{self.channels} channels are needed, and {device} has {has}. {fewer}")

    def _gain(self, low: float, high: float, transmit: bool) -> float:
        if self.gain is None:
            return low if transmit else (low + high) / 2
        if not low <= self.gain <= high:
            raise ValueError(f"--gain must be from {low:g} to {high:g} dB on this radio")
        return self.gain

    def _check_frequency(self, ranges: Ranges) -> None:
        if ranges and not any(low <= self.frequency <= high for low, high in ranges):
            spans = " or ".join(f"{low:g} to {high:g}" for low, high in ranges)
            raise ValueError(f"--freq must be from {spans} Hz on this radio")

    def _port(self, offered: Sequence[str], transmit: bool) -> str | None:
        if self.antenna:
            return _choice("--antenna", self.antenna, offered)
        # A LimeSDR starts on its low band's ports. The Mini offers "Auto", and chooses itself.
        low, high, edge = _LIME_PORTS[transmit]
        if low in offered and high in offered and "Auto" not in offered:
            return high if self.frequency >= edge else low
        return None

    def _settle_rate(
        self, offered: Callable[[float], float | None], attempt: Callable[[float], float]
    ) -> float:
        """Sets the lowest rate that is high enough. Drivers round, so each try is read back."""
        least, wanted, best, tried = self.rate * (1 - RATE_TOLERANCE), self.rate, 0.0, set()
        while wanted < 4 * self.rate and (asked := offered(wanted)) is not None:
            if asked not in tried:
                tried.add(asked)
                with suppress(ValueError, RuntimeError):
                    best = max(best, attempt(asked))
                if best >= least:
                    return best
            wanted *= 1.02
        reached = f"; it reached {best:g}" if best else ""
        raise ValueError(
            f"--rate {self.rate:g} is more than this radio offers{reached}. "
            "Give both ends a lower --rate."
        )

    def _soapy(self, transmit: bool, fewer: str) -> tuple[Any, float]:
        """gr-soapy has no timed start. It opens all channels as one stream, which aligns them."""
        soapy = importlib.import_module("gnuradio.soapy")
        make = soapy.sink if transmit else soapy.source
        try:
            block = make(self.soapy, "fc32", self.channels, "", "", [""], [""])
        except ValueError as error:
            if found := re.search(r"Only +(\d+) channels", str(error)):
                raise self._too_few(int(found[1]), fewer) from None
            raise
        if self.reference:
            sources = block.list_clock_sources()
            block.set_clock_source(_choice("--reference", self.reference, sources))
            if self.reference in block.list_time_sources():
                block.set_time_source(self.reference)

        def attempt(rate: float) -> float:
            for channel in range(self.channels):
                block.set_sample_rate(channel, rate)
            return float(block.get_sample_rate(0))

        rates = _ranges(block.get_sample_rate_range(0))
        rate = self._settle_rate(lambda wanted: _at_least(wanted, rates), attempt)
        for channel in range(self.channels):
            self._check_frequency(_ranges(block.get_frequency_range(channel)))
            block.set_frequency(channel, self.frequency)
            if port := self._port(block.list_antennas(channel), transmit):
                block.set_antenna(channel, port)
            # After the rate, since setting that narrows a HackRF's filter.
            widths = _ranges(block.get_bandwidth_range(channel))
            if width := _at_least(self.rate, widths):
                block.set_bandwidth(channel, width)
            elif widths:  # a Pluto lists none above 10 MHz, and takes them
                with suppress(ValueError, RuntimeError):
                    block.set_bandwidth(channel, self.rate)
            if not transmit and block.has_gain_mode(channel):
                block.set_gain_mode(channel, False)  # a gain step inside a packet ruins it
            limits = block.get_gain_range(channel)  # may depend on the frequency
            block.set_gain(channel, self._gain(limits.minimum(), limits.maximum(), transmit))
        # No length tag for the sink: in GNU Radio 3.10.5 it starts with an uninitialised count
        # of samples, and then drops bursts or crashes.
        return block, rate

    def _usrp(self, transmit: bool, fewer: str) -> tuple[Any, float]:
        """A source is given no start time. gr-uhd then chooses one after making the streamer,
        for which a B210 may change its master clock."""
        uhd = importlib.import_module("gnuradio.uhd")
        stream = uhd.stream_args(cpu_format="fc32", channels=list(range(self.channels)))
        try:
            if transmit:
                block = uhd.usrp_sink(self.uhd, stream, "packet_len")
            else:
                block = uhd.usrp_source(self.uhd, stream)
            block.get_antennas(self.channels - 1)
        except (RuntimeError, IndexError) as error:
            if re.search(r"channel \d+ out of range", str(error)):
                raise self._too_few(None, fewer) from None
            raise
        if self.reference:
            _follow_reference(block, self.reference)

        def offered(wanted: float) -> float:
            if wanted != self.rate:  # a B210 lists only the rates of its present master clock
                with suppress(RuntimeError):
                    return max(self.rate, float(block.get_samp_rates().clip(wanted, True)))
            return wanted

        def attempt(rate: float) -> float:
            block.set_samp_rate(rate)
            return float(block.get_samp_rate())

        rate = self._settle_rate(offered, attempt)
        self._tune_usrp(uhd, block, transmit)
        return block, rate

    def _tune_usrp(self, uhd: Any, block: Any, transmit: bool) -> None:
        channels, together = range(self.channels), self.channels > 1
        for channel in channels:
            limits = block.get_freq_range(channel)
            self._check_frequency([(limits.start(), limits.stop())])
            if port := self._port(block.get_antennas(channel), transmit):
                block.set_antenna(port, channel)
        if together:
            block.set_time_unknown_pps(uhd.time_spec(0.0))
            moment = block.get_time_now() + uhd.time_spec(_TUNING_DELAY)
            block.set_command_time(moment, uhd.ALL_MBOARDS)
        for channel in channels:
            block.set_center_freq(uhd.tune_request(self.frequency), channel)
        if together:
            block.clear_command_time(uhd.ALL_MBOARDS)
            time.sleep(_TUNING_DELAY)
        for channel in channels:
            with suppress(RuntimeError):  # not every daughterboard has a filter to set
                block.set_bandwidth(block.get_bandwidth_range(channel).clip(self.rate), channel)
            limits = block.get_gain_range(channel)
            block.set_gain(self._gain(limits.start(), limits.stop(), transmit), channel)


def _follow_reference(usrp: Any, reference: str) -> None:
    for board in range(usrp.get_num_mboards()):
        sources = usrp.get_clock_sources(board)
        usrp.set_clock_source(_choice("--reference", reference, sources), board)
        if reference in usrp.get_time_sources(board):
            usrp.set_time_source(reference, board)
        if "ref_locked" not in usrp.get_mboard_sensor_names(board):
            continue
        deadline = time.monotonic() + _LOCK_SECONDS
        while not usrp.get_mboard_sensor("ref_locked", board).to_bool():
            if time.monotonic() > deadline:
                raise ValueError(f"--reference {reference}: the radio does not lock to it")
            time.sleep(0.1)
