# SPDX-License-Identifier: GPL-3.0-or-later
"""LDPC codes and their layered decoder, on arrays."""

import os
import warnings
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._base.arguments import Array, bit_array, instance, numeric, rows, whole
from .convolutional import bcjr_metric
from .matrix import MAX_ONES, MAX_SIDE, Matrix, gr_fec_info_columns, looks_like_generator
from .matrix_files import is_gr_fecs, read_matrix
from .shift_tables import lifted

DEFAULT_SWEEPS: int = _native.ldpc_code._default_sweeps
InfoColumns = str | ArrayLike | None


def _ones(H: Any) -> Matrix:
    """Of a dense or sparse matrix."""
    if isinstance(H, str | os.PathLike):
        raise TypeError("H must be a matrix; for a file, use ldpc_code.from_file or from_alist")
    sparse = hasattr(H, "tocoo")
    if not sparse:
        H = np.asarray(H) if isinstance(H, np.ndarray) else numeric("H", H, np.float32)
    if H.dtype.kind not in "biuf":
        raise TypeError(f"H must hold real numbers, not {H.dtype}")
    if len(H.shape) != 2 or max(H.shape) > MAX_SIDE:
        raise ValueError(f"H must have shape (checks, n), each at most {MAX_SIDE}, not {H.shape}")
    counts = [H.count_nonzero()] if sparse else map(np.count_nonzero, H)
    if any(count > MAX_ONES for count in accumulate(counts)):  # stops early on a huge array
        raise ValueError(f"H may have at most {MAX_ONES} ones")
    if sparse:
        H = H.tocsr().tocoo()  # adds up repeated entries
    where = H.nonzero()
    bit_array("H", H.data if sparse else H[where])
    return Matrix(H.shape[0], H.shape[1], np.column_stack(where))


def _column_list(name: str, value: Any) -> Array:
    columns = numeric(name, value, np.float64)
    if columns.ndim != 1 or not np.all((np.abs(columns) < 2**31) & (columns == np.floor(columns))):
        raise ValueError(f"{name} must be a list of columns, counted from 0")
    return columns.astype(np.int32)


def _placed(matrix: Matrix, info_columns: InfoColumns, stacklevel: int) -> tuple[Any, ...]:
    """The native code's arguments, with the information where it is asked for."""
    rows, columns, ones, punctured = matrix
    if info_columns is None:
        return rows, columns, ones, (), punctured
    if not isinstance(info_columns, str):
        listed = _column_list("info_columns", info_columns)
        if not listed.size:
            raise ValueError("info_columns must name a column for each information bit")
        return rows, columns, ones, listed, punctured
    if info_columns not in ("first", "last"):
        raise ValueError(f'info_columns must be "first", "last" or a list, not {info_columns!r}')
    last = info_columns == "last"
    trial = _made(rows, columns, ones * [1, -1] + [0, columns - 1] if last else ones)
    chosen = np.arange(columns - trial.k, columns) if last else ()
    if trial.info_columns[-1] >= trial.k:
        chosen = gr_fec_info_columns(matrix) if last else ()
        instead = "where gr-fec's LDPC encoder puts it" if last else "partly in later ones"
        warnings.warn(
            f"the checks tie the {info_columns} {trial.k} columns together, so the information "
            f"is {instead}; see the code's info_columns",
            stacklevel=stacklevel,
        )
    return rows, columns, ones, chosen, punctured


def _from_file(
    path: Any, info_columns: InfoColumns, lifting: int | None, only_alist: bool
) -> "ldpc_code":
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, not {path!r}")
    path = os.fsdecode(path)
    size = None if lifting is None else whole("lifting", lifting, 1, MAX_SIDE)
    matrix = read_matrix(path, size, only_alist)
    if looks_like_generator(matrix):
        warnings.warn(
            f"{path} looks like a generator matrix. It is read as a parity-check matrix, which "
            "makes another code; that of the generator [I P] is [P.T I]",
            stacklevel=3,
        )
    elif info_columns is None and is_gr_fecs(path):
        warnings.warn(
            f"{path} is gr-fec's, whose encoders put the information last, and here it is first. "
            'To match them, give info_columns="last", or --code FILE info-columns=last',
            stacklevel=3,
        )
    return _made(*_placed(matrix, info_columns, 4))


def rate_among(rate: str | float | Fraction, *rates: str) -> str:
    for known in rates:
        if rate in (known, Fraction(known), float(Fraction(known))):
            return known
    raise ValueError(f"rate must be {', '.join(rates[:-1])} or {rates[-1]}, not {rate!r}")


class ldpc_code(_native.ldpc_code):
    """The code whose words c have H c = 0 (mod 2). See also `wifi`, `nr`, `matched`, `from_file`.

    Args:
        H: (checks, n) zeros and ones, as an array or a SciPy sparse matrix. Its rows may
            depend on each other. At most 2**17 on a side, with at most 2**20 ones.
        info_columns: where the information is: "first", "last" or the column of each bit.
            gr-fec's encoders need "last". By default it is first, wherever the matrix allows.
        punctured_columns: those that are not sent.

    Attributes:
        k, n: information bits and bits sent per codeword.
        info_columns: the k columns of `H` that hold the information.
        sent_columns: the column of `H` behind each of the n bits.
        name: like "wifi-1944-1/2" or "nr-500-1000"; empty for a matrix of your own.
    """

    def __init__(
        self, H: Any, info_columns: InfoColumns = None, *, punctured_columns: ArrayLike = ()
    ) -> None:
        matrix = _ones(H)._replace(punctured=_column_list("punctured_columns", punctured_columns))
        super().__init__(*_placed(matrix, info_columns, 3))

    @classmethod
    def wifi(cls, n: int = 1944, rate: str | float | Fraction = "1/2") -> "ldpc_code":
        """One of 802.11's: n is 648, 1296 or 1944, and the rate "1/2", "2/3", "3/4" or "5/6"."""
        known = rate_among(rate, "1/2", "2/3", "3/4", "5/6")
        return _made(f"wifi-{whole('n', n, 1, MAX_SIDE)}-{known}")

    @classmethod
    def matched(cls, k: int, rate: str | float | Fraction = "1/2") -> "ldpc_code":
        """A code of k bits that is shaped for the loop, at rate "1/2", "2/3" or "3/4".

        k is from 384 to 16,384, and n is k over the rate, rounded up. It gains on the standards'
        codes from about four passes on. `design_ldpc` shapes one for a link of your own.
        """
        return _made(f"matched-{whole('k', k, 384, 16384)}-{rate_among(rate, '1/2', '2/3', '3/4')}")

    @classmethod
    def nr(
        cls,
        k: int,
        n: int,
        base_graph: int | None = None,
        *,
        rv: int = 0,
        payload: int | None = None,
    ) -> "ldpc_code":
        """5G NR's code for one block of k bits, CRC included, rate-matched to n.

        There is no bit interleaver.

        Args:
            base_graph: 1 or 2. By default it is the standard's choice for `payload` bits at
                the rate payload / n.
            rv: the redundancy version, 0 to 3.
            payload: the bits without their CRC, which the standard calls A; k by default.
        """
        graph = "" if base_graph is None else f"-bg{whole('base_graph', base_graph, 1, 2)}"
        k = whole("k", k, 1, 8448)
        size = k if payload is None else whole("payload", payload, 1, k)
        version = f"-rv{whole('rv', rv, 0, 3)}-payload{size}"
        return _made(f"nr-{k}-{whole('n', n, k + 1, MAX_SIDE)}{graph}{version}")

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        info_columns: InfoColumns = None,
        *,
        lifting: int | None = None,
    ) -> "ldpc_code":
        """The code of the parity-check matrix in a text file.

        Args:
            path: an alist file; rows of 0 and 1; or a quasi-cyclic matrix's shifts, with -1 for
                none, such as AFF3CT's .qc with any puncturing row.
            info_columns: as for `ldpc_code`. gr-fec's encoders need "last".
            lifting: the size of each block, for a table of shifts that does not give it.
        """
        return _from_file(path, info_columns, lifting, only_alist=False)

    @classmethod
    def from_alist(
        cls, path: str | os.PathLike[str], info_columns: InfoColumns = None
    ) -> "ldpc_code":
        """`from_file` for alist files alone, such as MacKay's. gr-fec's encoders need "last"."""
        return _from_file(path, info_columns, None, only_alist=True)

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

    def _keywords(self) -> dict[str, list[int]]:
        """The constructor's, where they change the code."""
        given = zip(("info_columns", "punctured_columns"), self._columns(), strict=True)
        return {name: columns.tolist() for name, columns in given if columns.size}

    def __repr__(self) -> str:
        return f"<ldpc_code{self.name and ' ' + self.name}: k={self.k}, n={self.n}>"

    def __str__(self) -> str:
        """Short enough for a block on Companion's canvas."""
        return self.name or f"({self.n}, {self.k})"

    def __reduce__(self) -> tuple[Any, ...]:
        # A stored sweep knows a user's code by the pickles of its parts, so these stay the same.
        columns = self._columns() if self._keywords() else ()
        return _made, (self.name,) if self.name else (*self._checks(), *columns)


def _made(*description: Any) -> ldpc_code:
    """From a name, or from the rows, columns, ones, and any information and punctured columns."""
    if len(description) == 3:
        description += ((), ())
    code: ldpc_code = ldpc_code.__new__(ldpc_code)
    _native.ldpc_code.__init__(code, *description)
    return code


def standard_code(name: str) -> ldpc_code:
    """The code with this `name`. Never reads a file."""
    return _made(name.lower())


def code_of_shifts(shifts: Array, lifting: int) -> ldpc_code:
    """As `from_file` reads that table, with every column sent."""
    return _made(*lifted(shifts, np.ones(shifts.shape[1], bool), lifting)[:3])


def is_code_name(text: str) -> bool:
    """Whether it is meant as a `name`, and not as a file's."""
    return text.lower().startswith(("wifi", "nr", "matched")) and "." not in text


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
