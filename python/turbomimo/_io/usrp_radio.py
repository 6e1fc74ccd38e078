# SPDX-License-Identifier: GPL-3.0-or-later
"""A radio through gr-uhd."""

import importlib
import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from .radios import OpenRadio, RadioSettings, arguments_in, as_text, chosen

_COMMAND_DELAY = 0.1
"""Seconds ahead for a timed command, as in gr-uhd."""
_LOCK_SECONDS = 5.0
_USB_BUFFERS = {"num_recv_frames": "512", "num_send_frames": "256"}
"""UHD's 16 frames of 2,040 samples hold 0.8 ms of two channels at 20 MS/s. These hold 26 and 13 ms
in 6 MB, so that two radios fit in the 16 MB that Linux allows for USB transfers."""
_BURST_POLICY = {"underflow_policy": "next_burst"}
"""Or else the rest of a late burst goes out, and each of its packets is reported."""


def with_safe_buffers(device: str) -> str:
    """Radios on Ethernet or PCIe keep UHD's own, which are large."""
    given = arguments_in(device)
    wired = any(re.search("addr|resource", key) for key in given)
    if wired or given.get("type", "b200") not in ("b200", "soapy"):
        return device
    added = as_text({key: value for key, value in _USB_BUFFERS.items() if key not in given})
    return ",".join(filter(None, (device, added)))


class UsrpRadio(OpenRadio):
    is_usrp = True

    def __init__(self, settings: RadioSettings, warn: Callable[[str], None]) -> None:
        super().__init__(settings, warn)
        self._uhd, self._channels = (
            importlib.import_module("gnuradio.uhd"),
            range(settings.channels),
        )
        self.block = self._open()
        if settings.reference:
            self._follow_reference(settings.reference)
        self.rate = self._settle_rate(self._offered_rate, self._try_rate)
        self._make_streamer()
        self._tune()
        for channel in self._channels:
            self._set_filter_and_gain(channel)

    def begin(self) -> None:
        if self.settings.transmit:
            return
        command = self._uhd.stream_cmd(self._uhd.stream_mode.STREAM_MODE_START_CONTINUOUS)
        command.stream_now = self.settings.channels == 1
        command.time_spec = self._soon()
        self.block.issue_stream_cmd(command)

    def clock_offset(self) -> float | None:
        readings = []
        for _ in range(3):
            before = time.time()
            clock = self.block.get_time_now().get_real_secs()
            after = time.time()
            readings.append((after - before, (before + after) / 2 - clock))
        return float(min(readings)[1])

    def _soon(self) -> Any:
        return self.block.get_time_now() + self._uhd.time_spec(_COMMAND_DELAY)

    def _open(self) -> Any:
        uhd, wanted = self._uhd, self.settings
        extra = (_BURST_POLICY if wanted.transmit else {}) | arguments_in(wanted.stream_args)
        stream = uhd.stream_args(
            cpu_format="fc32",
            otw_format=wanted.wire or "",
            args=as_text(extra),
            channels=list(self._channels),
        )
        try:
            if wanted.transmit:
                block = uhd.usrp_sink(with_safe_buffers(wanted.device), stream, "packet_len")
            else:
                block = uhd.usrp_source(with_safe_buffers(wanted.device), stream, False)
                # After a read that timed out, as the first may, GNU Radio would pause for 250 ms.
                block.set_blkd_input_timer_value(2)
            block.get_antennas(wanted.channels - 1)
        except (RuntimeError, IndexError) as error:
            if re.search(r"channel \d+ out of range", str(error)):
                raise self._too_few(None) from None
            raise
        return block

    def _follow_reference(self, reference: str) -> None:
        usrp = self.block
        for board in range(usrp.get_num_mboards()):
            sources = usrp.get_clock_sources(board)
            usrp.set_clock_source(chosen("--reference", reference, sources), board)
            self._confirm_choice("reference", reference, usrp.get_clock_source(board))
            if reference in usrp.get_time_sources(board):
                usrp.set_time_source(reference, board)
            if "ref_locked" not in usrp.get_mboard_sensor_names(board):
                continue
            deadline = time.monotonic() + _LOCK_SECONDS
            while not usrp.get_mboard_sensor("ref_locked", board).to_bool():
                if time.monotonic() > deadline:
                    raise ValueError(f"--reference {reference}: the radio does not lock to it")
                time.sleep(0.1)

    def _offered_rate(self, wanted: float) -> float:
        if wanted != self.settings.rate:  # a B210 lists only the rates of its present master clock
            with suppress(RuntimeError):
                return max(self.settings.rate, self.block.get_samp_rates().clip(wanted, True))
        return wanted

    def _try_rate(self, rate: float) -> float:
        self.block.set_samp_rate(rate)
        return float(self.block.get_samp_rate())

    def _make_streamer(self) -> None:
        """Before the rest is set, since a B210 may change its master clock for it, which opens
        its analogue filter and changes its time. No samples flow, and the flowgraph reuses it."""
        try:
            self.block.start()
        except RuntimeError as error:
            wanted = self.settings
            stream = f"{wanted.channels} channels" if wanted.channels > 1 else "a channel"
            advice = " Give a lower --rate." if re.search("(tick|clock) rate", str(error)) else ""
            raise ValueError(
                f"the radio cannot stream {stream} at {self.rate / 1e6:g} MS/s: "
                f"{str(error).strip().rstrip('.')}.{advice}"
            ) from None

    def _tune(self) -> None:
        block, frequency = self.block, self.settings.frequency
        for channel in self._channels:
            limits = block.get_freq_range(channel)
            self._check_range(frequency, [(limits.start(), limits.stop())])
            if port := self._port(block.get_antennas(channel), frequency):
                block.set_antenna(port, channel)
                self._confirm_choice("port", port, block.get_antenna(channel))
        if self.settings.channels > 1:
            block.set_time_unknown_pps(self._uhd.time_spec(0.0))
        self.set_frequency(frequency)

    def set_frequency(self, frequency: float) -> None:
        uhd, block, together = self._uhd, self.block, self.settings.channels > 1
        if together:
            block.set_command_time(self._soon(), uhd.ALL_MBOARDS)
        results = [block.set_center_freq(uhd.tune_request(frequency), n) for n in self._channels]
        if together:
            block.clear_command_time(uhd.ALL_MBOARDS)
            time.sleep(_COMMAND_DELAY)
        for channel, result in enumerate(results):
            # UHD leaves what the oscillator missed to a digital mixer, even one that is not there.
            mixed = abs(result.actual_dsp_freq) <= max(block.get_clock_rate(0), self.rate) / 2
            found = block.get_center_freq(channel) if mixed else result.actual_rf_freq
            self._confirm_frequency(frequency, found)

    def _set_filter_and_gain(self, channel: int) -> None:
        block = self.block
        with suppress(RuntimeError):  # not every daughterboard has a filter to set
            block.set_bandwidth(
                block.get_bandwidth_range(channel).clip(self.settings.rate), channel
            )
            self._confirm_filter(block.get_bandwidth(channel))
        limits = block.get_gain_range(channel)
        gain = self._gain_within(self.settings.gain, limits.start(), limits.stop())
        block.set_gain(gain, channel)
        self._confirm_gain(gain, block.get_gain(channel))
