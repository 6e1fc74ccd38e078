# SPDX-License-Identifier: GPL-3.0-or-later
"""Base classes for the blocks that GNU Radio would free too soon, or never."""

import weakref
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, ClassVar

from gnuradio import gr

from .. import _native


class _KeptAlive:
    """A flowgraph does not keep a Python block alive, and crashes if it is collected."""

    gateway: Any
    _connected: ClassVar[dict[int, "_KeptAlive"]] = {}

    def to_basic_block(self) -> Any:
        """Called for each connection. Also lets go of the blocks that no flowgraph has left."""
        # The newest may be part of the connect() call that is still under way.
        for key, block in list(self._connected.items())[:-16]:
            if not _native.other_owners(block.gateway):
                del self._connected[key]
        self._connected.pop(id(self), None)
        self._connected[id(self)] = self
        return self.gateway.to_basic_block()


class PythonBlock(_KeptAlive, gr.sync_block):
    pass


class GeneralPythonBlock(_KeptAlive, gr.basic_block):
    pass


@dataclass
class _Cycle:
    """The references that a hier block holds to itself."""

    hier: Any
    edges: list[tuple[Any, str, Any, str]] = field(default_factory=list)
    references: int = 0

    def break_if_unused(self) -> bool:
        if _native.other_owners(self.hier) > self.references:
            return False
        for edge in self.edges:
            self.hier.primitive_msg_disconnect(*edge)
        self.hier.disconnect_all()
        return True


class HierBlock(gr.hier_block2):
    """A hier block with a message port owns itself, and so would keep its buffers for ever.

    Those are shared memory segments, of which a machine has a few thousand.
    """

    _orphans: ClassVar[deque[_Cycle]] = deque()
    """Of the blocks that Python has dropped, and that a flowgraph may still use."""

    def __init__(self, name: str, inputs: Any, outputs: Any) -> None:
        with suppress(IndexError):  # another thread took the last
            for _ in range(len(self._orphans)):
                if not (orphan := self._orphans.popleft()).break_if_unused():
                    self._orphans.append(orphan)
        super().__init__(name, inputs, outputs)
        self._cycle = _Cycle(self._impl)
        weakref.finalize(self, self._orphans.append, self._cycle)

    def _export_messages(self, inner: Any, port: str) -> None:
        self.message_port_register_hier_out(port)
        self.msg_connect(inner, port, self, port)
        self._cycle.edges.append((inner, port, self._impl, port))
        self._cycle.references = _native.other_owners(self._impl)
