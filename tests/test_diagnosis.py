# SPDX-License-Identifier: GPL-3.0-or-later
"""When little decodes, `decode` names the cause, and no other."""

import json
import re
import struct

import numpy as np
import pytest
import scipy.signal
from gnuradio import turbomimo as tm
from recording_support import band, decode, pcap_records
from support import gaussian, turbomimo

CAUSES = {
    "clipped": "clipped",
    "weak": "weak for",
    "802.11b": r"802.11b\b",
    "width": "another bandwidth",
    "datatype": "datatype is wrong",
    "offset": "the centre",
    "swapped": "are swapped\\.",
    "interleaved": "interleaves",
    "noise": "only noise",
    "chain": "swapped on chain",
    "fft": "(?i)fft",
    "prefix": "--cp",
    "waveform": "These (packets are|are 802.11)",
    "motion": "Doppler",
    "interference": "Interference",
    "oscillators": "move apart",
    "image": "I/Q image",
}
TYPES = {"cf32": "<f4", "cf64": "<f8", "ci16": "<i2", "ci8": "i1", "cu8": "u1"}


def traffic(mcs=7, rate=20e6, offset=0, noise=0.003):
    rng = np.random.default_rng(0)
    step = round(3000 * rate / 20e6)
    size = 400 if mcs > 2 else 40
    bursts = [(tm.wifi_modulate(rng.bytes(size), mcs), 400 + step * n, offset) for n in range(3)]
    return band(rate, 3 * step + 2000, bursts, noise)


def stored(samples, sample_format):
    values = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    scale = {"ci16": 4000, "ci8": 200, "cu8": 200}.get(sample_format, 1)
    return (values * scale + 128 * (sample_format == "cu8")).astype(TYPES[sample_format]).tobytes()


def named(said):
    return {cause for cause, words in CAUSES.items() if re.search(words, said)}


def barker(rate, offset):
    rng = np.random.default_rng(0)
    chips = np.kron(rng.choice([-1.0, 1.0], 300), [1, -1, 1, 1, -1, 1, 1, 1, -1, -1, -1])
    samples = np.pad(scipy.signal.resample_poly(chips, round(rate / 1e6), 11), 1000)
    samples = samples * np.exp(2j * np.pi * offset / rate * np.arange(len(samples)))
    return samples + 0.3 * gaussian(rng, len(samples))


def clipped(samples, level):
    return np.clip(samples.view(np.float32), -level, level).view(np.complex64)


@pytest.mark.parametrize(
    ("make", "arguments", "cause", "words"),
    [
        (lambda: clipped(traffic(), 0.1), "", "clipped", "Lower the gain"),
        (lambda: clipped(traffic(rate=40e6), 0.1), "--rate 40e6", "clipped", "Lower the gain"),
        (lambda: traffic(noise=0.04), "", "weak", r"MCS 7: its SNR is 1[123] dB"),
        (lambda: traffic(0, noise=0.25), "", "weak", r"SNR is (about )?-[0-4] dB"),
        (lambda: barker(20e6, 5e4), "", "802.11b", "DSSS"),
        (lambda: barker(50e6, -12e6), "--rate 50e6", "802.11b", "DSSS"),
        (lambda: traffic(rate=40e6), "", "width", "--bandwidth 10e6, or --rate 40e6"),
        (lambda: traffic(rate=80e6), "", "width", "--bandwidth 5e6"),
        (lambda: traffic(rate=25e6), "", "width", "--rate 25e6"),
        (lambda: traffic(rate=30.72e6), "--rate 40e6", "width", "--rate 30.72e6"),
        (lambda: traffic(offset=-4e6), "", "offset", "--offset=-4e6"),
        (lambda: traffic(rate=60e6, offset=2e7), "--rate 60e6 --offset 0", "offset", "=20e6"),
        (lambda: traffic().conj(), "", "swapped", "--swap-iq"),
        (lambda: traffic(12).T, "", "interleaved", "--channels 2"),
        (lambda: gaussian(np.random.default_rng(0), 200_000), "", "noise", "the gain"),
        (lambda: np.exp(0.3j * np.arange(9000)) / 3, "", "noise", "a carrier"),
    ],
)
def test_the_cause_is_named(tmp_path, make, arguments, cause, words):
    (tmp_path / "r.cf32").write_bytes(stored(make(), "cf32"))
    said = decode(tmp_path / "r.cf32", *arguments.split()).said
    assert named(said) == {cause}, said
    assert re.search(words, said)


LINK = "--streams 1 --constellation qam16 --vectors 64"


def link_traffic(ratio=1, offset=0, noise=0.003, **tones):
    fmt = tm.frame_format(1, tm.qam(16), vectors=64)
    sent = tm.ofdm_modulate(bytes(400), fmt, tm.ofdm_format(**tones))
    step = ratio * (sent.shape[1] + 1500)
    bursts = [(sent, 400 + step * n, offset) for n in range(3)]
    return band(ratio * 20e6, 3 * step + 2000, bursts, noise)


@pytest.mark.parametrize(
    ("make", "arguments", "cause", "words"),
    [
        (lambda: clipped(link_traffic(), 0.02), "", "clipped", "Lower the gain"),
        (lambda: link_traffic(noise=0.09), "", "weak", r"this format: its SNR is [456] dB"),
        (lambda: link_traffic(noise=0.21), "", "weak", r"SNR is (about )?-[1-5] dB"),
        (lambda: link_traffic(4), "--rate 8e6", "width", "--bandwidth 2e6"),
        (lambda: link_traffic(2, fft_size=256), "--fft-size 256", "width", "--bandwidth 10e6"),
        (lambda: link_traffic(offset=5e6), "--rate 2e6", "offset", "0.5 MHz above"),
        (lambda: link_traffic().conj(), "", "swapped", "--swap-iq"),
        (lambda: np.vstack([link_traffic()] * 2).T, "", "interleaved", "--channels 2"),
        (lambda: np.tile(link_traffic(), (2, 15)).T, "", "interleaved", "--channels 2"),
        (lambda: link_traffic(2), "", "width", "Give --rate 20e6 with --bandwidth 10e6"),
        (lambda: gaussian(np.random.default_rng(0), 200_000), "", "noise", "the gain"),
        (lambda: link_traffic(fft_size=256), "", "fft", "--fft-size 256"),
        (link_traffic, "--fft-size 1024", "fft", "--fft-size 64"),
        (lambda: link_traffic(cp=40), "", "prefix", "--cp 40"),
        (link_traffic, "--cp 32", "prefix", "--cp 16"),
        (traffic, "", "waveform", "802.11"),
    ],
)
def test_the_own_link_has_the_same_diagnoses(tmp_path, make, arguments, cause, words):
    (tmp_path / "r.cf32").write_bytes(stored(make(), "cf32"))
    said = decode(tmp_path / "r.cf32", *LINK.split(), *arguments.split()).said
    assert named(said) == {cause}, said
    assert re.search(words, said), said


def test_the_own_link_is_named_to_one_who_expects_802_11(tmp_path):
    (tmp_path / "r.cf32").write_bytes(stored(link_traffic(), "cf32"))
    assert named(decode(tmp_path / "r.cf32").said) == {"waveform"}


@pytest.mark.parametrize("cfo_hz", [0, 6e4, -3.1e5])
@pytest.mark.parametrize(
    ("mcs", "antennas", "chain"), [(4, 2, 1), (11, 2, 0), (11, 4, 2), (None, 2, 1)]
)
def test_one_chain_with_i_and_q_swapped_is_named(tmp_path, mcs, antennas, chain, cfo_hz):
    fmt = tm.frame_format(1, tm.qam(16), vectors=64)
    sent = tm.wifi_modulate(bytes(300), mcs) if mcs else tm.ofdm_modulate(bytes(300), fmt)
    heard = np.hstack(
        [tm.impair(sent, antennas, gap=900, snr_db=25, cfo_hz=cfo_hz, seed=n) for n in range(8)]
    )
    arguments = ["--channels", antennas, *([] if mcs else LINK.split())]
    heard.T.tofile(tmp_path / "r.cf32")
    assert named(decode(tmp_path / "r.cf32", *arguments).said) == set()
    heard[chain] = 1j * heard[chain].conj()
    heard.T.tofile(tmp_path / "r.cf32")
    said = decode(tmp_path / "r.cf32", *arguments).said
    assert named(said) == {"chain"}, said
    assert f"chain {chain} alone" in said


def test_packets_that_break_off_are_blamed_on_nothing(tmp_path):
    sent = tm.wifi_modulate(bytes(1500), 3)
    sent[:, 900:] = 0.15 * gaussian(np.random.default_rng(0), 1, sent.shape[1] - 900)
    np.hstack([tm.impair(sent, gap=900, snr_db=30, seed=n) for n in range(6)]).tofile(
        tmp_path / "r.cf32"
    )
    said = decode(tmp_path / "r.cf32").said
    assert "6 failed" in said
    assert (named(said), "could not be measured" in said) == (set(), True), said


def test_802_11be_is_named_and_skipped(data):
    result = decode(data / "wifi-foreign" / "eht20_160msps.cf32", "--rate", 160e6)
    assert (result.lines, named(result.said)) == ([], set()), result.said
    assert "1 of 802.11be" in result.said
    assert "Skipping 802.11be: width 20, phy_version 0" in result.said


def test_packets_that_never_came_are_counted(tmp_path):
    fmt = tm.frame_format(1, tm.qam(16), vectors=64)
    sent = [tm.ofdm_modulate(b"some", fmt, sequence=number) for number in (3, 4, 9, 10)]
    np.hstack([tm.impair(packet, gap=500) for packet in sent]).tofile(tmp_path / "r.cf32")
    assert "4 packets never came" in decode(tmp_path / "r.cf32", *LINK.split()).said


@pytest.mark.parametrize("true", TYPES)
def test_a_wrong_datatype_is_named(tmp_path, true):
    (tmp_path / "r").write_bytes(stored(traffic(4), true))
    for told in TYPES:
        result = decode(tmp_path / "r", "--format", told)
        if told == true:
            assert (len(result.good), named(result.said)) == (3, set())
        elif not result.good:
            assert named(result.said) == {"datatype"}, (told, result.said)
            assert f"Give --format {true}." in result.said


def test_a_late_burst_in_a_pipe_is_diagnosed(tmp_path):
    quiet = 0.003 * gaussian(np.random.default_rng(0), 1, 1_000_000)
    samples = np.hstack([quiet, traffic(rate=40e6), quiet])
    piped = stored(samples, "ci16").decode("latin-1")
    said = turbomimo("decode", "-", "--format", "ci16", input=piped, encoding="latin-1").stderr
    assert "--bandwidth 10e6" in said


def test_the_shared_recordings_give_their_results(data, tmp_path, monkeypatch):
    monkeypatch.chdir(data / "recordings")
    results = {}
    for case in json.loads((data / "recordings" / "index.json").read_text()):
        name = case["args"][0]
        results[name] = result = decode(*case["args"], "--pcap", tmp_path / name)
        if "says" in case:
            assert re.search(case["says"], result.said), result.said
            assert len(named(result.said)) == 1, result.said
        else:
            assert len(result.good) == case["good_packets"], name

    def channels(name):
        records = pcap_records(tmp_path / name)
        return [(t // 10**9, struct.unpack_from("<H", header, 18)[0]) for t, header in records]

    assert results["float.wav"].good[0]["start"] == pytest.approx(400, abs=2)
    assert channels("hop.sigmf-meta") == [(1767268800, 2412), (1767268805, 5180)]
    assert channels("band.sigmf-meta") == [(0, 2412)] * 3
    assert channels(next(n for n in results if "gqrx" in n)) == [(1767268800, 2437)] * 3
    assert "core:datatype to cf32_le" in results["old.sigmf-meta"].said
    assert "MCS 7" in results["weak.cf32"].said
    assert [line["rate_mbps"] for line in results["p.cf32"].good] == [6] * 3
    assert [header[17] / 2 for _, header in pcap_records(tmp_path / "p.cf32")] == [6] * 3
    assert " 6 Mb/s" in decode("p.cf32", "--bandwidth", 10e6, table=True).out
