"""Graded centroidal Voronoi meshes of a polygon with circular holes.

The cells are cut by the domain's own boundary, so a wall cell has as many short edges as the wall
has there. They cost no unknowns, and every interior interface stays one straight edge.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import shapely
from numpy.typing import ArrayLike

from app.mesh.agglomerate.discs import join
from app.mesh.agglomerate.parts import merge_parts
from app.mesh.generate.box import check_request
from app.mesh.generate.domain import Domain
from app.mesh.generate.voronoi.seeds import Size, corner_seeds, diagram, spread
from app.mesh.generate.voronoi.tidy import collapse_short_edges, weld
from app.mesh.mesh import Mesh
from app.runtime.arrays import Floats, Ints, offsets_of
from app.runtime.errors import InputError

STEPS, STEP, MOMENTUM, PLAIN_STEPS = 60, 1.6, 0.6, 4
SCRAP = 0.25
"""A piece cut off a cell joins a neighbour if it has under this fraction of a cell's area."""
SIZE_RANGE = 1e4
BYTES_PER_CELL = 8000


def domain_mesh(
    domain: Domain,
    cells: int,
    size: Callable[[Floats, Floats], ArrayLike] | None = None,
    seed: int = 0,
) -> Mesh:
    """About ``cells`` polygons whose widths are in proportion to ``size(x, y)``."""
    check_request(cells, seed, BYTES_PER_CELL)
    relative = _checked(size, domain)
    seeds, scale = spread(domain, relative, cells, np.random.default_rng(seed))
    pinned = corner_seeds(domain, relative, scale)[: len(seeds) // 4 * 2]
    for point in pinned:
        seeds = np.delete(seeds, np.linalg.norm(seeds - point, axis=1).argmin(), axis=0)
    seeds = _relax(domain, relative, np.vstack([pinned, seeds]), len(pinned))
    mesh = _cut(domain, diagram(domain, seeds))
    corners = mesh.points[mesh.vertices]
    widths = scale * np.add.reduceat(relative(corners), mesh.offsets[:-1]) / mesh.sides
    each = np.arange(mesh.cell_count)
    parts = merge_parts(mesh, each, 0 * each, mesh.areas / widths**2, len(seeds), SCRAP)
    mesh = join(mesh, parts)
    fixed = np.isin(mesh.points @ [1, 1j], domain.segments[:, 0] @ [1, 1j])
    return _named(collapse_short_edges(mesh, fixed), domain)


def _checked(size: Callable[[Floats, Floats], ArrayLike] | None, domain: Domain) -> Size:
    """``size`` as a function of points, near 1, that refuses values which no mesh can follow."""
    seen: list[float] = []

    def relative(points: Floats) -> Floats:
        if size is None or not len(points):
            return np.ones(len(points))
        values = np.broadcast_to(np.asarray(size(*points.T), dtype=float), len(points))
        bad = np.flatnonzero(~(np.isfinite(values) & (values > 0)))
        if len(bad):
            x, y = points[bad[0]]
            raise InputError(
                f"-mesh_size is {values[bad[0]]:g} at ({x:g}, {y:g}); it must be positive and "
                "finite in the domain and on its boundary, as in 0.1+abs(x)"
            )
        seen[:] = seen or [values[0]] * 3
        seen[1:] = min(seen[1], values.min()), max(seen[2], values.max())
        if seen[2] / SIZE_RANGE > seen[1]:
            raise InputError(
                f"-mesh_size ranges from {seen[1]:g} to {seen[2]:g}; the limit is a ratio of "
                f"{SIZE_RANGE:g}, so add a constant to it"
            )
        return values / seen[0]

    relative(domain.segments[:, 0])
    return relative


def _relax(domain: Domain, size: Size, seeds: Floats, pinned: int) -> Floats:
    """Lloyd's iteration, with momentum; the first ``pinned`` seeds stay where they are."""
    velocity = np.zeros_like(seeds)
    for step in range(STEPS):
        cells = diagram(domain, seeds)
        if cells.cell_count < len(seeds):
            raise InputError(
                "the smallest cells are too small beside the domain for double precision; "
                "ask for fewer cells, or for a milder -mesh_size"
            )
        targets = _weighted_centroids(domain, size, cells)
        targets[:pinned] = seeds[:pinned]
        targets = np.where(shapely.contains_xy(domain.shape, *targets.T)[:, None], targets, seeds)
        plain = min(step, STEPS - 1 - step) < PLAIN_STEPS
        velocity = targets - seeds if plain else STEP * (targets - seeds) + MOMENTUM * velocity
        moved = seeds + velocity
        seeds = np.where(shapely.contains_xy(domain.shape, *moved.T)[:, None], moved, targets)
    return seeds


def _weighted_centroids(domain: Domain, size: Size, cells: Mesh) -> Floats:
    """Centroids of the cells within the domain, under the density 1/size⁴ that gives that size.

    The density moves a round cell's centroid by area/(4π) times the gradient of its logarithm,
    and Green's formula gives that product from the sizes at the corners.
    """
    rings = shapely.linearrings(cells.points[cells.vertices], indices=cells.corner_cells)
    polygons = shapely.polygons(rings)
    cut = np.flatnonzero(~shapely.contains(domain.shape, polygons))
    hulls = shapely.convex_hull(polygons[cut])  # round-off can twist an edge of no length
    pieces, owner = shapely.get_parts(shapely.intersection(hulls, domain.shape), return_index=True)
    order = np.lexsort((shapely.area(pieces), owner))
    largest = order[np.diff(owner[order], append=-1) != 0]
    polygons[cut[owner[largest]]] = pieces[largest]
    corners, offsets = _outlines(polygons)
    clipped = Mesh(corners, offsets, np.arange(len(corners)))
    level, ahead = np.log(size(corners)), clipped.next_vertices
    edges = (corners[ahead] - corners) * (level + level[ahead])[:, None] / 2
    shift = np.add.reduceat(edges, offsets[:-1])[:, ::-1] * [-1, 1] / np.pi
    limit = 0.3 * np.sqrt(clipped.areas)
    shift *= (limit / np.maximum(np.linalg.norm(shift, axis=1), limit))[:, None]
    return shapely.get_coordinates(shapely.centroid(polygons)) + shift


def _outlines(polygons: Floats) -> tuple[Floats, Ints]:
    """The corners of each polygon's outer ring, anticlockwise, and where each ring starts."""
    rings = shapely.get_exterior_ring(polygons)
    backward = ~shapely.is_ccw(rings)
    rings[backward] = shapely.reverse(rings[backward])
    corners, owner = shapely.get_coordinates(rings, return_index=True)
    closing = np.diff(owner, append=-1) != 0
    return corners[~closing], offsets_of(np.bincount(owner[~closing]))


def _cut(domain: Domain, cells: Mesh) -> Mesh:
    """The faces into which the Voronoi edges cut the domain; one round a hole is cut in two."""
    tolerance = 1e-13 * np.abs(domain.shape.bounds).max()
    cells = weld(cells.points[cells.vertices], cells.offsets, 100 * tolerance)
    lines = [domain.shape.boundary, *shapely.linestrings(cells.points[cells.faces.points])]
    for _ in range(len(domain.shape.interiors) + 1):
        faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(shapely.union_all(lines))))
        inner = shapely.get_coordinates(shapely.point_on_surface(faces))
        faces = faces[shapely.contains_xy(domain.shape, *inner.T)]
        holed = faces[shapely.get_num_interior_rings(faces) > 0]
        if not len(holed):
            mesh = weld(*_outlines(faces), tolerance)
            whole = mesh.sides >= 3  # a line through a corner leaves a face of round-off
            vertices = mesh.vertices[whole[mesh.corner_cells]]
            return Mesh(mesh.points, offsets_of(mesh.sides[whole]), vertices)
        lines += [knife for face in holed for knife in _knives(face)]
    raise InputError("a hole lies wholly inside one cell; ask for more cells, or another seed")


def _knives(face: shapely.Polygon) -> list[shapely.LineString]:
    """Two lines from the centre of a face's first hole, to corners on opposite sides of it."""
    centre = shapely.get_coordinates(face.interiors[0].centroid)[0]
    corners = shapely.get_coordinates(face.exterior)
    ways = (corners - centre) @ [1, 1j]
    first = np.abs(ways).argmin()
    turn = np.abs(np.angle(-ways / ways[first]))
    return [shapely.LineString([centre, corners[k]]) for k in (first, turn.argmin())]


def _named(mesh: Mesh, domain: Domain) -> Mesh:
    """Name the boundary edges, and put their ends exactly on sides that follow an axis."""
    edges = mesh.faces.points[mesh.boundary_faces]
    tree = shapely.STRtree(shapely.linestrings(domain.segments))
    segment = tree.nearest(shapely.points(mesh.points[edges].mean(axis=1)))
    start, end = domain.segments[segment].transpose(1, 0, 2)
    edge, axis = np.nonzero(start == end)
    points = mesh.points.copy()
    points[edges[edge], axis[:, None]] = start[edge, axis, None]
    names = domain.names[segment]
    boundaries = {name: edges[names == name] for name in dict.fromkeys(domain.names.tolist())}
    return Mesh(points, mesh.offsets, mesh.vertices, boundaries)
