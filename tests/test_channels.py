# SPDX-License-Identifier: GPL-3.0-or-later
import json

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.special
from gnuradio import turbomimo as tm
from support import gaussian, turbomimo


@pytest.mark.parametrize("letter", "ABCDEF")
def test_tgn_has_its_published_delay_spread_and_capacity(data, letter):
    published = json.loads((data / "tgn.json").read_text())["models"][letter]["check"]
    model = tm.channel_model(f"tgn-{letter}", 4, 4, spacing=0.5)
    rng = np.random.default_rng(0)
    power = np.mean(np.abs(model.taps(rng, 4000)) ** 2, axis=(0, 2, 3))
    assert power.sum() == pytest.approx(1, abs=0.02)
    spread = np.sqrt(np.cov(1e9 * model.delays, aweights=power, ddof=0))
    assert spread == pytest.approx(published["rms_ns_published"] or 0, rel=0.015)
    H = model.draw(rng, 4000, 64)[:, ::16]
    capacity = np.log2(np.linalg.det(np.eye(4) + 2.5 * H @ H.conj().swapaxes(-1, -2)).real)
    assert capacity.mean() == pytest.approx(published["capacity_published"], abs=0.13)


def test_line_of_sight_has_its_k_factor():
    taps = tm.channel_model("tgn-e", 2, 2, los=True).taps(np.random.default_rng(1), 20000)
    assert np.mean(np.abs(taps[:, 0].mean(axis=0)) ** 2 / taps[:, 0].var(axis=0)) == pytest.approx(
        10**0.6, rel=0.03
    )
    assert np.mean(np.sum(np.abs(taps) ** 2, axis=1)) == pytest.approx(1, abs=0.02)


def test_antennas_in_one_place_see_one_channel():
    H = tm.channel_model("tgn-d", 3, 2, spacing=0).draw(np.random.default_rng(2), 5, 64)
    np.testing.assert_allclose(H, np.broadcast_to(H[..., :1, :1], H.shape), atol=1e-4)


def test_rayleigh_entries_are_independent():
    H = tm.channel_model("rayleigh", 2, 2).draw(np.random.default_rng(3), 20000, 2)
    np.testing.assert_allclose(np.cov(H.reshape(20000, 8).T), np.eye(8), atol=0.03)


@pytest.mark.parametrize(("streams", "rx"), [(1, 1), (3, 3), (2, 4)])
def test_awgn_has_the_textbook_bit_error_rate_of_qpsk(streams, rx):
    fmt = tm.frame_format(streams, tm.qam(4), code=tm.uncoded(), vectors=256)
    (row,) = tm.simulate([4], tm.Link(fmt, "awgn", rx_antennas=rx), 1, frames=256, workers=1)
    combined_snr = 10**0.4 * rx / streams
    assert row["ber"] == pytest.approx(scipy.special.ndtr(-np.sqrt(combined_snr)), rel=0.05)
    with pytest.raises(ValueError, match="rx_antennas=3 is too few for streams=4"):
        tm.channel_model("awgn", 3, 4)


def test_a_file_gives_its_own_streams_and_what_is_left_out_is_said():
    H = np.ones((20, 52, 2, 4))
    assert (tm.channel_model(H).streams, tm.channel_model(H).left_out) == (4, ())
    assert tm.channel_model(H, rx_antennas=2).streams == 4
    assert tm.channel_model(H, streams=2).left_out == ()
    assert "1 of the channel's 4 transmit" in tm.channel_model(H, rx_antennas=1).left_out[0]
    assert "8 of the channel's 9 transmit" in tm.channel_model(np.ones((9, 9))).left_out[0]


def test_a_sweep_of_fewer_streams_than_the_file_is_told_how_to_resume(tmp_path):
    np.save(tmp_path / "h.npy", gaussian(np.random.default_rng(0), 20, 52, 2, 4))
    link = tm.Link(tm.frame_format(2), tmp_path / "h.npy")  # which was the default
    (row,) = tm.simulate([9], link, 1, frames=2, file=tmp_path / "old.jsonl")
    command = ["simulate", "--channel", "h.npy", "--snr", 9, "--iterations", 1, "--frames", 2]
    command += ["--out", "old.jsonl", "--json"]
    said = turbomimo(*command, status=2, cwd=tmp_path).stderr
    assert "4 streams" in said
    assert "--streams 2" in said
    resumed = json.loads(turbomimo(*command, "--streams", 2, cwd=tmp_path).stdout)
    assert resumed["cpu_us"] == row["cpu_us"]


def test_npy_and_both_kinds_of_mat_give_the_same_channel(tmp_path):
    H = 7 * gaussian(np.random.default_rng(4), 5, 8, 3, 2)
    np.save(tmp_path / "h.npy", H)
    scipy.io.savemat(tmp_path / "h.mat", {"H": H, "rate": 20e6})
    scipy.io.savemat(tmp_path / "two.mat", {"H": H, "G": 2 * H})
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file["H"] = np.rec.fromarrays([H.T.real, H.T.imag], names="real,imag")
    with open(tmp_path / "new.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    np.savez(tmp_path / "h.npz", H=H, tones=range(8))
    for name in ("h.npy", "h.npz", "h.npz:H", "h.mat", "two.mat:H", "new.mat"):
        drawn = tm.channel_model(f"{tmp_path}/{name}").draw(np.random.default_rng(0), 1, 64)[0]
        assert any(
            np.allclose(drawn, packet / np.sqrt(np.mean(np.abs(H) ** 2)), atol=1e-5) for packet in H
        )
    with pytest.raises(ValueError, match=r"\['G', 'H'\]; name the channel"):
        tm.channel_model(tmp_path / "two.mat")
    with pytest.raises(ValueError, match="3 receive and 2 transmit"):
        tm.channel_model(tmp_path / "h.npy", 4, 4)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (np.ones(5), "must have shape"),
        (np.ones((4, 2, 2, 56)), "antennas last"),
        (np.array([[1, np.nan]]), r"infinity at \(0, 1\)"),
        (np.zeros((2, 2)), "is zero"),
        (np.array([{}]), "not a whole .npy file"),
    ],
)
def test_bad_channel_files_are_named(tmp_path, contents, message):
    np.save(tmp_path / "h.npy", contents)
    with pytest.raises(ValueError, match=message):
        tm.channel_model(tmp_path / "h.npy")
