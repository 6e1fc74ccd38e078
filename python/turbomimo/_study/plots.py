# SPDX-License-Identifier: GPL-3.0-or-later
"""The figures."""

import io
import textwrap
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path
from typing import Any

from .._base.optional import from_distribution
from .._io.writing import File, replace_file
from .link import Link
from .tally import Row

OPERATING_POINT = "SNR for 1% frame errors (dB)"


def new_figure(columns: int = 1, size: tuple[float, float] = (7.5, 5.2)) -> tuple[Any, list[Any]]:
    figure = from_distribution("matplotlib.figure", "Plotting").Figure(size, 110, layout="tight")
    axes = list(figure.subplots(1, columns, squeeze=False)[0])
    for panel in axes:
        panel.grid(True, which="both", alpha=0.25)
    return figure, axes


def check_writable(file: File) -> None:
    """Fails now, not after the simulation."""
    if Path(file).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"a plot's name must end in .png, .pdf or .svg, not {file}")
    from_distribution("matplotlib.figure", "Plotting")


def _outline(settings: dict[str, Any]) -> list[str]:
    code = settings["code"]
    return [
        f"{settings['streams']} x {settings['rx_antennas']} (streams x antennas)",
        f"{settings['points'].split(':')[0]} points",
        f"code {code.split(':')[0] if isinstance(code, str) else '/'.join(code)}",
        f"{settings['info_bits']} bits in {settings['vectors']} vectors",
        f"channel {settings['channel']}",
        f"{settings['detector'].split(':')[0]} detector",
    ]


def describe(link: Link, channel: str) -> str:
    """The link in words, so that a saved plot says what it shows. `channel` is its name or file."""
    settings = link._settings()
    parts = _outline(settings | {"channel": Path(channel).name})
    usual = Link(link._fmt, "rayleigh")._settings() | {"spacing": 1.0, "los": False, "puncture": ""}
    parts += [
        name if value is True else f"{name} {value}"
        for name, value in settings.items()
        if name not in ("rx_antennas", "channel", "detector") and value != usual.get(name, value)
    ]
    return ", ".join(parts)


def in_common(links: list[dict[str, Any]]) -> str:
    """What is the same in the outlines of some links' stored settings."""
    try:
        first, *others = map(_outline, links)
    except (KeyError, TypeError, AttributeError):  # rows come with none
        return ""
    return ", ".join(part for part in first if all(part in other for other in others))


def _write(figure: Any, file: File) -> None:
    drawn = io.BytesIO()
    # Publishers refuse the Type 3 fonts that Matplotlib would embed.
    with from_distribution("matplotlib", "Plotting").rc_context({"pdf.fonttype": 42}):
        figure.savefig(drawn, format=Path(file).suffix.lower().lstrip("."))
    replace_file(file, drawn.getvalue())


def save(figure: Any, file: File | None, title: str) -> None:
    if title:
        lines = textwrap.fill(title, int(13 * figure.get_figwidth()))
        figure.suptitle(lines, fontsize=9, parse_math=False)
    if file is not None:
        _write(figure, file)


def by(key: str, rows: Iterable[Row]) -> list[tuple[Any, list[Row]]]:
    ordered = sorted(rows, key=lambda row: row[key])
    return [(value, list(group)) for value, group in groupby(ordered, lambda row: row[key])]


def passes(count: int) -> str:
    return f"{count} iteration{'s' * (count > 1)}"


def _labelled_curve(panel: Any, curve: list[Row], cost: str, labels: bool, **style: Any) -> None:
    found = [row for row in curve if row["snr_db"] is not None]
    (line,) = panel.plot([r["snr_db"] for r in found], [r[cost] for r in found], ms=4, **style)
    for row in found if labels else []:
        text = "∞" if row["setting"] is None else f"{row['setting']:g}"
        place = (row["snr_db"], row[cost])
        if any(
            other.get_text() == text
            and abs(other.xy[0] - place[0]) < 0.2
            and 0.9 < other.xy[1] / place[1] < 1.1
            for other in panel.texts
        ):
            continue  # the list decoder's curves nearly coincide
        shift = {"xytext": (4, 3), "textcoords": "offset points"}
        panel.annotate(text, place, color=line.get_color(), fontsize=7, **shift)


def node_trade_off(rows: list[Row], file: File, channel: str, with_lists: bool) -> None:
    """The paper's first figure, or its second."""
    figure, (panel,) = new_figure(size=(11, 6.5) if with_lists else (8.5, 5.6))
    panel.margins(x=0.07)
    for colour, (count, group) in enumerate(by("iterations", rows)):
        for family, name, style in (
            ("sphere", "Single tree search", {"marker": "o"}),
            ("list", "List decoder", {"marker": "s", "linestyle": "--"}),
        )[: 1 + with_lists]:
            curve = [row for row in group if row["family"] == family]
            label = f"{name}, {passes(count)}" if with_lists else passes(count)
            _labelled_curve(
                panel, curve, "paper_nodes", True, color=f"C{colour}", label=label, **style
            )
    labels = "clipping levels" + (" and list sizes" if with_lists else "")
    panel.set(yscale="log", xlabel=OPERATING_POINT, ylabel="Cumulative nodes per vector")
    title = f"4x4 16-QAM on {Path(channel).name}, sorted QR; labels are {labels}"
    panel.set_title(title, fontsize=10, parse_math=False)
    panel.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    _write(figure, file)


def time_trade_off(rows: list[Row], file: File, link: str) -> None:
    figure, (panel,) = new_figure(size=(8.5, 5.6))
    families = {
        "sphere": "Sphere",
        "corrected": "Sphere with LLR correction",
        "list": "List decoder",
        "mmse-pic": "MMSE-PIC",
        "mmse": "Linear MMSE",
    }
    markers = dict(zip((1, 2, 4, 8), "os^D", strict=True))
    for colour, (family, name) in enumerate(families.items()):
        panel.plot([], [], color=f"C{colour}", label=name)
        for count, curve in by("iterations", (row for row in rows if row["family"] == family)):
            style = {"color": f"C{colour}", "marker": markers[count], "linewidth": 0.8}
            _labelled_curve(panel, curve, "cpu_us", False, **style)
    for count, marker in markers.items():
        panel.plot([], [], marker, color="grey", label=passes(count))
    panel.set(yscale="log", xlabel=OPERATING_POINT, ylabel="CPU time per frame (µs)")
    panel.set_title("Detector and decoder; a line joins clipping levels or list sizes", fontsize=10)
    panel.legend(fontsize=8, ncols=2)
    save(figure, file, link)


def exit_chart(chart: dict[str, Any], file: File, link: str) -> None:
    figure, (panel,) = new_figure(size=(6, 6))
    panel.plot(chart["prior"], chart["detector"], label=f"Detector at {chart['snr_db']:g} dB")
    panel.plot(chart["decoder"], chart["prior"], label="Decoder (axes swapped)")
    panel.plot(*zip(*chart["trajectory"], strict=True), "k.-", lw=1, label="Measured trajectory")
    panel.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    panel.set_xlabel("Information from decoder to detector (bit)")
    panel.set_ylabel("Information from detector to decoder (bit)")
    panel.legend(loc="lower right")
    save(figure, file, link)
