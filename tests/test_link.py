# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's own link. No other implementation exists, so the data field is read in NumPy."""

import pickle
import zlib

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from hypothesis import given, settings
from hypothesis import strategies as st
from support import dictionary, finish, gaussian, stored_pdus, until
from wifi_support import good, impair

QPSK = tm.frame_format(1, tm.qam(4), vectors=200)
TWO = tm.frame_format(2, tm.qam(16), vectors=104, crc=True)
PSK8 = np.exp(2j * np.pi / 8 * np.arange(8))


def crosses(fmt, ofdm=None, rx=None, snr_db=30, lengths=(1, 300), seed=0, **air):
    rng = np.random.default_rng(seed)
    sent = [rng.bytes(length) for length in lengths]
    heard = [
        impair(tm.ofdm_modulate(data, fmt, ofdm), rx or fmt.streams, snr_db, rng, **air)
        for data in sent
    ]
    packets = tm.ofdm_decode(np.hstack(heard), fmt, ofdm)
    assert good(packets) == sent
    return packets


@pytest.mark.parametrize(
    ("fmt", "rx"),
    [
        (tm.frame_format(), 4),
        (tm.frame_format(1, tm.qam(2), vectors=19), 1),
        (tm.frame_format(3, 40 * PSK8, tm.conv_code([0o5, 0o7]), 33, None, terminated=False), 5),
        (tm.frame_format(2, tm.qam(256), vectors=1000, puncture="5/6", crc=True), 3),
        (tm.frame_format(8, tm.qam(4), vectors=50, info_bits=301), 16),
        (tm.frame_format(4, code=tm.ldpc_code.wifi(1944, "1/2"), vectors=122), 4),
        (tm.frame_format(2, tm.qam(4), vectors=300), 1),
    ],
)
def test_any_frame_format(fmt, rx):
    rng = np.random.default_rng(1)
    sent = [rng.bytes(length) for length in (1, 2, 63, 700)]
    air = {"snr_db": 36, "cfo_hz": 1e5, "clock_ppm": 20, "gap": 300}
    heard = [tm.impair(tm.ofdm_modulate(data, fmt), rx, seed=len(data), **air) for data in sent]
    assert good(tm.ofdm_decode(np.hstack(heard), fmt)) == sent


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(
    ("size", "cp"), [(16, 6), (31, 8), (64, 16), (64, 100), (200, 9), (512, 36), (4096, 288)]
)
def test_any_fft_at_the_largest_offsets(size, cp, sign):
    packets = crosses(
        TWO, tm.ofdm_format(size, cp), lengths=(5, 9000), cfo_hz=sign * 25e4, ppm=sign * 40
    )
    assert packets[1]["cfo_hz"] == pytest.approx(sign * 25e4, abs=150)
    assert packets[1]["clock_ppm"] == pytest.approx(sign * 40, abs=2)
    assert packets[1]["snr_db"] > 24


@pytest.mark.parametrize("size", [16, 64, 1024])
@pytest.mark.parametrize("streams", [1, 4])
def test_no_prefix_on_a_channel_with_no_echo(size, streams):
    crosses(tm.frame_format(streams), tm.ofdm_format(size, 0), echoes=(1,), cfo_hz=1e4)


@pytest.mark.parametrize("size", [16, 100, 256])
def test_every_preamble_is_found_once(size):
    rng, ofdm = np.random.default_rng(size), tm.ofdm_format(size)
    sent = tm.ofdm_modulate(b"hello", TWO, ofdm)
    receiver = tm.ofdm_receiver(TWO, ofdm)
    heard = [impair(sent, 2, 30, rng, rng.uniform(-25e4, 25e4)) for _ in range(30)]
    assert good(receiver._decode(np.hstack(heard))) == [b"hello"] * 30
    assert receiver.stats()["front_end"]["false_alarms"] < 3


def test_a_long_prefix_takes_long_echoes():
    echoes = np.zeros(150)
    echoes[[0, 40, 149]] = 1
    crosses(TWO, tm.ofdm_format(1024, 160), lengths=(3000, 3000, 3000), echoes=echoes)


@pytest.mark.parametrize(
    "tones",
    [
        {"data_tones": np.setdiff1d(np.r_[-26:27], [-21, -7, 0, 7, 21])},
        {"data_tones": range(4, 24)},
        {"data_tones": range(-32, 32)},
        {"data_tones": range(-24, 25, 2), "pilot_tones": [-25, 25], "pilots": [1, -1j]},
        {"data_tones": np.r_[-28:-14, 14:29], "training_repeats": 1},
        {"pilot_tones": [], "training": np.exp(1j * np.arange(56) ** 2)},
    ],
)
def test_tones_of_the_users_own(tones):
    ofdm = tm.ofdm_format(64, 16, **tones)
    crosses(TWO, ofdm, cfo_hz=5e4, lengths=(100,) * 4)
    copy = pickle.loads(pickle.dumps(ofdm))
    np.testing.assert_array_equal(
        tm.ofdm_modulate(b"x", TWO, copy), tm.ofdm_modulate(b"x", TWO, ofdm)
    )


@settings(max_examples=25)
@given(st.integers(16, 300), st.integers(1, 8), st.integers(12, 90), st.integers(1, 600), st.data())
def test_any_sizes_with_no_noise_and_no_margins(size, streams, vectors, length, data):
    fmt = tm.frame_format(streams, tm.qam(4), vectors=vectors)
    ofdm = tm.ofdm_format(size, data.draw(st.integers(0, size)))
    sent = [bytes(length), bytes([255]) * length]
    samples = np.hstack([tm.ofdm_modulate(payload, fmt, ofdm) for payload in sent])
    assert good(tm.ofdm_decode(samples, fmt, ofdm)) == sent


def splitmix_bytes(purpose, count):
    out = b""
    for index in range(count // 8 + 1):
        z = ((purpose << 32) + index) * 0x9E3779B97F4A7C15 % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        out += (z ^ z >> 31).to_bytes(8, "little")
    return np.frombuffer(out[:count], np.uint8)


def test_the_data_field_is_as_the_manual_says():
    fmt, ofdm, data = tm.frame_format(2, vectors=52), tm.ofdm_format(), bytes(range(90))
    body = len(data).to_bytes(2, "little") + data
    body = (body + zlib.crc32(body).to_bytes(4, "little")).ljust(101, b"\0")
    bits = np.unpackbits(np.frombuffer(body, np.uint8) ^ splitmix_bytes(6, 101), bitorder="little")
    vectors = fmt.encode(bits[: 4 * fmt.info_bits].reshape(4, -1))
    symbols = tm.ofdm_modulate(data, fmt, ofdm)[:, -4 * 80 :].reshape(2, 4, 80)
    sent = np.fft.fft(symbols[..., 16:])[..., ofdm.data_tones[np.arange(52) * 19 % 52]]
    np.testing.assert_allclose(
        sent.transpose(1, 2, 0) * np.sqrt(56) / 64 / 0.15, vectors, rtol=0.02
    )
    assert list(ofdm.pilot_tones) == [-21, -7, 7, 21]


def test_the_longest_packet_in_the_slowest_common_format():
    crosses(tm.frame_format(1, tm.qam(2), vectors=500), lengths=[65535], snr_db=12, cfo_hz=2e5)


def test_dc_unequal_chains_and_bad_samples():
    rng = np.random.default_rng(2)
    data = rng.bytes(400)
    heard = np.hstack([impair(tm.ofdm_modulate(data, TWO), 4, 26, rng, 2e5) for _ in range(8)])
    heard[2] = gaussian(rng, heard.shape[1])
    heard[3] *= 1e-3
    heard += np.array([[0.3 - 0.2j], [0.05], [0], [1e-3j]])
    heard[:, :50] = np.nan
    assert good(tm.ofdm_decode(1e4 * heard, TWO)) == [data] * 8


@pytest.mark.parametrize("size", [16, 64, 256])
def test_the_reported_snr_and_channel_are_right(size):
    rng, ofdm = np.random.default_rng(3), tm.ofdm_format(size)
    clean = np.tile(np.pad(tm.ofdm_modulate(bytes(99), QPSK, ofdm)[0], 400), 20)
    clean = clean + 0.5j * np.roll(clean, 1)
    power = 1.25 * 0.15**2 * size / len(ofdm.training) / 100
    packets = tm.ofdm_decode(clean + np.sqrt(power) * gaussian(rng, len(clean)), QPSK, ofdm)
    assert np.mean([p["snr_db"] for p in packets]) == pytest.approx(20, abs=0.6)
    gains = np.mean([np.abs(p["channel_estimate"][:, 0, 0]) for p in packets], axis=0)
    true = np.abs(1 + 0.5j * np.exp(-2j * np.pi * ofdm.data_tones / size))
    np.testing.assert_allclose(gains / gains.mean(), true / true.mean(), atol=0.05)


def test_the_header_outlasts_the_data_and_failures_are_marked():
    rng = np.random.default_rng(4)
    data = rng.bytes(300)
    heard = [impair(tm.ofdm_modulate(data, QPSK, sequence=n), 1, 1, rng) for n in range(40)]
    packets = tm.ofdm_decode(np.hstack(heard), QPSK)
    assert len({p["sequence"] for p in packets}) >= 35
    assert all(p["crc_ok"] == (p["data"] == data) for p in packets)
    assert len(good(packets)) < 5


def test_iterating_saves_packets_of_the_papers_link():
    fmt, data = tm.frame_format(), bytes(range(250))
    sent = tm.ofdm_modulate(data, fmt)
    heard = np.hstack([tm.impair(sent, snr_db=12, gap=200, seed=n) for n in range(40)])
    once, looped = (len(good(tm.ofdm_decode(heard, fmt, iterations=n))) for n in (1, 4))
    assert once < 20 < 30 < looped


@pytest.mark.parametrize(
    ("fmt", "ofdm"),
    [
        (tm.frame_format(2, tm.qam(16), vectors=104), None),
        (tm.frame_format(2, tm.qam(16), vectors=104, crc=True, interleaver=1), None),
        (tm.frame_format(2, tm.qam(16)[::-1], vectors=104, crc=True), None),
        (tm.frame_format(1, tm.qam(16), vectors=104, crc=True), None),
        (TWO, tm.ofdm_format(64, 8)),
        (TWO, tm.ofdm_format(64, pilot_tones=[-20, 20])),
    ],
)
def test_different_formats_are_reported_as_that(fmt, ofdm):
    with pytest.warns(RuntimeWarning, match="skipped 1 .* another frame format"):
        assert tm.ofdm_decode(tm.ofdm_modulate(b"hello", TWO), fmt, ofdm) == []


def test_blocks_carry_pdus_at_once_and_change_rate():
    formats = [QPSK, TWO]
    top, store = gr.top_block(), blocks.message_debug()
    sender, receiver = tm.ofdm_transmitter(formats), tm.ofdm_receiver(formats[::-1])
    for port in range(2):
        top.connect((sender, port), (receiver, port))
    top.msg_connect(receiver, "pdus", store, "store")

    def post(data, **meta):
        sender._post(
            pmt.intern("pdus"),
            pmt.cons(dictionary(**meta), pmt.init_u8vector(len(data), list(data))),
        )

    top.start()
    post(b"hello")
    until(lambda: store.num_messages() == 1)  # with nothing behind it
    post(b"")
    post(b"no such format", format_index=2)
    post(b"faster", format_index=1)
    until(lambda: store.num_messages() == 2)
    sender.set_format_index(1)
    post(bytes(5000))
    until(lambda: store.num_messages() == 3)
    top.stop()
    finish(top)
    assert [(p["data"].tobytes(), p["sequence"], p["streams"]) for p in stored_pdus(store)] == [
        (b"hello", 0, 1),
        (b"faster", 1, 2),
        (bytes(5000), 2, 2),
    ]
    assert sender.stats()["bad_messages"] == 2


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: tm.ofdm_format(8), "fft_size must be from 16 to 4096"),
        (lambda: tm.ofdm_format(64, -1), "cp must be from 0"),
        (lambda: tm.ofdm_format(64, 16, [40]), "data_tones must be from -32 to 31"),
        (lambda: tm.ofdm_format(64, 16, [1.5]), "whole number"),
        (lambda: tm.ofdm_format(64, 16, []), "must not be empty"),
        (lambda: tm.ofdm_format(64, 16, [1, 2], [2]), "tone 2 appears twice"),
        (lambda: tm.ofdm_format(pilots=[1, 1]), "pilots must hold 4 values"),
        (lambda: tm.ofdm_format(training=np.zeros(56)), "magnitude 1"),
        (lambda: tm.ofdm_modulate(b"", TWO), "from 1 to 65535"),
        (lambda: tm.ofdm_modulate(bytes(65536), TWO), "from 1 to 65535"),
        (lambda: tm.ofdm_modulate("text", TWO), "must be bytes"),
        (lambda: tm.ofdm_modulate(b"x", TWO, 64), "ofdm must be"),
        (lambda: tm.ofdm_modulate(bytes(9999), tm.frame_format(info_bits=1)), "too many"),
        (lambda: tm.ofdm_decode(np.zeros((17, 99), complex), TWO), "1 to 16 antennas"),
        (lambda: tm.ofdm_transmitter([]), "1 to 64"),
        (lambda: tm.ofdm_transmitter(TWO).set_format_index(1), "format_index must be from 0 to 0"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mistake()
