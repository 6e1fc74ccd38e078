#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""A turbo code as a code of your own. Run it, or name it: `--code turbo_code:TurboCode`."""

import numpy as np
from gnuradio import turbomimo as tm
from numpy.typing import NDArray


class TurboCode:
    """Two recursive systematic codes in parallel, at rate 1/3, with LTE's polynomials.

    A codeword is the first encoder's output, then the second's less the information bits.
    """

    def __init__(self, k: int = 512, iterations: int = 6) -> None:
        self.k, self.n, self.iterations = k, 3 * k + 12, iterations
        self.code = tm.conv_code((0o13, 0o15), feedback=0o13)
        self.order = np.random.RandomState(0).permutation(k)  # the same in every NumPy
        # Where each encoder's output is in the codeword: an input, its parity, the next input...
        self.first = np.arange(2 * k + 6)
        own = (self.first % 2 == 1) | (self.first >= 2 * k)  # its parity and its tail
        self.second = np.empty_like(self.first)
        self.second[own] = np.arange(2 * k + 6, self.n)
        self.second[~own] = 2 * self.order

    def encode(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        coded = np.empty((len(bits), self.n), np.uint8)
        coded[:, self.first] = self.code.encode(bits)
        coded[:, self.second] = self.code.encode(bits[:, self.order])
        return coded

    def decode(self, llrs: NDArray[np.float32]) -> tuple[NDArray[np.float32], ...]:
        found = np.zeros((2, *llrs.shape), np.float32)  # each decoder's extrinsic LLRs
        for _ in range(self.iterations):
            for turn, places in enumerate((self.first, self.second)):
                given = llrs + 0.75 * found[1 - turn]  # max-log overstates what it knows
                found[turn][:, places] = tm.bcjr(given[:, places], self.code).extrinsic
        extrinsic = found[0] + found[1]
        return extrinsic, (llrs + extrinsic)[:, : 2 * self.k : 2]


if __name__ == "__main__":
    fmt = tm.frame_format(4, tm.qam(4), code=TurboCode(), vectors=194)
    for row in tm.simulate(1.0, tm.Link(fmt, "rayleigh", llr_max=8), iterations=3, frames=100):
        print(f"pass {row['iterations']}: {row['fer']:.0%} frame errors")
