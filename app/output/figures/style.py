"""What all pictures share: one style, and no need of a screen."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

LONGEST_NAME, DOTS_AN_INCH = 32, 170
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c6d31")
"""Mostly Okabe and Ito's colours, which colour-blind readers can tell apart."""
_DASHES = ("-", "--")
MOST_CURVES = len(COLOURS) * len(_DASHES)
_STYLE: dict[str, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.1,
    "grid.color": "0.9",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
}


def render(draw: Callable[[], Figure], file_format: str) -> bytes:
    """The file of a figure, drawn in our style whatever the user's own."""
    picture = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw().savefig(picture, format=file_format, dpi=DOTS_AN_INCH)
    return picture.getvalue()


def panels(count: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    """A figure with ``count`` gridded axes, each ``size`` inches large."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(columns * size[0], rows * size[1]), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for one in axes:
        one.grid(True)
        one.set_axisbelow(True)
    return figure, axes


def curve_style(number: int) -> str:
    """The dashes that tell a curve from the earlier one of its colour."""
    return _DASHES[number // len(COLOURS)]


def shown_name(name: str) -> str:
    """A user's name, short and printable."""
    shown = "".join(letter if letter.isprintable() else "?" for letter in name)
    return shown if len(shown) <= LONGEST_NAME else shown[: LONGEST_NAME - 1] + "…"


def legend(figure: Figure, handles: Sequence[Any], names: Sequence[str], columns: int) -> None:
    """A legend under the figure, whose names stay plain text."""
    blank = [""] * len(names)  # Matplotlib would hide a name that starts with an underscore
    box = figure.legend(handles, blank, loc="lower center", ncol=columns)
    share = (0.12 + 0.2 * -(-len(names) // columns)) / figure.get_figheight()
    figure.set_layout_engine("constrained", rect=(0, share, 1, 1 - share))
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=shown_name(name), parse_math=False)
