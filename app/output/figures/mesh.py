"""A mesh on Matplotlib axes: its cells, its partition and its named boundaries."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D

from app.mesh.mesh import Mesh
from app.runtime.arrays import Ints

LONGEST_LEGEND, LONGEST_NAME = 12, 32
VECTOR_CELLS = 20_000
"""Beyond this many, the cells of a PDF or SVG file are stored as an image."""


def draw_mesh(
    axes: Axes,
    mesh: Mesh,
    ranks: Ints | None = None,
    boundaries: Mapping[str, Ints] | None = None,
) -> None:
    """Draw the cells, tinted by ``ranks`` (an integer for each), and the boundaries with a legend.

    ``boundaries`` maps names to (n, 2) point indices, and defaults to the mesh's own. The legend
    goes under the axes, so the figure needs a constrained layout or a tight bounding box.
    """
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
    _draw_boundaries(axes, mesh, mesh.boundaries if boundaries is None else boundaries)


def _draw_boundaries(axes: Axes, mesh: Mesh, boundaries: Mapping[str, Ints]) -> None:
    handles, labels = [], []
    for index, (name, edges) in enumerate(boundaries.items()):
        colour = colormaps["tab20"]((2 * index + index // 10) % 20)
        lines = LineCollection(list(mesh.points[edges]), colors=[colour], linewidths=2)
        lines.set_capstyle("round")
        axes.add_collection(lines, autolim=False)
        handles.append(Line2D([], [], color=colour, linewidth=2))
        shown = "".join(letter if letter.isprintable() else "?" for letter in name)
        labels.append(shown if len(shown) <= LONGEST_NAME else shown[: LONGEST_NAME - 1] + "…")
    if len(labels) > LONGEST_LEGEND:
        labels[LONGEST_LEGEND - 1 :] = [f"and {len(labels) - LONGEST_LEGEND + 1} more"]
        handles[LONGEST_LEGEND - 1 :] = [Line2D([], [], linestyle="none")]
    if labels:
        legend = axes.legend(
            handles,
            [""] * len(labels),  # Matplotlib would hide a name that starts with an underscore
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=3.4 if axes.get_xlabel() else 2.2,
            ncol=min(len(labels), 4),
            frameon=False,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False)
