"""Generated meshes, checked against exact areas and against Shapely's geometry."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from app.mesh.generate.domain import Domain, box_outline
from app.mesh.generate.voronoi.graded import domain_mesh
from app.mesh.generate.voronoi.polygons import pulls
from app.mesh.load import load_mesh, requested_cells
from app.mesh.measures import box_diagonals, face_measures
from app.runtime.errors import InputError

STEP = [(-2, 0), (0, 0), (0, -1), (8, -1), (8, 1), (-2, 1)]
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)


def polygons(mesh):
    rings = shapely.linearrings(mesh.points[mesh.vertices], indices=mesh.corner_cells)
    return shapely.polygons(rings)


def assert_tiles(mesh, area, length, tolerance=1e-10):
    """Simple anticlockwise cells that meet edge to edge: a crack would lengthen the boundary."""
    cells = polygons(mesh)
    assert shapely.is_valid(cells).all()
    assert shapely.is_ccw(shapely.get_exterior_ring(cells)).all()
    assert (mesh.vertices != mesh.next_vertices).all()
    directed = mesh.vertices * len(mesh.points) + mesh.next_vertices
    assert len(np.unique(directed)) == len(directed)
    assert len(np.unique(mesh.vertices)) == len(mesh.points)
    assert shapely.area(cells).sum() == pytest.approx(area, rel=tolerance, abs=0)
    assert mesh.boundary_length == pytest.approx(length, rel=tolerance, abs=0)


def named_length(mesh, name):
    faces = mesh.find_faces(mesh.boundaries[name])
    assert np.isin(faces, mesh.boundary_faces).all()
    return face_measures(mesh)[faces].sum()


@seeded
@given(
    st.sampled_from(["voronoi", "voronoi", "quad", "tri"]),
    st.integers(1, 150),
    st.integers(0, 2**32),
    st.sampled_from([1e-6, 1.0, 1e3]),
    st.sampled_from([1.0, 10.0, 0.1, 1e4, 1e-4]),
    st.sampled_from([0.0, -0.3, 77.7]),
)
def test_any_box_is_tiled_with_points_exactly_on_its_sides(kind, n, seed, scale, aspect, offset):
    x0, y0 = offset * scale, -offset * scale
    x1, y1 = x0 + scale * aspect, y0 + scale
    mesh = load_mesh(f"{kind}:{n}", (x0, x1, y0, y1), seed)
    assert_tiles(mesh, (x1 - x0) * (y1 - y0), 2 * (x1 - x0 + y1 - y0), 1e-9)
    x, y = mesh.points[mesh.faces.points[mesh.boundary_faces].ravel()].T
    assert (np.isin(x, (x0, x1)) | np.isin(y, (y0, y1))).all()
    assert abs(mesh.cell_count - n) <= (0 if kind == "voronoi" else 1 + np.sqrt(n))


@pytest.mark.parametrize("n", range(1, 13))
def test_few_cells_survive_their_symmetric_limits(n):
    mesh = load_mesh(f"voronoi:{n}")
    assert mesh.cell_count == n
    assert_tiles(mesh, 1, 4)


@pytest.mark.parametrize("spec", ["quad:1", "quad:49", "tri:2", "tri:50"])
def test_square_counts_are_exact(spec):
    assert load_mesh(spec).cell_count == requested_cells(spec) == int(spec.split(":")[1])


def test_quads_are_squares_in_a_long_box():
    assert face_measures(load_mesh("quad:160", (0, 10, 0, 1))) == pytest.approx(0.25)


def test_the_kernel_agrees_with_shapely_on_clustered_seeds():
    extent = np.array([20.0, 10.0])
    seeds = np.random.default_rng(1).random((200, 2)) ** 3 * extent
    box = shapely.box(0, 0, *extent)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds), extend_to=box))
    cells = cells[shapely.STRtree(cells).nearest(shapely.points(seeds))]
    centroids = shapely.get_coordinates(shapely.centroid(shapely.intersection(cells, box)))
    assert seeds + pulls(seeds, extent) == pytest.approx(centroids, abs=1e-9)


@pytest.mark.parametrize(
    ("n", "h"), [(50, 0.246), (100, 0.176), (200, 0.126), (400, 0.091), (800, 0.064)]
)
def test_the_papers_sizes_are_matched(n, h):
    assert box_diagonals(load_mesh(f"voronoi:{n}")).max() == pytest.approx(h, rel=0.04)


@pytest.mark.parametrize("n", [100, 1000, 10_000])
def test_quality_does_not_fall_with_size(n):
    mesh = load_mesh(f"voronoi:{n}")
    assert_tiles(mesh, 1, 4)
    assert 0.75 < n * mesh.areas.min() < n * mesh.areas.max() < 1.25
    assert face_measures(mesh).min() * np.sqrt(n) > 0.08
    assert box_diagonals(mesh).max() * np.sqrt(n) < 1.95
    assert 0.4 < (mesh.sides == 6).mean() < 0.9  # no honeycomb


def test_the_seed_alone_decides_the_mesh():
    first, again, other = (load_mesh("voronoi:60", seed=s).identity() for s in (3, 3, 4))
    assert first == again != other


@pytest.mark.parametrize(
    ("spec", "options", "words"),
    [
        ("voronoi:0", {}, "at least 1"),
        ("quad:-4", {}, "at least 1"),
        ("tri:2.5", {}, "whole number"),
        ("voronoi", {}, "whole number"),
        ("voroni:100", {}, "voronoi:N"),
        ("voronoi:1000000000000", {}, "the limit is"),
        ("voronoi:9", {"seed": -1}, "-mesh_seed"),
        ("quad:9", {"box": (1, 0, 0, 1)}, "x0 < x1"),
        ("quad:9", {"box": (0, 1, 0)}, "x0,x1,y0,y1"),
        ("voronoi:9", {"box": (0, np.nan, 0, 1)}, "finite"),
        ("voronoi:9", {"box": (1e15, 1e15 + 1, 0, 1)}, "double precision"),
    ],
)
def test_bad_requests_are_refused(spec, options, words):
    with pytest.raises(InputError, match=words):
        load_mesh(spec, **options)


def test_a_file_requests_no_cells():
    assert requested_cells("meshes/quad:4.vtu") is None


def test_a_hole_is_a_regular_polygon_shared_among_graded_cells():
    names = ["walls", "outlet", "walls", "Inlet"]
    domain = Domain(box_outline((-5, 5, -2, 2)), [(0, 0, 1)], names, ["pipe"], 256)
    mesh = domain_mesh(domain, 300, lambda x, y: np.hypot(x, y))
    rim = 512 * np.sin(np.pi / 256)
    assert mesh.cell_count == 300
    assert_tiles(mesh, 40 - 128 * np.sin(np.pi / 128), 28 + rim)
    lengths = {name: named_length(mesh, name) for name in mesh.boundaries}
    assert lengths == pytest.approx({"walls": 20, "outlet": 4, "inlet": 4, "pipe": rim})
    assert (mesh.points[mesh.boundaries["inlet"], 0] == -5).all()
    assert np.linalg.norm(mesh.points[mesh.boundaries["pipe"]], axis=2) == pytest.approx(1)
    radii = np.linalg.norm(mesh.centroids, axis=1)
    assert np.polyfit(np.log(radii), np.log(mesh.areas), 1)[0] == pytest.approx(2, abs=0.2)
    assert (mesh.faces.cells[:, 1] >= 0).sum() < 3 * 300  # one edge to each neighbour


@pytest.mark.parametrize("outline", [STEP, STEP[::-1]])
def test_no_cell_wraps_round_a_re_entrant_corner(outline):
    mesh = domain_mesh(Domain(outline), 150, lambda x, y: 0.3 + np.hypot(x, y))
    assert_tiles(mesh, 18, 24)
    assert shapely.area(shapely.convex_hull(polygons(mesh))) == pytest.approx(mesh.areas)


@pytest.mark.parametrize("n", [1, 2, 7])
def test_holes_smaller_than_a_cell_are_kept(n):
    holes = [(0.2, 0.2, 0.01), (0.7, 0.3, 0.05), (0.5, 0.8, 0.002)]
    domain = Domain(box_outline((0, 1, 0, 1)), holes, hole_segments=16)
    assert_tiles(domain_mesh(domain, n), domain.shape.area, domain.shape.length)


def random_domain(seed):
    """A spiky star at some scale and place, with holes wherever they fit."""
    random = np.random.default_rng(seed)
    count = random.integers(4, 25)
    angles = 2 * np.pi * (np.arange(count) + 0.8 * random.random(count)) / count
    star = random.uniform(0.2, 1, (count, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    free, holes = shapely.Polygon(star), []
    for x, y in random.uniform(-0.5, 0.5, (random.integers(0, 6), 2)):
        centre = shapely.Point(x, y)
        if free.contains(centre) and (room := free.boundary.distance(centre)) > 0.01:
            holes.append((x, y, room * random.uniform(0.05, 0.95)))
            free = free.difference(centre.buffer(1.02 * holes[-1][2]))
    scale, shift = random.choice([1e-6, 1, 1e3]), random.choice([0, 100])
    circles = (np.reshape(holes, (-1, 3)) + [shift, shift, 0]) * scale
    return Domain((star + shift) * scale, circles, hole_segments=int(random.integers(3, 40)))


@settings(seeded, max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 80))
def test_any_polygon_with_holes_is_tiled_and_named(seed, n):
    domain = random_domain(seed)
    mesh = domain_mesh(domain, n, seed=seed)
    assert_tiles(mesh, domain.shape.area, domain.shape.length)
    sides = np.linalg.norm(domain.segments[:, 1] - domain.segments[:, 0], axis=1)
    for name in mesh.boundaries:
        assert named_length(mesh, name) / sides[domain.names == name].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"outline": [(0, 0), (1, 1), (1, 0), (0, 1)]}, "crosses"),
        ({"outline": [(0, 0), (1, 1)]}, "at least 3"),
        ({"outline": [(0, 0), (1, 0), (1, 0), (0, 1)]}, "corner 2"),
        ({"holes": [(4, 0, 1)]}, "inside the outline"),
        ({"holes": [(4, 0, -1)]}, "radius"),
        ({"holes": [(4, 0, 0.5), (4.9, 0, 0.5)]}, "meets hole 1"),
        ({"side_names": ["a", "b"]}, "2 names for 6 sides"),
        ({"side_names": ["<a>"]}, "letters"),
        ({"hole_segments": 2}, "3 to"),
    ],
)
def test_bad_domains_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        Domain(**{"outline": STEP} | arguments)


@pytest.mark.parametrize(
    ("size", "words"), [(lambda x, y: x, "positive"), (lambda x, y: np.exp(9 * x), "ratio")]
)
def test_bad_sizes_are_refused(size, words):
    with pytest.raises(InputError, match=words):
        domain_mesh(Domain(STEP), 50, size)
