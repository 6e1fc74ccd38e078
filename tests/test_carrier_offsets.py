# SPDX-License-Identifier: GPL-3.0-or-later
"""Crystals that put a sender far from the receiver's centre, as they do at low sample rates."""

from contextlib import redirect_stderr
from io import StringIO

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._cli.retuning import Retuning
from gnuradio.turbomimo._survey.preambles import find_preambles
from gnuradio.turbomimo._survey.waveforms import waveform_of
from radio_support import device, logged, on_air, packets_of
from recording_support import band, decode, write_pair
from support import finish, stored_pdus
from test_no_harm import MODES, Mode, findings
from wifi_support import good

FMT = tm.frame_format(1, tm.qam(16), vectors=64)
LINK = ["--streams", 1, "--constellation", "qam16", "--vectors", 64]
# Multiples of 1/16 put a line of the short field on DC, and those of 1/32 lie between two guesses.
SHARES = [-0.1, -0.09375, -0.0625, -0.04, 0.03125, 0.049, 0.0625, 0.07, 0.1]
AIRS_OWN = 0.02 / (2 * np.pi) * 1e6
"""The carrier offset that the test radio adds at 1 MS/s."""
NARROW_BAND = Mode(1, 16, 1, (64, 16, np.r_[-6:0, 1:7]))
WIDE = Mode(1, 64, 1, mcs=4, vht=True, width=80)


@pytest.mark.parametrize("snr_db", [None, 35])
@pytest.mark.parametrize(
    "mode", [*map(MODES.get, ("54", "mcs15", "40mhz", "link", "fft256")), NARROW_BAND, WIDE]
)
def test_a_tenth_of_the_sample_rate_is_acquired(mode, snr_db):
    rate = 1e6 * mode.width
    heard = np.hstack([mode.impaired(2, snr_db=snr_db, cfo_hz=share * rate) for share in SHARES])
    packets = [p for p in mode.receive(heard + (0.05 if snr_db else 0)) if p["crc_ok"]]
    assert len(packets) == 2 * len(SHARES)
    assert [p["cfo_hz"] / rate for p in packets] == pytest.approx(
        list(np.repeat(SHARES, 2)), abs=1e-4
    )
    assert len(findings(packets)) <= 1


def test_a_large_offset_costs_no_sensitivity():
    mode = Mode(1, 16, mcs=0)
    near, far = (
        len(good(mode.receive(mode.impaired(80, snr_db=1, cfo_hz=hertz)))) for hertz in (1e5, 19e5)
    )
    assert 80 > near > 40
    assert far >= near - 6


def test_a_large_offset_meets_the_other_faults():
    faults = {"tone_db": 0, "skew": 200, "image_db": -22, "clock_ppm": 80}
    mode = Mode(2, 16, mcs=11)
    assert len(good(mode.receive(mode.impaired(10, snr_db=28, cfo_hz=-16e5, **faults)))) == 10


def wide_capture(ratio, offsets, ofdm=None, noise=0.004):
    """A packet named by its place for each offset, which is in bandwidths."""
    sent = [tm.ofdm_modulate(bytes([n]) * 200, FMT, ofdm, sequence=n) for n in range(len(offsets))]
    step = round(ratio * (sent[0].shape[1] + 2500))
    bursts = [(sent[n], 300 + step * n, 20e6 * offset) for n, offset in enumerate(offsets)]
    return band(ratio * 20e6, step * len(offsets) + 1000, bursts, noise) + np.complex64(0.03)


def numbers(packets):
    return [data[0] for data in good(packets)]


@pytest.mark.parametrize(
    ("ratio", "offset", "size"),
    [(1.5, 0.22, 64), (4, 0.049, 64), (4, -0.4, 64), (8, 3.3, 64), (2.5, -0.7, 512), (5, 1.1, 16)],
)
def test_a_link_is_found_anywhere_in_a_wider_stream(ratio, offset, size):
    ofdm = tm.ofdm_format(size)
    heard = wide_capture(ratio, [offset] * 12, ofdm)
    packets = tm.ofdm_decode(heard, FMT, ofdm, oversampling=ratio, sample_rate=1e6)
    assert numbers(packets) == list(range(12))
    assert [p["cfo_hz"] for p in packets] == pytest.approx([1e6 * offset] * 12, abs=300)


@pytest.mark.parametrize("offset", [-0.7, -0.6, 0.65])
def test_a_part_of_a_comb_near_the_centre_hides_no_preamble(offset):
    ofdm = tm.ofdm_format(512)
    heard = wide_capture(2.5, [offset] * 4, ofdm)
    found = find_preambles(heard, 2.5e6, 1e6, waveform_of(ofdm), preferred=0)
    assert [each.offset for each in found] == pytest.approx([1e6 * offset] * 4, abs=2e3)


def test_a_carrier_that_drifts_is_followed():
    offsets = np.linspace(0, 1.2, 25)
    packets = tm.ofdm_decode(wide_capture(4, offsets), FMT, oversampling=4)
    assert numbers(packets) == list(range(25))
    assert [p["cfo_hz"] for p in packets] == pytest.approx(list(20e6 * offsets), abs=5e3)


def test_a_neighbour_does_not_take_the_receiver_away():
    heard = wide_capture(4, [0, 1.2, 1.2, 0, 1.2, 0] + [1.2] * 8 + [0])
    assert numbers(tm.ofdm_decode(heard, FMT, oversampling=4)) == [0, 3, 5, 14]
    far = wide_capture(4, [1.2] * 3)
    assert tm.ofdm_decode(far, FMT, oversampling=4, search=False) == []


def test_the_search_keeps_tags_and_places_and_survives_bad_samples():
    heard = wide_capture(4, [0.8] * 6)
    heard[0, 14000:14010] = np.nan
    time = gr.tag_utils.python_to_tag((0, *map(gr.pmt.to_pmt, ("rx_time", (5, 0.0), "radio"))))
    top, store = gr.top_block(), blocks.message_debug()
    receiver = tm.ofdm_receiver(FMT, oversampling=4, sample_rate=1e6, live=True)
    top.connect(blocks.vector_source_c(heard[0], tags=[time]), receiver)
    top.msg_connect(receiver, "pdus", store, "store")
    top.start(777)
    finish(top)
    packets = stored_pdus(store)
    assert [packet["sequence"] for packet in packets if packet["crc_ok"]] == list(range(6))
    starts = (300 + np.arange(6) * (heard.shape[1] - 1000) / 6) / 4
    assert [packet["start"] for packet in packets] == pytest.approx(starts, abs=16)
    assert [packet["rx_time"][1] for packet in packets] == pytest.approx(starts / 1e6, abs=2e-5)


def test_decode_finds_each_link_of_a_recording_once(tmp_path):
    heard = wide_capture(8, [0.049, -2.5, 0.049, -2.5, 0.17, 3])
    captures = [{"sample_start": 0, "frequency": 2.45e9}]
    meta = write_pair(tmp_path / "r", heard.tobytes(), captures, sample_rate=2e6)
    result = decode(meta, "--bandwidth", 250e3, *LINK)
    assert [(line["sequence"], line["crc_ok"]) for line in result.lines] == [
        (n, True) for n in range(6)
    ]
    carriers = [line["frequency_hz"] + line["cfo_hz"] - 2.45e9 for line in result.good]
    assert carriers == pytest.approx(250e3 * np.array([0.049, -2.5, 0.049, -2.5, 0.17, 3]), abs=99)


@pytest.mark.parametrize("link", [LINK, []], ids=["link", "802.11"])
@pytest.mark.parametrize(("ratio", "hertz"), [(1, 98e3), (4, -367.5e3)])
def test_rx_follows_a_large_offset_and_reports_it_in_ppm(radio, link, ratio, hertz):
    sent = tm.ofdm_modulate(bytes(200), FMT) if link else tm.wifi_modulate(bytes(200), 3)
    bursts = [(sent, ratio * (500 + 4000 * n), (hertz - ratio * AIRS_OWN) * 20) for n in range(10)]
    band(ratio * 20e6, ratio * 42_000, bursts).tofile("air.cf32")
    rates = ["--rate", ratio * 1e6, "--bandwidth", 1e6, "--freq", 2.45e9, "--antennas", 1]
    done = on_air("rx", *device("lime", chains=1), *rates, *link, "--duration", 0.05, "--json")
    assert [line["cfo_hz"] for line in packets_of(done)] == pytest.approx([hertz] * 10, abs=300)
    assert f"{hertz / 2450:+.1f} ppm" in done.stderr
    assert logged("frequency") == ["2450000000"]  # nothing was lost, so nothing is risked


@pytest.mark.parametrize("profile", ["lime", "b210"])
def test_rx_retunes_a_radio_whose_filter_cuts_the_signal(radio, profile):
    sent = tm.wifi_modulate(bytes(500), 7)
    heard = band(20e6, 200_000, [(sent, 500 + 4000 * n, 20 * (95e3 - AIRS_OWN)) for n in range(49)])
    np.fft.ifft(np.fft.fft(heard) * (np.abs(np.fft.fftfreq(200_000)) < 0.4)).astype("c8").tofile(
        "air.cf32"
    )
    tuning = ["--rate", 1e6, "--freq", 2.45e9, "--antennas", 1, "--duration", 0.6]
    done = on_air("rx", *device(profile, chains=1), *tuning, "--json")
    # This air ignores the tuning, as a faulty driver might, so one attempt has to be all.
    assert [float(f) - 2.45e9 for f in logged("frequency")] == pytest.approx([0, 95e3], abs=500)
    assert [line["cfo_hz"] for line in packets_of(done)] == pytest.approx([95e3] * 49, abs=500)


def retuned(carriers, passes):
    """The moves of a radio whose queue holds three packets, and the offsets that are reported."""
    moves, tunings = [], [0.0] * 3
    retuning = Retuning(lambda frequency: moves.append(frequency - 1e9), 1e9, 2e6, 0.1)
    reported = []
    for carrier in carriers:
        tunings.append(moves[-1] if moves else 0)
        offset = carrier - tunings.pop(0)
        packet = {"cfo_hz": 10 * offset, "crc_ok": passes(offset)}
        with redirect_stderr(StringIO()):
            retuning.follow([packet])
        reported.append(packet["cfo_hz"] / 10)
    assert reported == pytest.approx(list(carriers))
    return moves


def test_retuning_follows_a_drift_and_leaves_two_senders_be():
    moves = retuned(np.linspace(15e4, 4e5, 200), lambda offset: abs(offset) < 1e5)
    assert moves == pytest.approx([154e3, 252e3, 350e3], abs=8e3)
    assert retuned([15e4, -15e4] * 50, lambda _: False) == []
    assert retuned([1e4] * 50, lambda _: False) == []
