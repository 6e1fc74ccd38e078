# SPDX-License-Identifier: GPL-3.0-or-later
"""Codes as users write them."""

import numpy as np
from gnuradio import turbomimo as tm


class Repeat:
    k, n = 50, 150

    def encode(self, bits):
        return np.tile(bits, 3)

    def decode(self, llrs):
        info = llrs.reshape(len(llrs), 3, self.k).sum(1, dtype=float)
        return np.tile(info, 3) - llrs, info


class Wrapped:
    """The paper's code, so a native format is its reference."""

    k, n = 506, 1024

    def __init__(self):
        self.inner = tm.conv_code()
        self.calls = []

    def encode(self, bits):
        self.calls.append(len(bits))
        return self.inner.encode(bits).astype(float)

    def decode(self, llrs):
        self.calls.append(len(llrs))
        decoded = tm.bcjr(llrs, self.inner)
        return decoded.extrinsic, decoded.info[:, : self.k]


class Faulty(Repeat):
    """Takes the answer of its next calls from `faults`, where None is the right one."""

    faults = ()

    def _answer(self, right):
        fault, *self.faults = self.faults or [None]
        return right if fault is None else fault(right)

    def encode(self, bits):
        return self._answer(super().encode(bits))

    def decode(self, llrs):
        return self._answer(super().decode(llrs))


REPEAT = Repeat()


def make():
    return Repeat()
