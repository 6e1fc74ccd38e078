# SPDX-License-Identifier: GPL-3.0-or-later
"""What `--code` takes: a code, and then any settings, such as feedback=13."""

import os
import re
import warnings
from collections.abc import Callable
from itertools import takewhile
from typing import Any

from .._code.convolutional import conv_code
from .._code.ldpc import is_code_name, ldpc_code, standard_code
from .._code.matrix import MAX_SIDE
from .._code.naming import named_code
from .._frame import Code
from .output import note

CODE_HELP = (
    "octal generators (133 171; -133 inverts), then any of feedback=13 and tail-biting; LDPC: "
    "wifi-1944-1/2, matched-K-1/2, nr-K-N[-rv2][-payloadA], or a matrix's file, then any of "
    "info-columns=last (for gr-fec's) and lifting=27; your own, as MODULE:NAME; or none"
)
_NUMBERS = re.compile(r"(-?\d|,)[-\d,o_]*")
_SETTING = re.compile(r"[a-z_-]+=.*|tail[-_]?biting", re.IGNORECASE)


def _columns(text: str) -> str | list[int]:
    if text.lower() in ("first", "last"):
        return text.lower()
    columns: list[int] = []
    for part in text.split(","):
        first, _, last = part.partition("-")
        columns += range(int(first), int(last or first) + 1)[: MAX_SIDE - len(columns)]
    return columns


_Settings = dict[str, tuple[Callable[[str], Any], str]]
"""By keyword: what reads its value, and an example."""
_OF_GENERATORS: _Settings = {
    "feedback": (lambda text: int(text, 8), "feedback=13 (octal)"),
    "tail_biting": (lambda text: {"": True}[text], "tail-biting"),
}
_OF_FILES: _Settings = {
    "info_columns": (_columns, "info-columns=last (or first, or like 0,5-9)"),
    "lifting": (int, "lifting=27"),
}


def _keywords(words: list[str], known: _Settings) -> dict[str, Any]:
    keywords = {}
    for word in words:
        name, _, value = word.partition("=")
        name = re.sub(r"-|(?<=tail)(?=biting)", "_", name.lower())
        try:
            keywords[name] = known[name][0](value)
        except (KeyError, ValueError):
            examples = " and ".join(example for _, example in known.values()) or "nothing"
            raise ValueError(f"after this --code may come {examples}, not {word!r}") from None
    return keywords


def _split(words: list[str]) -> tuple[str, list[str]]:
    """The code itself, and what follows it. A file's name may have spaces."""
    for count in range(len(words), 0, -1):
        if os.path.isfile(name := " ".join(words[:count])):
            return name, words[count:]
    first, *rest = " ".join(words).split() or [""]
    if not _NUMBERS.fullmatch(first):
        return (first, rest) if any(map(_SETTING.fullmatch, rest)) else (words[0], words[1:])
    generators = list(takewhile(_NUMBERS.fullmatch, rest))
    return " ".join([first, *generators]), rest[len(generators) :]


def code_words(words: list[str]) -> int:
    """How many of the words after `--code` belong to it."""
    count = len(words)
    while count > 1 and not all(map(_SETTING.fullmatch, _split(words[:count])[1])):
        count -= 1
    while count > 1 and os.path.exists(words[count - 1]):  # a recording called 1, or rate=2M
        count -= 1
    return count


def code_from(words: list[str]) -> Code:
    with warnings.catch_warnings(record=True) as caught:
        code = _code_from(words)
    for warning in caught:
        note(f"Warning: {warning.message}.")
    return code


def _code_from(words: list[str]) -> Code:
    text, settings = _split(words)
    named: Code | None = named_code(text)
    if named is None and is_code_name(text) and not os.path.isfile(text):
        named = standard_code(text)
    if named is not None:
        _keywords(settings, {})
        return named
    try:
        generators = [int(word, 8) for word in text.replace(",", " ").split()]
    except ValueError:
        if os.path.exists(text) or os.path.splitext(text)[1][1:].isalpha():
            return ldpc_code.from_file(text, **_keywords(settings, _OF_FILES))
        raise ValueError(
            "--code takes octal generators such as 133 171 (gr-fec's 109 79), an LDPC code such as "
            "wifi-1944-1/2, matched-4096-1/2 or nr-500-1000, a matrix's file, module:name (of a "
            f"module in this folder) or none, not {' '.join(words)!r}"
        ) from None
    return conv_code(generators, **_keywords(settings, _OF_GENERATORS))
