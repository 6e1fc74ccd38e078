# SPDX-License-Identifier: GPL-3.0-or-later
"""Round trips in every mode, sub-channels, sounding, and more streams than antennas."""

import itertools

import numpy as np
import pytest
from gnuradio import turbomimo as tm
from support import gaussian
from wifi_support import (
    bits_of,
    counted,
    good,
    impair,
    legacy_signal,
    mixed,
    receive,
    with_crc,
    with_fcs,
    with_header,
    write_header,
)

NOT_VALID = {(20, 1, 9), (20, 2, 9), (20, 4, 9), (80, 3, 6)}


def noisy(samples, snr_db, rng):
    return samples + 0.15 * 10 ** (-snr_db / 20) * gaussian(rng, *samples.shape)


def assert_round_trip(modes, antennas, band, rng):
    payloads = [rng.bytes(rng.integers(1, 900)) for _ in modes]
    heard = [
        impair(
            tm.wifi_modulate(data, **mode, channel_width=band), antennas, 42, rng, 1e5, width=band
        )
        for data, mode in zip(payloads, modes, strict=True)
    ]
    packets = tm.wifi_decode(np.hstack(heard), width=band)
    assert len(packets) == len(modes)
    for packet, payload, mode in zip(packets, payloads, modes, strict=True):
        assert good([packet]) == [with_fcs(payload)], mode
        assert packet.items() >= mode.items()
        assert packet["cfo_hz"] == pytest.approx(1e5, abs=2000)
    return packets


@pytest.mark.parametrize("streams", [1, 2, 3, 4])
@pytest.mark.parametrize("width", [20, 40, 80])
def test_every_vht_mode(width, streams):
    rng = np.random.default_rng([width, streams])
    for stbc in range(1 + (streams < 3)):
        modes = [
            {"vht": True, "width": width, "streams": streams, "mcs": mcs, "ldpc": ldpc}
            | {"stbc": stbc, "short_gi": bool(rng.integers(2))}
            for mcs, ldpc in itertools.product(range(10), (False, True))
            if (width, streams, mcs) not in NOT_VALID
        ]
        packets = assert_round_trip(modes, streams << stbc, width, rng)
        tones = {20: 52, 40: 108, 80: 234}[width]
        assert packets[0]["channel_estimate"].shape == (tones, streams << stbc, streams << stbc)


@pytest.mark.parametrize("band", [40, 80])
def test_narrower_packets_in_every_sub_channel(band):
    kinds = [{"rate_mbps": 6}, {"rate_mbps": 54}, {"mcs": 15, "short_gi": True}]
    kinds += [{"mcs": 4, "stbc": 1, "ldpc": True}, {"mcs": 8, "vht": True, "streams": 2}]
    modes = [
        kind | {"width": width, "subchannel": place}
        for width in (20, 40)
        for place in range(band // width)
        for kind in kinds + [{"mcs": 32}, {"mcs": 32, "ldpc": True}] * (width == 40)
    ]
    modes.append({"rate_mbps": 24, "width": band, "subchannel": 0})
    for packet in assert_round_trip(modes, 2, band, np.random.default_rng(band)):
        lowest = packet["offset_hz"] / 1e6 - packet["width"] / 2
        assert lowest == packet["subchannel"] * packet["width"] - band / 2


@pytest.mark.parametrize("chunk", [None, 777])
def test_packets_that_overlap_in_time_come_in_order_despite_a_dc_offset(chunk):
    rng = np.random.default_rng(0)
    plan = [(300, 20, 3, 3000), (310, 40, 0, 50), (900, 20, 2, 100), (9000, 20, 0, 20)]
    plan.append((90000, 80, 0, 500))
    payloads = [rng.bytes(size) for *_, size in plan]
    parts = [
        (start, tm.wifi_modulate(data, 3, vht=True, width=w, channel_width=80, subchannel=place))
        for (start, w, place, _), data in zip(plan, payloads, strict=True)
    ]
    packets, stats = receive(noisy(mixed(*parts), 30, rng)[:, :-400] + 0.2, chunk, width=80)
    assert sorted(good(packets[:2])) == sorted(map(with_fcs, payloads[:2]))
    assert good(packets[2:]) == list(map(with_fcs, payloads[2:]))
    assert [p["start"] for p in packets] == pytest.approx([row[0] for row in plan], abs=12)
    assert stats["packets"] == len(plan)


@pytest.mark.parametrize(("rate", "snr_db"), [(6, 8), (54, 30)])
def test_packets_that_differ_in_one_byte_are_not_duplicates(rate, snr_db):
    payloads = [bytes([n]) + bytes(300) for n in range(2)]
    sent = [
        tm.wifi_modulate(data, rate_mbps=rate, channel_width=40, subchannel=n)
        for n, data in enumerate(payloads)
    ]
    heard = noisy(mixed((300, sent[0]), (300, sent[1])), snr_db, np.random.default_rng(1))
    found = {p["subchannel"]: p["data"] for p in tm.wifi_decode(heard, width=40)}
    assert found == dict(enumerate(map(with_fcs, payloads)))


def test_the_copies_of_a_duplicate_are_combined():
    rng = np.random.default_rng(2)
    sent = np.tile(mixed((400, tm.wifi_modulate(bytes(200), rate_mbps=36, width=80))), 20)
    packets, stats = receive(noisy(sent, 8, rng), width=80)  # one copy needs 12 dB
    assert (len(good(packets)), len(packets), stats["packets"]) == (20, 20, 20)
    assert {p["width"] for p in packets} == {80}


def test_a_wide_packet_survives_a_lane_whose_header_is_lost_and_is_counted_once():
    rng = np.random.default_rng(3)
    sent = tm.wifi_modulate(bytes(300), 1, vht=True, width=80)
    heard = noisy(mixed((400, sent), (8000, sent))[:, :-1200], 30, rng)
    hit = tm.wifi_modulate(rng.bytes(99), 0, channel_width=80)[:, 3000:3640]
    heard[:, 2000:2640] += 2 * hit
    packets, stats = receive(heard, width=80)
    assert good(packets) == [with_fcs(bytes(300))]
    assert counted(stats) == {"packets": 1, "cut_off": 1}


def test_a_receiver_that_is_too_narrow_says_what_it_needs(capfd):
    sent = tm.wifi_modulate(bytes(100), vht=True, width=80)
    spectrum = np.fft.fft(mixed((800, sent)))
    half, skipped = np.fft.ifft(np.fft.ifftshift(spectrum[:, : spectrum.size // 2])), []
    assert tm.wifi_decode(half, width=40) == tm.wifi_decode(half, width=40, skipped=skipped) == []
    assert [(p["reason"], p["width"]) for p in skipped] == [("skipped_80mhz", 80)]
    assert "(--width 80) and at least 80 MS/s" in "".join(capfd.readouterr())


@pytest.mark.parametrize(
    "mode", [{"vht": True, "streams": 4, "width": 80}, {"mcs": 24, "width": 40}]
)
def test_a_sounding_packet_gives_its_channel(mode):
    rng = np.random.default_rng(4)
    H = gaussian(rng, 2, 4)
    sent = mixed((500, tm.wifi_modulate(b"", sounding=True, **mode)))
    (packet,) = tm.wifi_decode(noisy(H @ sent, 40, rng), width=mode["width"])
    assert (packet["sounding"], packet["data"], packet["crc_ok"]) == (True, b"", False)
    gains = np.abs(packet["channel_estimate"])
    gains /= np.linalg.norm(gains, axis=2, keepdims=True)
    expected = np.abs(H) / np.linalg.norm(H, axis=1, keepdims=True)
    np.testing.assert_allclose(gains, np.broadcast_to(expected, gains.shape), atol=0.02)


@pytest.mark.parametrize("short_gi", [False, True])
def test_beamforming_that_jumps_from_tone_to_tone_does_no_harm(short_gi):
    rng = np.random.default_rng(5)
    heard, guard = [], 8 if short_gi else 16
    for _ in range(20):
        sent = tm.wifi_modulate(bytes(400), 7, vht=True, smoothing=False, short_gi=short_gi)[0]
        steering = np.exp(2j * np.pi * rng.random(64))
        parts = [sent[:560]]
        for symbols, prefix in ((sent[560:800], 16), (sent[800:], guard)):
            bodies = symbols.reshape(-1, 64 + prefix)[:, prefix:]
            bodies = np.fft.ifft(np.fft.fft(bodies) * steering)
            parts.append(np.hstack([bodies[:, -prefix:], bodies]).ravel())
        heard.append(impair(np.concatenate(parts)[None], 1, 28, rng, 5e4, echoes=(1, 0.3)))
    packets = tm.wifi_decode(np.hstack(heard))
    assert len(good(packets)) == 20
    assert all(p["beamformed"] for p in packets)


@pytest.mark.parametrize("ldpc", [False, True])
def test_a_vht_aggregate_has_long_mpdus_and_its_padding_is_no_damage(ldpc):
    rng = np.random.default_rng(6)
    mpdus = [rng.bytes(size) for size in (11450, 1, 4093, 8200, *[11000] * 6)]
    sent = tm.wifi_modulate(mpdus, 9, vht=True, width=80, streams=2, ldpc=ldpc, short_gi=True)
    packets = tm.wifi_decode(impair(sent, 2, 40, rng, -2e5, -40, width=80), width=80)
    assert good(packets) == list(map(with_fcs, mpdus))
    padded = bytes.fromhex("4106c94e") + with_fcs(bytes(96)) + bytes.fromhex("0100794e") + b"x" * 40
    (packet,) = tm.wifi_decode(tm.wifi_modulate(padded, 4, vht=True, raw=True, ldpc=ldpc))
    assert (packet["crc_ok"], packet["damaged_delimiters"], packet["iterations"]) == (True, 0, 1)


@pytest.mark.parametrize(
    ("length", "first", "shown"),
    [
        (
            100,
            [(0, 1), (33, 6), (0, 17), (1, 2)],
            {"he_format": "tb", "bss_color": 33, "width": 40},
        ),
        (
            101,
            [(1, 1), (4, 3), (0, 1), (9, 6), (0, 4), (2, 3), (0, 5), (2, 2), (0, 1)],
            {"he_format": "mu", "sig_b_mcs": 4, "bss_color": 9, "width": 80, "gi_ns": 1600},
        ),
    ],
)
def test_the_headers_of_802_11ax_for_several_users(length, first, shown):
    packet = with_header(legacy_signal(length), (1,), length)
    write_header(packet, 2, with_crc(bits_of([*first, (5, 16)]), 4), (1, 1))
    skipped = []
    assert tm.wifi_decode(mixed((100, packet)), skipped=skipped) == []
    assert skipped[0].items() >= (shown | {"txop": 5}).items()


def through_rayleigh(sent, antennas, snr_db, rng, count):
    return np.hstack(
        [
            tm.impair(
                sent, antennas, gap=200, seed=seed, snr_db=snr_db, cfo_hz=5e3 * ppm, clock_ppm=ppm
            )
            for seed, ppm in enumerate(rng.uniform(-20, 20, count))
        ]
    )


@pytest.mark.parametrize(
    ("mcs", "antennas", "snr_db"),
    [(9, 1, 22), (11, 1, 30), (19, 2, 23), (25, 2, 20), (27, 2, 30), (27, 3, 20)],
)
def test_more_streams_than_antennas(mcs, antennas, snr_db):
    rng = np.random.default_rng(mcs)
    heard = through_rayleigh(tm.wifi_modulate(rng.bytes(496), mcs), antennas, snr_db, rng, 60)
    assert len(good(tm.wifi_decode(heard))) >= 54


def test_hopeless_packets_are_counted_and_never_searched():
    rng = np.random.default_rng(7)
    packets, stats = receive(through_rayleigh(tm.wifi_modulate(bytes(496), 31), 1, 30, rng, 20))
    assert (packets, stats["skipped_streams"]) == ([], 20)
