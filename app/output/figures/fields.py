"""Maps of the fields, at their true aspect."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure

from app.mesh.mesh import Mesh
from app.output.figures.arrange import arrange, set_title
from app.output.figures.mesh import VECTOR_CELLS
from app.output.figures.sections import Section
from app.runtime.arrays import Floats

TAIL_PERCENT = 0.1
"""The share of the area at each end of a field's range that may lie beyond its colours."""
MAGNITUDE = colormaps["viridis"]
PRESSURE = ListedColormap(colormaps["magma"](np.linspace(0.12, 0.92, 256)))
"""Without its black and white ends, which would hide the outline and the cells."""


@dataclass(frozen=True)
class Map:
    """One field on a section's pixels. With no ``colours``, its signs choose them."""

    section: Section
    title: str
    values: Floats
    colours: Colormap | None = None
    streamlines: Sequence[Floats] = ()
    with_cells: bool = False
    logarithmic: bool = False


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


def _draw_colours(figure: Figure, axes: Axes, shown: Map, low: float, high: float) -> None:
    section = shown.section
    colours = shown.colours
    if colours is None and min(-low, high) > 0.05 * (high - low):
        colours, low, high = colormaps["coolwarm"], min(low, -high), max(high, -low)
    if colours is MAGNITUDE:
        low = 0.0
    scale = LogNorm if shown.logarithmic and high > 30 * low > 0 else Normalize
    image = axes.imshow(
        shown.values,
        cmap=colours or "cividis",
        norm=scale(low, high),
        origin="lower",
        extent=(section.low[0], section.high[0], section.low[1], section.high[1]),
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


def maps_figure(mesh: Mesh, maps: Sequence[Map], when: str) -> Figure:
    """Some maps of one frame, each with its colour bar. Those of one title share their colours."""
    figure, all_axes = arrange([shown.section.high - shown.section.low for shown in maps])
    for axes, shown in zip(all_axes, maps, strict=True):
        section, plane = shown.section, shown.section.plane
        alike = [other.values.ravel() for other in maps if other.title == shown.title]
        _draw_colours(figure, axes, shown, *colour_limits(np.concatenate(alike)))
        axes.autoscale(False)
        width = axes.get_position().width * figure.get_figwidth()
        _draw_streamlines(axes, shown.streamlines, (section.high - section.low)[0] / width)
        across = mesh.cell_count ** (1 / mesh.dimension)
        if shown.with_cells and across**2 <= VECTOR_CELLS:
            _draw_edges(axes, plane.edges(mesh, np.s_[:]), (1, 1, 1, 0.55), min(0.4, 10 / across))
        _draw_edges(axes, plane.edges(mesh, mesh.boundary_faces), (0, 0, 0), 0.9)
        axes.spines[:].set_visible(False)
        axes.xaxis.label.set_text(f"${'xyz'[plane.axes[0]]}$")
        axes.yaxis.label.set_text(f"${'xyz'[plane.axes[1]]}$")
        where = "" if plane.level is None else f", ${'xyz'[plane.normal]}$ = {plane.level:.4g}"
        set_title(figure, axes, shown.title + where + when)
    return figure
