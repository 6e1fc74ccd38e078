# SPDX-License-Identifier: GPL-3.0-or-later
"""Successive cancellation: what is recovered, that nothing is lost or repeated, and its ports."""

import time
from collections import Counter

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._base.lifetimes import GeneralPythonBlock
from gnuradio.turbomimo._base.streaming import decode_chunks
from hypothesis import given, settings
from hypothesis import strategies as st
from support import dictionary, finish, gaussian, run, source, stored_pdus, tag, until
from test_wifi_references import FOLDERS, references
from wifi_support import good, with_fcs

FMT = tm.frame_format(1, tm.qam(4), vectors=104)
WAVEFORMS = ["wifi", "link"]


def modulate(waveform, data, **mode):
    if waveform == "wifi":
        return tm.wifi_modulate(data[:-4], **({"mcs": 1} | mode))
    return tm.ofdm_modulate(data, FMT, **mode)


def receiver(waveform, antennas, **options):
    if waveform == "wifi":
        return tm.wifi_receiver(antennas, **options)
    return tm.ofdm_receiver(FMT, antennas=antennas, **options)


def receive(waveform, samples, piece=10**9, **options):
    """The packets and the counters."""
    block, packets = receiver(waveform, len(samples), **options), []
    pieces = [samples[:, n : n + piece] for n in range(0, samples.shape[1], piece)]
    decode_chunks(pieces, block, packets.extend)
    return packets, block.stats()


def payload(rng, size=300):
    return with_fcs(rng.bytes(size))


def air(parts, antennas, snr_db=30, seed=0, tail=1500, **common):
    """The sum of (start, gain in dB, samples, settings), each with a channel and a carrier."""
    rng = np.random.default_rng(seed)
    size = max(start + sent.shape[1] for start, _, sent, *_ in parts) + 64 + tail
    total = gaussian(rng, antennas, size) * 10 ** (-snr_db / 20)
    for start, gain_db, sent, *own in parts:
        chosen = {"cfo_hz": rng.uniform(-1e5, 1e5)} | common | dict(*own)
        heard = tm.impair(sent, antennas, gap=32, seed=int(rng.integers(2**31)), **chosen)
        heard = heard / np.sqrt(np.mean(np.abs(heard) ** 2))
        total[:, start : start + heard.shape[1]] += heard * 10 ** (gain_db / 20)
    return (0.1 * total).astype(np.complex64)


def busy(waveform, senders, antennas, count, seed=0):
    rng = np.random.default_rng(seed)
    parts, sent = [], []
    for _ in range(senders):
        start = int(rng.integers(1000, 4000))
        for _ in range(count):
            sent.append(payload(rng, rng.integers(200, 400)))
            parts.append((start, 0, modulate(waveform, sent[-1])))
            start += parts[-1][2].shape[1] + int(rng.integers(150, 400))
    return air(parts, antennas, 25, seed), sent


def hidden(waveform, offset=700, **options):
    """A weak packet whose preamble lies under a strong one, on one antenna."""
    rng = np.random.default_rng(1)
    sent = [payload(rng), payload(rng)]
    parts = [
        (1500, 0, modulate(waveform, sent[0])),
        (1500 + offset, -13, modulate(waveform, sent[1])),
    ]
    return air(parts, 1, **options), sent


def comparable(packets):
    keys = ("frame", "start", "data", "crc_ok", "recovered", "snr_db", "iterations")
    return [tuple(packet.get(key) for key in keys) for packet in packets]


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("offset", [-2000, -150, 0, 16, 700, 2700])
def test_the_weaker_of_two_is_recovered_and_marked(waveform, offset):
    rng = np.random.default_rng(1)
    sent = [payload(rng), payload(rng)]
    starts = [4000, 4000 + offset]
    parts = zip(starts, (0, -13), (modulate(waveform, each) for each in sent), strict=True)
    samples = air(list(parts), 1)
    before, _ = receive(waveform, samples, cancel=False)
    assert good(before) == sent[:1]
    packets, stats = receive(waveform, samples)
    assert {p["data"]: p.get("recovered") for p in packets} == {sent[0]: None, sent[1]: True}
    assert [p["frame"] for p in packets] == [0, 1]
    assert np.allclose([p["start"] - 32 for p in packets], sorted(starts), atol=8)
    assert all("attempt" not in p for p in packets)
    front, decoder = stats["front_end"], stats["decoder"]
    assert (front["packets"], front["recovered_packets"], front["cancelled_packets"]) == (2, 1, 2)
    assert (decoder["frames"], decoder["crc_failures"]) == (2, 0)


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize(("senders", "antennas", "share"), [(2, 2, 0.95), (4, 4, 0.9), (3, 2, 0.6)])
def test_busy_senders(waveform, senders, antennas, share):
    samples, sent = busy(waveform, senders, antennas, 24 // senders)
    before, _ = receive(waveform, samples, cancel=False)
    packets, stats = receive(waveform, samples)
    got = good(packets)
    assert len(got) == len(set(got)) >= share * len(sent) > len(good(before))
    assert set(good(before)) <= set(got) <= set(sent)
    assert {p["data"] for p in packets if "recovered" in p} == set(got) - set(good(before))
    assert [p["start"] for p in packets] == sorted(p["start"] for p in packets)
    assert [p["frame"] for p in packets] == list(range(stats["front_end"]["packets"]))
    assert stats["front_end"]["recovered_packets"] == len(got) - len(good(before))
    assert stats["decoder"]["crc_failures"] == len(packets) - len(got)


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_packets_that_start_together_and_spoil_both_headers(waveform):
    rng = np.random.default_rng(3)
    sent = [payload(rng, 100) for _ in range(24)]
    starts = [1000 + 4000 * (n // 2) + n % 2 * int(rng.integers(40)) for n in range(24)]
    samples = air(
        [(at, 0, modulate(waveform, each)) for at, each in zip(starts, sent, strict=True)], 2, 25
    )
    seen = {(p["start"] - 500) // 4000 for p in receive(waveform, samples, cancel=False)[0]}
    packets, _ = receive(waveform, samples)
    assert {(p["start"] - 500) // 4000 for p in packets if p["crc_ok"]} - seen
    assert len(good(packets)) == len(set(good(packets)) & set(sent))
    assert [p["start"] for p in packets] == sorted(p["start"] for p in packets)
    assert comparable(packets) == comparable(receive(waveform, samples, 701, threads=5)[0])


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_the_result_depends_on_neither_threads_nor_pieces(waveform):
    samples, _ = busy(waveform, 2, 2, 10)  # longer than one step
    results = [
        comparable(receive(waveform, samples, piece, threads=threads)[0])
        for piece, threads in [(10**9, 1), (997, 6), (20011, 2)]
    ]
    assert results[0] == results[1] == results[2]
    assert samples.shape[1] > 40000


def test_which_copy_brings_a_packet_does_not_depend_on_how_far_the_reading_runs_ahead():
    rng, parts, start = np.random.default_rng(1), [], 1000
    for number in range(14):  # each copy 0 is hidden, and is weak enough to fail now and then
        data = rng.bytes(60)
        parts.append((start, 0, modulate("link", rng.bytes(90), sequence=1000 + number)))
        start += 500
        for copy in range(2):
            gain_db = rng.uniform(-14, -9) if copy else -14
            parts.append((start, gain_db, modulate("link", data, sequence=number, copy=copy)))
            start = max(first + sent.shape[1] for first, _, sent in parts) + 400
    samples = air(parts, 1, rng.uniform(17, 19), seed=1)

    def trickle():
        for first in range(0, samples.shape[1], 997):
            yield samples[:, first : first + 997]
            time.sleep(0.004)

    slowly = []
    decode_chunks(trickle(), receiver("link", 1), slowly.extend)
    at_once, _ = receive("link", samples)
    assert comparable(slowly) == comparable(at_once)
    assert {p["copy"] for p in at_once if p["crc_ok"] and p["sequence"] < 1000} == {0, 1}


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize(
    "faults", [{"snr_db": 5}, {"snr_db": 35}, {"snr_db": 35, "evm_db": -25}], ids=str
)
def test_packets_that_do_not_overlap_are_left_alone(waveform, faults):
    rng = np.random.default_rng(2)
    parts = [(1000 + 5000 * n, 0, modulate(waveform, payload(rng, 250))) for n in range(12)]
    samples = air(parts, 2, **faults)
    packets, stats = receive(waveform, samples)
    assert comparable(packets) == comparable(receive(waveform, samples, cancel=False)[0])
    assert len(good(packets)) > 6
    assert stats["front_end"]["cancelled_packets"] == 0


@pytest.mark.parametrize("seed", range(4))
def test_what_is_left_of_a_moving_aggregate_is_no_second_packet(seed):
    rng = np.random.default_rng(seed)
    sent = tm.wifi_modulate([rng.bytes(1000) for _ in range(12)], 11)
    samples = tm.impair(sent, 2, gap=1500, snr_db=25, doppler_hz=200, cfo_hz=5e4, seed=seed)
    packets, stats = receive("wifi", samples)
    assert comparable(packets) == comparable(receive("wifi", samples, cancel=False)[0])
    assert (len(good(packets)), stats["front_end"]["packets"]) == (12, 1)


def test_looking_under_packets_in_vain_becomes_rare():
    rng = np.random.default_rng(2)
    parts = [(1000 + 2000 * n, 0, modulate("wifi", payload(rng, 50))) for n in range(60)]
    packets, stats = receive("wifi", air(parts, 1, 35, evm_db=-15))
    assert len(good(packets)) == 60
    assert 0 < stats["front_end"]["cancelled_packets"] <= 8


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_a_late_echo_does_not_bring_a_packet_twice(waveform):
    data = payload(np.random.default_rng(3))
    sent = modulate(waveform, data)
    parts = [(1000, 0, sent), (1150, -13, sent)]
    packets, stats = receive(waveform, air(parts, 1, cfo_hz=3e4))
    assert [p["data"] for p in packets] == [data]
    assert stats["detector"]["frames"] > 1


@pytest.mark.parametrize(
    ("antennas", "faults"),
    [
        (1, {"clock_ppm": 40, "linewidth_hz": 100}),
        (1, {"evm_db": -25}),
        (1, {"image_db": -18}),
        (2, {"chain_offset_hz": 1500}),
        (2, {"skew": 200}),
        (2, {"doppler_hz": 30}),
    ],
    ids=str,
)
def test_the_stronger_sender_is_rebuilt_with_its_faults(antennas, faults):
    rng = np.random.default_rng(4)
    sent = [payload(rng, 3000), payload(rng)]
    shared = {key: faults[key] for key in faults.keys() & {"skew", "chain_offset_hz"}}
    parts = [
        (1000, 0, np.pad(modulate("wifi", sent[0]), ((0, 0), (0, 300))), faults),
        (33000, -14, np.pad(modulate("wifi", sent[1]), ((0, 0), (0, 300))), shared),
    ]
    samples = air(parts, antennas, 32) + 0.02j
    assert good(tm.wifi_decode(samples)) == sent


def test_an_interferer_that_stays_is_filtered_from_what_is_left():
    rng = np.random.default_rng(4)
    sent = [payload(rng), payload(rng)]
    samples = air([(3000, 0, modulate("wifi", sent[0])), (4000, -12, modulate("wifi", sent[1]))], 1)
    samples += 0.05 * np.exp(0.9j * np.arange(samples.shape[1]))
    assert good(tm.wifi_decode(samples)) == sent


def test_a_legacy_preamble_with_a_channel_of_its_own():
    """As spatial mapping gives, to a packet that starts with the one that it hides."""
    rng = np.random.default_rng(5)
    sent = [payload(rng), payload(rng)]
    steered = modulate("wifi", sent[0], smoothing=False)
    steered[:, 560:] = 1j * np.roll(steered, 2, axis=1)[:, 560:]
    samples = air([(1000, 0, steered), (1100, -14, modulate("wifi", sent[1]))], 1)
    assert good(tm.wifi_decode(samples)) == sent


@pytest.mark.parametrize("folder", FOLDERS)
def test_other_peoples_packets_are_rebuilt(data, folder):
    """A packet 20 dB down starts just inside each, and can only decode if that is taken out."""
    rng, missed = np.random.default_rng(6), []
    usable = [p for p in references(data, folder) if all(ok for _, ok in p.mpdus)]
    for packet in usable[:: len(usable) // 4 + 1]:
        weak, antennas = payload(rng, 100), len(packet.chains)
        under = modulate("wifi", weak, mcs=0, width=packet.band, vht=packet.band > 40)
        first, last = packet.facts["start"], packet.facts["end"]
        parts = [(3000, 0, packet.chains[:, first:last]), (3000 + 10 * packet.band, -20, under)]
        cable = {"taps": np.eye(antennas), "sample_rate": 1e6 * packet.band}
        parts[0] = (*parts[0], cable)
        if packet.mode["width"] == packet.band and packet.mode.get("mcs", 0) % 8 < 5:
            found = good(tm.wifi_decode(air(parts, antennas, 40), width=packet.band))
            missed += [packet.name] * (found != [mpdu for mpdu, _ in packet.mpdus] + [weak])
    assert missed == []


@pytest.mark.parametrize(
    ("names", "apart_db"),
    [(("dot11a_6mbps", "dot11n_6.5mbps"), 10), (("dot11n_26mbps", "dot11a_6mbps"), 14)],
)
def test_two_real_captures_added_together(data, names, apart_db):
    folder, parts, frames = data / "wifi-captures", [], []
    for name in names:
        samples = np.fromfile(folder / f"{name}.ci16", np.int16).astype(np.float32)
        samples = samples.view(np.complex64)[:22000]
        alone = [p for p in tm.wifi_decode(samples) if p["crc_ok"]]
        parts.append(samples / 10 ** (alone[0]["power_dbfs"] / 20))
        frames += good(alone)
    both = np.pad(parts[0], (0, 700)) + np.pad(parts[1], (700, 0)) * 10 ** (-apart_db / 20)
    assert len(good(tm.wifi_decode(both, cancel=False))) <= len(frames) - 7
    found = Counter(good(tm.wifi_decode(both)))  # acknowledgements are all alike
    assert found <= Counter(frames)
    assert found.total() >= len(frames) - 2


def test_narrow_packets_in_a_wide_channel():
    rng = np.random.default_rng(7)
    sent = [payload(rng) for _ in range(4)]
    wide = {"channel_width": 80}
    parts = [
        (3000, 0, modulate("wifi", sent[0], subchannel=2, **wide)),
        (3500, 0, modulate("wifi", sent[1], subchannel=0, **wide)),
        (5000, -13, modulate("wifi", sent[2], subchannel=2, **wide)),
        (6000, -13, modulate("wifi", sent[3], width=40, subchannel=0, **wide)),
    ]
    packets = tm.wifi_decode(air(parts, 1, 32, sample_rate=80e6), width=80)
    assert [(p["data"], "recovered" in p) for p in packets] == [
        (each, n >= 2) for n, each in enumerate(sent)
    ]


def test_an_aggregate_is_read_again_for_the_mpdus_that_it_lacks():
    rng = np.random.default_rng(8)
    mpdus, other = [payload(rng, 150) for _ in range(6)], payload(rng, 50)
    aggregate = tm.wifi_modulate(mpdus, 3, append_fcs=False)
    samples = air([(1000, 0, aggregate), (3500, 12, modulate("wifi", other))], 1)
    before = good(tm.wifi_decode(samples, cancel=False))
    assert 1 < len(before) < 6
    packets = tm.wifi_decode(samples)
    assert [p["data"] for p in packets] == [*mpdus, other]
    assert [(p["frame"], p["mpdu"]) for p in packets[:6]] == [(0, n) for n in range(6)]
    assert [p["data"] for p in packets if "recovered" not in p] == before


def test_an_aggregate_that_never_checks_whole_is_subtracted_too():
    rng = np.random.default_rng(8)
    mpdus, other = [payload(rng, 150) for _ in range(6)], payload(rng, 100)
    aggregate = tm.wifi_modulate(mpdus, 1, append_fcs=False)
    aggregate[:, 9300:9700] = 0.15 * gaussian(rng, 400)
    packets = tm.wifi_decode(air([(1000, 0, aggregate), (3000, -13, modulate("wifi", other))], 1))
    assert good(packets) == [*mpdus[:4], mpdus[5], other]
    assert [p["data"] for p in packets if "recovered" in p] == [other]
    assert len(packets) == 7


def test_a_later_copy_is_subtracted_and_not_delivered():
    rng = np.random.default_rng(9)
    first, other = payload(rng), payload(rng)
    parts = [
        (1000, 0, modulate("link", first, sequence=5)),
        (6000, 0, modulate("link", first, sequence=5, copy=1)),
        (6700, -13, modulate("link", other, sequence=9)),
        (12000, -13, modulate("link", other, sequence=9, copy=2)),
    ]
    packets, stats = receive("link", air(parts, 1))
    assert [(p["data"], "recovered" in p) for p in packets] == [(first, False), (other, True)]
    assert stats["decoder"]["duplicates"] == 2


class Repetition:
    """A user's code, whose encoder can be made to fail."""

    k, n, broken = 26, 104, False

    def encode(self, bits):
        if self.broken:
            raise ValueError("broken")
        return np.tile(bits, 4)

    def decode(self, llrs):
        total = llrs.reshape(len(llrs), 4, -1).sum(axis=1)
        return np.tile(total, 4) - llrs, total


@pytest.mark.parametrize("broken", [False, True])
def test_a_users_code_rebuilds_packets(broken):
    code, sent = Repetition(), [b"loud " * 20, b"soft " * 20]
    fmt = tm.frame_format(1, tm.qam(4), code=code, vectors=208)
    loud, soft = (tm.ofdm_modulate(each, fmt) for each in sent)
    block, packets = tm.ofdm_receiver(fmt), []
    code.broken = broken
    decode_chunks([air([(1000, 0, loud), (1900, -15, soft)], 1, 35)], block, packets.extend)
    assert good(packets) == sent[: 2 - broken]


def test_oversampled_and_off_centre():
    samples, sent = hidden("link")
    spectrum = np.fft.fft(samples[0])
    half = len(spectrum) // 2
    dense = np.fft.ifft(np.r_[spectrum[:half], np.zeros(3 * len(spectrum)), spectrum[half:]])
    dense *= 4 * np.exp(0.7j * np.arange(len(dense)))
    packets = tm.ofdm_decode(dense, FMT, oversampling=4, sample_rate=1e6)
    assert good(packets) == sent
    assert all(abs(p["cfo_hz"] - 0.7 * 4e6 / (2 * np.pi)) < 6e3 for p in packets)


def flowgraph(block, samples, tags=(), repeat=False):
    top, store = gr.top_block(), blocks.message_debug()
    top.connect(source(samples[0], 1, repeat, tags), block)
    top.msg_connect(block, "pdus", store, "store")
    return top, store


@pytest.mark.parametrize("live", [False, True])
def test_the_last_packets_are_recovered_at_an_overflow_and_at_the_end(live):
    samples, sent = hidden("wifi", tail=60)
    size = samples.shape[1]
    marks = [
        tag(at, "rx_time", pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(0)))
        for at, whole in ((0, 5), (size, 9))
    ]
    block = tm.wifi_receiver(1, live=live)
    top, store = flowgraph(block, np.hstack([samples, samples]), marks)
    run(top)
    packets = sorted(stored_pdus(store), key=lambda p: p["start"])
    assert [p["data"].tobytes() for p in packets] == 2 * sent
    for packet, whole in zip(packets, (5, 5, 9, 9), strict=True):
        assert packet["rx_time"] == (whole, pytest.approx(packet["start"] % size / 20e6))
    assert len({p["frame"] for p in packets}) == 4


def test_a_recovered_packet_is_not_missed():
    samples, _ = hidden("wifi")
    size = samples.shape[1]
    marks = [
        tag(n * size + at, "tx_packet", pmt.from_long(0)) for n in (0, 1) for at in (1532, 2232)
    ]
    block = tm.wifi_receiver(1)
    top, store = flowgraph(block, np.hstack([samples, samples]), marks)
    run(top)
    assert [p["tx_packet"] for p in stored_pdus(store)] == [0, 1, 2, 3]
    assert block.stats()["front_end"]["missed_packets"] == 0


def test_under_overload_cancelling_is_given_up_and_counted():
    samples = hidden("wifi")[0]
    block, packets = tm.wifi_receiver(1, live=True, threads=1), []
    decode_chunks([np.tile(samples, 200)] * 3, block, packets.extend)
    stats = block.stats()["front_end"]
    assert stats["uncancelled_packets"] > 0
    assert sum("recovered" not in p for p in packets) == 600 - stats["dropped_packets"]
    assert len({p["start"] for p in packets}) == len(packets)


def test_locking_and_restarting():
    samples, sent = hidden("wifi")
    block = tm.wifi_receiver(1)
    top, store = flowgraph(block, samples, repeat=True)

    def recovers_more():
        before = block.stats()["front_end"]["recovered_packets"]
        until(lambda: block.stats()["front_end"]["recovered_packets"] > before + 3)

    top.start()
    for pause, resume in [(top.lock, top.unlock), (lambda: (top.stop(), top.wait()), top.start)]:
        recovers_more()
        pause()
        resume()
    recovers_more()
    top.stop()
    top.wait()
    assert {p["data"].tobytes() for p in stored_pdus(store) if p["crc_ok"]} == set(sent)
    assert block.stats()["front_end"]["verdict_timeouts"] == 0


class Relay(GeneralPythonBlock):
    """Passes on what `change` makes of each verdict."""

    def __init__(self, change):
        super().__init__("relay", None, None)
        self.message_port_register_in(pmt.intern("in"))
        self.message_port_register_out(pmt.intern("out"))
        self.set_msg_handler(pmt.intern("in"), self.pass_on)
        self.change = change

    def pass_on(self, message):
        for each in self.change(message):
            self.message_port_pub(pmt.intern("out"), each)


def own_receiver(samples, change=None, connected=True):
    """Of separate blocks. Returns the packets, the rulings and the front end's counters."""
    unused = tm.frame_format(1)
    front, decoder = tm.wifi_front_end(1), tm.bcjr_decoder(unused)
    detector = tm.sphere_detector(unused, 1, 4)
    top, store, rulings = gr.top_block(), blocks.message_debug(), blocks.message_debug()
    top.connect(source(samples[0], 1), front, detector, decoder)
    top.msg_connect(decoder, "feedback", detector, "feedback")
    top.msg_connect(decoder, "pdus", store, "store")
    top.msg_connect(front, "rulings", rulings, "store")
    if change:
        relay = Relay(change)
        top.msg_connect(decoder, "verdicts", relay, "in")
        top.msg_connect(relay, "out", front, "verdicts")
    elif connected:
        top.msg_connect(decoder, "verdicts", front, "verdicts")
    top.start()
    finish(top)
    ruled = [rulings.get_message(n) for n in range(rulings.num_messages())]
    return [p["data"].tobytes() for p in stored_pdus(store)], ruled, front.stats()


def test_a_receiver_of_separate_blocks():
    samples, sent = hidden("wifi")
    packets, rulings, _ = own_receiver(samples)
    assert packets == sent
    stood = [pmt.dict_ref(each, pmt.intern("packets"), pmt.PMT_NIL) for each in rulings]
    attempts = [pmt.vector_ref(each, n) for each in stood for n in range(pmt.length(each))]
    assert [list(pmt.s64vector_elements(each)) for each in attempts] == [[0], [1]]
    packets, rulings, stats = own_receiver(samples, connected=False)
    assert (packets, rulings, stats["cancelled_packets"]) == (sent[:1], [], 0)


def changed(key, value):
    return lambda message: [pmt.dict_add(message, pmt.intern(key), value)]


@pytest.mark.parametrize(
    "change",
    [
        changed("bits", pmt.make_u8vector(7, 1)),
        changed("bits", pmt.make_u8vector(8 * 304 + 16, 2)),
        changed("bits", pmt.intern("none")),
        changed("crc_ok", pmt.from_long(1)),
        changed("intact", pmt.from_long(-1)),
    ],
)
def test_a_malformed_verdict_costs_only_the_recovery(change):
    samples, sent = hidden("wifi")
    packets, _, stats = own_receiver(samples, change)
    assert packets == sent[:1]
    assert (stats["bad_verdicts"], stats["verdict_timeouts"]) == (1, 0)


def test_wrong_bits_lose_nothing():
    samples, sent = hidden("wifi")
    packets, _, _ = own_receiver(samples, changed("bits", pmt.make_u8vector(8 * 304 + 16, 1)))
    assert packets[0] == sent[0]
    assert set(packets) <= set(sent)


VALUES = st.one_of(st.booleans(), st.integers(-2, 2**62), st.floats(), st.text(max_size=2))


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    st.lists(st.dictionaries(st.sampled_from(["attempt", "bits", "intact"]), VALUES), min_size=8)
)
def test_stray_messages_change_nothing(strays):
    samples, sent = hidden("wifi")
    noise = [pmt.PMT_NIL, pmt.cons(pmt.PMT_T, pmt.PMT_T), *(dictionary(**each) for each in strays)]
    answered = [each for each in strays if each.get("attempt") in (0, 1)]
    packets, _, stats = own_receiver(samples, lambda message: [message, message, *noise])
    assert packets == sent or answered
    assert stats["bad_verdicts"] == len(noise) * len(packets)


@pytest.mark.parametrize("lost", [{0}, range(99)], ids=["one", "all"])
def test_verdicts_that_never_come(lost):
    samples, sent = hidden("wifi")

    def lose(message):
        attempt = pmt.to_long(pmt.dict_ref(message, pmt.intern("attempt"), pmt.PMT_NIL))
        return [message] * (attempt not in lost)

    packets, _, stats = own_receiver(np.hstack([samples, samples]), lose)
    assert packets == [sent[0], *sent[: 1 + (len(lost) == 1)]]
    assert stats["verdict_timeouts"] == 1
