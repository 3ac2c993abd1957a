"""The cells at which a flow is singular, whatever their size."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from app.mesh.mesh import Mesh
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Bools, Floats, Ints

_SHARP = np.cos(np.radians(35))
_NEAR = 1e-6
"""A point within this share of an edge's length lies on it."""


def ridges(mesh: Mesh, labels: Ints) -> tuple[Floats, Bools]:
    """The boundary's corners (2D) or edges (3D) that jut into the fluid, or between conditions.

    ``labels`` has each face's condition, or -1. Returns their points (n, d - 1, d), and which jut.
    """
    faces, d = np.flatnonzero(labels >= 0), mesh.dimension
    corners = mesh.faces.points[faces]
    normals = area_vectors(mesh.points[corners])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    ends = np.sort(corners[:, list(combinations(range(d), d - 1))].reshape(-1, d - 1))
    keys, owners = mesh.edge_keys(ends[:, 0], ends[:, -1]), np.arange(len(ends)) // d
    order = np.argsort(keys, kind="stable")
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    one, other = owners[order[shared]], owners[order[shared + 1]]
    middles = mesh.points[corners].mean(axis=1)
    is_bent = np.einsum("ij,ij->i", normals[one], normals[other]) < _SHARP
    juts = is_bent & (np.einsum("ij,ij->i", normals[one], middles[other] - middles[one]) > 0)
    kept = juts | (labels[faces[one]] != labels[faces[other]])
    alone = np.setdiff1d(order, order[np.append(shared, shared + 1)])  # the rim of a thin wall
    rows = np.append(order[shared[kept]], alone)
    return mesh.points[ends[rows]], np.append(juts[kept], np.ones(len(alone), bool))


def touching(mesh: Mesh, edges: Floats) -> Bools:
    """Which cells have a corner on one of these ridges."""
    from scipy.spatial import KDTree

    is_on = np.zeros(len(mesh.points), bool)
    if len(edges):
        start, along = edges[:, 0], edges[:, -1] - edges[:, 0]
        lengths = np.linalg.norm(along, axis=1)
        slack = _NEAR * lengths + 1e-14 * np.abs(mesh.points).max()
        found = KDTree(mesh.points).query_ball_point(start + along / 2, lengths / 2 + slack)
        points = np.concatenate(found).astype(np.int64)
        rows = np.repeat(np.arange(len(edges)), list(map(len, found)))
        arms = mesh.points[points] - start[rows]
        steps = np.einsum("ij,ij->i", arms, along[rows]) / (lengths[rows] ** 2 + 1e-300)
        gaps = np.linalg.norm(arms - steps[:, None] * along[rows], axis=1)
        is_on[points[gaps <= slack[rows]]] = True
    hits = is_on[mesh.vertices].reshape(len(mesh.vertices), -1).any(axis=1)
    return np.bincount(mesh.corner_cells, hits, mesh.cell_count) > 0
