# SPDX-License-Identifier: GPL-3.0-or-later
"""Files that hold a parity-check matrix. Their contents tell the formats apart."""

import codecs
import re
from pathlib import Path

from .alist import NonBinary, parse_alist
from .matrix import Matrix
from .shift_tables import parse_table

_MAX_BYTES = 2**26  # np.savetxt takes 47 MB for 802.11's largest
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # but no error in a spreadsheet's cell
_ALIST_START = re.compile(r"(\s*\d+[ \t]+\d+[ \t]*\n){2}")


def _text(path: str) -> str:
    """Without comments."""
    with open(path, "rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise ValueError(f"it is larger than {_MAX_BYTES >> 20} MiB")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", "replace")
    if "\0" in text:
        raise ValueError("it is not text; load an array yourself, and give it to ldpc_code(H)")
    return _COMMENT.sub("", re.sub(r"\r\n?", "\n", text))


def read_matrix(path: str, lifting: int | None, only_alist: bool) -> Matrix:
    kind = "alist file" if only_alist else "matrix file"
    try:
        text = _text(path)
        try:
            matrix = parse_alist(text)
        except ValueError as as_alist:
            try:
                if not only_alist:
                    return parse_table(text, lifting)
            except ValueError:
                meant = path.lower().endswith(".alist") or _ALIST_START.match(text)
                if not meant and not isinstance(as_alist, NonBinary):
                    raise
            kind = "alist file"
            raise
        if lifting is not None:
            raise ValueError("it is an alist file, and lifting is for tables of shifts")
    except ValueError as error:
        raise ValueError(f"{path} is not a usable {kind}: {error}") from None
    return matrix


def is_gr_fecs(path: str) -> bool:
    """Whether GNU Radio ships it, or it has the name that gr-fec's tools give a matrix."""
    file = Path(path).absolute()
    named = re.match(r"n_\d+_k_\d+_gap_\d+", file.name)
    return bool(named) or file.parts[-4:-1] == ("gnuradio", "fec", "ldpc")
