"""The cross-section of each opening with a given flow rate, and its finite elements.

The speed vanishes where the opening meets a boundary with a given velocity. It has no slope towards
a plane of symmetry, a free surface or another opening at a pressure, and it continues across
periodic sides.
"""

from __future__ import annotations

import numpy as np

from app.case.case import Case
from app.case.conditions import DivStress, Inflow, Wall
from app.domain.labels import faces_of_kind
from app.domain.sections import Section
from app.expressions.vocabulary import SHEAR_RATE
from app.mesh.distribute.skeleton import Skeleton
from app.mesh.lattice import lattice
from app.runtime.arrays import Bools, Floats, Ints, leaders
from app.runtime.errors import InputError

_NODES = 20_000
"""The degree, from 2 to 8, is the one that gives an opening about so many unknowns."""
_NODES_OF_A_LAW = 4000
"""The same for a viscosity law, which takes many solves."""


def _numbers(
    points: Floats, opening: Ints, walls: Ints, powers: Ints, shifts: Floats
) -> tuple[Ints, Bools]:
    """The unknown of each polynomial of each simplex, and which unknowns lie on a wall."""
    from scipy.spatial import KDTree

    degree = powers.max()
    both = np.vstack([opening, walls[np.isin(walls, opening).any(axis=1)]])
    keys = np.sort(np.where(powers > 0, both[:, None] * (degree + 1) + powers, -1))
    _, first, numbers = np.unique(keys.reshape(-1, keys.shape[2]), True, True, axis=0)
    numbers = numbers.reshape(len(both), -1)
    if len(shifts):
        places = (powers / degree @ points[both]).reshape(-1, points.shape[1])[first]
        reach = 1e-5 * np.abs(shifts).max()
        twins = KDTree(places).query(places + shifts[:, None], distance_upper_bound=reach)[1]
        has_twin = twins < len(places)
        numbers = leaders(len(places), np.nonzero(has_twin)[1], twins[has_twin])[numbers]
    used, own = np.unique(numbers[: len(opening)], return_inverse=True)
    return own.reshape(len(opening), -1), np.isin(used, numbers[len(opening) :])


def inflow_sections(
    case: Case, points: Floats, faces: Skeleton, regions: Ints
) -> dict[int, Section]:
    """That of each inflow, by its place in ``case.conditions``; ``regions`` has each cell's."""
    inflows = {k: c for k, c in enumerate(case.conditions) if isinstance(c, Inflow)}
    if not inflows:
        return {}
    owners = np.repeat(np.arange(len(faces.labels)), np.diff(faces.offsets))
    labels, d = faces.labels[owners], points.shape[1]
    is_wall = faces_of_kind(case, labels, Wall, DivStress)
    joined = faces.labels < -1
    shifts = np.empty((0, d)) if faces.shifts is None else np.unique(faces.shifts[joined], axis=0)
    is_law = any(material.viscosity.uses(SHEAR_RATE) for material in case.materials)
    sections = {}
    for index, inflow in inflows.items():
        is_open = labels == index
        if not is_open.any():
            raise InputError(
                f"{inflow.option}: every face has another condition, so nothing "
                "can flow in; name the opening itself"
            )
        opening, walls = faces.points[is_open], faces.points[is_wall & ~is_open]
        nodes = _NODES_OF_A_LAW if is_law else _NODES
        degree = int(np.clip((nodes * (d - 1) / len(opening)) ** (1 / (d - 1)), 2, 8))
        is_parabola = d == 2 and not is_law and inflow.profile != "womersley"
        powers, own = lattice(d - 1, 2 if is_parabola else degree)[0], owners[is_open]
        numbering = _numbers(points, opening, walls, powers, shifts)
        sections[index] = Section(
            own, regions[faces.cells[own, 0]], points[opening], powers, *numbering
        )
    return sections
