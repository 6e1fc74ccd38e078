# SPDX-License-Identifier: GPL-3.0-or-later
"""The flags that `rx` and `tx` share."""

import argparse
from typing import Any

from .._io.radios import Radio


def add_radio_options(parser: argparse.ArgumentParser, gain_default: str) -> Any:
    """Returns the group of which exactly one flag must be given."""
    device = parser.add_mutually_exclusive_group(required=True)
    device.add_argument("--soapy", metavar="ARGS", help="a SoapySDR device, as in driver=lime")
    device.add_argument("--uhd", metavar="ARGS", help="a USRP, as in type=b200")
    add = parser.add_argument
    add("--freq", type=float, required=True, metavar="HZ", help="centre frequency")
    add("--rate", type=float, default=20e6, help="samples per second (20e6)")
    add("--gain", type=float, metavar="DB", help=f"({gain_default})")
    add("--antenna", metavar="PORT", help="the radio's name for its connector")
    add("--reference", metavar="SOURCE", help="a USRP's clock and time source, as in external")
    return device


def radio_from(options: argparse.Namespace, antennas: int) -> Radio:
    if 0 < options.rate < 1000:
        raise ValueError(f"--rate is in samples per second, such as 20e6, not {options.rate:g}")
    tuning = (options.freq, options.rate, options.gain, options.antenna, options.reference)
    return Radio(options.soapy, options.uhd, antennas, *tuning)
