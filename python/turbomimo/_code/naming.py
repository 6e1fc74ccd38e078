# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's code by name: on the command line, and in stored files."""

import hashlib
import os
from typing import Any

import numpy as np

from .._base.user_code import is_reference, load
from .convolutional import conv_code
from .ldpc import ldpc_code
from .own import CheckedCode, uncoded


def named_code(text: str) -> Any:
    """The code that "none" or "module:name" stands for, or None if `text` is neither.

    The name is an object's, or that of a class or function which makes one with no arguments.
    This imports the module, so the text must come from the user and never from a file.
    """
    if os.path.isfile(text):  # an alist file may have any name
        return None
    if text.lower() == "none":
        return uncoded()
    if not is_reference(text):
        return None
    code = load(text)
    if isinstance(code, type) or (callable(code) and not hasattr(code, "encode")):
        try:
            code = code()
        except Exception as error:
            raise ValueError(f"cannot call {text}(): {type(error).__name__}: {error}") from error
    if not isinstance(code, conv_code | ldpc_code):
        CheckedCode(code)
    return code


def code_identity(code: Any) -> dict[str, Any]:
    """Plain data that tells users' codes apart, and is the same on every platform.

    "digest" stands for what the code makes of known bits, so it does not cover the decoder.
    """
    checked = CheckedCode(code)
    words = max(4, 4096 // checked.k)
    known = hashlib.shake_128(b"turbomimo").digest(words * checked.k // 8 + 1)
    bits = np.unpackbits(np.frombuffer(known, np.uint8), count=words * checked.k)
    coded = checked.encode(bits.reshape(words, checked.k))
    return {
        "name": "none" if code is uncoded() else type(code).__name__,
        "k": checked.k,
        "n": checked.n,
        "digest": hashlib.sha256(coded.tobytes()).hexdigest()[:16],
    }
