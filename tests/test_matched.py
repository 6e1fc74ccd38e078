# SPDX-License-Identifier: GPL-3.0-or-later
"""The codes that are shaped for the loop, and the program that shapes them."""

import hashlib
import pickle

import numpy as np
import pytest
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._study import protographs
from support import turbomimo
from wifi_support import good

RATES = {"1/2": 1 / 2, "2/3": 2 / 3, "3/4": 3 / 4}


def link_with(code, channel="rayleigh", **options):
    fmt = tm.frame_format(4, tm.qam(16), code, -(-code.n // 16))
    return tm.Link(fmt, channel, llr_max=8, **options)


def fer(snr_db, link, frames, passes=12):
    return tm.simulate(snr_db, link, [passes], frames=frames, workers=1)[-1]["fer"]


@pytest.mark.parametrize(
    ("rate", "digest"),
    [("1/2", "2e7b266e89ef2c30"), ("2/3", "29bf61ceff689a4b"), ("3/4", "a10ff80983da8b52")],
)
def test_a_name_keeps_its_matrix(rate, digest):
    ones = [tm.ldpc_code.matched(k, rate).H.nonzero() for k in (384, 999, 1000, 2999, 3000, 12000)]
    assert hashlib.sha256(np.hstack(ones).astype("<i4").tobytes()).hexdigest()[:16] == digest


@pytest.mark.parametrize("rate", RATES)
def test_any_size_is_systematic_and_free_of_four_cycles_and_decodes(rate):
    rng = np.random.default_rng(0)
    for k in [384, 16384, *np.geomspace(400, 6000, 8).astype(int)]:
        code = tm.ldpc_code.matched(k, rate)
        assert (code.k, code.n) == (k, np.ceil(k / RATES[rate] - 1e-9))
        H = code.H.astype(int)
        shared = H @ H.T
        shared.setdiag(0)
        assert shared.max() == 1
        bits = rng.integers(2, size=(2, k))
        words = code.encode(bits)
        np.testing.assert_array_equal(words[:, :k], bits)
        if H.shape[1] == code.n:
            assert not np.any(H @ words.T % 2)
        decoded = tm.ldpc(14 * (words - 0.5) + 14**0.5 * rng.standard_normal(words.shape), code)
        assert decoded.ok.all()
        np.testing.assert_array_equal(decoded.info > 0, bits)


def test_a_matched_code_goes_by_its_name():
    code = tm.ldpc_code.matched(1000, 0.75)
    assert code.name == pickle.loads(pickle.dumps(code)).name == "matched-1000-3/4"


@pytest.mark.parametrize(
    ("k", "rate", "message"),
    [(383, "1/2", "from 384 to 16384"), (16385, "1/2", "from 384"), (512, "5/6", "2/3 or 3/4")],
)
def test_other_sizes_and_rates_are_refused(k, rate, message):
    with pytest.raises(ValueError, match=message):
        tm.ldpc_code.matched(k, rate)


@pytest.mark.parametrize("options", [{}, {"shortcuts": True}, {"llr_scale": 0.8}])
def test_a_long_code_decodes_within_1_6_db_of_the_limit(options):
    assert fer(8.4, link_with(tm.ldpc_code.matched(12000), **options), 20) <= 0.1


@pytest.mark.parametrize(("rate", "snr_db"), [("1/2", 9.0), ("2/3", 12.0), ("3/4", 13.2)])
def test_the_loop_decodes_it_where_it_fails_with_the_standard_code(rate, snr_db):
    standard = tm.ldpc_code.wifi(1944, rate)
    assert fer(snr_db, link_with(standard), 40) > 0.5
    assert fer(snr_db, link_with(tm.ldpc_code.matched(standard.k, rate)), 40) < 0.35


@pytest.mark.parametrize(("rate", "snr_db"), [("1/2", 12.5), ("2/3", 14.8), ("3/4", 16)])
def test_a_short_code_seldom_settles_on_a_wrong_codeword(rate, snr_db):
    """The risk is greatest where the first pass only just decodes."""
    assert fer(snr_db, link_with(tm.ldpc_code.matched(512, rate)), 2000) <= 0.002


def test_an_operating_point_is_found_within_a_steep_waterfall():
    code = tm.ldpc_code.matched(16384)
    link = tm.Link(tm.frame_format(1, tm.qam(2), code, code.n), "awgn")
    (point,) = tm.operating_points(link, 1, 0.1, frames=100, errors=30, start_db=-1, workers=1)
    below, above = (fer(point["snr_db"] + step, link, 100, 1) for step in (-0.06, 0.06))
    assert below > 0.1 > above


def test_the_own_link_gains_from_it():
    data = np.random.default_rng(0).bytes(1000)

    def delivered(code):
        fmt = tm.frame_format(4, tm.qam(16), code, -(-code.n // 16))
        sent = tm.ofdm_modulate(data, fmt)
        heard = np.hstack([tm.impair(sent, gap=600, snr_db=9, seed=seed) for seed in range(30)])
        return good(tm.ofdm_decode(heard, fmt, iterations=12)).count(data)

    assert delivered(tm.ldpc_code.matched(4096)) >= delivered(tm.ldpc_code.wifi()) + 5


def test_the_analysis_finds_the_published_threshold_of_a_regular_code():
    """Richardson and Urbanke's 1.11 dB for (3, 6). The 8-bit decoder is modelled as worse."""
    ebn0 = np.linspace(0, 3, 7)
    noise = np.random.default_rng(0).standard_normal((200_000, 1))
    variance = 4 * 10 ** (ebn0 / 10)
    information = 1 - np.logaddexp(0, -variance / 2 - variance**0.5 * noise).mean(0) / np.log(2)
    loop = protographs.Loop(ebn0, np.tile(information[:, None], 2), passes=1, sweeps=200)
    assert 1.11 < loop.threshold(np.ones((3, 6), bool)) < 1.4


def test_a_ring_has_the_girth_of_its_length():
    for length in range(2, 9):
        ring = np.eye(length, dtype=bool) | np.roll(np.eye(length, dtype=bool), 1, 0)
        found = [
            protographs._has_girth(ring[..., None], girth)[0] for girth in (length, length + 1)
        ]
        assert found == [True, False]


def test_a_designed_code_needs_about_the_snr_that_its_design_says(tmp_path):
    flags = ["--streams", 2, "--constellation", "qpsk", "--channel", "rayleigh", "--vectors", 2048]
    path = tmp_path / "mine.qc"
    result = turbomimo("design-code", *flags, "--generations", 30, "--iterations", 6, "--out", path)
    k, n, lifting, threshold, plain = map(float, result.stdout.splitlines()[1].split()[:5])
    code = tm.ldpc_code.from_file(path)
    assert (code.k, code.n, 256) == (k, n, lifting) == (4096, 8192, 256)
    assert threshold < plain
    link = tm.Link(tm.frame_format(2, tm.qam(4), code, 2048), "rayleigh", llr_max=8)
    rows = tm.simulate([threshold - 0.6, threshold + 0.4], link, [6], frames=20, workers=1)
    below, above = (row["fer"] for row in rows if row["iterations"] == 6)
    assert below > 0.8
    assert above < 0.2


def test_a_design_that_cannot_be_is_refused(tmp_path):
    (tmp_path / "kept.qc").write_text("mine")
    assert "exists" in turbomimo("design-code", "--out", tmp_path / "kept.qc", status=2).stderr
    assert "give --rate" in turbomimo("design-code", "--puncture", "3/4", status=2).stderr
    with pytest.raises(ValueError, match="from 512 to 65536 channel bits, not 256"):
        tm.design_ldpc(tm.Link(tm.frame_format(1)))
    deaf = tm.Link(
        tm.frame_format(4, tm.qam(4), vectors=512), "rayleigh", rx_antennas=1, detector="mmse"
    )
    with pytest.raises(ValueError, match="decodes at no SNR"):
        tm.design_ldpc(deaf, "3/4")
