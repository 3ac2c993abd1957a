"""From the names in a case to the faces and cells of a mesh."""

from __future__ import annotations

import numpy as np

from app.case.case import Case
from app.mesh.mesh import Mesh
from app.runtime.arrays import Bools, Floats, Ints
from app.runtime.errors import InputError

MAX_DEGREE = 8
SIDES = {"left": (0, -1), "right": (0, 1), "bottom": (1, -1), "top": (1, 1)}
SIDE_TOLERANCE = 1e-6
"""How far a side's faces may lie from the bounding box, relative to its diagonal."""


def _on_side(mesh: Mesh, ends: Floats, axis: int, sign: int) -> Bools:
    depth = (sign * ends[..., axis]).max() - sign * ends[..., axis]
    along = np.abs(ends[:, 1] - ends[:, 0])
    near = depth.max(axis=1) <= SIDE_TOLERANCE * np.linalg.norm(np.ptp(mesh.points, axis=0))
    return near & (along[:, axis] < along[:, 1 - axis])


def _point(ends: Floats) -> str:
    return "({:.6g}, {:.6g})".format(*ends.mean(axis=0))


def boundary_labels(mesh: Mesh, case: Case) -> Ints:
    """For each face, its place in ``case.conditions``; -1 for an interior face."""
    faces = mesh.boundary_faces
    ends = mesh.points[mesh.faces.points[faces]]
    known = "the names are " + ", ".join(
        dict.fromkeys([*case.where, *mesh.boundaries, *mesh.aliases, *SIDES, "rest"])
    )

    def select(name: str, option: str) -> Bools:
        if name in case.where:
            return case.where[name](*ends.mean(axis=1).T)[0] != 0
        key = name if name in mesh.boundaries else mesh.aliases.get(name, name)
        if key in mesh.boundaries:
            return np.isin(faces, mesh.find_faces(mesh.boundaries[key]))
        if name in SIDES:
            return _on_side(mesh, ends, *SIDES[name])
        raise InputError(
            f"the mesh has no boundary named {name}; {known}. Define it with "
            f"-bc_{name}_where, or take the condition back with {option} none"
        )

    labels = np.full(len(faces), -1)
    options = [f"-bc_{condition.name}_{condition.kind}" for condition in case.conditions]
    is_rest = [
        c.name == "rest" and c.name not in {*case.where, *mesh.boundaries} for c in case.conditions
    ]
    unnamed = labels < 0
    for index in np.argsort(is_rest, kind="stable"):
        name = case.conditions[index].name
        chosen = unnamed if is_rest[index] else select(name, options[index])
        if not is_rest[index] and not chosen.any():
            raise InputError(f"{options[index]}: no boundary face belongs to {name}; {known}")
        twice = np.flatnonzero(chosen & (labels >= 0))
        if len(twice):
            raise InputError(
                f"the boundary face at {_point(ends[twice[0]])} has two conditions, "
                f"{options[labels[twice[0]]]} and {options[index]}; drop one, or take it "
                f"back with {options[labels[twice[0]]]} none ({known})"
            )
        labels[chosen] = index
        unnamed = unnamed & (is_rest[index] | ~chosen)
    bare = np.flatnonzero(labels < 0)
    if len(bare):
        raise InputError(
            f"{len(bare)} boundary face(s) have no condition, the first at "
            f"{_point(ends[bare[0]])}; give "
            f"-bc_NAME_velocity, -bc_NAME_traction or -bc_NAME_div_stress, where {known}"
        )
    result = np.full(len(mesh.faces.cells), -1)
    result[faces] = labels
    return result


def region_labels(mesh: Mesh, case: Case) -> Ints:
    """For each cell, its place in ``case.region_viscosity``; -1 where ``-viscosity`` holds."""
    labels, names = np.full(mesh.cell_count, -1), list(case.region_viscosity)
    for index, name in enumerate(names):
        key = name if name in mesh.regions else mesh.region_aliases.get(name, name)
        if key not in mesh.regions:
            known = ", ".join([*mesh.regions, *mesh.region_aliases])
            cure = (
                f"the names are {known}"
                if known
                else "it has none, so give -viscosity an expression"
            )
            raise InputError(
                f"-region_{name}_viscosity: the mesh has no region named {name}; {cure}"
            )
        cells = mesh.regions[key]
        taken = cells[labels[cells] >= 0]
        if len(taken):
            raise InputError(
                f"the cell at {_point(mesh.centroids[taken[:1]])} has two viscosities, "
                "from the regions "
                f"{names[labels[taken[0]]]} and {name}; keep one"
            )
        labels[cells] = index
    return labels


def cell_degrees(case: Case, centroids: Floats) -> Ints:
    """The degree of each cell. One that varies in space is rounded to the nearest whole number."""
    values = case.degree(*centroids.T)[0]
    degrees = np.floor(values + 0.5) if case.degree.varies_in_space else values
    bad = np.flatnonzero(~np.isin(degrees, np.arange(1, MAX_DEGREE + 1)))
    if len(bad):
        place = f" at {_point(centroids[bad[:1]])}" if case.degree.varies_in_space else ""
        raise InputError(
            f"-degree is {values[bad[0]]:g}{place}; give a whole number from 1 to {MAX_DEGREE}"
        )
    return degrees.astype(np.int64)
