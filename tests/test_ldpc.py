# SPDX-License-Identifier: GPL-3.0-or-later
"""LDPC codes and their decoders."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, frames, json_lines, run, source, stored_pdus, turbomimo

wifi, nr = tm.ldpc_code.wifi, tm.ldpc_code.nr
GR_FEC = Path(gr.prefix()) / "share" / "gnuradio" / "fec" / "ldpc"
HAMMING = [[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]]
HAMMING_ALIST = (
    "7 3\n3 4\n2 2 2 3 1 1 1\n4 4 4\n1 2 0\n1 3 0\n2 3 0\n1 2 3\n1 0 0\n2 0 0\n3 0 0\n"
    "1 2 4 5\n1 3 4 6\n2 3 4 7\n"
)


def random_bits(code, count=3):
    return np.random.default_rng(0).integers(2, size=(count, code.k), dtype=np.uint8)


def received(code, count, eb_n0_db):
    bits = random_bits(code, count)
    variance = code.n / code.k / 2 / 10 ** (eb_n0_db / 10)
    noise = np.random.default_rng(1).standard_normal((count, code.n), np.float32)
    return bits, (2 * np.float32(code.encode(bits)) - 1 + variance**0.5 * noise) * (2 / variance)


def frame_errors(code, count, eb_n0_db, **options):
    bits, llrs = received(code, count, eb_n0_db)
    return ((tm.ldpc(llrs, code, **options).info > 0) != bits).any(axis=1).sum()


def lifted(entries, size, shape):
    row, column, shift = np.array(entries).T[:, :, None]
    i = np.arange(size)
    where = ((row * size + i).ravel(), (column * size + (i + shift) % size).ravel())
    return scipy.sparse.csr_matrix((np.ones(len(where[0])), where), shape)


def rank(H):
    rows, found = [int("".join(map(str, row)), 2) for row in np.asarray(H, int)], 0
    while pivot := max(rows, default=0):
        rows, found = [min(row, row ^ pivot) for row in rows], found + 1
    return found


def assert_encodes(code, H):
    bits = random_bits(code, 35)
    words = code.encode(bits)
    assert not (H @ words.T.astype(int) % 2).any()
    np.testing.assert_array_equal(words[:, code.info_columns], bits)


def test_the_twelve_codes_of_802_11(data):
    for entry in json.loads((data / "ldpc" / "80211.json").read_text())["codes"]:
        code, shifts = wifi(entry["n"], entry["rate"]), np.array(entry["prototype"])
        entries = [(*at, shift) for at, shift in np.ndenumerate(shifts) if shift >= 0]
        H = lifted(entries, entry["z"], (entry["n"] - entry["k"], entry["n"]))
        assert (code.H != H).nnz == 0
        assert code.info_columns.tolist() == list(range(entry["k"]))
        assert_encodes(code, H)


def test_nr_codewords_equal_another_encoders(data):
    for entry in json.loads((data / "ldpc" / "nr_codewords.json").read_text()):
        code = nr(entry["k"], entry["n"])
        info, word = (
            np.unpackbits(np.frombuffer(bytes.fromhex(entry[key]), np.uint8))[:count]
            for key, count in (("info", code.k), ("codeword", code.n))
        )
        np.testing.assert_array_equal(code.encode(info), word)


@pytest.mark.parametrize("graph", [1, 2])
def test_nr_at_every_lifting_size(data, graph):
    tables = json.loads((data / "ldpc" / "nr.json").read_text())
    base = tables[f"bg{graph}"]
    for index, sizes in enumerate(tables["lifting_sets"]):
        for z in sizes:
            k = 22 * z if graph == 1 else 6 * z if z <= 32 else 8 * z if z <= 64 else 10 * z
            code = nr(k, k + (base["rows"] - 2) * z + 10, graph)  # ten bits are repeated
            entries = [(e[0], e[1], e[2 + index]) for e in base["entries"]]
            H = lifted(entries, z, (base["rows"] * z, base["columns"] * z))
            bits = random_bits(code, 1)[0]
            sent = code.encode(bits)
            filler = np.zeros(base["information_columns"] * z - k)
            assert not (H @ np.r_[bits, filler, sent[k - 2 * z : -10]] % 2).any()
            np.testing.assert_array_equal(sent[-10:], sent[:10])
            np.testing.assert_array_equal(tm.ldpc(8.0 * sent - 4, code).info > 0, bits)


@settings(max_examples=150)
@given(st.integers(1, 90), st.integers(2, 90), st.floats(0.02, 0.6), st.integers(0, 99))
def test_any_matrix_has_an_encoder_and_a_decoder(rows, columns, density, seed):
    H = np.random.default_rng(seed).random((rows, columns)) < density
    H[0, 0] = True
    if rank(H) == columns:
        with pytest.raises(ValueError, match="no information bits"):
            tm.ldpc_code(H)
        return
    code = tm.ldpc_code(H)
    assert code.k == columns - rank(H)
    if rank(H[:, code.k :]) == rank(H):
        assert code.info_columns.tolist() == list(range(code.k))
    assert_encodes(code, H)
    bits = random_bits(code)
    decoded = tm.ldpc(6.0 * code.encode(bits) - 3, code)
    assert decoded.ok.all()
    np.testing.assert_array_equal(decoded.info > 0, bits)


@pytest.mark.skipif(not GR_FEC.is_dir(), reason="gr-fec's matrices are not installed")
@pytest.mark.filterwarnings("ignore:.*(gr-fec|generator)")
def test_the_alist_files_of_gr_fec():
    for path in GR_FEC.iterdir():
        lines = [list(map(int, line.split())) for line in path.read_text().splitlines()]
        H = np.zeros((lines[0][1] + 1, lines[0][0]), np.int8)
        for column, ones in enumerate(lines[4 : 4 + H.shape[1]]):
            H[ones, column] = 1
        assert_encodes(tm.ldpc_code.from_alist(path), scipy.sparse.csr_matrix(H[1:]))


def test_alist_dialects(tmp_path):
    lines = HAMMING_ALIST.splitlines()
    checks_first = ["3 7", "4 3", lines[3], lines[2], *lines[11:], *lines[4:11]]
    for text in (
        HAMMING_ALIST,
        HAMMING_ALIST.replace(" 0", "").replace("\n", " \r\n\r\n").replace(" ", "\t"),
        "# a comment\n" + "\n".join(checks_first),
    ):
        (tmp_path / "h").write_bytes(text.encode())
        assert tm.ldpc_code.from_alist(tmp_path / "h").H.toarray().tolist() == HAMMING


@settings(max_examples=200)
@given(st.integers(0, 55), st.sampled_from(["", "0", "1", "5", "9", "-1", "x", "1 1", "9" * 30]))
def test_a_damaged_alist_is_refused_or_is_the_same_code(tmp_path, place, word):
    words = HAMMING_ALIST.split()
    words[place : place + 1] = [word]
    (tmp_path / "h").write_text(" ".join(words))
    try:
        result = tm.ldpc_code.from_alist(tmp_path / "h").H.toarray().tolist()
    except ValueError as error:
        result = "is not a usable alist file" in str(error)
    assert result in (True, HAMMING)


def test_the_reference_is_exact_on_a_tree():
    code = tm.ldpc_code([[1, 1, 1, 0, 0, 0, 0], [0, 0, 1, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1, 1]])
    words = code.encode((np.arange(16)[:, None] >> np.arange(4)) & 1)
    llrs = np.array([0.9, 1.0, 1.1, -1.0, -0.95, 1.05, -0.9])
    weights = np.exp(words @ llrs)
    exact = np.log(weights @ words / (weights @ (1 - words)))
    decoded = tm.ldpc(llrs, code, scalar=True)
    assert not decoded.ok  # so every sweep has run
    np.testing.assert_allclose(decoded.extrinsic, exact - llrs, atol=1e-5)
    np.testing.assert_allclose(decoded.info, exact[code.info_columns], atol=1e-5)


@pytest.mark.parametrize(
    ("code", "eb_n0_db"), [(wifi(648), 1.3), (wifi(648, "5/6"), 3.2), (nr(120, 600), 0.2)], ids=repr
)
def test_the_kernel_is_within_0_2_db_of_the_reference(code, eb_n0_db):
    reference = frame_errors(code, 200, eb_n0_db, scalar=True)
    assert 10 < reference < 100
    assert frame_errors(code, 200, eb_n0_db + 0.2) <= reference


def test_a_high_rate_has_no_error_floor():
    assert frame_errors(wifi(1944, "5/6"), 8000, 4.4) == 0


@pytest.mark.parametrize(
    "code",
    [wifi(648), wifi(1296, "3/4"), nr(40, 120), nr(292, 900), tm.ldpc_code(HAMMING)],
    ids=repr,
)
def test_results_depend_on_neither_the_instruction_set_nor_the_batch(isa, code):
    _, llrs = received(code, 37, 2)
    together = tm.ldpc(llrs, code)
    tm.set_instruction_set("portable")
    for frame, word in enumerate(llrs):
        alone = tm.ldpc(word, code)
        assert alone.ok == together.ok[frame]
        np.testing.assert_array_equal(alone.extrinsic, together.extrinsic[frame])


@pytest.mark.parametrize("scalar", [False, True])
def test_erasures_and_certainties(scalar):
    code = wifi(648)
    bits, llrs = received(code, 4, 4)
    llrs[0], llrs[1] = 0, np.nan
    llrs[2] = np.where(code.encode(bits[2]), np.inf, -np.inf)
    llrs[2:, ::9] = np.nan
    decoded = tm.ldpc(llrs, code, scalar=scalar)
    assert decoded.ok.tolist() == [False, False, True, True]
    assert np.isfinite(decoded.extrinsic).all()
    np.testing.assert_array_equal(decoded.info[2:] > 0, bits[2:])


@pytest.mark.parametrize("code", [wifi(648), nr(500, 900, 1), tm.ldpc_code(HAMMING)], ids=repr)
def test_a_format_survives_pickling_and_a_tag(code):
    fmt = pickle.loads(pickle.dumps(tm.frame_format(2, code=code, vectors=170)))
    assert repr(fmt.code) == repr(code)
    sent, top, sink = frames(fmt, 2, 60), gr.top_block(), blocks.vector_sink_b()
    attach, detector = tm.attach_channel(fmt, 2, sent.noise_var), tm.sphere_detector(fmt, 2, 1)
    top.connect(source(sent.y, 2), attach, detector, tm.ldpc_decoder(tm.frame_format()), sink)
    top.connect(source(sent.H, 4), (attach, 1))
    run(top)
    np.testing.assert_array_equal(sink.data(), sent.bits.ravel())


def test_the_loop_gains_and_stops_when_the_checks_hold():
    fmt = tm.frame_format(code=wifi(), vectors=122)
    sent, failures = frames(fmt, 30, 10.8), {}
    for iterations in (1, 4):
        top, store = gr.top_block(), blocks.message_debug()
        receiver = tm.turbo_receiver(fmt, 4, sent.noise_var, iterations)
        top.connect(source(sent.y, 4), receiver, blocks.null_sink(1))
        top.connect(source(sent.H, 16), (receiver, 1))
        top.msg_connect(receiver, "pdus", store, "store")
        run(top)
        pdus = stored_pdus(store)
        right = [(pdu["data"] == bits).all() for pdu, bits in zip(pdus, sent.bits, strict=True)]
        assert [pdu["parity_ok"] for pdu in pdus] == right
        failures[iterations] = right.count(False)
    assert failures[1] >= 10 > 3 >= failures[4]
    assert np.mean([pdu["iterations"] for pdu in pdus]) < 2.5


def test_the_manuals_example_runs(capsys):
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/codes.md").read_text(), re.DOTALL)[1], {})
    assert re.match(r"100 good, 0 bit errors\n0\.0", capsys.readouterr().out)


def test_simulate_and_exit_chart_take_a_code(tmp_path):
    link = ("--code", "wifi-648-1/2", "--channel", "rayleigh", "--llr-max", 8)
    rows = json_lines(
        "simulate", *link, "--snr", 11, "--iterations", 3, "--frames", 100, cwd=tmp_path
    )
    assert rows[0]["fer"] > 2 * rows[2]["fer"]
    (chart,) = json_lines("exit-chart", *link, "--snr", 12, "--frames", 10, cwd=tmp_path)
    assert chart["decoder"][6] < 0.2 < 0.9 < chart["decoder"][14]
    (tmp_path / "h.alist").write_text(HAMMING_ALIST[:30])
    done = turbomimo("simulate", "--code", "h.alist", "--snr", 9, status=2, cwd=tmp_path)
    assert "h.alist is not a usable alist file" in done.stderr


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wifi(1000), "n 648, 1296 or 1944"),
        (lambda: wifi(648, "1/3"), "rate must be 1/2"),
        (lambda: nr(9000, 20000), "k must be from 1 to 8448"),
        (lambda: nr(500, 400), "n must be from 501"),
        (lambda: nr(4000, 9000, 2), "at most 3840"),
        (lambda: tm.ldpc_code([1, 0, 1]), r"H must have shape \(checks, n\)"),
        (lambda: tm.ldpc_code([[1, 2, 0]]), "only 0 and 1"),
        (lambda: tm.ldpc_code(np.zeros((3, 6))), "number of ones"),
        (lambda: tm.ldpc_code(np.broadcast_to(1, (10**6, 10**7))), "each at most 131072"),
        (lambda: tm.ldpc_code(np.broadcast_to(1, (10**5, 10**5))), "at most 1048576 ones"),
        (lambda: tm.ldpc_code("h.alist"), "from_alist"),
        (lambda: tm.ldpc(np.ones(600), wifi(648)), r"llrs must have shape \(frames, 648\)"),
        (lambda: tm.ldpc(np.ones(648), wifi(648), 0), "sweeps must be from 1 to 1000"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
