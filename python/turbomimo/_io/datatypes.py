# SPDX-License-Identifier: GPL-3.0-or-later
"""The types of binary samples: their names, and telling them from the bytes.

Samples are roughly Gaussian over a short block. Read as their true type they can therefore be
coded in fewer bits than they take up; read as another, they look like random bytes.
"""

import re
from typing import Any

import numpy as np

_CANDIDATES = ("<f4", "<i2", "i1", "u1", "<f8", "<i4", "<u2", ">i2", ">f4", ">f8")
_BLOCK_BYTES = 512
_MARGIN_BITS = 0.4
_OTHER_NAMES = {"short": "ci16", "float": "cf32", "double": "cf64", "cfile": "cf32"}
"""rx_samples_to_file's, and GNU Radio's suffix."""
TYPE_NAMES = (
    "cf32, cf64, ci32, ci16, ci8, cu8 or another complex SigMF datatype; cs16, cs8 and cfile; "
    "or UHD's fc32, fc64, sc16, sc8, float, double and short"
)


def component_named(name: str) -> np.dtype[Any] | None:
    """The type of I and of Q, for any of TYPE_NAMES."""
    name = name.strip().lower()
    name = re.sub("^fc", "cf", re.sub("^(sc|cs)", "ci", _OTHER_NAMES.get(name, name)))
    match = re.fullmatch(r"c(f64|f32|[iu](?:32|16|8))(_le|_be)?", name)
    if match is None:
        return None
    order = ">" if match[2] == "_be" else "<"
    return np.dtype(f"{order}{match[1][0]}{int(match[1][1:]) // 8}")


def checked_component(name: str) -> np.dtype[Any]:
    component = component_named(name) if isinstance(name, str) else None
    if component is None:
        raise ValueError(f"format must be one of {TYPE_NAMES}; not {name!r}")
    return component


def datatype_name(component: np.dtype[Any]) -> str:
    """As SigMF writes it."""
    order = {"<": "_le", ">": "_be", "|": ""}[component.str[0]]
    return f"c{component.kind}{8 * component.itemsize}{order}"


def full_scale(component: np.dtype[Any]) -> float:
    return 2.0 ** (8 * component.itemsize - 1) if component.kind in "iu" else 1.0


def _bits_per_byte(blocks: Any, component: np.dtype[Any]) -> float:
    stored = blocks.view(component)
    with np.errstate(all="ignore"):
        values = stored.astype(np.float64)
        step: Any = 1
        if component.kind == "u":
            values -= np.iinfo(component).max / 2
        elif component.kind == "f":
            step = np.where(values == 0, np.inf, np.abs(values) * np.finfo(component).eps * 0.7)
        width = np.sqrt(2 * np.pi * np.e * np.mean(values**2, axis=1, keepdims=True))
        bits = np.log2(1 + width / step) / component.itemsize
        if component.kind == "f":  # small integers make such floats; radios do not
            bits[~((width > 1e-15) & (width < 1e15))[:, 0]] = 9
    return float(np.mean(np.fmin(bits, 12)))


def likelier_datatype(data: bytes, component: np.dtype[Any]) -> np.dtype[Any] | None:
    """The type of I and Q that fits `data` clearly better than `component`, if there is one."""
    count = len(data) // _BLOCK_BYTES
    blocks = np.frombuffer(data, np.uint8, count * _BLOCK_BYTES).reshape(count, _BLOCK_BYTES)
    blocks = blocks[np.any(blocks[:, 16:] != blocks[:, :-16], axis=1)]
    if len(blocks) < 4:
        return None
    costs = {np.dtype(name): _bits_per_byte(blocks, np.dtype(name)) for name in _CANDIDATES}
    best = min(costs, key=lambda candidate: costs[candidate])
    # Clipped samples of the right type cost over 8 bits a byte too, but so do all the others.
    limit = min(_bits_per_byte(blocks, component), 8.2) - _MARGIN_BITS
    return best if costs[best] < limit else None
