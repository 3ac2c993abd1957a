"""Centroidal Voronoi meshes of a box, in time proportional to the number of cells.

The seeds start stratified, so their density is already even at every scale above one cell. What
is left for Lloyd's iteration is local, and takes the same number of steps on any mesh.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from app.mesh.generate.box import UNIT_BOX, check_box, check_request, into_box
from app.mesh.generate.voronoi import polygons, polyhedra
from app.mesh.mesh import Mesh
from app.runtime.arrays import Floats, offsets_of, ranges
from app.runtime.errors import InputError

STEP, MOMENTUM, PLAIN_STEPS = 1.8, 0.8, 3
BYTES_PER_POLYHEDRON = 10_000
SHAKE, ATTEMPTS = 1e-3, 5
"""Seeds in space are shaken by this much of a cell's width, so that no five share a sphere."""


def voronoi_mesh(
    cells: int, box: Sequence[float] = UNIT_BOX, seed: int = 0, periodic: Sequence[int] = ()
) -> Mesh:
    """Exactly ``cells`` convex cells; the same arguments always give the same mesh.

    The mesh is its own mirror image along each axis in ``periodic``, so that those opposite sides
    match as translates. Then ``cells`` is rounded to a multiple of 2, 4 or 8.
    """
    check_request(cells, seed)
    sides = check_box(box, cells)
    if len(sides) == 3:
        check_request(cells, seed, BYTES_PER_POLYHEDRON)
    axes = [axis for axis in range(len(sides)) if axis in periodic]
    for axis in axes:
        sides[axis] /= 2
    fill = _plane if len(sides) == 2 else _space
    mesh = fill(max(1, round(cells / 2 ** len(axes))), sides, np.random.default_rng(seed))
    for axis in axes:
        mesh = _mirrored(mesh, axis)
    return Mesh(into_box(mesh.points, box), mesh.offsets, mesh.vertices)


def _plane(cells: int, sides: Sequence[float], random: np.random.Generator) -> Mesh:
    width, height = sides
    extent = np.sqrt(cells * np.array([width / height, height / width]))  # cells of unit area
    steps = min(max(50, 100_000 // cells), 200)
    seeds = _stratified(cells, extent, random)
    return polygons.unit_mesh(_relax(seeds, extent, steps, polygons.pulls), extent)


def _space(cells: int, sides: Sequence[float], random: np.random.Generator) -> Mesh:
    longest = sorted(sides, reverse=True)
    width = max((math.prod(longest[:used]) / cells) ** (1 / used) for used in (1, 2, 3))
    extent = np.array(sides) / width  # cells of unit width, in a slab or a rod too

    def shaken(seeds: Floats) -> Floats:
        shake = random.uniform(-SHAKE, SHAKE, seeds.shape) * np.minimum(extent, 1)
        return np.clip(seeds + shake, 0, extent)

    steps = min(max(20, 50_000 // cells), 100)
    seeds = _stratified(cells, extent, random)
    seeds = _relax(seeds, extent, steps, lambda at, _: polyhedra.pulls(shaken(at), extent))
    for _ in range(ATTEMPTS):
        if (mesh := polyhedra.unit_mesh(shaken(seeds), extent)) is not None:
            return mesh
    raise InputError("rounding keeps these Voronoi cells from fitting; try another -mesh_seed")


def _stratified(count: int, extent: Floats, random: np.random.Generator) -> Floats:
    """One random point in each of ``count`` equal tiles, cut as layers, then rows, then tiles."""
    seeds = random.random((count, len(extent)))
    sizes = np.array([count])
    for axis in reversed(range(len(extent))):
        parts = np.minimum(max(1, round(extent[axis])), sizes) if axis else sizes
        rank, whole, of = ranges(0 * parts, parts), np.repeat(sizes, parts), np.repeat(parts, parts)
        first = rank * whole // of
        sizes = (rank + 1) * whole // of - first
        tile = np.repeat(np.arange(len(sizes)), sizes)
        seeds[:, axis] = (first[tile] + seeds[:, axis] * sizes[tile]) / whole[tile]
    return seeds * extent


def _relax(
    seeds: Floats, extent: Floats, steps: int, pulls: Callable[[Floats, Floats], Floats]
) -> Floats:
    """Lloyd's iteration, with momentum."""
    velocity = np.zeros_like(seeds)
    for step in range(steps):
        pull = pulls(seeds, extent)
        plain = min(step, steps - 1 - step) < PLAIN_STEPS
        velocity = pull if plain else STEP * pull + MOMENTUM * velocity
        moved = seeds + velocity
        seeds = np.where((moved > 0) & (moved < extent), moved, seeds + pull)
    return seeds


def _mirrored(mesh: Mesh, axis: int) -> Mesh:
    """A mesh of the unit box, squeezed into its lower half and reflected into the upper."""
    points = mesh.points.copy()
    points[:, axis] /= 2
    apart = points[:, axis] < 0.5
    images = points[apart]
    images[:, axis] = 1 - images[:, axis]
    image_of = np.where(apart, len(points) + np.cumsum(apart) - 1, np.arange(len(points)))
    return Mesh(
        np.vstack([points, images]),
        offsets_of(np.concatenate([mesh.sides, mesh.sides[::-1]])),
        np.concatenate([mesh.vertices, np.flip(image_of[mesh.vertices])]),
    )
