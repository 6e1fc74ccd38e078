# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo net`, between network namespaces that these tests make."""

import shlex
import signal
import subprocess
import time
from contextlib import ExitStack
from statistics import median

import pytest
from gnuradio.turbomimo import _cli
from gnuradio.turbomimo._io.tun import address_in
from hypothesis import given
from hypothesis import strategies as st
from net_support import End, link, radio_flags
from radio_support import NO_NETWORK, needs_tun
from support import COMMAND

PATIENT = "slack=60"
LONGEST_QUEUE = 700_000
"""Samples: the longest lead of 0.1 s, and what a node hands over at once. A LimeSDR holds 4.2e6."""
TUNING = "--freq 2.41e9 --tx-freq 2.45e9"
NO_PRIVILEGE = "setpriv --bounding-set=-all --inh-caps=-all"


@pytest.fixture
def folder(radio, tmp_path, monkeypatch):
    needs_tun()
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize(
    ("profile", "arguments", "flags"),
    [
        ("b210", "", ["--antennas", 2]),  # with one stream, which it takes only as two channels
        ("pluto", "vanish=0.2", []),
    ],
)
def test_ping_and_tcp_cross(folder, profile, arguments, flags):
    with link(folder, profile, f"{PATIENT},{arguments}", flags) as (near, far):
        assert len(near.ping(far, 5)) == 5
        assert far.send_tcp(near, 200_000)[0]
        assert (near.end(), far.end(signal.SIGTERM)) == (0, 0)
    assert "Delivered" in near.said()
    assert near.status["bytes_received"] > 200_000
    assert far.status["repeats"] > 0 or not arguments


def test_a_link_outlasts_a_stall_and_a_restart_with_its_queue_short(folder):
    with link(folder, "lime", PATIENT, ["--streams", 2]) as (near, far):
        near.process.send_signal(signal.SIGSTOP)
        time.sleep(0.5)
        lines = len(near.logged("queued"))
        near.process.send_signal(signal.SIGCONT)
        assert len(near.ping(far, 5)) == 5
        far.end(signal.SIGKILL)
        far.start()
        far.wait_for("up")
        assert far.send_tcp(near, 100_000)[0]
        near.wait_until(lambda status: status["sessions"] >= 2 and status["underflows"])
        assert median(map(int, near.logged("queued")[lines:])) < LONGEST_QUEUE


@pytest.mark.parametrize("narrow", [[], ["--rate", 2e6, "--bandwidth", 1e6]])
def test_a_radio_for_each_direction_with_crystals_far_apart(folder, narrow):
    """196 kHz is twice what a receiver at 1 MS/s acquires without a search."""
    with ExitStack() as stack:
        ends = []
        for side, ppm in enumerate((40, -40)):
            flags = [*radio_flags("hackrf", f"{PATIENT},ppm={ppm},serial=2", "--tx-"), *narrow]
            ends.append(End(stack, folder, side, "hackrf", f"{PATIENT},ppm={ppm}", flags))
        for end in ends:
            end.wait_for("up")
        assert len(ends[0].ping(ends[1], 3)) == 3


@pytest.mark.parametrize(
    ("arguments", "flags", "words"),
    [
        ("loss=100", [], ("The other end does not hear me", "I hear nothing")),
        ("", ["--link-id", 1], ("I hear only other links",) * 2),
    ],
)
def test_each_end_says_what_it_lacks(folder, arguments, flags, words):
    slow = ["--rate", 1e6]
    with ExitStack() as stack:
        ends = [
            End(stack, folder, 0, "", flags=slow),
            End(stack, folder, 1, "", arguments, [*slow, *flags]),
        ]
        for end, wanted in zip(ends, words, strict=True):
            end.wait_until(lambda _, end=end, wanted=wanted: wanted in end.said())
        for end in ends:
            assert end.end() == 0
            assert "The link is up" not in end.said()


def in_namespace(script):
    """NET stands for the command, with a radio."""
    net = f"{shlex.join(COMMAND)} net {TUNING} --rate 1e6 --soapy driver=practice"
    command = [*NO_NETWORK, "sh", "-ec", script.replace("NET", net)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100, check=False)
    assert "Traceback" not in done.stderr
    return done


PREPARED = "ip tuntap add dev turbo0 mode tun user 0; ip address add 10.73.0.1/24 dev turbo0"


@pytest.mark.parametrize(
    ("script", "words"),
    [
        (f"{NO_PRIVILEGE} NET", "sudo ip tuntap add dev turbo0 mode tun user $USER"),
        (f"{PREPARED}; {NO_PRIVILEGE} NET", "bringing it up, needs the privilege CAP_NET_ADMIN"),
        ("unshare -m sh -c 'mount -t tmpfs none /dev/net; NET'", "cannot open /dev/net/tun"),
        ("NET --interface lo", "lo exists, and is not a plain TUN interface"),
        ("NET --tx-gain 99", "--tx-gain must be from -10 to 60 dB"),
        ("NET,profile=pluto --antennas 2", "Give fewer --streams or --antennas"),
        (  # no privilege is needed to get as far as the radio
            f"{PREPARED}; ip link set turbo0 up; "
            f"{NO_PRIVILEGE} NET,fail=stream,after=100000 --address 10.73.0.1/24 --mtu 1500",
            "The link never came up.\nturbomimo: the stream broke off",
        ),
    ],
)
def test_what_stands_in_the_way_is_named(folder, script, words):
    done = in_namespace(script)
    assert words in done.stderr
    assert done.returncode == 2


def test_the_interface_is_set_up_and_its_loss_ends_the_command(folder):
    with ExitStack() as stack:
        flags = ["--rate", 1e6, "--address", "fd73::1/64", "--mtu", 1400]
        end = End(stack, folder, 0, "", flags=flags)
        end.wait_for("silent")
        shown = end.spawn("ip", "address", "show", "turbo0").stdout.read()
        assert all(words in shown for words in ("UP", "mtu 1400", "qlen 256", "fd73::1/64"))
        rival = end.spawn(*end.command, stderr=subprocess.STDOUT)
        assert "another program is using turbo0" in rival.stdout.read()
        end.spawn("ip", "link", "delete", "turbo0").wait()
        assert end.end(None) == 2
        assert end.said().endswith("turbomimo: the interface turbo0 was deleted\n")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--tx-freq 2.41e9", "at least 5 MHz apart"),
        ("--tx-freq 2.412e9", "at least 5 MHz apart"),
        ("--tx-freq nan", "must be above 0"),
        ("--soapy driver=hackrf", "cannot send and receive at once"),
        ("--soapy driver=hackrf --tx-soapy driver=hackrf", "tell two of a kind apart"),
        ("--interface sixteen-letters-", "1 to 15 letters"),
        ("--interface a/b", "1 to 15 letters"),
        ("--address 10.73.0.1", "as in 10.73.0.1/24"),
        ("--address 10.73.0.256/24", "must be like"),
        ("--address 10.73.0.255/24", "not one that a host"),
        ("--mtu 67", "from 68 to 65535"),
        ("--mtu 1000 --address fd73::1/64", "from 1280 to"),
        ("--antennas 0", "--antennas"),
        ("--max-format 99", "--max-format"),
        ("--link-id -1", "--link-id"),
        ("--interval -1", "--interval"),
        ("-- no-such-program", "no such command"),
    ],
)
def test_wrong_flags_are_refused_before_anything_is_opened(flags, words, monkeypatch):
    monkeypatch.setattr(_cli.net, "TunDevice", pytest.fail)
    with pytest.raises((ValueError, OSError), match=words):
        _cli._run(f"net --soapy driver=practice {TUNING} {flags}".split())


@given(st.text("0123456789abcdef.:/%", max_size=20) | st.ip_addresses().map("{}/24".format))
def test_an_address_is_taken_or_refused_by_name(text):
    try:
        address = address_in(text)
    except ValueError as error:
        assert str(error).startswith("--address")  # noqa: PT017
    else:
        assert address.ip in address.network
        assert address.network.num_addresses > 1
