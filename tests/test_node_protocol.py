# SPDX-License-Identifier: GPL-3.0-or-later
"""link_node's protocol, in simulated time."""

import itertools
import math
import pickle
import zlib
from contextlib import suppress
from random import Random

import pytest
from gnuradio.turbomimo._net import header
from gnuradio.turbomimo._net.header import ACKS, ANSWER, CALL, DATA, Packet
from gnuradio.turbomimo._net.sender import MAX_TRIES
from gnuradio.turbomimo._net.stream import MAX_DATAGRAM, Inbox, Outbox
from node_support import MODES, NEEDS_DB, World, numbered, share_of_best

SIZES = (0, 1, 40, 1500, 7, 9000, 300)


def sealed(body):
    return body + zlib.crc32(body).to_bytes(4, "big")


def random_packet(random):
    def word():
        return random.choice([1, 2**32 - 1, random.randrange(1, 2**32)])

    if random.random() < 0.2:
        return Packet(CALL, random.randrange(65536), word(), random.choice([0, word()]))
    data = random.randbytes(random.choice([0, 1, 200]))
    return Packet(
        *(ACKS | ANSWER * random.randrange(2) | DATA * bool(data), random.randrange(65536)),
        *(word(), word(), word(), random.randrange(1025), word(), random.randrange(64), word()),
        waited=word() / 1e6,
        snr_db=random.choice([None, random.randrange(-127, 128) / 2]),
        bitmap=random.getrandbits(random.choice([0, 9, 1024])),
        offset=word() if data else 0,
        first=random.choice([None, len(data) - 1]) if data else None,
        data=data,
    )


def ordinals(datagrams):
    return [int.from_bytes(each[:4], "big") for each in datagrams]


def is_rising(datagrams):
    return all(a < b for a, b in itertools.pairwise(ordinals(datagrams)))


def test_the_header_is_as_the_manual_says():
    body = bytes.fromhex(
        "01 06 0007 0a0b0c0d 01020304 00000009 0002 00000100 03 00000020 000005dc 19 01 05"
        "00000140 0001 ff00026869"
    )
    names = (7, 0x0A0B0C0D, 0x01020304)
    packet = Packet(ACKS | DATA, *names, 9, 2, 256, 3, 32, 0.0015, 12.5, 5, 320, 1, b"\xff\0\2hi")
    assert header.pack(packet) == sealed(body)


def test_a_header_comes_back_and_damage_is_refused():
    random = Random(1)
    for _ in range(500):
        packet = random_packet(random)
        packed = header.pack(packet)
        assert header.parse(packed) == packet
        damaged = bytearray(packed)
        damaged[random.randrange(len(packed))] ^= random.randrange(1, 256)
        for bad in (damaged, packed[: random.randrange(len(packed))], packed + b"\0"):
            with pytest.raises(ValueError, match=r"version|damaged"):
                header.parse(bytes(bad))
    with pytest.raises(ValueError, match="version 1"):
        header.parse(sealed(b"\2" + packed[1:-4]))


def test_no_header_with_a_good_checksum_breaks_an_end():
    """Whoever has the names can spoil a session, but gets no exception and no endless loop."""
    random, malformed = Random(2), 0
    for seed in range(30):
        world = World(seed, path={"loss": 0.2})
        world.send("a", numbered(30, SIZES))
        world.send("b", numbered(30, SIZES))
        for _ in range(40):
            world.run(0.004)
            body = bytearray(random.choice(world.paths["a"].log[-5:]).data[:-4])
            for _ in range(random.randint(1, 3)):
                body[random.randrange(min(len(body), 44))] = random.randrange(256)
            with suppress(ValueError):
                assert header.pack(header.parse(sealed(body)))[:12] == body[:12]
            try:
                world.ends["b"].hear(sealed(bytes(body)), None, world.now)
            except ValueError:
                malformed += 1
                assert world.ends["b"].counts["malformed"] > 0
            world.run(0)
    assert 30 < malformed < 600


@pytest.mark.parametrize("seed", range(20))
def test_a_stream_survives_any_cutting_and_holes(seed):
    random, outbox = Random(seed), Outbox(10**6, 2**32 - 500)
    inbox, sent = Inbox(outbox.floor), numbered(60, (4, 5, 90, 300))
    spans = []
    for datagram in sent:
        start = outbox.end
        outbox.add(datagram)
        spans.append((start, outbox.end))
    cuts = [outbox.floor, *sorted(random.sample(range(outbox.floor + 1, outbox.end), 40))]
    pieces = list(itertools.pairwise([*cuts, outbox.end]))
    holes = random.sample(pieces, seed % 4)
    overlapping = [(a[0], b[1]) for a, b in itertools.pairwise(pieces) if not {a, b} & {*holes}]
    arriving = [each for each in pieces if each not in holes] + random.sample(overlapping, 10)
    got = []
    for start, end in random.sample(arriving, len(arriving)):
        first = outbox.next_start(start)
        inbox.add(start, first - start if first < end else None, outbox.read(start, end))
        got += inbox.take(outbox.floor)
    got += inbox.take(outbox.end)
    whole = [not any(a < end and start < b for a, b in holes) for start, end in spans]
    assert got == list(itertools.compress(sent, whole))
    for hole in holes:
        outbox.give_up(*hole)
    outbox.release(outbox.end)
    assert (outbox.arrived, outbox.given_up) == (len(got), len(sent) - len(got))
    assert outbox.arrived_bytes == sum(map(len, got))


@pytest.mark.parametrize(
    "path",
    [
        {},
        {"loss": 0.2},
        {"loss": 0.5, "reports_snr": False},
        {"twice": 0.3, "jitter": 0.05, "loss": 0.1},
        {"delay": 0.001, "rate": 1e9, "loss": 0.1},
        {"delay": 2.0, "loss": 0.1},
        {"rate": 5e3, "loss": 0.1},
        {"snr_db": 8, "fading_db": 4, "copy_gain_db": 5},
    ],
    ids=str,
)
@pytest.mark.parametrize("seed", range(3))
def test_datagrams_arrive_once_and_in_order(path, seed):
    world, sent = World(seed, path=path), [*numbered(150, SIZES), bytes(MAX_DATAGRAM)]
    world.send("a", sent)
    world.send("b", sent[::-1])
    world.settle(3000)
    assert world.got == {"a": sent[::-1], "b": sent}
    for end in world.ends.values():
        stats = end.stats()
        assert (stats["datagrams_acknowledged"], stats["given_up"]) == (len(sent), 0)
        assert (stats["sessions"], stats["queued_bytes"]) == (1, 0)


def test_a_slow_and_lossy_way_back():
    world, sent = World(), numbered(1000)
    vars(world.paths["b"]).update(rate=2e5, loss=0.4, snr_db=3)
    world.send("a", sent)
    world.settle()
    assert world.got["b"] == sent
    assert world.ends["a"].stats()["repeats"] == 0  # a lost acknowledgement costs no data
    assert world.ends["a"].stats()["format_sent"] == len(MODES) - 1


def test_every_number_wraps():
    class NearTheEnd(Random):
        def randrange(self, start, stop=None):
            return start - 20 if stop is None else super().randrange(start, stop)

    world, sent = World(path={"loss": 0.2}), numbered(600)
    for seed, name in enumerate("ab"):
        world.restart(name, random=NearTheEnd(seed))
        world.send(name, sent)
    world.settle()
    assert world.got == {"a": sent, "b": sent}
    packets = [header.parse(each.data) for each in world.paths["a"].log]
    assert packets[-1].number < 1000 < max(each.number for each in packets)
    assert packets[-1].floor < 10**6 < max(each.floor for each in packets)
    halves = [{each.sequence >> 15 for each in world.paths[name].log[10:]} for name in "ab"]
    assert sorted(map(list, halves)) == [[0], [1]]


def test_a_repeat_is_the_same_packet_with_the_next_copy():
    world = World(path={"loss": 0.5})
    world.send("a", numbered(1000))
    world.settle()
    last = {}
    for sent in world.paths["a"].log:
        if sent.copy:
            assert sent == last[sent.sequence]._replace(copy=last[sent.sequence].copy + 1)
        else:
            assert sent.sequence not in last
        last[sent.sequence] = sent
    assert {sent.copy for sent in last.values()} == {0, 1, 2, 3}


def test_small_datagrams_share_packets_and_acknowledgements_ride_on_data():
    world = World(sample_rate=5e6)
    world.connect()
    for _ in range(2000):
        world.send("a", [bytes(20)])
        world.send("b", [bytes(20)])
        world.run(0.0005)
    for end in world.ends.values():
        assert end.counts["packets_sent"] < 300
        assert end.counts["bare_packets"] < 15


def test_a_ping_waits_for_nothing():
    world = World(sample_rate=5e6)
    world.connect()
    for n in range(1, 20):
        world.run(0.1)
        start = world.now
        for there, back in ("ab", "ba"):
            world.send(there, [bytes(84)])
            assert world.run(1, lambda back=back, n=n: len(world.got[back]) == n)
        assert world.now - start < 2 * (world.paths["a"].delay + 0.002)


@pytest.mark.parametrize("loss", [0, 0.1])
def test_a_path_that_holds_each_packet_until_the_next_stays_quick(loss):
    world = World(path={"holds_back": True, "loss": loss})
    world.connect()
    delays = []
    for n in range(1, 60):
        world.run(n % 7 / 2)
        start = world.now
        world.send("a", [bytes(n * 100)])
        assert world.run(10, lambda n=n: len(world.got["b"]) == n)
        delays.append(world.now - start)
    assert sorted(delays)[45] < 0.2 + 3 * loss


@pytest.mark.parametrize("poison", [0, 57, 99])
def test_what_never_passes_is_given_up_and_blocks_nothing(poison):
    world, sent = World(path={"drops": lambda sent: b"poison" in sent.data}), numbered(100, [200])
    sent[poison] = b"poison"
    world.send("a", sent)
    world.settle()
    assert world.got["b"] == sent[:poison] + sent[poison + 1 :]
    assert world.ends["a"].stats()["given_up"] == world.ends["b"].stats()["gaps"] == 1
    assert sum(b"poison" in each.data for each in world.paths["a"].log) == MAX_TRIES


@pytest.mark.parametrize(("delay", "warm_up"), [(0.001, 0.3), (0.05, 1.5), (0.3, 8)])
def test_the_window_suits_the_round_trip(delay, warm_up):
    world = World(modes=MODES[:1], path={"delay": delay})
    share_of_best(world, warm_up)
    assert share_of_best(world, 1 + 2 * delay) > 0.9
    assert world.paths["a"].longest_queue < 0.05 + 1.5 * delay
    assert world.ends["a"].stats()["round_trip_ms"] == pytest.approx(2e3 * delay, 0.8, 50)
    assert world.ends["a"].stats()["repeats"] == 0


def test_the_window_follows_a_path_that_becomes_longer():
    world = World(modes=MODES[:1])
    share_of_best(world, 0.5)
    world.set(delay=0.1)
    share_of_best(world, 5)
    assert share_of_best(world, 1) > 0.9


def test_with_a_sample_rate_nothing_queues_in_the_transmitter():
    world = World(sample_rate=5e6, path={"loss": 0.2})
    assert share_of_best(world, 2) > 0.8
    assert world.paths["a"].longest_queue < 0.0101


@pytest.mark.parametrize(
    "path",
    [
        {},
        {"reports_snr": False},
        {"loss": 0.2},
        {"copy_gain_db": 5},
        {"needs_db": [each - 6 for each in NEEDS_DB]},
        {"needs_db": [1.5, 4.5, 99, 10, 99, 18, 21]},
    ],
    ids=str,
)
def test_goodput_is_near_the_best_formats(path):
    for snr_db in (3, 8, 14, 20):
        world = World(snr_db, path=path | {"snr_db": snr_db}, sample_rate=5e6)
        share_of_best(world, 0.5)
        assert share_of_best(world, 1.5) > 0.8, snr_db


def test_packets_get_shorter_where_long_ones_fail():
    world, mode = World(path={"bursts": 1 / 20_000}, sample_rate=5e6), MODES[-1]
    share_of_best(world, 1)
    assert share_of_best(world, 2) > 1.3 * math.exp(-mode.full_samples / 20_000)


@pytest.mark.parametrize(("reports_snr", "seconds"), [(True, 0.3), (False, 1.5)])
def test_the_format_follows_a_slider(reports_snr, seconds):
    world = World(path={"reports_snr": reports_snr}, sample_rate=5e6)
    for snr_db in (30, 6, 30, 12, 20, 3):
        world.set(snr_db=snr_db)
        share_of_best(world, seconds)
        assert share_of_best(world, 0.5) > 0.75, snr_db


@pytest.mark.parametrize("seconds", [60, 3600])
def test_dead_air_loses_nothing(seconds):
    world, sent = World(), numbered(900)
    world.send("a", sent[:600])
    world.run(0.15)
    world.set(loss=1)
    world.run(1)
    before = len(world.paths["a"].log)
    world.send("a", sent[600:])
    world.run(seconds)
    assert world.ends["a"].state(world.now) == "silent"
    assert all(len(each.data) < 200 for each in world.paths["a"].log[before:])
    world.set(loss=0)
    world.settle(2)
    assert world.got["b"] == sent


def test_the_state_says_who_hears_whom():
    world = World()
    for deaf, states in (("b", "unheard silent"), ("", "up up"), ("a", "silent unheard")):
        world.hearers = {"a": "b".replace(deaf, ""), "b": "a".replace(deaf, "")}
        world.run(5)
        assert [end.state(world.now) for end in world.ends.values()] == states.split()
    world.ends["a"].hear_failed(None, world.now)
    assert world.ends["a"].state(world.now) == "garbled"
    world = World()
    world.restart("b", link=1)
    world.run(5)
    assert [end.state(world.now) for end in world.ends.values()] == ["foreign"] * 2


@pytest.mark.parametrize("seed", range(25))
def test_restarts_and_stale_packets_never_repeat_or_reorder(seed):
    random, world = Random(seed), World(seed, path={"loss": 0.1, "jitter": 0.01})
    world.hearers = {"a": "ab", "b": "ab"}
    fresh = {name: iter(numbered(2000, (4, 700, 3000))) for name in "ab"}
    for _ in range(12):
        for name in "ab":
            world.send(name, itertools.islice(fresh[name], 20))
        for old in random.choices(world.paths["a"].log + world.paths["b"].log, k=30):
            world.inject(random.choice("ab"), old, random.uniform(0, 5))
        world.run(random.choice([0.001, 0.01, 0.02, 0.05, 2.02, 2.1, 4]))
        if random.random() < 0.6:
            world.restart(random.choice("ab"))
    world.run(15)
    last = {name: list(itertools.islice(fresh[name], 20)) for name in "ab"}
    for name in "ab":
        world.send(name, last[name])
    world.settle(5)
    for there, back in ("ab", "ba"):
        assert is_rising(world.got[there])
        assert world.got[there][-20:] == last[back]


def test_a_restart_costs_only_what_the_old_life_may_have_had():
    world, sent = World(), numbered(400)
    world.send("a", sent)
    assert world.run(1, lambda: len(world.got["b"]) > 100)
    world.restart("b")
    world.settle(4)
    missing = len(sent) - len(world.got["b"])
    assert is_rising(world.got["b"])
    assert missing <= world.ends["a"].stats()["given_up"] < 150

    world.restart("b")
    world.run(0.02)
    world.send("a", later := numbered(100, start=400))
    world.settle(4)
    assert world.got["b"][-100:] == later


def test_an_end_does_not_pair_with_its_echo():
    world = World(names="a")
    world.hearers["a"] = "a"
    world.send("a", [b"hello"])
    world.run(10)
    end = world.ends["a"]
    end.hear_failed(world.paths["a"].log[-1].sequence, world.now)
    assert (world.got["a"], end.state(world.now)) == ([], "silent")
    assert end.counts["echoes"] >= end.counts["packets_sent"]


@pytest.mark.parametrize("numbered_links", [False, True])
def test_two_links_share_a_frequency(numbered_links):
    world = World(names="abcd", path={"loss": 0.2})
    everyone = world.hearers
    if numbered_links:
        for name in "cd":
            world.restart(name, link=1)
    else:
        world.hearers = {"a": "b", "b": "a", "c": "d", "d": "c"}
    world.connect()
    world.hearers = everyone
    sent = {name: numbered(50, start=1000 * n) for n, name in enumerate("abcd")}
    for trouble in ("restart", "dead air"):
        if trouble == "restart":
            world.restart("d", link=int(numbered_links))
        else:
            world.set(loss=1)
        world.run(10)
        world.set(loss=0.2)
        for name in "abcd":
            world.got[name].clear()
            world.send(name, sent[name])
        world.settle()
        assert world.got == dict(zip("badc", sent.values(), strict=True))
    assert world.ends["a"].counts["sessions"] == 1 < world.ends["a"].counts["foreign"]


@pytest.mark.parametrize("seed", range(10))
def test_four_ends_that_start_together_form_two_pairs(seed):
    world = World(seed, names="abcd", path={"jitter": 0.01, "loss": 0.1})
    for name in "abcd":
        world.send(name, [name.encode()])
    world.settle()
    partner = {name: got[0].decode() for name, got in world.got.items()}
    assert all(partner[partner[name]] == name != partner[name] for name in "abcd")


def test_what_does_not_fit_is_refused_and_counted():
    end = World(queue_bytes=100_000).ends["a"]
    with pytest.raises(ValueError, match="limit is 65535"):
        end.send(bytes(MAX_DATAGRAM + 1))
    for _ in range(10_000):
        end.send(b"")
    with pytest.raises(ValueError, match="full"):
        end.send(b"")
    assert (end.stats()["refused"], end.stats()["queued"], end.has_room) == (2, 10_000, False)


def test_memory_stays_level():
    world, sizes = World(modes=MODES[:2], path={"loss": 0.2}), []
    for round_number in range(6):
        share_of_best(world, 4)
        world.sources.clear()
        world.settle()
        world.set(loss=1)
        world.run(100)
        world.set(loss=0.2)
        if round_number == 2:
            world.restart("b")
        sizes.append(len(pickle.dumps(world.ends)))
    assert max(sizes[3:]) < 1.2 * max(sizes[:3]) < 200_000
