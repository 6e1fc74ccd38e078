# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's own code, and no code at all."""

import sys
import threading
import weakref
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._base.arguments import Array, bit_array, numeric, whole, wrong_shape
from .._base.user_code import FirstError

_MEMBERS = ("k", "n", "encode", "decode")
_LONGEST = 2**24


class UserCode(Protocol):
    """A block code with a soft-input soft-output (SISO) decoder."""

    @property
    def k(self) -> int: ...

    @property
    def n(self) -> int: ...

    def encode(self, bits: Array, /) -> ArrayLike:
        """(codewords, k) bits to (codewords, n)."""

    def decode(self, llrs: Array, /) -> tuple[ArrayLike, ArrayLike]:
        """(codewords, n) LLRs to extrinsic (codewords, n) and information LLRs (codewords, k)."""


class _NoCode:
    k = n = 1

    def encode(self, bits: ArrayLike) -> Array:
        return bit_array("bits", bits).copy()

    def decode(self, llrs: ArrayLike) -> tuple[Array, Array]:
        array = numeric("llrs", llrs, np.float32)
        return np.zeros_like(array), array.copy()

    def __repr__(self) -> str:
        return "uncoded()"

    def __reduce__(self) -> tuple[Any, ...]:
        return uncoded, ()


_NO_CODE = _NoCode()


def uncoded() -> UserCode:
    """No code, for `frame_format`: each channel bit is an information bit."""
    return _NO_CODE


class CheckedCode:
    """Calls a user's code, one call at a time, and refuses answers of the wrong kind."""

    def __init__(self, code: Any) -> None:
        if isinstance(code, type):
            raise TypeError(f"code must be an object, such as {code.__name__}(), not a class")
        self._code, self._name = code, type(code).__name__
        if missing := [member for member in _MEMBERS if not hasattr(code, member)]:
            raise TypeError(
                "code must be a conv_code or an ldpc_code, or an object with k, n, encode and "
                f"decode; {self._name} lacks {', '.join(missing)}"
            )
        for method in ("encode", "decode"):
            if not callable(getattr(code, method)):
                raise TypeError(f"{self._name}.{method} must be a method")
        self.n = whole(f"{self._name}.n", code.n, 1, _LONGEST)
        self.k = whole(f"{self._name}.k", code.k, 1, self.n)
        self._turn = threading.RLock()
        # The collector cannot see through C++, so the code's globals would outlive Python, with
        # any flowgraph or open file in them. It does clear those of modules that are still held.
        self._modules = [sys.modules.get(name) for name in ("__main__", type(code).__module__)]

    def encode(self, bits: Array) -> Array:
        with self._turn:
            name = f"what {self._name}.encode returns"
            coded = self._array(name, self._code.encode(bits), (len(bits), self.n), None)
        return bit_array(name, coded)

    def decode(self, llrs: Array) -> tuple[Array, Array]:
        with self._turn:
            answer = self._code.decode(llrs)
            if hasattr(answer, "extrinsic") and hasattr(answer, "info"):  # from `bcjr` or `ldpc`
                answer = answer.extrinsic, answer.info
            if not isinstance(answer, tuple | list) or len(answer) != 2:
                raise TypeError(
                    f"{self._name}.decode must return the extrinsic LLRs and the information "
                    f"bits' LLRs, not {type(answer).__name__}"
                )
            return (
                self._llrs("extrinsic", answer[0], (len(llrs), self.n)),
                self._llrs("information", answer[1], (len(llrs), self.k)),
            )

    def _llrs(self, kind: str, value: Any, shape: tuple[int, int]) -> Array:
        name = f"the {kind} LLRs from {self._name}.decode"
        llrs = self._array(name, value, shape, np.float32)
        if np.isnan(llrs).any():
            raise ValueError(f"{name} must not hold NaN")
        return llrs

    @staticmethod
    def _array(name: str, value: Any, shape: tuple[int, int], dtype: Any) -> Array:
        """A copy, since the code may reuse its array in its next call."""
        array = numeric(name, value, dtype)
        if array.shape != shape:
            raise wrong_shape(name, str(shape), array)
        return array.copy()

    def native(self) -> Any:
        def encode(data: bytes) -> bytes:
            return self.encode(np.frombuffer(data, np.uint8).reshape(-1, self.k).copy()).tobytes()

        def decode(data: bytes) -> bytes:
            llrs = np.frombuffer(data, np.float32).reshape(-1, self.n).copy()
            return b"".join(part.tobytes() for part in self.decode(llrs))

        return _native.user_code(
            self.k,
            self.n,
            _reporting(encode, f"{self._name}.encode"),
            _reporting(decode, f"{self._name}.decode"),
        )


def _reporting(call: Callable[[bytes], bytes], subject: str) -> Callable[[bytes, bool], bytes]:
    first = FirstError(subject)

    def reported(data: bytes, in_block: bool) -> bytes:
        try:
            return call(data)
        except BaseException as error:
            if in_block:
                first.show(error)
            raise

    return reported


_natives: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()
"""By the id of the code, which each keeps alive. Its formats so share a lock and a report."""


def native_code(code: Any) -> Any:
    """What the C++ calls. Raises whatever is wrong with the code's members or its encoder."""
    if code is _NO_CODE:
        return _native.user_code.uncoded()
    checked = CheckedCode(code)
    known = _natives.get(id(code))
    if known is None or (known.k, known.n) != (checked.k, checked.n):
        checked.encode(np.random.default_rng(0).integers(2, size=(2, checked.k), dtype=np.uint8))
        known = _natives[id(code)] = checked.native()
    return known
