# SPDX-License-Identifier: GPL-3.0-or-later
"""`tx` and `rx` through the real gr-soapy and gr-uhd, and the test driver. No device is sought."""

import json
import re
import struct
from pathlib import Path

import numpy as np
import pytest
from gnuradio.turbomimo import _cli
from gnuradio.turbomimo._blocks.burst_reports import ChannelReports
from gnuradio.turbomimo._io.radio_quirks import quirks_of
from gnuradio.turbomimo._io.radios import arguments_in
from gnuradio.turbomimo._io.usrp_radio import with_safe_buffers
from radio_support import device, events, interrupt, logged, on_air, packets_of, running
from support import json_lines, turbomimo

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
        assert logged("filter") == [f"{bandwidth:.0f}"]  # as the samples began
        assert not logged("iq_balance") + logged("dc_offset")
        assert ("USB carries about 5 MS/s" in said) == (profile == "pluto")
        if profile == "b210":  # the time is read again after the streamer has changed the clock
            assert logged("master_clock") == ["40000000", "20000000"]
            names = [words[0] for words in events()]
            first_use = names.index(("burst", "start")[end])
            assert names[first_use - 1] == "read_time"
            assert logged("backlog") == [str(512 * 2040)] * end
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
    assert "Warning" not in done.stderr

    captures = json.loads(Path("r.sigmf-meta").read_text())["captures"][1:]
    assert [c["core:sample_start"] for c in captures] == list(gaps - 500 * np.arange(9))
    if profile != "hackrf":  # which has no clock
        assert [c["core:global_index"] for c in captures] == list(gaps + 500)
        times = pcap_times("p")
        np.testing.assert_allclose(times - times[0], clear * period / 2e6, atol=3e-6)
    if profile == "b210":
        assert times[0] == pytest.approx(int(logged("start")[0]) / 1e6, abs=0.05)


def test_a_bladerf_with_two_channels_has_no_times_and_hides_its_overflows():
    turbomimo("tx", "--out", "air.cf32", "--rate", 2e6, "--count", 60, "--interval", 0)
    radio = device("bladerf", overflow_every=20100)
    done = on_air("rx", *radio, *TUNING, "--duration", 0.1, "--json", "--record", "r")
    assert len(logged("overflow")) >= 9
    assert len(json.loads(Path("r.sigmf-meta").read_text())["captures"]) == 1
    assert "does not report overflows" in done.stderr
    # A packet that was cut looks like a collision, and so comes late.
    times = [p["time_ns"] / 1e6 for p in sorted(packets_of(done), key=lambda p: p["start"])]
    assert times == sorted(times)
    assert times[0] > int(logged("start")[0]) / 1e3 - 1000  # of this day, and not of 1970


def test_a_pluto_loses_what_its_usb_cannot_carry():
    flags = [*device("plutosdr", slack=0), *FREQ, "--rate", 20e6]
    said = on_air("rx", *flags, "--antennas", 1, "--duration", 0.4).stderr
    assert logged("overflow")
    assert float(re.search(r"Only (\S+) of 20 MS/s", said)[1]) < 10
    on_air("tx", *flags, "--mcs", 0, "--count", 1)
    assert logged("underflow")


@pytest.mark.parametrize(
    "device", ["driver=plutosdr,uri=usb:1.2.5", "driver=remote, remote:driver=plutosdr"]
)
def test_a_pluto_is_known_by_its_drivers_name(device):
    assert quirks_of(arguments_in(device)).usb_rate == 5e6


@pytest.mark.parametrize(("profile", "every"), [("b210", 5), ("n310", 5), ("n310", 1)])
def test_late_bursts_are_counted_as_bursts(profile, every):
    """Each is several packets long, and on two channels."""
    flags = [*FREQ, "--rate", 5e6, "--length", 1500, "--count", 20, "--interval", 0.02]
    said = on_air("tx", *device(profile, late_every=every), *flags).stderr
    assert len(logged("late")) == 20 // every
    late = int(re.search(r"(\d+) late bursts", said)[1])
    assert late == 4 if every == 5 else 1 < late <= 20  # with no acknowledgement, times must tell


@pytest.mark.parametrize(
    ("reports", "sent", "late"),
    [
        ("ack 1.0 1.1 1.2 ack", 3, 1),
        ("ack 1.0 1.0 1.0 1.0 ack", 4, 2),  # two in a row are discarded in no time
        ("ack 1.0 1.1 ack", 2, 1),  # its last packet was in time
        ("1.0 1.1 1.2 2.0 2.1 2.2", 9, 2),
        ("ack", 2, 0),
    ],
)
def test_a_channels_reports_give_its_late_bursts(reports, sent, late):
    channel = ChannelReports()
    for report in reports.split():
        if report == "ack":
            channel.acknowledge()
        else:
            channel.report_late(float(report), 0.3)
    assert channel.late_bursts(sent) == late


def test_ctrl_c_ends_rx_with_a_summary(radio):
    turbomimo("tx", "--out", "air.cf32", *TUNING, "--count", 3)
    with running("rx", "--soapy", radio, *TUNING, "--json") as process:
        assert all(json.loads(process.stdout.readline())["fcs_ok"] for _ in range(3))
        assert "3 passed the FCS" in interrupt(process)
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
        (["rx", "--soapy", "serial=1,driver=", *FREQ], "must name a driver"),
        (["rx", "--soapy", "driver=absent", *FREQ], "no Soapy driver absent is installed"),
        (["tx", *device("plutosdr"), "--mcs", 0, "--freq", 5.2e9], "5200 MHz.* on 2400 MHz.*3.8 G"),
        (["tx", *device("lime", ignore="frequency"), *FREQ], "did not tune to 2450 MHz"),
        (["rx", *device("bladerf"), *FREQ, "--wire", "sc8"], "--wire sc8.*offers sc16"),
        (["rx", *device("bladerf"), *FREQ, "--stream-args", "meta=meta"], "does not list meta"),
        (["rx", *device("lime"), *FREQ, "--stream-args", "latency"], "KEY=VALUE"),
        (["rx", *device("rtlsdr"), *FREQ], "profile must be one of lime, "),
        (["rx", *device("", slack="much"), *FREQ], "slack must be from 0"),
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


def test_a_usrp_that_stays_on_another_frequency_does_not_send():
    done = on_air("tx", *device("b210", ignore="frequency"), *FREQ, "--mcs", 0, status=2)
    assert "did not tune to 2450 MHz" in done.stderr
    assert not logged("burst")


@pytest.mark.parametrize(
    ("ignored", "remark"),
    [
        ("gain", "gain is 0 dB, not the 30 dB"),
        ("antenna", "port is LNAL, not the LNAH"),
        ("bandwidth", "filter is 1.4001 MHz wide"),
        ("reference", "reference is internal, not the external"),
        ("", None),
    ],
)
def test_a_setting_that_did_not_take_is_named_once(ignored, remark, capsys):
    flags = [*TUNING, "--gain", 30, "--reference", "external", "--duration", 0.001]
    run_here("rx", *device("lime", ignore=ignored), *flags)
    remarks = [line for line in capsys.readouterr().err.splitlines() if "The radio's" in line]
    assert [remark in line for line in remarks] == ([True] if remark else [])


@pytest.mark.parametrize(
    ("command", "gain", "stages", "amplifier"),
    [
        ("rx", None, 50, 0),
        ("rx", 102, 102, 0),
        ("rx", 110, 96, 14),
        ("tx", 40, 40, 0),
        ("tx", 61, 47, 14),
    ],
)
def test_a_hackrfs_amplifier_is_the_last_gain_to_be_used(command, gain, stages, amplifier, capsys):
    flags = {"rx": ["--antennas", 1, "--duration", 0.001], "tx": ["--mcs", 0, "--count", 1]}
    run_here(command, *device("hackrf"), *FREQ, *flags[command], *["--gain", gain] * bool(gain))
    assert logged("amplifier") == [str(amplifier)]
    assert sum(map(int, logged("gain"))) == stages
    assert ("amplifier on" in capsys.readouterr().err) == bool(amplifier)


@pytest.mark.parametrize(
    ("profile", "stream_args", "arrived"),
    [
        ("lime", "latency=0", {"latency": "0", "linkFormat": "CS12"}),
        ("b210", "spp=200", {"spp": "200", "WIRE": "sc12"}),
    ],
)
def test_stream_arguments_and_the_wire_format_reach_the_driver(profile, stream_args, arrived):
    flags = ["--antennas", 1, "--duration", 0.001, "--wire", "sc12", "--stream-args", stream_args]
    on_air("rx", *device(profile), *FREQ, "--rate", 16e6, *flags)
    assert dict(words[1:] for words in events() if words[0] == "stream_arg") == arrived


@pytest.mark.parametrize(
    ("given", "added"),
    [
        ("", "num_recv_frames=512,num_send_frames=256"),
        ("serial=31", ",num_recv_frames=512,num_send_frames=256"),
        ("type=b200,num_recv_frames=32", ",num_send_frames=256"),
        ("type=x300", ""),
        ("mgmt_addr=127.0.0.1", ""),
    ],
)
def test_a_usrp_on_usb_gets_larger_buffers_unless_the_user_chose(given, added):
    assert with_safe_buffers(given) == given + added
