# SPDX-License-Identifier: GPL-3.0-or-later
"""The two directions of `net`: one full-duplex radio, or a radio for each."""

import argparse
import re
from dataclasses import dataclass

from .._io.radio_quirks import quirks_of
from .._io.radios import OpenRadio, arguments_in
from .radio_options import add_radio_options, open_radio, resampling_from

_RATE = 5e6
_OWN_FLAGS = ("freq", "gain", "antenna", "stream_args")
"""Those that sending has a --tx- twin of, besides the device."""


def add_duplex_options(parser: argparse.ArgumentParser) -> None:
    add_radio_options(parser, "the middle of the range", _RATE)
    group = parser.add_argument_group(
        "sending", "--freq, --gain, --antenna and --stream-args above are for receiving."
    )
    add = group.add_argument
    add("--tx-freq", type=float, required=True, metavar="HZ", help="the other end's --freq")
    add("--tx-gain", type=float, metavar="DB", help="(the lowest)")
    add("--tx-antenna", metavar="PORT", help="the radio's name for its connector")
    add("--tx-stream-args", default="", metavar="ARGS", help="for the driver")
    device = group.add_mutually_exclusive_group()
    device.add_argument("--tx-soapy", metavar="ARGS", help="send on this second radio")
    device.add_argument("--tx-uhd", metavar="ARGS", help="send on this second radio, a USRP")


def _for_sending(options: argparse.Namespace) -> argparse.Namespace:
    second = options.tx_soapy is not None or options.tx_uhd is not None
    twins = (*_OWN_FLAGS, *(("soapy", "uhd") if second else ()))
    return argparse.Namespace(**vars(options) | {n: getattr(options, f"tx_{n}") for n in twins})


def _device(options: argparse.Namespace) -> tuple[bool, dict[str, str]]:
    """Whether it is a USRP, and its arguments."""
    is_usrp = options.uhd is not None
    return is_usrp, arguments_in(options.uhd if is_usrp else options.soapy)


def _shares_radio(options: argparse.Namespace) -> bool:
    """Soapy and UHD hand out the device that is open already if it is asked for again."""
    return _device(options) == _device(_for_sending(options))


def check_duplex_options(options: argparse.Namespace) -> None:
    """All that can be known with no radio open."""
    bandwidth = resampling_from(options).bandwidth
    if options.freq is None:
        raise ValueError("net needs --freq to receive on, which is the other end's --tx-freq")
    if not (0 < options.freq < 1e12 and 0 < options.tx_freq < 1e12):
        raise ValueError("--freq and --tx-freq must be above 0")
    if abs(options.freq - options.tx_freq) < bandwidth:
        raise ValueError(
            f"--freq and --tx-freq must be at least {bandwidth / 1e6:g} MHz apart, and should be "
            "much further: both ends send at once. The other end has them the other way round. "
            "Both are in hertz, as in 2.45e9."
        )
    if not _shares_radio(options):
        return
    is_usrp, arguments = _device(options)
    if quirks_of(arguments).half_duplex:
        raise ValueError(
            "this radio cannot send and receive at once. Add a second one with --tx-soapy or "
            "--tx-uhd, and tell two of a kind apart with serial=."
        )
    if is_usrp and options.antenna == "TX/RX":
        raise ValueError("--antenna TX/RX is the port that sends. Receive on RX2.")


@dataclass(frozen=True)
class Duplex:
    source: OpenRadio
    sink: OpenRadio
    """It may have more channels than there are streams. Those must be given zeros."""


def open_duplex(options: argparse.Namespace, streams: int, antennas: int) -> Duplex:
    """A B210 and a bladeRF refuse two channels one way and one the other, so one radio gets as
    many each way. The source's beyond `antennas` must be read too."""
    shared = _shares_radio(options)
    sending, receiving = [max(streams, antennas)] * 2 if shared else (streams, antennas)
    fewer = "Give fewer --streams or --antennas."
    try:
        sink, _ = open_radio(_for_sending(options), sending, True, fewer)
    except ValueError as error:
        flags = "|".join(name.replace("_", "-") for name in _OWN_FLAGS)
        raise ValueError(re.sub(rf"--({flags})\b", r"--tx-\1", str(error))) from None
    # Both are given one rate, so the second leaves a shared master clock as the first set it.
    source, _ = open_radio(options, receiving, False, fewer)
    return Duplex(source, sink)
