"""Cut polygons in space into triangles, the same way for the cells on both sides."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import shapely

from app.mesh.repair.solid.polyhedra import Polyhedra, dot, length, plane_axes
from app.mesh.repair.solid.work import Work
from app.mesh.repair.work import counted, place
from app.runtime.arrays import Bools, Floats, Ints, ranges
from app.runtime.errors import InputError

#: An interior face gets a middle point if its warp is over this fraction of a cell's thickness.
STRONG_WARP = 0.1


def in_plane(faces: Polyhedra, rows: Ints, nodes: Ints) -> Floats:
    """Two coordinates of each point in the plane of a face, and its index, which Shapely keeps."""
    arms = faces.points[nodes] - faces.centres[rows]
    return np.column_stack([dot(plane_axes(faces.normals)[rows], arms[:, None]), nodes])


def delaunay(polygons: Floats) -> tuple[Ints, Ints]:
    """The polygon and the anticlockwise points of each triangle, for polygons from ``in_plane``."""
    triangles = shapely.constrained_delaunay_triangles(polygons)
    parents = np.repeat(np.arange(len(polygons)), shapely.get_num_geometries(triangles))
    corners = shapely.get_coordinates(triangles, include_z=True).reshape(-1, 4, 3)[:, :3]
    arms = corners[:, 1:] - corners[:, :1]
    clockwise = np.cross(arms[:, 0], arms[:, 1])[:, 2] < 0
    nodes = corners[..., 2].astype(np.int64)
    return parents, np.where(clockwise[:, None], nodes[:, ::-1], nodes)


def _halves(faces: Polyhedra) -> tuple[Ints, Ints]:
    """Quadrilaterals are cut along the diagonal that gives the better triangles."""
    ears = faces.nodes.reshape(-1, 4)[:, [[0, 1, 2], [2, 3, 0], [1, 2, 3], [3, 0, 1]]]
    scores = np.zeros((4, len(faces)))
    for score, ear in zip(scores, ears.transpose(1, 2, 0), strict=True):
        a, b, c = faces.points[ear]
        span = dot(b - a, b - a) + dot(c - b, c - b) + dot(a - c, a - c)
        score[:] = dot(np.cross(b - a, c - a), faces.normals) / span
    first, second = scores.reshape(2, 2, -1).min(axis=1)
    chosen = np.where((second > 1.001 * first)[:, None, None], ears[:, 2:], ears[:, :2])
    simple = np.flatnonzero(np.maximum(first, second) > 0)
    return np.repeat(simple, 2), chosen[simple].reshape(-1, 3)


def fewest_triangles(faces: Polyhedra) -> tuple[Ints, Ints]:
    """The face and the points of each triangle. A face that crosses itself gets none."""
    quads, rest = np.flatnonzero(faces.sizes == 4), np.flatnonzero(faces.sizes != 4)
    parents, nodes = _halves(faces.take(quads))
    found = [(quads[parents], nodes)]
    for rows in np.array_split(rest, 1 + len(rest) // 20_000) if len(rest) else ():
        part = faces.take(rows)
        rings = shapely.linearrings(in_plane(part, part.owners, part.nodes), indices=part.owners)
        polygons = shapely.polygons(rings)
        simple = np.flatnonzero(shapely.is_valid(polygons))
        parents, nodes = delaunay(polygons[simple])
        whole = (np.bincount(parents, minlength=len(simple)) == part.sizes[simple] - 2)[parents]
        found.append((rows[simple[parents[whole]]], nodes[whole]))
    parents, nodes = map(np.concatenate, zip(*found, strict=True))
    return parents, nodes


def _backward_area(faces: Polyhedra) -> Floats:
    """The area that the triangles from each face's middle to its edges cover the wrong way."""
    owners = faces.owners
    start, end = (faces.points[k] - faces.centres[owners] for k in (faces.nodes, faces.following))
    signed = dot(np.cross(start, end), faces.normals[owners]) / 2
    unsigned = length(np.cross(start, end)) / 2
    return np.bincount(owners, np.where(signed > 0, 0, unsigned), len(faces))


def triangulate(work: Work) -> None:
    """A face gets the fewest triangles, unless it is warped and on the boundary, or much warped.

    Those get a triangle from the mean of their points to each edge, which favours no diagonal.
    """
    faces = work.faces
    rows = np.flatnonzero(faces.sizes > 3)
    if not len(rows):
        return
    first, which = np.unique(faces.twins[rows], return_inverse=True)
    polygons, thinner = faces.take(first), np.full(len(first), np.inf)
    np.minimum.at(thinner, which, faces.thickness[faces.cells[rows]])
    warps, backward = polygons.spread[1], _backward_area(polygons)
    warped = warps > np.minimum(work.noise, work.tolerance(thinner))
    fanned = warped & (backward == 0) & (faces.lone[first] | (warps > STRONG_WARP * thinner))
    plain = np.flatnonzero(~fanned)
    parents, nodes = fewest_triangles(polygons.take(plain))
    parents = plain[parents]
    crossed = ~fanned & (np.bincount(parents, minlength=len(first)) == 0)
    _refuse_crossed(work, polygons, crossed & (backward > work.tolerance(thinner) * thinner))
    fans = polygons.take(fan_rows := np.flatnonzero(fanned | crossed))
    spokes = np.column_stack([fans.nodes, fans.following, len(faces.points) + fans.owners])
    parents, nodes = np.append(parents, fan_rows[fans.owners]), np.concatenate([nodes, spokes])
    counts, nodes = np.bincount(parents), nodes[np.argsort(parents, kind="stable")]
    nodes = nodes[ranges((np.cumsum(counts) - counts)[which], counts[which])]
    reverse = np.repeat(faces.turns[rows] != faces.turns[first[which]], counts[which])
    nodes[reverse] = nodes[reverse, ::-1]
    pieces = faces.pieces(np.repeat(rows, counts[which]), np.full(len(nodes), 3), nodes.ravel())
    points = np.concatenate([faces.points, fans.centres])
    work.faces = faces.exchange(rows, replace(pieces, points=points))
    if warped.any():
        worst = (warps / polygons.spread[0])[warped].max() / 2
        work.notes.append(
            f"cut {counted(int(warped.sum()), 'warped face')} into flat triangles; their points "
            f"lie off a plane by up to {100 * worst:.2g}% of their width"
        )


def _refuse_crossed(work: Work, faces: Polyhedra, crossed: Bools) -> None:
    for face in np.flatnonzero(crossed)[:1]:
        raise InputError(
            f"{work.describe(faces.cells[face])} has a face that crosses itself, near "
            f"{place(faces.centres[face])}; list the points of each face in order round it"
        )
