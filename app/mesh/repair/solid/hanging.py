"""Join cells whose faces touch without being the same polygon.

Each pair of such faces is given its common part as a face. That mends a coarse cell beside fine
ones, a quadrilateral against two triangles, and blocks that were meshed apart.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import shapely

from app.mesh.repair.solid.points import close_edges, close_pairs, loose_edges, open_cells
from app.mesh.repair.solid.polyhedra import Polyhedra, all_pairs, dot, length, plane_axes
from app.mesh.repair.solid.triangles import delaunay, fewest_triangles, in_plane
from app.mesh.repair.solid.work import Work
from app.mesh.repair.work import NARROW, counted
from app.runtime.arrays import Bools, Floats, Ints, leaders
from app.runtime.errors import InputError

_CHUNK = 20_000
#: A point that lies just at the tolerance from an edge can make the parts of a face disagree.
#: These multiples of the tolerance are tried in turn, until every cell closes.
_FINENESS = (1, 0.1, 0.01, 1e-3, 1e-5, 3)


def join_faces(work: Work) -> None:
    rows, outline, pairs = _facing(work)
    touching = np.unique(pairs)
    if len(dented := touching[_dented(outline.take(touching))]):
        parents, nodes = fewest_triangles(outline.take(dented))
        pieces = outline.pieces(dented[parents], np.full(len(nodes), 3), nodes.ravel())
        work.faces = work.faces.exchange(rows[dented[np.unique(parents)]], pieces)
        rows, outline, pairs = _facing(work)
    if not pairs.size:
        return
    where = work.describe(outline.cells[pairs.min()])
    for fineness in _FINENESS:
        try:
            faces, covered = _overlaid(work, rows, outline, pairs, fineness)
        except shapely.errors.GEOSException:  # what is left of a face crosses itself
            continue
        if not len(covered):
            return
        where = work.describe(outline.cells[covered[0]])
        if not open_cells(faces).any() and np.bincount(faces.twins).max() <= 2:
            work.faces = faces
            work.notes.append(
                f"joined {counted(len(covered), 'hanging face')}, which touched without sharing "
                f"all their points, first at {where}"
            )
            return
    raise InputError(
        f"faces that touch without sharing their points cannot be joined, first at {where}; "
        "save the coordinates with more digits, or mesh the blocks together"
    )


def _overlaid(
    work: Work, rows: Ints, outline: Polyhedra, pairs: Ints, fineness: float
) -> tuple[Polyhedra, Ints]:
    """All faces, with those that touch cut into their common parts; and which those were."""
    common, pairs = _common_parts(work, outline, pairs, fineness)
    if not len(covered := np.unique(pairs)):
        return work.faces, covered
    reach = fineness * work.tolerance(work.faces.thickness)
    outline = replace(outline, points=common.points)
    sides = (common, common.flipped(np.ones(len(common), dtype=bool)))
    parts = [outline.pieces(own, s.sizes, s.nodes) for own, s in zip(pairs, sides, strict=True)]
    rests = _remainders(outline, pairs, sides[::-1], reach)
    return close_edges(work.faces.exchange(rows[covered], *parts, rests), reach), covered


def _facing(work: Work) -> tuple[Ints, Polyhedra, Ints]:
    """The rows of the outline, its faces, and pairs of them, larger first, that may touch."""
    from scipy.spatial import cKDTree

    rows = np.flatnonzero(work.faces.lone & work.faces.vectors.any(axis=1))
    outline = work.faces.take(rows)
    centres, normals, radii = outline.centres, outline.normals, outline.spread[0]
    levels, found = np.ceil(np.log2(radii)), [np.zeros((2, 0), dtype=np.int64)]
    for level in np.unique(levels):
        # In these six coordinates, faces are near if they are near in space and face each other.
        scaled, small = centres / 2 ** (level + 1), np.flatnonzero(levels <= level)
        tree = cKDTree(np.hstack([scaled[small], -2 * normals[small]]), balanced_tree=False)
        large = np.flatnonzero(levels == level)
        for part in np.array_split(large, 1 + len(large) // _CHUNK):
            own = cKDTree(np.hstack([scaled[part], 2 * normals[part]]), balanced_tree=False)
            near = own.sparse_distance_matrix(tree, 1.5, output_type="ndarray")
            a, b = part[near["i"]], small[near["j"]]
            keep = (radii[a] > radii[b]) | ((radii[a] == radii[b]) & (a < b))
            keep &= (outline.cells[a] != outline.cells[b]) & (dot(normals[a], normals[b]) < -0.85)
            a, b = a[keep], b[keep]
            offset = centres[b] - centres[a]
            height, (_, slack, narrow) = dot(offset, normals[a]), _limits(work, outline, a, b)
            keep = (length(offset) < radii[a] + radii[b]) & (height >= -slack)
            found.append(np.stack([a, b])[:, keep & (height <= np.maximum(slack, narrow))])
    return rows, outline, np.concatenate(found, axis=1)


def _limits(work: Work, outline: Polyhedra, a: Ints, b: Ints) -> tuple[Floats, Floats, Floats]:
    """For pairs of faces: the tolerance along them and across them, and the widest narrow gap."""
    thickness = work.faces.thickness[outline.cells[np.stack([a, b])]]
    (radii, warps), thinner = outline.spread, thickness.min(axis=0)
    reach = np.minimum(work.tolerance(thickness.max(axis=0)), 0.05 * np.minimum(thinner, radii[b]))
    slack = reach + np.minimum(warps[a] + warps[b], 0.25 * thinner)
    return reach, slack, NARROW * np.minimum(radii[b], 4 * thinner)


def _dented(faces: Polyhedra) -> Bools:
    """The faces that are not convex."""
    dented = np.zeros(len(faces), dtype=bool)
    for rows, table in faces.tables():
        edges = faces.points[np.roll(table, -1, axis=1)] - faces.points[table]
        edges /= length(edges)[..., None]
        turns = dot(np.cross(edges, np.roll(edges, -1, axis=1)), faces.normals[rows, None])
        dented[rows] = turns.min(axis=1) < -1e-3
    return dented


def _corners_of_common_parts(outline: Polyhedra, pairs: Ints, reach: Floats) -> tuple[Ints, ...]:
    """Pairs and points: the corners of each face that lie in the other; then pairs and places:
    where their edges cross."""
    large, small = outline.take(pairs[0]), outline.take(pairs[1])
    points, normals, owners = outline.points, large.normals, large.owners
    ends = [points[np.stack([faces.nodes, faces.following])] for faces in (large, small)]
    outside = [np.zeros(len(faces.nodes), dtype=bool) for faces in (large, small)]
    crossings = []
    for i, j in all_pairs(small.offsets[owners], small.sizes[owners]):
        pair, first, second = owners[i], ends[0][:, i], ends[1][:, j]
        depths = []  # of the ends of one face's edge, inside the other face's edge
        for edge, other, sign in ((second, first, -1), (first, second, 1)):
            inward = sign * np.cross(normals[pair], edge[1] - edge[0])
            depths.append(dot(other - edge[0], inward / length(inward)[:, None]))
        outside[0][i[depths[0][0] < -reach[pair]]] = True
        outside[1][j[depths[1][0] < -reach[pair]]] = True
        cross = (np.min(depths, axis=1) < -reach[pair]) & (np.max(depths, axis=1) > reach[pair])
        k = np.flatnonzero(cross.all(axis=0))
        share = (depths[0][0, k] / (depths[0][0, k] - depths[0][1, k]))[:, None]
        crossings.append((pair[k], first[0, k] + share * (first[1, k] - first[0, k])))
    return (
        np.append(owners[~outside[0]], small.owners[~outside[1]]),
        np.append(large.nodes[~outside[0]], small.nodes[~outside[1]]),
        *map(np.concatenate, zip(*crossings, strict=True)),
    )


def _common_parts(
    work: Work, outline: Polyhedra, pairs: Ints, fineness: float
) -> tuple[Polyhedra, Ints]:
    """The polygons in which pairs of faces touch, turned as the first is, and those pairs."""
    reach, slack, narrow = _limits(work, outline, *pairs)
    reach = fineness * reach
    pair, nodes, crossing, places = _corners_of_common_parts(outline, pairs, reach)
    points = np.concatenate([outline.points, places])
    if len(places):
        same = leaders(len(places), *close_pairs(places, reach[crossing]))
        pair, nodes = np.append(pair, crossing), np.append(nodes, len(outline.points) + same)
    pair, nodes = np.divmod(np.unique(pair * len(points) + nodes), len(points))
    enough = np.bincount(pair)[pair] > 2
    kept, pair, sizes = np.unique(pair[enough], return_inverse=True, return_counts=True)
    common, pairs = Polyhedra.of(points, kept, sizes, nodes[enough]), pairs[:, kept]
    if not len(kept):
        return common, pairs
    arms = points[common.nodes] - common.centres[pair]
    x, y = dot(plane_axes(outline.normals[pairs[0]])[pair], arms[:, None]).T
    common = replace(common, nodes=common.nodes[np.lexsort((np.arctan2(y, x), pair))])
    rows = pairs[:, pair]
    heights = dot(points[common.nodes] - outline.centres[rows], outline.normals[rows])
    widths = np.maximum.reduceat(np.abs(heights).max(axis=0), common.offsets[:-1])
    wide = dot(common.vectors, outline.normals[pairs[0]]) > common.spread[0] * reach[kept]
    touch = wide & (widths <= slack[kept])
    gap = wide & ~touch & (widths <= narrow[kept])
    gap &= np.minimum.reduceat(heights.min(axis=0), common.offsets[:-1]) >= -slack[kept]
    work.gaps = list(zip(*outline.cells[pairs[:, gap]], widths[gap], strict=True))
    return common.take(np.flatnonzero(touch)), pairs[:, touch]


def _remainders(
    outline: Polyhedra, pairs: Ints, holes: tuple[Polyhedra, ...], reach: Floats
) -> Polyhedra:
    """Triangles for what the common parts leave of their faces.

    A face and its parts, turned over, are taken as one flat cell, whose loose edges bound the rest.
    """
    covered, which = np.unique(pairs.ravel(), return_inverse=True)
    whole, numbers = outline.take(covered), np.arange(len(covered))
    parts = zip(holes, which.reshape(2, -1), strict=True)
    flat = replace(whole, cells=numbers, origin=numbers).exchange(
        numbers[:0], *(replace(part, cells=own, origin=own) for part, own in parts)
    )
    flat = close_edges(flat, reach[whole.cells])
    parents, nodes = numbers[:0], numbers[:0]
    if len(loose := loose_edges(flat)):
        face = flat.cells[flat.owners[loose]]
        ends = [in_plane(whole, face, end[loose]) for end in (flat.nodes, flat.following)]
        partial, face = np.unique(face, return_inverse=True)
        lines = shapely.multilinestrings(shapely.linestrings(np.stack(ends, axis=1)), indices=face)
        parents, nodes = delaunay(shapely.build_area(lines))
        parents = partial[parents]
    return whole.pieces(parents, np.full(len(parents), 3), nodes.ravel())
