# SPDX-License-Identifier: GPL-3.0-or-later
"""What `--constellation` takes."""

from pathlib import Path
from typing import Any

import numpy as np

from .._detect import qam
from .._io.array_files import load_npy

POINTS_HELP = (
    "bpsk, qpsk, 8psk, 16qam, 64qam, 256qam, 1024qam or .npy; one, or one per stream. "
    "16qam-3gpp and the like have 3GPP's labels"
)
_QAM_SIZES = {"bpsk": 2, "qpsk": 4} | {
    form.format(size): size
    for size in (2, 4, 16, 64, 256, 1024)
    for form in ("{}", "{}qam", "qam{}")
}


def points_from(text: str) -> Any:
    if text.lower().endswith(".npy"):
        return load_npy(Path(text))
    name = text.lower().replace("-", "")
    if name == "8psk":
        return np.exp(2j * np.pi / 8 * np.argsort(np.arange(8) ^ np.arange(8) >> 1))
    size = name.removesuffix("3gpp")
    if size not in _QAM_SIZES:
        raise ValueError(
            f"--constellation must be bpsk, qpsk, 8psk, 16qam, 64qam, 256qam, 1024qam or a "
            f".npy file, not {text!r}. All names but 8psk may end in -3gpp."
        )
    return qam(_QAM_SIZES[size], "802.11" if size == name else "3gpp")
