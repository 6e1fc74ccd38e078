# SPDX-License-Identifier: GPL-3.0-or-later
"""Estimating the channel and the noise again in the loop, from a front end made here."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from support import gaussian

SYMBOL_TIME = 4e-6


class Frame:
    """Vectors through a few taps, with a noisy estimate of the channel at their start."""

    def __init__(self, tones=60, symbols=30, streams=2, rx=2, snr_db=22, doppler=0, seed=0):
        rng = self.rng = np.random.default_rng(seed)
        self.rx, self.noise_var = rx, streams * 10 ** (-snr_db / 10)
        vectors = tones * symbols - tones // 3
        self.fmt = tm.frame_format(streams=streams, points=tm.qam(16), vectors=vectors, crc=True)
        self.bits = rng.integers(2, size=self.fmt.info_bits, dtype=np.uint8)
        self.numbers = rng.permutation(tones) - tones // 2
        self.time, self.tone = np.divmod(np.arange(vectors), tones)
        rays = gaussian(rng, 4, 8, rx, streams) / np.sqrt(32)
        shifts = doppler * SYMBOL_TIME * np.cos(rng.uniform(0, np.pi, rays.shape))
        turns = np.exp(2j * np.pi * shifts * np.arange(symbols)[:, None, None, None, None])
        delays = np.exp(-2j * np.pi * np.outer(self.numbers, np.arange(4)) / 64)
        self.H = np.einsum("kd,ndij->nkij", delays, (rays * turns).sum(axis=2))
        self.extra = 0

    def receive(self, reestimate, training=2, iterations=4, noise=None, gain=1, **options):
        rng, fmt = np.random.default_rng(1), self.fmt
        sent = fmt.encode(self.bits).reshape(fmt.vectors, -1)
        y = np.einsum("nij,nj->ni", self.H[self.time, self.tone], sent) + self.extra
        y += np.sqrt(self.noise_var) * gaussian(rng, *y.shape)
        H = self.H[0] + np.sqrt(self.noise_var / training) * gaussian(rng, *self.H[0].shape)
        entries = {"channel": pmt.init_c32vector(H.size, (gain * H).ravel())}
        entries["noise_var"] = noise or pmt.from_double(self.noise_var * gain**2)
        if isinstance(reestimate, dict):
            asked = {"tone_numbers": pmt.init_s32vector(len(H), self.numbers.tolist())}
            asked |= {"symbol_time": SYMBOL_TIME, "training_symbols": training}
            entries["reestimate"] = dictionary(asked | reestimate)
        elif reestimate is not None:
            entries["reestimate"] = reestimate
        tag = gr.python_to_tag((0, pmt.intern("frame"), dictionary(entries), pmt.PMT_F))
        y = (gain * y.view(float)).view(complex)
        source = blocks.vector_source_c(y.ravel(), False, self.rx, [tag])
        detector = tm.sphere_detector(fmt, self.rx, iterations, 8, **options)
        decoder, pdus, llrs = tm.bcjr_decoder(fmt), blocks.message_debug(), blocks.vector_sink_f()
        flowgraph = gr.top_block()
        flowgraph.connect(source, detector, decoder, blocks.null_sink(1))
        flowgraph.connect(detector, llrs)
        flowgraph.msg_connect(decoder, "feedback", detector, "feedback")
        flowgraph.msg_connect(decoder, "pdus", pdus, "store")
        flowgraph.run()
        self.llrs, self.stats = np.array(llrs.data()), detector.stats()
        if not pdus.num_messages():
            return None
        meta, bits = pmt.to_python(pdus.get_message(0))
        return meta | {"errors": int(np.sum(bits != self.bits))}


def dictionary(entries):
    out = pmt.make_dict()
    for key, value in entries.items():
        item = value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)
        out = pmt.dict_add(out, pmt.intern(key), item)
    return out


def test_a_clean_frame_is_left_alone():
    frame = Frame(snr_db=30)
    plain = frame.receive(None)
    llrs = frame.llrs
    assert frame.receive({}) == plain
    assert np.array_equal(frame.llrs, llrs)
    assert frame.stats["reestimated_passes"] == 0


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ({}, {}),
        ({}, {"gain": 1e-9}),
        ({}, {"detector": "list"}),
        ({"tones": 700, "symbols": 6, "streams": 4, "rx": 6, "snr_db": 20}, {}),
    ],
)
def test_a_poor_estimate_is_mended(shape, options):
    frame = Frame(**{"snr_db": 19} | shape)
    assert frame.receive(None, training=0.2, **options)["errors"] > 50
    assert frame.receive({}, training=0.2, **options)["errors"] == 0


def test_a_channel_that_jumps_between_tones_is_not_smoothed():
    frame = Frame(snr_db=17, symbols=100)
    frame.H *= np.exp(2j * np.pi * frame.rng.random((60, 1, 2)))
    assert frame.receive(None, training=0.4)["errors"] > 5
    assert frame.receive({"smooth": False}, training=0.4)["errors"] == 0
    assert frame.receive(pmt.PMT_T, training=0.4)["errors"] == 0


@pytest.mark.parametrize("tones", [1, 60])
def test_motion_is_followed_and_measured_on_any_number_of_threads(tones):
    symbols, doppler = 30000 // tones, 300 * tones / 60
    frame = Frame(tones, symbols, rx=3, snr_db=25, doppler=doppler)
    assert frame.receive(None)["errors"] > 1000
    found = frame.receive({})
    assert found["errors"] == 0
    assert found["doppler_hz"] == pytest.approx(doppler, rel=0.35)
    llrs = frame.llrs
    assert frame.receive({}, threads=3) == found
    assert np.array_equal(frame.llrs, llrs)
    assert frame.receive({"from_pass": 1}, iterations=1)["errors"] == 0


@pytest.mark.parametrize("given", ["number", "covariance"])
def test_a_burst_of_interference_is_nulled_and_reported(given):
    frame = Frame(symbols=60, rx=4)
    on = (frame.time >= 20) & (frame.time < 45)
    direction = np.exp(2j * np.pi * frame.rng.random(4))
    frame.extra = np.sqrt(2) * np.outer(on * gaussian(frame.rng, len(on)), direction)
    covariance = pmt.init_c32vector(16, (frame.noise_var * np.eye(4)).ravel())
    noise = covariance if given == "covariance" else None
    assert frame.receive(None, noise=noise)["errors"] > 50
    found = frame.receive({}, noise=noise)
    assert found["errors"] == 0
    assert found["burst_db"] == pytest.approx(0, abs=3)


def test_bad_samples_cost_only_their_vectors():
    frame = Frame(snr_db=20)
    frame.extra = np.zeros((frame.fmt.vectors, 2))
    frame.extra[[5, 700, 1100], 0] = np.nan, np.inf, 1e30
    assert frame.receive({"from_pass": 1}, training=0.3)["errors"] == 0
    assert frame.stats["erased_vectors"] == 3


@pytest.mark.parametrize(
    "asked",
    [
        pmt.from_long(1),
        {"tone_numbers": pmt.init_s32vector(2, [0, 1])},
        {"training_symbols": np.nan},
        {"from_pass": 0},
    ],
)
def test_a_malformed_request_is_counted(asked):
    frame = Frame(symbols=2)
    assert frame.receive(asked) is None
    assert frame.stats["bad_tags"] == frame.stats["dropped_frames"] == 1


@pytest.mark.parametrize(("mcs", "stbc", "width"), [(11, 0, 20), (4, 1, 20), (11, 0, 40)])
def test_aggregates_survive_motion(mcs, stbc, width):
    rng = np.random.default_rng(mcs)
    mpdus = [rng.bytes(1000) for _ in range(12 * width // 20)]
    sent = tm.wifi_modulate(mpdus, mcs, stbc=stbc, width=width)
    air = {"sample_rate": width * 1e6, "snr_db": 25, "doppler_hz": 200, "cfo_hz": 5e4}
    packets = tm.wifi_decode(tm.impair(sent, 2, gap=1500, **air), width=width)
    assert [p["data"][:-4] for p in packets if p["crc_ok"]] == mpdus
    assert packets[0]["doppler_hz"] == pytest.approx(200, rel=0.45)
