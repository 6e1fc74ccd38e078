# SPDX-License-Identifier: GPL-3.0-or-later
"""A plot's legend covers no curve, and is whole at the plot's smallest size."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import numpy as np
from PyQt5 import Qt
from gnuradio.turbomimo._blocks import widgets
application = Qt.QApplication([])
names = [f"h{n:02}" for n in range(15)] + ["<b>"]
plot = widgets.line_plot("", lambda: dict.fromkeys(names, (np.arange(3), np.ones(3))), "x", "y")
plot.resize(1, 1)
plot.show()
loop = Qt.QEventLoop()
while not plot.listDataItems():
    loop.processEvents(loop.WaitForMoreEvents)
plot.grab()
loop.processEvents()
(legend,) = (i for i in plot.items() if hasattr(i, "toPlainText") and "h00" in i.toPlainText())
assert all(name in legend.toPlainText() for name in names)
assert not legend.sceneBoundingRect().intersects(plot.getViewBox().sceneBoundingRect())
assert Qt.QRectF(plot.rect()).contains(legend.sceneBoundingRect())
print(len({curve.opts["pen"].color().name() for curve in plot.listDataItems()}))
"""


def test_sixteen_curves_have_a_legend_of_their_own_colours_beside_them():
    pytest.importorskip("gnuradio.qtgui")
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    colours = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, timeout=100)
    assert int(colours) == 16
