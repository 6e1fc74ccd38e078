# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding and decoding the channels of a recording."""

import struct

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from recording_support import band, decode, pcap_records, write_pair
from wifi_support import good, impair, with_fcs


def packet(name, mcs=2):
    return tm.wifi_modulate(name.encode().ljust(60), mcs)


def names(packets):
    return [data[:60].decode().strip() for data in good(packets)]


def test_every_channel_decodes_in_order_of_time(tmp_path):
    bursts = [
        (packet("low"), 1000, -25e6 + 1e5),
        (10 * packet("loud neighbour"), 1600, 0),
        (packet("overlapping"), 40_000, -5e6),
        (packet("across chunks"), 2 * 2**17 - 500, 25e6 - 2e5),
        (packet("low again"), 290_000, -25e6 - 1e5),
    ]
    samples = band(80e6, 300_000, bursts) + 0.3 + 0.1 * np.exp(2.8j * np.arange(300_000))
    captures = [{"sample_start": 0, "frequency": 2437e6}]
    meta = write_pair(tmp_path / "r", samples.astype("<c8").tobytes(), captures, sample_rate=80e6)
    result = decode(meta, "--pcap", tmp_path / "r.pcap")
    assert result.lines == result.good
    megahertz = [2412, 2437, 2432, 2462, 2412]
    assert [line["frequency_hz"] / 1e6 for line in result.good] == megahertz
    np.testing.assert_allclose([p["start"] for p in result.good], [b[1] for b in bursts], atol=20)
    np.testing.assert_allclose(
        [p["cfo_hz"] for p in result.good], [1e5, 0, 0, -2e5, -1e5], atol=3e3
    )
    headers = [header for _, header in pcap_records(tmp_path / "r.pcap")]
    assert [struct.unpack_from("<H", header, 18)[0] for header in headers] == megahertz
    assert "2 packets at 2412 MHz" in result.said
    rows = decode(meta, "--offset", "-25e6", table=True).out.splitlines()
    assert [row.split()[-1] for row in rows] == ["MHz", "2412", "2412"]


@pytest.mark.parametrize("rate", [25e6, 30.72e6, 100e6])
@pytest.mark.parametrize("offset", [0.28e6, -0.4e6, 0.625e6, 1e6, -1.25e6, 2.5e6])
def test_any_offset_gives_each_packet_once(rate, offset):
    bursts = [(packet(name), 200 + 10_000 * n, offset) for n, name in enumerate("ab")]
    packets = tm.wifi_decode_recording(tm.open_recording(band(rate, 22_000, bursts), rate=rate))
    assert (names(packets), len(packets)) == (["a", "b"], 2)
    assert packets[0]["offset_hz"] + packets[0]["cfo_hz"] == pytest.approx(offset, abs=3e3)


def test_the_search_finds_what_the_receiver_can_decode():
    rng, searched, told = np.random.default_rng(1), 0, 0
    for seed in range(16):
        offset = 1e6 * rng.integers(-18, 19)
        heard = impair(packet("weak", 8 * (seed % 2)), 2, 60, rng, rng.uniform(-1e5, 1e5))
        noise = np.sqrt(np.mean(np.abs(heard[:, 220:-200]) ** 2)) * 10 ** (-4 / 20)
        samples = band(60e6, 12_000, [(heard, 500, offset)], noise, seed)
        recording = tm.open_recording(samples, rate=60e6)
        searched += len(good(tm.wifi_decode_recording(recording)))
        told += len(good(tm.wifi_decode_recording(recording, offset=offset)))
    assert searched >= told - 1 >= 10


def test_an_offset_outside_the_recording_is_refused():
    with pytest.raises(ValueError, match="reaches only 10 MHz either side"):
        tm.wifi_decode_recording(packet("a"), offset=2412e6)


def test_narrow_channels_have_their_true_rate():
    samples = band(80e6, 20_000, [(tm.wifi_modulate(b"p", rate_mbps=9), 500, 20e6)])
    (heard,) = tm.wifi_decode_recording(tm.open_recording(samples, rate=40e6), bandwidth=10e6)
    assert (heard["data"], heard["rate_mbps"], heard["offset_hz"]) == (with_fcs(b"p"), 4.5, 10e6)


def test_the_source_block_tunes_and_repeats(tmp_path):
    heard = impair(packet("played", 9), 2, 40, np.random.default_rng(0))
    band(50e6, 10_000, [(heard, 500, -12e6)]).T.tofile(tmp_path / "r.cf32")
    source = tm.recording_source(tmp_path / "r.cf32", 2, offset=-12e6, repeat=True, rate=50e6)
    flowgraph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(2)]
    for port, sink in enumerate(sinks):
        flowgraph.connect((source, port), blocks.head(gr.sizeof_gr_complex, 12_000), sink)
    flowgraph.run()
    assert names(tm.wifi_decode([sink.data() for sink in sinks])) == ["played"] * 3
    with pytest.raises(ValueError, match="antennas is 1, but the recording has 2"):
        tm.recording_source(heard)
