# SPDX-License-Identifier: GPL-3.0-or-later
"""The wide and VHT modes through `tx`, `rx` and `decode`."""

import subprocess

import numpy as np
import pytest
import scipy.signal
from gnuradio import turbomimo as tm
from radio_support import device, on_air, packets_of
from support import gaussian, turbomimo
from wifi_support import good, mixed, with_fcs

HEADER = bytes.fromhex("08000000ffffffffffff0200000000010200000000010000")


def write(path, samples):
    noise = 1e-3 * gaussian(np.random.default_rng(0), *samples.shape)
    (samples + noise).T.astype(np.complex64).tofile(path)
    return path


def at_120(offset, payload, **mode):
    """A packet at 120 MS/s, `offset` MHz from the centre."""
    packet = np.pad(tm.wifi_modulate(payload, **mode), ((0, 0), (64, 64)))
    packet = scipy.signal.resample(packet, packet.shape[1] * 120 // mode["width"], axis=1)
    return packet * np.exp(2j * np.pi * (offset + 0.05) / 120 * np.arange(packet.shape[1]))


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (
            "--width 40 --mcs 3 --stbc --ldpc",
            {"format": "HT", "width": 40, "stbc": 1, "ldpc": True},
        ),
        (
            "--width 80 --vht --mcs 9 --streams 2 --rate 100e6 --bandwidth 80e6",
            {"format": "VHT", "width": 80, "streams": 2, "mcs": 9, "rate_mbps": 780},
        ),
        ("--width 80 --rate-mbps 24", {"format": "legacy", "width": 80, "offset_hz": 0}),
    ],
)
def test_decode_works_out_what_tx_wrote(tmp_path, flags, expected):
    turbomimo("tx", "--out", tmp_path / "r", "--count", 3, "--interval", 2e-4, *flags.split())
    done = turbomimo("decode", tmp_path / "r", "--json")
    packets = packets_of(done)
    assert [p.items() >= (expected | {"fcs_ok": True}).items() for p in packets] == [True] * 3
    assert "3 passed the FCS, 0 failed." in done.stderr


def test_channels_of_every_width_in_one_recording(tmp_path):
    plan = [(-45, 20, 5000), (25, 40, 5000), (5, 80, 40000), (-25, 20, 70000), (-15, 40, 3000000)]
    sent = [
        (start, at_120(offset, bytes([n]) * 99, mcs=4, vht=True, width=width))
        for n, (offset, width, start) in enumerate(plan)
    ]
    recording = tm.open_recording(write(tmp_path / "r.cf32", mixed(*sent)), rate=120e6)
    packets = tm.wifi_decode_recording(recording)
    assert sorted((p["data"], p["offset_hz"] / 1e6, p["width"]) for p in packets) == [
        (with_fcs(bytes([n]) * 99), offset, width) for n, (offset, width, _) in enumerate(plan)
    ]
    short = tm.open_recording(write(tmp_path / "s.cf32", mixed(sent[2])), rate=120e6)
    for options in ({"offset": 5e6, "width": 80}, {"offset": 5e6}, {"offset": 15e6}):
        packets = tm.wifi_decode_recording(short, **options)
        assert (len(packets), good(packets)) == (1, [with_fcs(bytes([2]) * 99)]), options


def test_too_narrow_a_width_is_told_what_it_needs(tmp_path):
    file = write(tmp_path / "r.cf32", mixed((900, at_120(0, HEADER, vht=True, width=80))))
    done = turbomimo("decode", file, "--rate", 120e6, "--width", 20, "--offset", 10e6)
    assert "give --width 80, with a rate of 80 MS/s or more (--rate 80e6)" in done.stderr


def test_decode_shows_802_11ax(data):
    file = data / "wifi-modes" / "instruments" / "he80_mcs11_1ss_ldpc.cf32"
    done = turbomimo("decode", file, "--rate", 80e6, "--json")
    assert (done.stdout, done.stderr.count("Skipping 802.11ax")) == ("", 1)
    assert all(text in done.stderr for text in ("mcs 11", "width 80", ", 1 of 802.11ax."))


def test_json_and_tshark_show_the_mode(tmp_path):
    vht = {"vht": True, "width": 80, "streams": 2, "short_gi": True, "ldpc": True}
    sent = [
        tm.wifi_modulate(HEADER, 9, smoothing=False, group_id=0, partial_aid=77, **vht),
        tm.wifi_modulate(HEADER, 2, vht=True, stbc=1, channel_width=80, subchannel=3),
        tm.wifi_modulate(HEADER, 7, ldpc=True, stbc=1, width=40, channel_width=80),
        tm.wifi_modulate(b"", sounding=True, **vht),
    ]
    file = write(tmp_path / "r.cf32", mixed(*((9000 * n + 99, x) for n, x in enumerate(sent))))
    flags = ["--channels", 2, "--width", 80, "--json", "--pcap", tmp_path / "r.pcap"]
    done = turbomimo("decode", file, *flags)
    packets = packets_of(done)
    assert [(p["format"], p["width"], p["offset_hz"], p["stbc"]) for p in packets] == [
        ("VHT", 80, 0, 0),
        ("VHT", 20, 30e6, 1),
        ("HT", 40, -20e6, 1),
        ("VHT", 80, 0, 0),
    ]
    assert np.shape(packets[3]["channel_estimate"]) == (234, 2, 2, 2)
    assert "3 passed the FCS, 0 failed, 1 sounding packet." in done.stderr

    names = "vht.bw vht.mcs.0 vht.nss.0 vht.coding.0 vht.stbc vht.gi vht.beamformed vht.paid"
    names += " mcs.bw mcs.fec mcs.stbc 0_len_psdu.type"
    fields = ["wlan.fcs.status", *(f"radiotap.{name}" for name in names.split())]
    command = ["tshark", "-n", "-r", tmp_path / "r.pcap", "-o", "wlan.check_checksum:TRUE"]
    command += ["-Tfields", "-Eseparator=,", *(f"-e{field}" for field in fields)]
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert shown.replace("True", "1").replace("False", "0").split() == [
        "1,4,9,2,1,0,1,1,77,,,,",
        "1,0,2,1,0,1,0,0,0,,,,",
        "1,,,,,,,,,1,1,1,",
        ",4,0,2,1,0,1,0,0,,,,0x00",
    ]


@pytest.mark.usefixtures("radio")
def test_a_wide_packet_crosses_a_radio():
    radio = [*device("lime"), "--freq", 2.45e9, "--width", 40]
    on_air("tx", *radio, "--vht", "--mcs", 9, "--ldpc", "--stbc", "--count", 4, "--interval", 0)
    packets = packets_of(on_air("rx", *radio, "--duration", 0.05, "--json"))
    assert [(p["fcs_ok"], p["width"], p["frequency_hz"]) for p in packets] == [
        (True, 40, 2.45e9)
    ] * 4
