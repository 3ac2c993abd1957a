"""Seeds spread over a general domain at a graded spacing, and their Voronoi diagram."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import shapely
from scipy.spatial import Delaunay

from app.mesh.generate.domain import Domain
from app.mesh.measures import corner_angles
from app.mesh.mesh import Mesh
from app.runtime.arrays import Floats, offsets_of

Size = Callable[[Floats], Floats]
"""The relative cell size at each of (n, 2) points."""

TILES_PER_SEED, SHALLOWEST, DEEPEST = 4, 4, 30
QUARTERS = np.array([[0, 0], [0, 1], [1, 1], [1, 0]])
SHARP = np.radians(225)


def spread(
    domain: Domain, size: Size, count: int, random: np.random.Generator
) -> tuple[Floats, float]:
    """``count`` seeds of density 1/size², and the factor that turns a size into a cell's width.

    A quadtree is refined until each tile holds a fraction of a seed. Its leaves, in the tree's
    order, are then dealt out in ``count`` runs of equal weight, and each run gives one seed.
    """
    x0, y0, x1, y1 = domain.shape.bounds
    tiles = np.array([[x0, y0, max(x1 - x0, y1 - y0)]])
    points, weights = np.empty((1, 2)), np.ones(1)
    for depth in range(DEEPEST):
        split = (weights > weights.sum() / (TILES_PER_SEED * count)) | (depth < SHALLOWEST)
        if not split.any():
            break
        new = np.repeat(split, 1 + 3 * split)
        tiles, points, weights = (np.repeat(a, 1 + 3 * split, 0) for a in (tiles, points, weights))
        tiles[new, 2] /= 2
        tiles[new, :2] += np.tile(QUARTERS, (split.sum(), 1)) * tiles[new, 2:]
        points[new], weights[new] = _sample(domain, tiles[new], random)
        filled = weights > 0
        weights[new & filled] /= size(points[new & filled]) ** 2
        tiles, points, weights = tiles[filled], points[filled], weights[filled]
    marks = (np.arange(count) + random.uniform(0.3, 0.7, count)) * weights.sum() / count
    chosen = np.unique(np.searchsorted(np.cumsum(weights), marks))
    return points[chosen], float(np.sqrt(weights.sum() / count))


def _sample(domain: Domain, tiles: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
    """A point of the domain in each tile (x, y, width), and the area that they have in common."""
    low, width = tiles[:, :2], tiles[:, 2:]
    points = low + width * random.uniform(0.1, 0.9, low.shape)
    boxes = shapely.box(*low.T, *(low + width).T)
    cut = np.flatnonzero(~shapely.contains(domain.shape, boxes))
    boxes[cut] = shapely.intersection(boxes[cut], domain.shape)
    areas = shapely.area(boxes)
    stray = cut[(areas[cut] > 0) & ~shapely.contains_xy(domain.shape, *points[cut].T)]
    points[stray] = shapely.get_coordinates(shapely.point_on_surface(boxes[stray]))
    return points, areas


def corner_seeds(domain: Domain, size: Size, scale: float) -> Floats:
    """Pairs of seeds whose common edge ends in a sharp re-entrant corner.

    The flow is singular there, and one polynomial wrapped round the corner would serve it badly.
    """
    outline = domain.outline
    outline = outline if shapely.LinearRing(outline).is_ccw else outline[::-1]
    angles = corner_angles(Mesh(outline, np.array([0, len(outline)]), np.arange(len(outline))))
    out = np.roll(outline, -1, axis=0) - outline
    lengths, widths = np.linalg.norm(out, axis=1), scale * size(outline)
    sharp = (angles > SHARP) & (np.minimum(lengths, np.roll(lengths, 1)) > 2 * widths)
    turns = np.arctan2(out[sharp, 1], out[sharp, 0])[:, None] + angles[sharp, None] * [0.25, 0.75]
    ways = np.stack([np.cos(turns), np.sin(turns)], axis=2)
    pairs = outline[sharp, None] + 0.5 * widths[sharp, None, None] * ways
    inside = shapely.contains_xy(domain.shape, pairs[..., 0], pairs[..., 1]).all(axis=1)
    return pairs[inside].reshape(-1, 2)


def diagram(domain: Domain, seeds: Floats) -> Mesh:
    """The Voronoi cells of the seeds, closed far outside the domain by four more."""
    low, high = np.reshape(domain.shape.bounds, (2, 2))
    centre, width = (low + high) / 2, (high - low).max()
    points = np.vstack([(seeds - centre) / width, 4 * QUARTERS - 2])
    triangles = Delaunay(points).simplices
    z = (points[:, 0] + 1j * points[:, 1])[triangles]
    b, c = z[:, 1] - z[:, 0], z[:, 2] - z[:, 0]
    centres = z[:, 0] + (abs(b) ** 2 * c - abs(c) ** 2 * b) / (2j * (b.conjugate() * c).imag)
    triangle, corner = np.nonzero(triangles < len(seeds))
    cell = triangles[triangle, corner]
    order = np.lexsort((np.angle(z.mean(axis=1)[triangle] - z[triangle, corner]), cell))
    sides = np.bincount(cell)
    corners = centre + width * np.column_stack([centres.real, centres.imag])
    return Mesh(corners, offsets_of(sides[sides > 0]), triangle[order])
