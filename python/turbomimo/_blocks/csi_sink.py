# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that writes each packet's measured channel to a file."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pmt
from gnuradio import gr

from .._base.lifetimes import GeneralPythonBlock
from .._base.streaming import Packet
from .._io.csi_files import FACTS, CsiWriter
from .._io.writing import File
from .pdus import MALFORMED, entry, first_bytes

_NUMBERS = ("antennas", "width", "mpdu", "mpdus", "sample_rate", "tone_spacing_hz")
_HEADER_BYTES = 36  # enough for any 802.11 frame's addresses
_PORT = pmt.intern("pdus")


def _packet(pdu: Any) -> Packet:
    keys = (*_NUMBERS, *(FACTS.names or ()))
    packet = {key: value for key in keys if (value := entry(pdu, key)) is not None}
    packet["data"] = first_bytes(pdu, _HEADER_BYTES)
    for key, convert in (("csi", pmt.c32vector_elements), ("tones", pmt.s32vector_elements)):
        if not pmt.is_null(value := pmt.dict_ref(pmt.car(pdu), pmt.intern(key), pmt.PMT_NIL)):
            packet[key] = convert(value)
    if pmt.is_tuple(time := pmt.dict_ref(pmt.car(pdu), pmt.intern("rx_time"), pmt.PMT_NIL)):
        seconds, fraction = pmt.to_python(time)
        packet["time_ns"] = seconds * 10**9 + round(1e9 * fraction)
    return packet


class csi_sink(GeneralPythonBlock):
    """Takes the "pdus" of a receiver that has `csi`, and writes the file that `decode --csi` does.

    Its name ends in .npz, .npy or .mat, and it takes that form when the flowgraph stops. Until
    then, and after a failed write, it is a journal that `load_csi` and `channel_model` read.
    """

    def __init__(self, file: File) -> None:
        self._writer, self._lock = CsiWriter(file), threading.Lock()
        super().__init__("csi_sink", None, None)
        self._faults = {"bad_messages": 0, "write_errors": 0}
        self.message_port_register_in(_PORT)
        self.set_msg_handler(_PORT, self._take)

    def stats(self) -> dict[str, int]:
        return {"packets": self._writer.packets, **self._faults}

    @contextmanager
    def _counting_faults(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except (OSError, KeyError, ZeroDivisionError, *MALFORMED) as error:
            counter = "write_errors" if isinstance(error, OSError) else "bad_messages"
            self._faults[counter] += 1
            if self._faults[counter] == 1:
                gr.logger("csi_sink").error(str(error))

    def _take(self, pdu: Any) -> None:
        with self._counting_faults():
            self._writer.add([_packet(pdu)])

    def stop(self) -> bool:
        while self.nmsgs(_PORT):  # the sender's "done" can overtake its last PDUs
            self._take(self.delete_head_nowait(_PORT))
        with self._counting_faults():
            self._writer.close()
        return True
