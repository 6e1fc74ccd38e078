# SPDX-License-Identifier: GPL-3.0-or-later
"""Signatures, flags and Companion's blocks, against the one table of options."""

import ast
import inspect
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from gnuradio import turbomimo as tm
from gnuradio.turbomimo import _cli, _native
from gnuradio.turbomimo._cli.option_flags import given_options
from gnuradio.turbomimo._options import DECODER, DETECTOR, detector_options
from support import ROOT, gaussian, json_lines

OPTIONS = DETECTOR | DECODER
# Where a block departs from the table, and why.
IN_BLOCKS = {"max_nodes": 100_000}  # a flowgraph must keep moving
IN_PACKET_RECEIVERS = IN_BLOCKS | {"fixed_point": True}  # for speed
STUDY_ONLY = {"tight_priors"}
BLOCKS = {
    "sphere_detector": (DETECTOR, IN_BLOCKS),
    "turbo_receiver": (OPTIONS, IN_BLOCKS),
    "wifi_receiver": (OPTIONS, IN_PACKET_RECEIVERS),
    "ofdm_receiver": (OPTIONS, IN_PACKET_RECEIVERS),
}


def other_value(option):
    if option.choices:
        return option.choices[-1]
    return {bool: not option.default, int: 7, float: 0.5}[option.kind]


def test_cpp_has_the_same_defaults_and_gets_each_value():
    for name, option in DETECTOR.items():
        assert getattr(_native.detector_options(), name) == (
            0 if name == "max_nodes" else option.default
        )
        given = {"detector": "scalar", name: other_value(option)}
        assert getattr(detector_options(llr_max=1, **given), name) == given[name]


@pytest.mark.parametrize(
    ("function", "names"),
    [
        (tm.detect, [name for name in DETECTOR if name != "frame_budget"]),
        (tm.Link, list(DECODER)),
        (tm.turbo_receiver, list(DECODER)),
    ],
)
def test_signatures(function, names):
    parameters = inspect.signature(function).parameters
    assert [(name, each.default) for name, each in parameters.items() if name in OPTIONS] == [
        (name, OPTIONS[name].default) for name in names
    ]


@pytest.mark.parametrize(
    ("command", "without"),
    [
        ("simulate", {"frame_budget"}),
        ("exit-chart", {"frame_budget"}),
        ("decode file", {"fixed_point", *STUDY_ONLY}),
        ("rx --soapy driver=practice --freq 1e9", {"fixed_point", *STUDY_ONLY}),
    ],
)
def test_flags(command, without):
    parser = _cli._parser()
    assert given_options(parser.parse_args(command.split())) == {}
    for name in OPTIONS.keys() - without:
        option, value = OPTIONS[name], other_value(OPTIONS[name])
        words = [f"--{option.flag or name.replace('_', '-')}", str(value)]
        parsed = parser.parse_args(command.split() + words[: 1 if option.kind is bool else 2])
        assert given_options(parsed) == {name: value}


def keywords(block, **changes):
    """What the block's code passes, with these parameters changed."""
    template = pytest.importorskip("mako.template")
    values = {each["id"]: str(each["default"]) for each in block["parameters"]} | changes
    call = ast.parse(template.Template(block["templates"]["make"]).render(**values)).body[0].value
    space = {"mine": SimpleNamespace(detect=print)}
    return {each.arg: eval(ast.unparse(each.value), space) for each in call.keywords}


@pytest.mark.parametrize("name", BLOCKS)
def test_companion(name):
    block = yaml.safe_load((ROOT / "grc" / f"turbomimo_{name}.block.yml").read_text())
    parameters = {each["id"]: each for each in block["parameters"]}
    table, departures = BLOCKS[name]
    for key in table.keys() - STUDY_ONLY:
        option = table[key]
        assert keywords(block)[key] == departures.get(key, option.default), key
        value = not departures[key] if departures.get(key) is True else other_value(option)
        change = {key: str(value)} if key in parameters else {"metric": key}
        assert keywords(block, **change)[key] == value, key
        if option.choices:
            assert [c for c in parameters[key]["options"] if c != "own"] == list(option.choices)
    assert keywords(block, detector="own", function="mine.detect")["detector"] is print
    if "log_map" in parameters:
        assert keywords(block, log_map="True")["fixed_point"] is False


@pytest.mark.parametrize("own_link", [False, True])
def test_packet_receivers_take_the_decoders_options(own_link):
    rng = np.random.default_rng(0)
    fmt = tm.frame_format(1, tm.qam(4), tm.ldpc_code.wifi(1944, "1/2"), vectors=972, crc=True)
    data = rng.bytes(400)
    sent = tm.ofdm_modulate(data, fmt) if own_link else tm.wifi_modulate(data, 1, ldpc=True)
    samples = np.pad(sent[0], 1000)
    samples = samples + 0.15 * 10 ** (-(3 if own_link else 5) / 20) * gaussian(rng, len(samples))

    def passes(**options):
        decode = tm.ofdm_decode if own_link else tm.wifi_decode
        (packet,) = decode(samples, *[fmt] * own_link, iterations=1, repairs=False, **options)
        return packet["crc_ok"]

    assert [passes(), passes(log_map=True), passes(sweeps=1)] == [True, True, False]
    with pytest.raises(ValueError, match="exclude each other"):
        passes(log_map=True, fixed_point=True)


@pytest.mark.parametrize("budget", [-1, np.nan, "1"])
def test_a_bad_frame_budget_is_refused(budget):
    with pytest.raises((ValueError, TypeError), match="frame_budget"):
        tm.wifi_receiver(2, frame_budget=budget)


def test_the_frame_budget_reaches_decode(tmp_path):
    rng = np.random.default_rng(0)
    sent = np.pad(tm.wifi_modulate(rng.bytes(400), 28), ((0, 0), (500, 500)))
    np.save(tmp_path / "weak.npy", gaussian(rng, 4, 4) @ sent + 0.08 * gaussian(rng, *sent.shape))
    bounded, free = (
        json_lines("decode", tmp_path / "weak.npy", "--no-shortcuts", "--frame-budget", budget)[0]
        for budget in (1e-4, 0)
    )
    assert bounded["nodes"] < free["nodes"] / 4


def test_new_options_at_their_defaults_are_no_settings_of_a_sweep():
    stored = yaml.safe_load((ROOT / "tests/stored/sweep-v1.jsonl").read_text().splitlines()[0])
    assert (
        tm.Link(frame_budget=None, ep_iterations=3)._settings().keys() < stored["settings"].keys()
    )
