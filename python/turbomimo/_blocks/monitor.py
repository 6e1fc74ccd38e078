# SPDX-License-Identifier: GPL-3.0-or-later
"""Streams to plot, from the Wi-Fi receiver's PDUs."""

from collections import deque
from typing import Any

import numpy as np
import pmt

from .._base.arguments import Array, whole
from .._base.lifetimes import PythonBlock

TONES = 52


class wifi_monitor(PythonBlock):
    """For each PDU on "pdus", gives an item on each of six outputs.

    They are the share of the last `window` PDUs that failed their FCS, the iterations used, and
    the gains in dB of h00, h01, h10 and h11 over 52 data tones (-100 where there is none).
    """

    def __init__(self, window: int = 100) -> None:
        super().__init__("wifi_monitor", None, [np.float32] * 2 + [(np.float32, (TONES,))] * 4)
        self._failures: deque[bool] = deque(maxlen=whole("window", window, 1))
        self._items: deque[tuple[Any, ...]] = deque(maxlen=1024)  # plots need not see them all
        self._bad_messages = 0
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self._take)

    def stats(self) -> dict[str, int]:
        return {"bad_messages": self._bad_messages}

    def _take(self, pdu: Any) -> None:
        def entry(key: str) -> Any:
            return pmt.dict_ref(pmt.car(pdu), pmt.intern(key), pmt.PMT_NIL)

        try:
            tones = TONES if pmt.is_integer(entry("mcs")) else 48
            H = np.reshape(
                pmt.c32vector_elements(entry("channel_estimate")),
                (tones, -1, pmt.to_long(entry("streams"))),
            )[:, :2, :2]
            failed, iterations = not pmt.to_bool(entry("crc_ok")), pmt.to_long(entry("iterations"))
        except (ValueError, RuntimeError):
            self._bad_messages += 1
            return
        power = np.zeros((TONES, 2, 2))
        power[:tones, : H.shape[1], : H.shape[2]] = np.abs(H) ** 2
        gains = 10 * np.log10(power + 1e-10).reshape(TONES, 4).T
        self._failures.append(failed)
        self._items.append((sum(self._failures) / len(self._failures), iterations, *gains))

    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        count = min(len(self._items), len(output_items[0]))
        for n in range(count):
            for out, value in zip(output_items, self._items.popleft(), strict=True):
                out[n] = value
        return count
