# SPDX-License-Identifier: GPL-3.0-or-later
"""Qt widgets that fetch what they show, five times a second."""

import html
import math
from collections.abc import Callable, Iterable
from itertools import cycle
from typing import Any

from PyQt5 import QtCore, QtGui, QtWidgets

# isort: split
import pyqtgraph  # after PyQt5, or it might choose another Qt than GNU Radio's

from .._base.arguments import Array

Curves = Callable[[], dict[str, tuple[Array, Array]]]
_COLOURS = (  # one for each path of a 4x4 channel
    *("#1f77b4", "#d62728", "#2ca02c", "#ff7f0e", "#9467bd", "#8c564b", "#17becf", "#555555"),
    *("#000080", "#e377c2", "#bcbd22", "#800000", "#00605a", "#e6b800", "#c000c0", "#999999"),
)
_LEGEND_COLUMNS = 40  # characters to a line: eight paths of a channel


def _keep_fresh(widget: Any, refresh: Callable[[], None]) -> Any:
    timer = QtCore.QTimer(widget)
    timer.timeout.connect(refresh)
    timer.start(200)
    return widget


def text_panel(title: str, text: Callable[[], str], columns: int, lines: int = 0) -> Any:
    """Stands still while it is scrolled down or has a selection, so that it can be read."""
    box, view = QtWidgets.QGroupBox(title), QtWidgets.QPlainTextEdit()
    view.setReadOnly(True)
    view.setLineWrapMode(QtWidgets.QPlainTextEdit.NoWrap)
    font = QtGui.QFont("monospace")
    font.setStyleHint(QtGui.QFont.TypeWriter)
    view.setFont(font)
    metrics = view.fontMetrics()
    height = max(140, metrics.lineSpacing() * (lines + 3))
    view.setMinimumSize(metrics.horizontalAdvance("0" * (columns + 3)), height)
    QtWidgets.QVBoxLayout(box).addWidget(view)

    def refresh() -> None:
        if view.verticalScrollBar().value() == 0 and not view.textCursor().hasSelection():
            view.setPlainText(text())

    return _keep_fresh(box, refresh)


def _legend(names: Iterable[str]) -> str:
    lines, used = [""], 0
    for name, colour in zip(names, cycle(_COLOURS)):
        if used and used + len(name) + 2 > _LEGEND_COLUMNS:
            lines.append("")
            used = 0
        used += len(name) + 2
        lines[-1] += f'<span style="color: {colour}">■</span>{html.escape(name)}&nbsp; '
    return "<br>".join(lines)


def _plot(title: str, curves: Curves, x: str, y: str, style: Callable[[str], Any]) -> Any:
    plot = pyqtgraph.PlotWidget(background="w")
    plot.setMinimumSize(320, 240)
    plot.setTitle(html.escape(title), color="k")
    plot.showGrid(True, True, 0.15)
    legend = pyqtgraph.LabelItem(color="k")  # pyqtgraph's own would lie on the curves
    layout = plot.getPlotItem().layout
    layout.addItem(legend, layout.rowCount(), 0, 1, layout.columnCount())
    layout.setContentsMargins(1, 1, 10, 1)  # for the last tick's label
    for side, label in (("bottom", x), ("left", y)):
        axis = plot.getAxis(side)
        axis.enableAutoSIPrefix(False)
        axis.setTextPen("k")
        axis.setLabel(label, color="#000")
    drawn: dict[str, Any] = {}

    def refresh() -> None:
        newest = curves()
        if newest.keys() != drawn.keys():
            plot.clear()
            drawn.clear()
            legend.setText(_legend(newest))
            plot.setMinimumWidth(max(320, math.ceil(legend.minimumWidth()) + 12))
            for name, colour in zip(newest, cycle(_COLOURS)):
                drawn[name] = plot.plot(name=html.escape(name), **style(colour))
        for name, points in newest.items():
            if len(points[0]) > 1:  # pyqtgraph fails on a line of one point
                drawn[name].setData(*points)

    return _keep_fresh(plot, refresh)


def line_plot(
    title: str,
    curves: Curves,
    x: str,
    y: str,
    span: tuple[float, float] | None = None,
    floor: float = 0,
) -> Any:
    """A `floor` above 0 makes the vertical axis logarithmic, from there to 1."""
    plot = _plot(title, curves, x, y, lambda colour: {"pen": pyqtgraph.mkPen(colour, width=2)})
    if floor:
        plot.setLogMode(y=True)
        plot.setYRange(math.log10(floor), 0)
        decades = range(math.floor(math.log10(floor)), 1)
        plot.getAxis("left").setTicks([[(power, f"{10.0**power:g}") for power in decades]])
    if span:
        plot.setXRange(*span, padding=0.01)
    return plot


def scatter_plot(title: str, curves: Curves) -> Any:
    dots = {"pen": None, "symbol": "o", "symbolSize": 4, "symbolPen": None}
    plot = _plot(title, curves, "In-phase", "Quadrature", lambda c: dots | {"symbolBrush": c})
    plot.setAspectLocked()
    plot.setRange(xRange=(-1.6, 1.6), yRange=(-1.6, 1.6))
    return plot
