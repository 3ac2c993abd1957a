"""Agglomerates in 3D, as the Voronoi cells of the parts' centres cut out of the fine mesh.

A step costs in proportion to the flat faces between cells. Whole fine cells would meet in many
small faces, so the fine cells are cut instead, and two neighbours meet in one plane.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from app.mesh.agglomerate import solids
from app.mesh.agglomerate.flatten import flatten
from app.mesh.agglomerate.parts import blocks_of, separate, thin_walls
from app.mesh.agglomerate.pieces import cut
from app.mesh.mesh import Mesh
from app.runtime.arrays import Bools, Floats, Ints, leaders, offsets_of

LLOYD_STEPS, SAMPLES_PER_SEED = 8, 100
SHAKE = 0.02
"""Seeds move at random by this much of their spacing, so that no plane meets a fine point."""
SIDES = np.array([[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]])


def polyhedra(mesh: Mesh, parts: Ints, blocks: Ints, count: int) -> Mesh:
    """About ``count`` polyhedra, near to the ``parts`` and each within one of the ``blocks``."""
    if parts.max() > 0 and solids.are_stars(mesh, mesh.centroids).all():
        fine = _Tetrahedra(mesh, blocks)
        if (coarse := _voronoi_cells(fine, _seeds(mesh, parts), count)) is not None:
            return coarse
    coarse = solids.without_unused_points(solids.join(mesh, parts))
    if parts.max() > 0:
        coarse.notes.append(
            "the fine cells could not be cut, so the agglomerates meet in rough faces, which "
            "make each step dearer; a mesh of convex cells avoids that"
        )
    return coarse


def _seeds(mesh: Mesh, parts: Ints) -> Floats:
    """The parts' centres, evened out by Lloyd's steps that weigh all fine cells alike."""
    random, samples = np.random.default_rng(0), mesh.centroids
    seeds = (
        np.column_stack([np.bincount(parts, x) for x in samples.T]) / np.bincount(parts)[:, None]
    )
    samples = samples[np.sort(random.permutation(len(samples))[: SAMPLES_PER_SEED * len(seeds)])]
    for _ in range(LLOYD_STEPS):
        nearest = KDTree(seeds).query(samples)[1]
        sums = np.column_stack([np.bincount(nearest, x, len(seeds)) for x in samples.T])
        sizes = np.bincount(nearest, minlength=len(seeds))
        seeds[sizes > 0] = sums[sizes > 0] / sizes[sizes > 0, None]
    spacing = np.maximum(KDTree(seeds).query(seeds, 2)[0][:, 1], np.cbrt(mesh.measures.min()))
    return seeds + SHAKE * spacing[:, None] * random.uniform(-1, 1, seeds.shape)


class _Tetrahedra:
    """The fine mesh as tetrahedra that fit face to face; other cells are fans from their centroids.

    ``faces[t, k]`` is opposite ``corners[t, k]``. The faces that ``stay`` bound the mesh or a
    block, or are thin walls.
    """

    def __init__(self, mesh: Mesh, blocks: Ints) -> None:
        self.mesh, whole = mesh, mesh.sides == 4
        first = mesh.offsets[:-1][whole]
        rows = ~whole[mesh.corner_cells]
        rows[first] = True
        apexes = len(mesh.points) + np.cumsum(~whole) - 1
        totals = mesh.vertices.sum(axis=1)
        apexes[whole] = np.add.reduceat(totals, mesh.offsets[:-1])[whole] // 3 - totals[first]
        self.cells = mesh.corner_cells[rows]
        self.points = np.vstack([mesh.points, mesh.centroids[~whole]])
        self.corners = np.column_stack([apexes[self.cells], mesh.vertices[rows]])
        outline = self.corners[:, SIDES].reshape(-1, 3)
        fine = Mesh(self.points, 4 * np.arange(len(self.cells) + 1), outline)
        self.faces = fine.faces.of_corner.reshape(-1, 4)
        self.names = {name: fine.find_faces(named) for name, named in mesh.boundaries.items()}
        self.outside = fine.faces.cells[:, 1] < 0
        self.stay = self.outside | (np.ptp(blocks[self.cells[fine.faces.cells]], axis=1) > 0)
        for faces in self.names.values():
            self.stay[faces] = True


def _voronoi_cells(fine: _Tetrahedra, seeds: Floats, count: int) -> Mesh | None:
    """The agglomerates; None if rounding made two pieces disagree on a corner."""
    in_pieces = np.zeros(len(seeds), dtype=bool)
    while True:
        mesh, planes, seed_of = _cut_out(fine, seeds, in_pieces)
        shared = np.bincount(mesh.faces.of_corner)[mesh.faces.of_corner]
        if (shared != np.where((planes >= 0) & fine.outside[np.maximum(planes, 0)], 1, 2)).any():
            return None
        a, b = mesh.faces.cells.T
        awkward = ~solids.are_stars(mesh, mesh.centroids)
        awkward[a[a == b]] = True
        if in_pieces.any() or not awkward.any():
            break
        in_pieces[seed_of[awkward]] = True  # to be tiled, or to be split at the rim of a wall
    walls = thin_walls(mesh)
    parts = separate(mesh, blocks_of(mesh, walls) * len(seeds) + seed_of, walls)
    weights = np.bincount(parts, mesh.measures / np.bincount(seed_of, mesh.measures)[seed_of])
    flat = flatten(solids.join(mesh, parts), planes[solids.outline_rows(mesh, parts)])
    return solids.absorb(flat, weights, count)


def _cut_out(fine: _Tetrahedra, seeds: Floats, in_pieces: Bools) -> tuple[Mesh, Ints, Ints]:
    """The connected parts of each Voronoi cell, or all the convex pieces of those ``in_pieces``.

    Also returns the triangles' planes (fine faces, or negative between seeds) and the cells' seeds.
    """
    batches, start = [], 0
    for owners, triangles, places, keys in cut(fine.points, fine.corners, seeds):
        piece, side = triangles[:, 3], triangles[:, 4]
        (tetrahedron, seed), other = owners[piece].T, side - 4
        pair = np.minimum(seed, other) * len(seeds) + np.maximum(seed, other)
        planes = np.where(other < 0, fine.faces[tetrahedron, side % 4], -1 - pair)
        kept = (other >= 0) | in_pieces[seed] | fine.stay[np.maximum(planes, 0)]
        is_open = np.zeros((len(owners), 4), dtype=bool)
        is_open[piece[~kept], side[~kept]] = True
        through, k = np.nonzero(is_open)
        doors = fine.faces[owners[through, 0], k] * len(seeds) + owners[through, 1]
        corners = triangles[kept, :3]
        used = corners.ravel()[np.unique(keys[corners], return_index=True)[1]]
        outline = keys[corners], piece[kept] + start, planes[kept]
        batches.append((owners.copy(), doors, through + start, keys[used], places[used], *outline))
        start += len(owners)
    columns = (np.concatenate(column) for column in zip(*batches, strict=True))
    owners, doors, through, keys, places, corners, piece, planes = columns
    order = np.argsort(doors)
    twice = np.flatnonzero(np.diff(doors[order]) == 0)
    leader = leaders(len(owners), through[order[twice]], through[order[twice + 1]])
    firsts, cell_of = np.unique(leader, return_inverse=True)
    keys, first = np.unique(keys, return_index=True)
    order = np.argsort(cell_of[piece], kind="stable")
    vertices, planes = np.searchsorted(keys, corners[order]), planes[order]
    source = fine.cells[owners[firsts, 0]]
    central = np.unique(fine.cells[owners[:, 0]], return_index=True)[1]  # the first pieces
    mesh = replace(
        fine.mesh,
        points=places[first],
        offsets=offsets_of(np.bincount(cell_of[piece])),
        vertices=vertices,
        boundaries={name: vertices[np.isin(planes, faces)] for name, faces in fine.names.items()},
        regions={
            name: np.flatnonzero(np.isin(source, of)) for name, of in fine.mesh.regions.items()
        },
        tiling=None,
        fine=fine.mesh.fine and fine.mesh.fine.merged(cell_of[central]),
    )
    return mesh, planes, owners[firsts, 1]
