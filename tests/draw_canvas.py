# SPDX-License-Identifier: GPL-3.0-or-later
"""Draws flowgraphs as Companion does, and prints each one's block rectangles as JSON.

Usage: draw_canvas.py FOLDER FILE.grc ...
"""

import json
import sys
from pathlib import Path
from types import SimpleNamespace

import gi


def main(folder, *files):
    gi.require_version("Gtk", "3.0")
    gi.require_version("PangoCairo", "1.0")
    from gnuradio import gr  # noqa: PLC0415
    from gnuradio.grc.gui.canvas import flowgraph  # noqa: PLC0415

    # isort: split
    from gnuradio.grc.gui import Actions, Application, Platform, Utils  # noqa: PLC0415

    platform = Platform.Platform(
        install_prefix=gr.prefix(),
        version=gr.version(),
        version_parts=("3", "10"),
        prefs=gr.prefs(),
    )
    platform.build_library()
    application = Application.Application([], platform)
    application.set_default()
    flowgraph._ContextMenu = lambda *_: None  # it needs a main window
    for off in ("BLOCK_IDS", "PARAMETER_EXPRESSION", "FLOWGRAPH_COMPLEXITY"):
        getattr(Actions, f"TOGGLE_SHOW_{off}").set_active(False)
    Actions.TOGGLE_HIDE_VARIABLES.set_active(False)
    areas = {}
    for file in map(Path, files):
        canvas = platform.make_flow_graph(str(file))
        canvas.drawing_area = SimpleNamespace(zoom_factor=1.0)
        canvas.update()
        Utils.make_screenshot(canvas, f"{folder}/{file.stem}.png")
        areas[file.stem] = {block.name: block.get_extents() for block in canvas.blocks}
    print(json.dumps(areas))


if __name__ == "__main__":
    main(*sys.argv[1:])
