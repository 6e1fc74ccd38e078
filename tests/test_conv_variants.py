# SPDX-License-Identifier: GPL-3.0-or-later
"""Convolutional codes that are recursive, tail-biting or inverted, and a turbo code of them."""

import itertools
import pickle
import re
import runpy

import numpy as np
import pytest
from gnuradio import blocks, fec, gr, trellis
from gnuradio import turbomimo as tm
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, Loop, frames, iterate, run, source

CCSDS = tm.conv_code((0o171, -0o133))
LTE = tm.conv_code((0o133, 0o171, 0o165), tail_biting=True)
RSC = tm.conv_code((0o13, 0o15), feedback=0o13)
CODES = [
    CCSDS,
    LTE,
    RSC,
    tm.conv_code((-0o133, -0o171), tail_biting=True),
    tm.conv_code((0o133, 0o171), feedback=0o133),
    tm.conv_code((-0o171, 0o133), feedback=0o133, tail_biting=True),
    tm.conv_code((0o15, -0o17), feedback=0o13, tail_biting=True),
    tm.conv_code((-0o135, 0o163)),
]


def shift_register(code, bits, cells, tail=0):
    """The inputs, the outputs, and the cells at the end, newest first."""
    inputs, outputs, memory = [], [], len(cells)

    def tapped(polynomial, values):
        return sum(v for age, v in enumerate(values) if polynomial >> (memory - age) & 1) % 2

    for bit in (*bits, *[None] * tail):
        fed_back = tapped(code.feedback or 0, (0, *cells))
        inputs.append(fed_back if bit is None else bit)
        values = (inputs[-1] ^ fed_back, *cells)
        outputs += [tapped(abs(g), values) ^ (g < 0) for g in code.generators]
        cells = values[:-1]
    return inputs, outputs, cells


def all_codewords(code, length, terminated):
    memory = code.constraint_length - 1
    zero, words = (0,) * memory, list(itertools.product((0, 1), repeat=length))
    if not code.tail_biting:
        found = [shift_register(code, word, zero, memory * terminated) for word in words]
    else:
        starts = list(itertools.product((0, 1), repeat=memory))
        tried = ((word, start) for word in words for start in starts)
        if not code.feedback:
            tried = ((word, word[: -memory - 1 : -1]) for word in words)
        runs = ((start, shift_register(code, word, start)) for word, start in tried)
        found = [result for start, result in runs if result[2] == start]
    return np.array([f[0] for f in found]), np.array([f[1] for f in found])


@pytest.mark.parametrize("terminated", [False, True])
@pytest.mark.parametrize("code", CODES, ids=repr)
def test_against_a_search_over_all_codewords(code, terminated):
    length = 6 if code.constraint_length == 7 else 8
    inputs, words = all_codewords(code, length, terminated)
    np.testing.assert_array_equal(code.encode(inputs[:, :length], terminated), words)
    llrs = 3 * np.random.default_rng(0).standard_normal(words.shape[1])
    llrs[::5] = 0
    for log_map, scalar in itertools.product((False, True), repeat=2):
        combine = np.logaddexp.reduce if log_map else np.max
        found = tm.bcjr(llrs, code, terminated, log_map=log_map, scalar=scalar)
        for ours, bits in ((found.extrinsic + llrs, words), (found.info, inputs)):
            zero, one = (np.where(bits == v, (words @ llrs)[:, None], -np.inf) for v in (0, 1))
            expected = np.clip(combine(one, axis=0) - combine(zero, axis=0), -1e20, 1e20)
            np.testing.assert_allclose(ours, expected, rtol=1e-5, atol=1e-4)


def through(block, bits):
    top, sink = gr.top_block(), blocks.vector_sink_b()
    top.connect(blocks.vector_source_b(bits.ravel().tolist()), block, sink)
    run(top)
    return np.array(sink.data())


@pytest.mark.parametrize(
    ("code", "polynomials", "mode"),
    [(CCSDS, [79, -109], fec.CC_TERMINATED), (LTE, [109, 79, 87], fec.CC_TAILBITING)],
)
def test_gr_fec_encodes_alike(code, polynomials, mode):
    bits = np.random.default_rng(0).integers(2, size=(1, 40))
    encoder = fec.cc_encoder_make(40, 7, len(polynomials), polynomials, 0, mode, False)
    np.testing.assert_array_equal(through(fec.encoder(encoder, 1, 1), bits), code.encode(bits)[0])
    with pytest.warns(UserWarning, match=re.escape(", ".join(map(oct, code.generators)))):
        tm.conv_code(polynomials)


def test_gr_trellis_encodes_and_decodes_a_recursive_code_alike():
    # The machine of gr-trellis's awgn1o2_4rsc.fsm, which is (1, 7/5).
    machine = trellis.fsm(2, 4, 4, [0, 2, 2, 0, 1, 3, 3, 1], [0, 3, 0, 3, 1, 2, 1, 2])
    code, rng = tm.conv_code((5, 7), feedback=5), np.random.default_rng(0)
    bits, llrs = rng.integers(2, size=1500), 3 * rng.standard_normal((1500, 2))
    symbols = code.encode(bits, terminated=False).reshape(-1, 2) @ [2, 1]
    np.testing.assert_array_equal(through(trellis.encoder_bb(machine, 0), bits), symbols)
    siso = trellis.siso_f(machine, 1500, 0, -1, True, False, trellis.TRELLIS_MIN_SUM)
    top, sink = gr.top_block(), blocks.vector_sink_f()
    costs = -llrs @ [[0, 0, 1, 1], [0, 1, 0, 1]]
    top.connect(blocks.vector_source_f([0.0] * 3000), siso, sink)
    top.connect(blocks.vector_source_f(costs.ravel().tolist()), (siso, 1))
    run(top)
    expected = np.reshape(sink.data(), (-1, 2)) @ [1, -1]
    np.testing.assert_allclose(tm.bcjr(llrs.ravel(), code, False).info, expected, atol=2e-3)


@pytest.mark.parametrize("code", CODES, ids=repr)
def test_every_kernel_agrees_with_the_readable_one(isa, code):
    rng = np.random.default_rng(1)
    coded = code.encode(rng.integers(2, size=130))
    llrs = np.round(16 * (4.0 * coded - 2 + 1.4 * rng.standard_normal(coded.shape))) / 16
    exact = tm.bcjr(llrs, code, scalar=True)
    for fixed_point in (False, True):
        found = tm.bcjr(llrs, code, fixed_point=fixed_point)
        for ours, theirs in ((found.extrinsic, exact.extrinsic), (found.info, exact.info)):
            np.testing.assert_allclose(ours.clip(-999, 999), theirs.clip(-999, 999), atol=1e-3)


@settings(max_examples=20)
@given(
    code=st.sampled_from(CODES),
    vectors=st.integers(70, 300),
    puncture=st.sampled_from([None, "1110"]),
    crc=st.booleans(),
    terminated=st.booleans(),
    trains=st.integers(1, 2),
    encoders=st.integers(1, 3),
    metric=st.sampled_from([{}, {"fixed_point": True}, {"log_map": True}]),
)
def test_frames_cross_a_flowgraph_whose_decoder_knows_only_the_tag(
    isa, code, vectors, puncture, crc, terminated, trains, encoders, metric
):
    layout = (2, tm.qam(4), code, vectors, 0, puncture, crc, terminated, None, trains, encoders)
    fmt = tm.frame_format(*layout)
    sent, top, sink = frames(fmt, 1, 40), gr.top_block(), blocks.vector_sink_b()
    fmt = pickle.loads(pickle.dumps(fmt))
    attach, detector = tm.attach_channel(fmt, 2, sent.noise_var), tm.sphere_detector(fmt, 2, 1)
    decoder = tm.bcjr_decoder(tm.frame_format(), **metric)
    top.connect(source(sent.y, 2), attach, detector, decoder, sink)
    top.connect(source(sent.H, 4), (attach, 1))
    run(top)
    np.testing.assert_array_equal(sink.data(), sent.bits.ravel())


@pytest.mark.parametrize("code", CODES[:6], ids=repr)
def test_the_loop_in_blocks_is_that_on_arrays(code):
    sent = frames(tm.frame_format(2, tm.qam(16), code), 12, 4 if code is LTE else 8)
    first, _, last = iterate(sent, 3, 8)
    assert (first != sent.bits).sum() > (last != sent.bits).sum()
    np.testing.assert_array_equal(Loop(sent, iterations=3, llr_max=8).run().bits, last)


@pytest.mark.parametrize("code", CODES, ids=repr)
def test_the_shortcuts_deliver_on_the_first_pass(isa, code):
    link = tm.Link(tm.frame_format(2, tm.qam(4), code, 150, crc=True), "rayleigh", shortcuts=True)
    assert tm.simulate(14, link, iterations=1, frames=8, workers=1)[0]["fer"] == 0


@pytest.mark.filterwarnings("ignore:skipped 1 packet")
def test_links_tell_the_variants_apart():
    kinds = [{}, {"tail_biting": True}, {"feedback": 0o133}]
    codes = [tm.conv_code(**kind) for kind in kinds] + [tm.conv_code((0o133, -0o171))]
    formats = [tm.frame_format(1, code=code, terminated=False) for code in codes]
    for sent in formats:
        samples = tm.impair(tm.ofdm_modulate(b"hello", sent), gap=500, snr_db=30, seed=0)
        for fmt in formats:
            packets = tm.ofdm_decode(samples, fmt)
            assert [packet["crc_ok"] for packet in packets] == [True] * (fmt is sent)


def test_a_frame_takes_a_length_that_can_bite_its_tail():
    code = tm.conv_code((0o13, 0o15), feedback=0o13, tail_biting=True)
    sizes = [tm.frame_format(1, tm.qam(4), code, vectors).info_bits for vectors in (69, 70, 71)]
    assert sizes == [69, 69, 71]
    with pytest.raises(ValueError, match="cannot be tail-biting over 70"):
        tm.frame_format(1, tm.qam(4), code, 71, info_bits=70)


def test_the_turbo_code(capsys):
    code = runpy.run_path(ROOT / "examples" / "turbo_code.py", run_name="__main__")["TurboCode"]()
    first, _, last = map(int, re.findall(r"(\d+)%", capsys.readouterr().out))
    assert first > 2 * last
    rng = np.random.default_rng(0)
    bits, variance = rng.integers(2, size=(40, code.k)), code.n / code.k / 2 / 10**0.15
    heard = 2.0 * code.encode(bits) - 1 + variance**0.5 * rng.standard_normal((40, code.n))
    # At an Eb/N0 of 1.5 dB, where (133, 171, 165) loses two in five such frames.
    assert ((code.decode(2 / variance * heard)[1] > 0) != bits).any(axis=1).sum() <= 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tm.conv_code((0o13, 0o15), feedback=5), "all 4 bits"),
        (lambda: tm.conv_code((0o13, 0o15), feedback=-0o13), "feedback must be positive"),
        (lambda: tm.conv_code((0o13, 0o15), feedback="13"), "whole number"),
        (lambda: tm.conv_code((7, -(2**31))), "constraint length"),
        (lambda: tm.conv_code((6, 5), tail_biting=True), "common factor"),
        (lambda: tm.conv_code((5, 7), feedback=5, tail_biting=True), "at any length"),
        (lambda: LTE.encode([1, 0, 1]), "at least 6 input bits"),
        (lambda: tm.bcjr(np.ones(0), LTE), "at least 6 input bits"),
        (lambda: CODES[6].encode(np.ones(14)), "one more or fewer"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
