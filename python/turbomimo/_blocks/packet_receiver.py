# SPDX-License-Identifier: GPL-3.0-or-later
"""What the receivers of every waveform share."""

from collections.abc import Callable
from typing import Any

from gnuradio import gr

from .. import _native
from .._base.arguments import Array
from .._base.streaming import Packet, decode_chunks
from .._frame import frame_format
from .loop import LoopBlock, decoder_for, sphere_detector

PACKET_LLR_MAX = 8.0


def shape_estimate(packet: Packet) -> None:
    """Makes a packet's "channel_estimate", and any "csi", (tones, antennas, space-time streams)."""
    shape = (-1, packet["antennas"], packet.get("space_time_streams", packet["streams"]))
    for key in packet.keys() & {"channel_estimate", "csi"}:
        packet[key] = packet[key].reshape(shape)


class PacketReceiver(LoopBlock):
    """A front end with the loop behind it.

    `filters` makes the blocks before each antenna, and `follower` comes before them all.
    `strip_bytes` are cut from the end of each PDU. With `cancel`, the decoder's verdicts go back
    to the front end, for successive cancellation.
    """

    def __init__(
        self,
        name: str,
        front: Any,
        iterations: int,
        llr_max: float,
        *,
        fixed_point: bool | None,
        log_map: bool,
        sweeps: int,
        drop_failed: bool,
        filters: Callable[[], list[Any]],
        follower: Any = None,
        strip_bytes: int = 0,
        cancel: bool = True,
        **options: Any,
    ) -> None:
        count = front.input_signature().max_streams()
        super().__init__(
            name, gr.io_signature(count, count, gr.sizeof_gr_complex), gr.io_signature(0, 0, 0)
        )
        unused = frame_format(1)  # every packet's tag brings its own
        options = {"shortcuts": True, "threads": 0} | options
        detector = sphere_detector(unused, count, iterations, llr_max, **options)
        fixed_point = not log_map if fixed_point is None else fixed_point
        self._connect_loop(front, detector, decoder_for(unused, log_map, fixed_point, sweeps))
        if cancel:
            self.msg_connect(self._decoder, "verdicts", front, "verdicts")
        for block in (front, self._decoder):
            _native.share_cores(block, int(options["threads"]))
        _native.filter_pdus(self._decoder, bool(drop_failed), strip_bytes)
        self._follower = follower
        for port in range(count):
            following = [(follower, port)] if follower else []
            self.connect((self, port), *following, *filters(), (front, port))
        self._export_messages(front, "stats")

    def _loop_troubles(self) -> dict[str, int]:
        """The counters, besides the front end's, that a summary has to mention."""
        stats = self.stats()
        detector = {
            key: stats["detector"][key] for key in ("detector_errors", "over_budget_frames")
        }
        return detector | {key: stats["decoder"][key] for key in ("code_errors", "duplicates")}

    def _decode(
        self, streams: Array, **other_ports: Callable[[list[Packet]], None]
    ) -> list[Packet]:
        """Runs over (antennas, samples). `other_ports` take what comes out of those."""
        packets: list[Packet] = []
        decode_chunks([streams], self, packets.extend, with_arrays=True, other_ports=other_ports)
        for packet in packets:
            del packet["arrived"]
            shape_estimate(packet)
        return packets
