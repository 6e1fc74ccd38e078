# SPDX-License-Identifier: GPL-3.0-or-later
"""A transmitter keeps its radio's queue short for PDUs that ask for "low_latency"."""

import os
import subprocess
import sys
from collections import namedtuple

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import filter as filters
from gnuradio import turbomimo as tm
from radio_support import device, isolated, logged
from support import ROOT, finish, stored_pdus, until

Model = namedtuple("Model", "most_queued last_queued most_lead last_lead packets torn underflows")
LIME, BLADERF, PLUTO, HACKRF = (8160, 1 << 22), (2048, 65536), (4096, 16384), (131072, 2490368)
MILLISECOND = 5000
FORMAT = tm.frame_format(1, tm.qam(4))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    program = tmp_path_factory.mktemp("pacing") / "model"
    source = [ROOT / "tests" / "pacing_model.cc", "-I", ROOT / "lib", "-o", program]
    subprocess.run([os.environ.get("CXX", "c++"), "-std=c++17", "-O1", *source], check=True)

    def run(hours, ppm, driver, stall=0, hiccup=0):
        words = map(str, (program, hours, ppm, *driver, stall, hiccup))
        return Model(*map(int, subprocess.check_output(list(words)).split()))

    return run


@pytest.mark.parametrize("ppm", [-100, 100])
@pytest.mark.parametrize("driver", [LIME, BLADERF, PLUTO, HACKRF])
def test_drift_neither_fills_the_queue_nor_tears_a_packet(model, driver, ppm):
    """Left alone, an hour's would be 360 ms."""
    found = model(1, ppm, driver)
    assert found.most_queued < 3 * driver[0] + 7 * MILLISECOND
    assert found.packets > 35000
    assert (found.torn, found.underflows) == (0, 0)


def test_the_lead_rises_to_cover_stalls_and_sinks_again(model):
    found = model(0.1, 0, LIME, stall=0.02)
    assert 20 * MILLISECOND < found.most_lead < 40 * MILLISECOND
    assert 0 < found.torn < 20  # of 60 stalls
    assert max(found.last_lead, found.last_queued) < 10 * MILLISECOND


def test_long_stalls_are_not_made_up_for(model):
    found = model(0.1, 0, LIME, stall=0.9)
    assert found.most_queued < 110 * MILLISECOND
    assert found.last_queued < 10 * MILLISECOND


def test_what_a_halted_radio_left_in_the_queue_goes_again(model):
    found = model(0.04, 0, LIME, hiccup=0.3)
    assert found.most_queued > 150 * MILLISECOND
    assert found.last_queued < 10 * MILLISECOND


def test_the_lead_stays_short_where_the_driver_would_not_take_more(model):
    assert model(0.1, 0, PLUTO, stall=0.02).most_lead < 10 * MILLISECOND


def post(transmitter, data, **meta):
    vector = pmt.init_u8vector(len(data), list(data))
    transmitter._post(pmt.intern("pdus"), pmt.cons(pmt.to_pmt(meta), vector))


def end(transmitter):
    transmitter._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))


@pytest.mark.parametrize("doubled", [False, True])
def test_a_soapy_sink_needs_no_setting_up(radio, doubled):
    top, transmitter = gr.top_block(), tm.ofdm_transmitter(FORMAT)
    sink = tm.soapy_sink(device("lime", chains=1)[1], 1, 5e6, 1e9)
    between = [filters.interp_fir_filter_ccf(2, [1.0, 1.0])] if doubled else []
    top.connect(transmitter, *between, sink)
    top.start()
    for number in range(6):
        post(transmitter, bytes([number]), low_latency=True)
        until(lambda number=number: len(logged("queued")) > number)
    assert transmitter.stats()["lead_samples"] > 0
    assert max(map(int, logged("queued"))) < 110 * MILLISECOND  # and not 839
    end(transmitter)
    finish(top)
    air = np.fromfile("air.cf32", np.complex64)[:: 1 + doubled]
    assert [p["data"] for p in tm.ofdm_decode(air, FORMAT)] == [bytes([n]) for n in range(6)]


def test_a_paced_stream_goes_on_after_unlock_and_after_a_restart(radio):
    top, transmitter = gr.top_block(), tm.ofdm_transmitter(FORMAT)
    top.connect(transmitter, tm.soapy_sink(device("lime", chains=1)[1], 1, 5e6, 1e9))
    top.start()
    for sent, steps in enumerate([(top.lock, top.unlock), (top.stop, top.wait, top.start), ()], 1):
        post(transmitter, b"x", low_latency=True)
        until(lambda sent=sent: transmitter.stats()["packets"] == sent)
        lines = len(logged("queued"))
        until(lambda lines=lines: len(logged("queued")) > lines + 2)
        for step in steps:
            step()
    top.stop()
    top.wait()
    assert max(map(int, logged("queued"))) < 110 * MILLISECOND


def test_with_no_radio_the_request_changes_nothing():
    top, store, transmitter = gr.top_block(), blocks.message_debug(), tm.ofdm_transmitter(FORMAT)
    top.connect(transmitter, receiver := tm.ofdm_receiver(FORMAT))
    top.msg_connect(receiver, "pdus", store, "store")
    post(transmitter, b"one", low_latency="soon")
    post(transmitter, b"two", low_latency=True)
    transmitter._post(pmt.intern("radio_reports"), pmt.cons(pmt.PMT_T, pmt.from_long(3)))
    end(transmitter)
    top.start()
    finish(top)
    assert [p["data"].tobytes() for p in stored_pdus(store)] == [b"two"]
    assert transmitter.stats()["bad_messages"] == 1


USRP = """
import sys, time, pmt
from gnuradio import gr, uhd, turbomimo as tm
sink = uhd.usrp_sink(sys.argv[1], uhd.stream_args("fc32", channels=[0]), "packet_len")
sink.set_samp_rate(5e6)
top, transmitter = gr.top_block(), tm.ofdm_transmitter(tm.frame_format(1))
transmitter.follow_clock(sink)
top.connect(transmitter, sink)
top.start()
leads = []
while transmitter.stats().get("lead_samples", 0) < 50000:
    pdu = pmt.cons(pmt.to_pmt({"low_latency": True}), pmt.make_u8vector(10, 0))
    transmitter._post(pmt.intern("pdus"), pdu)
    time.sleep(0.02)
    leads.append(transmitter.stats().get("lead_samples"))
print(min(filter(None, leads)), transmitter.stats()["late_reports"])
top.stop()
top.wait()
"""


def test_a_usrps_lead_starts_short_and_rises_with_late_bursts(radio):
    command = isolated([sys.executable, "-c", USRP, device("b210", chains=1, late_every=8)[1]])
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    least, late = map(int, done.stdout.splitlines()[-1].split())
    assert least < 8 * MILLISECOND
    assert min(late, len(logged("late"))) >= 2
