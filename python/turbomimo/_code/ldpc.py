# SPDX-License-Identifier: GPL-3.0-or-later
"""LDPC codes and their layered decoder, on arrays."""

import os
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._base.arguments import Array, bit_array, instance, numeric, rows, whole
from .alist import read_alist
from .convolutional import bcjr_metric

DEFAULT_SWEEPS: int = _native.ldpc_code._default_sweeps
_MAX_SIDE: int = _native.ldpc_code._max_side
_MAX_ONES: int = _native.ldpc_code._max_ones


def _ones(H: Any) -> tuple[int, int, Array]:
    """The rows, the columns, and the (row, column) of each one, of a dense or sparse matrix."""
    if isinstance(H, str | os.PathLike):
        raise TypeError("H must be a matrix; for a file, use ldpc_code.from_alist")
    sparse = hasattr(H, "tocoo")
    if not sparse:
        H = np.asarray(H) if isinstance(H, np.ndarray) else numeric("H", H, np.float32)
    if H.dtype.kind not in "biuf":
        raise TypeError(f"H must hold real numbers, not {H.dtype}")
    if len(H.shape) != 2 or max(H.shape) > _MAX_SIDE:
        raise ValueError(f"H must have shape (checks, n), each at most {_MAX_SIDE}, not {H.shape}")
    counts = [H.count_nonzero()] if sparse else map(np.count_nonzero, H)
    if any(count > _MAX_ONES for count in accumulate(counts)):  # stops early on a huge array
        raise ValueError(f"H may have at most {_MAX_ONES} ones")
    if sparse:
        H = H.tocsr().tocoo()  # adds up repeated entries
    where = H.nonzero()
    bit_array("H", H.data if sparse else H[where])
    return H.shape[0], H.shape[1], np.column_stack(where)


def rate_among(rate: str | float | Fraction, *rates: str) -> str:
    for known in rates:
        if rate in (known, Fraction(known), float(Fraction(known))):
            return known
    raise ValueError(f"rate must be {', '.join(rates[:-1])} or {rates[-1]}, not {rate!r}")


class ldpc_code(_native.ldpc_code):
    """The code whose words c have H c = 0 (mod 2). See also `wifi`, `nr`, `matched`, `from_alist`.

    Args:
        H: (checks, n) zeros and ones, as an array or a SciPy sparse matrix. Its rows may
            depend on each other. At most 2**17 on a side, with at most 2**20 ones.

    Attributes:
        k, n: information bits and bits sent per codeword.
        info_columns: the k columns of `H` that hold the information. They are the first k
            wherever the matrix allows.
        name: like "wifi-1944-1/2" or "nr-500-1000"; empty for a matrix of your own.
    """

    def __init__(self, H: Any) -> None:
        super().__init__(*_ones(H))

    @classmethod
    def wifi(cls, n: int = 1944, rate: str | float | Fraction = "1/2") -> "ldpc_code":
        """One of 802.11's: n is 648, 1296 or 1944, and the rate "1/2", "2/3", "3/4" or "5/6"."""
        known = rate_among(rate, "1/2", "2/3", "3/4", "5/6")
        return _made(f"wifi-{whole('n', n, 1, _MAX_SIDE)}-{known}")

    @classmethod
    def matched(cls, k: int, rate: str | float | Fraction = "1/2") -> "ldpc_code":
        """A code of k bits that is shaped for the loop, at rate "1/2", "2/3" or "3/4".

        k is from 384 to 16,384, and n is k over the rate, rounded up. It gains on the standards'
        codes from about four passes on. `design_ldpc` shapes one for a link of your own.
        """
        return _made(f"matched-{whole('k', k, 384, 16384)}-{rate_among(rate, '1/2', '2/3', '3/4')}")

    @classmethod
    def nr(cls, k: int, n: int, base_graph: int | None = None) -> "ldpc_code":
        """5G NR's code for one block of k bits, CRC included, rate-matched to n.

        That is redundancy version 0 with no bit interleaver. `base_graph` is 1 or 2; by default
        it is the standard's choice.
        """
        graph = "" if base_graph is None else f"-bg{whole('base_graph', base_graph, 1, 2)}"
        k = whole("k", k, 1, 8448)
        return _made(f"nr-{k}-{whole('n', n, k + 1, _MAX_SIDE)}{graph}")

    @classmethod
    def from_alist(cls, path: str | os.PathLike[str]) -> "ldpc_code":
        """The code of the parity-check matrix in an alist file, such as MacKay's or gr-fec's."""
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must be a file's name, not {path!r}")
        return _made(*read_alist(path, _MAX_SIDE, _MAX_ONES))

    @property
    def H(self) -> Any:
        """The SciPy sparse matrix. It has columns for any bits that are not sent too."""
        from scipy.sparse import csr_matrix  # noqa: PLC0415  (slow to import)

        checks, bits, ones = self._checks()
        values = np.ones(len(ones) // 2, np.uint8)
        return csr_matrix((values, (ones[::2], ones[1::2])), (checks, bits))

    def encode(self, bits: ArrayLike) -> Array:
        """(frames, k) bits to (frames, n)."""
        array = bit_array("bits", bits)
        coded: Array = self._encode(rows("bits", array, self.k))
        return coded.reshape(*array.shape[:-1], self.n)

    def __repr__(self) -> str:
        return f"<ldpc_code{self.name and ' ' + self.name}: k={self.k}, n={self.n}>"

    def __str__(self) -> str:
        """Short enough for a block on Companion's canvas."""
        return self.name or f"({self.n}, {self.k})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _made, (self.name,) if self.name else self._checks()


def _made(*description: Any) -> ldpc_code:
    """From a name, or from the rows, columns and ones."""
    code: ldpc_code = ldpc_code.__new__(ldpc_code)
    _native.ldpc_code.__init__(code, *description)
    return code


def standard_code(name: str) -> ldpc_code:
    """The code with this `name`. Never reads a file."""
    return _made(name.lower())


def ldpc_from_text(text: str) -> ldpc_code:
    """A code's name, or else the path of an alist file."""
    named = text.lower().startswith(("wifi", "nr", "matched")) and not text.endswith(".alist")
    return standard_code(text) if named and not os.path.isfile(text) else ldpc_code.from_alist(text)


def checked_sweeps(sweeps: Any) -> int:
    return whole("sweeps", sweeps, 1, _native.ldpc_code._max_sweeps)


@dataclass(frozen=True)
class LdpcDecoding:
    extrinsic: Array
    """Extrinsic LLRs of the coded bits, shaped like the input."""
    info: Array
    """(frames, k): a-posteriori LLRs of the information bits."""
    ok: Array
    """(frames,): whether every check holds, with no bit left undecided."""


def ldpc(
    llrs: ArrayLike, code: ldpc_code, sweeps: int = DEFAULT_SWEEPS, *, scalar: bool = False
) -> LdpcDecoding:
    """Decodes by layered belief propagation. A codeword stops once its checks hold.

    Args:
        llrs: (frames, n), or one frame alone, at their true scale. NaN counts as 0, and
            magnitudes from 1e20 up as certainty.
        code: from `ldpc_code`.
        sweeps: the most times that each check is updated, 1 to 1000.
        scalar: use the exact sum-product reference. The default kernel is over a hundred times
            faster, with LLRs in steps of 1/6 and inputs limited to ±10.
    """
    instance("code", code, ldpc_code)
    array = numeric("llrs", llrs, np.float32)
    options = _native.decoder_options(bcjr_metric(log_map=bool(scalar)), checked_sweeps(sweeps))
    extrinsic, info, ok = _native.ldpc(rows("llrs", array, code.n), code, options)
    frames = 0 if array.ndim == 1 else slice(None)
    return LdpcDecoding(extrinsic[frames], info[frames], ok.view(bool)[frames])
