"""Pair the faces of two boundaries that are translates, and make them match where that is safe."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from app.mesh.mesh import Mesh
from app.mesh.overlay import overlay
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Floats, Ints, offsets_of, ranges
from app.runtime.errors import InputError

OF_MESH, OF_FACE = 2e-6, 1e-2
"""Points match within these fractions of both the mesh's width and a typical face's."""
OF_CELL = 1e-4
"""On a refined mesh they match within this fraction of the smallest cell's width, if they can."""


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
            f"at {_place(image)}; they must be opposite sides of one shape, and where they "
            "curve, meshed alike (in Gmsh, with Periodic Curve or Periodic Surface)"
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
    if mesh.is_refined and any(map(len, sides.unmatched())):
        strict, cells = copy(sides), mesh.faces.cells[np.append(first, second), 0]
        smallest = mesh.measures[cells].min() ** (1 / mesh.dimension)
        strict.tolerance = min(sides.tolerance, OF_CELL * smallest)
        with suppress(InputError):  # the sides may differ by more than that
            return _conform(strict)
    return _conform(sides)


def _conform(sides: _Sides) -> Mesh:
    mesh, odd = sides.mesh, sides.unmatched()
    if not len(odd[0]) or not len(odd[1]):
        match_faces(mesh, sides.first, sides.second)
        return mesh
    recut = _split_edges if mesh.dimension == 2 else _split_triangles
    with np.errstate(all="ignore"):  # a face that is seen edge-on gets refused
        points, pieces, parents = recut(sides, *odd)
    changed = _with_pieces(mesh, points, pieces, parents)
    both = (_follow(mesh, side, pieces, parents) for side in (sides.first, sides.second))
    match_faces(changed, *(changed.find_faces(rows) for rows in both))
    count = len(np.unique(parents))
    changed.notes.append(f"split {count} faces, so that the periodic sides match")
    return changed


def conform_box(mesh: Mesh, axes: Sequence[int]) -> Mesh:
    """``conform`` for the opposite sides of a box along each of the axes that it has."""
    for axis in sorted(set(axes) & set(range(mesh.dimension))):
        levels = mesh.points[mesh.faces.points, axis]
        gaps = [abs(levels - end).max(axis=1) for end in (levels.min(), levels.max())]
        try:
            mesh = conform(mesh, *(np.flatnonzero(gap == 0) for gap in gaps))
        except InputError:  # the points added for an earlier axis lie on this side only to rounding
            slack = 16 * np.finfo(float).eps * abs(levels).max()
            mesh = conform(mesh, *(np.flatnonzero(gap <= slack) for gap in gaps))
    return mesh


def _split_edges(sides: _Sides, first: Ints, second: Ints) -> tuple[Floats, Ints, Ints]:
    """Split each side's edges at the other's points: all points, the pieces, and their parents."""
    mesh, faces = sides.mesh, sides.mesh.faces.points
    found = []
    for ours, theirs, shift in ((first, second, -sides.shift), (second, first, sides.shift)):
        ends, wanted = mesh.points[faces[ours]], mesh.points[np.unique(faces[theirs])] + shift
        gaps = KDTree(ends.reshape(-1, mesh.dimension)).query(wanted)[0]
        wanted = shapely.points(wanted[gaps > sides.tolerance])
        lines = shapely.linestrings(ends)
        tree = shapely.STRtree(lines)
        point, edge = tree.query_nearest(wanted, sides.tolerance, all_matches=False)
        along = shapely.line_locate_point(lines[edge], wanted[point], normalized=True)
        found.append((ours[edge], along))
    split, along = (np.concatenate(column) for column in zip(*found, strict=True))
    start, end = mesh.points[faces[split]].transpose(1, 0, 2)
    points = np.vstack([mesh.points, start + along[:, None] * (end - start)])
    whole, added = np.unique(split), np.arange(len(mesh.points), len(points))
    pieces, edge = _chains(points, faces[whole], np.searchsorted(whole, split), added)
    return points, pieces, whole[edge]


def _chains(points: Floats, edges: Ints, edge_of: Ints, added: Ints) -> tuple[Ints, Ints]:
    """The pieces, in order, into which points ``added`` on some edges cut them, and their edges."""
    starts, edge = np.append(edges[:, 0], added), np.append(np.arange(len(edges)), edge_of)
    order = np.lexsort((np.linalg.norm(points[starts] - points[edges[edge, 0]], axis=1), edge))
    starts, edge = starts[order], edge[order]
    stops = np.where(np.diff(edge, append=-1) != 0, edges[edge, 1], np.roll(starts, -1))
    return np.column_stack([starts, stops]), edge


def _split_triangles(sides: _Sides, first: Ints, second: Ints) -> tuple[Floats, Ints, Ints]:
    """Cut each side along the other's edges: all points, the pieces, and their parents."""
    mesh, faces = sides.mesh, sides.mesh.faces.points
    common = overlay(mesh.points, faces[first], faces[second], sides.shift, sides.tolerance)
    points, found = mesh.points, []
    for side, ours in enumerate((first, second)):
        parents, weights, own = (
            ours[common.parents[side]],
            common.weights[side],
            common.points[side],
        )
        covered = np.bincount(common.parents[side], abs(np.linalg.det(weights)), len(ours))
        corners = mesh.points[faces[ours]]
        missed = abs(covered - 1) * np.linalg.norm(area_vectors(corners), axis=1)
        if (apart := ~(missed <= 3 * sides.tolerance * np.ptp(corners, axis=1).max(axis=1))).any():
            raise sides.refusal(ours[apart][0])
        piece, k = np.divmod(np.unique(common.triangles, return_index=True)[1][own < 0], 3)
        weights, corners = weights[piece, k], faces[parents[piece]]
        own[own < 0] = added = len(points) + np.arange(len(piece))
        reach = np.einsum("pc,pcx->px", weights, points[corners] - points[corners[:, :1]])
        points = np.vstack([points, points[corners[:, 0]] + reach])
        pieces = own[common.triangles][:, :: 1 - 2 * side]
        on_rim = np.isin(added, _rims(pieces, parents))
        edges = np.take_along_axis(corners, np.argsort(abs(weights), axis=1)[:, 1:], axis=1)
        found.append((pieces, parents, edges[on_rim], added[on_rim]))
    pieces, parents, edges, added = (np.concatenate(column) for column in zip(*found, strict=True))
    points, fans, beside = _fans(mesh, points, parents, edges, added)
    return points, np.vstack([pieces, fans]), np.append(parents, beside)


def _edges(triangles: Ints) -> Ints:
    return triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)


def _rims(pieces: Ints, parents: Ints) -> Ints:
    """The edges of pieces that lie on an edge of their parent."""
    rows = np.column_stack([np.repeat(parents, 3), np.sort(_edges(pieces))])
    rows, counts = np.unique(rows, axis=0, return_counts=True)
    return rows[counts == 1, 1:]


def _fans(
    mesh: Mesh, points: Floats, done: Ints, edges: Ints, added: Ints
) -> tuple[Floats, Ints, Ints]:
    """Fan each other face that has points ``added`` on its ``edges``, so that cells stay closed."""
    keys = mesh.edge_keys(*edges.T)
    touched = np.isin(mesh.edge_keys(*_edges(mesh.faces.points).T), keys).reshape(-1, 3)
    faces = np.setdiff1d(np.flatnonzero(touched.any(axis=1)), done)
    sides, order = _edges(mesh.faces.points[faces]), np.argsort(keys)
    wanted = mesh.edge_keys(*sides.T)
    low, high = np.searchsorted(keys[order], [wanted, wanted + 1])
    side_of = np.repeat(np.arange(len(sides)), high - low)
    pieces, side = _chains(points, sides, side_of, added[order[ranges(low, high - low)]])
    corners = points[mesh.faces.points[faces]]
    centres = corners[:, 0] + (corners - corners[:, :1]).mean(axis=1)
    fans = np.column_stack([pieces, len(points) + side // 3])
    return np.vstack([points, centres]), fans, faces[side // 3]


def _follow(mesh: Mesh, faces: Ints, pieces: Ints, parents: Ints) -> Ints:
    """The point indices of some faces, with those that were cut replaced by their pieces."""
    kept = mesh.faces.points[faces[~np.isin(faces, parents)]]
    return np.concatenate([kept, pieces[np.isin(parents, faces)]])


def _with_pieces(mesh: Mesh, points: Floats, pieces: Ints, parents: Ints) -> Mesh:
    """The mesh in which each face in ``parents`` gives way to its pieces, in their order."""
    of_corner = mesh.faces.of_corner
    row_of = np.empty((len(mesh.faces.points), 2), dtype=np.int64)
    is_second = mesh.faces.cells[of_corner, 0] != mesh.corner_cells
    row_of[of_corner, is_second.astype(np.int64)] = np.arange(len(of_corner))
    kept, inside = np.flatnonzero(~np.isin(of_corner, parents)), mesh.faces.cells[parents, 1] >= 0
    rows = np.concatenate([kept, row_of[parents, 0], row_of[parents[inside], 1]])
    outline = np.concatenate([mesh.outline[kept], pieces, pieces[inside, ::-1]])
    outline = outline[np.argsort(rows, kind="stable")]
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
