# SPDX-License-Identifier: GPL-3.0-or-later
"""A Python object as a format's code, and no code at all."""

import gc
import os
import pickle
import subprocess
import sys
import weakref
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from gnuradio.turbomimo import _native
from own_codes import Faulty, Repeat, Wrapped
from support import ROOT, Loop, frame_tag, frames, run, stored_pdus, tagged, until

QPSK = tm.qam(4)


def small(code, **options):
    return tm.frame_format(2, QPSK, code, 80, **options)


def test_a_frame_takes_as_many_codewords_as_fit():
    code = Repeat()
    fmt = small(code, interleaver=None)
    assert (fmt.code, fmt.codewords, fmt.info_bits, fmt.coded_bits) == (code, 2, 100, 300)
    bits = np.random.default_rng(0).integers(2, size=(3, 100))
    labels = np.tile(bits.reshape(6, 50), 3).reshape(3, 150, 2) @ [2, 1]
    assert np.array_equal(fmt.encode(bits).reshape(3, -1)[:, :150], QPSK[labels])


@pytest.mark.parametrize("options", [{}, {"crc": True}, {"crc": True, "frames": 3}])
def test_a_wrapped_code_gives_the_bits_of_the_native_one(options):
    own, native = (tm.frame_format(code=code, **options) for code in (Wrapped(), None))
    sent = frames(native, 6, 9.3)
    assert np.array_equal(own.encode(sent.bits), native.encode(sent.bits))
    expected = Loop(sent, llr_max=20).run()
    sent.fmt = own
    loop = Loop(sent, llr_max=20).run()
    assert np.array_equal(loop.bits, expected.bits)
    assert loop.decoder.stats() == expected.decoder.stats()
    assert loop.decoder.stats()["passes"] > 6


def test_a_decoder_may_return_what_ldpc_does():
    inner = tm.ldpc_code.wifi(648)
    code = SimpleNamespace(k=324, n=648, encode=inner.encode, decode=lambda x: tm.ldpc(x, inner))
    sent = frames(tm.frame_format(code=code, vectors=81, crc=True), 3, 14)
    assert np.array_equal(Loop(sent, shortcuts=True).run().bits, sent.bits)


def test_codewords_come_in_batches_and_transfer_as_natively():
    code = Wrapped()
    fmt, options = tm.frame_format(code=code), _native.decoder_options(_native.bcjr_metric(0), 1)
    llrs = np.random.default_rng(0).standard_normal((300, 1024))
    code.calls.clear()
    fmt.encode(np.zeros((20, 506)))
    assert np.array_equal(fmt._transfer(llrs, options), tm.frame_format()._transfer(llrs, options))
    assert code.calls == [20, 256, 44]


@pytest.mark.parametrize("code", [Repeat(), tm.uncoded()], ids=["own", "none"])
@pytest.mark.parametrize("options", [{}, {"crc": True, "frames": 2}, {"info_bits": 61}])
def test_a_format_pickles_and_travels_in_tags(code, options):
    fmt = small(code, **options)
    sent = frames(fmt, 4, 40, rx=3)
    copy = pickle.loads(pickle.dumps(fmt))
    assert type(copy.code) is type(code)
    assert np.array_equal(copy.encode(sent.bits), fmt.encode(sent.bits))
    entries = copy.to_pmt()
    del copy  # the dictionary keeps its code
    gc.collect()
    assert pmt.to_python(pmt.deserialize_str(pmt.serialize_str(entries)))["codewords"] > 1
    values = [frame_tag(sent, n, format=entries) for n in range(4)]
    sent.fmt = tm.frame_format(2, QPSK, vectors=fmt.vectors)
    assert np.array_equal(tagged(sent, values, shortcuts=True).run().sink.data(), sent.bits.ravel())


def test_a_tag_whose_code_is_gone_is_refused():
    code = Repeat()
    alive, stored = weakref.ref(code), pmt.serialize_str(small(code).to_pmt())
    del code
    assert alive() is None
    sent = frames(small(None), 1, 40)
    loop = tagged(sent, [frame_tag(sent, 0, format=pmt.deserialize_str(stored))]).run()
    assert loop.detector.stats()["bad_tags"] == 1


def test_a_damaged_code_in_a_tag_costs_only_its_frame():
    wrong = [-1, 0, 2**40, 0.5, "own", "ldpc", True, None, (1, 2)]
    sent = frames(small(Repeat()), len(wrong) + 1, 30)
    entries = sent.fmt.to_pmt()
    formats = [pmt.dict_add(entries, pmt.intern("code"), pmt.to_pmt(value)) for value in wrong]
    values = [frame_tag(sent, n, format=each) for n, each in enumerate([*formats, entries])]
    loop = tagged(sent, values).run()
    assert loop.detector.stats()["bad_tags"] == len(wrong)
    assert np.array_equal(loop.bits[-1], sent.bits[-1])


def test_uncoded_bpsk_has_the_error_rate_of_rayleigh_fading():
    sent = frames(tm.frame_format(1, tm.qam(2), tm.uncoded(), 1000), 50, 10)
    assert sent.fmt.info_bits == 1000
    errors = np.mean(Loop(sent).run().bits != sent.bits)
    assert errors == pytest.approx((1 - (10 / 11) ** 0.5) / 2, rel=0.1)


@pytest.mark.parametrize("threads", [1, 4])
def test_the_own_link_tells_codes_apart(threads):
    class Reversed(Repeat):
        def encode(self, bits):
            return super().encode(bits[:, ::-1])

    formats = [small(Repeat()), small(tm.uncoded()), small(Repeat(), crc=True), small(None)]
    data = bytes(range(200))
    sent = [tm.ofdm_modulate(data, fmt) for fmt in (*formats, small(Reversed()))]
    heard = tm.impair(np.hstack([np.pad(s, ((0, 0), (500, 500))) for s in sent]), snr_db=35)
    with pytest.warns(RuntimeWarning, match="skipped 1 packet"):
        packets = tm.ofdm_decode(heard, formats, threads=threads)
    found = [(p["format_index"], p["crc_ok"], p["data"]) for p in packets]
    assert found == [(index, True, data) for index in range(4)]


def like_repeat(**changes):
    code = Repeat()
    members = {"k": 50, "n": 150, "encode": code.encode, "decode": code.decode}
    return SimpleNamespace(**members | changes)


@pytest.mark.parametrize(
    ("code", "options", "message"),
    [
        (Repeat, {}, r"such as Repeat\(\), not a class"),
        (SimpleNamespace(k=1, encode=len), {}, "lacks n, decode"),
        (like_repeat(decode=3), {}, "decode must be a method"),
        (like_repeat(k=151), {}, "k must be from 1 to 150"),
        (like_repeat(n="150"), {}, "n must be a whole number"),
        (like_repeat(n=100), {}, r"shape \(2, 100\), not \(2, 150\)"),
        (like_repeat(encode=lambda bits: 2 * np.tile(bits, 3)), {}, "only 0 and 1"),
        (like_repeat(encode=lambda bits: None), {}, "encode returns must hold"),
        (Wrapped(), {}, "a codeword of 1024 bits needs 256"),
        (Repeat(), {"codewords": 3}, "3 codewords take 450 bits"),
        (Repeat(), {"puncture": "3/4"}, "puncture is for convolutional"),
        (Repeat(), {"sent_bits": 200}, "sent whole"),
        (tm.uncoded(), {"encoders": 2}, "encoders is for convolutional"),
    ],
)
def test_a_wrong_code_is_refused_with_its_format(code, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        small(code, **options)


def divide(_):
    return 1 / 0


@pytest.mark.parametrize("crc", [False, True])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (divide, "ZeroDivisionError"),
        (lambda _: sys.exit("leaving"), "SystemExit: leaving"),
        (lambda right: right[0], "must return the extrinsic LLRs and"),
        (lambda right: right[::-1], "must have shape (2, 150), not (2, 50)"),
        (lambda right: (right[0], np.nan * right[1]), "must not hold NaN"),
        (lambda right: (1j * right[0], right[1]), "must hold real numbers"),
    ],
)
def test_a_faulty_decoder_costs_only_its_frames(fault, message, crc, capsys):
    code = Faulty()
    sent = frames(small(code, crc=crc), 5, 30)
    code.faults = [None, fault, None, fault]
    loop = Loop(sent, iterations=4 if crc else 1).run()
    assert (loop.bits == sent.bits).all(1).tolist() == [True, False, True, False, True]
    assert [pdu["frame"] for pdu in loop.pdus if pdu.get("code_error")] == [1, 3]
    assert [loop.decoder.stats()[key] for key in ("code_errors", "crc_failures")] == [2, 2]
    said = capsys.readouterr().err
    assert said.count("Traceback") == 1
    assert "Faulty.decode failed" in said
    assert message in said


def test_a_faulty_encoder_sends_silence(capsys):
    code = Faulty()
    fmt = small(code)
    top, encoder, sink = gr.top_block(), tm.frame_encoder(fmt), blocks.vector_sink_c(2)
    top.connect(blocks.vector_source_b([1] * 400), encoder, sink)
    code.faults = [divide, None, np.transpose]
    run(top)
    assert np.reshape(sink.data(), (4, -1)).any(1).tolist() == [False, True, False, True]
    assert encoder.stats()["code_errors"] == 2
    assert capsys.readouterr().err.count("Traceback") == 1


def test_a_fault_on_the_link_costs_one_packet_at_each_end():
    codes = Faulty(), Faulty()
    top, store = gr.top_block(), blocks.message_debug()
    tx, rx = tm.ofdm_transmitter(small(codes[0])), tm.ofdm_receiver(small(codes[1]))
    for port in range(2):
        top.connect((tx, port), (rx, port))
    top.msg_connect(rx, "pdus", store, "store")
    codes[0].faults, codes[1].faults = [divide], [divide]
    for data in (b"lost", b"failed", b"good", b"last"):
        _native.post_pdu(tx, data)
    top.start()
    until(lambda: store.num_messages() >= 2)
    top.stop()
    top.wait()
    failed, good = stored_pdus(store)[:2]
    assert (failed["crc_ok"], failed["code_error"], bytes(good["data"])) == (False, True, b"good")
    assert (tx.stats()["code_errors"], tx.stats()["dropped_packets"]) == (1, 1)
    assert rx.stats()["decoder"]["code_errors"] == 1


def test_outside_a_flowgraph_the_exception_is_raised(capsys):
    code = Faulty()
    fmt = small(code)
    for call in (lambda: fmt.encode(np.zeros(100)), lambda: tm.ofdm_modulate(b"x", fmt)):
        code.faults = [divide]
        with pytest.raises(ZeroDivisionError):
            call()
    code.faults = [None, divide]
    with pytest.raises(ZeroDivisionError):
        tm.Link(fmt, "rayleigh")._run(10, 2, 0, 0, 4)
    assert not capsys.readouterr().err


def test_locking_a_flowgraph_loses_no_frame():
    sent = frames(small(Repeat(), crc=True), 8, 30)
    loop = Loop(sent, repeat=True)
    loop.top.start()
    for count in range(1, 6):
        until(lambda count=count: loop.decoder.stats()["frames"] > 50 * count)
        loop.top.lock()
        loop.top.unlock()
    loop.top.stop()
    loop.top.wait()
    assert loop.decoder.stats()["code_errors"] == 0
    assert np.diff([pdu["frame"] for pdu in loop.pdus]).tolist() == [1] * (len(loop.pdus) - 1)


ENDING = """
import gc, threading
from own_codes import Repeat
from support import *
called = threading.Event()
class Code(Repeat):
    def decode(self, llrs):
        called.set()
        while {stuck}:
            time.sleep(0.001)
        return super().decode(llrs)
loop = Loop(frames(tm.frame_format(code=Code()), 4, 20), repeat=True)
tm._native.share_cores(loop.decoder, 8)
gr.top_block_start_unlocked(loop.top._impl, 10000000)
called.wait()
{ending}
"""


@pytest.mark.parametrize("stuck", [False, True])
@pytest.mark.parametrize(
    "ending", ["loop.top.stop(); loop.top.wait()", "del loop; gc.collect()", ""]
)
def test_a_flowgraph_ends_whatever_its_code_is_doing(ending, stuck):
    path = os.pathsep.join([str(ROOT / "tests"), os.environ.get("PYTHONPATH", "")])
    done = subprocess.run(
        [sys.executable, "-c", ENDING.format(ending=ending, stuck=stuck)],
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=60,
        check=False,
    )
    assert (done.returncode, done.stderr) == (0, "")
