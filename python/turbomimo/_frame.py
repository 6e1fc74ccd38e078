# SPDX-License-Identifier: GPL-3.0-or-later
"""The format of a frame."""

import numbers
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._base.arguments import (
    Array,
    bit_array,
    bits_per_vector,
    instance,
    numeric,
    rows,
    stream_points,
    whole,
    wrong_shape,
)
from ._code.convolutional import conv_code
from ._code.ldpc import ldpc_code
from ._code.own import UserCode, native_code
from ._detect import qam

Code = conv_code | ldpc_code | UserCode
_RATES = {"2/3": "1110", "3/4": "111001", "5/6": "1110011001"}


def _pattern(puncture: ArrayLike | None, code: Code) -> Array:
    if not isinstance(code, conv_code):
        if puncture is not None and np.size(puncture):
            raise ValueError("puncture is for convolutional codes; a block code has its own rate")
        return bit_array("puncture", [])
    if isinstance(puncture, float):  # 3/4 without its quotes
        puncture = str(Fraction(puncture).limit_denominator(64) if 0 < puncture < 1 else puncture)
    if isinstance(puncture, str):
        if puncture == f"1/{len(code.generators)}":
            return bit_array("puncture", [])
        if puncture in _RATES and len(code.generators) != 2:
            raise ValueError(
                f"puncture {puncture} is for codes of rate 1/2; give a pattern instead"
            )
        digits = _RATES.get(puncture, puncture).replace(",", "")
        if not digits or set(digits) - {"0", "1"}:
            raise ValueError(
                f"puncture must be 2/3, 3/4, 5/6 or a pattern like 1110, not {puncture!r}"
            )
        puncture = [int(digit) for digit in digits]
    pattern = bit_array("puncture", [] if puncture is None else puncture)
    if pattern.ndim != 1:
        raise wrong_shape("puncture", "(period,), in the encoder's output order", pattern)
    return pattern


def _permutation(interleaver: ArrayLike | None, length: int) -> Array:
    if interleaver is None:
        return np.empty(0, np.int32)
    if isinstance(interleaver, numbers.Real):
        seed = whole("the interleaver's seed", interleaver, 0, 2**64 - 1)
        return np.asarray(_native.random_interleaver(length, seed))
    order = numeric("interleaver", interleaver, np.float64)
    if order.ndim != 1 or order.size == 0:
        raise wrong_shape("interleaver", f"({length},)", order)
    if not np.all((np.abs(order) < 2**31) & (order == np.floor(order))):
        raise ValueError(f"interleaver must be a permutation of 0 to {order.size - 1}")
    return order.astype(np.int32)


class frame_format(_native.frame_format):
    """How information bits become a frame: CRC, code, puncturing, interleaver, mapping.

    The defaults are the paper's frame. A frame holds at most 2**20 vectors, and a frame or a
    train at most 2**24 bits.

    Args:
        streams: 1 to 8.
        points: the constellation, or a list of one for each stream, as for `detect`;
            16-QAM by default.
        code: a `conv_code`, (0o133, 0o171) by default; an `ldpc_code`; `uncoded()`; or your
            own object with `k`, `n`, `encode(bits)` from (codewords, k) to (codewords, n), and
            `decode(llrs)` from (codewords, n) to extrinsic LLRs (codewords, n) and information
            LLRs (codewords, k). A frame holds as many whole codewords as fit.
        vectors: symbol vectors per frame.
        interleaver: a seed; or a permutation, with channel bit i being punctured bit
            interleaver[i]; or None. A permutation whose length divides the frame's repeats.
        puncture: a pattern of 0 (drop) and 1 that repeats over the encoder's output; or
            "2/3", "3/4" or "5/6" for 802.11's.
        crc: append a CRC-32, which lets a frame stop iterating as soon as it is right.
        terminated: append the code's tail, unless it is tail-biting.
        info_bits: fewer information bits than fit, if wanted.
        frames: makes a train of this many frames, which is handled as one. Each has its own
            CRC, tail and interleaver. The arguments are each frame's sizes, and the attributes
            are the train's.
        encoders: convolutional encoders that take the bits in turn, 1 to 6.
        codewords: fewer than fit. LDPC codewords are shortened evenly to `info_bits`, and your
            own are filled up with zeros.
        sent_bits: the LDPC codewords are punctured or repeated evenly to this many bits.

    Attributes:
        info_bits: information bits per frame, without CRC and tail.
        coded_bits: a convolutional code's output before puncturing, or the codewords' bits sent.
        channel_bits: vectors * bits per vector.
        points: an array or, where the streams differ, a list of one for each.
    """

    def __init__(
        self,
        streams: int = 4,
        points: Any = None,
        code: Code | None = None,
        vectors: int = 64,
        interleaver: ArrayLike | None = 0,
        puncture: ArrayLike | None = None,
        crc: bool = False,
        terminated: bool = True,
        info_bits: int | None = None,
        frames: int = 1,
        encoders: int = 1,
        codewords: int | None = None,
        sent_bits: int | None = None,
    ) -> None:
        self._code = conv_code() if code is None else code
        self._user = None if isinstance(self._code, conv_code | ldpc_code) else native_code(code)
        streams = whole("streams", streams, 1, 8)
        symbols = stream_points(qam(16) if points is None else points, streams)
        vectors = whole("vectors", vectors, 1, 2**20)
        pattern = _pattern(puncture, self._code)
        super().__init__(
            streams,
            symbols,
            self._code if isinstance(self._code, conv_code) else conv_code(),
            vectors,
            _permutation(interleaver, vectors * bits_per_vector(symbols)),
            pattern,
            bool(crc),
            bool(terminated),
            0 if info_bits is None else whole("info_bits", info_bits, 1),
            whole("frames", frames),
            whole("encoders", encoders),
            code if isinstance(code, ldpc_code) else None,
            0 if codewords is None else whole("codewords", codewords, 1),
            0 if sent_bits is None else whole("sent_bits", sent_bits, 1),
            self._user,
        )

    @property
    def code(self) -> Any:
        return self._code

    def encode(self, bits: ArrayLike) -> Array:
        """(frames, info_bits) bits to (frames, vectors, streams) symbols."""
        array = bit_array("bits", bits)
        symbols: Array = self._encode(rows("bits", array, self.info_bits))
        return symbols.reshape(*array.shape[:-1], self.vectors, self.streams)

    def deinterleave(self, llrs: ArrayLike) -> Array:
        """The detector's (frames, channel_bits) LLRs as the decoder's (frames, coded_bits)."""
        array = numeric("llrs", llrs, np.float32)
        coded: Array = self._deinterleave(rows("llrs", array, self.channel_bits))
        return coded.reshape(*array.shape[:-1], self.coded_bits)

    def interleave(self, llrs: ArrayLike) -> Array:
        """The decoder's (frames, coded_bits) LLRs as the detector's (frames, channel_bits)."""
        array = numeric("llrs", llrs, np.float32)
        channel: Array = self._interleave(rows("llrs", array, self.coded_bits))
        return channel.reshape(*array.shape[:-1], self.channel_bits)

    def to_pmt(self) -> Any:
        """The dictionary for the "format" entry of a frame's tag."""
        return _native.format_to_pmt(self)

    def _sizes(self) -> str:
        """Of the constellations, such as "16" or "16/4/4"."""
        points = self.points
        return "/".join(str(len(p)) for p in (points if isinstance(points, list) else [points]))

    def __repr__(self) -> str:
        return (
            f"<frame_format: {self.vectors} vectors, {self.streams} streams, "
            f"{self._sizes()} points, {self.info_bits} information bits>"
        )

    def __str__(self) -> str:
        """Short enough for a block on Companion's canvas."""
        streams = f", {self.streams} stream{'s' * (self.streams > 1)}"
        return f"{self.info_bits} bits{streams * (self.info_bits < 100_000)}"

    def __reduce__(self) -> tuple[Any, ...]:
        order = self.interleaver if self.interleaver.size else None
        frames = self.frames
        layout = (self.streams, self.points, self.code, self.vectors // frames, order)
        coding = (self.puncture, self.crc, self.terminated, self.info_bits // frames)
        matching = (self.codewords // frames, self.coded_bits // frames) if self.codewords else ()
        return frame_format, (*layout, *coding, frames, self.encoders, *matching)


def checked_format(fmt: Any) -> Any:
    return instance("fmt", fmt, _native.frame_format)
