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
_OFDM, _2GHZ, _5GHZ = 0x0040, 0x0080, 0x0100
_NARROW = {10e6: 0x4000, 5e6: 0x8000}  # half and quarter rate
_MCS_KNOWN = 0x7F  # width, index, guard interval, format, code, STBC and extension streams


class PcapWriter:
    def __init__(self, file: IO[bytes], bandwidth: float) -> None:
        self._file = file
        self._channel_flags = _OFDM | _NARROW.get(bandwidth, 0)
        file.write(struct.pack("<IHHiIII", _NANOSECOND_PCAP, 2, 4, 0, 0, 1 << 18, _RADIOTAP))

    def write(self, packet: Packet, time_ns: int) -> None:
        """Leaves out a rate or a frequency that radiotap cannot hold."""
        time_ns = min(max(time_ns, 0), 2**32 * 10**9 - 1)
        present = _TSFT | _FLAGS | _DB_SIGNAL
        flags = _HAS_FCS | (0 if packet["crc_ok"] else _BAD_FCS)
        # Fields come in the order of their bits, each aligned to its own size.
        fields = struct.pack("<QB", (time_ns + 500) // 1000, flags)
        if "mcs" not in packet and 0 < (rate := round(2 * packet["rate_mbps"])) < 256:
            present |= _RATE
            fields += struct.pack("B", rate)
        if 0 < (megahertz := round(packet.get("frequency_hz", 0) / 1e6)) < 2**16:
            present |= _CHANNEL
            channel = self._channel_flags | (_5GHZ if megahertz > 4000 else _2GHZ)
            fields += bytes(len(fields) % 2) + struct.pack("<HH", megahertz, channel)
        fields += struct.pack("B", min(255, max(0, round(packet["snr_db"]))))
        if "mcs" in packet:
            present |= _MCS
            high, low = divmod(packet.get("extension_streams", 0), 2)
            mode = packet["short_gi"] << 2 | low << 7
            fields += struct.pack("BBB", _MCS_KNOWN | high << 7, mode, packet["mcs"])
        if "mpdu" in packet:
            present |= _AMPDU
            last = 0x08 if packet["mpdu"] + 1 == packet["mpdus"] else 0
            fields += bytes(-len(fields) % 4)
            fields += struct.pack("<IHBB", packet["frame"] % 2**32, 0x04 | last, 0, 0)
        body = struct.pack("<BBHI", 0, 0, 8 + len(fields), present) + fields + packet["data"]
        whole, nanoseconds = divmod(time_ns, 10**9)
        self._file.write(struct.pack("<IIII", whole, nanoseconds, len(body), len(body)) + body)
