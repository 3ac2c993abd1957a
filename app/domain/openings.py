"""The developed profile of an opening: the speed φ with -Δφ = constant, and a flow rate of 1.

φ vanishes where the opening meets a boundary with a given velocity. It has no slope towards a plane
of symmetry, a free surface or another opening at a pressure, and it continues across periodic
sides. It is found by continuous finite elements, in Bernstein's basis, on the opening's simplices.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from app.case.case import Case
from app.case.conditions import DivStress, Inflow, Wall
from app.dg.basis.quadrature import simplex_rule
from app.domain.labels import faces_of_kind
from app.mesh.distribute.skeleton import Skeleton
from app.mesh.lattice import lattice
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Bools, Floats, Ints, leaders, ranges
from app.runtime.errors import InputError

_NODES = 20_000
"""In 3D the degree, from 2 to 8, is the one that gives an opening about so many unknowns."""
_THINNEST = 1e-12
"""Added to a simplex's metric, so that one with no area ties its two sides together."""


def _bernstein(powers: Ints, weights: Floats) -> Floats:
    """The polynomials with these powers at barycentric points: (points, polynomials)."""
    counts = [math.factorial(sum(row)) / math.prod(map(math.factorial, row)) for row in powers]
    return np.prod(weights[:, None] ** powers, axis=2) * counts


@dataclass(frozen=True)
class Profile:
    """A polynomial on each simplex of an opening; ``faces`` has their faces' numbers, in order."""

    faces: Ints
    powers: Ints
    coefficients: Floats

    def at(self, faces: Ints, nodes: int) -> Floats:
        """φ on each simplex of some faces, at the nodes of a Gauss rule."""
        first, last = np.searchsorted(self.faces, [faces, faces + 1])
        weights = simplex_rule(self.powers.shape[1] - 1, nodes)[0]
        return self.coefficients[ranges(first, last - first)] @ _bernstein(self.powers, weights).T


def _stiffness(corners: Floats, powers: Ints) -> Floats:
    """∫ ∇φ·∇ψ on each simplex, up to a common factor."""
    nodes, weights = simplex_rule(powers.shape[1] - 1, int(powers.max()))
    slopes = _bernstein(powers, nodes)[..., None] * powers / nodes[:, None]
    slopes = slopes[..., 1:] - slopes[..., :1]
    reference = np.einsum("q,qia,qjb->abij", weights, slopes, slopes)
    edges = corners[:, 1:] - corners[:, :1]
    metric = edges @ edges.swapaxes(1, 2)
    metric += _THINNEST * np.einsum("saa->s", metric)[:, None, None] * np.eye(metric.shape[1])
    inverse = np.linalg.inv(metric) * np.sqrt(np.linalg.det(metric))[:, None, None]
    return np.tensordot(inverse, reference)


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


def _speeds(corners: Floats, powers: Ints, numbers: Ints, fixed: Bools) -> Floats:
    """The coefficients of φ. A part of the opening that meets no wall has the others' mean."""
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import spsolve

    rows, columns = np.repeat(numbers, len(powers)), np.tile(numbers, len(powers)).ravel()
    matrix = coo_array((_stiffness(corners, powers).ravel(), (rows, columns))).tocsc()
    areas = np.linalg.norm(area_vectors(corners), axis=1)
    load = np.bincount(numbers.ravel(), np.repeat(areas / len(powers), len(powers)))
    parts = leaders(len(load), np.repeat(numbers[:, 0], len(powers)), numbers.ravel())
    held, speeds = np.isin(parts, parts[fixed]), np.zeros(len(load))
    if len(free := np.flatnonzero(held & ~fixed)):
        speeds[free] = spsolve(matrix[free][:, free], load[free])
    speeds[~held] = speeds @ load / load[held].sum() if len(free) else 1.0
    if not speeds.any():  # walls cover every unknown
        speeds[:] = 1.0
    return speeds[numbers] / (speeds @ load)


def developed_profiles(case: Case, points: Floats, faces: Skeleton) -> dict[int, Profile]:
    """The profile of each inflow, by its place in ``case.conditions``."""
    inflows = [k for k, condition in enumerate(case.conditions) if isinstance(condition, Inflow)]
    if not inflows:
        return {}
    owners = np.repeat(np.arange(len(faces.labels)), np.diff(faces.offsets))
    labels, d = faces.labels[owners], points.shape[1]
    is_wall = faces_of_kind(case, labels, Wall, DivStress)
    joined = faces.labels < -1
    shifts = np.empty((0, d)) if faces.shifts is None else np.unique(faces.shifts[joined], axis=0)
    profiles = {}
    for index in inflows:
        is_open = labels == index
        if not is_open.any():
            raise InputError(
                f"{case.conditions[index].option}: every face has another condition, so nothing "
                "can flow in; name the opening itself"
            )
        opening, walls = faces.points[is_open], faces.points[is_wall & ~is_open]
        degree = 2 if d == 2 else int(np.clip(np.sqrt(2 * _NODES / len(opening)), 2, 8))
        powers = lattice(d - 1, degree)[0]
        numbering = _numbers(points, opening, walls, powers, shifts)
        speeds = _speeds(points[opening], powers, *numbering)
        profiles[index] = Profile(owners[is_open], powers, speeds)
    return profiles
