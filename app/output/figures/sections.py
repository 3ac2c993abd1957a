"""A frame's fields on pixels: the whole of a 2D domain, or flat slices of a 3D one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkFiltersCore import vtkProbeFilter

from app.mesh.mesh import Mesh
from app.output.figures.arrange import WIDE
from app.runtime.arrays import Floats, Ints
from app.runtime.errors import InputError

PIXELS, LONGEST_SIDE = 500_000, 2400


@dataclass(frozen=True)
class Plane:
    """The coordinates ``axes`` run across and up. In 3D the third one has the value ``level``."""

    axes: tuple[int, int] = (0, 1)
    level: float | None = None

    @property
    def normal(self) -> int:
        return 3 - sum(self.axes)

    def edges(self, mesh: Mesh, faces: Ints | slice) -> Floats:
        """Where some faces of the mesh meet the plane, as segments (n, 2, 2)."""
        indices = mesh.faces.points[faces]
        if self.level is None:
            return mesh.points[indices]
        heights = mesh.points[:, self.normal] - self.level
        sides = (heights > 0 if heights.max() > 0 else heights >= 0)[indices]
        crossed = sides != np.roll(sides, 1, axis=1)
        start, end = indices[crossed], np.roll(indices, 1, axis=1)[crossed]
        share = heights[start, None] / (heights[start, None] - heights[end, None])
        points = mesh.points[start] + share * (mesh.points[end] - mesh.points[start])
        return points[:, self.axes].reshape(-1, 2, 2)


@dataclass(frozen=True)
class Section:
    """Fields at the centres of pixels that tile a plane's box from ``low`` to ``high``.

    Each is indexed by (row, column, component), and is NaN outside the domain.
    """

    plane: Plane
    low: Floats
    high: Floats
    fields: dict[str, Floats]


def planes(mesh: Mesh, through: Sequence[float] | None = None) -> list[Plane]:
    """In 3D, the three planes through a point, by default the centroid; the largest is first."""
    if mesh.dimension == 2:
        if through is not None:
            raise InputError("-slice cuts a 3D run, and this one is 2D; leave it out")
        return [Plane()]
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    size, point = high - low, np.average(mesh.centroids, axis=0, weights=mesh.measures)
    point = np.where(abs(point - (low + high) / 2) < 0.02 * size, (low + high) / 2, point)
    if through is not None:
        if len(through) != 3 or ((through < low) | (through > high)).any():
            box = ", ".join(f"{a:g} to {b:g}" for a, b in zip(low, high, strict=True))
            raise InputError(f"-slice needs a point x,y,z within the mesh's box, which is {box}")
        point = np.array(through)
    found = []
    for across, up in ((0, 1), (0, 2), (2, 1)):
        axes = (up, across) if size[up] >= WIDE * size[across] else (across, up)
        found.append(Plane(axes, float(point[3 - across - up])))
    return sorted(found, key=lambda plane: round(size[plane.normal] / size.max(), 1))


def fullest_first(cuts: Sequence[Section]) -> list[Section]:
    """The sections in their order, but for one that shows clearly more fluid than the first."""
    areas = [np.isfinite(c.fields["pressure"]).mean() * np.prod(c.high - c.low) for c in cuts]
    best = next(k for k, area in enumerate(areas) if area >= 0.99 * max(areas))
    return [cuts[best], *cuts[:best], *cuts[best + 1 :]]


def sample(grid: Any, plane: Plane) -> Section:
    """The point data and cell data of a VTK grid on a plane."""
    points = vtk_to_numpy(grid.GetPoints().GetData())
    original = points.copy()
    flat = original[:, plane.axes]
    low, high = flat.min(axis=0), flat.max(axis=0)
    size, pixels = high - low, PIXELS if plane.level is None else PIXELS // 2
    pixel = max(math.sqrt(size.prod() / pixels), size.max() / LONGEST_SIDE)
    counts = np.maximum(np.ceil(size / pixel), 8).astype(int)
    # VTK's tolerances are not all relative, so it works in units of pixels.
    points[:, :2] = (flat - low) / size * counts - 0.5
    heights = (original[:, plane.normal] - (plane.level or 0)) / pixel
    points[:, 2] = np.where(abs(heights) < 1e-6, 0, heights)
    grid.GetPoints().Modified()
    image, probe = vtkImageData(), vtkProbeFilter()
    image.SetDimensions([*counts.tolist(), 1])
    probe.SetInputData(image)
    probe.SetSourceData(grid)
    probe.Update()
    points[:] = original
    sampled, kinds = probe.GetOutput().GetPointData(), (grid.GetPointData(), grid.GetCellData())

    def values(name: str) -> Floats:
        return vtk_to_numpy(sampled.GetArray(name)).reshape(counts[1], counts[0], -1)

    inside = values(probe.GetValidPointMaskArrayName()).view(np.uint8) > 0
    names = [data.GetArrayName(k) for data in kinds for k in range(data.GetNumberOfArrays())]
    fields = {n: np.where(inside & np.isfinite(values(n)), values(n), np.nan) for n in names}
    return Section(plane, low, high, fields)
