# SPDX-License-Identifier: GPL-3.0-or-later
"""Convolutional codes and their BCJR decoder, on arrays."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._base.arguments import Array, bit_array, instance, numeric, whole, wrong_shape

_IN_OCTAL = {(133, 171, 0): "802.11's", (133, 165, 171, 0): "LTE's", (13, 15, 13): "LTE's turbo"}
"""Well-known generators and their feedback, as people type them who forget the 0o."""


class conv_code(_native.conv_code):
    """A rate-1/n code of constraint length 3 to 9. Each argument is also an attribute.

    Args:
        generators: at most 8, in octal with the current bit most significant: (0o133, 0o171) is
            802.11's. A negative one inverts its output: (0o171, -0o133) is CCSDS's.
        feedback: a polynomial written likewise, which makes the code recursive. A generator
            equal to it sends the input: (0o13, 0o15) with 0o13 is the code in LTE's turbo code.
        tail_biting: start in the state that the frame ends in, and send no tail. `terminated`
            then means nothing.
    """

    def __init__(
        self,
        generators: Iterable[int] = (0o133, 0o171),
        *,
        feedback: int | None = None,
        tail_biting: bool = False,
    ) -> None:
        if not isinstance(generators, Iterable):
            raise TypeError("generators must be a sequence, such as (0o133, 0o171)")
        super().__init__(
            [whole("each of generators", g) for g in generators],
            0 if feedback is None else whole("feedback", feedback),
            bool(tail_biting),
        )
        taps = sorted(map(abs, self.generators))
        if owner := _IN_OCTAL.get((*taps, feedback or 0)):
            octal = ", ".join(f"0o{tap}" for tap in taps)
            given = " and ".join(map(str, taps))
            message = f"generators {given} are decimal here; {owner} code is ({octal})"
            warnings.warn(message, stacklevel=2)
        if {109, 79} <= set(taps):  # also in LTE's and DAB's codes
            width = self.constraint_length
            meant = ", ".join(
                "-" * (g < 0) + oct(int(f"{abs(g):0{width}b}"[::-1], 2)) for g in self.generators
            )
            warnings.warn(
                f"generators {list(self.generators)} look like gr-fec's, whose bits are in the "
                f"opposite order, and are another code here; gr-fec's code is ({meant})",
                stacklevel=2,
            )

    def encode(self, bits: ArrayLike, terminated: bool = True) -> Array:
        """(frames, k) bits to (frames, steps * n), where steps is k plus any tail."""
        array = bit_array("bits", bits)
        if array.ndim not in (1, 2):
            raise wrong_shape("bits", "(frames, k)", array)
        tail = self.constraint_length - 1 if terminated and not self.tail_biting else 0
        coded: Array = self._encode(np.pad(np.atleast_2d(array), ((0, 0), (0, tail))), tail > 0)
        return coded[0] if array.ndim == 1 else coded

    def _keywords(self) -> dict[str, Any]:
        """Those that are in use."""
        given = {"feedback": self.feedback, "tail_biting": self.tail_biting}
        return {name: value for name, value in given.items() if value}

    def _words(self) -> list[str]:
        """As `--code` takes it, and as a stored sweep names it."""
        feedback = [f"feedback={self.feedback:o}"] if self.feedback else []
        return [f"{g:o}" for g in self.generators] + feedback + ["tail-biting"] * self.tail_biting

    def __repr__(self) -> str:
        feedback = f", feedback={self.feedback:#o}" if self.feedback else ""
        ends = ", tail_biting=True" * self.tail_biting
        return f"conv_code([{', '.join(map(oct, self.generators))}]{feedback}{ends})"

    def __reduce__(self) -> tuple[Any, ...]:
        # A stored sweep knows a user's code by the pickles of its parts, so these stay the same.
        keywords = self._keywords()
        return partial(conv_code, **keywords) if keywords else conv_code, (self.generators,)


@dataclass(frozen=True)
class Decoding:
    extrinsic: Array
    """Extrinsic LLRs of the coded bits, shaped like the input."""
    info: Array
    """(frames, steps): a-posteriori LLRs of the input bits, tail included."""


def bcjr_metric(log_map: bool = False, fixed_point: bool = False) -> Any:
    if log_map and fixed_point:
        raise ValueError("log_map and fixed_point exclude each other")
    metrics = _native.bcjr_metric
    return metrics.log_map if log_map else metrics.fixed_point if fixed_point else metrics.max_log


def bcjr(
    llrs: ArrayLike,
    code: conv_code,
    terminated: bool = True,
    *,
    log_map: bool = False,
    fixed_point: bool = False,
    scalar: bool = False,
) -> Decoding:
    """Decodes by max-log or by log-MAP.

    The result is exact, except that a tail-biting frame of 16 constraint lengths or more is
    decoded with its ends wrapped around, unless `scalar`.

    Args:
        llrs: (frames, steps * n) in the encoder's output order, or one frame alone. Punctured
            bits are 0. NaN counts as 0, and magnitudes from 1e20 up as certainty.
        code: from `conv_code`.
        terminated: whether a tail brings the encoder back to the zero state.
        log_map: sum over the paths instead of taking the best. Much slower.
        fixed_point: approximate max-log in 16 bits, with LLRs in steps of 1/16 up to ±32.
            Faster for codes like 802.11's; others are decoded as usual.
        scalar: use the readable decoder even where there is a SIMD one.
    """
    instance("code", code, conv_code)
    array = numeric("llrs", llrs, np.float32)
    outputs = len(code.generators)
    if array.ndim not in (1, 2) or array.shape[-1] % outputs:
        raise wrong_shape("llrs", f"(frames, steps * {outputs})", array)
    extrinsic, info = _native.bcjr(
        np.atleast_2d(array),
        code,
        bool(terminated),
        bcjr_metric(log_map, fixed_point),
        bool(scalar),
        True,
    )
    return Decoding(extrinsic[0], info[0]) if array.ndim == 1 else Decoding(extrinsic, info)
