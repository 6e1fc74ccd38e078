# SPDX-License-Identifier: GPL-3.0-or-later
"""LDPC codes as other tools and standards have them: files, conventions and NR's versions."""

import json
import pickle
import re
import warnings

import numpy as np
import pytest
from gnuradio import blocks, fec, gr
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._cli.code_names import code_from, code_words
from gnuradio.turbomimo._io import link_settings
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, frames, json_lines, run, source
from test_ldpc import GR_FEC, HAMMING, HAMMING_ALIST, assert_encodes, random_bits, rank

from_file, nr = tm.ldpc_code.from_file, tm.ldpc_code.nr
with_gr_fec = pytest.mark.skipif(not GR_FEC.is_dir(), reason="gr-fec's matrices are not installed")
WIFI = tm.ldpc_code.wifi(648)
BLOCKS = WIFI.H.toarray()[::27].reshape(12, 24, 27)
SHIFTS = np.where(BLOCKS.any(axis=2), BLOCKS.argmax(axis=2), -1)


def table(rows, between=" ", end="\n"):
    return "".join(between.join(map(str, row)) + end for row in rows)


@pytest.fixture
def written(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "h").write_bytes(text.encode(encoding))
        return tmp_path / "h"

    return write


def gr_fec_encodes(encoder, bits):
    top, sink = gr.top_block(), blocks.vector_sink_b()
    top.connect(blocks.vector_source_b(bits.ravel().tolist()), fec.encoder(encoder, 1, 1), sink)
    run(top)
    return np.reshape(sink.data(), (len(bits), -1))


@with_gr_fec
@pytest.mark.filterwarnings("ignore:the checks tie")
@pytest.mark.parametrize(
    "name", ["n_0100_k_0042_gap_02.alist", "n_0100_k_0023_gap_10.alist", "271.127.3.112"]
)
def test_gr_fecs_encoders(name):
    path = str(GR_FEC / name)
    code, encoders = from_file(path, info_columns="last"), [fec.ldpc_encoder_make(path)]
    if gap := re.search(r"gap_(\d+)", name):
        encoders.append(fec.ldpc_par_mtrx_encoder_make(path, int(gap[1])))
    bits = random_bits(code)
    for encoder in encoders:
        words = gr_fec_encodes(encoder, bits)
        np.testing.assert_array_equal(code.encode(bits), words)
        np.testing.assert_array_equal(tm.ldpc(16.0 * words - 8, code).info > 0, bits)


@with_gr_fec
def test_gr_fecs_files_get_the_right_warning():
    for path in GR_FEC.iterdir():
        with pytest.warns(UserWarning, match="generator" if "matrix" in path.name else "last"):
            tm.ldpc_code.from_alist(path)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        from_file(GR_FEC / "n_0100_k_0042_gap_02.alist", "last")


def test_a_dense_generator_is_noticed_in_any_order(written):
    generator = WIFI.encode(np.eye(WIFI.k))[:, ::-1]
    with pytest.warns(UserWarning, match="looks like a generator"):
        from_file(written(table(generator, "")))


@settings(max_examples=100)
@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 99))
def test_any_columns_that_can_hold_the_information_do(rows, extra, seed):
    rng = np.random.default_rng(seed)
    H = rng.random((rows, rows + extra)) < 0.4
    H[0, 0] = True
    chosen, others = np.split(rng.permutation(rows + extra), [rows + extra - rank(H)])
    if rank(H[:, others]) < rank(H):
        with pytest.raises(ValueError, match="cannot hold the information"):
            tm.ldpc_code(H, chosen)
        return
    code = tm.ldpc_code(H, chosen)
    assert code.info_columns.tolist() == chosen.tolist()
    assert_encodes(code, H)
    bits = random_bits(code)
    for scalar in (False, True):
        decoded = tm.ldpc(6.0 * code.encode(bits) - 3, code, scalar=scalar)
        np.testing.assert_array_equal(decoded.info > 0, bits)


@pytest.mark.parametrize(("choice", "H"), [("first", [[1, 1, 0]]), ("last", [[0, 1, 1]])])
def test_a_choice_that_the_matrix_forbids_is_not_silent(choice, H):
    with pytest.warns(UserWarning, match=f"tie the {choice} 2 columns"):
        assert_encodes(tm.ldpc_code(H, choice), np.array(H))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "lifting"),
    [
        ("24 12 27\n\n" + table(SHIFTS), None),
        ("24 12 27\r\n" + table(SHIFTS, "\t", " \r\n") + "\r\n" + "1 " * 24, 27),
        ("% rows first\n12,24,27,,\n" + table(SHIFTS, ","), None),
        ("27\n" + table(np.where(SHIFTS < 0, -1, SHIFTS + 27), ";"), None),
        (table(SHIFTS).replace("-1", "-"), 27),
        (table(SHIFTS).replace("-", "\u2212"), 27),
        ("H = [" + table(SHIFTS, end="; ") + "];", 27),
        (str(SHIFTS), 27),
        (json.dumps(SHIFTS.tolist(), indent=1), 27),
        (table(WIFI.H.toarray(), ""), None),
        ("324 648\n" + table(WIFI.H.toarray()), None),
    ],
    ids=range(11),
)
def test_tables_as_they_are_published(written, text, lifting):
    code = from_file(written(text), lifting=lifting)
    assert (code.H != WIFI.H).nnz == 0
    assert (code.k, code.n) == (324, 648)


def test_rows_as_programs_save_them(written, tmp_path):
    np.savetxt(tmp_path / "saved", HAMMING)
    assert from_file(tmp_path / "saved").H.toarray().tolist() == HAMMING
    decimal_commas = table(HAMMING, ",0;", ",0\n")
    for text in (table(HAMMING), HAMMING_ALIST, decimal_commas):
        assert from_file(written(text, "utf-16")).H.toarray().tolist() == HAMMING


def test_a_puncturing_row_takes_effect(written):
    kept = np.arange(24) % 9 != 2
    code = from_file(written("24 12 27\n" + table([*SHIFTS, kept.astype(int)])))
    bits = random_bits(code)
    assert (code.k, code.n) == (324, 648 - 3 * 27)
    np.testing.assert_array_equal(code.encode(bits), WIFI.encode(bits)[:, kept.repeat(27)])
    np.testing.assert_array_equal(code.sent_columns, np.flatnonzero(kept.repeat(27)))
    np.testing.assert_array_equal(tm.ldpc(6.0 * code.encode(bits) - 3, code).info > 0, bits)


NON_BINARY = "1 1 2 1\n3 2\n1 3\n1 1\n1 2 2 3\n2 1\n1 3 2 1 3 2\n3 3 4 1\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("4 2 4\n2 3\n" + NON_BINARY, r"non-binary, over GF\(4\)"),
        ("4 2\n2 3\n" + NON_BINARY, "non-binary"),
        ("4 2 64\n1 1 2 1\n3 2\n1 0 2 17 3 62\n3 5 4 1\n", r"non-binary, over GF\(64\)"),
        ("1 0 3 2\n0 2 1 1\n", "non-binary"),
        (table(SHIFTS), "give its lifting size"),
        ("24 12 27\n" + table(SHIFTS[:-1]), "sizes 24 and 12, but has 11 rows"),
        ("24 11 27\n" + table(SHIFTS), "line 13 is past its 11 rows"),
        ("24 12 27\n" + table([*SHIFTS, [0] * 12 + [1] * 12]), "puncturing leaves 324 bits"),
        ("24 12 0\n" + table(SHIFTS), "lifting size 0"),
        ("24 12 999999999\n" + table(SHIFTS), "sides from 1 to 131072"),
        ("1 0 1 1\n\n1 1 0\n", "line 3 has 3 entries, and line 1 has 4"),
        ("1 0 1 1\n1 3+5 0 1\n", r"line 2 has '3\+5'"),
        (HAMMING_ALIST[:40], "not a usable alist file"),
        ("1,,0,1\n,1,1,0\n", "line 1 has an empty cell"),
        ("1,1,0\n#N/A,1,1\n", "line 2 has '#N/A'"),
        ("# nothing\n", "empty"),
        ("\x93NUMPY\x01\x00", "not text"),
    ],
    ids=range(17),
)
def test_files_that_are_refused(written, text, message):
    with pytest.raises(ValueError, match=message):
        from_file(written(text))


@pytest.mark.filterwarnings("ignore:.*generator")
@settings(max_examples=200)
@given(
    st.sampled_from(["4 2 3\n0 1 -1 2\n2 -1 0 0\n1 1 1 0\n", table(HAMMING), HAMMING_ALIST]),
    st.integers(0, 40),
    st.integers(0, 30),
    st.text("0129-.e ,;[]\n%", max_size=8) | st.sampled_from(["nan", "1e99", "9" * 30]),
)
def test_a_damaged_file_is_a_code_or_a_value_error(written, text, place, lost, put):
    try:
        code = from_file(written(text[:place] + put + text[place + lost :]))
    except ValueError:
        return
    assert code.encode(random_bits(code)).shape == (3, code.n)


REVERSED = WIFI.H[:, ::-1]
VARIANTS = [
    tm.ldpc_code(REVERSED, "last"),
    tm.ldpc_code(REVERSED, range(647, 323, -1)),
    tm.ldpc_code(REVERSED, "last", punctured_columns=range(621, 648)),
    tm.ldpc_code(REVERSED, "last", punctured_columns=range(27)),
    nr(300, 640, rv=3),
    nr(300, 640),
]


@pytest.mark.parametrize("info_bits", [None, 201])
@pytest.mark.parametrize("code", VARIANTS[:-1], ids=range(5))
def test_pickles_tags_and_stored_settings_keep_the_code(code, info_bits):
    plain = json.loads(json.dumps(link_settings.plain_code(code)))
    assert link_settings.version_for(plain) == (1 if code.name else 3)
    sent = frames(tm.frame_format(2, tm.qam(4), code, 170, info_bits=info_bits), 2, 20)
    fmt = tm.frame_format(2, tm.qam(4), link_settings.code_in(plain), 170, info_bits=info_bits)
    fmt, top, sink = pickle.loads(pickle.dumps(fmt)), gr.top_block(), blocks.vector_sink_b()
    attach, detector = tm.attach_channel(fmt, 2, sent.noise_var), tm.sphere_detector(fmt, 2, 1)
    top.connect(source(sent.y, 2), attach, detector, tm.ldpc_decoder(tm.frame_format()), sink)
    top.connect(source(sent.H, 4), (attach, 1))
    run(top)
    np.testing.assert_array_equal(sink.data(), sent.bits.ravel())


@pytest.mark.filterwarnings("ignore:skipped 1 packet")
def test_links_tell_the_variants_apart():
    formats = [tm.frame_format(1, code=code, vectors=170) for code in VARIANTS]
    for sent in formats:
        samples = tm.impair(tm.ofdm_modulate(b"hello", sent), gap=500, snr_db=30, seed=0)
        for fmt in formats:
            packets = tm.ofdm_decode(samples, fmt)
            assert [packet["crc_ok"] for packet in packets] == [True] * (fmt is sent)


@settings(max_examples=60)
@given(st.integers(30, 1200), st.floats(0.12, 0.95), st.integers(1, 2), st.integers(0, 3))
def test_redundancy_versions_read_the_circular_buffer(k, rate, graph, rv):
    """By 5.4.2.1 of TS 38.212."""
    code, whole = nr(k, int(k / rate) + 1, graph, rv=rv), nr(k, 8000 + 4 * k, graph)
    z = whole.H.shape[1] // (68 if graph == 1 else 52)
    columns = np.arange(2 * z, whole.H.shape[1])
    sent = (columns < k) | (columns >= (22 if graph == 1 else 10) * z)
    bits, buffer = random_bits(code, 1)[0], np.full(len(columns), -1)
    buffer[sent] = whole.encode(bits)[: sent.sum()]
    turned = np.roll(buffer, -z * [[0, 17, 33, 56], [0, 13, 25, 43]][graph - 1][rv])
    np.testing.assert_array_equal(code.encode(bits), np.resize(turned[turned >= 0], code.n))
    np.testing.assert_array_equal(code.encode(bits), buffer[code.sent_columns - 2 * z])


def test_the_manuals_combining(capsys):
    page = (ROOT / "docs" / "codes.md").read_text()
    exec(re.search(r"```python\n(whole.*?)```", page, re.DOTALL)[1], {"tm": tm, "np": np})
    assert capsys.readouterr().out == "True\n"


@pytest.mark.parametrize(
    ("k", "n", "payload", "graph"),
    [
        (308, 400, 292, 2),
        (308, 400, None, 1),
        (309, 400, 293, 1),
        (3840, 6000, 3824, 2),
        (3840, 6000, None, 1),
        (686, 1000, 670, 2),
        (687, 1000, 671, 1),
        (3864, 16000, 3840, 1),
    ],
)
def test_the_payload_chooses_the_base_graph(k, n, payload, graph):
    assert nr(k, n, payload=payload).name == nr(k, n, graph).name


def test_the_words_after_code(written):
    path = str(written(table(HAMMING)))
    assert code_from([path, "info_columns=3,0-2"]).info_columns.tolist() == [3, 0, 1, 2]
    written(table(SHIFTS[:, ::-1]))
    assert code_from([path, "lifting=27", "info-columns=last"]).info_columns[0] == 324
    assert code_from(["nr-308-400-rv2-payload292"]).name == "nr-308-400-bg2-rv2"
    words = ["13", "-15", "feedback=13", "tail-biting"]
    assert code_from(words)._words() == code_from([" ".join(words)])._words() == words
    for own in (words, ["133,171"], ["none"], [path, "lifting=27"], ["wifi-648-1/2"]):
        for files in ([], ["gone.cf32"], [path, path], ["-"]):
            assert code_words(own + files) == len(own)
    for wrong, message in [
        (["wifi-648-1/2", "r.cf32"], "may come nothing, not 'r.cf32'"),
        (["13", "15", "feedback=9"], "octal"),
        ([path, "tail-biting"], "may come info-columns"),
        (["nr-308-400-rv4"], "rv must be from 0 to 3"),
    ]:
        with pytest.raises(ValueError, match=message):
            code_from(wrong)


def test_companions_frame_format_takes_files_and_variants(written, tmp_path):
    from test_examples import compiled, edited  # noqa: PLC0415  (skips without Companion)

    flowgraph = edited("own_code", fmt={"code": "file", "matrix": str(written(table(SHIFTS)))})
    first = flowgraph["blocks"][0]
    first["parameters"] |= {"lifting": "27"}
    recursive = {"generators": "(0o13, -0o15)", "feedback": "0o13", "tail_biting": "True"}
    place = first["states"] | {"coordinate": [8, 600]}
    flowgraph["blocks"].append(first | {"name": "other", "parameters": recursive, "states": place})
    assert compiled(tmp_path, flowgraph).returncode == 0
    made = re.findall(
        r"= (turbomimo.frame_format\(.*?None\))\n",
        (tmp_path / "own_code.py").read_text(),
        re.DOTALL,
    )
    assert {repr(eval(each, {"turbomimo": tm}).code) for each in made} == {
        "<ldpc_code: k=324, n=648>",
        "conv_code([0o13, -0o15], feedback=0o13, tail_biting=True)",
    }


def test_a_stored_sweep_resumes_only_under_its_own_code():
    kinds = [{}, {"tail_biting": True}, {"feedback": 0o133}]
    codes = [tm.conv_code(**kind) for kind in kinds] + [tm.conv_code((0o133, -0o171))]
    for group in (codes, VARIANTS):
        formats = [tm.frame_format(1, code=code, vectors=170, terminated=False) for code in group]
        links = [tm.Link(fmt, "rayleigh") for fmt in formats]
        assert len({json.dumps(link._settings()) for link in links}) == len(links)


def test_a_recording_brings_its_code_and_a_file_may_follow_code():
    stored = ROOT / "tests" / "stored" / "link-v3.sigmf-meta"
    assert [line["crc_ok"] for line in json_lines("decode", stored)] == [True]
    (line,) = json_lines("decode", "--code", 13, -15, "feedback=13", "tail-biting", stored)
    assert line["crc_ok"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tm.ldpc_code(HAMMING, "middle"), '"first", "last" or a list'),
        (lambda: tm.ldpc_code(HAMMING, [0, 1, 2]), "must name 4 columns"),
        (lambda: tm.ldpc_code(HAMMING, []), "a column for each"),
        (lambda: tm.ldpc_code(HAMMING, [0, 1, 2, 2]), "has 2 twice"),
        (lambda: tm.ldpc_code(HAMMING, [0, 1, 2, 7]), "from 0 to 6, not 7"),
        (lambda: tm.ldpc_code(HAMMING, [0, 1, 2, 3.5]), "list of columns"),
        (lambda: tm.ldpc_code(HAMMING, punctured_columns=[-1]), "punctured_columns must be"),
        (lambda: nr(500, 1000, rv=4), "rv must be from 0 to 3"),
        (lambda: nr(500, 1000, payload=501), "payload must be from 1 to 500"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
