# SPDX-License-Identifier: GPL-3.0-or-later
"""Eb/N0, Shannon's limit, intervals, and plots of several sweeps."""

import json
import math

import numpy as np
import pytest
import scipy.special
import scipy.stats
from gnuradio import turbomimo as tm
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, json_lines, turbomimo

RELEASED = ROOT / "tests" / "stored" / "sweep-v1.jsonl"


def uncoded(streams, size, channel, **options):
    return tm.Link(tm.frame_format(streams, tm.qam(size), tm.uncoded(), 512), channel, **options)


def legend(figure):
    return [text.get_text().replace("\n", " ") for text in figure.axes[-1].get_legend().texts]


@pytest.mark.parametrize(("streams", "rx", "size"), [(1, 1, 2), (1, 1, 4), (2, 2, 4), (1, 3, 2)])
def test_bpsk_and_qpsk_in_awgn_match_theory(streams, rx, size):
    link = uncoded(streams, size, "awgn", rx_antennas=rx)
    for row, level in zip(
        tm.simulate(None, link, 1, ebn0_db=[0, 5.1], frames=256), (0, 5.1), strict=True
    ):
        assert row["ebn0_db"] == level
        expected = scipy.special.erfc(10 ** (level / 20)) / 2
        assert row["ber"] == pytest.approx(expected, abs=row["ber_high"] - row["ber_low"])


def test_eb_counts_information_bits_only():
    link = tm.Link(tm.frame_format(1, tm.qam(4), vectors=100, crc=True), "awgn")
    (row,) = tm.operating_points(link, 1, 0.3, errors=10, start_db=1)
    assert row["ebn0_db"] - row["snr_db"] == pytest.approx(10 * math.log10(100 / 62), abs=0.002)
    for levels in ({}, {"snr_db": 1, "ebn0_db": 1}):
        with pytest.raises(TypeError, match="snr_db or ebn0_db"):
            tm.simulate(link=link, **levels)


def test_limits_have_their_closed_forms():
    assert tm.shannon_limit(uncoded(2, 16, "awgn")) == pytest.approx(10 * math.log10(15), abs=1e-3)
    inverse = 10 ** (-tm.shannon_limit(uncoded(1, 4, "rayleigh")) / 10)
    assert math.exp(inverse) * scipy.special.exp1(inverse) / math.log(2) == pytest.approx(2, 3e-3)
    rates = np.array([0.5, 0.1, 0.01])
    found = tm.shannon_limit(uncoded(1, 4, "rayleigh-flat", rx_antennas=2), rates)
    np.testing.assert_allclose(found, 10 * np.log10(3 / scipy.stats.gamma.ppf(rates, 2)), atol=0.15)
    # A measured channel of rank 1, and one that is silent in half of its packets.
    assert tm.shannon_limit(uncoded(2, 2, np.ones((2, 2)))) == pytest.approx(1.761, abs=1e-3)
    assert tm.shannon_limit(uncoded(1, 2, np.arange(2.0).reshape(2, 1, 1, 1))) == math.inf
    with pytest.raises(ValueError, match="fer must be from"):
        tm.shannon_limit(fer=0)


@pytest.mark.parametrize(("channel", "level"), [("rayleigh", 6.8), ("tgn-c", 8.9)])
def test_limits_of_8_bits_on_four_antennas(channel, level):
    assert tm.shannon_limit(uncoded(4, 4, channel)) == pytest.approx(level, abs=0.1)


@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.999])
def test_intervals_for_a_users_counts(confidence):
    errors = [0, 1, 17, 200]
    expected = [scipy.stats.binomtest(k, 200).proportion_ci(confidence, "wilson") for k in errors]
    found = tm.confidence_interval(errors, 200, confidence)
    np.testing.assert_allclose(np.transpose(found), expected, atol=1e-7)
    assert tm.confidence_interval(17, 2e2, confidence) == (found[0][2], found[1][2])


@pytest.mark.parametrize("counts", [(3, 2), (-1, 2), (0.5, 2), (0, 0), (np.nan, 2), (1, 2, 95)])
def test_impossible_counts_are_refused(counts):
    with pytest.raises(ValueError, match="must be"):
        tm.confidence_interval(*counts)


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    file = tmp_path_factory.mktemp("sweeps") / "small.jsonl"
    link = tm.Link(tm.frame_format(1, tm.qam(4)), "rayleigh-flat")
    return link, file, tm.simulate(None, link, 2, ebn0_db=[5, 10, 60], frames=200, file=file)


def test_a_stored_sweep_gives_its_rows_even_when_cut_off(swept, tmp_path):
    link, file, rows = swept
    assert tm.read_sweep(file) == rows
    (tmp_path / "cut").write_bytes(cut := file.read_bytes()[:-9])
    assert [row["frames"] for row in tm.read_sweep(tmp_path / "cut")] == [200] * 4 + [128] * 2
    assert (tmp_path / "cut").read_bytes() == cut
    tm.operating_points(link, 2, 0.3, errors=5, start_db=5, file=tmp_path / "search")
    assert {row["iterations"] for row in tm.read_sweep(tmp_path / "search")} == {1, 2}


@settings(max_examples=150)
@given(
    line=st.integers(0, 3),
    key=st.integers(0, 40),
    value=st.sampled_from([None, 0, -1, 1e999, 10**400, "x", [], [0], [[1], 2], ["1", 2], {}]),
)
def test_a_damaged_sweep_is_read_or_named(tmp_path, line, key, value):
    lines = [json.loads(each) for each in RELEASED.read_text().splitlines()]
    record = lines[line] if line else lines[0]["settings"]
    record[list(record)[key % len(record)]] = value
    (tmp_path / "damaged").write_text("".join(json.dumps(each) + "\n" for each in lines))
    try:
        outcome = [row["fer"] >= 0 for row in tm.read_sweep(tmp_path / "damaged")]
    except ValueError as error:
        outcome = [str(tmp_path) in str(error)]
    assert all(outcome)


def test_links_and_released_sweeps_share_a_plot(swept, tmp_path):
    link, _, rows = swept
    mine = [{"ebn0_db": 3, "fer": 0.5}, {"ebn0_db": 4, "fer": 0.1}]
    results = {"_$\\x$": rows, "old": RELEASED, "mine": mine}
    figure = tm.plot(results, tmp_path / "all.pdf", axis="ebn0", limit=[link, link])
    assert legend(figure) == [
        "_$\\x$, 2 iterations",
        "old, 2 iterations",
        "mine, 1 iteration",
        "No errors: upper bound",
        "Outage probability, 0.906 bits a vector",
    ]
    drawn = [each.lines[0].get_xydata().tolist() for each in figure.axes[0].containers]
    assert drawn[0][:2] == [[row["ebn0_db"], row["fer"]] for row in rows[1:4:2]]
    assert math.isnan(drawn[0][2][1])  # no errors were seen
    assert drawn[1] == [[pytest.approx(14 + 10 * math.log10(4 * 64 / 506)), 9 / 300]]
    levels, rates = figure.axes[0].lines[-1].get_data()
    outage = -np.expm1(-(2 ** (58 / 64) - 1) / (10 ** (levels / 10) * 58 / 64))
    np.testing.assert_allclose(rates[rates > 0.01], outage[rates > 0.01], 0.1)
    pdf = (tmp_path / "all.pdf").read_bytes()
    assert pdf.startswith(b"%PDF")
    assert b"/Type3" not in pdf


def test_operating_points_share_a_plot_with_their_limit():
    links = {f"{size} points": uncoded(1, size, "awgn") for size in (2, 4)}
    points = {name: tm.operating_points(link, 1, 0.3, errors=5) for name, link in links.items()}
    figure = tm.plot(points, axis="ebn0", limit=links.values())
    levels = [line.get_ydata()[0] for line in figure.axes[0].lines[-2:]]
    assert levels == pytest.approx([0, 10 * math.log10(3 / 2)], abs=1e-3)
    assert legend(figure)[:2] == list(links)


def test_a_stored_sweep_has_the_limit_of_its_link_or_says_why_not(swept, tmp_path):
    link, file, rows = swept
    stored, given = tm.plot(file, limit=True), tm.plot(rows, limit=link)
    np.testing.assert_array_equal(
        *(each.axes[0].lines[-1].get_xydata() for each in (stored, given))
    )
    tm.simulate(5, uncoded(1, 2, np.ones((1, 1))), 1, frames=1, file=tmp_path / "measured")
    with pytest.warns(UserWarning, match="no limit is drawn"):
        tm.plot(tmp_path / "measured", limit=True)


@pytest.mark.parametrize(
    ("results", "options", "message"),
    [
        (RELEASED, {"iterations": 8}, r"has iterations \[1, 2\]"),
        (RELEASED, {"axis": "esn0"}, "axis must be"),
        (RELEASED, {"limit": 6.8}, "limit must be"),
        (__file__, {}, "not a results file"),
        ([], {}, "must be a results file, or rows"),
        ([{"snr_db": 1}], {}, "must have snr_db, and fer or ber"),
        ([{"snr_db": 1, "fer": 1}], {"limit": True}, "give limit=link"),
        ([RELEASED, [{"target_fer": 0.1}]], {}, "cannot share"),
    ],
)
def test_what_cannot_be_plotted_is_named(results, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tm.plot(results, **options)


def test_simulate_takes_eb_n0_and_gives_the_limit(tmp_path):
    flags = "--channel awgn --streams 1 --constellation qpsk-3gpp --code none --iterations 1"
    sweep = ["simulate", *flags.split(), "--ebn0", -1, 4, "--frames", 50, "--out", "a.jsonl"]
    done = turbomimo(*sweep, "--limit", "--plot", "a.svg", cwd=tmp_path)
    assert [line.split()[0] for line in done.stdout.splitlines()] == ["Eb/N0", "-1", "4"]
    assert "Capacity at 2 bits a vector: SNR 4.77 dB, Eb/N0 1.76 dB" in done.stderr
    assert "Eb/N0 (dB)" in (tmp_path / "a.svg").read_text()
    assert json_lines(*sweep, cwd=tmp_path) == tm.read_sweep(tmp_path / "a.jsonl")


def test_the_plot_command(swept, tmp_path):
    both = ["plot", swept[1], RELEASED, "--plot", "b.svg"]
    turbomimo(*both, "--labels", "new", "released", cwd=tmp_path)
    assert "released, 2 iterations" in (tmp_path / "b.svg").read_text()
    assert "--labels" in turbomimo(*both, "--labels", "new", status=2, cwd=tmp_path).stderr
