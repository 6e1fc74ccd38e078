# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a flowgraph that grcc generated until a block has counted enough, and prints its counters.

Usage: run_example.py FILE.py BLOCK COUNTER GOAL [NAME=VALUE ...]

A USRP is replaced by a stand-in that checks each call against gr-uhd's bindings.
"""

import importlib
import json
import runpy
import sys
import time
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from uhd_signatures import fits


def stand_in(uhd, name, packet):
    real, sends = getattr(uhd.uhd_python, name), name == "usrp_sink"

    class Usrp(gr.hier_block2):
        def __init__(self, *_):
            ports, none = gr.io_signature(2, 2, gr.sizeof_gr_complex), gr.io_signature(0, 0, 0)
            super().__init__(name, *((ports, none) if sends else (none, ports)))
            for port, chain in enumerate(np.pad(packet, ((0, 0), (0, 9000)))):
                if sends:
                    self.connect((self, port), blocks.null_sink(gr.sizeof_gr_complex))
                else:
                    self.connect(blocks.vector_source_c(chain.tolist(), True), (self, port))

        def __getattr__(self, method):
            if hasattr(gr.hier_block2_pb, method):
                return super().__getattr__(method)

            def call(*arguments):
                assert fits(real, method, arguments), (method, arguments)
                return 20e6 if method == "get_samp_rate" else uhd.time_spec(1.0)

            return call

    return Usrp


def main(file, block, counter, goal, *settings):
    packet = tm.wifi_modulate(b"stand-in", 8)
    if Path(file).stem.startswith("link"):
        packet = tm.ofdm_modulate(b"stand-in", tm.frame_format(2, vectors=260))
    if "uhd." in Path(file).read_text():  # gr-uhd may not be installed
        uhd = importlib.import_module("gnuradio.uhd")
        for name in ("usrp_source", "usrp_sink"):
            setattr(uhd, name, stand_in(uhd, name, packet))
    sys.path.append(str(Path(file).parent))  # for Python Module blocks
    module = runpy.run_path(file)
    application = module["Qt"].QApplication([]) if "Qt" in module else None
    top = module[Path(file).stem](
        **dict(s.split("=", 1) for s in settings if s.startswith("device="))
    )
    module.get("snippets_main_after_init", lambda _: None)(top)
    top.start()
    if application:
        top.show()
        for name, value in (s.split("=") for s in settings if not s.startswith("device=")):
            getattr(top, f"set_{name}")(json.loads(value))

    def counters():
        stats = getattr(top, block).stats()
        return stats.get("decoder", stats)

    deadline = time.monotonic() + 60
    while counters()[counter] < int(goal) and time.monotonic() < deadline:
        if application:
            application.processEvents()
        time.sleep(0.01)
    top.stop()
    top.wait()
    print("\n" + json.dumps(counters()), flush=True)
    return top


if __name__ == "__main__":
    main(*sys.argv[1:])
