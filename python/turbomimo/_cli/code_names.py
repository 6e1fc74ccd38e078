# SPDX-License-Identifier: GPL-3.0-or-later
"""What `--code` takes."""

import os

from .._code.convolutional import conv_code
from .._code.ldpc import ldpc_from_text
from .._code.naming import named_code
from .._frame import Code

CODE_HELP = (
    "octal generators (133 171); LDPC: wifi-1944-1/2, nr-K-N, matched-K-1/2 or an alist file; your own, "
    "as MODULE:NAME; or none"
)


def code_from(words: list[str]) -> Code:
    text = " ".join(words)
    named: Code | None = named_code(text)
    if named is not None:
        return named
    try:
        generators = [int(word, 8) for word in text.replace(",", " ").split()]
    except ValueError:
        if (
            text.lower().startswith(("wifi", "nr", "matched"))
            or ".alist" in text
            or os.path.isfile(text)
        ):
            return ldpc_from_text(text)
        raise ValueError(
            "--code takes octal generators such as 133 171, an LDPC code such as wifi-1944-1/2 "
            f"or nr-500-1000, an alist file, module:name or none, not {words}"
        ) from None
    return conv_code(generators)
