"""Cut polyhedra by planes, in rounds of cells that have no point in common.

A plane splits the edges that it crosses, in all the triangles that share them, and a cap closes
each half. At the end the flat faces lose the points that only their diagonals needed.
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from app.mesh.agglomerate.solids import are_stars, tetrahedra, without_unused_points
from app.mesh.distribute.skeleton import FLATNESS, NEGLIGIBLE, claim_coplanar
from app.mesh.mesh import Mesh, Tiling
from app.mesh.refine.flat import SHRINK, edges_of, fill, keys_of, rims, simplify
from app.mesh.refine.pieces import enclosing, shells, without_crumbs
from app.mesh.refine.planes import ASKEW, ROUNDING, dots, unit
from app.mesh.simplices import area_vectors, signed_measures
from app.runtime.arrays import Bools, Floats, Ints, offsets_of
from app.runtime.jit import jit

TRIALS = ((0.0, False), (0.0, True), (0.03, True), (-0.11, True))
"""The tilts at which a plane is tried until it cuts, and whether it is wary of meeting points."""
CLEAR, FARTHEST = 0.15, 0.41
"""How far a plane should stay from the points that it misses, and how far it may move to that end,
as shares of the thinner half's width."""


def cut_polyhedra(
    mesh: Mesh, cells: Ints, normals: Floats, through: Floats, labels: Ints | None
) -> tuple[Mesh, Ints]:
    """The new cells with their boundaries and tiling, and their parents."""
    work, planes = _Faces(mesh, labels), np.zeros((2, mesh.cell_count, 3))
    aside = unit(np.cross(normals, ASKEW))
    waiting = np.arange(len(cells))
    for tilt, is_wary in TRIALS:
        failed = waiting[:0]
        while len(waiting):
            now, taken = np.zeros(len(waiting), bool), np.zeros(len(mesh.points), bool)
            _choose_apart(mesh.offsets, mesh.vertices, cells[waiting], taken, now)
            batch, waiting = waiting[now], waiting[~now]
            tilted = unit(normals[batch] + tilt * aside[batch])
            moved, again = work.cut(cells[batch], tilted, through[batch], is_wary)
            planes[:, cells[batch]], failed = (tilted, moved), np.append(failed, batch[again])
        work.tidy()
        if not len(waiting := failed):
            break
    cut, parents = work.result()
    return without_unused_points(_tiled(mesh, cut, parents, *planes)), parents


@jit
def _choose_apart(offsets: Ints, vertices: Ints, cells: Ints, taken: Bools, now: Bools) -> None:
    for i in range(len(cells)):
        now[i] = True
        for point in vertices[offsets[cells[i]] : offsets[cells[i] + 1]].flat:
            if taken[point]:
                now[i] = False
                break
        if now[i]:
            for point in vertices[offsets[cells[i]] : offsets[cells[i] + 1]].flat:
                taken[point] = True


@jit
def _choose_levels(
    starts: Ints, heights: Floats, slack: Floats, is_wary: bool, levels: Floats
) -> None:
    """Move each plane from 0 onto points, or between them. Each run of ``heights`` ascends."""
    for run in range(len(levels)):
        low, high, best = starts[run], starts[run + 1] - 1, 0.0
        width, below = min(-heights[low], heights[high]), -np.inf
        first = heights[low]  # of the points that lie level with one another
        for k in range(low, high if width > 100 * slack[run] else low):
            last, above = heights[k], heights[k + 1]
            if above - first <= slack[run]:
                continue
            margin = min(CLEAR * width, (above - last) / 2)
            between = min(max(0.0, last + margin), above - margin)
            on = 0.0 if is_wary else 1.3 * min(first - below, above - last, CLEAR * width)
            for level, merit in (((first + last) / 2, on), (between, margin)):
                merit *= 1 - abs(level) / (FARTHEST * width)
                if merit > best * (1 + 1e-6):
                    best, levels[run] = merit, level
            below, first = last, above


def _crossings(points: Floats, heights: Floats, edges: Ints) -> tuple[Ints, Floats]:
    """The sorted keys of the edges that pass through height 0, and the points at which they do."""
    edges = edges[np.sign(heights[edges]).prod(axis=1) < 0]
    keys, first = np.unique(keys_of(edges), return_index=True)
    a, b = np.sort(edges[first], axis=1).T
    shares = heights[a] / (heights[a] - heights[b])
    return keys, points[a] + shares[:, None] * (points[b] - points[a])


def _bisect(simplices: Ints, keys: Ints, first: int) -> tuple[Ints, Ints]:
    """Split simplices at point ``first + k`` on the edge ``keys[k]``; also gives their origins."""
    origins, keys = np.arange(len(simplices)), np.append(keys, np.iinfo(np.int64).max)
    for i, j in itertools.combinations(range(simplices.shape[1]), 2):
        wanted = keys_of(simplices[:, [i, j]])
        found = np.searchsorted(keys, wanted)
        rows = np.flatnonzero(keys[found] == wanted)
        simplices, origins = (
            np.vstack([simplices, simplices[rows]]),
            np.append(origins, origins[rows]),
        )
        simplices[rows, i] = simplices[len(wanted) :, j] = first + found[rows]
    return simplices, origins


def _grazing(outline: Ints, heights: Floats, upper: Bools) -> Bools:
    """The triangles at a ridge or a peak that only touches the plane, and would pinch a piece."""
    level = heights[outline] == 0
    sloping = ~level.all(axis=1)
    sides = np.zeros((3, len(heights)), dtype=bool)
    sides[np.where(sloping, upper, 2)[:, None], outline] = True
    grazing = (level & ~(sides[0] & sides[1] | sides[2])[outline]).any(axis=1)
    rows = np.flatnonzero(level.sum(axis=1) == 2)
    keys = 2 * keys_of(outline[rows][level[rows]].reshape(-1, 2)) + upper[rows]
    _, edge, uses = np.unique(keys, return_inverse=True, return_counts=True)
    grazing[rows[uses[edge] > 1]] = True
    return grazing


def _sheets(mesh: Mesh, kinds: Ints) -> Ints:
    """For each face, the largest in its plane that has the same cells and kind."""
    corners, cells = mesh.points[mesh.faces.points], mesh.faces.cells
    normals, size = area_vectors(corners), np.cbrt(mesh.measures)[cells[:, 0]]
    areas = np.linalg.norm(normals, axis=1)
    normals[areas < NEGLIGIBLE * size**2] = 0  # a triangle that is a line faces either way
    order = np.lexsort((-areas, kinds, *cells.T))
    runs = np.column_stack([cells, kinds])[order]
    starts = np.flatnonzero(np.diff(runs, axis=0, prepend=-2, append=-2).any(axis=1))
    slack, leader = FLATNESS * size + ROUNDING * abs(mesh.points).max(), np.full(len(order), -1)
    claim_coplanar(starts, corners[order], normals[order], slack[order], leader)
    return order[leader][np.argsort(order)]


class _Faces:
    """The faces while cells are cut. A row has three points, two cells and the face's sheet.

    A sheet is a flat face of the old mesh, numbered as one of its triangles, or else a cut.
    """

    def __init__(self, mesh: Mesh, labels: Ints | None) -> None:
        self.mesh, self.points, self.parents = mesh, mesh.points, np.arange(mesh.cell_count)
        faces = mesh.faces
        self.named = {name: mesh.find_faces(named) for name, named in mesh.boundaries.items()}
        kinds = np.zeros(len(faces.cells), dtype=np.int64) if labels is None else labels
        for named in self.named.values():
            is_named = np.isin(np.arange(len(kinds)), named)
            kinds = np.unique(2 * kinds + is_named, return_inverse=True)[1]
        self.rows = np.column_stack([faces.points, faces.cells, _sheets(mesh, kinds)])

    def _imprint(
        self, cells: Ints, normals: Floats, through: Floats, is_wary: bool
    ) -> tuple[Floats, Floats]:
        """Split the edges that the planes cross. Returns all heights, and each plane's point."""
        face, _, knife = self._outlines(cells)
        knives = np.full(len(self.points), -1)
        knives[self.rows[face, :3]] = knife[:, None]
        own = np.flatnonzero(knives >= 0)
        knife, heights = knives[own], np.zeros(len(self.points))
        above = dots(self.points[own] - through[knife], normals[knife])
        ordered, starts = above[np.lexsort((above, knife))], offsets_of(np.bincount(knife))
        slack = 1e-12 * (ordered[starts[1:] - 1] - ordered[starts[:-1]])
        slack += ROUNDING * abs(self.points).max()
        levels = np.full(len(cells), np.nan)
        _choose_levels(starts, ordered, slack, is_wary, levels)
        above = np.nan_to_num(above - levels[knife], nan=1.0)
        heights[own] = np.where(abs(above) > slack[knife], above, 0)
        keys, added = _crossings(self.points, heights, edges_of(self.rows[face, :3]))
        near = (heights != 0).view(np.uint8)
        near = np.flatnonzero(sum(near[column] for column in self.rows.T[:3]) > 1)
        triangles, origins = _bisect(self.rows[near, :3], keys, len(self.points))
        pieces = np.column_stack([triangles, self.rows[near[origins], 3:]])
        self.rows[near] = pieces[: len(near)]
        self.rows = np.vstack([self.rows, pieces[len(near) :]])
        self.points = np.vstack([self.points, added])
        return np.append(heights, np.zeros(len(added))), through + levels[:, None] * normals

    def _outlines(self, cells: Ints) -> tuple[Ints, Ints, Ints]:
        """The faces of some cells, the column that names the cell, and its place among them."""
        knives = np.full(len(self.parents) + 1, -1)
        knives[cells] = np.arange(len(cells))
        knives = knives[self.rows[:, 3:5]].ravel()
        found = np.flatnonzero(knives >= 0)
        return found // 2, 3 + found % 2, knives[found]

    def cut(
        self, cells: Ints, normals: Floats, through: Floats, is_wary: bool
    ) -> tuple[Floats, Bools]:
        """Cut cells that are apart. Returns a point of each plane, and which are to be retried."""
        heights, moved = self._imprint(cells, normals, through, is_wary)
        face, column, knife = self._outlines(cells)
        outline = np.where(column[:, None] == 3, self.rows[face, :3], self.rows[face, 2::-1])
        level = heights[outline].sum(axis=1)
        facing = dots(area_vectors(self.points[outline]), normals[knife])
        upper = np.where(level == 0, facing < 0, level > 0)
        rim = upper & ~np.isin(knife, knife[_grazing(outline, heights, upper)])
        caps, capped = fill(self.points, *rims(outline[rim], knife[rim]), normals, SHRINK * is_wary)
        is_cut = np.bincount(capped, minlength=len(cells)) > 0
        if not is_cut.any():
            return moved, np.isfinite(moved[:, 0])
        face, column, knife, outline, upper = (
            array[is_cut[knife]] for array in (face, column, knife, outline, upper)
        )
        triangles = np.vstack([outline, caps, caps[:, ::-1]])
        knife = np.concatenate([knife, capped, capped])
        piece = shells(triangles, np.append(upper, np.repeat([False, True], len(caps))))
        corners = self.points[triangles] - moved[knife, None]
        cones = dots(corners[:, 0], area_vectors(corners))
        volumes, first = np.bincount(piece, cones), np.unique(piece, return_index=True)[1]
        if len(hollow := first[volumes <= 0]):  # a grain that floats within a piece
            solid, merged = volumes[piece] > 0, np.arange(len(first))
            merged[piece[hollow]] = enclosing(
                corners[hollow].mean(axis=1),
                knife[hollow],
                corners[solid],
                knife[solid],
                piece[solid],
            )
            is_cut[knife[first[merged < 0]]] = False
            piece = np.where(merged < 0, np.arange(len(first)), merged)[piece]
        pairs = piece[len(face) :].reshape(2, -1)
        piece = without_crumbs(np.bincount(piece, cones, len(first)), knife[first], pairs)[piece]
        _, first, piece = np.unique(np.where(is_cut[knife], piece, -1 - knife), True, True)
        counts = np.bincount(knife[first], minlength=len(cells))
        numbers = np.where(
            counts[knife[first]] > 1, len(self.parents) + np.arange(len(first)), cells[knife[first]]
        )
        self.parents = np.append(self.parents, cells[knife[first]])
        self.rows[face, column] = numbers[piece[: len(face)]]
        below, above = numbers[piece[len(face) :]].reshape(2, -1)
        rows = np.column_stack([caps, below, above, len(self.mesh.faces.cells) + cells[capped]])
        self.rows = np.vstack([self.rows, rows[below != above]])
        return moved, (counts < 2) & np.isfinite(moved[:, 0])

    def tidy(self) -> None:
        """Drop the points that are no corner of a flat face."""
        rows = self.rows[np.lexsort(self.rows.T[3:])]
        new = np.diff(rows[:, 3:], axis=0, prepend=-2).any(axis=1)
        triangles, faces = simplify(self.points, rows[:, :3], np.cumsum(new) - 1)
        self.rows = np.column_stack([triangles, rows[new][faces, 3:]])

    def result(self) -> tuple[Mesh, Ints]:
        """The mesh of the cells that have faces, in their parents' order, and those parents."""
        triangles, (first, second, sheets) = self.rows[:, :3], self.rows[:, 3:].T
        cells = np.concatenate([first, second[second >= 0]])
        used = np.unique(cells)
        used = used[np.argsort(self.parents[used], kind="stable")]
        numbers = np.empty_like(self.parents)
        numbers[used] = np.arange(len(used))
        outline = np.concatenate([triangles, triangles[second >= 0, ::-1]])
        mesh = Mesh(
            self.points,
            offsets_of(np.bincount(numbers[cells])),
            outline[np.argsort(numbers[cells], kind="stable")],
            {name: triangles[np.isin(sheets, named)] for name, named in self.named.items()},
        )
        return mesh, self.parents[used]


def _tiled(mesh: Mesh, cut: Mesh, parents: Ints, normals: Floats, through: Floats) -> Mesh:
    """Give each new cell that its centroid cannot see whole its share of its parent's tiles."""
    hidden, count = ~are_stars(cut, cut.centroids), mesh.cell_count
    wanted = np.bincount(parents, hidden, count) > 0
    tiled = np.isin(np.arange(count), mesh.tiling.cells if mesh.tiling else [])
    wanted &= tiled | are_stars(mesh, mesh.centroids)
    if not wanted.any():
        return cut
    points, tiles, homes = tetrahedra(mesh, wanted)
    keys, tiles = np.unique((homes[:, None] * len(points) + tiles).ravel(), return_inverse=True)
    home, point = np.divmod(keys, len(points))  # each cell has its own copies, with their heights
    children = np.bincount(parents)
    heights = dots(points[point] - through[home], normals[home])
    slack = 1e-11 * np.cbrt(mesh.measures[home]) + 2 * ROUNDING * abs(points).max()
    heights = np.where((children[home] > 1) & (abs(heights) > slack), heights, 0)
    tiles = tiles.reshape(-1, 4)
    edges = tiles[:, list(itertools.combinations(range(4), 2))].reshape(-1, 2)
    keys, added = _crossings(points[point], heights, edges)
    tiles, origins = _bisect(tiles, keys, len(point))
    numbers = np.append(point, len(points) + np.arange(len(added)))
    numbers[numbers >= len(mesh.points)] += len(cut.points) - len(mesh.points)
    points = np.vstack([cut.points, points[len(mesh.points) :], added])
    tiles, homes = numbers[tiles], homes[origins]
    cells, parted = offsets_of(children)[homes], children[homes] > 1
    rows = (wanted & (children > 1))[parents[cut.corner_cells]]
    owners = cut.corner_cells[rows]
    cells[parted] = enclosing(
        points[tiles[parted]].mean(axis=1),
        homes[parted],
        points[cut.vertices[rows]],
        parents[owners],
        owners,
    )
    kept = np.flatnonzero((cells >= 0) & hidden[cells] & (signed_measures(points[tiles]) > 0))
    kept = kept[np.argsort(cells[kept], kind="stable")]
    return replace(cut, points=points, tiling=Tiling(tiles[kept], cells[kept]))
