# SPDX-License-Identifier: GPL-3.0-or-later
"""A Linux TUN interface, set up with no other program.

GNU Radio's tuntap_pdu reads without ever holding back, aborts the process when its interface is
deleted, cuts long names short in silence, and gives one message for every failure.
"""

import errno
import importlib
import ipaddress
import os
import re
import socket
import struct
import sys
from dataclasses import dataclass
from pathlib import Path

Address = ipaddress.IPv4Interface | ipaddress.IPv6Interface

CLONE_DEVICE = "/dev/net/tun"
MOST_MTU = 65_535
_LEAST_MTU = {4: 68, 6: 1280}
"""By IP version."""
_QUEUE_PACKETS = 256
"""Half of Linux's, since TCP fills whatever queue there is. After a repeat it may send 200 at
once."""

# From linux/if_tun.h, sockios.h, if.h and rtnetlink.h.
_TUNSETIFF, _IFF_TUN_NO_PI, _IFF_UP = 0x400454CA, 0x1001, 1
_GET_FLAGS, _SET_FLAGS, _GET_ADDRESS, _SET_ADDRESS = 0x8913, 0x8914, 0x8915, 0x8916
_SET_NETMASK, _GET_MTU, _SET_MTU = 0x891C, 0x8921, 0x8922
_RTM_SETLINK, _NLM_F_REQUEST, _IFLA_TXQLEN = 19, 1, 13


def address_in(text: str) -> Address:
    try:
        address = ipaddress.ip_interface(text)
    except ValueError:
        raise ValueError(f"--address must be like 10.73.0.1/24 or fd73::1/64, not {text}") from None
    ip, network = address.ip, address.network
    if network.num_addresses == 1:
        raise ValueError(
            f"--address {text} leaves none for the other end. "
            f"Give its network's prefix, as in {ip}/{24 if ip.version == 4 else 64}."
        )
    edges = (network.network_address, network.broadcast_address)
    is_edge = ip.version == 4 and network.num_addresses > 2 and ip in edges
    if is_edge or ip.is_multicast or ip.is_loopback or ip.is_unspecified or not network.prefixlen:
        raise ValueError(f"--address {text} is not one that a host on a link can have")
    return address


@dataclass(frozen=True)
class TunSettings:
    """None leaves a setting as it is."""

    name: str
    address: Address | None = None
    mtu: int | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w.-]{0,14}", self.name, re.ASCII):
            raise ValueError(
                f"--interface takes 1 to 15 letters, digits, dots and dashes, not {self.name!r}"
            )
        least = _LEAST_MTU[self.address.version if self.address else 4]
        if self.mtu is not None and not least <= self.mtu <= MOST_MTU:
            raise ValueError(f"--mtu must be from {least} to {MOST_MTU}, not {self.mtu}")


class TunDevice:
    """Makes the interface, or joins a persistent one. Reads of `descriptor` never block."""

    def __init__(self, settings: TunSettings) -> None:
        if not sys.platform.startswith("linux"):
            raise OSError("net needs Linux, whose TUN interfaces it uses")
        self._ioctl = importlib.import_module("fcntl").ioctl
        self.settings = settings
        self._existed = settings.name in (name for _, name in socket.if_nameindex())
        self.descriptor = self._open()
        try:
            self._attach()
            self._configure()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Removes the interface, unless it is persistent."""
        os.close(self.descriptor)

    def _ways_to_privilege(self) -> str:
        name, address = self.settings.name, self.settings.address or "ADDRESS/PREFIX"
        mtu = f" mtu {self.settings.mtu}" if self.settings.mtu else ""
        making = f"  sudo ip tuntap add dev {name} mode tun user $USER\n" * (not self._existed)
        return (
            "Run this as root; or, to try it out, under `unshare -rn`; "
            "or have root prepare an interface for you:\n"
            f"{making}  sudo ip address add {address} dev {name}\n  sudo ip link set {name}{mtu} up"
        )

    @staticmethod
    def _open() -> int:
        try:
            return os.open(CLONE_DEVICE, os.O_RDWR | os.O_NONBLOCK)
        except OSError as error:
            advice = (
                f"Run this as root, or `sudo chmod 666 {CLONE_DEVICE}`, which most systems have"
                if error.errno == errno.EACCES
                else "Load its driver with `sudo modprobe tun`"
            )
            raise OSError(
                f"cannot open {CLONE_DEVICE}: {error.strerror}. {advice}. "
                f"A container needs --device {CLONE_DEVICE} --cap-add NET_ADMIN."
            ) from None

    def _request(self, value: bytes = b"") -> bytes:
        """A struct ifreq."""
        return struct.pack("16s24s", self.settings.name.encode(), value)

    def _attach(self) -> None:
        name = self.settings.name
        try:
            self._ioctl(
                self.descriptor, _TUNSETIFF, self._request(struct.pack("H", _IFF_TUN_NO_PI))
            )
        except OSError as error:
            another, ways = "Give another --interface.", self._ways_to_privilege()
            problems: dict[int | None, str] = {
                errno.EBUSY: f"another program is using {name}. {another}",
                errno.EINVAL: f"{name} exists, and is not a plain TUN interface. {another}",
                errno.EPERM: f"{name} belongs to another user, and using it needs CAP_NET_ADMIN. "
                f"Run this as root, or give another --interface."
                if self._existed
                else f"making {name} needs the privilege CAP_NET_ADMIN. {ways}",
            }
            fallback = f"cannot make {name}: {error.strerror}"
            raise OSError(problems.get(error.errno, fallback)) from None

    def _configure(self) -> None:
        """Changes only what differs, since the owner of a persistent interface may not."""
        settings = self.settings
        try:
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as control:

                def number(request: int, kind: str, value: int = 0) -> int:
                    answer = self._ioctl(control, request, self._request(struct.pack(kind, value)))
                    return int(struct.unpack_from(kind, answer, 16)[0])

                if not self._existed:
                    self._shorten_queue()
                if settings.mtu not in (None, number(_GET_MTU, "i")):
                    number(_SET_MTU, "i", settings.mtu or 0)
                if settings.address and not self._has(control, settings.address):
                    self._assign(control, settings.address)
                if not (flags := number(_GET_FLAGS, "H")) & _IFF_UP:
                    number(_SET_FLAGS, "H", flags | _IFF_UP)
        except OSError as error:
            if error.errno == errno.EPERM:
                raise OSError(
                    f"setting {settings.name}'s address or MTU, or bringing it up, needs the "
                    f"privilege CAP_NET_ADMIN. {self._ways_to_privilege()}"
                ) from None
            ipv6 = error.errno in (errno.EACCES, errno.EAFNOSUPPORT)
            why = "IPv6 is turned off here" if ipv6 else error.strerror
            raise OSError(f"cannot set {settings.name} up: {why}") from None

    def _shorten_queue(self) -> None:
        """By netlink, since the ioctl for this refuses the root of a user namespace."""
        link = struct.pack("BHiII", 0, 0, socket.if_nametoindex(self.settings.name), 0, 0)
        body = link + struct.pack("HHI", 8, _IFLA_TXQLEN, _QUEUE_PACKETS)
        header = struct.pack("IHHII", 16 + len(body), _RTM_SETLINK, _NLM_F_REQUEST, 0, 0)
        with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
            kernel.send(header + body)

    def _has(self, control: socket.socket, address: Address) -> bool:
        try:
            if address.version == 4:
                found = self._ioctl(control, _GET_ADDRESS, self._request())
                return bool(found[20:24] == address.ip.packed)
            rows = map(str.split, Path("/proc/net/if_inet6").read_text().splitlines())
            return (address.ip.packed.hex(), self.settings.name) in ((r[0], r[-1]) for r in rows)
        except OSError:
            return False

    def _assign(self, control: socket.socket, address: Address) -> None:
        if address.version == 4:
            for request, value in ((_SET_ADDRESS, address.ip), (_SET_NETMASK, address.netmask)):
                sockaddr = struct.pack("HH4s", socket.AF_INET, 0, value.packed)
                self._ioctl(control, request, self._request(sockaddr))
            return
        index = socket.if_nametoindex(self.settings.name)
        in6_ifreq = struct.pack("16sIi", address.ip.packed, address.network.prefixlen, index)
        with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as control6:
            self._ioctl(control6, _SET_ADDRESS, in6_ifreq)
