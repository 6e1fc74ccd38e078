# SPDX-License-Identifier: GPL-3.0-or-later
"""One end of a link: what it makes of each packet, and what it sends when."""

import math
from collections import Counter
from collections.abc import Sequence
from random import Random

from . import header
from .airtime import Mode
from .header import ACKS, ANSWER, ANSWER_BARE, CALL, DATA, WEAK, Packet
from .pairing import Origin, Pairing
from .receiver import Receiver
from .sender import COPIES, Sender, Transmission
from .stream import MAX_DATAGRAM, Outbox
from .window import Window

QUEUE_BYTES = 1 << 25
KEEPALIVE = 0.5
_SILENCE = 4  # keepalive intervals, after which the other end may be gone
_LONGEST_INTERVAL = 8.0  # a stall that passed for a round trip must not silence us for long
_LEAD = 0.01  # of air time in the transmitter's hands, to cover a thread that wakes late
_LEAST_WAIT = 0.004  # between small packets, each of which costs CPU time
_SHORT_QUEUE = 3  # full packets
_MOST_CALLERS = 4
_HALF = 1 << 15  # of the sequence numbers. Each end has one, so that an echo is never combined.
_COUNTERS = (
    *("datagrams_sent", "datagrams_received", "bytes_received", "refused", "gaps"),
    *("packets_sent", "bare_packets", "repeats", "packets_received", "repeats_received"),
    *("failed_packets", "duplicates", "malformed", "echoes", "foreign", "sessions"),
)


class Endpoint:
    """After any call, and at `deadline`, call `poll`.

    With a `sample_rate`, packets leave no faster than the air takes them.
    """

    def __init__(
        self,
        modes: Sequence[Mode],
        random: Random,
        link: int = 0,
        sample_rate: float | None = None,
        queue_bytes: int = QUEUE_BYTES,
    ) -> None:
        self.counts = Counter(dict.fromkeys(_COUNTERS, 0))
        self.deadline = 0.0
        self._modes, self._random, self._sample_rate = modes, random, sample_rate
        self._pairing = Pairing(link, random)
        self._outbox = Outbox(queue_bytes, random.randrange(header.WRAP))
        self._sender = self._new_sender()
        self._receiver: Receiver | None = None  # until the partner shows that it has paired too
        self._born: float | None = None
        self._callers: dict[int, None] = {}  # who await an answer
        self._sequence = random.randrange(_HALF)
        self._heard = dict.fromkeys(("partner", "caller", "failed", "foreign"), -math.inf)
        self._last_sent = self._last_asked = self._last_data = self._air_free = -math.inf
        self._push, self._last_push = False, -math.inf
        self._failing, self._heard_weakly = 0.0, False  # of the first format; by the other end
        self._copies: list[Transmission] = []  # of a bare packet, the next one last
        self._unanswered = 0  # questions in a row
        self._unasked = 0  # samples of data since the last that asked for an answer at once
        self._format_received, self._snr_db, self._data_heard = 0, math.nan, -math.inf

    def send(self, datagram: bytes) -> None:
        """Raises ValueError if it is refused."""
        if len(datagram) <= MAX_DATAGRAM and self._outbox.add(datagram):
            self.counts["datagrams_sent"] += 1
            return
        self.counts["refused"] += 1
        if len(datagram) > MAX_DATAGRAM:
            raise ValueError(f"it has {len(datagram)} bytes, and the limit is {MAX_DATAGRAM}")
        raise ValueError("the queue is full (queue_bytes)")

    @property
    def has_room(self) -> bool:
        """Whether so little waits that more would add no delay worth the name."""
        return self._sender.waiting < _SHORT_QUEUE * self._sender.full_bytes

    def is_finished(self, now: float) -> bool:
        """Whether all datagrams have arrived or been given up, and the other end sends none."""
        busy = self._ack_due() < math.inf or now - self._data_heard < _SILENCE * self._interval()
        return not (len(self._outbox) or self._sender.expects_answer or busy)

    def hear(self, data: bytes, snr_db: float | None, now: float) -> list[bytes]:
        """Returns the datagrams that are now due. Raises ValueError if the packet is malformed."""
        try:
            packet = header.parse(data)
        except ValueError:
            self.counts["malformed"] += 1
            self._heard["failed"] = now
            raise
        origin = self._pairing.origin(packet)
        if origin is Origin.SUITOR and self._is_free(now):
            self._begin_session(packet, now)
            origin = Origin.PARTNER
        if origin is Origin.ECHO:
            self.counts["echoes"] += 1
            return []
        if origin is Origin.PARTNER or (origin is Origin.CALLER and self._is_free(now)):
            self._heard_weakly = bool(packet.flags & WEAK)
        if origin is not Origin.PARTNER:
            self._hear_stranger(packet.source, origin is not Origin.FOREIGN, snr_db, now)
            return []
        self._heard["partner"] = now
        self._snr_db = math.nan if snr_db is None else snr_db
        return [] if packet.flags & CALL else self._hear_partner(packet, snr_db, now)

    def hear_failed(self, sequence: int | None, now: float) -> None:
        """A packet whose CRC failed."""
        if sequence is not None and (self._sequence_now() - sequence) % (2 * _HALF) < 256:
            self.counts["echoes"] += 1
        else:
            self.counts["failed_packets"] += 1
            self._heard["failed"] = now

    def note_first_format(self, decoded: bool) -> None:
        """Whether a first copy in the most robust format could be read alone."""
        self._failing += (1 - decoded - self._failing) / 8

    def poll(self, now: float) -> list[Transmission]:
        """What to transmit now. Sets `deadline`."""
        if self._born is None:
            self._born = now
        out: list[Transmission] = []
        while self._air_free - _LEAD <= now:
            if (sent := self._next_transmission(now)) is None:
                self.deadline = min(self._data_due(), self._bare_due(now), self._ack_due())
                return out
            self._air_free = max(self._air_free, now) + self._seconds(sent.format, len(sent.data))
            self._last_sent = now
            self.counts["packets_sent"] += 1
            out.append(sent)
        self.deadline = self._air_free - _LEAD
        return out

    def state(self, now: float) -> str:
        since = now - _SILENCE * self._interval()
        if max(self._heard["partner"], self._heard["caller"]) > since:
            return "up" if min(self._sender.answered, self._heard["partner"]) > since else "unheard"
        if self._heard["failed"] > since:
            return "garbled"
        return "foreign" if self._heard["foreign"] > since else "silent"

    def stats(self) -> dict[str, float]:
        sender, outbox = self._sender, self._outbox
        return dict(self.counts) | {
            "datagrams_acknowledged": outbox.arrived,
            "bytes_acknowledged": outbox.arrived_bytes,
            "given_up": outbox.given_up,
            "queued": len(outbox),
            "queued_bytes": outbox.end - outbox.floor,
            "round_trip_ms": 1e3 * sender.window.round_trip,
            "window_samples": round(sender.window.samples),
            "format_sent": sender.rates.best,
            "format_received": self._format_received,
            "snr_sent_db": sender.snr_db,
            "snr_received_db": self._snr_db,
        }

    def _new_sender(self) -> Sender:
        window = Window(self._sample_rate)
        number = self._random.randrange(header.WRAP)
        return Sender(self._outbox, self._modes, window, self.counts, number)

    def _seconds(self, index: int, length: int) -> float:
        """Of air, for a packet; 0 if that is not known."""
        return self._modes[index].samples(length) / (self._sample_rate or math.inf)

    def _interval(self) -> float:
        """Between keepalives. On slow air they must leave room for data."""
        bare = self._seconds(0, header.BARE_BYTES)
        return max(
            KEEPALIVE, min(self._sender.window.timeout, _LONGEST_INTERVAL), 2 * COPIES * bare
        )

    def _is_free(self, now: float) -> bool:
        return now - self._heard["partner"] > _SILENCE * self._interval()

    def _begin_session(self, packet: Packet, now: float) -> None:
        self._sender.abandon(math.inf if packet.flags & ACKS else now - packet.waited)
        self._pairing.pair(packet.source)
        self._sender, self._receiver = self._new_sender(), None
        self._callers.clear()
        self._last_asked, self._unanswered = -math.inf, 0

    def _hear_stranger(self, source: int, calls: bool, snr_db: float | None, now: float) -> None:
        self._heard["caller" if calls else "foreign"] = now
        if calls and self._is_free(now):
            self._snr_db = math.nan if snr_db is None else snr_db
            if len(self._callers) < _MOST_CALLERS:
                self._callers[source] = None
        else:
            self.counts["foreign"] += 1

    def _hear_partner(self, packet: Packet, snr_db: float | None, now: float) -> list[bytes]:
        if self._receiver is None:
            self._receiver = Receiver(packet, self.counts)
            self.counts["sessions"] += 1
        self.counts["packets_received"] += 1
        if packet.flags & ACKS:
            self._sender.acknowledge(packet, self._receiver.is_fresh(packet), now)
            if self._sender.answered == now:
                self._unanswered = 0
        if packet.flags & DATA:
            self._format_received, self._data_heard = packet.format, now
        datagrams = self._receiver.take(packet, snr_db, now)
        self.counts["datagrams_received"] += len(datagrams)
        self.counts["bytes_received"] += sum(map(len, datagrams))
        return datagrams

    def _ack_due(self) -> float:
        return self._receiver.ack_due if self._receiver else math.inf

    def _data_due(self) -> float:
        """A packet that is not full waits a little for company, unless the link is idle."""
        sender = self._sender
        if sender.answered == -math.inf or sender.blocked or not sender.has_data(1):
            return math.inf
        if sender.has_data(sender.full_bytes - header.DATA_BYTES) or not sender.expects_answer:
            return -math.inf
        # Unpaced, it would queue behind the others anyway.
        wait = sender.window.shortest / 4 if self._sample_rate else sender.window.timeout / 3
        return min(self._last_data + max(min(wait, KEEPALIVE), _LEAST_WAIT), self._ack_due())

    def _is_asking(self, now: float) -> bool:
        """Whether an answer is awaited: to data, to pairing, or from a partner who may be gone."""
        sender, partner = self._sender, self._heard["partner"]
        doubted = self._heard["caller"] > partner and not self._is_free(now)
        return sender.expects_answer or sender.answered == -math.inf or doubted

    def _bare_due(self, now: float) -> float:
        interval = self._interval()
        if not self._is_asking(now):
            return self._last_sent + interval
        sender, asked = self._sender, min(self._unanswered, 30)
        wait = min(sender.window.timeout * (0.25 * 1.2**asked if asked else 1), interval)
        return max(self._last_asked, sender.answered, sender.oldest_time or -math.inf) + wait

    def _next_transmission(self, now: float) -> Transmission | None:
        if self._copies:
            return self._copies.pop()
        if self._callers:
            return self._call(self._callers.popitem()[0], now)
        due = self._bare_due(now) <= now
        asks = due and self._is_asking(now)
        answers = self._receiver is not None and self._receiver.owes_bare
        pushes, self._push = self._push, False
        if self._data_due() <= now and not (asks or answers):
            self._last_data = now
            return self._sender.repeat(now) or self._data_packet(now)
        if not (due or pushes or self._ack_due() <= now):
            return None
        if asks:
            self._last_asked = now
            self._unanswered += 1
        # A partner that never paired with us may have chosen another.
        lonely = self._receiver is None and self._is_free(now)
        if lonely and (not self._pairing.partner or self._unanswered % 2):
            return self._call(0, now)
        # A filter or a block's buffer may hold a packet's end until more samples come. That wait
        # must not pass for a round trip, or it would grow with each timeout. So a second packet
        # pushes a question or its answer through, and what a keepalive pushes is not timed.
        urgent = answers or (asks and self._unanswered <= 2)
        if urgent and now - self._last_push > min(self._sender.window.timeout, KEEPALIVE) / 2:
            self._push, self._last_push = True, now
        if due and not asks:
            self._sender.forget_times()
        return self._packet(ANSWER_BARE if asks else 0, now)

    def _data_packet(self, now: float) -> Transmission:
        assert self._receiver

        def wrap(index: int, offset: int, first: int | None, data: bytes) -> Transmission:
            self._unasked += self._modes[index].samples(len(data))
            asks = self._unasked >= self._sender.window.samples / 3
            self._unasked *= not asks
            return self._packet(DATA | ANSWER * asks, now, index, (offset, first, data))

        return self._sender.new_packet(header.bitmap_bytes(self._receiver.bitmap), wrap, now)

    def _age(self, now: float) -> float:
        return 0.0 if self.counts["sessions"] or self._born is None else now - self._born

    def _call(self, target: int, now: float) -> Transmission:
        pairing = self._pairing
        call = Packet(CALL, pairing.link, pairing.spare, target, waited=self._age(now))
        return self._finish(call, now)

    def _packet(
        self,
        flags: int,
        now: float,
        index: int = 0,
        piece: tuple[int, int | None, bytes] = (0, None, b""),
    ) -> Transmission:
        pairing, sender, receiver = self._pairing, self._sender, self._receiver
        acks: tuple[int, float, float | None, int] = (0, self._age(now), None, 0)
        if receiver:
            acks = (receiver.newest, now - receiver.newest_time, receiver.snr_db, receiver.bitmap)
            flags |= ACKS
            receiver.answered()
        names = (pairing.link, pairing.name, pairing.partner)
        own = (sender.number, sender.reach, self._outbox.floor, index)
        packet = Packet._make((flags, *names, *own, *acks, *piece))
        sender.stamp(index, now)
        return self._finish(packet, now)

    def _sequence_now(self) -> int:
        return self._sequence + _HALF * (self._pairing.name > self._pairing.partner)

    def _finish(self, packet: Packet, now: float) -> Transmission:
        """A bare packet is never repeated, so where one copy will not do, it gets all at once.

        Until the other end can say so, it is taken to hear as badly as this one does.
        """
        self._sequence = (self._sequence + 1) % _HALF
        if weak := self._failing > 0.5:
            packet = packet._replace(flags=packet.flags | WEAK)
        sent = Transmission(header.pack(packet), packet.format, self._sequence_now())
        if not packet.data:
            if self._heard_weakly or (weak and self._is_free(now)):
                self._copies = [sent._replace(copy=n) for n in range(COPIES - 1, 0, -1)]
                self._push = False
            self.counts["bare_packets"] += 1 + len(self._copies)
        return sent
