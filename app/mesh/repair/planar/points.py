"""Bring the points into the plane, and merge those that are one point."""

from __future__ import annotations

import numpy as np
import shapely

from app.mesh.mesh import Mesh
from app.mesh.repair.planar import cells
from app.mesh.repair.planar.geometry import in_boxes
from app.mesh.repair.planar.work import Work
from app.mesh.repair.precision import rounding_noise
from app.mesh.repair.work import (
    check_range,
    equal_points,
    marked,
)
from app.runtime.arrays import Bools, Ints, leaders
from app.runtime.errors import InputError


def used_points(mesh: Mesh) -> Bools:
    return marked(len(mesh.points), mesh.vertices)


def flatten(work: Work) -> None:
    """Drop the coordinate that does not vary, and measure the rounding of the other two."""
    mesh = work.mesh
    used = mesh.points[used_points(mesh)]
    extent = np.ptp(used, axis=0)
    check_range(used)
    axes = [0, 1]
    if len(extent) == 3:
        normal = 2 - int(np.argmin(extent[::-1]))
        axes = [k for k in range(3) if k != normal]
        level = np.abs(used[:, normal]).max()
        rounding = min(3e-7 * level, 1e-3 * extent[axes].min())
        if extent[normal] > max(1e-5 * extent[axes].min(), rounding):
            raise InputError(
                "the mesh is a surface with no volume: its polygons span {:.4g} in x, {:.4g} in y "
                "and {:.4g} in z; for a 3D flow, mesh the inside too (in Gmsh, add a Physical "
                "Volume and run `gmsh -3`), and for a 2D flow, lay the mesh in a coordinate "
                "plane".format(*extent)
            )
        if normal != 2:
            a, b = ("xyz"[k] for k in axes)
            work.notes.append(f"the mesh lies in the {a}{b} plane: took {a} and {b} as x and y")
    work.mesh = Mesh(mesh.points[:, axes], mesh.offsets, mesh.vertices)
    work.noise = rounding_noise(used[:, axes])


def merge_equal(work: Work) -> None:
    """Merge points with equal coordinates, and the ends of edges that are only round-off long."""
    mesh = work.mesh
    target = equal_points(mesh.points, used_points(mesh))
    lengths = work.edge_lengths()
    longest = np.maximum.reduceat(lengths, mesh.offsets[:-1])
    short = np.flatnonzero((lengths > 0) & (lengths < 1e-11 * np.repeat(longest, mesh.sides)))
    if len(short):
        ends = target[mesh.vertices[short]], target[mesh.next_vertices[short]]
        target = leaders(len(target), *ends)[target]
    _merge(work, target)


def merge_close(work: Work) -> None:
    """Merge points of the outline that differ by rounding; none merges with its neighbour."""
    edges, owners = work.outline()
    if not len(edges):
        return
    points = work.mesh.points
    lengths = np.linalg.norm(points[edges[:, 1]] - points[edges[:, 0]], axis=1)
    outer, local = np.unique(edges.ravel(), return_inverse=True)
    reach = np.full(len(outer), np.inf)
    limit = np.minimum(work.tolerance(work.thickness[owners]), 0.3 * lengths)
    np.minimum.at(reach, local, np.repeat(limit, 2))
    where = points[outer]
    tree = shapely.STRtree(shapely.points(where))
    pairs = []
    for a, b in in_boxes(tree, where - reach[:, None], where + reach[:, None]):
        close = np.linalg.norm(where[a] - where[b], axis=1) <= np.minimum(reach[a], reach[b])
        pairs.append(outer[np.stack([a, b])[:, close & (a < b)]])
    first, second = np.concatenate(pairs, axis=1)
    if len(first):
        work.widest = np.linalg.norm(points[first] - points[second], axis=1).max()
        target = leaders(len(points), first, second)
        _merge(work, target)
        cells.check_and_orient(work)


def _merge(work: Work, target: Ints) -> None:
    mesh = work.mesh
    if (used_points(mesh) & (target != np.arange(len(target)))).any():
        work.set_cells(mesh.sides, target[mesh.vertices])
    work.point_map = target[work.point_map]
    cells.drop_repeated_corners(work)
