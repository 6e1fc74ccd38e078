# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets as pcap with radiotap headers, as Wireshark and tshark read it."""

import struct
from typing import IO

from .._blocks.streaming import Packet

_NANOSECOND_PCAP = 0xA1B23C4D
_RADIOTAP = 127
_TSFT, _FLAGS, _RATE, _CHANNEL, _DB_SIGNAL, _MCS, _AMPDU = (
    1 << n for n in (0, 1, 2, 3, 12, 19, 20)
)
_HAS_FCS, _BAD_FCS = 0x10, 0x40


class PcapWriter:
    def __init__(self, file: IO[bytes], frequency: float | None) -> None:
        self._file = file
        self._megahertz = round(frequency / 1e6) if frequency and frequency < 65e9 else 0
        file.write(struct.pack("<IHHiIII", _NANOSECOND_PCAP, 2, 4, 0, 0, 1 << 18, _RADIOTAP))

    def write(self, packet: Packet, seconds: float) -> None:
        is_ht = "mcs" in packet
        present = _TSFT | _FLAGS | _DB_SIGNAL | (_MCS if is_ht else _RATE)
        flags = _HAS_FCS | (0 if packet["crc_ok"] else _BAD_FCS)
        # Fields come in the order of their bits, each aligned to its own size.
        fields = struct.pack("<QB", round(seconds * 1e6), flags)
        if not is_ht:
            fields += struct.pack("B", round(2 * packet["rate_mbps"]))
        if self._megahertz:
            present |= _CHANNEL
            band = 0x0100 if self._megahertz > 4000 else 0x0080
            fields += bytes(len(fields) % 2) + struct.pack("<HH", self._megahertz, band | 0x0040)
        fields += struct.pack("B", min(255, max(0, round(packet["snr_db"]))))
        if is_ht:  # known: bandwidth, index, guard interval, format and code
            fields += struct.pack("BBB", 0x1F, 0x04 if packet["short_gi"] else 0, packet["mcs"])
        if "mpdu" in packet:
            present |= _AMPDU
            last = 0x08 if packet["mpdu"] + 1 == packet["mpdus"] else 0
            fields += bytes(-len(fields) % 4)
            fields += struct.pack("<IHBB", packet["frame"] % 2**32, 0x04 | last, 0, 0)
        body = struct.pack("<BBHI", 0, 0, 8 + len(fields), present) + fields + packet["data"]
        whole, nanoseconds = divmod(round(seconds * 1e9), 10**9)
        self._file.write(struct.pack("<IIII", whole, nanoseconds, len(body), len(body)) + body)
