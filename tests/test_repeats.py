# SPDX-License-Identifier: GPL-3.0-or-later
"""HARQ on the own link. No other implementation exists, so what was sent is the reference."""

import itertools
import zlib
from pathlib import Path

import numpy as np
import own_codes
import pmt
import pytest
from gnuradio import analog, blocks, gr
from gnuradio import turbomimo as tm
from gnuradio.turbomimo import _air
from radio_support import device, on_air
from support import (
    ROOT,
    Loop,
    dictionary,
    finish,
    gaussian,
    json_lines,
    run,
    source,
    stored_pdus,
    tag,
    turbomimo,
    until,
)

FMT = tm.frame_format(2, tm.qam(16), vectors=64)
H = np.array([[1, 0.3j], [0.3, 1j]])
# Through H, one copy of FMT needs about 8 dB, two need 3, and three need 1.
STRONG, WEAK, FAINT = 25, 5, 1
A, B, C = (np.random.default_rng(seed).bytes(200) for seed in range(3))
KEYS = ("sequence", "copy")


def noisy(samples, snr_db, rng, channel=H):
    clean = np.pad(channel @ samples, ((0, 0), (150, 150)))
    power = 0.15**2 * np.sum(np.abs(channel[0]) ** 2)
    return clean + np.sqrt(power / 10 ** (snr_db / 10)) * gaussian(rng, *clean.shape)


def air(*packets, fmt=FMT, channel=H):
    """Each is (data, copy, SNR), and may go on with its sequence number and format."""
    rng = np.random.default_rng(0)

    def heard(data, copy, snr_db, sequence=7, index=0):
        sent = tm.ofdm_modulate(data, fmt, sequence=sequence, copy=copy, format_index=index)
        return noisy(sent, snr_db, rng, channel)

    return np.hstack([heard(*packet) for packet in packets]).astype(np.complex64)


def receive(samples, fmt=FMT, **options):
    receiver = tm.ofdm_receiver(fmt, antennas=len(samples), **options)
    return receiver._decode(samples), receiver.stats()


def delivered(packets):
    return [(bytes(each["data"]), each["copies"]) for each in packets if each["crc_ok"]]


def outcome(*packets, fmt=FMT, channel=H, **options):
    """What is delivered, with the copies that it took; the failed PDUs; and the duplicates."""
    got, stats = receive(air(*packets, fmt=fmt, channel=channel), fmt, **options)
    assert stats["decoder"]["stale_tags"] == stats["detector"]["stale_messages"] == 0
    assert [each["start"] for each in got] == sorted(each["start"] for each in got)
    return delivered(got), sum(not each["crc_ok"] for each in got), stats["decoder"]["duplicates"]


def test_copies_have_their_own_signals_for_good():
    copies = [tm.ofdm_modulate(A, FMT, sequence=7, copy=copy) for copy in range(4)]
    for first, second in itertools.combinations(copies, 2):
        assert abs(np.corrcoef(first[0, 900:], second[0, 900:])[0, 1]) < 0.5  # pilots stay
    # What is on the air must stay, for the receivers that are out there.
    signs = [zlib.crc32((each.real > 0.0123).tobytes()) for each in copies]
    assert signs == [183355012, 270935417, 4266990267, 1025503578]
    for copy in (-1, 4):
        with pytest.raises(ValueError, match="copy"):
            tm.ofdm_modulate(A, FMT, copy=copy)


def test_every_copy_of_64_formats_is_told_apart():
    formats = [tm.frame_format(1, tm.qam(4), vectors=60 + n) for n in range(64)]
    sent = list(itertools.product(range(64), range(4)))
    packets = [(b"x", copy, STRONG, n, index) for n, (index, copy) in enumerate(sent)]
    got, _ = receive(air(*packets, fmt=formats, channel=np.eye(1)), formats)
    assert [(each["format_index"], each["copy"]) for each in got if each["crc_ok"]] == sent
    _, stats = receive(air(*packets[:8], fmt=formats, channel=np.eye(1)), formats[1:])
    assert stats["front_end"]["format_mismatches"] == 4


@pytest.mark.parametrize("order", list(itertools.permutations(range(4), 2)))
def test_any_two_copies(order):
    assert outcome(*[(A, copy, WEAK) for copy in order]) == ([(A, 2)], 1, 0)


def test_up_to_four_copies():
    got, failed, duplicates = outcome(*[(A, copy, FAINT) for copy in (2, 1, 3, 0)])
    assert got in ([(A, 3)], [(A, 4)])
    assert (failed, duplicates) == (got[0][1] - 1, 4 - got[0][1])


def test_a_repeat_heard_twice_is_combined_but_copy_0_is_not():
    twice = [[(A, copy, 5.5, n // 2) for n in range(20)] for copy in (0, 1)]
    assert outcome(*twice[0]) == ([], 20, 0)
    assert outcome(*twice[1])[0].count((A, 2)) >= 6
    assert outcome((A, 0, 1.5), (A, 0, 1.5), (A, 1, 4)) == ([(A, 3)], 2, 0)


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize(
    ("packets", "expected"),
    [
        ([(A, copy, STRONG) for copy in range(4)], ([(A, 1)], 0, 3)),
        ([(A, 0, STRONG), (A, 1, FAINT), (A, 2, WEAK), (A, 3, WEAK)], ([(A, 1)], 0, 3)),
        ([(A, 2, STRONG), (A, 0, STRONG)], ([(A, 1)], 0, 1)),
        ([(A, 2, STRONG), (A, 0, FAINT)], ([(A, 1)], 0, 1)),
        ([(A, copy, WEAK) for copy in range(4)], ([(A, 2)], 1, 2)),
        ([(A, 0, WEAK), (A, 1, STRONG), (A, 2, WEAK)], ([(A, 1)], 1, 1)),
        # Copy 0 starts a new packet, whatever it holds.
        ([(A, 0, STRONG)] * 3, ([(A, 1)] * 3, 0, 0)),
        ([(A, 0, STRONG), (A, 1, STRONG)] * 2, ([(A, 1)] * 2, 0, 2)),
        # Other bytes under the same number.
        ([(A, 0, STRONG), (B, 1, STRONG), (A, 1, STRONG)], ([(A, 1), (B, 1)], 0, 1)),
        ([(A, 0, STRONG), (B, 1, WEAK), (B, 2, WEAK)], ([(A, 1), (B, 2)], 1, 0)),
        (
            [(b"a", 0, STRONG), (b"b" * 30, 0, STRONG), (A[:30], 1, 3)],
            ([(b"a", 1), (b"b" * 30, 1)], 1, 0),
        ),
        ([(A, 0, WEAK), (B, 1, WEAK), (C, 2, 12)], ([(C, 1)], 2, 0)),
        ([(A, 0, WEAK), (B, 0, WEAK), (A, 1, WEAK), (B, 1, WEAK)], ([(A, 2), (B, 2)], 2, 0)),
        ([(A, 0, WEAK), (A, 1, WEAK, 8)], ([], 2, 0)),
    ],
)
def test_each_packet_comes_once(packets, expected, threads):
    assert outcome(*packets, threads=threads) == expected


def test_senders_whose_packets_differ_in_few_bytes():
    other = B[:40] + A[40:]
    packets = [(data, copy, WEAK) for copy in (0, 1) for data in (A, other)]
    assert sorted(outcome(*packets)[0]) == sorted([(A, 2), (other, 2)])


def test_a_repeat_in_another_format():
    formats = [FMT, tm.frame_format(2, tm.qam(4), vectors=100)]
    later = [(A, 1, STRONG, 7, 1), (A, 2, WEAK, 7, 0)]
    assert outcome((A, 0, WEAK, 7, 0), *later, fmt=formats) == ([(A, 1)], 1, 1)


def test_the_result_does_not_depend_on_threads():
    rng = np.random.default_rng(5)
    payloads = [rng.bytes(100) for _ in range(25)]
    packets = [
        (payloads[n], copy, rng.uniform(1, 10), n % 6)
        for n, copy in sorted(
            itertools.product(range(25), range(4)), key=lambda each: each[0] + 3 * rng.random()
        )
    ]
    samples = air(*packets)
    keys = ("start", "crc_ok", "data", "copies", "iterations", "nodes")
    first, *others = (
        [[each[key] for key in keys] for each in receive(samples, threads=threads)[0]]
        for threads in (1, 2, 8)
    )
    assert others == [first, first]
    assert sorted(data for _, ok, data, *_ in first if ok) == sorted(payloads)


def own_detector(y, H, noise_var, points, priors):
    return tm.detect(y, H, noise_var, points, priors).extrinsic


@pytest.mark.parametrize(
    ("fmt", "options"),
    [
        (tm.frame_format(2, tm.qam(16), code=tm.ldpc_code.wifi(648, "1/2"), vectors=82), {}),
        (tm.frame_format(2, tm.qam(16), code=own_codes.Wrapped(), vectors=128), {}),
        (tm.frame_format(2, tm.qam(16), vectors=100, crc=True), {}),
        (tm.frame_format(2, tm.qam(16), vectors=64, interleaver=None), {}),
        (FMT, {"detector": own_detector}),
        (FMT, {"detector": "ep"}),
        (FMT, {"shortcuts": False, "log_map": True}),
        (FMT, {"repairs": False}),
        (FMT, {"live": True}),
        (FMT, {"iterations": 2}),
    ],
)
def test_with_the_other_features(fmt, options):
    packets = [(A, 0, WEAK), (A, 1, WEAK), (A, 2, FAINT), (B, 3, STRONG)]
    assert outcome(*packets, fmt=fmt, **options) == ([(A, 2), (B, 1)], 1, 1)


def test_with_one_pass():
    packets = [(A, 0, 5.5), (B, 0, STRONG, 8), (A, 1, 5.5), (C, 0, STRONG, 9), (B, 1, WEAK, 8)]
    assert outcome(*packets, iterations=1, shortcuts=False) == ([(B, 1), (A, 2), (C, 1)], 1, 1)


def test_copies_too_weak_to_try_alone():
    fmt, channel = tm.frame_format(2, tm.qam(4), vectors=200), np.array([[1, 0.4 + 0.5j]])
    packets = [(A, 0, 5), (B, 0, 5, 8), (A, 1, 5), (A, 2, 5)]
    got, stats = receive(air(*packets, fmt=fmt, channel=channel), fmt)
    assert (len(got), delivered(got)) == (1, [(A, 2)])
    assert (stats["front_end"]["skipped_streams"], stats["decoder"]["duplicates"]) == (4, 1)


def test_each_copy_has_its_own_channel():
    """Each fades one stream away."""
    rng = np.random.default_rng(0)
    heard = [
        noisy(tm.ofdm_modulate(A, FMT, copy=copy), 18, rng, np.array([gains, gains]) * [[1], [1j]])
        for copy, gains in enumerate([(1, 0.01), (0.01, 1)])
    ]
    assert delivered(tm.ofdm_decode(np.hstack(heard), FMT)) == [(A, 2)]


@pytest.mark.parametrize(
    ("fmt", "snr_db", "gain_db"),
    [
        (tm.frame_format(4, tm.qam(16), vectors=64), 11, 5),
        (tm.frame_format(2, tm.qam(64), vectors=64, puncture="3/4"), 23, 6),
    ],
)
def test_two_copies_do_with_less(fmt, snr_db, gain_db):
    def count(copies, snr_db):
        model, heard = tm.channel_model("tgn-c", fmt.streams, fmt.streams), []
        for number in range(30):
            rng = np.random.default_rng(number)
            data, paths = rng.bytes(300), _air.draw_paths(model, rng)
            for copy in range(copies):
                sent = tm.ofdm_modulate(data, fmt, sequence=number, copy=copy)
                heard.append(_air.over_the_air(sent, paths, snr_db, rng, cfo_hz=5e4))
        return len(delivered(tm.ofdm_decode(np.hstack(heard), fmt)))

    assert 10 < count(1, snr_db) < count(2, snr_db - gain_db)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("hidden", [(1,), (0,), (0, 1)])
def test_copies_that_a_stronger_sender_hides(hidden, live):
    """The other sender has repeats too, under the same number."""
    fmt, heard = tm.frame_format(1, tm.qam(16), vectors=128), []
    for copy in (0, 1):
        heard.append(np.pad(tm.ofdm_modulate(A, fmt, copy=copy), ((0, 0), (600, 600))))
        if copy in hidden:
            other = np.pad(tm.ofdm_modulate(B, fmt, copy=copy), ((0, 0), (300, 900)))
            heard[-1] += 8 * other * np.exp(0.01j * np.arange(other.shape[1]))
    samples = noisy(np.hstack(heard), 5.5, np.random.default_rng(0), np.eye(1))
    got = tm.ofdm_decode(samples / 8, fmt, live=live)
    assert sorted(delivered(got)) == sorted([(A, 2), (B, 1)])


def front_end(samples, fmt=FMT):
    """Its vectors, and its tags as (offset, dictionary)."""
    top, front, sink = gr.top_block(), tm.ofdm_front_end(fmt), blocks.vector_sink_c(len(samples))
    for port, row in enumerate(samples):
        top.connect(source(row, 1), (front, port))
    top.connect(front, sink)
    run(top)
    edges = [each.offset for each in sink.tags()][1:]
    frames = np.split(np.reshape(sink.data(), (-1, len(samples))), edges)
    return list(zip(frames, (each.value for each in sink.tags()), strict=True))


def changed(frame, **entries):
    y, value = frame
    for key, entry in entries.items():
        value = pmt.dict_add(value, pmt.intern(key), pmt.to_pmt(entry))
    return y, value


def own_loop(frames, **options):
    starts = np.cumsum([0] + [len(y) for y, _ in frames])
    tags = [tag(int(at), "frame", value) for at, (_, value) in zip(starts, frames, strict=False)]
    vectors = source(np.concatenate([y for y, _ in frames]), 2, tags=tags)
    return Loop(vectors, FMT, 2, **{"iterations": 4, "llr_max": 8} | options).run()


@pytest.fixture(scope="module")
def pair():
    return front_end(air((A, 0, WEAK), (A, 1, WEAK)))


def test_a_loop_wired_by_hand(pair):
    loop = own_loop(pair)
    assert delivered(loop.pdus) == [(A, 2)]
    assert loop.decoder.stats()["combined_packets"] == 1
    assert 0 < loop.detector.stats()["combined_passes"] == loop.pdus[1]["iterations"] - 4
    assert [each["crc_ok"] for each in own_loop(pair, iterations=1, feedback=False).pdus] == [0, 0]


def test_under_overload(pair):
    loop = own_loop([changed(frame, backlog=0.9) for frame in pair])
    assert delivered(loop.pdus) == [(A, 2)]
    assert loop.detector.stats()["reduced_passes"] > 0


def test_one_reception_is_never_combined_with_itself(pair):
    loop = own_loop([pair[1], pair[1]])
    assert (delivered(loop.pdus), loop.detector.stats()["combined_passes"]) == ([], 0)


def test_a_malformed_label(pair):
    loop = own_loop([changed(pair[0], copy="one"), *pair])
    assert (delivered(loop.pdus), loop.detector.stats()["bad_tags"]) == ([(A, 2)], 1)


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("bound", ["samples", "packets"])
def test_packets_are_forgotten(pair, bound, late):
    """One that failed, and one that was delivered."""
    first, second, filler = front_end(air((B, 0, STRONG, 8), (B, 1, STRONG, 8), (b"x", 0, 25, 9)))
    if bound == "samples":
        start = 2**26 + late * 1000
        frames = [first, pair[0], changed(pair[1], start=start), changed(second, start=start)]
    else:
        frames = [first, pair[0], *[filler] * (4097 if late else 4090), pair[1], second]
    got = [data for data, _ in delivered(own_loop(frames, shortcuts=True).pdus) if data != b"x"]
    assert got == ([B, B] if late else [B, A])


@pytest.mark.parametrize(("between", "expected"), [(15, [(A, 2)]), (17, [])])
def test_what_is_kept_has_a_bound_in_bytes(pair, between, expected):
    channel = pmt.make_c32vector(1 << 19, 0)  # 4 MiB
    y, value = changed(pair[0], sequence=9, reestimate=False, weak=True)
    filler = y, pmt.dict_add(value, pmt.intern("channel"), channel)
    assert delivered(own_loop([pair[0], *[filler] * between, pair[1]]).pdus) == expected


def test_copies_are_kept_across_a_lock_but_not_a_restart():
    top, store = gr.top_block(), blocks.message_debug()
    sender, receiver = tm.ofdm_transmitter(FMT), tm.ofdm_receiver(FMT)
    for port in range(2):
        noise, adder = analog.noise_source_c(analog.GR_GAUSSIAN, 0.085, port + 1), blocks.add_cc()
        top.connect((sender, port), adder, (receiver, port))
        top.connect(noise, (adder, 1))
    top.msg_connect(receiver, "pdus", store, "store")

    def send(sequence, copy):
        count = store.num_messages()
        sender._post(pmt.intern("pdus"), pdu_of({"sequence": sequence, "copy": copy}, A))
        until(lambda: store.num_messages() > count)

    top.start()
    send(1, 0)
    top.lock()
    top.unlock()
    send(1, 1)
    send(2, 0)
    top.stop()
    top.wait()
    top.start()
    send(2, 1)
    top.stop()
    top.wait()
    assert [each["copies"] for each in stored_pdus(store)] == [1, 2, 1, 1]


def pdu_of(meta, data):
    return pmt.cons(dictionary(**meta), pmt.init_u8vector(len(data), list(data)))


def transmitted(pdus, **options):
    """The headers and bytes that a transmitter sends, each copy heard on its own."""
    top, sender = gr.top_block(), tm.ofdm_transmitter(FMT, **options)
    sinks = [blocks.vector_sink_c() for _ in range(2)]
    for port, sink in enumerate(sinks):
        top.connect((sender, port), sink)
    for meta, data in pdus:
        sender._post(pmt.intern("pdus"), pdu_of(meta, data))
    top.start()
    until(lambda: sender.stats()["packets"] + sender.stats()["bad_messages"] == len(pdus))
    sender._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    finish(top)
    samples = noisy(np.array([sink.data() for sink in sinks]), 30, np.random.default_rng(0))
    tags = [value for _, value in front_end(samples)]
    return [
        tuple(pmt.to_long(pmt.dict_ref(each, pmt.intern(key), pmt.PMT_NIL)) for key in KEYS)
        for each in tags
    ]


def test_a_pdu_chooses_its_number_and_copy():
    metas = [{}, {"copy": 2}, {"sequence": 65543}, {"sequence": 9, "copy": 3}, {}]
    refused = [{"copy": 4}, {"copy": "one"}, {"copy": 1, "sequence": "nine"}]
    sent = transmitted([(meta, A) for meta in [*metas, *refused, {"sequence": "mine"}]])
    assert sent == [(0, 0), (0, 2), (7, 0), (9, 3), (1, 0), (2, 0)]


def test_a_relay_sends_new_packets():
    received = {"crc_ok": True, "sequence": 500, "copy": 1, "copies": 2}
    assert transmitted([(received, A), (received, B)]) == [(0, 0), (1, 0)]


def test_a_transmitter_repeats():
    sent = transmitted([({}, A), ({"sequence": 5, "copy": 1}, B), ({}, C)], repeats=2, gap=0)
    assert sent == [(0, 0), (0, 1), (0, 2), (5, 1), (1, 0), (1, 1), (1, 2)]
    with pytest.raises(ValueError, match="repeats"):
        tm.ofdm_transmitter(FMT, repeats=4)


@pytest.mark.parametrize("stream", [False, True])
def test_tx_repeats_save_a_payload(stream, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = np.random.default_rng(0).bytes(1500).hex()
    (tmp_path / "sent").write_text(text)
    link = ["--streams", 2, "--constellation", "16qam"]
    payload = ["--payload", "-" if stream else "sent", "--interval", 0]
    turbomimo("tx", *link, *payload, "--repeats", 2, "--out", "air.cf32", input=text)
    sent = np.fromfile("air.cf32", np.complex64).reshape(-1, 2).T
    noisy(sent, WEAK, np.random.default_rng(0)).T.astype(np.complex64).tofile("heard.cf32")
    decode = ["decode", "heard.cf32", "--channels", 2, "--rate", 20e6, *link]
    if stream:
        assert turbomimo(*decode, "--payload", "-").stdout == text
    else:
        lines = json_lines(*decode, "--payload", "received")
        assert (tmp_path / "received").read_text() == text
        assert [each["sequence"] for each in lines if each["crc_ok"]] == list(range(11))


@pytest.mark.parametrize(
    ("flags", "cause"), [("--repeats 1", "802.11"), ("--link --repeats 4", "0 to 3")]
)
def test_tx_refuses_repeats(flags, cause, tmp_path):
    done = turbomimo("tx", *flags.split(), "--out", tmp_path / "air", status=2)
    assert cause in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.usefixtures("radio")
def test_tx_repeats_on_a_radio():
    Path("sent").write_bytes(A * 10)
    flags = [*device("lime"), "--freq", 2.45e9, "--rate", 2e6, "--streams", 1, "--vectors", 64]
    on_air("tx", *flags, "--payload", "sent", "--repeats", 1, "--interval", 0)
    heard = np.fromfile("air.cf32", np.complex64).reshape(-1, 2).T
    got, stats = receive(heard[:1], tm.frame_format(1, tm.qam(16), vectors=64))
    assert len(delivered(got)) == stats["decoder"]["duplicates"] == 7


def test_the_example_in_the_manual(capsys):
    exec((ROOT / "docs" / "repeats.md").read_text().split("```")[1].removeprefix("python"), {})
    assert capsys.readouterr().out == "0 False 1\n1 True 2\n"
