# SPDX-License-Identifier: GPL-3.0-or-later
"""The report of a user's own link, for `decode` and `rx`."""

from collections.abc import Set
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .._base.streaming import Packet
from .._io.payloads import Origin
from .findings import as_json
from .own_link import OwnLink, link_piece_in
from .packet_report import PacketReport
from .summary import Source

if TYPE_CHECKING:
    from .._survey.diagnosis import Attempt

_WHOLE = (
    "iterations",
    "sequence",
    "copy",
    "copies",
    "streams",
    "cfo_hz",
    "nodes",
    "frequency_hz",
    "offset_hz",
    "capture",
    "time_ns",
)


class LinkReport(PacketReport):
    check_name = "CRC"

    def __init__(self, link: OwnLink, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._link = link

    @staticmethod
    def _origin(packet: Packet) -> Origin | None:
        return Origin.carrying(link_piece_in(packet["data"]), packet["sequence"], 65536)

    def _json(self, packets: list[Packet], keys: Set[str]) -> list[str]:
        return [self._json_line(packet) for packet in packets]

    @staticmethod
    def _json_line(packet: Packet) -> str:
        numbers = "".join(f'"{key}": {round(packet[key])}, ' for key in _WHOLE if key in packet)
        numbers += '"recovered": true, ' * ("recovered" in packet)
        return (
            f'{{"start": {packet["start"]}, "crc_ok": {str(packet["crc_ok"]).lower()}, {numbers}'
            f'"rate_mbps": {packet["rate_mbps"]:.4g}, "snr_db": {packet["snr_db"]:.1f}, '
            f'"power_dbfs": {packet["power_dbfs"]:.1f}, '
            f'{as_json(packet)}"length": {packet["length"]}, '
            f'"data": "{packet["data"].hex()}"}}\n'
        )

    def _attempt(self, source: Source) -> "Attempt":
        return replace(super()._attempt(source), fmt=self._link.fmt, ofdm=self._link.ofdm)
