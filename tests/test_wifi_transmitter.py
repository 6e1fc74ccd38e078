# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from support import dictionary, run
from wifi_support import foreign, good, with_fcs


def assert_equal_inside_windows(ours, theirs, tolerance):
    inside = ~np.isin(np.arange(ours.shape[1]) % 80, (0, 79))
    ours, theirs = ours[:, inside], theirs[:, : len(inside)][:, inside]
    scale = np.vdot(ours, theirs).real / np.vdot(ours, ours).real
    np.testing.assert_allclose(scale * ours, theirs, atol=tolerance * np.abs(theirs).max())


def test_equals_annex_g(data):
    psdu = (data / "wifi-annex-g" / "G1.psdu").read_bytes()
    example = np.fromfile(data / "wifi-annex-g" / "G24_packet.cf32", np.complex64)
    ours = tm.wifi_modulate(psdu, rate_mbps=36, append_fcs=False)
    assert ours.shape == (1, len(example) - 1)
    assert_equal_inside_windows(ours, example[None], 0.005)  # the tables have three decimals
    assert [packet["data"] for packet in tm.wifi_decode(example)] == [psdu]


@pytest.mark.parametrize("mcs", range(8, 32))
def test_equals_the_independent_transmitter(data, mcs):
    theirs, psdu = foreign(data, mcs)
    ours = tm.wifi_modulate(psdu[:-4], mcs)
    assert ours.shape == theirs.shape
    assert_equal_inside_windows(ours, theirs, 1e-5)


def test_level_is_as_asked_and_never_clips():
    payload = np.random.default_rng(0).bytes(2000)
    assert np.std(tm.wifi_modulate(payload, 15), axis=1) == pytest.approx([0.15, 0.15], rel=0.03)
    assert np.abs(tm.wifi_modulate(payload, 15, level=1)).max() == pytest.approx(0.95)


def send(transmitter, pdus, antennas):
    top, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(antennas)]
    for port, sink in enumerate(sinks):
        top.connect((transmitter, port), sink)
    for pdu in pdus:
        transmitter._post(pmt.intern("pdus"), pdu)
    transmitter._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    run(top)
    return sinks


def pdu(payload, **meta):
    return pmt.cons(dictionary(**meta), pmt.init_u8vector(len(payload), list(payload)))


def test_block_sends_tagged_bursts_and_skips_bad_pdus():
    transmitter = tm.wifi_transmitter(2, mcs=11, gap=100)
    transmitter.set_burst_clock(7.0, 20e6)
    pdus = [
        pdu(b"first"),
        pmt.PMT_T,
        pdu(b"x", mcs=16),
        pdu(bytes(9000), mcs=0),
        pdu(b"second", rate_mbps=12),
    ]
    pdus += [
        pdu(b"ab", mpdu_lengths=np.array([5])),
        pdu(b"onetwo", mpdu_lengths=np.array([3, 3]), short_gi=True),
    ]
    sinks = send(transmitter, pdus, 2)
    assert transmitter.stats() == {"packets": 3, "bad_messages": 4, "dropped_packets": 0}
    packets = tm.wifi_decode([sink.data() for sink in sinks])
    assert good(packets) == [with_fcs(p) for p in (b"first", b"second", b"one", b"two")]
    assert [p.get("mcs") for p in packets] == [11, None, 11, 11]
    for sink in sinks:
        tags = {}
        for tag in sink.tags():
            tags.setdefault(str(tag.key), []).append((tag.offset, pmt.to_python(tag.value)))
        starts, lengths = np.transpose(tags["packet_len"])
        assert [*starts, len(sink.data())] == [0, *np.cumsum(lengths)]
        assert [offset for offset, _ in tags["tx_sob"]] == list(starts)
        assert [offset for offset, _ in tags["tx_eob"]] == list(starts + lengths - 1)
        times = [sum(value) for _, value in tags["tx_time"]]
        assert times[0] > 7
        assert (np.diff(times) > lengths[:-1] / 20e6).all()


@pytest.mark.parametrize("append_fcs", [True, False])
def test_a_pdu_says_whether_it_has_its_fcs(append_fcs):
    one, two = with_fcs(b"one"), with_fcs(b"two")
    pdus = [
        pdu(one, crc_included=True),
        pdu(b"two", crc_included=False),
        pdu(one + two, crc_included=True, mpdu_lengths=np.array([7, 7])),
        pdu(b"one" if append_fcs else one),
    ]
    (sink,) = send(tm.wifi_transmitter(1, append_fcs=append_fcs), pdus, 1)
    assert good(tm.wifi_decode(sink.data())) == [one, two, one, two, one]


def test_a_pdu_chooses_its_mode():
    default = {"width": 80, "vht": True, "streams": 2, "ldpc": True, "stbc": 0, "mcs": 9}
    choices = [
        {},
        {"width": 40, "subchannel": 1, "streams": 1, "stbc": 1, "mcs": 2, "short_gi": True},
        {"vht": False, "mcs": 3, "ldpc": False},
        {"vht": False, "mcs": 12, "width": 20, "subchannel": 2},
        {"rate_mbps": 24},
    ]
    expected = [default, default | choices[1], choices[2] | {"width": 40}, choices[3]]
    expected.append({"rate_mbps": 24, "width": 80})
    refused = [{"width": 160}, {"stbc": 1}, {"width": 20}, {"width": 40, "subchannel": 2}]
    transmitter = tm.wifi_transmitter(2, **default)
    sinks = send(transmitter, [pdu(b"payload", **meta) for meta in refused + choices], 2)
    assert transmitter.stats()["bad_messages"] == len(refused)
    packets = tm.wifi_decode([sink.data() for sink in sinks], width=80)
    assert good(packets) == [with_fcs(b"payload")] * len(choices)
    assert all(p.items() >= mode.items() for p, mode in zip(packets, expected, strict=True))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tm.wifi_modulate(b"x", 32), "mcs must be from 0 to 31"),
        (lambda: tm.wifi_modulate(b"x", rate_mbps=11), "rate_mbps must be"),
        (lambda: tm.wifi_modulate(bytes(4092), rate_mbps=54), "from 1 to 4095"),
        (lambda: tm.wifi_modulate(bytes(5000), 0), "at most 5484"),
        (lambda: tm.wifi_modulate(b"x", width=30), "width must be 20, 40 or 80"),
        (lambda: tm.wifi_modulate(b"x", width=80), "needs vht"),
        (lambda: tm.wifi_modulate(b"x", 10, vht=True), "from 0 to 9"),
        (lambda: tm.wifi_modulate(b"x", 3, streams=2), "only vht"),
        (lambda: tm.wifi_modulate(b"x", 3, stbc=2), "needs two streams"),
        (lambda: tm.wifi_modulate(b"x", vht=True, streams=3, stbc=1), "needs 6 antennas"),
        (lambda: tm.wifi_modulate(b"x", rate_mbps=6, ldpc=True), "no ldpc"),
        (lambda: tm.wifi_modulate(b"x", sounding=True), "carries no data"),
        (lambda: tm.wifi_modulate(bytes(11451), 8, vht=True), "from 1 to 11454"),
        (lambda: tm.wifi_transmitter(1, stbc=1), "with STBC needs 2 antennas"),
        (lambda: tm.wifi_receiver(1, width=160), "width must be"),
        (lambda: tm.wifi_modulate("text"), "data must be bytes"),
        (lambda: tm.wifi_transmitter(1, 8), "needs 2 antennas"),
        (lambda: tm.wifi_receiver(5), "antennas must be from 1 to 4"),
    ],
)
def test_what_the_standard_does_not_allow_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
