# SPDX-License-Identifier: GPL-3.0-or-later
"""What an 802.11 frame says of itself: its type, addresses and SSID (IEEE 802.11-2020, 9.2-9.3)."""

from typing import NamedTuple

MacFields = dict[str, str]

_FCS = 4
_MANAGEMENT, _CONTROL, _DATA, _EXTENSION = range(4)
_SUBTYPES = {
    _MANAGEMENT: "assoc-request assoc-response reassoc-request reassoc-response probe-request "
    "probe-response timing-advert - beacon atim disassoc auth deauth action action-no-ack -",
    _CONTROL: "- - trigger tack report-poll ndp-announce control-ext control-wrapper "
    "block-ack-req block-ack ps-poll rts cts ack cf-end cf-end-ack",
    _DATA: "data data-cf-ack data-cf-poll data-ack-poll null cf-ack cf-poll cf-ack-poll qos-data "
    "qos-data-ack qos-data-poll qos-data-both qos-null - qos-cf-poll qos-cf-ack-poll",
    _EXTENSION: "dmg-beacon s1g-beacon" + " -" * 14,
}
_NO_TRANSMITTER = ("control-wrapper", "cts", "ack", "reserved")
_FIXED_BYTES = {
    "assoc-request": 4,
    "reassoc-request": 10,
    "probe-request": 0,
    "probe-response": 12,
    "beacon": 12,
}
"""Of the bodies that have an SSID, before their elements."""
_PROTECTED, _HT_CONTROL = 0x40, 0x80
_IS_AMSDU = 0x80
# Where each address starts. Wireshark calls them by the same names.
_A1, _A2, _A3, _A4 = 4, 10, 16, 24
_BY_DIRECTION = (
    {"da": _A1, "sa": _A2, "bssid": _A3},
    {"da": _A3, "sa": _A2, "bssid": _A1},
    {"da": _A1, "sa": _A3, "bssid": _A2},
    {"da": _A3, "sa": _A4},
)
"""By the bits To DS and From DS."""


class _Layout(NamedTuple):
    name: str
    addresses: tuple[tuple[str, int], ...]
    has_qos: bool


def _layout(control: int, direction: int) -> _Layout:
    version, kind, subtype = control & 3, control >> 2 & 3, control >> 4
    name = _SUBTYPES[kind].split()[subtype]
    name = "reserved" if name == "-" or version else name
    addresses = {} if version or kind == _EXTENSION else {"ra": _A1}
    if addresses and name not in _NO_TRANSMITTER:
        addresses["ta"] = _A2
        if kind != _CONTROL:
            addresses |= _BY_DIRECTION[direction if kind == _DATA else 0]
    return _Layout(name, tuple(addresses.items()), name.startswith("qos-data"))


_LAYOUTS = [[_layout(control, direction) for direction in range(4)] for control in range(256)]


def _ssid(frame: bytes, start: int) -> str | None:
    end = len(frame) - _FCS
    while start + 2 <= end and (after := start + 2 + frame[start + 1]) <= end:
        if frame[start] == 0:
            return frame[start + 2 : after].decode("utf-8", "backslashreplace")
        start = after
    return None


def mac_fields(frame: bytes) -> MacFields:
    """Those of "frame_type", "ra", "ta", "da", "sa", "bssid" and "ssid" that the frame holds.

    It ends in its FCS. An SSID may be any bytes: those that are not UTF-8 read as \\xff does.
    """
    last = len(frame) - _FCS - 6
    if last < _A1:
        return {}
    flags = frame[1]
    name, addresses, has_qos = _LAYOUTS[frame[0]][flags & 3]
    if has_qos and last >= _A3 + 4:
        qos = _A4 + 6 * (flags & 3 == 3)
        if qos < last + 6 and frame[qos] & _IS_AMSDU:  # its subframes have the far addresses
            addresses = tuple(each for each in addresses if each[1] < _A3 or each[0] == "bssid")
    fields = {"frame_type": name}
    for key, start in addresses:
        if start <= last:
            fields[key] = frame[start : start + 6].hex(":")
    if name in _FIXED_BYTES and not flags & _PROTECTED:
        header = 28 if flags & _HT_CONTROL else 24
        if (ssid := _ssid(frame, header + _FIXED_BYTES[name])) is not None:
            fields["ssid"] = ssid
    return fields


def essence(frame: bytes) -> bytes:
    """A frame with the same `mac_fields`. A flow of data has just one, which can be cached."""
    if len(frame) < 30 or frame[0] & 0x0C != _DATA << 2 or frame[1] & 3 == 3:
        return frame
    return b"%b\0\0%b\0\0%c\0\0\0\0\0" % (frame[:2], frame[4:22], frame[_A4] & _IS_AMSDU)


def quoted(text: str) -> str:
    """For a terminal, with escapes for all that could move the cursor or reorder the line."""
    shown = (c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    return '"' + "".join(shown).replace('"', '\\"') + '"'
