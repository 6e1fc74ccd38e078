# SPDX-License-Identifier: GPL-3.0-or-later
"""Blocks that bring the detector's passes to stock blocks, and their answers back."""

from .. import _native
from .._base.arguments import instance, real, whole
from .._frame import checked_format, frame_format


class frame_deinterleaver(_native.frame_deinterleaver):
    """Each pass's `channel_bits` LLRs in; its `coded_bits` out, in the encoder's order.

    Punctured bits get 0, and bits left over are dropped. A pass's tags move to its first LLR,
    where "packet_len" has the new length. `fmt` is for passes that have no "pass" tag.
    """

    def __init__(self, fmt: frame_format) -> None:
        super().__init__(checked_format(fmt))


class frame_interleaver(_native.frame_interleaver):
    """Each pass's `coded_bits` LLRs in; its `channel_bits` out, in the detector's order.

    Punctured bits are dropped, and bits left over get 0. It finds the passes by counting, so
    a decoder may drop or move their tags. A "pass" tag that is still on a first LLR gives that
    pass's format in place of `fmt`.
    """

    def __init__(self, fmt: frame_format) -> None:
        super().__init__(checked_format(fmt))


class llr_feedback(_native.llr_feedback):
    """Answers a detector on "feedback", for a decoder that is made of stream blocks.

    Input 0 takes the decoder's extrinsic LLRs, interleaved. Input 1 takes the detector's
    output, whose tags say which pass those belong to. If input 2 has every pass's decoded bits,
    one per byte, a frame stops once its CRC holds, and the output gives the information bits of
    each frame's final pass, in order.

    Args:
        fmt: the format of passes whose tag brings none.
        decoded: how far each frame's bits on input 2 go: "info", "crc" or "tail".
        timeout: after so many seconds in which nothing moved, waiting passes get priors of
            zero. That frees a decoder which holds a pass back until more input comes.
    """

    def __init__(self, fmt: frame_format, decoded: str = "tail", timeout: float = 2.0) -> None:
        parts = _native.decoded_up_to.__members__
        if instance("decoded", decoded, str) not in parts:
            raise ValueError(f"decoded must be one of {', '.join(parts)}, not {decoded!r}")
        super().__init__(checked_format(fmt), parts[decoded], real("timeout", timeout))


class pass_picker(_native.pass_picker):
    """A detector's output in; one pass of each frame out, in order, tagged only "packet_len".

    Output 0 has its extrinsic LLRs, and the optional output 1 its soft symbols, a complex
    value for each stream of each vector. They include the pass's priors if the decoder's
    "feedback" is connected here too.

    Args:
        fmt: the format of passes whose tag brings none.
        pass_number: 1 to 64, or 0 for each frame's final pass. A frame that ends sooner gives
            its final one too. Can change while running.
    """

    def __init__(self, fmt: frame_format, pass_number: int = 0) -> None:
        super().__init__(checked_format(fmt), whole("pass_number", pass_number))

    def set_pass_number(self, pass_number: int) -> None:
        self._set_pass_number(whole("pass_number", pass_number))
