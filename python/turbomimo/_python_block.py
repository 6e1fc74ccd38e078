# SPDX-License-Identifier: GPL-3.0-or-later
"""The base of the blocks that are written in Python."""

from typing import Any, ClassVar

from gnuradio import gr

from . import _native


class PythonBlock(gr.sync_block):
    """A flowgraph does not keep a Python block alive, and crashes if it is collected."""

    _connected: ClassVar[dict[int, "PythonBlock"]] = {}

    def to_basic_block(self) -> Any:
        """Called for each connection. Also lets go of the blocks that no flowgraph has left."""
        # The newest may be part of the connect() call that is still under way.
        for key, block in list(self._connected.items())[:-16]:
            if not _native.other_owners(block.gateway):
                del self._connected[key]
        self._connected.pop(id(self), None)
        self._connected[id(self)] = self
        return self.gateway.to_basic_block()
