# SPDX-License-Identifier: GPL-3.0-or-later
"""Companion's transmit examples, through the real gr-soapy and gr-uhd."""

import subprocess
import sys

import pytest
from radio_support import device, isolated, logged
from support import json_lines
from test_examples import EXAMPLES, grcc

SEND_THREE = """
import runpy, sys, time, pmt
name, device, rate = sys.argv[1:]
module = runpy.run_path(name + ".py")
top = module[name](device=device, samp_rate=float(rate))
module.get("snippets_main_after_init", lambda _: None)(top)
top.start()
while top.tx.stats()["packets"] < 3:
    time.sleep(0.01)
top.clock._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
top.wait()
"""


@pytest.mark.parametrize(
    ("name", "profile", "rate"),
    [
        pytest.param(
            "wifi_tx_soapy",
            "lime",
            20e6,
            marks=pytest.mark.xfail(
                strict=True, reason="Soapy Custom Sink sets an I/Q balance of 0"
            ),
        ),
        ("wifi_tx_usrp", "n310", 25e6),
        ("wifi_tx_usrp", "b210", 5e6),
    ],
)
def test_every_packet_arrives(radio, tmp_path, name, profile, rate):
    assert grcc(EXAMPLES / f"{name}.grc", tmp_path).returncode == 0
    flag, arguments = device(profile)
    command = [sys.executable, "-c", SEND_THREE, name, arguments, str(rate)]
    if flag == "--uhd":
        command = isolated(command)
    else:
        command[-2] = arguments.removeprefix("driver=")
    subprocess.run(command, check=True, timeout=60)
    lines = json_lines(
        "decode", "air.cf32", "--channels", 2, "--rate", rate, "--bandwidth", min(rate, 20e6)
    )
    assert logged("filter") == [f"{rate:.0f}"]
    assert len(lines) >= 3
    assert all(packet["fcs_ok"] and packet["length"] == 504 for packet in lines)
