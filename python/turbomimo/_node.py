# SPDX-License-Identifier: GPL-3.0-or-later
"""`link_node`, the block round the protocol in `_net/`, and its default formats."""

import math
import threading
import time
from collections import Counter, deque
from random import SystemRandom
from typing import Any

import pmt
from gnuradio import gr

from ._base.arguments import byte_string, real, whole
from ._base.lifetimes import GeneralPythonBlock
from ._blocks import link_reports, pdus
from ._code.ldpc import ldpc_code
from ._detect import qam
from ._frame import frame_format
from ._link import Formats, _settings, ofdm_modulate
from ._net.airtime import Mode
from ._net.endpoint import QUEUE_BYTES, Endpoint
from ._ofdm import ofdm_format

_SEND, _FROM_AIR, _RECEIVED, _TO_AIR, _STATS, _SYSTEM = map(
    pmt.intern, ("send", "from_air", "received", "to_air", "stats", "system")
)
_HEADER_KEYS = tuple(map(pmt.intern, ("format_index", "sequence", "copy")))
_LOW_LATENCY = pmt.to_pmt({"low_latency": True})
_GOODPUT_REPORTS = 8  # over which goodput is averaged
_LINGER = 5.0  # for which a node whose source has ended waits for a link that is not up

# Streams, points and the rate of 802.11's LDPC code. On full packets it needs 1 to 3.5 dB less
# than the convolutional code, for about the same work. No rung is over twice the one below.
# Streams come before points, since each brings its antenna's power.
_LADDERS = {
    1: "1 2 1/2, 1 4 1/2, 1 4 3/4, 1 16 1/2, 1 16 3/4, 1 64 2/3, 1 64 5/6",
    2: "1 2 1/2, 2 2 1/2, 2 4 1/2, 2 4 3/4, 2 16 1/2, 2 16 3/4, 2 64 2/3, 2 64 5/6",
    4: "1 2 1/2, 2 2 1/2, 4 2 1/2, 4 4 1/2, 4 4 3/4, 4 16 1/2, 4 16 3/4, 4 64 2/3, 4 64 5/6",
}


def _rung(streams: str, points: str, rate: str) -> frame_format:
    bits = int(streams) * (int(points).bit_length() - 1)
    length = 1296 if bits == 1 else 1944  # the shortest codeword that holds an acknowledgement
    code = ldpc_code.wifi(length, rate)
    return frame_format(int(streams), qam(int(points)), code, vectors=math.ceil(length / bits))


def link_formats(antennas: int = 1) -> list[frame_format]:
    """A ladder of formats for `link_node`, from the most robust to the fastest.

    `antennas` is 1, 2 or 4. Give the same list to the transmitter and the receiver.
    """
    if whole("antennas", antennas) not in _LADDERS:
        raise ValueError(f"antennas must be 1, 2 or 4, not {antennas}")
    return [_rung(*rung.split()) for rung in _LADDERS[int(antennas)].split(",")]


def modes_of(formats: Formats, ofdm: ofdm_format | None, gap: int) -> list[Mode]:
    listed, tones = _settings(formats, ofdm)
    if len(listed) > 64:
        raise ValueError(f"formats must be a list of 1 to 64, not {len(listed)}")
    width, symbol = len(tones.data_tones), tones.fft_size + tones.cp
    sample = frame_format(1, qam(4), vectors=64)  # one frame holds one byte
    preamble = ofdm_modulate(b"0", sample, tones).shape[1]
    preamble -= (tones.training_repeats + math.ceil(sample.vectors / width)) * symbol
    return [
        Mode(
            *(each.streams, each.info_bits // each.frames, each.vectors // each.frames),
            *(width, symbol, preamble + each.streams * tones.training_repeats * symbol + gap),
        )
        for each in listed
    ]


class link_node(GeneralPythonBlock):
    """One end of a two-way link, on which datagrams arrive once and in order.

    PDUs of 0 to 65,535 bytes on "send" come out of the other end's "received". Connect "to_air"
    to an `ofdm_transmitter`, and an `ofdm_receiver`'s "pdus", failed ones too, to "from_air".
    `stats()` and `state()` also leave on "stats", four times a second.

    Args:
        formats: the transmitter's list, from the most robust to the fastest, such as
            `link_formats(2)`; or one format.
        ofdm, gap: the transmitter's, from which the node knows how long a packet is.
        sample_rate: the air's, before any oversampling. If given, packets go to the transmitter
            no faster than it can send them, which keeps the delay low.
        link: 0 to 65,535. Nodes pair only with those that have the same.
        queue_bytes: how much may wait or be unacknowledged, counting 10 more for each datagram.
            What does not fit is refused; see `wait_for_room`.
    """

    def __init__(
        self,
        formats: Formats,
        ofdm: ofdm_format | None = None,
        sample_rate: float | None = None,
        *,
        link: int = 0,
        gap: int = 1024,
        queue_bytes: int = QUEUE_BYTES,
    ) -> None:
        if sample_rate is not None and not 1 <= real("sample_rate", sample_rate) < 1e12:
            raise ValueError(f"sample_rate must be 1 or more, or None, not {sample_rate}")
        self._end = Endpoint(
            modes_of(formats, ofdm, whole("gap", gap, 0, 20_000_000)),
            SystemRandom(),  # two ends that seed `random` alike must still differ
            whole("link", link, 0, 65_535),
            None if sample_rate is None else float(sample_rate),
            whole("queue_bytes", queue_bytes, 1024, 2**40),
        )
        super().__init__("link_node", None, None)
        self._lock = threading.RLock()
        self._alarm, self._room = threading.Condition(self._lock), threading.Condition(self._lock)
        self._timer: threading.Thread | None = None
        self._wakes_at = 0.0
        self._ran, self._started = 0.0, 0.0  # the protocol's time stands still between runs
        self._done: tuple[Any, float] | None = None  # the scheduler's message, and when last up
        self._faults: Counter[str] = Counter()
        self._totals = deque([(0.0, 0.0, 0.0)], _GOODPUT_REPORTS)  # time, bytes out and in
        self._log = gr.logger("link_node")
        for port in (_RECEIVED, _TO_AIR, _STATS):
            self.message_port_register_out(port)
        for port, handler in ((_SEND, self._on_send), (_FROM_AIR, self._on_air)):
            self.message_port_register_in(port)
            self.set_msg_handler(port, handler)
        self.set_msg_handler(_SYSTEM, self._on_system)

    def send(self, datagram: bytes) -> bool:
        """As a PDU on "send", from any thread. Returns False if it was refused."""
        data = byte_string("datagram", datagram)
        with self._lock:
            taken = self._queue(data)
            self._transmit()
        return taken

    def wait_for_room(self, timeout: float | None = None) -> bool:
        """Holds a source back until less than three packets' worth waits for its first turn.

        Returns False after `timeout` seconds or, with none, when the flowgraph is not running.
        """
        with self._lock:
            patient = timeout is not None
            self._room.wait_for(lambda: self._end.has_room or not (patient or self._timer), timeout)
            return self._end.has_room

    def state(self) -> str:
        """One of these, by the last two seconds or so.

        "up": each end hears the other. "unheard": the other end does not hear this one.
        "garbled": packets come, but none decodes. "foreign": only other links are heard.
        "silent": nothing is heard.
        """
        with self._lock:
            return self._end.state(self._now())

    def stats(self) -> dict[str, float]:
        """Counters and measurements. What has not been measured yet is NaN."""
        with self._lock:
            stats = self._end.stats()
            then, sent, received = self._totals[0]
            scale = 8 / max(self._now() - then, link_reports.PERIOD)
            return stats | {
                "bad_messages": self._faults["bad_messages"],
                "goodput_sent_bps": scale * (stats["bytes_acknowledged"] - sent),
                "goodput_received_bps": scale * (stats["bytes_received"] - received),
            }

    def start(self) -> bool:
        with self._lock:
            if self._timer is None:
                self._started, self._done = time.monotonic(), None
                self._timer = threading.Thread(
                    target=self._keep_time, name="link_node", daemon=True
                )
                self._timer.start()
        return True

    def stop(self) -> bool:
        with self._lock:
            self._ran = self._now()
            timer, self._timer = self._timer, None
            self._alarm.notify()
            self._room.notify_all()
        if timer:
            timer.join()
        return True

    def _now(self) -> float:
        return self._ran + (time.monotonic() - self._started if self._timer else 0)

    def _report(self, fault: str, text: str) -> None:
        """The first five times, and then each time that the count doubles."""
        self._faults[fault] += 1
        if (count := self._faults[fault]) <= 5 or count.bit_count() == 1:
            self._log.warn(f"{text} ({fault}: {count})")

    def _queue(self, datagram: bytes) -> bool:
        try:
            self._end.send(datagram)
        except ValueError as error:
            self._report("refused", f"refused a datagram: {error}")
            return False
        return True

    def _read(self, pdu: Any, port: str) -> bytes | None:
        try:
            return pdus.bytes_of(pdu)
        except pdus.MALFORMED as error:
            self._report("bad_messages", f'ignored a message on "{port}": {error}')
            return None

    def _on_send(self, pdu: Any) -> None:
        with self._lock:
            if (datagram := self._read(pdu, "send")) is not None:
                self._queue(datagram)
            if not self.nmsgs(_SEND):  # those that came together can share a packet
                self._transmit()

    def _on_air(self, pdu: Any) -> None:
        with self._lock:
            if (packet := self._read(pdu, "from_air")) is None:
                return
            failed = pdus.failed(pdu)
            if pdus.number(pdu, "format_index") == 0 and not pdus.number(pdu, "copy"):
                self._end.note_first_format(not failed)
            if failed:
                sequence = pdus.number(pdu, "sequence")
                self._end.hear_failed(None if sequence is None else int(sequence), self._now())
                return
            try:
                datagrams = self._end.hear(packet, pdus.number(pdu, "snr_db"), self._now())
            except ValueError as error:
                self._report("malformed", f"ignored a packet: {error}")
                return
            for datagram in datagrams:
                self.message_port_pub(_RECEIVED, pmt.cons(pmt.PMT_NIL, pdus.u8vector(datagram)))
            self._transmit()

    def _on_system(self, message: Any) -> None:
        """GNU Radio ends a block when any of its senders ends. What it sent must arrive first."""
        with self._lock:
            if self._done and self._done[0] is None:
                self.system_handler(message)
            elif not self._done:
                self._done = (message, self._now())
                self._alarm.notify()

    def _end_if_done(self, now: float) -> None:
        if not self._done or self._done[0] is None:
            return
        message, last_up = self._done
        if self._end.state(now) == "up":
            self._done = (message, now)
        if (self._end.is_finished(now) and not self.nmsgs(_SEND)) or now - last_up > _LINGER:
            if left := self._end.stats()["queued"]:
                self._log.warn(f"ended with {left} datagram(s) unacknowledged: the link is down")
            self._done = (None, now)
            self.gateway.to_basic_block()._post(_SYSTEM, message)

    def _transmit(self) -> None:
        if self._timer is None:
            return
        for sent in self._end.poll(self._now()):
            meta = _LOW_LATENCY
            values = (sent.format, sent.sequence, sent.copy)
            for key, value in zip(_HEADER_KEYS, values, strict=True):
                meta = pmt.dict_add(meta, key, pmt.from_long(value))
            self.message_port_pub(_TO_AIR, pmt.cons(meta, pdus.u8vector(sent.data)))
        if self._end.deadline < self._wakes_at:
            self._alarm.notify()
        if self._end.has_room:
            self._room.notify_all()

    def _keep_time(self) -> None:
        me, report_at, given_up = threading.current_thread(), 0.0, self.stats()["given_up"]
        with self._lock:
            while self._timer is me:
                self._transmit()
                now = self._now()
                if now >= report_at:
                    report_at, stats = now + link_reports.PERIOD, self.stats()
                    self._totals.append((now, stats["bytes_acknowledged"], stats["bytes_received"]))
                    self.message_port_pub(_STATS, pmt.to_pmt(stats | {"state": self.state()}))
                    if stats["given_up"] > given_up:
                        given_up = stats["given_up"]
                        self._report("give_ups", f"has given up {given_up} datagram(s) so far")
                self._end_if_done(now)
                self._wakes_at = min(self._end.deadline, report_at)
                self._alarm.wait(max(self._wakes_at - self._now(), 0))
