# SPDX-License-Identifier: GPL-3.0-or-later
"""`tx` and `rx` through the real gr-soapy and gr-uhd, and the test driver. No device is sought."""

import json
import signal
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
from gnuradio.turbomimo import _cli
from radio_support import device, events, logged, on_air, packets_of
from support import COMMAND, json_lines, turbomimo

pytestmark = pytest.mark.usefixtures("radio")
FREQ = ["--freq", "2.45e9"]
TUNING = [*FREQ, "--rate", "2e6"]
MESSAGE = np.random.default_rng(0).bytes(20000)


def sequence_number(packet):
    return int.from_bytes(bytes.fromhex(packet["psdu"])[22:24], "little") >> 4


@pytest.mark.parametrize(
    ("profile", "rate", "antennas", "bandwidth", "port"),
    [
        ("lime", 10e6, 2, 10e6, ("BAND2", "LNAH")),
        ("bladerf", 20e6, 2, 20e6, None),
        ("pluto", 20e6, 1, 20e6, None),
        ("hackrf", 12.5e6, 1, 14e6, None),  # it has whole MS/s only
        ("b210", 5e6, 2, 5e6, None),
        ("n310", 20e6, 4, 20e6, None),
    ],
)
def test_a_file_crosses_each_radio_whole(profile, rate, antennas, bandwidth, port):
    Path("sent").write_bytes(MESSAGE)
    radio = [*device(profile, chains=max(antennas, 2)), *FREQ, "--rate", rate]
    sending = ["--mcs", 8 * antennas - 5, "--payload", "sent", "--interval", 0]
    ends = (
        ["tx", *sending],
        ["rx", "--antennas", antennas, "--payload", "received"],
    )
    for end, (command, *flags) in enumerate(ends):
        said = on_air(command, *radio, *flags).stderr
        assert ("resampled" in said) == (profile in ("hackrf", "n310"))
        assert logged("bandwidth") == [f"{bandwidth:.0f}"] * antennas
        assert logged("frequency") == ["2450000000"] * antennas
        assert logged("antenna") == ([port[end]] * antennas if port else [])
        if profile == "b210":  # the time is read again after the streamer has changed the clock
            assert logged("master_clock") == ["40000000", "20000000"]
            names = [words[0] for words in events()]
            first_use = names.index(("burst", "start")[end])
            assert names[first_use - 1] == "read_time"
    assert Path("received").read_bytes() == MESSAGE


def test_a_few_packets_leave_a_hackrf_at_their_interval():
    on_air("tx", *device("hackrf"), *FREQ, "--mcs", 0, "--count", 10, "--interval", 0.001)
    assert logged("gain") == ["0"]
    lines = json_lines("decode", "air.cf32", "--channels", 2)
    assert [round(p["start"], -1) for p in lines if p["fcs_ok"]] == [20000 * n for n in range(10)]


def test_a_recording_decodes_as_the_radio_did():
    turbomimo("tx", "--out", "air.cf32", "--rate", 2e6, "--count", 20, "--interval", 0)
    command = ["rx", *device(""), *TUNING, "--duration", 0.1, "--record", "r", "--json"]
    lines = packets_of(on_air(*command))
    assert len(lines) == 20
    assert logged("gain") == ["25", "25"]
    assert lines[0]["cfo_hz"] == pytest.approx(0.02 / (2 * np.pi) * 2e6, abs=100)
    assert [p["psdu"] for p in json_lines("decode", "r.sigmf-meta")] == [p["psdu"] for p in lines]
    assert "--overwrite" in on_air(*command, status=2).stderr


def pcap_times(name):
    data, place, times = Path(name).read_bytes(), 24, []
    tick = 1e-9 if data[:4] == bytes.fromhex("4d3cb2a1") else 1e-6
    while place < len(data):
        seconds, fraction, size = struct.unpack_from("<III", data, place)
        times.append(seconds + tick * fraction)
        place += 16 + size
    return np.array(times)


@pytest.mark.parametrize("profile", ["bladerf", "hackrf", "b210"])
def test_an_overflow_is_shown_and_costs_only_the_packet_that_it_cuts(profile):
    period, length = 3000, 2640  # samples, of 300 bytes at MCS 3
    spacing = ["--rate", 2e6, "--interval", period / 2e6]
    turbomimo("tx", "--out", "air.cf32", *spacing, "--mcs", 3, "--count", 60)
    done = on_air(
        *("rx", *device(profile, overflow_every=20100, chains=1), *TUNING, "--antennas", 1),
        *("--duration", 0.095, "--json", "--record", "r", "--pcap", "p"),
    )
    gaps = np.array(logged("overflow"), int)[:9]
    starts = period * np.arange(60)[:, None]
    clear = np.flatnonzero(~np.any((gaps < starts + length) & (gaps + 500 > starts), axis=1))
    packets = packets_of(done)
    assert all(packet["fcs_ok"] for packet in packets)
    assert [sequence_number(packet) for packet in packets] == list(clear)
    assert len(clear) < 55
    assert "9 overflows" in done.stderr
    assert "cut off" in done.stderr

    captures = json.loads(Path("r.sigmf-meta").read_text())["captures"][1:]
    assert [c["core:sample_start"] for c in captures] == list(gaps - 500 * np.arange(9))
    if profile != "hackrf":  # which has no clock
        assert [c["core:global_index"] for c in captures] == list(gaps + 500)
        times = pcap_times("p")
        np.testing.assert_allclose(times - times[0], clear * period / 2e6, atol=3e-6)
    if profile == "b210":
        assert times[0] == pytest.approx(int(logged("start")[0]) / 1e6, abs=0.05)


def test_ctrl_c_ends_rx_with_a_summary(radio):
    turbomimo("tx", "--out", "air.cf32", *TUNING, "--count", 3)
    command = [*COMMAND, "rx", "--soapy", radio, *TUNING, "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        assert all(json.loads(process.stdout.readline())["fcs_ok"] for _ in range(3))
        process.send_signal(signal.SIGINT)
        assert "3 passed the FCS" in process.communicate(timeout=30)[1]
    assert process.returncode == 0


def run_here(*arguments):
    options = _cli._parser().parse_args(list(map(str, arguments)))
    return options.run(options)


def test_tx_writes_sigmf_at_any_rate_and_replaces_it_only_when_told():
    command = ["tx", "--out", "t", "--mcs", 20, "--count", 5, "--length", 99]
    run_here(*command)
    with pytest.raises(FileExistsError, match="--overwrite"):
        run_here(*command)
    run_here(*command, "--overwrite", "--rate", 25e6, "--bandwidth", 20e6, "--interval", 0.001)
    lines = json_lines("decode", "t")
    assert [(round(p["start"], -2), p["mcs"], p["length"], p["fcs_ok"]) for p in lines] == [
        (25000 * n, 20, 99, True) for n in range(5)
    ]
    assert min(p["snr_db"] for p in lines) > 35


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tx", *device("")], "--freq"),
        (["tx", *device(""), *FREQ, "--gain", 90], "from -10 to 60 dB"),
        (["tx", *device("hackrf"), *FREQ], "2 channels.*hackrf.* only 1.*--mcs"),
        (["rx", *device("pluto"), *FREQ], "2 channels.*pluto.* only 1.*--antennas"),
        (["rx", *device("lime"), "--freq", 5.2e9], "--freq must be from 100000 to 3.8e"),
        (["rx", *device("lime"), *FREQ, "--antenna", "RX2"], "--antenna RX2.*LNAH"),
        (["rx", *device("lime"), *FREQ, "--rate", 80e6], "--rate 8e.07 is more"),
        (["rx", *device("bladerf"), *FREQ, "--reference", "external"], "--reference external"),
        (["rx", "--soapy", "driver=uhd", *FREQ], "Write --uhd"),
        (["rx", "--soapy", "serial=1", *FREQ], "must name a driver"),
    ],
)
def test_what_cannot_be_set_is_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        run_here(*arguments)


def test_a_reference_reaches_a_soapy_radio():
    run_here("rx", *device("lime"), "--freq", 9e8, "--reference", "external", "--duration", 0.001)
    assert logged("reference") == ["external"]
    assert logged("antenna") == ["LNAL", "LNAL"]


def test_a_usrp_takes_its_reference_and_refuses_channels_that_it_lacks():
    flags = [*device("b210"), *FREQ, "--rate", 16e6, "--duration", 0.001]
    on_air("rx", *flags, "--antennas", 1, "--reference", "gpsdo")
    assert logged("reference") == logged("time_source") == ["gpsdo"]
    assert "3 channels are needed" in on_air("rx", *flags, "--antennas", 3, status=2).stderr
