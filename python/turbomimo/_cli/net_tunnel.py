# SPDX-License-Identifier: GPL-3.0-or-later
"""IP packets between a TUN interface and a `link_node`."""

import errno
import os
import select
import threading
from typing import Any

import pmt

from .._base.lifetimes import GeneralPythonBlock
from .._blocks.pdus import bytes_of
from .._io.tun import MOST_MTU, TunDevice
from .._node import link_node

_PORT = pmt.intern("received")
_WAKE = 0.1
"""Seconds between the reader's looks at whether it should end."""


class Tunnel(GeneralPythonBlock):
    """Reads only while the node has room, so that the kernel's queue is the one that fills."""

    def __init__(self, device: TunDevice, node: link_node) -> None:
        super().__init__("tunnel", None, None)
        self.rejected = 0
        """Datagrams that the kernel refused: not IP, or the interface was down."""
        self.error: OSError | None = None
        self._device, self._node = device, node
        self._stopping = threading.Event()
        self._reader = threading.Thread(target=self._read, name="tunnel", daemon=True)
        self.message_port_register_in(_PORT)
        self.set_msg_handler(_PORT, self._write)

    def start(self) -> bool:
        self._reader.start()
        return True

    def stop(self) -> bool:
        self._stopping.set()
        self._reader.join()
        return True

    def _write(self, pdu: Any) -> None:
        try:
            os.write(self._device.descriptor, bytes_of(pdu))
        except OSError:
            self.rejected += 1

    def _read(self) -> None:
        descriptor = self._device.descriptor
        arrivals, faults = select.poll(), select.poll()
        arrivals.register(descriptor, select.POLLIN)
        faults.register(descriptor, select.POLLERR)
        while not self._stopping.is_set():
            if not (self._node.wait_for_room(_WAKE) or faults.poll(0)):
                continue
            try:
                self._node.send(os.read(descriptor, MOST_MTU))
            except BlockingIOError:
                arrivals.poll(1000 * _WAKE)
            except OSError as error:
                deleted = error.errno in (errno.EBADFD, errno.EFAULT)
                why = "was deleted" if deleted else f"cannot be read: {error.strerror}"
                self.error = OSError(f"the interface {self._device.settings.name} {why}")
                return
