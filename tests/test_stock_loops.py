# SPDX-License-Identifier: GPL-3.0-or-later
"""The loop closed through stock blocks, and watched with them."""

import runpy

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from support import (
    Loop,
    dictionary,
    finish,
    frame_tag,
    frames,
    gaussian,
    iterate,
    run,
    source,
    stored_pdus,
    tag,
    until,
)
from test_examples import EXAMPLES, grcc

SMALL = tm.frame_format(2, tm.qam(16), tm.conv_code((0o7, 0o5)), vectors=32)
CHECKED = tm.frame_format(2, tm.qam(16), vectors=32, crc=True)


def floats(values, tags=()):
    return blocks.vector_source_f(np.ravel(values).tolist(), False, 1, list(tags))


def through(*chain):
    top, sink = gr.top_block(), blocks.vector_sink_f()
    top.connect(*chain, sink)
    run(top)
    return sink


def tags_of(sink, key):
    return [(t.offset, pmt.to_python(t.value)) for t in sink.tags() if str(t.key) == key]


def pass_tag(offset, frame, number=1, last=True, **more):
    return tag(offset, "pass", dictionary(frame=frame, last=last, **{"pass": number}, **more))


def reference_order(fmt):
    """For each channel bit of one frame, its coded bit; -1 if it is left over."""
    coded = fmt.coded_bits // fmt.frames
    kept = np.flatnonzero(np.resize(fmt.puncture if fmt.puncture.size else [1], coded))
    spare = fmt.channel_bits // fmt.frames - len(kept)
    return np.pad(kept, (0, spare), constant_values=-1)[fmt.interleaver]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"puncture": "3/4", "vectors": 25},
        {"puncture": "5/6", "info_bits": 100, "frames": 3, "crc": True},
        {"code": tm.ldpc_code.wifi(648, "1/2")},
        {"vectors": 10_000},
    ],
)
def test_the_interleavers_follow_the_format(options):
    fmt = tm.frame_format(**options)
    size, order = fmt.channel_bits, reference_order(fmt)
    llrs = np.random.default_rng(0).normal(size=(3 * fmt.frames, len(order))).astype(np.float32)
    coded = np.zeros((len(llrs), fmt.coded_bits // fmt.frames), np.float32)
    coded[:, order[order >= 0]] = llrs[:, order >= 0]
    tags = [pass_tag(n * size, n) for n in range(3)] + [tag(size + 5, "note", pmt.PMT_T)]
    tags += [tag(n * size, "packet_len", pmt.from_long(size)) for n in range(3)]
    there = [tm.frame_deinterleaver(fmt)]
    back = [tm.frame_deinterleaver(fmt), tm.frame_interleaver(fmt)]
    for chain, expected in ((there, coded), (back, llrs * (order >= 0))):
        sink, length = through(floats(llrs, tags), *chain), expected.size // 3
        np.testing.assert_array_equal(sink.data(), expected.ravel())
        assert tags_of(sink, "packet_len") == [(n * length, length) for n in range(3)]
        assert [(at, t["frame"]) for at, t in tags_of(sink, "pass")] == [
            (n * length, n) for n in range(3)
        ]
        assert tags_of(sink, "note") == [(length, True)]


def test_a_tag_brings_its_format_and_faults_keep_the_count():
    other = tm.frame_format(1, tm.qam(4), vectors=30, puncture="2/3")
    llrs = np.arange(1, 400, dtype=np.float32)
    tags = [pass_tag(0, 0, format=other.to_pmt()), tag(60, "pass", pmt.PMT_T)]
    tags += [pass_tag(70, 1), pass_tag(100, 2), pass_tag(356, 3)]
    block = tm.frame_deinterleaver(SMALL)
    expected = [
        other.deinterleave(llrs[:60]),
        SMALL.deinterleave(np.pad(llrs[70:100], (0, 226))),
        SMALL.deinterleave(llrs[100:356]),
    ]
    np.testing.assert_array_equal(through(floats(llrs, tags), block).data(), np.hstack(expected))
    faults = {"cut_off_passes": 2, "stray_items": 10, "bad_tags": 1, "dropped_passes": 0}
    assert block.stats() == {"passes": 3} | faults


def test_the_interleaver_is_not_misled_by_moved_tags():
    llrs = np.random.default_rng(0).normal(size=(4, SMALL.coded_bits))
    tags = [pass_tag(n * 100 + 7, n) for n in range(4)]
    sink = through(floats(llrs, tags), tm.frame_interleaver(SMALL))
    np.testing.assert_array_equal(sink.data(), SMALL.interleave(llrs).ravel())
    assert tags_of(sink, "pass") == []


class ArrayDecoder(gr.basic_block):
    """Knows nothing of tags, and waits for `batch` whole passes."""

    def __init__(self, fmt, kept, batch=1):
        super().__init__("array_decoder", [np.float32], [np.float32, np.uint8])
        self.fmt, self.kept, self.size = fmt, kept, batch * fmt.coded_bits
        self.set_output_multiple(self.size)
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def forecast(self, _, ninputs):
        return [self.size] * ninputs

    def general_work(self, inputs, outputs):
        rows = inputs[0][: self.size].reshape(-1, self.fmt.coded_bits // self.fmt.frames)
        decoded = tm.bcjr(rows, self.fmt.code)
        bits = decoded.info[:, : self.kept] > 0
        for port, values in enumerate((decoded.extrinsic, bits)):
            outputs[port][: values.size] = values.ravel()
            self.produce(port, values.size)
        self.consume(0, self.size)
        return gr.WORK_CALLED_PRODUCE


class StockLoop:
    def __init__(self, sent, decoded="tail", batch=1, timeout=60, repeat=False, **options):
        fmt = self.fmt = sent.fmt
        info = fmt.info_bits // fmt.frames
        kept = {"info": info, "crc": info + 32 * fmt.crc}.get(decoded)
        tags = [tag(n * fmt.vectors, "frame", frame_tag(sent, n)) for n in range(len(sent.y))]
        top = self.top = gr.top_block()
        self.detector = tm.sphere_detector(fmt, sent.rx, **options)
        self.decoder = ArrayDecoder(fmt, kept, batch)
        self.feedback = tm.llr_feedback(fmt, decoded or "tail", timeout)
        self.sink, self.extrinsic = blocks.vector_sink_b(), blocks.vector_sink_f()
        interleaver = tm.frame_interleaver(fmt)
        top.connect(source(sent.y, sent.rx, repeat, tags), self.detector)
        top.connect(self.detector, tm.frame_deinterleaver(fmt), self.decoder, interleaver)
        top.connect(interleaver, self.extrinsic)
        top.connect(interleaver, (self.feedback, 0))
        top.connect(self.detector, (self.feedback, 1))
        top.msg_connect(self.feedback, "feedback", self.detector, "feedback")
        if decoded:
            top.connect((self.decoder, 1), (self.feedback, 2))
            top.connect(self.feedback, self.sink)
        else:
            top.connect((self.decoder, 1), blocks.null_sink(1))

    def run(self):
        run(self.top)
        faults = ("stale_messages", "bad_messages", "feedback_timeouts")
        assert not any(self.detector.stats()[name] for name in faults)
        return self

    @property
    def bits(self):
        return np.reshape(self.sink.data(), (-1, self.fmt.info_bits))


@pytest.mark.parametrize(
    ("layout", "decoded", "options"),
    [
        ({}, "tail", {}),
        ({}, "info", {"iterations": 1}),
        ({"crc": True}, "tail", {"threads": 2}),
        ({"crc": True, "puncture": "2/3", "info_bits": 120}, "crc", {}),
        ({"frames": 3}, "info", {}),
    ],
)
def test_a_decoder_that_drops_tags_agrees_with_ours(layout, decoded, options):
    sent = frames(tm.frame_format(2, vectors=32, **layout), 70, 11)
    ours, stock = Loop(sent, **options).run(), StockLoop(sent, decoded, **options).run()
    np.testing.assert_array_equal(stock.bits, ours.bits)
    for name in ("frames", "passes", "crc_failures"):
        assert stock.feedback.stats()[name] == ours.decoder.stats()[name]
    size = sent.fmt.info_bits
    assert tags_of(stock.sink, "packet_len") == [(n * size, size) for n in range(70)]


def test_a_train_stops_when_all_its_frames_check():
    sent = frames(tm.frame_format(2, vectors=32, crc=True, frames=3), 30, 11)
    loop = StockLoop(sent).run()
    right = (iterate(sent_singly(sent), 4, 5).reshape(4, 30, -1) == sent.bits).all(axis=2)
    passes = np.where(right.any(axis=0), right.argmax(axis=0) + 1, 4)
    assert 30 < loop.feedback.stats()["passes"] == passes.sum() < 120
    np.testing.assert_array_equal((loop.bits == sent.bits).all(axis=1), right.any(axis=0))


def sent_singly(sent):
    return type(sent)(**vars(sent) | {"fmt": CHECKED, "y": sent.y.reshape(-1, 32, sent.rx)})


@pytest.mark.parametrize("decoded", ["tail", "info"])
def test_trials_are_answered(decoded):
    sent = frames(CHECKED, 60, 13)
    sent.y[::4] += 0.35 * gaussian(np.random.default_rng(1), 15, 32, 2)  # more than the tag says
    loop = StockLoop(sent, decoded, shortcuts=True).run()
    stats = loop.detector.stats()
    assert stats["failed_trials"] > 0
    assert (stats["failed_trials"] == stats["trials"]) == (decoded == "info")
    ours = Loop(sent, shortcuts=True).run()
    wrong = [(each.bits != sent.bits).any(axis=1).sum() for each in (loop, ours)]
    assert wrong[0] <= wrong[1] + 1 < 10


def test_feedback_alone_answers_every_pass_and_ends():
    loop = StockLoop(frames(SMALL, 60, 10), None, iterations=3).run()
    assert len(loop.extrinsic.data()) == 180 * SMALL.channel_bits
    assert [loop.feedback.stats()[name] for name in ("passes", "answers")] == [180, 120]


@pytest.mark.parametrize("decoded", ["tail", None])
def test_a_decoder_that_holds_passes_back_does_not_stall_the_loop(decoded):
    sent = frames(SMALL, 3, 25)
    loop = StockLoop(sent, decoded, batch=4, timeout=0.2, iterations=3).run()
    stats = loop.feedback.stats()
    assert (stats["answers"], stats["passes"], stats["frames"]) == (6, 8, 3)
    assert stats["late_passes"] > 0
    if decoded:
        np.testing.assert_array_equal(loop.bits, sent.bits)


def test_a_loop_ends_with_its_reader_and_starts_again():
    sent = frames(CHECKED, 20, 25)
    loop = StockLoop(sent, repeat=True)
    head = blocks.head(1, 100 * CHECKED.info_bits)
    loop.top.disconnect(loop.feedback, loop.sink)
    loop.top.connect(loop.feedback, head, loop.sink)
    for _ in range(2):
        head.reset()
        loop.sink.reset()
        run(loop.top)
        assert len(loop.bits) == 100
        assert {tuple(row) for row in loop.bits} == {tuple(row) for row in sent.bits}


def test_mistakes_are_named():
    for make, text in (
        (lambda: tm.llr_feedback(SMALL, "all"), "info, crc, tail"),
        (lambda: tm.llr_feedback(SMALL, timeout=0), "timeout must be above 0"),
        (lambda: tm.pass_picker(SMALL, 65), "pass_number must be from 0 to 64"),
        (lambda: tm.pass_picker(SMALL).set_pass_number(-1), "pass_number must be from 0 to 64"),
    ):
        with pytest.raises(ValueError, match=text):
            make()
    top, feedback = gr.top_block(), tm.llr_feedback(SMALL)
    for port in range(2):
        top.connect(floats(np.ones(999)), (feedback, port))
    run(top)
    assert feedback.stats()["stray_items"] == 999
    top.connect(feedback, blocks.null_sink(1))
    with pytest.raises(RuntimeError, match="needs the decoder's bits"):
        top.start()


@pytest.mark.parametrize("seed", range(10))
def test_any_tags_and_messages_leave_the_blocks_running_to_their_end(seed):
    rng = np.random.default_rng(seed)
    tags, at = [pass_tag(0, 0)], 256
    for _ in range(40):
        frame, number, last, trial = map(int, rng.integers([0, 0, 0, 0], [9, 4, 2, 2]))
        tags.append(pass_tag(at, frame, number, bool(last), trial=bool(trial)))
        at += int(rng.choice([256, 256, 256, 0, 100, 300]))
    top, llrs = gr.top_block(), floats(rng.choice([1, np.nan, -np.inf], at + 256), tags)
    feedback, picker = tm.llr_feedback(CHECKED, timeout=60), tm.pass_picker(CHECKED, seed % 3)
    top.connect(llrs, tm.frame_deinterleaver(CHECKED), tm.frame_interleaver(CHECKED), feedback)
    top.connect(llrs, (feedback, 1))
    top.connect(llrs, picker, blocks.null_sink(4))
    top.connect((picker, 1), blocks.null_sink(8))
    top.msg_connect(feedback, "feedback", picker, "feedback")
    short = dictionary(frame=1, priors=np.ones(3), **{"pass": 1})
    for message in (pmt.PMT_T, short):
        picker._post(pmt.intern("feedback"), message)
    run(top)
    assert feedback.stats()["passes"] == picker.stats()["passes"] > 10
    assert picker.stats()["bad_messages"] == 1


def test_the_trellis_example_gains_and_agrees_with_our_decoder(tmp_path):
    pytest.importorskip("gnuradio.trellis")
    assert grcc(EXAMPLES / "turbo_trellis.grc", tmp_path).returncode == 0
    example = runpy.run_path(tmp_path / "turbo_trellis.py")["turbo_trellis"]
    errors = []
    for iterations in (1, 4):
        top, theirs = example(iterations=iterations, snr_db=12), blocks.vector_sink_b()
        top.head.set_length(40 * top.fmt.info_bits)
        top.connect(top.feedback, theirs)
        receiver, ours = tm.turbo_receiver(top.fmt, 4, None, iterations), blocks.vector_sink_b()
        for port in range(3):
            top.connect((top.channel, port), (receiver, port))
        top.connect(receiver, ours)
        run(top)
        assert top.counter.stats()["frames"] == 40
        errors.append(top.counter.stats()["frame_errors"])
        # Clipped LLRs make exact ties, which rounding settles; they only show in wrong frames.
        differing = np.reshape(np.not_equal(theirs.data(), ours.data()), (40, -1)).any(axis=1)
        assert differing.sum() <= errors[-1]
        for name in ("crc_failures", "passes"):
            assert top.feedback.stats()[name] == receiver.stats()["decoder"][name]
    assert errors[0] > 3 * errors[1]


class Watched(Loop):
    def __init__(self, sent, number, priors=True, **options):
        super().__init__(sent, **options)
        self.picker = tm.pass_picker(sent.fmt, number)
        self.all, self.llrs = blocks.vector_sink_f(), blocks.vector_sink_f()
        self.symbols = blocks.vector_sink_c()
        self.top.connect(self.detector, self.all)
        self.top.connect(self.detector, self.picker, self.llrs)
        self.top.connect((self.picker, 1), self.symbols)
        if priors:
            self.top.msg_connect(self.decoder, "feedback", self.picker, "feedback")


@pytest.mark.parametrize("priors", [False, True])
@pytest.mark.parametrize("shortcuts", [False, True])
@pytest.mark.parametrize("number", [0, 1, 2, 9])
def test_the_picker_gives_one_pass_of_each_frame(number, shortcuts, priors):
    loop = Watched(frames(CHECKED, 150, 10), number, priors, shortcuts=shortcuts).run()
    size, picked = CHECKED.channel_bits, {}
    for t in loop.all.tags():
        if str(t.key) == "pass":
            entries = pmt.to_python(pmt.dict_delete(t.value, pmt.intern("format")))
            if entries["pass"] <= (number or 64):
                picked[entries["frame"]] = t.offset // size
    passes = np.reshape(loop.all.data(), (-1, size))
    assert len(passes) > 200
    np.testing.assert_array_equal(loop.llrs.data(), passes[[picked[n] for n in range(150)]].ravel())
    assert len(loop.llrs.tags()) == 150
    assert tags_of(loop.llrs, "packet_len") == [(n * size, size) for n in range(150)]


def test_soft_symbols_are_the_detectors_and_sharpen():
    sent, errors = frames(SMALL, 60, 12), []
    for number in (1, 2, 0):
        loop, store = Watched(sent, number), blocks.message_debug()
        loop.top.msg_connect(loop.detector, "symbols", store, "store")
        symbols = np.reshape(loop.run().symbols.data(), (60, -1))
        errors.append(np.mean(np.abs(symbols - SMALL.encode(sent.bits).reshape(60, -1)) ** 2))
    for message in stored_pdus(store):
        np.testing.assert_allclose(symbols[message["frame"]], message["data"], atol=1e-5)
    assert store.num_messages() > 0
    assert errors[0] > 3 * errors[1] > 3 * errors[2]


def test_two_pickers_share_a_sink_while_a_slider_moves():
    loop = Loop(frames(CHECKED, 20, 10), repeat=True)
    first, later = tm.pass_picker(CHECKED, 1), tm.pass_picker(CHECKED, 1)
    difference, sink = blocks.sub_ff(), blocks.vector_sink_f()
    for port, picker in enumerate((first, later)):
        loop.top.connect(loop.detector, picker, (difference, port))
    loop.top.msg_connect(loop.decoder, "feedback", later, "feedback")
    loop.top.connect(difference, sink)
    loop.top.start()
    try:
        until(lambda: later.stats()["frames"] > 20)
        later.set_pass_number(3)
        moved = later.stats()["frames"]
        until(lambda: later.stats()["frames"] > moved + 2000)
    finally:
        loop.top.stop()
        finish(loop.top)
    differs = np.reshape(sink.data()[: 256 * (moved + 200)], (-1, 256)).any(axis=1)
    assert not differs[:20].any()
    assert differs[-100:].any()
