# SPDX-License-Identifier: GPL-3.0-or-later
"""Trains, several encoders, rate matching and handed checks."""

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


def sent_bits(fmt, bits):
    return (fmt.encode(bits).real > 0).ravel().astype(np.uint8)


def with_entries(fmt, **entries):
    result = fmt.to_pmt()
    for key, value in entries.items():
        result = pmt.dict_add(result, pmt.intern(key), pmt.to_pmt(value))
    return result


def decode_passes(*passes):
    """Each pass is a format's dictionary, LLRs, and the frame, pass and last of its tag."""
    offsets = np.cumsum([0] + [len(p[1]) for p in passes]).tolist()
    tags = [
        tag(at, "pass", dictionary(format=fmt, frame=frame, last=last, **{"pass": number}))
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
def test_a_right_frame_of_a_train_gives_strong_priors_and_is_kept(options):
    fmt = tm.frame_format(1, BPSK, vectors=648, frames=2, **options)
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=fmt.info_bits)
    clean, noise = 4 * fmt.encode(bits).real.ravel(), rng.standard_normal(648)
    entries = fmt.to_pmt()
    (pdu,), (answer, done), _ = decode_passes(
        (entries, np.r_[clean[:648], noise], 0, 1, False),
        (entries, np.r_[noise, clean[648:]], 0, 2, False),
    )
    np.testing.assert_array_equal(answer["priors"][:648], 8 * clean[:648])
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
