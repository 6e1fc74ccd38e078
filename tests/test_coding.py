# SPDX-License-Identifier: GPL-3.0-or-later
import pickle
import zlib

import numpy as np
import pmt
import pytest
import references
from gnuradio import blocks, fec, gr, trellis
from gnuradio import turbomimo as tm
from hypothesis import given, settings
from hypothesis import strategies as st
from support import run, tag

CODES = [
    (0o7, 0o5),
    (0o15, 0o17, 0o13),
    (0o23, 0o35),
    (0o53, 0o75),
    (0o133, 0o171),
    (0o171, 0o133),
    (0o155, 0o117),
    (0o133, 0o171, 0o165),
    (0o100, 0o57),
    (0o247, 0o371),
    (0o561, 0o753, 0o711, 0o663),
]


@settings(max_examples=120)
@given(
    st.sampled_from(CODES), st.integers(1, 8), st.booleans(), st.booleans(), st.integers(0, 2**32)
)
def test_bcjr_equals_a_search_over_all_codewords(
    isa, generators, length, terminated, log_map, seed
):
    rng = np.random.default_rng(seed)
    code = tm.conv_code(generators)
    steps = length + terminated * (code.constraint_length - 1)
    llrs = (3 * rng.standard_normal(steps * len(generators))).astype(np.float32)
    llrs[rng.random(len(llrs)) < 0.2] = 0
    found = tm.bcjr([llrs], code, terminated, log_map=log_map)
    expected = references.over_all_codewords(llrs, generators, terminated, log_map)
    for ours, theirs in zip((found.extrinsic[0], found.info[0]), expected, strict=True):
        np.testing.assert_allclose(ours, np.clip(theirs, -1e20, 1e20), rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("generators", [(0o133, 0o171), (0o7, 0o5)])
def test_bcjr_equals_trellis_siso(isa, generators):
    steps = 1500  # more than one window
    llrs = 3 * np.random.default_rng(0).standard_normal((steps, 2))
    words = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])
    siso = trellis.siso_f(
        trellis.fsm(1, 2, list(generators)), steps, 0, 0, True, True, trellis.TRELLIS_MIN_SUM
    )
    top, sink = gr.top_block(), blocks.vector_sink_f()
    top.connect(blocks.vector_source_f([0.0] * 2 * steps), (siso, 0))
    top.connect(blocks.vector_source_f((-llrs @ words).ravel().tolist()), (siso, 1))
    top.connect(siso, sink)
    run(top)
    inputs, outputs = np.split(np.reshape(sink.data(), (steps, 6)), [2], axis=1)
    costs = outputs - llrs @ words
    extrinsic = [costs[:, w == 0].min(axis=1) - costs[:, w == 1].min(axis=1) for w in words]
    found = tm.bcjr(llrs.ravel(), tm.conv_code(generators))
    np.testing.assert_allclose(found.info[:-6], (inputs[:, 0] - inputs[:, 1])[:-6], atol=2e-3)
    np.testing.assert_allclose(
        found.extrinsic.reshape(-1, 2)[:-6], (np.transpose(extrinsic) - llrs)[:-6], atol=2e-3
    )


@pytest.mark.parametrize("generators", [(0o133, 0o171), (0o133, 0o171, 0o165)])
@pytest.mark.parametrize("steps", [7, 63, 64, 65, 129, 1056, 1057, 5000])
def test_simd_equals_scalar_at_any_length(isa, generators, steps):
    rng = np.random.default_rng(steps)
    code = tm.conv_code(generators)
    coded = code.encode(rng.integers(2, size=(2, steps - 6)))
    llrs = 2.0 * coded - 1 + 2 * rng.standard_normal(coded.shape)
    special = rng.random(coded.shape)
    llrs = np.where(
        special < 0.05, np.where(coded, np.inf, -np.inf), np.where(special > 0.95, np.nan, llrs)
    )
    fast, slow = (tm.bcjr(llrs, code, scalar=scalar) for scalar in (False, True))
    for ours, theirs in ((fast.extrinsic, slow.extrinsic), (fast.info, slow.info)):
        np.testing.assert_allclose(
            np.clip(ours, -1e15, 1e15), np.clip(theirs, -1e15, 1e15), atol=1e-3
        )


@pytest.mark.parametrize("steps", [9, 512, 5001, 26000])
@pytest.mark.parametrize("terminated", [False, True])
def test_fixed_point_is_exact_on_its_own_grid(isa, steps, terminated):
    rng = np.random.default_rng(steps)
    llrs = (
        np.clip(rng.integers(-512, 513, (3, 2 * steps)) * [[1], [9999], [0.125]], -512, 512).round()
        / 16
    )
    rounded, exact = (
        tm.bcjr(llrs, tm.conv_code(), terminated, fixed_point=f) for f in (True, False)
    )
    for ours, theirs in ((rounded.extrinsic, exact.extrinsic), (rounded.info, exact.info)):
        np.testing.assert_array_equal(np.clip(ours, -999, 999), np.clip(theirs, -999, 999))


def test_contradictory_certainties_give_no_nan(isa):
    llrs = np.random.default_rng(1).choice([-np.inf, np.inf], (3, 400))
    for log_map in (False, True):
        found = tm.bcjr(llrs, tm.conv_code(), log_map=log_map)
        assert np.isfinite(found.extrinsic).all()
        assert np.isfinite(found.info).all()


@pytest.mark.parametrize("generators", CODES)
def test_encoder_is_a_convolution(generators):
    bits = np.random.default_rng(2).integers(2, size=50)
    np.testing.assert_array_equal(
        tm.conv_code(generators).encode(bits, False), references.convolve(bits, generators)
    )


def test_gr_fec_decodes_our_encoder():
    fmt = tm.frame_format(1, tm.qam(2), vectors=1036, interleaver=None)
    bits = np.random.default_rng(3).integers(2, size=(4, fmt.info_bits))
    kernel = fec.cc_decoder.make(fmt.info_bits, 7, 2, [109, 79], 0, -1, fec.CC_TERMINATED, False)
    soft = (128 + 60 * fmt.encode(bits).real).astype(np.uint8)
    top, sink = gr.top_block(), blocks.vector_sink_b()
    top.connect(
        blocks.vector_source_b(soft.ravel().tolist() + [128] * 1036),
        fec.decoder(kernel, 1, 1),
        sink,
    )
    run(top)
    np.testing.assert_array_equal(sink.data()[: bits.size], bits.ravel())


@settings(max_examples=60)
@given(
    streams=st.integers(1, 8),
    size=st.sampled_from([2, 4, 16, 64]),
    vectors=st.integers(60, 200),
    puncture=st.sampled_from([None, [1, 1, 1, 0], [1, 1, 1, 0, 0, 1], [0, 1, 1, 1, 1, 0, 1]]),
    interleaver=st.sampled_from([None, 5, "block"]),
    terminated=st.booleans(),
)
def test_frame_is_code_puncture_permute_map(
    streams, size, vectors, puncture, interleaver, terminated
):
    rng = np.random.default_rng(vectors)
    order = rng.permutation(vectors) if interleaver == "block" else interleaver
    fmt = tm.frame_format(
        streams, tm.qam(size), None, vectors, order, puncture, terminated=terminated
    )
    bits = rng.integers(2, size=fmt.info_bits)
    coded = references.convolve(np.pad(bits, (0, 6 * terminated)), (0o133, 0o171))
    kept = np.flatnonzero(np.resize(puncture or [1], len(coded)))
    assert 0 <= fmt.channel_bits - len(kept) < 2
    places = np.pad(kept, (0, fmt.channel_bits - len(kept)), constant_values=-1)
    if order is not None:
        places = places.reshape(-1, len(fmt.interleaver))[:, fmt.interleaver].ravel()
    width = size.bit_length() - 1
    labels = np.append(coded, 0)[places].reshape(vectors, streams, width) @ (
        1 << np.arange(width)[::-1]
    )
    np.testing.assert_array_equal(fmt.encode(bits), tm.qam(size)[labels])
    numbers = np.arange(1, len(coded) + 1)
    np.testing.assert_array_equal(fmt.interleave(numbers), places + 1)
    np.testing.assert_array_equal(
        fmt.deinterleave(places + 1), numbers * np.isin(numbers - 1, kept)
    )


def test_crc_is_that_of_ethernet():
    fmt = tm.frame_format(1, tm.qam(2), vectors=2 * (80 + 32 + 6), interleaver=None, crc=True)
    message = b"turbo mimo"
    bits = np.unpackbits(np.frombuffer(message, np.uint8), bitorder="little")
    decided = tm.bcjr(fmt.encode(bits).real.ravel(), fmt.code).info[:112] > 0
    assert np.packbits(decided, bitorder="little").tobytes() == message + zlib.crc32(
        message
    ).to_bytes(4, "little")


def test_the_papers_frame_and_its_seeded_interleaver_never_change():
    fmt = tm.frame_format(
        streams=4, points=tm.qam(16), code=tm.conv_code((0o133, 0o171)), vectors=64
    )
    assert (fmt.info_bits, fmt.channel_bits) == (506, 1024)
    assert fmt.interleaver[-2:].tolist() == INTERLEAVER_END
    copy = pickle.loads(pickle.dumps(fmt))
    np.testing.assert_array_equal(copy.encode(np.ones(506)), fmt.encode(np.ones(506)))


# Fisher-Yates from the end, with the first two outputs of mt19937_64 for the seed 0.
INTERLEAVER_END = [18301848765998365067 % 1023, 2947667278772165694 % 1024]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tm.conv_code((3, 1)), "constraint length from 3 to 9"),
        (lambda: tm.conv_code((1133, 1171)), "octal"),
        (lambda: tm.conv_code((7, 0)), "positive"),
        (
            lambda: tm.bcjr(np.ones((2, 7)), tm.conv_code()),
            r"llrs must have shape \(frames, steps \* 2\)",
        ),
        (lambda: tm.bcjr(np.ones((2, 8)), (7, 5)), "code must be a conv_code"),
        (lambda: tm.frame_format(streams=9), "streams must be from 1 to 8"),
        (lambda: tm.frame_format(vectors=10**9), "vectors must be from 1 to"),
        (lambda: tm.frame_format(8, tm.qam(256), vectors=2**20), "at most 16777216 bits"),
        (lambda: tm.frame_format(1, tm.qam(2), vectors=12), "vectors is too small"),
        (lambda: tm.frame_format(interleaver=[0, 0]), "permutation"),
        (lambda: tm.frame_format(interleaver=[2, 0, 1]), "does not divide"),
        (lambda: tm.frame_format(puncture=[0, 0]), "at least one bit"),
        (lambda: tm.frame_format(puncture=[1, 0, 0]), "exceed 1"),
        (
            lambda: tm.frame_format().encode(np.ones((2, 500))),
            r"bits must have shape \(frames, 506\)",
        ),
        (lambda: tm.frame_format().encode(np.full(506, 2)), "only 0 and 1"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize("terminated", [True, False])
@pytest.mark.parametrize(
    ("steps", "generators", "puncture"),
    [
        (2100, (0o133, 0o171), None),
        (12_007, (0o171, -0o133), [1, 1, 1, 0, 0, 1, 1, 0, 0, 1]),
        (40_001, (0o133, 0o171), [1, 1, 1, 0]),
    ],
)
def test_a_long_checked_frames_rough_priors_are_near_the_exact_ones(
    isa, steps, generators, puncture, terminated
):
    """They come from the 8-bit BCJR, in windows, on every instruction set but the portable one."""
    rate = len(puncture) / sum(puncture) / 2 if puncture else 0.5
    code = {"code": tm.conv_code(generators), "puncture": puncture, "terminated": terminated}
    fmt = tm.frame_format(1, tm.qam(2), vectors=int(steps / rate), crc=True, **code)
    rng = np.random.default_rng(steps)
    sent = fmt.encode(rng.integers(2, size=fmt.info_bits, dtype=np.uint8)).real.ravel()
    mean = 9 * rate**2 + 0.5
    llrs = np.round(4 * rng.normal(mean * sent, np.sqrt(2 * mean))).clip(-40, 40) / 4
    entries = pmt.to_pmt({"frame": 0, "pass": 1, "last": False, "oldest": 0})
    source = blocks.vector_source_f(llrs, tags=[tag(0, "pass", entries)])
    decoder, answers = tm.bcjr_decoder(fmt, fixed_point=True), blocks.message_debug()
    top = gr.top_block()
    top.connect(source, decoder, blocks.null_sink(1))
    top.msg_connect(decoder, "feedback", answers, "store")
    run(top)
    priors = pmt.to_python(answers.get_message(0))["priors"]
    exact = fmt.interleave(tm.bcjr(fmt.deinterleave(llrs), fmt.code, terminated).extrinsic)
    assert np.mean(np.abs(priors.clip(-15, 15) - np.ravel(exact).clip(-15, 15)) < 0.01) > 0.96
