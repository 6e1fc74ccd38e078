# SPDX-License-Identifier: GPL-3.0-or-later
"""The flags that describe a link."""

import argparse
from typing import Any

from .._channel.models import MODEL_NAMES, channel_model
from .._code.convolutional import conv_code
from .._code.ldpc import ldpc_code
from .._frame import Code, frame_format
from .._study.link import Link
from .code_names import CODE_HELP, code_from
from .option_flags import add_option_flags, given_options
from .output import counted, note
from .point_names import POINTS_HELP, points_from

FRAME_DEFAULTS: dict[str, Any] = {"constellation": ["16qam"], "code": ["133", "171"]}


def default_vectors(code: Code, streams: int, points: Any) -> int:
    """The paper's frame, or the shortest that holds an LDPC codeword, or a longer one of yours."""
    if isinstance(code, conv_code):
        return 64
    vector_bits: int = frame_format(streams, points).channel_bits // 64
    return max(int(-(-code.n // vector_bits)), 1 if isinstance(code, ldpc_code) else 64)


def add_channel_options(group: Any) -> None:
    add = group.add_argument
    add(
        "--channel", default="tgn-c", help=f"{', '.join(MODEL_NAMES)}, or a .npy, .npz or .mat file"
    )
    add("--spacing", type=float, default=1.0, help="of TGn's antennas, in wavelengths (1)")
    add("--los", action="store_true", help="add TGn's line of sight")


def add_frame_options(group: Any) -> None:
    """Their defaults are in FRAME_DEFAULTS, or None."""
    add = group.add_argument
    add("--constellation", nargs="+", help=POINTS_HELP)
    add("--code", nargs="+", help=CODE_HELP)
    add("--puncture", help="2/3, 3/4, 5/6, or a pattern such as 111001")
    add("--vectors", type=int, help="per frame (64, or as many as a codeword needs)")


def add_link_options(parser: argparse.ArgumentParser, with_shortcuts: bool = False) -> None:
    link = parser.add_argument_group("link (the paper's by default)")
    add = link.add_argument
    fewer = "fewer if --rx-antennas is below its default"
    add("--streams", type=int, help=f"transmit antennas (4, or a channel file's; {fewer})")
    add("--rx-antennas", type=int, help="receive antennas (as many, or a channel file's)")
    add_frame_options(link)
    parser.set_defaults(**FRAME_DEFAULTS)
    add("--crc", action="store_true", help="end each frame in a CRC-32")
    add_channel_options(link)
    add("--evm-db", type=float, nargs="+", help="transmitters' noise; one, or one per stream")
    add("--backoff-db", type=float, help="of the amplifiers, from saturation (no compression)")

    receiver = parser.add_argument_group("receiver")
    add = receiver.add_argument
    clipping = receiver.add_mutually_exclusive_group()
    clipping.add_argument("--clip", type=float, help="the paper's level, llr_max / SNR (none)")
    clipping.add_argument("--llr-max", type=float, help="a clipping level in LLR units")
    add_option_flags(receiver, without=("frame_budget",))
    parser.set_defaults(shortcuts=False)
    if with_shortcuts:
        ladder = "cheaper detectors first, as in decode and rx; implies --crc, except with LDPC"
        add("--shortcuts", action="store_true", help=ladder)
    add("--evm-unknown", action="store_true", help="take the transmitters' noise for white")


def link_from(options: argparse.Namespace, with_size: bool = True) -> Link:
    given = [points_from(name) for name in options.constellation]
    streams = len(given) if options.streams is None and len(given) > 1 else options.streams
    model = channel_model(options.channel, options.rx_antennas, streams)
    for remark in model.left_out:
        note(remark)
    if (options.los or options.spacing != 1) and "spacing" not in model.identity():
        note("--spacing and --los have no effect, since they belong to the TGn channels.")
    points, code = given if len(given) > 1 else given[0], code_from(options.code)
    vectors = options.vectors
    if vectors is None:
        vectors = default_vectors(code, model.streams, points)
    crc = options.crc or (options.shortcuts and not isinstance(code, ldpc_code))
    fmt = frame_format(model.streams, points, code, vectors, puncture=options.puncture, crc=crc)
    passed_on = ("rx_antennas", "spacing", "los", "clip", "llr_max", "evm_db", "backoff_db")
    settings = {name: getattr(options, name) for name in passed_on}
    settings |= {"evm_known": not options.evm_unknown, "shortcuts": options.shortcuts}
    link = Link(fmt, options.channel, **settings, **given_options(options))
    note(
        f"{counted(fmt.streams, 'stream')} of {fmt._sizes()} points to "
        f"{counted(model.rx_antennas, 'antenna')} over {options.channel}"
        + f", {fmt.info_bits} bits a frame"
        * with_size
    )
    return link


def add_worker_options(parser: Any) -> None:
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, help="threads (one per core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
