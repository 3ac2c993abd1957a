"""Maps of the fields and of the mesh, at their true aspect."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure

from app.mesh.mesh import Mesh
from app.output.figures.data import Frame
from app.output.figures.mesh import LONGEST_LEGEND, LONGEST_NAME, VECTOR_CELLS, draw_mesh
from app.runtime.arrays import Floats, Ints

TAIL_PERCENT = 0.1
"""The share of the area at each end of a field's range that may lie beyond its colours."""
WIDE = 1.8
"""Maps of a domain of at least this aspect are stacked, and others stand side by side."""
MAGNITUDE = colormaps["viridis"]
PRESSURE = ListedColormap(colormaps["magma"](np.linspace(0.12, 0.92, 256)))
"""Without its black and white ends, which would hide the outline and the cells."""
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.75, 0.95, 0.5, 0.45  # inches round each map


@dataclass(frozen=True)
class Map:
    """One field on a frame's pixels. With no ``colours``, its signs choose them."""

    title: str
    values: Floats
    colours: Colormap | None = None
    streamlines: Sequence[Floats] = ()
    with_cells: bool = False


def colour_limits(values: Floats) -> tuple[float, float]:
    """The range of the values, but for an end that lies far out, as at a singular corner."""
    finite = values[np.isfinite(values)].astype(float)
    if not finite.size:
        return -1.0, 1.0
    least, low, high, greatest = np.percentile(finite, [0, TAIL_PERCENT, 100 - TAIL_PERCENT, 100])
    reach = 0.2 * (high - low) or np.inf
    low = least if low - least <= reach else low
    high = greatest if greatest - high <= reach else high
    size = max(abs(low), abs(high))
    if high - low <= 1e-6 * size:  # constant, to the precision of the files
        return float(low - (0.1 * size or 1)), float(high + (0.1 * size or 1))
    return float(low), float(high)


def _arrange(
    size: Floats, count: int, below: float = _BELOW, narrowest: float = 1.4
) -> tuple[Figure, list[Axes]]:
    """Axes of the domain's shape. They are placed by hand, which wastes no space at any aspect."""
    wide = size[0] >= WIDE * size[1]
    columns = 1 if wide else 2 if count == 4 and size[1] < WIDE * size[0] else count
    rows = -(-count // columns)
    room = (8.5, 3.4) if wide else (4.6, 6.0) if count == 1 else (3.6, 5.5)
    width, height = size * (room / size).min()
    slot = np.array([max(width, narrowest), max(height, 0.9)])
    pitch = slot + [_LEFT + _RIGHT, below + _ABOVE]
    whole = pitch * [columns, rows]
    figure, axes = Figure(figsize=tuple(whole)), []
    for k in range(count):
        corner = pitch * [k % columns, rows - 1 - k // columns] + [_LEFT, below]
        x, y = (corner + (slot - [width, height]) / 2) / whole
        axes.append(figure.add_axes((x, y, width / whole[0], height / whole[1])))
        axes[-1].set_xlabel("$x$", labelpad=1)
        axes[-1].set_ylabel("$y$", labelpad=4, rotation=0, va="center")
        for axis, inches in ((axes[-1].xaxis, width), (axes[-1].yaxis, height)):
            if inches < 0.25:
                axis.set_ticks([])
    return figure, axes


def _set_title(figure: Figure, axes: Axes, title: str) -> None:
    """Over a narrow map, the title goes above the powers of ten of the axes."""
    narrow = axes.get_position().width * figure.get_figwidth() < 3
    axes.set_title(title, pad=16 if narrow else 6)


def _draw_colours(figure: Figure, axes: Axes, frame: Frame, shown: Map) -> None:
    low, high = colour_limits(shown.values)
    colours = shown.colours
    if colours is None and min(-low, high) > 0.05 * (high - low):
        colours, low, high = colormaps["coolwarm"], min(low, -high), max(high, -low)
    if colours is MAGNITUDE:
        low = 0.0
    image = axes.imshow(
        shown.values,
        cmap=colours or "cividis",
        vmin=low,
        vmax=high,
        origin="lower",
        extent=(frame.low[0], frame.high[0], frame.low[1], frame.high[1]),
        interpolation="none",
    )
    box, (width, height) = axes.get_position(), figure.get_size_inches()
    length = max(box.height, 0.9 / height)
    place = (box.x1 + 0.12 / width, box.y0 + (box.height - length) / 2, 0.13 / width, length)
    beyond = int((shown.values < low).any()) + 2 * int((shown.values > high).any())
    extend = ("neither", "min", "max", "both")[beyond]
    bar = figure.colorbar(image, cax=figure.add_axes(place), extend=extend)
    bar.ax.yaxis.set_offset_position("left")


def _draw_streamlines(axes: Axes, lines: Sequence[Floats], inch: float) -> None:
    """``inch`` is the length in the domain of an inch on the page."""
    axes.add_collection(LineCollection(lines, colors="white", linewidths=0.55), autolim=False)
    heads = []
    for number, line in enumerate(lines):
        k = int((len(line) - 1) * (0.3 + 0.4 * (0.618 * number % 1)))  # staggered, so none collide
        along = line[k + 1] - line[k]
        along *= 0.035 * inch / np.hypot(*along)
        across = 0.55 * np.array([-along[1], along[0]])
        heads.append(line[k] + np.array([along, across - along, -across - along]))
    axes.add_collection(PolyCollection(heads, facecolors="white", linewidths=0), autolim=False)


def _draw_edges(axes: Axes, ends: Floats, colour: tuple[float, ...], width: float) -> None:
    x, y = np.pad(ends, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T
    axes.plot(x, y, color=colour, linewidth=width, solid_capstyle="round", clip_on=False)


def boundary_edges(mesh: Mesh) -> Floats:
    return mesh.points[mesh.faces.points[mesh.boundary_faces]]


def maps_figure(mesh: Mesh, frame: Frame, maps: Sequence[Map]) -> Figure:
    """Some fields of one frame, each with its colour bar."""
    size = frame.high - frame.low
    figure, all_axes = _arrange(size, len(maps))
    for axes, shown in zip(all_axes, maps, strict=True):
        _draw_colours(figure, axes, frame, shown)
        axes.autoscale(False)
        inch = size[0] / (axes.get_position().width * figure.get_figwidth())
        _draw_streamlines(axes, shown.streamlines, inch)
        if shown.with_cells and mesh.cell_count <= VECTOR_CELLS:
            width = min(0.4, 10 / np.sqrt(mesh.cell_count))
            _draw_edges(axes, mesh.points[mesh.faces.points], (1, 1, 1, 0.55), width)
        _draw_edges(axes, boundary_edges(mesh), (0, 0, 0), 0.9)
        axes.spines[:].set_visible(False)
        _set_title(figure, axes, f"{shown.title}, $t$ = {frame.time:.6g}")
    return figure


def mesh_figure(mesh: Mesh, ranks: Ints | None, boundaries: Mapping[str, Ints]) -> Figure:
    """The cells, tinted by rank, and the names of the boundaries."""
    legend_rows = -(-min(len(boundaries), LONGEST_LEGEND) // 4)
    longest = sorted(min(len(name), LONGEST_NAME) for name in boundaries)[-4:]
    legend_width = sum(0.65 + 0.08 * letters for letters in longest) - _LEFT
    size = np.ptp(mesh.points, axis=0)
    below = _BELOW + 0.1 + 0.2 * legend_rows
    figure, (axes,) = _arrange(size + 0.02 * size.max(), 1, below, max(legend_width, 1.4))
    draw_mesh(axes, mesh, ranks, boundaries)
    if (legend := axes.get_legend()) is not None:
        legend.borderaxespad = 3.4  # below the label of the x axis
    parts = "" if ranks is None else f" on {len(np.unique(ranks))} ranks"
    _set_title(figure, axes, f"{mesh.cell_count:,} cell{'s' * (mesh.cell_count > 1)}{parts}")
    axes.spines[:].set_visible(False)
    return figure
