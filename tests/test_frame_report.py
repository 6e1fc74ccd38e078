# SPDX-License-Identifier: GPL-3.0-or-later
"""What `decode` says of each frame, and of its timing, against what tshark makes of the pcap."""

import json
import subprocess

import numpy as np
import pytest
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._io.mac_frames import essence, mac_fields, quoted
from hypothesis import given, settings
from hypothesis import strategies as st
from recording_support import decode, pcap_records
from support import gaussian

ADDRESSES = bytes(range(0x10, 0x22))
AT_MPDU = ["-o", "wlan_radio.tsf_at_end:FALSE"]


def frame(control, body=bytes(20), flags=0):
    return bytes([control, flags, 0, 0]) + ADDRESSES + bytes(2) + body


def beacon(ssid):
    return frame(0x80, bytes(12) + bytes([0, len(ssid)]) + ssid)


def recording(path, packets, gap=320):
    """16 µs lie between the packets."""
    antennas = max(map(len, packets))
    padded = [np.pad(packet, ((0, antennas - len(packet)), (gap, 0))) for packet in packets]
    samples = np.pad(np.hstack(padded), ((0, 0), (2000, 500)))
    np.save(path, samples + 1e-3 * gaussian(np.random.default_rng(0), *samples.shape))
    return path


def tshark(path, *fields, options=()):
    command = ["tshark", "-n", "-r", path, *options, "-Tfields", *(f"-e{f}" for f in fields)]
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [line.split("\t") for line in shown.splitlines()]


def test_addresses_are_wiresharks(tmp_path):
    frames = [frame(control) for control in (0x00, 0x40, 0x80, 0xB0, 0xD0, 0x48)]
    frames += [frame(control, flags=flags) for control in (0x08, 0x88) for flags in range(4)]
    frames += [frame(0xD4)[:10], frame(0xC4)[:10], frame(0xB4)[:16], frame(0x94)]
    file = recording(tmp_path / "r.npy", [tm.wifi_modulate(f, rate_mbps=24) for f in frames])
    lines = decode(file, "--pcap", tmp_path / "p").good
    keys = ("ra", "ta", "da", "sa", "bssid")
    expected = tshark(tmp_path / "p", *(f"wlan.{key}" for key in keys))
    assert [[line.get(key, "") for key in keys] for line in lines] == expected
    names = ["assoc-request", "probe-request", "beacon", "auth", "action", "null"]
    names += ["data"] * 4 + ["qos-data"] * 4 + ["ack", "cts", "rts", "block-ack"]
    assert [line["frame_type"] for line in lines] == names
    assert [packet["frame_type"] for packet in tm.wifi_decode_recording(file)] == names


def test_an_ssid_stays_text(tmp_path):
    ssids = {
        "Café 5".encode(): ("Café 5", '"Café 5"'),
        b"": ("", '""'),
        b'\x1b[2J\n"\x00\xff': ('\x1b[2J\n"\0\\xff', r'"\x1b[2J\n\"\x00\xff"'),
        "\u202e\x9b\x7f".encode(): ("\u202e\x9b\x7f", r'"\u202e\x9b\x7f"'),
    }
    file = recording(tmp_path / "r.npy", [tm.wifi_modulate(beacon(s), rate_mbps=6) for s in ssids])
    done = decode(file)
    assert [line["ssid"] for line in done.good] == [text for text, _ in ssids.values()]
    assert all(line.isascii() and line.isprintable() for line in done.out.split("\n"))
    header, *rows = decode(file, table=True).out.splitlines()
    assert header.split()[-5:] == ["first", "bytes", "type", "transmitter", "receiver"]
    assert rows[0].split()[9:12] == ["beacon", "16:17:18:19:1a:1b", "10:11:12:13:14:15"]
    assert [row.partition("  SSID ")[2] for row in rows] == [shown for _, shown in ssids.values()]


@settings(max_examples=500)
@given(
    st.sampled_from([0x08, 0x00, 0x20, 0x40, 0x80, 0x88]) | st.integers(0, 255),
    st.binary(max_size=70),
)
def test_any_bytes_are_a_frame(control, rest):
    data = bytes([control]) + rest * 3
    fields = mac_fields(data)
    assert mac_fields(essence(data)) == fields
    assert quoted(fields.pop("ssid", "")).isprintable()
    assert json.dumps(fields.pop("frame_type", "")).count("\\") == 0
    assert all(bytes.fromhex(text.replace(":", "")) in data[4:-4] for text in fields.values())
    assert all(len(text) == 17 for text in fields.values())


@given(st.binary(max_size=32), st.booleans())
def test_an_ssid_is_found_behind_other_elements(ssid, has_ht_control):
    body = bytes(4 * has_ht_control) + b"\x01\x02\0\0" + bytes([0, len(ssid)]) + ssid
    found = mac_fields(frame(0x40, body, 0x80 * has_ht_control) + bytes(4))["ssid"]
    assert found == ssid.decode("utf-8", "backslashreplace")


@pytest.mark.parametrize(("tsft", "options"), [("mpdu", AT_MPDU), ("end", ["-2"])])
def test_wireshark_sees_the_gaps(tmp_path, tsft, options):
    data, ack = frame(0x88, bytes(500)), tm.wifi_modulate(frame(0xD4)[:10], rate_mbps=24)
    sent = [tm.wifi_modulate(data, rate_mbps=6), tm.wifi_modulate(data, 3)]
    sent += [tm.wifi_modulate(data, 20), tm.wifi_modulate(data, 2, stbc=1)]
    sent += [tm.wifi_modulate([data] * 3, 11)]
    file = recording(
        tmp_path / "r.npy", [each for packet in sent for each in (ack, packet)] + [ack]
    )
    decode(file, "--pcap", tmp_path / "p", "--tsft", tsft)
    gaps = [gap for (gap,) in tshark(tmp_path / "p", "wlan_radio.ifs", options=options)]
    assert gaps[1:10] + gaps[12:] == ["16"] * 10  # all but the aggregate's later MPDUs


@pytest.mark.parametrize(
    ("mode", "rate", "microseconds"),
    [
        ({"rate_mbps": 6}, 10e6, 40),
        ({"mcs": 16}, 20e6, 48),
        ({"vht": True}, 20e6, 40),
        ({"vht": True, "streams": 2, "stbc": 1}, 20e6, 52),
    ],
)
def test_tsft_is_where_the_data_field_starts(tmp_path, mode, rate, microseconds):
    file = recording(tmp_path / "r.npy", [tm.wifi_modulate(frame(0x08), **mode)])
    decode(file, "--pcap", tmp_path / "p", "--rate", rate, "--bandwidth", rate)
    ((time_ns, radiotap),) = pcap_records(tmp_path / "p")
    assert int.from_bytes(radiotap[8:16], "little") - round(time_ns / 1000) == microseconds


def test_a_real_access_points_packets_do_not_overlap(data, tmp_path):
    """The silences of this capture were cut to a few microseconds."""
    decode(data / "wifi-captures" / "dot11n_65mbps.ci16", "--pcap", tmp_path / "p")
    gaps = tshark(tmp_path / "p", "wlan_radio.ifs", options=AT_MPDU)[1:]
    assert len(gaps) > 15
    assert all(0 < int(gap) < 16 for (gap,) in gaps)
