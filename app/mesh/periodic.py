"""Pair the faces of two boundaries that are translates, and make them match where that is safe."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from app.mesh.mesh import Mesh
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Floats, Ints, leaders, offsets_of
from app.runtime.errors import InputError

OF_MESH, OF_FACE = 2e-6, 1e-2
"""Points match within these fractions of both the mesh's width and a typical face's."""


class _Sides:
    """Two sets of boundary faces, the translation from the first to the second, and a tolerance."""

    def __init__(self, mesh: Mesh, first: Ints, second: Ints) -> None:
        self.mesh = mesh
        self.first, self.second = np.asarray(first, np.int64), np.asarray(second, np.int64)
        if not len(first) or not len(second):
            raise InputError("a periodic boundary has no faces; name two opposite sides")
        self.here, self.there = (mesh.points[mesh.faces.points[side]] for side in (first, second))
        if (shared := np.isin(first, second)).any():
            raise InputError(
                f"both periodic boundaries hold the face at {_place(self.here[shared][0])}; "
                "name two opposite sides"
            )
        ends = [(c.min(axis=(0, 1)) + c.max(axis=(0, 1))) / 2 for c in (self.here, self.there)]
        self.shift = ends[1] - ends[0]
        typical = np.median(np.ptp(self.here, axis=1).max(axis=1))
        self.tolerance = min(OF_MESH * np.ptp(mesh.points, axis=0).max(), OF_FACE * typical)

    def partners(self) -> Ints:
        """For each first face, the index of the second that is its opposite translate, or -1."""
        moved = self.here + self.shift
        found = KDTree(self.there.mean(axis=1)).query(moved.mean(axis=1))[1]
        there = self.there[found]
        gaps = np.linalg.norm(moved[:, :, None] - there[:, None], axis=3).min(axis=2).max(axis=1)
        facing = np.einsum("ij,ij->i", area_vectors(moved), area_vectors(there)) <= 0
        fits = (gaps <= self.tolerance) & facing
        return np.where(fits & (np.bincount(found, fits)[found] == 1), found, -1)

    def unmatched(self) -> tuple[Ints, Ints]:
        """The faces of each side that have no partner."""
        found = self.partners()
        return self.first[found < 0], np.delete(self.second, found[found >= 0])

    def refusal(self, face: int) -> InputError:
        corners = self.mesh.points[self.mesh.faces.points[face]]
        image = corners + (self.shift if face in self.first else -self.shift)
        return InputError(
            f"the periodic boundaries do not match: the face at {_place(corners)} has no partner "
            f"at {_place(image)}; they must be opposite sides of one shape, and in 3D meshed "
            "alike (in Gmsh, with Periodic Surface)"
        )


def _place(corners: Floats) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in corners.mean(axis=0)) + ")"


def match_faces(mesh: Mesh, first: Ints, second: Ints) -> tuple[Ints, Floats]:
    """The partner in ``second`` of each face of ``first``, and the translation that leads to it."""
    sides = _Sides(mesh, first, second)
    found = sides.partners()
    if (found < 0).any() or len(first) != len(second):
        raise sides.refusal(np.concatenate(sides.unmatched())[0])
    return sides.second[found], sides.shift


def conform(mesh: Mesh, first: Ints, second: Ints) -> Mesh:
    """A mesh of the same cells, in which these two boundaries match face for face.

    That is ``mesh`` itself if they already do. Otherwise the faces have new numbers, and the
    names in ``boundaries`` follow them.
    """
    sides = _Sides(mesh, first, second)
    odd = sides.unmatched()
    if not len(odd[0]) or not len(odd[1]):
        match_faces(mesh, first, second)
        return mesh
    recut = _split_edges if mesh.dimension == 2 else _recut_polygons
    points, pieces, parents = recut(sides, *odd)
    changed = _with_pieces(mesh, points, pieces, parents)
    both = (_follow(mesh, side, pieces, parents) for side in (sides.first, sides.second))
    match_faces(changed, *(changed.find_faces(rows) for rows in both))
    count = len(np.unique(parents))
    changed.notes.append(f"cut {count} boundary faces anew, so that the periodic sides match")
    return changed


def _split_edges(sides: _Sides, first: Ints, second: Ints) -> tuple[Floats, Ints, Ints]:
    """Split each side's edges at the other's points: all points, the pieces, and their parents."""
    import shapely

    mesh, faces = sides.mesh, sides.mesh.faces.points
    found = []
    for ours, theirs, shift in ((first, second, -sides.shift), (second, first, sides.shift)):
        ends, wanted = mesh.points[faces[ours]], mesh.points[np.unique(faces[theirs])] + shift
        wanted = wanted[KDTree(ends.reshape(-1, 2)).query(wanted)[0] > sides.tolerance]
        lines = shapely.linestrings(ends)
        point, edge = shapely.STRtree(lines).query_nearest(
            shapely.points(wanted), sides.tolerance, all_matches=False
        )
        along = shapely.line_locate_point(
            lines[edge], shapely.points(wanted[point]), normalized=True
        )
        found.append((ours[edge], along))
    split, along = (np.concatenate(column) for column in zip(*found, strict=True))
    start, end = mesh.points[faces[split]].transpose(1, 0, 2)
    points = np.vstack([mesh.points, start + along[:, None] * (end - start)])
    whole = np.unique(split)
    parents = np.concatenate([whole, split])
    order = np.lexsort((np.concatenate([np.zeros(len(whole)), along]), parents))
    starts = np.concatenate([faces[whole, 0], np.arange(len(mesh.points), len(points))])[order]
    parents = parents[order]
    stops = np.where(np.diff(parents, append=-1) != 0, faces[parents, 1], np.roll(starts, -1))
    return points, np.column_stack([starts, stops]), parents


def _recut_polygons(sides: _Sides, first: Ints, second: Ints) -> tuple[Floats, Ints, Ints]:
    """Where both sides cut one flat polygon differently, give one the triangles of the other.

    Returns all points, the new triangles, and their parents. A face that goes without a piece of
    its own is the parent of a row of -1.
    """
    mesh, count = sides.mesh, len(sides.mesh.points)
    odd = np.concatenate([first, second])
    triangles, side = mesh.faces.points[odd], np.repeat([0, 1], [len(first), len(second)])
    ours, theirs = np.unique(triangles[side == 0]), np.unique(triangles[side == 1])
    gaps, nearest = KDTree(mesh.points[theirs]).query(mesh.points[ours] + sides.shift)
    close = gaps <= sides.tolerance
    image = np.arange(2 * count).reshape(2, count) % count + [[count], [2 * count]]
    image[0, ours[close]], image[1, theirs[nearest[close]]] = theirs[nearest[close]], ours[close]
    points = np.vstack([mesh.points, mesh.points + sides.shift, mesh.points - sides.shift])
    images = image[side[:, None], triangles][:, ::-1]

    polygon = _polygons(np.where(side[:, None] == 0, images, triangles), side)
    corners = points[np.where(side[:, None] == 0, images, triangles)]
    normals = np.column_stack([np.bincount(polygon, part) for part in area_vectors(corners).T])
    heights = np.einsum("fcx,fx->fc", corners - corners[polygon, :1], normals[polygon])
    bent = abs(heights).max(axis=1) > sides.tolerance * np.linalg.norm(normals[polygon], axis=1)
    named = [np.isin(odd, mesh.find_faces(rows)) for rows in mesh.boundaries.values()]
    kinds = np.column_stack([mesh.faces.cells[odd, 0], *named])
    groups, leader, group = np.unique(2 * polygon + side, return_index=True, return_inverse=True)
    mixed = np.bincount(group, bent | (kinds != kinds[leader[group]]).any(axis=1)) > 0
    free = np.full(2 * len(odd), -1)  # a face of each polygon's side, if it lies in one cell
    free[groups[~mixed]] = odd[leader[~mixed]]
    changes = (free[2 * polygon + 1] >= 0).astype(np.int64)
    parent = free[2 * polygon + changes]
    areas = np.linalg.norm(area_vectors(corners), axis=1)
    unequal = abs(np.bincount(polygon, areas * (2 * side - 1))) > 1e-3 * np.bincount(polygon, areas)
    if (refused := (parent < 0) | unequal[polygon]).any():
        raise sides.refusal(odd[refused][0])
    goes = side == changes
    pieces = np.where(goes[:, None], -1, images)
    added = np.unique(pieces[pieces >= count])
    pieces = np.where(pieces < count, pieces, count + np.searchsorted(added, pieces))
    return np.vstack([mesh.points, points[added]]), pieces, np.where(goes, odd, parent)


def _polygons(triangles: Ints, side: Ints) -> Ints:
    """Label the least sets of triangles in which both sides have the same rim, by their first.

    A set whose rim differs is broken up into single triangles.
    """
    start, end = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    keys = np.minimum(start, end) * (triangles.max() + 1) + np.maximum(start, end)
    edge, owner = np.unique(keys, return_inverse=True)[1], np.arange(len(start)) // 3
    way, sign = (start < end).astype(np.int64), 2 * side[owner] - 1
    on_both = abs(np.bincount(edge, sign)) < np.bincount(edge)
    _, first, link = np.unique(2 * edge + way * on_both[edge], True, True)
    polygon = leaders(len(triangles), owner, owner[first[link]])
    open_edges = np.bincount(link, sign * (2 * way - 1))[link] != 0
    return np.where(np.isin(polygon, polygon[owner[open_edges]]), np.arange(len(side)), polygon)


def _follow(mesh: Mesh, faces: Ints, pieces: Ints, parents: Ints) -> Ints:
    """The point indices of some faces, with those that were cut replaced by their pieces."""
    kept = mesh.faces.points[faces[~np.isin(faces, parents)]]
    return np.concatenate([kept, pieces[np.isin(parents, faces) & (pieces[:, 0] >= 0)]])


def _with_pieces(mesh: Mesh, points: Floats, pieces: Ints, parents: Ints) -> Mesh:
    """The mesh in which each boundary face in ``parents`` gives way to its pieces, in order."""
    row_of = np.empty(len(mesh.faces.points), dtype=np.int64)
    row_of[mesh.faces.of_corner] = np.arange(len(mesh.vertices))
    kept, real = np.flatnonzero(~np.isin(mesh.faces.of_corner, parents)), pieces[:, 0] >= 0
    rows = np.concatenate([kept, row_of[parents[real]]])
    outline = np.concatenate([mesh.outline[kept], pieces[real]])[np.argsort(rows, kind="stable")]
    return replace(
        mesh,
        points=points,
        offsets=offsets_of(np.bincount(mesh.corner_cells[rows])),
        vertices=outline if mesh.dimension == 3 else outline[:, 0],
        boundaries={
            name: _follow(mesh, mesh.find_faces(faces), pieces, parents)
            for name, faces in mesh.boundaries.items()
        },
        notes=list(mesh.notes),
    )
