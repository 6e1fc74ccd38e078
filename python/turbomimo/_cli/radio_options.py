# SPDX-License-Identifier: GPL-3.0-or-later
"""The flags that `rx`, `tx` and `net` share."""

import argparse
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._io.radios import WIRE_FORMATS, OpenRadio, RadioSettings
from .._io.resampling import Resampling
from .._io.soapy_radio import SoapyRadio
from .._io.usrp_radio import UsrpRadio
from .._wifi import WIDTHS
from .output import note


def add_radio_options(
    parser: argparse.ArgumentParser, gain_default: str, rate: float | None = None
) -> Any:
    """Returns the group of which exactly one flag must be given.

    A command with a default `rate` has no 802.11, and so no --width.
    """
    device = parser.add_mutually_exclusive_group(required=True)
    soapy = "a SoapySDR device, as in driver=lime; with no radio, driver=practice"
    device.add_argument("--soapy", metavar="ARGS", help=soapy)
    device.add_argument("--uhd", metavar="ARGS", help="a USRP, as in type=b200")
    add = parser.add_argument
    add("--freq", type=float, metavar="HZ", help="centre frequency, which a radio needs")
    if rate is None:
        add("--rate", type=float, help="samples per second (the width's: 20e6)")
        add("--width", type=int, choices=WIDTHS, default=20, help="of the channel in MHz (20)")
    else:
        add("--rate", type=float, default=rate, help=f"samples per second ({rate / 1e6:g}e6)")
        parser.set_defaults(width=20)
    add("--bandwidth", type=float, help="the signal's own sample rate, if below --rate")
    add("--gain", type=float, metavar="DB", help=f"({gain_default})")
    add("--antenna", metavar="PORT", help="the radio's name for its connector")
    add("--reference", metavar="SOURCE", help="of the radio's clock and time, as in external")
    add("--stream-args", default="", metavar="ARGS", help="for the driver, as in spp=1000")
    add("--wire", choices=WIRE_FORMATS, help="the samples' format on USB or Ethernet")
    return device


def resampling_from(options: argparse.Namespace) -> Resampling:
    """Between --rate and the signal. Fills in a missing --rate."""
    if options.rate is None:
        options.rate = 1e6 * options.width
    if not 1000 <= options.rate < 1e12:
        raise ValueError(f"--rate is in samples per second, such as 20e6, not {options.rate:g}")
    return Resampling(options.rate, options.bandwidth or options.rate, options.width // 20)


@contextmanager
def _signals_kill() -> Iterator[None]:
    """A driver's calls hold Python's lock, so no handler would run while one of them hangs."""
    numbers = (signal.SIGINT, signal.SIGTERM)
    on_main = threading.current_thread() is threading.main_thread()
    handled = [number for number in numbers if on_main and callable(signal.getsignal(number))]
    handlers = {number: signal.signal(number, signal.SIG_DFL) for number in handled}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def open_radio(
    options: argparse.Namespace, antennas: int, transmit: bool, fewer: str
) -> tuple[OpenRadio, Resampling]:
    """The tuned radio, and what lies between its rate and the signal's."""
    bandwidth = resampling_from(options).bandwidth
    if options.freq is None:
        raise ValueError("a radio needs --freq")
    settings = RadioSettings(
        options.soapy if options.uhd is None else options.uhd,
        transmit,
        antennas,
        options.freq,
        options.rate,
        options.gain,
        options.antenna,
        options.reference,
        options.stream_args,
        options.wire,
        fewer,
    )
    try:
        with _signals_kill():
            radio = (SoapyRadio if options.uhd is None else UsrpRadio)(settings, note)
    except (RuntimeError, LookupError, OverflowError) as error:  # what pybind11 makes of C++'s
        raise RuntimeError(f"the radio {settings.device} could not be set up: {error}") from None
    if radio.rate != options.rate:
        note(f"The radio cannot run at {options.rate / 1e6:g} MS/s, so the signal is resampled.")
    return radio, Resampling(radio.rate, bandwidth, options.width // 20)
