"""The smooth wall that the nodes of a linear mesh suggest, and what its flat faces cost."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from app.mesh.curves.facets import turns_of
from app.mesh.curves.lines import STRAIGHT, Lines, unit
from app.mesh.curves.sheets import Sheets
from app.mesh.mesh import Mesh
from app.mesh.repair.precision import rounding_noise
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Floats, Ints

NOTED_COST = 0.01
_BY_VOLUME = {2: 3, 3: 2}
"""The flow rate goes as this power of the volume, in a channel and in a pipe."""


class Wall:
    """The ``faces`` of a mesh that lie on its boundary or have a name. A flat name stays flat."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, outer = mesh, mesh.boundary_faces
        named = list(mesh.boundaries.values())
        found = mesh.find_faces(np.concatenate([mesh.faces.points[:0], *named]))
        self.faces = np.union1d(outer, found[found >= 0])
        self.nodes = mesh.faces.points[self.faces]
        self.vectors = area_vectors(mesh.points[self.nodes])
        noise = rounding_noise(mesh.points)
        names, flat = np.zeros(len(self.faces), np.int64), np.zeros(len(self.faces), bool)
        for number, own in enumerate(np.split(found, np.cumsum([len(n) for n in named])), 1):
            if len(own := np.searchsorted(self.faces, own[own >= 0])):
                names[own] = number
                flat[own] |= self._is_plane(own, noise)
        self.shape: Lines | Sheets = (
            Lines(mesh.points, self.nodes, flat, noise)
            if mesh.dimension == 2
            else Sheets(mesh.points, self.nodes, flat, names, noise)
        )

    def _is_plane(self, own: Ints, noise: float) -> bool:
        corners = self.mesh.points[self.nodes[own].ravel()]
        corners = corners - corners.mean(axis=0)
        heights = corners @ np.linalg.eigh(corners.T @ corners)[1][:, 0]
        return bool(abs(heights).max() <= STRAIGHT * abs(corners).max() + 2 * noise)

    @cached_property
    def curves(self) -> tuple[Ints, Floats, Ints]:
        """The edges' points, the vectors from their middles to the wall, and each face's edges."""
        if isinstance(self.shape, Lines):
            return self.nodes, self.shape.bulges(), np.arange(len(self.nodes))[:, None]
        ends, bulges, edges = self.shape.bulges()
        return ends, bulges, edges.reshape(-1, 3)

    def normals(self) -> Floats:
        """The smooth wall's unit normal at each of ``nodes``, out of its face's first cell."""
        if isinstance(self.shape, Lines):
            return self.shape.tangents()[..., ::-1] * [1, -1]
        return self.shape.normals()

    def cost(self, shares: Floats | float = 1.0) -> float:
        """The relative error of a flow rate or a drag, if these shares of the bulges are missing.

        A flow rate goes by the volume of the fluid. The drag of a body goes by its size, and so
        the gap between a surface and its facets is also set against its radius of curvature.
        """
        ends, bulges, edges = self.curves
        d, chords = self.mesh.dimension, np.diff(self.mesh.points[ends], axis=1)[:, 0]
        missing = (bulges * np.reshape(shares, (-1, 1)))[edges].mean(axis=1) * d / 3
        volumes = (missing * self.vectors).sum(axis=1)
        is_outer = self.mesh.faces.cells[self.faces, 1] < 0
        of_fluid = _BY_VOLUME[d] * abs(volumes[is_outer].sum()) / self.mesh.measures.sum()
        bends = (turns_of(chords, bulges) / np.linalg.norm(chords, axis=1))[edges].mean(axis=1)
        patch = np.unique(self.shape.patches(), return_inverse=True)[1]
        areas = np.bincount(patch, np.linalg.norm(self.vectors, axis=1))
        of_body = np.bincount(patch, abs(volumes) * bends) / areas
        return float(max(of_fluid, of_body[areas > 1e-3 * areas.max()].max() * 2))


def wall_normals(mesh: Mesh) -> tuple[Ints, Floats]:
    """The faces on the boundary or with a name, and the smooth wall's normal at their points.

    The normals are (faces, points, dimension), of length 1, and lead out of the first cell. A
    face on a plane has the plane's, and each side of a sharp edge has its own.
    """
    wall = Wall(mesh)
    return wall.faces, unit(wall.normals())


def faceting_notes(mesh: Mesh) -> list[str]:
    """A warning, if the flat faces of a linear mesh cost more than ``NOTED_COST``."""
    with np.errstate(all="ignore"):
        cost = Wall(mesh).cost()
    text = (
        "warning: the mesh's walls are flat between its nodes; if they stand for curved ones, "
        f"that may change a flow rate or a drag by about {cost:.1%}; -mesh_walls smooth mends it"
    )
    return [text] * (cost > NOTED_COST)
