# SPDX-License-Identifier: GPL-3.0-or-later
"""What a new user gets wrong is named, not taken in silence."""

import re

import numpy as np
import pytest
from gnuradio import turbomimo as tm
from support import turbomimo


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tm.turbo_receiver(tm.frame_format(), 4, iteration=2), "no argument 'iteration'"),
        (lambda: tm.Link(iterations=2), "options are detector, qr"),
        (lambda: tm.frame_format(points=16), r"such as qam\(16\)"),
        (lambda: tm.frame_format(puncture="7/8"), "2/3, 3/4, 5/6"),
        (lambda: tm.wifi_decode(np.ones(1000, np.int16)), "must be complex"),
    ],
)
def test_the_error_names_the_cure(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_decimal_generators_get_a_warning():
    with pytest.warns(UserWarning, match="decimal"):
        tm.conv_code((133, 171))


@pytest.mark.parametrize(
    ("generators", "meant"),
    [([109, 79], "0o133, 0o171"), ([79, 109], "0o171, 0o133"), ([109, 79, 87], "0o171, 0o165")],
)
def test_gr_fec_generators_get_a_warning(generators, meant):
    with pytest.warns(UserWarning, match=f"gr-fec.*{meant}"):
        tm.conv_code(generators)


def test_a_rate_stands_for_its_puncturing_pattern():
    assert list(tm.frame_format(puncture="3/4").puncture) == [1, 1, 1, 0, 0, 1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--rate", 6], "samples per second"), (["--mcs", 3, "--rate-mbps", 6], "not allowed with")],
)
def test_tx_refuses_muddled_rates(tmp_path, flags, message):
    done = turbomimo("tx", "--out", "x", "--freq", 1e9, *flags, status=2, cwd=tmp_path)
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


def test_simulate_says_which_link_it_chose(tmp_path):
    np.save(tmp_path / "wide.npy", np.ones((1, 8, 2, 3), complex))
    flags = ["--channel", "wide.npy", "--los", "--snr", 9, "--frames", 1]
    said = turbomimo("simulate", *flags, cwd=tmp_path).stderr
    assert "3 streams of 16 points to 2 antennas" in said
    assert "--los have no effect" in said


def test_decode_says_what_it_read(tmp_path):
    np.zeros(25_000, np.complex64).tofile(tmp_path / "a.cf32")
    said = turbomimo("decode", "a.cf32", "a.cf32", "--rate", 25e6, cwd=tmp_path).stderr
    assert "1.0 ms of signal on 2 antennas" in said


@pytest.mark.parametrize("command", ["simulate", "exit-chart"])
def test_a_saved_plot_names_its_link(tmp_path, command):
    link = ["--streams", 2, "--channel", "rayleigh", "--llr-max", 3]
    turbomimo(command, *link, "--snr", 9, "--frames", 4, "--plot", "p.svg", cwd=tmp_path)
    words = " ".join(re.findall("<!-- (.*) -->", (tmp_path / "p.svg").read_text()))
    for part in ("2 x 2", "16 points", "code 133/171", "channel rayleigh", "llr_max 3"):
        assert part in words
