"""A surface of triangles as an eye sees it, drawn on pixels.

VTK's renderer needs OpenGL, which compute nodes lack, and Matplotlib's 3D axes sort whole
triangles, which goes wrong on coarse or concave surfaces. So this keeps a depth for each pixel.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from app.mesh.simplices import area_vectors
from app.runtime.arrays import Bools, Floats, Ints
from app.runtime.jit import jit

PIXELS, LONGEST_SIDE = 1_000_000, 3000
CREASE = math.cos(math.radians(30))


@jit
def _paint(corners: Floats, chosen: Ints, seen: Ints, weights: Floats, depth: Floats) -> None:
    """Keep the nearest triangle of each pixel; ``corners`` are (column, row, nearness)."""
    for k in chosen:
        x, y, z = corners[k, :, 0], corners[k, :, 1], corners[k, :, 2]
        area = (x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])
        if abs(area) < 1e-12:
            continue
        for j in range(math.ceil(min(y[0], y[1], y[2])), int(max(y[0], y[1], y[2])) + 1):
            for i in range(math.ceil(min(x[0], x[1], x[2])), int(max(x[0], x[1], x[2])) + 1):
                b = ((i - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (j - y[0])) / area
                c = ((x[1] - x[0]) * (j - y[0]) - (i - x[0]) * (y[1] - y[0])) / area
                a = 1 - b - c
                nearness = a * z[0] + b * z[1] + c * z[2]
                if min(a, b, c) > -1e-9 and nearness > depth[j, i]:
                    seen[j, i], depth[j, i] = k, nearness
                    weights[j, i, 0], weights[j, i, 1], weights[j, i, 2] = a, b, c


def _eye(size: Floats) -> Floats:
    """Rows that point right, up and at the eye: y is up, and the longer of x and z lies across."""
    towards = np.array([0.6, 0.45, 1.0] if size[0] >= size[2] else [1.0, 0.45, 0.6])
    right = np.cross([0.0, 1.0, 0.0], towards)
    rows = np.array([right, np.cross(towards, right), towards])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


class View:
    """The boundary ``triangles`` (n, 3, 3), whose normals point out of the fluid.

    A view that is ``opened`` leaves out the walls between the eye and the fluid, and so shows the
    far walls and any obstacles. ``seen`` has each pixel's triangle, or -1.
    """

    def __init__(self, triangles: Floats, opened: bool) -> None:
        self.title = "without the near walls" if opened else "from outside"
        self.low, self.high = triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))
        self.eye = _eye(self.high - self.low)
        corners = (triangles - self.low) / (self.high - self.low).max() @ self.eye.T
        corners -= corners.min(axis=(0, 1))
        size = corners.max(axis=(0, 1))[:2]
        corners = corners / max(math.sqrt(size.prod() / PIXELS), size.max() / LONGEST_SIDE) + 2
        normals = area_vectors(corners)
        self._normals = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
        shape = tuple(corners.max(axis=(0, 1))[1::-1].astype(int) + 4)
        self.seen, self._depth = np.full(shape, -1), np.zeros(shape)
        self._weights = np.zeros((*shape, 3))
        chosen = np.flatnonzero((normals[:, 2] < 0) == opened)
        _paint(corners, chosen, self.seen, self._weights, self._depth)

    def interpolate(self, values: Floats) -> Floats:
        """The pixels of ``values`` at the triangles' corners; NaN beside the surface."""
        return np.where(self.seen < 0, np.nan, (values[self.seen] * self._weights).sum(axis=2))

    def _edges(self, groups: Ints) -> Bools:
        """The pixels where the surface ends or is creased, or where ``groups`` changes."""
        normals, label = self._normals[self.seen], np.append(groups, -1)[self.seen]
        edges = np.zeros(self.seen.shape, dtype=bool)
        for here, there in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
            apart = (normals[here] * normals[there]).sum(axis=2) < CREASE
            apart |= abs(self._depth[here] - self._depth[there]) > 20
            edges[here] |= apart | (label[here] != label[there])
        return edges

    def picture(self, colours: Floats, groups: Ints, shading: float) -> Floats:
        """The pixels' ``colours``, lit from the upper left, with a line round each group."""
        lamp = np.array([-0.35, 0.6, 0.72])
        light = 1 - shading * (1 - abs(self._normals @ lamp))
        image = np.where(self.seen[..., None] < 0, 1.0, colours[..., :3] * light[self.seen, None])
        image[self._edges(groups)] *= 0.3
        return image


def draw_views(axes: Axes, views: Sequence[View], pictures: Sequence[Floats]) -> None:
    """Put some views of one surface on plain axes, with their titles and the directions."""
    height, width = views[0].seen.shape
    unit = max(width, height)
    step = (0, -height - 0.1 * unit) if width > 1.6 * height else (width + 0.06 * unit, 0)
    for k, (view, picture) in enumerate(zip(views, pictures, strict=True)):
        x, y = k * step[0], k * step[1]
        extent = (x, x + width, y, y + height)
        axes.imshow((255 * picture).astype(np.uint8), origin="lower", extent=extent)
        axes.text(x + width / 2, y + height + 0.01 * unit, view.title, ha="center", va="bottom")
    arm = 0.045 * max(x + width, height - y)
    origin = np.array([-1.3 * arm, y + arm])
    for name, direction in zip("xyz", views[0].eye[:2].T * arm, strict=True):
        axes.plot(*np.array([origin, origin + direction]).T, color="0.3", linewidth=0.8)
        label = origin + direction * (1 + 0.35 * arm / np.hypot(*direction))
        axes.text(label[0], label[1], f"${name}$", ha="center", va="center")
    axes.set(xlim=(-2.8 * arm, x + width), ylim=(y, height + 0.07 * unit), aspect="equal")
    ends = zip("xyz", views[0].low, views[0].high, strict=True)
    axes.set_xlabel(",   ".join(f"${name}$ from {a:.4g} to {b:.4g}" for name, a, b in ends))
    axes.set(xticks=[], yticks=[], ylabel="", frame_on=False)
