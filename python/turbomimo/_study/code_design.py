# SPDX-License-Identifier: GPL-3.0-or-later
"""An LDPC code shaped for a link's detector, by matching their EXIT curves."""

import os
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice

import numpy as np

from .. import _native
from .._base.arguments import Array, instance, whole
from .._code.ldpc import code_of_shifts, ldpc_code, rate_among
from .._io.writing import replace_file
from .exit_chart import Received
from .link import Link
from .protographs import Loop, improvements, repeat_accumulate, systematic

BASE_SHAPES = {
    "1/3": (24, 36, 8),
    "1/2": (16, 32, 6),
    "2/3": (12, 36, 5),
    "3/4": (8, 32, 4),
    "5/6": (8, 48, 4),
}
"""Rows, columns, and the least girth among the columns of weight 2. With shorter cycles, rates
1/2 to 3/4 had floors above one frame in 1,000."""
_SHORT_BITS, _SHORT_GIRTH = 3000, 2
"""A code with less information gets that much more girth, or it settles on a wrong codeword in up
to one frame in 100."""
_LEAST_LIFTING = 16
_MOST_BITS = 2**16
_PRIORS = np.linspace(0, 0.9999, 6)


@dataclass(frozen=True)
class Design:
    shifts: Array
    """(rows, columns) of identity matrices, `lifting` square, shifted right; -1 for none."""
    lifting: int
    threshold_db: float
    """The SNR from which the analysis says that a very long code decodes."""
    plain_threshold_db: float
    """The same for the repeat-accumulate code that the search began with."""

    @property
    def code(self) -> ldpc_code:
        return code_of_shifts(self.shifts, self.lifting)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a .qc file, which `ldpc_code.from_file`, `--code` and AFF3CT read."""
        lines = [(*self.shifts.shape[::-1], self.lifting), (), *self.shifts]
        replace_file(path, "".join(" ".join(map(str, line)) + "\n" for line in lines).encode())


def _weakest(link: Link, snr_db: float, seed: int) -> Received:
    """The fifth of some frames that the detector makes least of. Its median is the 10% point."""
    frames = min(max(2**16 // link._fmt.vectors, 40), 2**25 // link._fmt.channel_bits)
    received = Received.over(link, snr_db, frames, seed)
    llrs = received.detect(np.zeros(received.signs.shape))
    doubt = np.logaddexp(0, -llrs * received.signs).sum(1)
    return received.only(np.argsort(-doubt)[: frames // 5])


def _measured_loop(link: Link, rate: float, passes: int, seed: int) -> Loop:
    """With curves from a little below the SNR at which they carry the rate, to well above."""

    def curve(snr_db: float, levels: Array) -> list[float]:
        frames, rng = _weakest(link, snr_db, seed), np.random.default_rng(seed)
        return [frames.information(frames.detect(frames.priors(each, rng))) for each in levels]

    low, high = -20.0, 60.0
    while high - low > 1:
        middle = (low + high) / 2
        low, high = (low, middle) if curve(middle, np.array([0.5]))[0] > rate else (middle, high)
    snrs = low + np.array([-0.5, 1, 2.5, 4, 7, 12])
    return Loop(snrs, np.array([curve(snr, _PRIORS) for snr in snrs]), passes, link._sweeps)


def design_ldpc(
    link: Link,
    rate: str | float | Fraction = "1/2",
    iterations: int = 12,
    *,
    generations: int = 400,
    seed: int = 0,
    progress: bool = False,
) -> Design:
    """Searches for the quasi-cyclic LDPC code that needs the least SNR on a link.

    Args:
        link: its channel, constellation and detector shape the code, which nearly fills its
            frame. Its own code is not used.
        rate: "1/3", "1/2", "2/3", "3/4" or "5/6".
        iterations: the passes that the receiver will make.
        generations: of the search. Each takes about a tenth of a second.
        seed: another may find a slightly better code.
        progress: show a bar on standard error.

    Returns:
        A design, with `code`, `save(path)`, `shifts`, `lifting` and `threshold_db`.
    """
    from tqdm import tqdm  # noqa: PLC0415  (flowgraphs must load without it)

    rows, columns, girth = BASE_SHAPES[rate_among(rate, *BASE_SHAPES)]
    passes, seed = whole("iterations", iterations, 1, 64), whole("seed", seed, 0, 2**63)
    generations = whole("generations", generations, 0, 10**6)
    bits = instance("link", link, Link)._fmt.channel_bits
    if not _LEAST_LIFTING * columns <= bits <= _MOST_BITS:
        raise ValueError(
            f"at this rate a frame must have from {_LEAST_LIFTING * columns} to {_MOST_BITS} "
            f"channel bits, not {bits}; change its vectors"
        )
    loop = _measured_loop(link, 1 - rows / columns, passes, seed)
    rng = np.random.default_rng(seed)
    while systematic(plain := repeat_accumulate(rows, columns, rng)) is None:
        pass
    plain_threshold = loop.threshold(plain)
    if plain_threshold == loop.snrs_db[-1]:
        raise ValueError(f"with this detector and channel, rate {rate} decodes at no SNR")
    lifting = bits // columns
    girth += _SHORT_GIRTH * ((columns - rows) * lifting < _SHORT_BITS)
    search = islice(improvements(plain, loop, girth, rng), generations + 1)
    *_, (base, threshold) = tqdm(search, total=generations + 1, leave=False, disable=not progress)
    return Design(_native.lift(systematic(base), lifting), lifting, threshold, plain_threshold)
