# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets as pcap with radiotap headers, as Wireshark and tshark read it."""

import struct
from typing import IO

from .._blocks.streaming import Packet

_NANOSECOND_PCAP = 0xA1B23C4D
_RADIOTAP = 127
_TSFT, _FLAGS, _RATE, _CHANNEL, _DB_SIGNAL, _MCS, _AMPDU, _VHT, _NO_PSDU = (
    1 << n for n in (0, 1, 2, 3, 12, 19, 20, 21, 26)
)
_HAS_FCS, _BAD_FCS = 0x10, 0x40
_OFDM, _2GHZ, _5GHZ = 0x0040, 0x0080, 0x0100
_NARROW = {10e6: 0x4000, 5e6: 0x8000}  # half and quarter rate
_MCS_KNOWN = 0x7F  # width, index, guard interval, format, code, STBC and extension streams

_VHT_KNOWN = 0x1F5  # STBC, guard interval, LDPC's extra symbol, beamforming, width, group and AID
_VHT_WIDTHS = {20: 0, 40: 1, 80: 4}


def _ht_field(packet: Packet) -> bytes:
    high, low = divmod(packet.get("extension_streams", 0), 2)
    mode = (packet.get("width") == 40) | packet["short_gi"] << 2 | low << 7
    mode |= packet.get("ldpc", 0) << 4 | packet.get("stbc", 0) << 5
    return struct.pack("BBB", _MCS_KNOWN | high << 7, mode, packet["mcs"])


def _vht_field(packet: Packet) -> bytes:
    flags = packet["stbc"] | packet["short_gi"] << 2
    flags |= packet["ldpc_extra_symbol"] << 4 | packet["beamformed"] << 5
    user = packet["mcs"] << 4 | packet["streams"]
    rest = packet["ldpc"], packet["group_id"], packet["partial_aid"]
    return struct.pack("<HBBB3xBBH", _VHT_KNOWN, flags, _VHT_WIDTHS[packet["width"]], user, *rest)


class PcapWriter:
    def __init__(self, file: IO[bytes], bandwidth: float) -> None:
        self._file = file
        self._channel_flags = _OFDM | _NARROW.get(bandwidth, 0)
        file.write(struct.pack("<IHHiIII", _NANOSECOND_PCAP, 2, 4, 0, 0, 1 << 18, _RADIOTAP))

    def write(self, packet: Packet, time_ns: int) -> None:
        """Leaves out a rate or a frequency that radiotap cannot hold."""
        time_ns = min(max(time_ns, 0), 2**32 * 10**9 - 1)
        present = _TSFT | _FLAGS | _DB_SIGNAL
        flags = 0 if "sounding" in packet else _HAS_FCS | (0 if packet["crc_ok"] else _BAD_FCS)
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
        if "mcs" in packet and not packet.get("vht"):
            present |= _MCS
            fields += _ht_field(packet)
        if "mpdu" in packet:
            present |= _AMPDU
            last = 0x08 if packet["mpdu"] + 1 == packet["mpdus"] else 0
            fields += bytes(-len(fields) % 4)
            fields += struct.pack("<IHBB", packet["frame"] % 2**32, 0x04 | last, 0, 0)
        if packet.get("vht"):
            present |= _VHT
            fields += bytes(len(fields) % 2) + _vht_field(packet)
        if "sounding" in packet:
            present |= _NO_PSDU
            fields += bytes(1)
        body = struct.pack("<BBHI", 0, 0, 8 + len(fields), present) + fields + packet["data"]
        whole, nanoseconds = divmod(time_ns, 10**9)
        self._file.write(struct.pack("<IIII", whole, nanoseconds, len(body), len(body)) + body)
