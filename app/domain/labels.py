"""From the names in a case to the faces and cells of a mesh."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from app.case.case import Case, Condition
from app.mesh.mesh import Mesh
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Bools, Floats, Ints
from app.runtime.errors import InputError
from app.settings.declarations import MAX_DEGREE

SIDES = ("left", "right", "bottom", "top", "back", "front")
"""The low and the high side of the bounding box along each axis."""
SIDE_TOLERANCE = 1e-6
"""How far a side's faces may lie from the bounding box, relative to its diagonal."""
_LEAST_PERMEABILITY = 1e-60


def place(corners: Floats) -> str:
    """The mean of some points, for a message."""
    return "(" + ", ".join(f"{value:.6g}" for value in corners.mean(axis=0)) + ")"


def faces_of_kind(case: Case, labels: Ints, *kinds: type[Condition]) -> Bools:
    """Which of the labelled faces are on the boundary, with a condition of these kinds."""
    return faces_where(labels, [isinstance(condition, kinds) for condition in case.conditions])


def faces_where(labels: Ints, holds: list[bool]) -> Bools:
    """Which of the labelled faces are on the boundary, with a condition for which it ``holds``."""
    return np.array([*holds, False])[np.maximum(labels, -1)]


def periodic_axes(case: Case) -> list[int]:
    """The axes along which the case joins the sides of the box."""
    pairs = [{condition.name, condition.partner} for condition in case.conditions]
    return [axis for axis in range(case.dimension) if {*SIDES[2 * axis : 2 * axis + 2]} in pairs]


class Boundaries:
    """Finds the faces that a name stands for. Only a group of the mesh file can lie inside."""

    def __init__(self, mesh: Mesh, case: Case) -> None:
        self._mesh, self._case, self._outer = mesh, case, mesh.boundary_faces
        self._corners = mesh.points[mesh.faces.points[self._outer]]
        normals = area_vectors(self._corners)
        with np.errstate(invalid="ignore"):
            self._normals = np.nan_to_num(normals / np.linalg.norm(normals, axis=1, keepdims=True))
        self._sides = SIDES[: 2 * mesh.dimension]
        names = dict.fromkeys([*case.where, *mesh.boundaries, *mesh.aliases, *self._sides, "rest"])
        empty = {name for name, faces in mesh.boundaries.items() if not len(faces)} - {*case.where}
        self._known = "the names are " + ", ".join(name for name in names if name not in empty)

    @staticmethod
    @contextmanager
    def blaming(condition: Condition) -> Iterator[None]:
        """Say of any InputError in the block that this condition caused it."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{condition.option}: {error}") from None

    def on_side(self, axis: int, sign: int) -> Bools:
        heights = sign * self._corners[..., axis]
        diagonal = np.linalg.norm(np.ptp(self._mesh.points, axis=0))
        is_near = heights.max() - heights.min(axis=1) <= SIDE_TOLERANCE * diagonal
        return is_near & (np.abs(self._normals[:, axis]) > np.sqrt(0.5))

    def find(self, name: str, option: str) -> Ints:
        mesh, where = self._mesh, self._case.where
        key = name if name in mesh.boundaries else mesh.aliases.get(name, name)
        if name in where:
            centres = self._corners.mean(axis=1).T
            faces = self._outer[where[name](*centres, normals=self._normals.T)[0] != 0]
        elif key in mesh.boundaries:
            faces = np.setdiff1d(mesh.find_faces(mesh.boundaries[key]), [-1])
        elif name in self._sides:
            axis, is_high = divmod(SIDES.index(name), 2)
            faces = self._outer[self.on_side(axis, 2 * is_high - 1)]
        else:
            raise InputError(
                f"the mesh has no boundary named {name}; {self._known}. Define it with "
                f"-bc_{name}_where, or take the condition back with {option} none"
            )
        if not len(faces) and name in self._sides and key in mesh.boundaries and name not in where:
            raise InputError(
                f"{option}: no open pore lies on the side {name}, so the sample does not "
                "percolate through it: that side is solid, or its pores are cut off or face solid "
                f"across a periodic join; take the condition back with {option} none, or check "
                "-image_crop and which values are fluid"
            )
        if not len(faces):
            raise InputError(f"{option}: no boundary face belongs to {name}; {self._known}")
        return faces

    def sides(self, condition: Condition) -> list[Ints]:
        """The faces of a condition, and then those of its periodic partner."""
        names = [condition.name, *filter(None, [condition.partner])]
        sides = [self.find(name, condition.option) for name in names]
        for name, faces in zip(names, sides, strict=True):
            if condition.partner and (self._mesh.faces.cells[faces, 1] >= 0).any():
                raise InputError(
                    f"{condition.option}: {name} lies inside the mesh; join two opposite sides"
                )
        return sides

    def _place(self, face: int) -> str:
        return place(self._mesh.points[self._mesh.faces.points[face]])

    def labels(self) -> Ints:
        """For each face of the mesh, its place in ``case.conditions``; -1 where it has none."""
        conditions, rest = self._case.conditions, []
        labels = np.full(len(self._mesh.faces.cells), -1)
        for index, condition in enumerate(conditions):
            if condition.name == "rest" and "rest" not in {
                *self._case.where,
                *self._mesh.boundaries,
            }:
                rest.append(index)
            else:
                self._claim(labels, np.concatenate(self.sides(condition)), index)
        bare = self._outer[labels[self._outer] < 0]
        for index in rest:
            self._claim(labels, bare, index)
        if len(bare) and not rest:
            raise InputError(
                f"{len(bare)} boundary face(s) have no condition, the first at "
                f"{self._place(bare[0])}; give -bc_NAME_velocity, -bc_NAME_traction or another, "
                f"where {self._known}"
            )
        return labels

    def _claim(self, labels: Ints, faces: Ints, index: int) -> None:
        for face in faces[labels[faces] >= 0][:1]:
            first, second = (self._case.conditions[k].option for k in (labels[face], index))
            raise InputError(
                f"the boundary face at {self._place(face)} has two conditions, {first} and "
                f"{second}; drop one, or take it back with {first} none ({self._known})"
            )
        labels[faces] = index


class Regions(NamedTuple):
    """As much of a mesh as ``region_labels`` needs."""

    centroids: Floats
    regions: dict[str, Ints]
    region_aliases: dict[str, str]


def region_labels(mesh: Mesh | Regions, names: list[str], kind: str) -> Ints:
    """For each cell, its place among the regions that have a ``kind`` of property; else -1."""
    labels = np.full(len(mesh.centroids), -1)
    for index, name in enumerate(names):
        key = name if name in mesh.regions else mesh.region_aliases.get(name, name)
        if key not in mesh.regions:
            known = ", ".join([*mesh.regions, *mesh.region_aliases])
            cure = (
                f"the names are {known}" if known else f"it has none, so give -{kind} an expression"
            )
            raise InputError(f"-region_{name}_{kind}: the mesh has no region named {name}; {cure}")
        cells = mesh.regions[key]
        taken = cells[labels[cells] >= 0]
        if len(taken):
            raise InputError(
                f"the cell at {place(mesh.centroids[taken[:1]])} has two {kind[:-1]}ies, "
                "from the regions "
                f"{names[labels[taken[0]]]} and {name}; keep one"
            )
        labels[cells] = index
    return labels


def resistivities(case: Case, media: Ints, points: Floats) -> Floats:
    """1/K at points (items, nodes, d), for each item's place among the regions that have a K."""
    out = np.zeros(points.shape[:2])
    for index, field in enumerate([case.permeability, *case.region_permeability.values()], -1):
        if field is None or not (rows := media == index).any():
            continue
        values = field.sample(at := points[rows].reshape(-1, case.dimension), 0.0)[0]
        for bad in np.flatnonzero(~(values >= _LEAST_PERMEABILITY))[:1]:
            raise InputError(
                f"{field.name} is {values[bad]:g} at {place(at[bad, None])}; it must be positive, "
                f"and at least {_LEAST_PERMEABILITY:g}. Leave a solid out of the mesh"
            )
        out[rows] = (1 / values).reshape(-1, points.shape[1])
    return out


def cell_degrees(case: Case, centroids: Floats) -> Ints:
    """The degree of each cell. One that varies in space is rounded to the nearest whole number."""
    values = case.degree(*centroids.T)[0]
    degrees = np.floor(values + 0.5) if case.degree.varies_in_space else values
    bad = np.flatnonzero(~np.isin(degrees, np.arange(1, MAX_DEGREE + 1)))
    if len(bad):
        at = f" at {place(centroids[bad[:1]])}" if case.degree.varies_in_space else ""
        raise InputError(
            f"-degree is {values[bad[0]]:g}{at}; give a whole number from 1 to {MAX_DEGREE}"
        )
    return degrees.astype(np.int64)
