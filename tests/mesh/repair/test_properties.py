"""Random polygons, judged by Shapely and by what their construction guarantees."""

import numpy as np
import pytest
import shapely
from hypothesis import example, given, settings
from hypothesis import strategies as st

from app.mesh.mesh import Mesh
from app.mesh.repair import repair
from app.runtime.errors import InputError
from tests.mesh.repair.test_repair import box, length, soup

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=100)
CORNER = st.tuples(st.integers(0, 4), st.integers(0, 4))


@settings(SEEDED, max_examples=300)
@given(st.lists(st.lists(CORNER, min_size=3, max_size=4, unique=True), min_size=1, max_size=3))
def test_polygons_are_accepted_exactly_when_simple_and_disjoint(polygons):
    shapes = [shapely.Polygon(polygon) for polygon in polygons]
    raw = soup(*(np.array(polygon) for polygon in polygons))
    if not all(shape.is_valid for shape in shapes):
        with pytest.raises(InputError, match="self-intersecting|zero area"):
            repair(raw)
        return
    pairs = [(a, b) for k, a in enumerate(shapes) for b in shapes[:k]]
    if any(a.relate_pattern(b, "T********") and not a.equals(b) for a, b in pairs):
        with pytest.raises(InputError, match="overlap"):
            repair(raw)
    elif not any(a.equals(b) and a.normalize() != b.normalize() for a, b in pairs):
        mesh, union = repair(raw), shapely.union_all(shapes)
        assert mesh.areas.sum() == pytest.approx(union.area)
        assert mesh.boundary_length == pytest.approx(union.length)


def random_boxes(random, count):
    """The unit square, cut again and again; nearly every cut ends in a hanging node."""
    boxes = [np.array([[0.0, 0.0], [1.0, 1.0]])]
    while len(boxes) < count:
        first = boxes.pop(random.integers(min(len(boxes), 3)))
        second, axis = first.copy(), np.ptp(first, axis=0).argmax()
        share = random.integers(2, 5) / 6
        first[1, axis] = second[0, axis] = first[:, axis] @ [1 - share, share]
        boxes += [first, second]
    return [box(*corners.ravel()) for corners in boxes]


def printed(pattern):
    return np.vectorize(lambda x: float(pattern % x))


#: How coordinates are stored, and how many times the mesh's size it may lie from the origin.
STORAGE = {
    "double": (lambda x: x, 1e8),
    "single": (np.float32, 1e3),
    "single, printed": (lambda x: printed("%.9g")(np.float32(x)), 1e3),
    "six digits": (printed("%g"), 10),
    "four digits": (printed("%.3e"), 0),
}


@SEEDED
@given(
    st.integers(0, 2**32),
    st.sampled_from([1e-6, 1.0, 3e3]),
    st.sampled_from(sorted(STORAGE)),
    st.booleans(),
)
@example(252, 1e-6, "single", True)
def test_a_rounded_soup_with_hanging_nodes_becomes_one_square(seed, scale, storage, far):
    random = np.random.default_rng(seed)
    store, distance = STORAGE[storage]
    cells = [cell[:: random.choice([1, -1])] for cell in random_boxes(random, 25)]
    raw = soup(*cells)
    edges = np.column_stack([raw.vertices, raw.next_vertices])
    raw.boundaries["floor"] = edges[(raw.points[edges, 1] == 0).all(axis=1)]
    angle = random.uniform(0, 2 * np.pi)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    points = (raw.points - 0.5) @ turn + random.normal(0, 1e-10, raw.points.shape)
    raw.points = np.float64(store(scale * (points + far * distance)))
    mesh = repair(raw)
    assert mesh.cell_count == 25
    assert mesh.areas.min() > 0
    assert mesh.areas.sum() == pytest.approx(scale**2, rel=3e-3)
    assert mesh.boundary_length == pytest.approx(4 * scale, rel=3e-3)
    assert length(mesh, "floor") == pytest.approx(scale, rel=3e-3)
    again = repair(Mesh(mesh.points, mesh.offsets, mesh.vertices))
    assert (again.identity(), again.notes) == (mesh.identity(), [])
    fresh = Mesh(mesh.points, mesh.offsets, mesh.vertices).faces
    assert all(map(np.array_equal, vars(mesh.faces).values(), vars(fresh).values()))


@SEEDED
@given(
    st.lists(
        st.lists(st.tuples(st.floats(), st.floats()), min_size=3, max_size=5),
        min_size=1,
        max_size=3,
    )
)
def test_any_coordinates_give_valid_cells_or_our_error(polygons):
    try:
        mesh = repair(soup(*(np.array(polygon) for polygon in polygons)))
    except InputError:
        return
    rings = np.split(mesh.points[mesh.vertices], mesh.offsets[1:-1])
    assert all(shapely.LinearRing(ring).is_simple for ring in rings)
    assert mesh.areas.min() > 0
