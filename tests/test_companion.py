# SPDX-License-Identifier: GPL-3.0-or-later
"""What a user meets while editing a flowgraph, on Companion's own model of one."""

import inspect
import json
import os
import re
import runpy
import subprocess
import sys
from itertools import combinations

import pytest
import yaml
from gnuradio import gr
from gnuradio.grc.core import Messages
from gnuradio.grc.core.platform import Platform
from support import ROOT
from test_examples import XVFB

FORMAT = "variable_turbomimo_frame_format"


@pytest.fixture(scope="module")
def platform():
    settings = {"version": gr.version(), "version_parts": ("3", "10", "0"), "prefs": gr.prefs()}
    if "install_prefix" in inspect.signature(Platform.Config).parameters:  # not in 3.10.5
        settings["install_prefix"] = gr.prefix()
    platform = Platform(**settings)
    platform.build_library([*platform.config.block_paths, str(ROOT / "grc")])
    return platform


@pytest.fixture
def loop(platform):
    return platform.make_flow_graph(str(ROOT / "examples" / "turbo_loop.grc"))


@pytest.fixture
def console(monkeypatch):
    lines = []
    monkeypatch.setattr(Messages, "MESSENGERS_LIST", [lines.append])
    return lines


def add(flowgraph, key, name=None, **values):
    block = flowgraph.new_block(key)
    for param, value in {"id": name or f"{key}_0", **values}.items():  # as Companion names it
        block.params[param].set_value(value)
    return block


def errors(flowgraph, **changes):
    for name, values in changes.items():
        for param, value in values.items():
            flowgraph.get_block(name).params[param].set_value(value)
    flowgraph.rewrite()
    flowgraph.validate()
    return [message for _, message in flowgraph.iter_error_messages()]


def test_a_new_format_is_what_new_blocks_expect(loop):
    loop.remove_element(loop.get_block("fmt"))
    assert errors(loop)
    first = add(loop, FORMAT)
    assert errors(loop) == []
    second = add(loop, FORMAT)
    assert errors(loop) == []
    assert (first.name, second.name) == ("fmt", f"{FORMAT}_0")


def test_a_format_in_use_keeps_its_name(platform):
    flowgraph = platform.make_flow_graph()
    fmt = add(flowgraph, FORMAT)
    add(flowgraph, "turbomimo_frame_encoder", fmt=fmt.name)
    errors(flowgraph)
    assert fmt.name == f"{FORMAT}_0"


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ({}, "474 bits, 4 streams"),  # 1,024 / 2, less a CRC and a tail
        ({"puncture": "3/4"}, "730 bits, 4 streams"),
        ({"puncture": "'3/4'"}, "730 bits, 4 streams"),
        ({"puncture": "2/3"}, "644 bits, 4 streams"),
        ({"puncture": "1/2"}, "474 bits, 4 streams"),
        ({"info_bits": "100"}, "100 bits, 4 streams"),
    ],
)
def test_the_format_reaches_the_blocks(loop, values, shown):
    assert errors(loop, fmt=values | {"crc": "True"}) == []
    assert str(loop.get_block("detector").params["fmt"].get_evaluated()) == shown


def test_a_wrong_format_is_one_error(loop):
    (message,) = errors(loop, fmt={"puncture": "7/8"})
    assert "2/3, 3/4, 5/6" in message
    assert errors(loop, fmt={"puncture": "5/6"}) == []


@pytest.mark.parametrize(
    "changes",
    [
        {"fmt": {"vectors": "16 * iterations"}},
        {"fmt": {"points": "turbomimo.qam(size)"}},
        {"decoder": {"fmt": "[fmt, fmt][order > 2]"}},
    ],
)
def test_a_format_that_follows_a_control_gets_a_warning(loop, changes, console):
    add(loop, "variable_qtgui_chooser", "order", value="2", option0="2", option1="4", num_opts="2")
    add(loop, "variable", "size", value="2 ** order")
    assert errors(loop) == console == []
    assert errors(loop, **changes) == errors(loop) == []
    (message,) = console
    assert "cannot change while the flowgraph runs" in message
    assert "will not follow" in loop.get_block("fmt").label
    assert errors(loop, fmt={"vectors": "64", "points": "[1, -1]"}, decoder={"fmt": "fmt"}) == []
    assert loop.get_block("fmt").label == "Frame Format"


def test_a_symbol_map_is_followed_or_warned_of(platform, tmp_path, console):
    flowgraph = platform.make_flow_graph(str(ROOT / "examples" / "turbo_headless.grc"))
    add(flowgraph, "variable_constellation", "qpsk")  # whose map is [0, 1, 3, 2]

    def sent():
        platform.Generator(flowgraph, str(tmp_path)).write()
        top = runpy.run_path(tmp_path / "turbo_headless.py")["turbo_headless"]()
        return [top.qpsk.points().index(point) for point in top.fmt.points]

    with pytest.warns(UserWarning, match="symbol map"):
        assert (errors(flowgraph, fmt={"points": "qpsk"}), sent()) == ([], [0, 1, 2, 3])
    (message,) = (line for line in console if "symbol map" in line)
    assert "Follow" in message
    assert flowgraph.get_block("fmt").label == "Frame Format (symbol map not followed)"
    assert errors(flowgraph, fmt={"symbol_map": "follow"}) == []
    assert flowgraph.get_block("fmt").label == "Frame Format"
    assert sent() == [0, 1, 3, 2]


def test_tones_that_follow_a_control_get_a_warning(platform, console):
    flowgraph = platform.make_flow_graph(str(ROOT / "examples" / "link_loopback.grc"))
    assert errors(flowgraph, ofdm={"cp": "4 * iterations"}) == []
    (message,) = console
    assert "of 'ofdm' will not follow the control 'iterations'" in message


@pytest.mark.parametrize("name", ["wifi_loopback", "link_loopback"])
def test_a_transmitter_needs_the_input_that_it_is_set_to(platform, tmp_path, name):
    flowgraph = platform.make_flow_graph(str(ROOT / "examples" / f"{name}.grc"))
    tx = flowgraph.get_block("tx")
    flowgraph.disconnect(*tx.sinks)
    flowgraph.get_block("payload").state = flowgraph.get_block("clock").state = "disabled"
    assert errors(flowgraph) == errors(flowgraph, tx={"source": "stream"})
    assert errors(flowgraph) == ["Port is not connected."]
    flowgraph.connect(add(flowgraph, "blocks_null_source", type="byte").sources[0], tx.sinks[0])
    assert errors(flowgraph, tx={"length_tag": "size"}) == []
    platform.Generator(flowgraph, str(tmp_path)).write()
    assert "length_tag='size'" in (tmp_path / f"{name}.py").read_text()


def test_a_program_that_sets_a_format_is_told(platform, tmp_path, capsys):
    flowgraph = platform.make_flow_graph(str(ROOT / "examples" / "turbo_headless.grc"))
    add(flowgraph, "variable", "length", value="32")
    assert errors(flowgraph, fmt={"vectors": "length", "info_bits": "99"}) == []
    platform.Generator(flowgraph, str(tmp_path)).write()
    top = runpy.run_path(tmp_path / "turbo_headless.py")["turbo_headless"]()
    assert (top.fmt.vectors, top.fmt.info_bits) == (32, 99)
    top.set_length(64)
    assert "cannot change" in capsys.readouterr().err
    top.set_iterations(0)
    assert "iterations must be from 1 to 64" in capsys.readouterr().err
    assert top.receiver.iterations() == 4


def test_no_callback_can_raise():
    for file in (ROOT / "grc").glob("*.yml"):
        for callback in yaml.safe_load(file.read_text())["templates"].get("callbacks", []):
            assert re.search(r"turbomimo\.(adjust|_companion\.warn_fixed)\(", callback), file.name


def test_an_iterations_slider_with_no_feedback_wire(platform, loop, tmp_path):
    for wire in [c for c in loop.connections if c.source_port.key == "feedback"]:
        loop.remove_element(wire)
    assert errors(loop, iterations={"value": "1"}) == []
    platform.Generator(loop, str(tmp_path)).write()
    script = """
import os
from turbo_loop import Qt, turbo_loop
application = Qt.QApplication([])
top = turbo_loop()
top.start()
top._iterations_win.findChild(Qt.QDoubleSpinBox).setValue(3)
print(top.iterations, top.detector.iterations(), flush=True)
top.stop()
top.wait()
os._exit(0)  # gr-qtgui's sinks crash if Python's last collection frees their window first
"""
    done = windowed("-c", script, cwd=tmp_path)
    assert done.stdout.split()[-2:] == ["3", "1"]
    assert "nothing is connected to its 'feedback' port" in done.stderr


def test_every_canvas_fits_a_screen_beside_the_block_list(tmp_path):
    files = sorted((ROOT / "examples").glob("*.grc"))
    done = windowed(ROOT / "tests" / "draw_canvas.py", tmp_path, *files, cwd=tmp_path)
    canvases = json.loads(done.stdout.splitlines()[-1])
    assert len(canvases) == len(files)
    for name, areas in canvases.items():
        for block, (left, top, right, bottom) in areas.items():
            assert 0 <= left < right <= 1650, (name, block)
            assert 0 <= top < bottom <= 900, (name, block)
        for (one, a), (other, b) in combinations(areas.items(), 2):
            apart = a[2] <= b[0] or b[2] <= a[0] or a[3] <= b[1] or b[3] <= a[1]
            assert apart, (name, one, other)


def windowed(*arguments, cwd):
    done = subprocess.run(
        [*XVFB, sys.executable, *arguments],
        cwd=cwd,
        env=os.environ | {"HOME": str(cwd), "GRC_BLOCKS_PATH": str(ROOT / "grc")},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done
