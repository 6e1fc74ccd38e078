# SPDX-License-Identifier: GPL-3.0-or-later
"""Convolutional codes and their BCJR decoder, on arrays."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._base.arguments import Array, bit_array, instance, numeric, whole, wrong_shape


class conv_code(_native.conv_code):
    """A feed-forward rate-1/n code of constraint length 3 to 9, with at most 8 generators.

    Generators are octal with the current bit most significant: (0o133, 0o171) is 802.11's.
    """

    def __init__(self, generators: Iterable[int] = (0o133, 0o171)) -> None:
        if not isinstance(generators, Iterable):
            raise TypeError("generators must be a sequence, such as (0o133, 0o171)")
        super().__init__([whole("each of generators", g) for g in generators])
        if sorted(self.generators) == [133, 171]:
            message = "generators 133 and 171 are decimal here; 802.11's code is (0o133, 0o171)"
            warnings.warn(message, stacklevel=2)
        if {109, 79} <= set(self.generators):  # also in LTE's and DAB's codes
            width = self.constraint_length
            meant = ", ".join(oct(int(f"{g:0{width}b}"[::-1], 2)) for g in self.generators)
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
        tail = self.constraint_length - 1 if terminated else 0
        coded: Array = self._encode(np.pad(np.atleast_2d(array), ((0, 0), (0, tail))))
        return coded[0] if array.ndim == 1 else coded

    def __repr__(self) -> str:
        return f"conv_code([{', '.join(map(oct, self.generators))}])"

    def __reduce__(self) -> tuple[Any, ...]:
        return conv_code, (self.generators,)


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
    """Decodes frames that start in the zero state, exactly by max-log or by log-MAP.

    Args:
        llrs: (frames, steps * n) in the encoder's output order, or one frame alone. Punctured
            bits are 0. NaN counts as 0, and magnitudes from 1e20 up as certainty.
        code: from `conv_code`.
        terminated: whether a tail of zeros brings the encoder back to the zero state.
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
