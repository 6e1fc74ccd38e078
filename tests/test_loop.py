# SPDX-License-Identifier: GPL-3.0-or-later
"""The loop in flowgraphs, with well-formed input."""

import gc
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, pdu
from gnuradio import turbomimo as tm
from support import (
    Loop,
    dictionary,
    finish,
    frames,
    gaussian,
    iterate,
    run,
    source,
    stored_pdus,
    tag,
    until,
)

PAPER = tm.frame_format()
CHECKED = tm.frame_format(crc=True)


@pytest.mark.parametrize("iterations", [1, 2, 4])
def test_flowgraph_equals_the_array_api(isa, iterations):
    sent = frames(PAPER, 100, 10)
    expected = iterate(sent, iterations, 5)
    loop = Loop(sent, iterations=iterations, llr_max=5).run()
    np.testing.assert_array_equal(loop.bits, expected[-1])
    assert [(p["frame"], p["iterations"]) for p in loop.pdus] == [
        (n, iterations) for n in range(100)
    ]
    np.testing.assert_array_equal([p["data"] for p in loop.pdus], loop.bits)
    assert sum(p["nodes"] for p in loop.pdus) == loop.detector.stats()["nodes"] > 0


@pytest.mark.parametrize("detector", ["scalar", "list", "mmse", "mmse-pic"])
def test_every_detector_runs_in_the_block(detector):
    sent = frames(PAPER, 10, 11)
    loop = Loop(sent, iterations=3, llr_max=5, detector=detector).run()
    np.testing.assert_array_equal(loop.bits, iterate(sent, 3, 5, detector=detector)[-1])


def test_frames_stop_at_their_crc_and_still_come_in_order(isa):
    sent = frames(CHECKED, 300, 10.5)
    decisions = iterate(sent, 6, 5)
    right = (decisions == sent.bits).all(axis=2)
    loop = Loop(sent, iterations=6, llr_max=5).run()
    pdus = loop.pdus
    used = np.array([p["iterations"] for p in pdus])
    passed = np.array([p["crc_ok"] for p in pdus])
    assert [p["frame"] for p in pdus] == list(range(300))
    assert len(set(used)) > 3
    np.testing.assert_array_equal(loop.bits, decisions[used - 1, np.arange(300)])
    np.testing.assert_array_equal(loop.bits[passed], sent.bits[passed])
    assert (used[~passed] == 6).all()
    # A frame goes on only while its information bits, or more rarely its CRC bits, are wrong.
    assert np.mean(used[passed] == right.argmax(axis=0)[passed] + 1) > 0.9
    assert passed.mean() > right[0].mean() + 0.5


@pytest.mark.parametrize(("vectors", "count"), [(64, 0), (64, 1), (5, 5000), (40000, 3)])
def test_any_number_and_size_of_frames(vectors, count):
    sent = frames(tm.frame_format(2, vectors=vectors), count, 35, rx=3)
    np.testing.assert_array_equal(Loop(sent, iterations=3).run().bits, sent.bits)


@pytest.mark.parametrize("fmt", [CHECKED, tm.frame_format(3, vectors=1000, puncture=[1, 1, 1, 0])])
def test_threads_give_identical_output(fmt):
    sent = frames(fmt, 40, 11)
    one, many = (Loop(sent, threads=threads).run() for threads in (1, 3))
    np.testing.assert_array_equal(one.bits, many.bits)
    assert [p["nodes"] for p in one.pdus] == [p["nodes"] for p in many.pdus]


@pytest.mark.parametrize("log_map", [False, True])
def test_decoder_alone_on_an_untagged_stream(log_map):
    fmt = tm.frame_format(1, tm.qam(2), tm.conv_code((0o23, 0o35)), 300, None, [1, 1, 1, 0])
    llrs = 3 * np.random.default_rng(0).standard_normal((50, 300)).astype(np.float32)
    top, sink, decoder = gr.top_block(), blocks.vector_sink_b(), tm.bcjr_decoder(fmt, log_map)
    top.connect(blocks.vector_source_f([*llrs.ravel().tolist(), 1, 2]), decoder, sink)
    run(top)
    expected = (
        tm.bcjr(fmt.deinterleave(llrs), fmt.code, log_map=log_map).info[:, : fmt.info_bits] > 0
    )
    np.testing.assert_array_equal(sink.data(), expected.ravel())
    assert decoder.stats()["cut_off_frames"] == 1


@pytest.mark.parametrize("terminated", [False, True])
@pytest.mark.parametrize("fixed_point", [False, True])
def test_the_quick_check_decides_as_bcjr_does(isa, terminated, fixed_point):
    fmt = tm.frame_format(1, tm.qam(2), vectors=5000, crc=True, terminated=terminated)
    rng = np.random.default_rng(0)
    sent = fmt.encode(rng.integers(2, size=(40, fmt.info_bits)))[..., 0].real
    llrs = np.round(64 * (sent + 0.68 * rng.standard_normal(sent.shape))) / 16
    early = [
        tag(5000 * n, "pass", dictionary(frame=n, last=False, **{"pass": 1})) for n in range(40)
    ]
    top, store, decoder = (
        gr.top_block(),
        blocks.message_debug(),
        tm.bcjr_decoder(fmt, fixed_point=fixed_point),
    )
    top.connect(blocks.vector_source_f(llrs.ravel().tolist(), False, 1, early), decoder)
    top.msg_connect(decoder, "feedback", store, "store")
    run(top)
    done = [pmt.dict_has_key(store.get_message(n), pmt.intern("done")) for n in range(40)]
    info = tm.bcjr(fmt.deinterleave(llrs), fmt.code, terminated).info
    right = (fmt.encode(info[:, : fmt.info_bits] > 0)[..., 0].real == sent).all(axis=1)
    assert 5 < right.sum() < 38
    assert np.sum(done != right) <= 3  # ties, and errors in the CRC's own bits


@pytest.mark.parametrize("terminated", [False, True])
@pytest.mark.parametrize("generators", [(0o133, 0o171), (0o117, 0o155), (0o132, 0o170)])
@pytest.mark.parametrize("steps", [800, 807])
def test_a_few_wrong_signs_are_mended_wherever_they_fall(isa, terminated, generators, steps):
    code = tm.conv_code(generators)  # the last is catastrophic
    fmt = tm.frame_format(1, tm.qam(2), code, 2 * steps, None, crc=True, terminated=terminated)
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=(300, fmt.info_bits))
    llrs = 8 * fmt.encode(bits)[..., 0].real
    for frame, values in enumerate(llrs[1:]):
        values[[frame % 40, -5 - frame % 37, *rng.integers(2 * steps - 4, size=frame % 9)]] *= -0.2
    top, store, decoder = gr.top_block(), blocks.message_debug(), tm.bcjr_decoder(fmt)
    top.connect(blocks.vector_source_f(llrs.ravel().tolist()), decoder)
    top.msg_connect(decoder, "pdus", store, "store")
    run(top)
    until(lambda: store.num_messages() == len(bits))
    assert all(p["crc_ok"] for p in stored_pdus(store))
    np.testing.assert_array_equal([p["data"] for p in stored_pdus(store)], bits)


def test_decoder_with_only_pdus_connected():
    sent = frames(CHECKED, 80, 12)
    loop = Loop(sent)
    loop.top.disconnect(loop.decoder, loop.sink)
    np.testing.assert_array_equal([p["data"] for p in loop.run().pdus], sent.bits)


def test_ends_when_the_reader_does():
    loop = Loop(frames(CHECKED, 20, 10), repeat=True)
    loop.top.disconnect(loop.decoder, loop.sink)
    loop.top.connect(loop.decoder, blocks.head(1, 5 * CHECKED.info_bits), loop.sink)
    assert len(loop.run().bits) == 5


@pytest.mark.parametrize(
    ("streams", "vectors", "outputs"), [(4, 64, 2), (1, 100, 0), (2, 30000, 0)]
)
def test_encoder_channel_receiver_and_counter(streams, vectors, outputs):
    fmt, count = tm.frame_format(streams, vectors=vectors), 3 + 6000 // vectors
    bits = np.random.default_rng(1).integers(2, size=(count, fmt.info_bits))
    top, sink, rates = (
        gr.top_block(),
        blocks.vector_sink_b(),
        [blocks.vector_sink_f() for _ in range(outputs)],
    )
    feed, counter = blocks.vector_source_b(bits.ravel().tolist()), tm.error_rate(fmt, window=10)
    channel, receiver = (
        tm.fading_channel(fmt, streams, 9, "rayleigh"),
        tm.turbo_receiver(fmt, streams, None),
    )
    top.connect(feed, tm.frame_encoder(fmt), channel)
    for port in range(3):
        top.connect((channel, port), (receiver, port))
    del channel  # the flowgraph alone must be enough to keep it
    gc.collect()
    top.connect(feed, (counter, 0))
    top.connect(receiver, (counter, 1))
    top.connect(receiver, sink)
    for port, rate in enumerate(rates):
        top.connect((counter, port), rate)
    run(top)
    errors = np.sum(np.reshape(sink.data(), bits.shape) != bits, axis=1)
    assert 0 < errors.sum() < 0.2 * bits.size
    totals = {
        "frames": count,
        "frame_errors": np.count_nonzero(errors),
        "bits": bits.size,
        "bit_errors": errors.sum(),
    }
    assert counter.stats() == totals
    for rate, values in zip(rates, (errors / fmt.info_bits, errors > 0), strict=False):
        np.testing.assert_allclose(
            rate.data(), [values[max(0, n - 9) : n + 1].mean() for n in range(count)], 1e-5
        )


@pytest.mark.parametrize("model", ["tgn-b", "rayleigh-flat", np.arange(1, 25).reshape(2, 2, 3, 2)])
def test_channel_block_reports_the_channel_and_noise_it_applies(model):
    fmt = tm.frame_format(2, vectors=100)
    symbols = fmt.encode(np.random.default_rng(2).integers(2, size=(200, fmt.info_bits))).reshape(
        -1, 2
    )
    top, channel = gr.top_block(), tm.fading_channel(fmt, 3, 10, model)
    sinks = [blocks.vector_sink_c(3), blocks.vector_sink_c(6), blocks.vector_sink_f()]
    top.connect(source(symbols, 2), channel)
    for port, sink in enumerate(sinks):
        top.connect((channel, port), sink)
    run(top)
    y, H = np.reshape(sinks[0].data(), (-1, 3)), np.reshape(sinks[1].data(), (-1, 3, 2))
    np.testing.assert_allclose(sinks[2].data(), 0.2, 1e-5)
    assert np.var(y - np.einsum("nij,nj->ni", H, symbols)) == pytest.approx(0.2, rel=0.03)
    assert np.mean(np.abs(H) ** 2) == pytest.approx(1, rel=0.15)


def test_hier_block_gives_pdus():
    sent = frames(CHECKED, 10, 13)
    top, store = gr.top_block(), blocks.message_debug()
    receiver = tm.turbo_receiver(CHECKED, 4, sent.noise_var)
    top.connect(source(sent.y, 4), receiver, blocks.null_sink(1))
    top.connect(source(sent.H, 16), (receiver, 1))
    top.msg_connect(receiver, "pdus", store, "store")
    run(top)
    np.testing.assert_array_equal([p["data"] for p in stored_pdus(store)], sent.bits)


def test_settings_change_while_running():
    loop = Loop(frames(PAPER, 1, 12), repeat=True, iterations=1, llr_max=0.5)
    loop.top.start()
    until(lambda: loop.store.num_messages() > 0)
    loop.detector.set_llr_max(8)
    loop.detector.set_iterations(3.0)
    seen = loop.detector.stats()["frames"]
    until(lambda: loop.store.num_messages() > seen + 100)
    loop.top.stop()
    finish(loop.top)
    first, *_, last = loop.pdus
    assert (first["iterations"], last["iterations"]) == (1, 3)
    assert last["nodes"] > 3 * first["nodes"]
    with pytest.raises(ValueError, match="iterations must be from 1 to 64"):
        loop.detector.set_iterations(0)


def test_lock_and_unlock_lose_nothing():
    sent = frames(CHECKED, 37, 11.5)
    expected = Loop(sent).run().bits
    loop = Loop(sent, repeat=True)
    loop.top.start()
    for round_number in range(1, 21):
        until(lambda goal=20 * round_number: loop.decoder.stats()["frames"] > goal)
        loop.top.lock()
        loop.top.unlock()
    loop.top.stop()
    finish(loop.top)
    bits = np.array(loop.sink.data())
    np.testing.assert_array_equal(bits, np.resize(expected, len(bits)))
    assert loop.detector.stats()["dropped_frames"] == loop.decoder.stats()["dropped_frames"] == 0


@pytest.mark.parametrize("foreign", [False, True])
def test_the_whole_link_stays_in_step_through_lock_and_unlock(foreign):
    top, counter = gr.top_block(), tm.error_rate(CHECKED)
    feed = blocks.vector_source_b(np.random.default_rng(0).integers(2, size=1009).tolist(), True)
    channel, receiver = (
        tm.fading_channel(CHECKED, 4, 30, "rayleigh"),
        tm.turbo_receiver(CHECKED, 4, None),
    )
    # A foreign block does lose its output, and the encoder's tags must then find the frames again.
    top.connect(feed, tm.frame_encoder(CHECKED), *[blocks.copy(32)] * foreign, channel)
    for port in range(3):
        top.connect((channel, port), (receiver, port))
    top.connect(feed, (counter, 0))
    top.connect(receiver, (counter, 1))
    top.start()
    for round_number in range(1, 11):
        until(lambda goal=333 * round_number: counter.stats()["frames"] > goal)
        top.lock()
        top.unlock()
    top.stop()
    finish(top)
    assert receiver.stats()["decoder"]["crc_failures"] <= 20 * foreign
    assert foreign or counter.stats()["bit_errors"] == 0


def test_stop_and_start_again(capfd):
    sent = frames(CHECKED, 2000, 12)
    feeds = source(sent.y, 4), source(sent.H, 16)
    attach = tm.attach_channel(CHECKED, 4, sent.noise_var)
    loop = Loop(attach, CHECKED, 4, iterations=8)
    for port, feed in enumerate(feeds):
        loop.top.connect(feed, (attach, port))
    for interrupted in (True, False, True, False):
        loop.sink.reset()
        for feed in feeds:
            feed.rewind()
        loop.top.start()
        if interrupted:
            until(lambda: len(loop.sink.data()) > 0)
            loop.top.stop()
        finish(loop.top)
        if not interrupted:
            assert np.mean((loop.bits == sent.bits).all(axis=1)) > 0.995
    assert "instead of requested" not in capfd.readouterr().out  # the buffers keep their sizes


def test_a_blocked_reader_bounds_the_frames_in_flight_and_nothing_spins():
    loop = Loop(frames(CHECKED, 5, 10), repeat=True)
    loop.top.disconnect(loop.decoder, loop.sink)
    adder = blocks.xor_bb()
    idle = pdu.pdu_to_tagged_stream(gr.types.byte_t)
    loop.top.connect(loop.decoder, adder, loop.sink)
    loop.top.connect(idle, (adder, 1))
    loop.top.start()
    time.sleep(0.1)
    taken = [-1]
    until(
        lambda: (
            taken.append(loop.detector.stats()["passes"])
            or time.sleep(0.2)
            or taken[-1] == taken[-2]
        )
    )
    cpu, wall = time.process_time(), time.monotonic()
    time.sleep(0.5)
    share = (time.process_time() - cpu) / (time.monotonic() - wall)
    loop.top.stop()
    finish(loop.top)
    assert loop.detector.stats()["frames"] < 1000
    assert share < 0.3


def test_noise_into_eight_streams_is_bounded_by_the_default_budget():
    fmt = tm.frame_format(8, tm.qam(64), vectors=4)
    sent = frames(fmt, 2, -10)
    sent.y = gaussian(np.random.default_rng(3), *sent.y.shape)
    loop = Loop(sent, iterations=2).run()
    assert len(loop.bits) == 2
    assert loop.detector.stats()["budget_hits"] == sum(p["budget_hits"] for p in loop.pdus) > 0


@pytest.mark.parametrize(
    ("streams", "size", "snr_db"), [(4, 16, 10), (4, 64, 17), (8, 16, 13), (3, 256, 25)]
)
def test_ordinary_signals_stay_under_the_default_budget(streams, size, snr_db):
    loop = Loop(frames(tm.frame_format(streams, tm.qam(size)), 10, snr_db)).run()
    assert loop.detector.stats()["budget_hits"] == 0
