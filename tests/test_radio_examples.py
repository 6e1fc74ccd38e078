# SPDX-License-Identifier: GPL-3.0-or-later
"""Companion's radio examples, through the real gr-soapy and gr-uhd."""

import json
import subprocess
import sys

import pytest
from gnuradio import turbomimo as tm
from radio_support import device, isolated, logged
from support import ROOT, json_lines
from test_examples import EXAMPLES, grcc, python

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
        ("wifi_tx_soapy", "lime", 20e6),
        ("link_tx_soapy", "bladerf", 5e6),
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
    assert not logged("iq_balance") + logged("dc_offset")
    link = ["--streams", 2, "--vectors", 260] if name.startswith("link") else []
    lines = json_lines(
        "decode", "air.cf32", *link, "--channels", 2, "--rate", rate, "--bandwidth", min(rate, 20e6)
    )
    assert logged("filter") == [f"{rate:.0f}"]
    assert len(lines) >= 3
    assert all(
        packet["crc_ok" if link else "fcs_ok"] and packet["length"] == (500 if link else 504)
        for packet in lines
    )


@pytest.mark.parametrize(("waveform", "profile"), [("link", ""), ("wifi", "lime")])
def test_the_soapy_examples_meet_on_the_practice_radio(
    radio, tmp_path, monkeypatch, waveform, profile
):
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    for end in ("tx", "rx"):
        assert grcc(EXAMPLES / f"{waveform}_{end}_soapy.grc", tmp_path).returncode == 0
    practice = f"practice,profile={profile},slack=60,log=log"
    send = [sys.executable, "-c", SEND_THREE, f"{waveform}_tx_soapy", practice, "20e6"]
    subprocess.run(send, check=True, timeout=60)
    receive = [f"{waveform}_rx_soapy.py", "rx", "frames", 3, f"device={practice}"]
    stats = json.loads(python(ROOT / "tests" / "run_example.py", *receive).splitlines()[-1])
    assert stats["frames"] >= 3
    assert stats["crc_failures"] == 0
    assert not logged("iq_balance") + logged("dc_offset")


def test_the_soapy_blocks_read_their_settings_back(radio):
    source = tm.soapy_source(device("plutosdr")[1], 1, 2e6, 1e9)
    with pytest.raises(ValueError, match=r"^frequency: the radio did not tune to 5200 MHz"):
        source.set_frequency(5.2e9)
    source.set_gain(12)
    assert (source.device.get_frequency(0), source.device.get_gain(0)) == (1e9, 12)
    with pytest.raises(ValueError, match=r"no sample_rate of 2.5e\+06; its next is 3e\+06"):
        tm.soapy_sink(device("hackrf")[1], 1, 2.5e6, 1e9)
