# SPDX-License-Identifier: GPL-3.0-or-later
"""The report of a user's own link, for `decode` and `rx`."""

from statistics import median

from .._blocks.streaming import Packet
from .findings import as_json
from .packet_report import PacketReport
from .summary import Source


class LinkReport(PacketReport):
    check_name = "CRC"

    def _json(self, packet: Packet) -> str:
        whole = ("iterations", "sequence", "streams", "cfo_hz", "nodes", "frequency_hz", "time_ns")
        numbers = "".join(f'"{key}": {round(packet[key])}, ' for key in whole if key in packet)
        return (
            f'{{"start": {packet["start"]}, "crc_ok": {str(packet["crc_ok"]).lower()}, {numbers}'
            f'"rate_mbps": {packet["rate_mbps"]:.4g}, "snr_db": {packet["snr_db"]:.1f}, '
            f'{as_json(packet)}"length": {len(packet["data"])}, '
            f'"data": "{packet["data"].hex()}"}}\n'
        )

    def _causes(self, source: Source) -> list[str]:
        from .._survey.diagnosis import clipping  # noqa: PLC0415

        samples = self.excerpt.samples()
        if samples.size and (clipped := clipping(samples, bool(self._failures))):
            return [clipped]
        if self._failures:
            snr_db = median(packet["snr_db"] for packet in self._failures)
            return [
                f"The packets that failed have an SNR of about {snr_db:.0f} dB; "
                "`simulate` with the same link options tells what they need."
            ]
        return [f"{source.advice} Both ends also need the same --fft-size and --cp."]
