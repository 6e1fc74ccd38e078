# SPDX-License-Identifier: GPL-3.0-or-later
"""The flags that `rx` and `tx` share."""

import argparse
from typing import Any

from .._io.radios import OpenRadio, Radio
from .._io.resampling import Resampling
from .._wifi import WIDTHS
from .output import note


def add_radio_options(parser: argparse.ArgumentParser, gain_default: str) -> Any:
    """Returns the group of which exactly one flag must be given."""
    device = parser.add_mutually_exclusive_group(required=True)
    device.add_argument("--soapy", metavar="ARGS", help="a SoapySDR device, as in driver=lime")
    device.add_argument("--uhd", metavar="ARGS", help="a USRP, as in type=b200")
    add = parser.add_argument
    add("--freq", type=float, metavar="HZ", help="centre frequency, which a radio needs")
    add("--rate", type=float, help="samples per second (the width's: 20e6)")
    add("--width", type=int, choices=WIDTHS, default=20, help="of the channel in MHz (20)")
    add("--bandwidth", type=float, help="the signal's own sample rate, if below --rate")
    add("--gain", type=float, metavar="DB", help=f"({gain_default})")
    add("--antenna", metavar="PORT", help="the radio's name for its connector")
    add("--reference", metavar="SOURCE", help="of the radio's clock and time, as in external")
    return device


def resampling_from(options: argparse.Namespace) -> Resampling:
    """Between --rate and the signal. Fills in a missing --rate."""
    if options.rate is None:
        options.rate = 1e6 * options.width
    if not 1000 <= options.rate < 1e12:
        raise ValueError(f"--rate is in samples per second, such as 20e6, not {options.rate:g}")
    return Resampling(options.rate, options.bandwidth or options.rate, options.width // 20)


def open_radio(
    options: argparse.Namespace, antennas: int, transmit: bool, fewer: str
) -> tuple[OpenRadio, Resampling]:
    """The tuned radio, and what lies between its rate and the signal's."""
    bandwidth = resampling_from(options).bandwidth
    if options.freq is None:
        raise ValueError("a radio needs --freq")
    tuning = (options.freq, options.rate, options.gain, options.antenna, options.reference)
    radio = Radio(options.soapy, options.uhd, antennas, *tuning).open(transmit, fewer)
    if radio.rate != options.rate:
        note(f"The radio cannot run at {options.rate / 1e6:g} MS/s, so the signal is resampled.")
    return radio, Resampling(radio.rate, bandwidth, options.width // 20)
