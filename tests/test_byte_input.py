# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitters' tagged byte stream, which holds its source back."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from hypothesis import given, settings
from hypothesis import strategies as st
from support import finish, run, stored_pdus, tag, until
from test_busy_readers import Stuck

FMT = tm.frame_format(1, tm.qam(16), vectors=52)
both_waveforms = pytest.mark.parametrize("waveform", ["wifi", "link"])


def transmitter_of(waveform, **options):
    options = {"length_tag": "packet_len"} | options
    if waveform == "wifi":
        return tm.wifi_transmitter(1, 7, **options)
    return tm.ofdm_transmitter(FMT, **options)


def in_packets(data, size):
    cutter = blocks.stream_to_tagged_stream(1, 1, size, "packet_len")
    return blocks.vector_source_b(list(data)), cutter


def with_lengths(data, lengths, *other_tags):
    tags = [tag(at, "packet_len", pmt.to_pmt(value)) for at, value in lengths.items()]
    return blocks.vector_source_b(list(data), tags=[*tags, *other_tags])


def across(waveform, *chain, oversampling=1.0):
    """The PDUs that come back from a flowgraph that has ended by itself."""
    top, store = gr.top_block(), blocks.message_debug()
    if waveform == "wifi":
        receiver = tm.wifi_receiver(1, strip_fcs=True, oversampling=oversampling, threads=1)
    else:
        receiver = tm.ofdm_receiver(FMT, oversampling=oversampling, threads=1)
    top.connect(*chain, receiver)
    top.msg_connect(receiver, "pdus", store, "store")
    run(top)
    return [p | {"data": p["data"].tobytes()} for p in stored_pdus(store) if p["crc_ok"]]


def payloads(pdus):
    return [p["data"] for p in pdus]


@both_waveforms
@pytest.mark.parametrize(
    ("continuous", "oversampling"), [(False, 1), (False, 1.25), (True, 1), (True, 1.25)]
)
def test_a_file_arrives_whole_with_its_short_last_piece(waveform, continuous, oversampling):
    data = np.random.default_rng(0).bytes(70_123)
    transmitter = transmitter_of(waveform, continuous=continuous, oversampling=oversampling)
    pdus = across(waveform, *in_packets(data, 1000), transmitter, oversampling=oversampling)
    assert payloads(pdus) == [data[at : at + 1000] for at in range(0, len(data), 1000)]
    assert [p["tx_packet"] for p in pdus] == list(range(71))
    assert {key: n for key, n in transmitter.stats().items() if n} == {"packets": 71}


@both_waveforms
def test_timed_bursts_follow_one_another(waveform):
    top, sink, transmitter = gr.top_block(), blocks.vector_sink_c(), transmitter_of(waveform)
    transmitter.set_burst_clock(0, 1000)  # so slow that no burst is late on a busy machine
    top.connect(*in_packets(bytes(10_050), 100), transmitter, sink)
    run(top)
    timed = [(t.offset, pmt.to_python(t.value)) for t in sink.tags() if str(t.key) == "tx_time"]
    starts, times = zip(*((offset, sum(time)) for offset, time in timed), strict=True)
    assert len(starts) == 101
    assert np.diff(times) * 1000 == pytest.approx(np.diff(starts) + 64)


def test_a_continuous_stream_keeps_its_spacing():
    transmitter = transmitter_of("wifi", continuous=True)
    transmitter.set_spacing(50_000)
    pdus = across("wifi", *in_packets(bytes(450), 100), transmitter)
    assert np.diff([p["start"] for p in pdus]) == pytest.approx([50_000] * 4, abs=2)


@both_waveforms
def test_more_packets_than_pdus_could_wait_are_held_back_and_all_sent(waveform):
    top, radio, transmitter = gr.top_block(), Stuck(), transmitter_of(waveform, gap=0)
    top.connect(*in_packets(bytes(4 * 70_000), 4), transmitter, radio)
    top.start()
    try:
        until(radio.inside.is_set)
        assert transmitter.nitems_read(0) < 10_000
    finally:
        radio.go.set()
    finish(top)
    assert {key: n for key, n in transmitter.stats().items() if n} == {"packets": 70_000}


@both_waveforms
def test_a_packet_may_be_larger_than_the_buffer_before_it(waveform):
    data = np.random.default_rng(1).bytes(60_000)
    source, cutter = in_packets(data, 30_000)
    cutter.set_max_output_buffer(4096)
    assert b"".join(payloads(across(waveform, source, cutter, transmitter_of(waveform)))) == data


@both_waveforms
@pytest.mark.parametrize("continuous", [False, True])
def test_a_stream_with_no_tags_is_counted_and_ends(waveform, continuous):
    transmitter = transmitter_of(waveform, continuous=continuous)
    assert across(waveform, with_lengths(bytes(200_000), {}), transmitter) == []
    assert transmitter.stats()["stray_items"] == 200_000


def test_the_tags_on_a_first_byte_are_metadata():
    modes = [tag(0, "mcs", pmt.from_long(2)), tag(3, "mcs", pmt.from_long(99))]
    transmitter = transmitter_of("wifi")
    pdus = across("wifi", with_lengths(b"onetwosix", {0: 3, 3: 3, 6: 3}, *modes), transmitter)
    assert [(p["data"], p["mcs"]) for p in pdus] == [(b"one", 2), (b"six", 7)]
    assert transmitter.stats()["bad_messages"] == 1


ABSURD = st.sampled_from([0, -1, 65_536, 2**62, 2.5, "ten", True, (1, 2)])
PIECES = st.tuples(
    st.integers(1, 3000), st.integers(-20, 20) | st.just(0) | ABSURD.map(lambda v: [v])
)


@settings(max_examples=20)
@given(st.lists(PIECES, max_size=8))
def test_no_tag_costs_another_packet(pieces):
    """Each piece's tag is off by a few bytes, or absurd."""
    data, lengths, wanted = b"", {}, []
    faults = dict.fromkeys(("bad_tags", "stray_items", "dropped_packets", "bad_messages"), 0)
    for n, (size, error) in enumerate([*pieces, (5, 0)]):
        piece, absurd = np.random.default_rng(n).bytes(size), isinstance(error, list)
        length = lengths[len(data)] = error[0] if absurd else max(1, size + error)
        data += piece
        if absurd:
            faults["bad_tags"] += 1
            faults["stray_items"] += size
        elif length > size:
            faults["dropped_packets"] += 1
        else:
            wanted.append(piece[:length])
            faults["stray_items"] += size - length
    transmitter = transmitter_of("link")
    assert payloads(across("link", with_lengths(data, lengths), transmitter)) == wanted
    assert transmitter.stats() == faults | {"packets": len(wanted)}


def test_the_length_tag_must_be_a_name():
    with pytest.raises(TypeError, match="length_tag"):
        transmitter_of("wifi", length_tag=1500)
