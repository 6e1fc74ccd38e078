# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets as pcap with radiotap headers, as Wireshark and tshark read it."""

import struct

from .._base.streaming import Packet

_NANOSECOND_PCAP = 0xA1B23C4D
_RADIOTAP = 127
_TSFT, _FLAGS, _RATE, _CHANNEL, _DBM_SIGNAL, _DB_SIGNAL, _MCS, _AMPDU, _VHT, _NO_PSDU = (
    1 << n for n in (0, 1, 2, 3, 5, 12, 19, 20, 21, 26)
)
_HAS_FCS, _BAD_FCS = 0x10, 0x40
_OFDM, _2GHZ, _5GHZ = 0x0040, 0x0080, 0x0100
_NARROW = {10e6: 0x4000, 5e6: 0x8000}  # half and quarter rate
_MCS_KNOWN = 0x7F  # width, index, guard interval, format, code, STBC and extension streams

_VHT_KNOWN = 0x1F5  # STBC, guard interval, LDPC's extra symbol, beamforming, width, group and AID
_VHT_WIDTHS = {20: 0, 40: 1, 80: 4}

PCAP_HEADER = struct.pack("<IHHiIII", _NANOSECOND_PCAP, 2, 4, 0, 0, 1 << 18, _RADIOTAP)
TSFT_MARKS = ("mpdu", "end")
_TRAINING_SYMBOLS = (0, 1, 2, 4, 4)  # by the number of streams
_NOT_YET = 2**64 - 1
"""Wireshark takes an A-MPDU's end from its last MPDU, if the others have this TSFT."""


def _preamble_us(packet: Packet) -> int:
    """Up to the data field, in a channel of 20 MS/s."""
    if "mcs" not in packet:
        return 20
    symbols = _TRAINING_SYMBOLS[packet.get("space_time_streams") or packet["streams"]]
    symbols += _TRAINING_SYMBOLS[packet.get("extension_streams", 0)]
    return 32 + 4 * (symbols + bool(packet.get("vht")))  # VHT-SIG-B follows the training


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


class PcapRecords:
    """A record's own time is its packet's first sample. Its TSFT is at one of TSFT_MARKS.

    Radiotap defines TSFT as the MPDU's first bit, but Wireshark's default is the packet's end.
    """

    def __init__(self, lane_rate: float, lanes: int, tsft: str) -> None:
        self._channel_flags = _OFDM | _NARROW.get(lane_rate, 0)
        self._lane_rate, self._lanes, self._marks_end = lane_rate, lanes, tsft == "end"

    def _tsft(self, packet: Packet, time_ns: int) -> int:
        if not self._marks_end:
            samples = 20.0 * _preamble_us(packet)
        elif packet.get("mpdu", 0) + 1 < packet.get("mpdus", 0):
            return _NOT_YET
        else:  # "samples" are those of its receiver, which is at least as wide as the packet
            samples = packet["samples"] / max(self._lanes, packet["width"] // 20)
        return (time_ns + round(1e9 * samples / self._lane_rate) + 500) // 1000

    def record(self, packet: Packet, time_ns: int) -> bytes:
        """Leaves out a rate or a frequency that radiotap cannot hold."""
        time_ns = min(max(time_ns, 0), 2**32 * 10**9 - 1)
        present = _TSFT | _FLAGS | _DBM_SIGNAL | _DB_SIGNAL
        flags = 0 if "sounding" in packet else _HAS_FCS | (0 if packet["crc_ok"] else _BAD_FCS)
        # Fields come in the order of their bits, each aligned to its own size.
        fields = struct.pack("<QB", self._tsft(packet, time_ns), flags)
        if "mcs" not in packet and 0 < (rate := round(2 * packet["rate_mbps"])) < 256:
            present |= _RATE
            fields += struct.pack("B", rate)
        if 0 < (megahertz := round(packet.get("frequency_hz", 0) / 1e6)) < 2**16:
            present |= _CHANNEL
            channel = self._channel_flags | (_5GHZ if megahertz > 4000 else _2GHZ)
            fields += bytes(len(fields) % 2) + struct.pack("<HH", megahertz, channel)
        # Radiotap has no field for dBFS, so it stands in that for dBm, as if uncalibrated.
        fields += struct.pack("b", min(127, max(-128, round(packet["power_dbfs"]))))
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
        body: bytes = struct.pack("<BBHI", 0, 0, 8 + len(fields), present) + fields + packet["data"]
        whole, nanoseconds = divmod(time_ns, 10**9)
        return struct.pack("<IIII", whole, nanoseconds, len(body), len(body)) + body
