# SPDX-License-Identifier: GPL-3.0-or-later
"""The loop's tags and messages, as users' own blocks would send them, and as they should not."""

import pickle

import numpy as np
import pmt
import pytest
import references
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from support import (
    Loop,
    dictionary,
    finish,
    frame_tag,
    frames,
    gaussian,
    run,
    source,
    stored_pdus,
    tag,
    tagged,
    turbomimo,
    until,
)

FMT = tm.frame_format(2, vectors=32, crc=True)
FEEDBACK = pmt.intern("feedback")


def test_each_frame_may_bring_its_format_and_its_metadata_rides_along():
    formats = [FMT, tm.frame_format(3, tm.qam(4), vectors=50, puncture=[1, 1, 1, 0]), FMT]
    parts = [frames(fmt, 1, 25, rx=3, seed=n) for n, fmt in enumerate(formats)]
    offsets = [0, 32, 82]
    tags = [
        tag(offset, "frame", frame_tag(part, 0, format=part.fmt.to_pmt(), note=f"n{offset}"))
        for offset, part in zip(offsets, parts, strict=True)
    ]
    tags.append(tag(40, "rx_freq", pmt.from_double(2.4e9)))
    y = np.concatenate([part.y[0] for part in parts])
    pdus = Loop(source(y, 3, tags=tags), tm.frame_format(1), 3).run().pdus
    assert [(p["note"], p.get("rx_freq"), p.get("crc_ok")) for p in pdus] == [
        ("n0", None, True),
        ("n32", 2.4e9, None),
        ("n82", None, True),
    ]
    for pdu, part in zip(pdus, parts, strict=True):
        np.testing.assert_array_equal(pdu["data"], part.bits[0])


@pytest.mark.parametrize("tones", [1, 5, 17])
def test_vector_k_uses_matrix_k_mod_tones(isa, tones):
    sent = frames(FMT, 1, 30, rx=3)
    H = sent.H[0, :tones]
    sent.y = np.einsum("nij,nj->ni", H[np.arange(32) % tones], FMT.encode(sent.bits[0]))[None]
    np.testing.assert_array_equal(
        tagged(sent, [frame_tag(sent, 0, channel=H)]).run().bits, sent.bits
    )


def first_pass(sent, fmt, antennas, **entries):
    """The detector's LLRs for the first frame of `sent`."""
    tags = [tag(0, "frame", frame_tag(sent, 0, **entries))]
    top, sink = gr.top_block(), blocks.vector_sink_f()
    detector = tm.sphere_detector(fmt, antennas, 1, np.inf)
    top.connect(source(sent.y[0], antennas, tags=tags), detector, sink)
    run(top)
    return np.reshape(sink.data(), (fmt.vectors, -1))


@pytest.mark.parametrize(("tones", "noises"), [(5, 5), (1, 7), (5, 1), (40, 40)])
@pytest.mark.parametrize("kind", ["f32", "f64", "c32", "c64"])
def test_noise_by_tone_and_as_a_covariance_equals_exhaustive_search(kind, tones, noises):
    rng, sent, k = np.random.default_rng(1), frames(FMT, 1, 10, rx=3), np.arange(32)
    H = gaussian(rng, tones, 3, 2).astype(np.complex64)
    mixing = gaussian(rng, noises, 3, 5)
    noise = mixing @ mixing.conj().swapaxes(1, 2) if "c" in kind else rng.uniform(1, 9, noises)
    given = getattr(pmt, f"init_{kind}vector")(noise.size, noise.ravel().tolist())
    expected, _ = references.exhaustive(
        sent.y[0], H[k % tones], noise[k % noises], FMT.points, np.zeros((32, 8))
    )
    found = first_pass(sent, FMT, 3, channel=H, noise_var=given)
    np.testing.assert_allclose(found, expected, rtol=2e-4, atol=5e-3)


def test_a_vector_may_span_several_items():
    parts = [frames(FMT, 1, 40, rx=rx, seed=rx) for rx in (2, 1, 4)]
    tags = [
        tag(offset, "frame", frame_tag(part, 0, rx_antennas=part.rx))
        for offset, part in zip([0, 64, 96], parts, strict=True)
    ]
    y = np.concatenate([part.y.ravel() for part in parts])
    loop = Loop(source(y, 1, tags=tags), FMT, 1).run()
    np.testing.assert_array_equal(loop.bits, [part.bits[0] for part in parts])
    assert loop.detector.stats()["stray_items"] == 0


def test_four_streams_reach_two_antennas_through_the_blocks_and_the_simulator():
    fmt = tm.frame_format(4, tm.qam(4), crc=True)
    bits = np.random.default_rng(2).integers(2, size=10 * fmt.info_bits).tolist()
    top, sink = gr.top_block(), blocks.vector_sink_b()
    channel, receiver = tm.fading_channel(fmt, 2, 22), tm.turbo_receiver(fmt, 2)
    top.connect(blocks.vector_source_b(bits), tm.frame_encoder(fmt), channel)
    for port in range(3):
        top.connect((channel, port), (receiver, port))
    top.connect(receiver, sink)
    run(top)
    assert list(sink.data()) == bits

    def frame_errors(detector):
        link = tm.Link(fmt, rx_antennas=2, detector=detector)
        return tm.simulate([22], link, iterations=1, frames=32, workers=1)[0]["fer"]

    assert frame_errors("sphere") == 0 < 0.8 < frame_errors("mmse")


@pytest.mark.parametrize("detector", ["sphere", "ep"])
def test_a_format_may_have_a_constellation_per_stream(detector):
    sets = [tm.qam(1024), tm.qam(2), 2 * tm.qam(16)]
    fmt = pickle.loads(pickle.dumps(tm.frame_format(3, sets, vectors=20, interleaver=None)))
    sent = frames(fmt, 1, 35, rx=4)
    labels = [
        np.argmax(fmt.encode(sent.bits[0])[:, [j]] == points, 1) for j, points in enumerate(sets)
    ]
    bits = np.hstack([references.bits_of(p)[k] for p, k in zip(sets, labels, strict=True)])
    np.testing.assert_array_equal(bits.ravel(), fmt.code.encode(sent.bits[0]))
    tags = [tag(0, "frame", frame_tag(sent, 0, format=fmt.to_pmt()))]
    (pdu,) = Loop(source(sent.y, 4, tags=tags), FMT, 4, detector=detector).run().pdus
    np.testing.assert_array_equal(pdu["data"], sent.bits[0])


def test_simulate_takes_a_constellation_per_stream():
    flags = "--constellation 1024qam qpsk --rx-antennas 4 --detector ep --ep-iterations 2"
    done = turbomimo("simulate", *flags.split(), "--snr", 40, "--frames", 8, "--json")
    assert "2 streams of 1024/4 points to 4 antennas" in done.stderr
    assert '"fer": 0.0,' in done.stdout


@pytest.mark.parametrize("threads", [1, 2])
def test_soft_symbols_are_those_of_the_last_pass(threads):
    fmt = tm.frame_format(2, [tm.qam(16), tm.qam(4)], vectors=200)
    sent, priors = frames(fmt, 2, 8), None
    for _ in range(2):
        arguments = (sent.y[1], sent.H[1], sent.noise_var, fmt.points, priors, 5)
        found = tm.detect(*arguments, soft_symbols=True)
        decoded = tm.bcjr(fmt.deinterleave(found.extrinsic.ravel()), fmt.code)
        priors = fmt.interleave(decoded.extrinsic).reshape(200, -1)
    tags = [frame_tag(sent, 0), frame_tag(sent, 1, soft_symbols=True)]
    plain, asked = tagged(sent, tags, iterations=2, threads=threads).run().pdus
    assert "symbol_mean" not in plain
    np.testing.assert_allclose(asked["symbol_mean"], found.symbol_mean.ravel(), atol=1e-3)
    np.testing.assert_allclose(asked["symbol_var"], found.symbol_var.ravel(), atol=1e-3)


@pytest.mark.parametrize("noise", ["mean", "per-vector", "covariance"])
def test_the_receiver_survives_interference_if_told_of_it_and_gives_its_symbols(noise):
    sent, rng = frames(FMT, 4, 25, rx=3), np.random.default_rng(3)
    # It comes from one direction, on every sixth tone.
    interferer = 30 * gaussian(rng, 3) * (np.arange(4 * 32) % 6 == 0)[:, None]
    y = sent.y.reshape(-1, 3) + interferer * gaussian(rng, 4 * 32, 1)
    C = interferer[:, :, None] * interferer[:, None].conj() + sent.noise_var * np.eye(3)
    variances = blocks.vector_source_f(np.einsum("nii->n", C).real / 3)
    top, sink, store = gr.top_block(), blocks.vector_sink_b(), blocks.message_debug()
    receiver = tm.turbo_receiver(FMT, 3, noise=noise)
    feeds = [source(y, 3), source(sent.H, 6), source(C, 9) if noise == "covariance" else variances]
    for port, feed in enumerate(feeds):
        top.connect(feed, (receiver, port))
    top.connect(receiver, sink)
    top.msg_connect(receiver, "symbols", store, "store")
    run(top)
    assert np.array_equal(sink.data(), sent.bits.ravel()) == (noise != "mean")
    symbols = {pdu["frame"]: pdu["data"] for pdu in stored_pdus(store)}
    errors = np.abs([symbols[n] for n in range(4)] - FMT.encode(sent.bits).reshape(4, -1))
    assert (errors.mean() < 0.05) == (noise == "covariance")


def test_cut_off_frames_are_reported_and_the_next_decodes(capfd):
    sent = frames(FMT, 4, 25)
    y = np.concatenate([sent.y[0], sent.y[1, :9], sent.y[2], sent.y[3, :31]])
    tags = [tag(offset, "frame", frame_tag(sent, n)) for n, offset in enumerate([0, 32, 41, 73])]
    loop = Loop(source(y, 2, tags=tags), FMT, 2).run()
    np.testing.assert_array_equal(loop.bits, sent.bits[[0, 2]])
    assert [p["frame"] for p in loop.pdus] == [0, 2]
    assert loop.detector.stats()["cut_off_frames"] == 2
    assert "frame 1, cut off after 9 of 32" in "".join(capfd.readouterr())


@pytest.mark.parametrize(
    "bad",
    [
        lambda sent: pmt.from_long(3),
        lambda sent: pmt.cons(pmt.from_long(1), pmt.from_long(2)),
        lambda sent: dictionary(noise_var=1.0),
        lambda sent: frame_tag(sent, 1, channel=np.ones(7, complex)),
        lambda sent: frame_tag(sent, 1, channel=np.ones(8)),
        lambda sent: frame_tag(sent, 1, noise_var="low"),
        lambda sent: frame_tag(sent, 1, noise_var=np.ones(5)),
        lambda sent: frame_tag(sent, 1, noise_var=np.ones(0)),
        lambda sent: frame_tag(sent, 1, noise_var=np.ones(6, complex)),
        lambda sent: frame_tag(sent, 1, rx_antennas=1),
        lambda sent: frame_tag(sent, 1, rx_antennas=128),
        lambda sent: frame_tag(sent, 1, soft_symbols=1),
        lambda sent: frame_tag(
            sent, 1, format=pmt.dict_add(FMT.to_pmt(), pmt.intern("points"), pmt.to_pmt((1, 2)))
        ),
        lambda sent: frame_tag(sent, 1, backlog=float("nan")),
        lambda sent: frame_tag(sent, 1, format=tm.frame_format(3).to_pmt()),
        lambda sent: frame_tag(
            sent, 1, format=pmt.dict_add(FMT.to_pmt(), pmt.intern("vectors"), pmt.from_long(10**9))
        ),
    ],
)
def test_a_malformed_tag_costs_its_own_frame(bad, capfd):
    sent = frames(FMT, 3, 25)
    loop = tagged(sent, [frame_tag(sent, 0), bad(sent), frame_tag(sent, 2)]).run()
    np.testing.assert_array_equal(loop.bits, sent.bits[[0, 2]])
    stats = loop.detector.stats()
    assert (stats["bad_tags"], stats["dropped_frames"], stats["stray_items"]) == (1, 1, 32)
    assert "malformed" in "".join(capfd.readouterr())


@pytest.mark.parametrize("noise_var", [0.0, -1.0, float("nan"), np.zeros(32), np.ones(4, complex)])
def test_a_bad_noise_variance_is_an_erasure(noise_var):
    sent = frames(FMT, 3, 25)
    sent.y[2, 3] = np.nan
    loop = tagged(
        sent, [frame_tag(sent, 0), frame_tag(sent, 1, noise_var=noise_var), frame_tag(sent, 2)]
    ).run()
    assert [p["crc_ok"] for p in loop.pdus] == [True, False, True]
    assert loop.detector.stats()["erased_vectors"] == 33


def test_malformed_and_stale_feedback_is_counted():
    sent = frames(FMT, 20, 25)
    loop = tagged(sent)
    for message in (pmt.PMT_T, dictionary(frame=0), dictionary(frame=0, priors=3, **{"pass": 1})):
        loop.detector._post(FEEDBACK, message)
    loop.detector._post(FEEDBACK, dictionary(frame=999, done=True, **{"pass": 1}))
    np.testing.assert_array_equal(loop.run().bits, sent.bits)
    stats = loop.detector.stats()
    assert (stats["bad_messages"], stats["stale_messages"]) == (3, 1)


def test_unconnected_feedback_is_an_error_at_start():
    sent = frames(FMT, 3, 25)
    loop = tagged(sent, feedback=False, iterations=2)
    with pytest.raises(RuntimeError, match="nothing is connected to its 'feedback' port"):
        loop.top.start()
    loop = Loop(sent, repeat=True, feedback=False, iterations=1)
    loop.top.start()
    until(lambda: loop.store.num_messages() > 0)
    with pytest.raises(ValueError, match="'feedback' port"):
        loop.detector.set_iterations(2)
    loop.top.stop()
    finish(loop.top)


def test_a_decoder_that_never_answers_does_not_hang_the_flowgraph():
    sent = frames(FMT, 100, 25)
    loop = tagged(sent, feedback=False)
    loop.top.msg_connect(loop.decoder, "pdus", loop.detector, "feedback")
    np.testing.assert_array_equal(loop.run().bits, sent.bits)
    assert loop.detector.stats()["feedback_timeouts"] == 48


class OwnDecoder(gr.sync_block):
    """Written from docs/blocks.md alone."""

    def __init__(self, fmt):
        super().__init__("own_decoder", [np.float32], None)
        self.message_port_register_out(FEEDBACK)
        self.fmt, self.llrs, self.passes, self.bits = fmt, [], [], {}

    def work(self, input_items, output_items):
        tags = self.get_tags_in_window(0, 0, len(input_items[0]), pmt.intern("pass"))
        self.passes += [pmt.to_python(pmt.dict_delete(t.value, pmt.intern("format"))) for t in tags]
        self.llrs.extend(input_items[0])
        while len(self.llrs) >= self.fmt.channel_bits:
            info = self.passes.pop(0)
            decoded = tm.bcjr(
                self.fmt.deinterleave(self.llrs[: self.fmt.channel_bits]), self.fmt.code
            )
            del self.llrs[: self.fmt.channel_bits]
            self.bits[info["frame"]] = decoded.info[: self.fmt.info_bits] > 0
            if not info["last"]:
                priors = self.fmt.interleave(decoded.extrinsic)
                self.message_port_pub(
                    FEEDBACK,
                    dictionary(frame=info["frame"], priors=priors, **{"pass": info["pass"]}),
                )
        return len(input_items[0])


def test_a_users_own_decoder_can_stand_in():
    fmt = tm.frame_format(2, vectors=32)
    sent = frames(fmt, 30, 9)
    loop, own = tagged(sent, feedback=False), OwnDecoder(fmt)
    loop.top.connect(loop.detector, own)
    loop.top.msg_connect(own, "feedback", loop.detector, "feedback")
    loop.run()
    np.testing.assert_array_equal([own.bits[n] for n in range(30)], tagged(sent).run().bits)


def test_decoder_survives_bad_cut_off_and_repeated_passes():
    bits = np.random.default_rng(0).integers(2, size=(3, FMT.info_bits))
    labels = np.abs(FMT.encode(bits)[..., None] - FMT.points).argmin(axis=-1)
    llrs = (8.0 * ((labels[..., None] >> np.arange(3, -1, -1)) & 1) - 4).reshape(3, -1)

    def passing(frame, number=1):
        return dictionary(frame=frame, last=True, **{"pass": number})

    stream = [(passing(0), llrs[0]), (pmt.PMT_T, llrs[0]), (passing(1), llrs[1, :50])]
    stream += [(passing(0, 2), llrs[1]), (passing(2), llrs[2])]
    offsets = np.cumsum([0] + [len(part) for _, part in stream]).tolist()
    tags = [tag(offset, "pass", value) for offset, (value, _) in zip(offsets, stream, strict=False)]
    feed = blocks.vector_source_f(
        np.concatenate([part for _, part in stream]).tolist(), False, 1, tags
    )
    top, decoder, sink = gr.top_block(), tm.bcjr_decoder(FMT), blocks.vector_sink_b()
    top.connect(feed, decoder, sink)
    run(top)
    np.testing.assert_array_equal(sink.data(), bits[[0, 2]].ravel())
    stats = decoder.stats()
    assert [stats[key] for key in ("bad_tags", "cut_off_frames", "stale_tags", "stray_items")] == [
        1,
        1,
        1,
        256,
    ]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tm.sphere_detector(FMT, 0), "rx_antennas must be from 1"),
        (lambda: tm.sphere_detector(FMT, 65), "to 64"),
        (lambda: tm.sphere_detector(FMT, 2, llr_max=-1), "llr_max"),
        (lambda: tm.sphere_detector(None, 2), "fmt must be a frame_format"),
        (lambda: tm.attach_channel(FMT, 2, noise="pink"), "noise must be 'mean'"),
        (lambda: tm.turbo_receiver(FMT, 2, 0.1, noise="covariance"), "give no noise_var"),
        (lambda: tm.attach_channel(FMT, 2, 0), "noise_var must be above 0"),
        (lambda: tm.attach_channel(tm.frame_format(vectors=2**17), 64), "must not exceed"),
        (lambda: tm.fading_channel(FMT, 2, channel="tgn-z"), "channel must be .*rayleigh"),
    ],
)
def test_blocks_refuse_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
