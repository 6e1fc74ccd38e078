# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading and making PDUs, for the blocks that are written in Python."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
import pmt

from .._base.arguments import Array
from .packet_tally import HEADER_BYTES, PacketTally

MALFORMED = (ValueError, TypeError, RuntimeError, OverflowError)
"""What these functions, and the pmt module, raise for a message of another shape."""
_U8VECTOR = pmt.serialize_str(pmt.make_u8vector(0, 0))  # two bytes of type, a length, padding


def entry(pdu: Any, key: str) -> Any:
    """A flag, number or name in the metadata, or None."""
    value = pmt.dict_ref(pmt.car(pdu), pmt.intern(key), pmt.PMT_NIL)
    for fits, convert in (
        (pmt.is_bool, pmt.to_bool),
        (pmt.is_integer, pmt.to_long),
        (pmt.is_real, pmt.to_double),
        (pmt.is_symbol, pmt.symbol_to_string),
    ):
        if fits(value):
            return convert(value)
    return None


def _entry_if_any(pdu: Any, key: str) -> Any:
    with suppress(*MALFORMED):  # metadata are optional
        return entry(pdu, key)


def number(pdu: Any, key: str) -> float | None:
    """A finite number in the metadata, or None."""
    value = _entry_if_any(pdu, key)
    return float(value) if type(value) in (int, float) and math.isfinite(value) else None


def failed(pdu: Any) -> bool:
    return _entry_if_any(pdu, "crc_ok") is False


def bytes_of(pdu: Any) -> bytes:
    """By way of PMT's serial form, which takes a twentieth of the time of a list of integers."""
    if pdu is None or not pmt.is_pair(pdu) or not pmt.is_u8vector(data := pmt.cdr(pdu)):
        raise TypeError("it must be a pair of a dictionary and a u8vector")
    return bytes(pmt.serialize_str(data)[len(_U8VECTOR) :])


def u8vector(data: bytes) -> Any:
    return pmt.deserialize_str(_U8VECTOR[:2] + len(data).to_bytes(4, "big") + _U8VECTOR[6:] + data)


def first_bytes(pdu: Any, count: int) -> bytes:
    data = pmt.cdr(pdu)
    return bytes(pmt.u8vector_ref(data, n) for n in range(min(pmt.length(data), count)))


def count_pdu(tally: PacketTally, pdu: Any) -> None:
    keys = ("crc_ok", "tx_packet", "start", "sequence", "copy", "copies", "damaged_delimiters")
    packet = {key: entry(pdu, key) for key in keys}
    if packet["tx_packet"] is packet["sequence"] is None and pmt.is_u8vector(pmt.cdr(pdu)):
        packet["data"] = first_bytes(pdu, HEADER_BYTES)
    tally.add(packet)


def count_missed(tally: PacketTally, stats: Any) -> None:
    """Takes a message from a receiver's "stats"."""
    tally.missed(pmt.to_long(pmt.dict_ref(stats, pmt.intern("missed_packets"), pmt.PMT_NIL)))


def matrices(pdu: Any, key: str) -> Array | None:
    """The metadata's (tones, antennas, streams) array, or None if it has none."""
    value = pmt.dict_ref(pmt.car(pdu), pmt.intern(key), pmt.PMT_NIL)
    if pmt.is_null(value):
        return None
    antennas, streams = entry(pdu, "antennas"), entry(pdu, "streams")
    if key == "channel_estimate":
        streams = entry(pdu, "space_time_streams") or streams
    if antennas is None:  # then it is 802.11 at 20 MHz
        shape = (48 if entry(pdu, "mcs") is None else 52, -1, streams)
    else:
        shape = (-1, antennas, streams)
    H = np.array(pmt.c32vector_elements(value), np.complex64).reshape(shape)
    if H.size == 0:
        raise ValueError(f"{key} is empty")
    return H


def gains_db(H: Array) -> Array:
    """-100 stands for nothing."""
    with np.errstate(all="ignore"):
        gains: Array = 10 * np.log10(np.nan_to_num(np.abs(H) ** 2) + 1e-10)
    return gains


def equalised(pdu: Any) -> Array:
    """A detector's "vectors" as (vectors, streams) symbols, by unbiased linear MMSE."""
    H = matrices(pdu, "channel")
    if H is None:
        raise ValueError("the message has no channel")
    y = np.array(pmt.c32vector_elements(pmt.cdr(pdu))).reshape(-1, H.shape[1], 1)
    H = H[np.arange(len(y)) % len(H)].astype(complex)
    matched = H.conj().swapaxes(1, 2)
    with np.errstate(all="ignore"):
        W = np.linalg.solve(matched @ H + entry(pdu, "noise_var") * np.eye(H.shape[2]), matched)
        symbols = (W @ y)[..., 0] / np.einsum("nij,nji->ni", W, H).real
    return np.asarray(symbols[np.isfinite(symbols).all(axis=1)])


def summary(pdu: Any) -> str:
    """A line under SUMMARY_HEADER."""

    def shown(key: str, style: str, scale: float = 1) -> str:
        value = entry(pdu, key)
        return "-" if value is None else format(value * scale, style)

    mcs, rate = entry(pdu, "mcs"), entry(pdu, "rate_mbps")
    passed = "recov." if entry(pdu, "recovered") else "ok"
    return _COLUMNS.format(
        shown("frame", "d"),
        {True: passed, False: "FAILED"}.get(entry(pdu, "crc_ok"), "-"),
        pmt.length(pmt.cdr(pdu)),
        f"MCS {mcs}" if mcs is not None else "-" if rate is None else f"{rate:.3g} Mb/s",
        shown("streams", "d"),
        shown("snr_db", ".1f"),
        shown("cfo_hz", ".1f", 1e-3),
        shown("iterations", "d"),
        "".join(chr(byte) if 32 <= byte < 127 else "." for byte in first_bytes(pdu, 24)),
    )


_COLUMNS = "{:>8} {:<6} {:>6} {:>8} {:>7} {:>6} {:>7} {:>6}  {}"
SUMMARY_HEADER = _COLUMNS.format(
    "frame", "check", "length", "mode", "streams", "SNR dB", "CFO kHz", "passes", "data"
)
