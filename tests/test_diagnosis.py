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
    "802.11b": "802.11b",
    "width": "another bandwidth",
    "datatype": "datatype is wrong",
    "offset": "the centre",
    "swapped": "are swapped\\.",
    "interleaved": "interleaves",
    "noise": "only noise",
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
        (lambda: traffic(offset=-1e6), "", "offset", "--offset=-1e6"),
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
