# SPDX-License-Identifier: GPL-3.0-or-later
"""Trains, several encoders, rate matching, trials and handed checks."""

import json
import pickle
import zlib

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from support import Loop, dictionary, frames, run, stored_pdus, tag

BPSK = [-1, 1]
SHORT = tm.ldpc_code.wifi(648, "1/2")
CERTAIN = np.float32(1e20)
TRIAL = "trial"
KINDS = {False: {"last": False}, True: {"last": True}, TRIAL: {"last": False, "trial": True}}


def sent_bits(fmt, bits):
    return (fmt.encode(bits).real > 0).ravel().astype(np.uint8)


def with_entries(fmt, **entries):
    result = fmt.to_pmt()
    for key, value in entries.items():
        result = pmt.dict_add(result, pmt.intern(key), pmt.to_pmt(value))
    return result


def decode_passes(*passes):
    """Each pass is a format's dictionary, LLRs, and the frame, pass and last of its tag.

    In place of last, TRIAL makes the pass a trial.
    """
    offsets = np.cumsum([0] + [len(p[1]) for p in passes]).tolist()
    tags = [
        tag(at, "pass", dictionary(format=fmt, frame=frame, **{"pass": number}, **KINDS[last]))
        for at, (fmt, _, frame, number, last) in zip(offsets, passes, strict=False)
    ]
    llrs = np.concatenate([p[1] for p in passes]).tolist()
    top, decoder = gr.top_block(), tm.bcjr_decoder(tm.frame_format())
    pdus, feedback = blocks.message_debug(), blocks.message_debug()
    top.connect(blocks.vector_source_f(llrs, False, 1, tags), decoder)
    top.msg_connect(decoder, "pdus", pdus, "store")
    top.msg_connect(decoder, "feedback", feedback, "store")
    run(top)
    answers = [pmt.to_python(feedback.get_message(i)) for i in range(feedback.num_messages())]
    return stored_pdus(pdus), answers, decoder.stats()


def scrambled(psdu):
    sequence = [1, 0, 1, 1, 0, 0, 1]
    bits = np.unpackbits(np.frombuffer(bytes(2) + psdu, np.uint8), bitorder="little")
    while len(sequence) < len(bits):
        sequence.append(sequence[-7] ^ sequence[-4])
    return bits ^ np.array(sequence, np.uint8)


def mpdu(length):
    body = np.random.default_rng(length).bytes(length - 4)
    return body + zlib.crc32(body).to_bytes(4, "little")


@pytest.mark.parametrize("options", [{}, {"puncture": "3/4", "encoders": 2}, {"code": SHORT}])
def test_a_train_is_its_frames_back_to_back(options):
    one, train = (tm.frame_format(2, vectors=162, crc=True, frames=n, **options) for n in (1, 3))
    assert (train.vectors, train.info_bits) == (3 * one.vectors, 3 * one.info_bits)
    sent = frames(train, 4, 13)
    separate = one.encode(sent.bits.reshape(12, -1))
    np.testing.assert_array_equal(train.encode(sent.bits).ravel(), separate.ravel())
    copy = pickle.loads(pickle.dumps(train))
    np.testing.assert_array_equal(copy.encode(sent.bits), train.encode(sent.bits))
    loop = Loop(frames(train, 4, 20)).run()
    np.testing.assert_array_equal(loop.bits, sent.bits)
    assert [pdu["crc_ok"] for pdu in loop.pdus] == [True] * 4


def test_a_train_may_exceed_a_frames_vectors_but_not_its_bits():
    assert tm.frame_format(1, BPSK, vectors=2**10, frames=2**14).vectors == 2**24
    with pytest.raises(ValueError, match="a train holds at most 16777216 bits"):
        tm.frame_format(1, BPSK, vectors=2**10, frames=2**14 + 1)


@pytest.mark.parametrize("options", [{"crc": True}, {"code": SHORT}, {"code": SHORT, "crc": True}])
def test_a_right_frame_of_a_train_gives_certain_priors_and_is_kept(options):
    fmt = tm.frame_format(1, BPSK, vectors=648, frames=2, **options)
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=fmt.info_bits)
    clean, noise = 4 * fmt.encode(bits).real.ravel(), rng.standard_normal(648)
    entries = fmt.to_pmt()
    (pdu,), (answer, done), _ = decode_passes(
        (entries, np.r_[clean[:648], noise], 0, 1, False),
        (entries, np.r_[noise, clean[648:]], 0, 2, False),
    )
    np.testing.assert_array_equal(answer["priors"][:648], CERTAIN * np.sign(clean[:648]))
    assert np.abs(answer["priors"][648:]).mean() < 2
    assert done["done"]
    np.testing.assert_array_equal(pdu["data"], bits)
    assert pdu["crc_ok" if fmt.crc else "parity_ok"]


def test_a_wrong_codeword_is_not_kept_against_the_crc():
    fmt = tm.frame_format(1, BPSK, SHORT, 648, None, crc=True)
    bits = np.random.default_rng(0).integers(2, size=fmt.info_bits)
    entries, wrong = fmt.to_pmt(), np.full(648, -3.0)
    (pdu,), (answer,), _ = decode_passes(
        (entries, wrong, 0, 1, False), (entries, 3 * fmt.encode(bits).real.ravel(), 0, 2, True)
    )
    np.testing.assert_array_equal(answer["priors"], tm.ldpc(wrong, SHORT).extrinsic)
    np.testing.assert_array_equal(pdu["data"], bits)


@pytest.mark.parametrize("crc", [False, True])
@pytest.mark.parametrize("code", [None, SHORT])
def test_a_handed_check_sees_the_whole_train(code, crc):
    one = {"points": BPSK, "code": code, "vectors": 648, "crc": crc, "info_bits": 275}
    base, passes, packets = tm.frame_format(1, **one).to_pmt(), [], []
    for frame, count in enumerate([3, 1, 2]):
        fmt = tm.frame_format(1, **one, frames=count)
        packets.append(mpdu((fmt.info_bits - 16) // 8))
        bits = np.resize(scrambled(packets[-1]), fmt.info_bits)
        entries = base
        for key, value in {"crc": crc, "frames": count, "check": "802.11"}.items():
            entries = pmt.dict_add(entries, pmt.intern(key), pmt.to_pmt(value))
        passes.append((entries, 3 * fmt.encode(bits).real.ravel(), frame, 1, False))
    pdus, answers, _ = decode_passes(*passes)
    assert [(p["data"].tobytes(), p["crc_ok"]) for p in pdus] == [(p, True) for p in packets]
    assert all(answer["done"] for answer in answers)


def with_wrong_signs(rng, fmt, bits, share):
    llrs = fmt.encode(bits).real.ravel() * rng.uniform(2, 14, fmt.channel_bits)
    llrs[rng.random(len(llrs)) < share] *= -0.1
    llrs[[3, -9]] *= [np.nan, np.inf]
    return llrs


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"code": tm.conv_code((0o171, 0o133)), "terminated": False},
        {"puncture": "2/3", "frames": 2},
        {"puncture": "3/4", "encoders": 3},
        {"puncture": "5/6"},
        {"code": SHORT, "frames": 2},
        {"code": tm.ldpc_code.wifi(1296, "3/4")},
        {"code": tm.ldpc_code.wifi(1944, "5/6")},
        {"code": tm.ldpc_code.nr(500, 1000)},
    ],
)
def test_a_trial_mends_weak_wrong_signs(isa, options):
    rng, passes, sent = np.random.default_rng(0), [], []
    ldpc = isinstance(options.get("code"), tm.ldpc_code)
    for frame, blocks_of_72 in enumerate([28, 33, 85] if ldpc else [2, 3, 5, 9, 16, 17, 33, 85]):
        order = rng.permutation(72)
        fmt = tm.frame_format(
            1, BPSK, vectors=72 * blocks_of_72, interleaver=order, crc=True, **options
        )
        sent.append(rng.integers(2, size=fmt.info_bits))
        passes.append((fmt.to_pmt(), with_wrong_signs(rng, fmt, sent[-1], 0.01), frame, 1, TRIAL))
    pdus, answers, _ = decode_passes(*passes)
    assert [answer["done"] for answer in answers] == [True] * len(sent)
    for pdu, bits in zip(pdus, sent, strict=True):
        np.testing.assert_array_equal(pdu["data"], bits)


@pytest.mark.parametrize("options", [{"crc": True}, {"code": SHORT}])
@pytest.mark.parametrize("junk", [0, np.nan, np.inf, 5])
def test_a_failed_trial_keeps_its_right_frames_and_gives_no_priors(isa, options, junk):
    fmt = tm.frame_format(1, BPSK, vectors=648, frames=2, **options)
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=fmt.info_bits)
    clean, lost = 4 * fmt.encode(bits).real.ravel(), junk * rng.choice([-1, 1], 648)
    entries = fmt.to_pmt()
    (pdu,), (answer,), _ = decode_passes(
        (entries, np.r_[clean[:648], lost], 0, 1, TRIAL),
        (entries, np.r_[lost, clean[648:]], 0, 1, True),
    )
    assert "done" not in answer
    assert "priors" not in answer
    np.testing.assert_array_equal(pdu["data"], bits)


def aggregate(lengths, **options):
    """MPDUs, their A-MPDU's bits, and a frame for it with no interleaver."""
    mpdus, psdu = [mpdu(length) for length in lengths], b""
    for body in mpdus:
        word, crc = len(body) << 4, 255
        for i in range(16):
            crc = crc >> 1 ^ 0xE0 * ((crc ^ word >> i) & 1)
        psdu += bytes(-len(psdu) % 4) + word.to_bytes(2, "little") + bytes([crc ^ 255, 0x4E]) + body
    bits = scrambled(psdu)
    sizes = {"vectors": 3 * len(bits), "info_bits": len(bits)}
    return mpdus, bits, tm.frame_format(1, BPSK, interleaver=None, **sizes, **options)


@pytest.mark.parametrize("options", [{}, {"puncture": "3/4", "encoders": 3}, {"code": SHORT}])
@pytest.mark.parametrize("first", [False, TRIAL])
def test_a_right_mpdu_is_kept_and_its_llrs_are_not_needed_again(isa, options, first):
    mpdus, bits, fmt = aggregate([160, 161, 162, 163], **options)
    rng, entries = np.random.default_rng(0), with_entries(fmt, check="802.11-ampdu")
    clean = 4 * fmt.encode(bits).real.ravel()
    where = np.arange(len(clean)) / np.count_nonzero(fmt.interleave(np.ones(fmt.coded_bits)))
    second, fourth = (np.abs(where - middle) < 0.04 for middle in (0.375, 0.875))
    noise = rng.standard_normal(len(clean))
    passes = [
        (entries, np.where(second | fourth, noise, clean), 0, 1, first),
        (entries, np.where(fourth | (where < 0.15), noise, clean), 0, 2, False),
    ]
    priors = decode_passes(*passes)[1][1]["priors"]
    certain = np.abs(priors) == CERTAIN
    np.testing.assert_array_equal(np.sign(priors[certain]), np.sign(clean[certain]))
    assert certain[where < 0.7].mean() > 0.95
    assert not certain[fourth].any()
    pdus, _, _ = decode_passes(*passes, (entries, np.where(certain, 0, clean), 0, 3, True))
    assert [(p["data"].tobytes(), p["crc_ok"]) for p in pdus] == [(m, True) for m in mpdus]


def test_priors_between_right_mpdus_are_those_of_the_whole_trellis(isa):
    _, bits, fmt = aggregate([40, 40, 40])
    sent = fmt.encode(bits).real.ravel()
    llrs, steps = 4 * sent, np.arange(len(sent)) // 2
    unknown = (steps >= 16 + 8 * 44) & (steps < 16 + 8 * 88 + 6)
    llrs[unknown] = np.random.default_rng(0).standard_normal(unknown.sum()) / 4
    ending = unknown & (steps > 8 * 88)  # enough for the next delimiter to be read
    llrs[ending] = 2 * sent[ending]
    _, (answer,), _ = decode_passes((with_entries(fmt, check="802.11-ampdu"), llrs, 0, 1, False))
    whole = tm.bcjr(fmt.deinterleave(np.where(unknown, llrs, np.inf * sent)), fmt.code).extrinsic
    np.testing.assert_allclose(answer["priors"][unknown], fmt.interleave(whole)[unknown], atol=1e-3)


def test_doubted_codewords_lose_their_certain_priors():
    fmt = tm.frame_format(1, BPSK, SHORT, 2 * 648, None, info_bits=648)
    bits = scrambled(mpdu(79))
    clean, wrong = (4 * fmt.encode(b).real.ravel() for b in (bits, np.roll(bits, 1)))
    entries, noise = with_entries(fmt, check="802.11"), np.random.default_rng(0).normal(size=648)
    (pdu,), (misled, doubting), _ = decode_passes(
        (entries, np.r_[wrong[:648], noise], 0, 1, False),
        (entries, np.r_[np.zeros(648), clean[648:]], 0, 2, False),
        (entries, clean, 0, 3, True),
    )
    assert np.all(np.abs(misled["priors"][:648]) == CERTAIN)
    assert np.abs(doubting["priors"]).max() < 100
    assert pdu["crc_ok"]


@pytest.mark.parametrize("entries", [{"check": "802.11", "info_bits": 20}, {"ldpc": "nr-9-3"}])
def test_an_impossible_format_in_a_tag_is_counted(entries):
    fmt = tm.frame_format()
    _, _, stats = decode_passes((with_entries(fmt, **entries), np.zeros(8), 0, 1, True))
    assert stats["bad_tags"] == 1


@pytest.mark.parametrize("encoders", [2, 3, 6])
@pytest.mark.parametrize("pattern", [[1], [1, 1, 1, 0, 0, 1], [1, 1, 0]])
@pytest.mark.parametrize("info_bits", [None, 301])
def test_encoders_take_the_bits_in_turn(encoders, pattern, info_bits):
    rng = np.random.default_rng(encoders)
    order = rng.permutation(50)
    fmt = tm.frame_format(
        1, BPSK, None, 2000, order, pattern, info_bits=info_bits, encoders=encoders
    )
    bits = rng.integers(2, size=fmt.info_bits)
    expected = np.zeros((2000, encoders), np.uint8)
    for e in range(encoders):
        coded = fmt.code.encode(bits[e::encoders])
        kept = coded[np.resize(pattern, len(coded)) == 1]
        assert (len(kept) - 1) * encoders + e < 2000
        expected[: len(kept), e] = kept
    expected = expected.ravel()[:2000].reshape(-1, 50)[:, order].ravel()
    np.testing.assert_array_equal(sent_bits(fmt, bits), expected)

    llrs = 2.0 * expected - 1 + 0.4 * rng.standard_normal(2000)
    entries = fmt.to_pmt()
    (pdu,), (answer,), _ = decode_passes((entries, llrs, 0, 1, False), (entries, llrs, 0, 2, True))
    np.testing.assert_array_equal(pdu["data"], bits)
    pairs = fmt.deinterleave(llrs).reshape(-1, 2)
    for e in range(encoders):
        pairs[e::encoders] = tm.bcjr(pairs[e::encoders].ravel(), fmt.code).extrinsic.reshape(-1, 2)
    np.testing.assert_allclose(answer["priors"], fmt.interleave(pairs.ravel()), atol=1e-3)


def matched(code, codewords, info_bits, count):
    sizes = {"info_bits": info_bits, "codewords": codewords, "sent_bits": count}
    return tm.frame_format(1, BPSK, code, count, None, **sizes)


def test_rate_matching_gives_the_worked_example_of_802_11n(data):
    example = json.loads((data / "ldpc" / "80211_annex_example1.json").read_text())
    bits, expected = (list(map(int, example[f"{n}_bits"])) for n in ("scrambled", "transmitted"))
    fmt = matched(tm.ldpc_code.wifi(1944, "3/4"), 1, len(bits), len(expected))
    np.testing.assert_array_equal(sent_bits(fmt, bits), expected)


def test_rate_matching_agrees_with_another_transmitter(data):
    folder, passes, psdus = data / "wifi-modes" / "ht-ldpc", [], []
    for name, packet in json.loads((folder / "index.json").read_text()).items():
        psdu = (folder / f"{name}.psdu").read_bytes()
        coded = np.unpackbits(np.fromfile(folder / f"{name}.coded", np.uint8), bitorder="little")
        words, n, info_bits = packet["n_cw"], packet["l_ldpc"], 16 + 8 * len(psdu)
        code = tm.ldpc_code.wifi(n, (info_bits + packet["n_shrt"]) / (words * n))
        count = words * n - packet["n_shrt"] - packet["n_punc"] + packet["n_rep"]
        fmt, llrs = matched(code, words, info_bits, count), 8.0 * coded[:count] - 4
        (pdu,), _, _ = decode_passes((fmt.to_pmt(), llrs, 0, 1, True))
        np.testing.assert_array_equal(sent_bits(fmt, pdu["data"]), coded[:count], name)
        passes.append((with_entries(fmt, check="802.11"), llrs, len(passes), 1, True))
        psdus.append(psdu)
    assert [pdu["data"].tobytes() for pdu in decode_passes(*passes)[0]] == psdus


def test_a_repeated_bit_learns_from_its_copy():
    llrs = np.random.default_rng(0).integers(-6, 7, 700) / 2
    _, (answer,), _ = decode_passes((matched(SHORT, 1, 324, 700).to_pmt(), llrs, 0, 1, False))
    summed = llrs[:648] + np.pad(llrs[648:], (0, 596))
    posterior = summed + tm.ldpc(summed, SHORT).extrinsic
    np.testing.assert_allclose(answer["priors"], np.resize(posterior, 700) - llrs, atol=1e-4)


def test_whole_codewords_fill_a_frame_and_the_rest_is_not_one_symbol():
    fmt = tm.frame_format(1, BPSK, SHORT, 1900, None)
    assert (fmt.codewords, fmt.info_bits, fmt.coded_bits) == (2, 648, 1296)
    sent = sent_bits(fmt, np.zeros(648))
    assert not sent[:1296].any()
    assert 0.4 < sent[1296:].mean() < 0.6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"code": SHORT, "vectors": 40}, "a codeword of 648 bits needs 41"),
        ({"code": SHORT, "puncture": "3/4"}, "puncture is for convolutional codes"),
        ({"code": SHORT, "encoders": 2}, "encoders is for convolutional codes"),
        ({"code": SHORT, "codewords": 2}, "vectors is too small"),
        ({"code": SHORT, "codewords": 1, "info_bits": 400}, "hold from 1 to 324"),
        ({"code": SHORT, "sent_bits": 300}, "fewer than the 324"),
        ({"codewords": 2}, "need an LDPC code"),
        ({"encoders": 7}, "encoders must be from 1 to 6"),
        ({"frames": 0}, "frames must be from 1"),
        ({"code": "ldpc"}, "code must be a conv_code or an ldpc_code"),
    ],
)
def test_errors_name_the_cause(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tm.frame_format(**options)
