"""A mesh on Matplotlib axes: its cells, its partition and its named boundaries."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from app.mesh.mesh import Mesh
from app.output.figures.arrange import BELOW, LEFT, arrange, set_title
from app.output.figures.style import shown_name
from app.output.figures.surface import View, draw_views
from app.runtime.arrays import Floats, Ints

LONGEST_LEGEND = 12
VECTOR_CELLS = 20_000
"""Beyond this many, the cells of a PDF or SVG file are stored as an image."""
OUTLINED_CELLS = 40_000
"""With more cells than this on a 3D boundary, their edges would hide its colours."""


def draw_mesh(
    axes: Axes,
    mesh: Mesh,
    ranks: Ints | None = None,
    boundaries: Mapping[str, Ints] | None = None,
) -> None:
    """Draw the cells, tinted by ``ranks`` (an integer for each), and the boundaries with a legend.

    ``axes`` are plain ones in 3D too, where they get several views of the boundary. ``boundaries``
    maps names to faces as point indices, and defaults to the mesh's own. The legend goes under the
    axes, so the figure needs a constrained layout or a tight bounding box.
    """
    if axes.name == "3d":
        axes.set_axis_off()
        axes = axes.inset_axes((0, 0, 1, 1))
    boundaries = mesh.boundaries if boundaries is None else boundaries
    (_draw_polygons if mesh.dimension == 2 else _draw_surface)(axes, mesh, ranks, boundaries)
    _draw_legend(axes, list(boundaries))


def _boundary_colours(count: int) -> Floats:
    index = np.arange(count)
    return colormaps["tab20"]((2 * index + index // 10) % 20)


def _draw_polygons(
    axes: Axes, mesh: Mesh, ranks: Ints | None, boundaries: Mapping[str, Ints]
) -> None:
    corners = mesh.points[mesh.vertices]
    tints = np.array([[0.95, 0.96, 0.98]])
    if ranks is not None:
        tints = colormaps["Set3"](np.asarray(ranks) % 12)
    cells = PolyCollection(
        np.split(corners, mesh.offsets[1:-1]),
        facecolors=tints,
        edgecolors="0.25",
        linewidths=min(0.6, 14 / np.sqrt(mesh.cell_count)),
        rasterized=mesh.cell_count > VECTOR_CELLS,
    )
    axes.add_collection(cells, autolim=False)
    low, high = corners.min(axis=0), corners.max(axis=0)
    margin = 0.01 * (high - low).max()
    axes.set_xlim(low[0] - margin, high[0] + margin)
    axes.set_ylim(low[1] - margin, high[1] + margin)
    axes.set_aspect("equal")
    for edges, colour in zip(boundaries.values(), _boundary_colours(len(boundaries)), strict=True):
        lines = LineCollection(list(mesh.points[edges]), colors=[colour], linewidths=2)
        lines.set_capstyle("round")
        axes.add_collection(lines, autolim=False)


def _draw_surface(
    axes: Axes, mesh: Mesh, ranks: Ints | None, boundaries: Mapping[str, Ints]
) -> None:
    """A named surface inside the mesh shows from both its sides in the opened view."""
    labels = np.full(len(mesh.faces.points) + 1, -1)
    for label, faces in reversed(list(enumerate(boundaries.values()))):
        labels[mesh.find_faces(faces)] = label
    inner = np.flatnonzero((labels[:-1] >= 0) & (mesh.faces.cells[:, 1] >= 0))
    faces = np.concatenate([mesh.boundary_faces, inner, inner])
    triangles, cells = mesh.points[mesh.faces.points[faces]], mesh.faces.cells[faces, 0]
    triangles[len(faces) - len(inner) :] = triangles[len(faces) - len(inner) :, ::-1]
    palette = np.vstack([_boundary_colours(len(boundaries)), [0.85, 0.86, 0.88, 1]])
    views = [View(triangles, opened) for opened in (False, True)]
    colours = [palette[labels[faces]]] * 2
    if ranks is not None:
        views.append(copy(views[0]))
        views[2].title = "ranks"
        colours.append(colormaps["Set3"](np.asarray(ranks)[cells] % 12))
    groups = cells if len(np.unique(cells)) <= OUTLINED_CELLS else labels[faces] + 1
    pictures = [v.picture(c[v.seen], groups, 0.4) for v, c in zip(views, colours, strict=True)]
    draw_views(axes, views, pictures)


def _draw_legend(axes: Axes, names: list[str]) -> None:
    handles = [Line2D([], [], color=c, linewidth=2) for c in _boundary_colours(len(names))]
    labels = [shown_name(name) for name in names]
    if len(labels) > LONGEST_LEGEND:
        labels[LONGEST_LEGEND - 1 :] = [f"and {len(labels) - LONGEST_LEGEND + 1} more"]
        handles[LONGEST_LEGEND - 1 :] = [Line2D([], [], linestyle="none")]
    if labels:
        legend = axes.legend(
            handles,
            [""] * len(labels),  # Matplotlib would hide a name that starts with an underscore
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=3.4 if axes.get_xlabel() and len(axes.get_xticks()) else 2.2,
            ncol=min(len(labels), 4),
            frameon=False,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False)


def mesh_figure(
    mesh: Mesh, ranks: Ints | None = None, boundaries: Mapping[str, Ints] | None = None
) -> Figure:
    """A whole figure round ``draw_mesh``, of a shape that suits the mesh."""
    boundaries = mesh.boundaries if boundaries is None else boundaries
    legend_rows = -(-min(len(boundaries), LONGEST_LEGEND) // 4)
    longest = sorted(len(shown_name(name)) for name in boundaries)[-4:]
    legend_width = sum(0.65 + 0.08 * letters for letters in longest) - LEFT
    size, below = np.ptp(mesh.points, axis=0)[:2], BELOW + 0.1 + 0.2 * legend_rows
    figure, (axes,) = arrange([size + 0.02 * size.max()], below, max(legend_width, 1.4))
    draw_mesh(axes, mesh, ranks, boundaries)
    if mesh.dimension == 3:
        size = np.ptp([axes.get_xlim(), axes.get_ylim()], axis=1)
        width, height = size * ([9.0, 7.0] / size).min()
        whole = max(width + 0.6, legend_width + 2 * LEFT, 6), height + below + 0.45
        figure.set_size_inches(whole)
        axes.set_position((0.02, below / whole[1], 0.96, height / whole[1]))
    parts = "" if ranks is None else f" on {len(np.unique(ranks))} ranks"
    set_title(figure, axes, f"{mesh.cell_count:,} cell{'s' * (mesh.cell_count > 1)}{parts}")
    axes.spines[:].set_visible(False)
    return figure
