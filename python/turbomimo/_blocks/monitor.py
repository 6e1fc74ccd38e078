# SPDX-License-Identifier: GPL-3.0-or-later
"""Streams to plot, from a receiver's PDUs."""

from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._base.arguments import Array, whole
from .._base.lifetimes import PythonBlock
from .packet_tally import PacketTally
from .pdus import MALFORMED, count_missed, count_pdu, entry, gains_db, matrices

TONES = 52
_LEGACY_TONES = 48
_MOST_BEHIND = 100
"""Further behind than this many PDUs, the gains skip ahead, so that a plot shows the present."""


class wifi_monitor(PythonBlock):
    """For each PDU on "pdus", from any receiver, gives an item on each of up to six outputs.

    They are the share of the last `window` packets that failed their check or never came, the
    iterations used, and the gains in dB of h00, h01, h10 and h11 (-100 where there is none). Those
    have `tones` values, spread evenly over the packet's data tones; 802.11a's 48 fill the first 48
    of 52. As with any block, the connected outputs must start at 0 and leave no gap.

    With the receiver's "stats" connected too, it also gives an item when a transmitter in the same
    flowgraph loses packets, so that the share rises though nothing arrives.
    """

    def __init__(self, window: int = 100, tones: int = TONES) -> None:
        tones = whole("tones", tones, 1, 4096)
        outputs = gr.py_io_signature(0, 6, [np.float32] * 2 + [(np.float32, (tones,))] * 4)
        super().__init__("wifi_monitor", None, outputs)
        self._tones = tones
        self._tally = PacketTally(whole("window", window, 1))
        self._iterations = 0
        self._items: deque[tuple[Any, ...]] = deque(maxlen=1024)  # plots need not see them all
        self._newest = self._gains(None)
        self._bad_messages = 0
        for port, handler in (("pdus", self._take), ("stats", self._take_stats)):
            self.message_port_register_in(pmt.intern(port))
            self.set_msg_handler(pmt.intern(port), handler)

    def stats(self) -> dict[str, int]:
        return {"bad_messages": self._bad_messages}

    def _gains(self, H: Array | None) -> Array:
        corner = np.zeros((self._tones, 2, 2), np.complex64)
        if H is not None:
            if (len(H), self._tones) != (_LEGACY_TONES, TONES):
                H = H[np.arange(self._tones) * len(H) // self._tones]
            corner[: len(H), : H.shape[1], : H.shape[2]] = H[:, :2, :2]
        return gains_db(corner).reshape(self._tones, 4).T

    def _take(self, pdu: Any) -> None:
        try:
            self._iterations = int(entry(pdu, "iterations"))
            waiting = self.nmsgs(pmt.intern("pdus"))
            if waiting % _MOST_BEHIND == 0 or waiting < _MOST_BEHIND:
                self._newest = self._gains(matrices(pdu, "channel_estimate"))
            count_pdu(self._tally, pdu)
        except MALFORMED:
            self._bad_messages += 1
            return
        self._items.append((self._tally.error_rate, self._iterations, self._newest))

    def _take_stats(self, stats: Any) -> None:
        lost = self._tally.lost
        try:
            count_missed(self._tally, stats)
        except MALFORMED:
            self._bad_messages += 1
        if self._tally.lost > lost:
            self._items.append((self._tally.error_rate, self._iterations, self._newest))

    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        count = min(len(self._items), len(output_items[0]))
        for n in range(count):
            share, iterations, gains = self._items.popleft()
            if len(self._items) > _MOST_BEHIND:
                gains = self._newest
            for out, value in zip(output_items, (share, iterations, *gains), strict=False):
                out[n] = value
        return count
