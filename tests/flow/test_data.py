"""Boundary data that jump or kink inside a face, and the profiles of inflows."""

from dataclasses import replace

import numpy as np
import pytest
from cases import outcome, simulation
from hypothesis import given, settings
from hypothesis import strategies as st

from app.dg.basis.broken import broken_rule
from app.mesh.load import load_mesh
from app.mesh.mesh import Mesh
from app.physics.data import Data

OUTLET = {"steady": True, "bc_right_pressure": 0, "bc_rest_velocity": 0, "degree": 2}
QUICK = settings(max_examples=15, deadline=None, derandomize=True)
TRIANGLE = np.array([[[0.0, 0, 0], [1, 0, 0], [0, 1, 0]]])


def data_of(**options):
    """The boundary data as a function of time, and the rank's faces."""
    with simulation(**OUTLET | options) as run:
        model = run.model
        return Data(
            model.case, model.dg.calculus, model.domain.facts.sections
        ).boundary, model.domain.part


def inflow(time=0.0, **options):
    boundary, part = data_of(**options)
    return boundary(time)[:, 0, 0] @ np.sqrt(part.face_measures)


@pytest.mark.parametrize(
    "mesh, left, right, rate",
    [
        ("quad:4", "where(y<0.3,1,0)", "where(0.4<y<0.7,1,0)", 0.3),
        ("quad:16", "where(0.1<y<0.4,(y-0.1)*(0.4-y),0)", "max(0,(y-0.5)*(0.8-y))", 0.0045),
        ("hex:8", "(0.1<y<0.3)*(z<0.9)", "(abs(y-0.6)<0.3)*(0.3<z<0.6)", 0.18),
    ],
)
def test_slots_that_balance_are_not_refused(mesh, left, right, rate):
    zeros = ",0" * (1 + mesh.startswith("hex"))
    walls = {"bc_left_velocity": left + zeros, "bc_right_velocity": right + zeros}
    rates = outcome(mesh=mesh, bc_rest_velocity=0, dt=1, final_time=1, **walls)["flow_rates"]
    assert [rates["left"], rates["right"]] == pytest.approx([-rate, rate], rel=1e-5)


@pytest.mark.parametrize(
    "velocity, rate",
    [
        ("where(0.1<y<0.3,1,0),0", 0.2),
        ("0.3<y<0.30001,0", 1e-5),
        ("y<0.1*t,0", 0.3),
        ("(y<0.3)*cos(t*y),0", np.sin(0.9) / 3),
        ("mod(y,0.15),0", 6 * 0.15**2 / 2 + 0.005),
        ("measured(y),0", 0.2),
        (lambda x, y: (1e-12 * (y > 0.123), 0), 0.877e-12),
        (lambda x, y, t: (np.abs(y - t / 10), (y + 0.1) - y - 0.1), 0.29),
    ],
)
def test_a_broken_profile_lets_in_what_it_should(velocity, rate):
    table = {"table_measured": "0,0;0.2,0;0.3,1;0.6,0;1,0"} if velocity == "measured(y),0" else {}
    found = inflow(3.0, mesh="quad:4", bc_left_velocity=velocity, **table)
    assert found == pytest.approx(rate, rel=1e-6)


@pytest.mark.parametrize(
    "velocity, rate",
    [
        ("hypot(y-0.45, z-0.52) < 0.3,0,0", np.pi * 0.09),
        (
            lambda x, y, z: (np.maximum(0.09 - (y - 0.4) ** 2 - (z - 0.6) ** 2, 0), 0, 0),
            np.pi * 0.00405,
        ),
    ],
)
def test_a_round_jet_on_square_faces(velocity, rate):
    assert inflow(mesh="hex:8", bc_left_velocity=velocity) == pytest.approx(rate, rel=3e-5)


@QUICK
@given(st.floats(0.02, 0.98), st.floats(0.02, 0.98), st.permutations(range(3)))
def test_a_corner_cut_off_a_triangle_has_its_area_and_centre(a, b, order):
    def inside(rows, points):
        return 1.0 * (points[None, ..., 0] / a + points[None, ..., 1] / b < 1)

    rows, points, weights = broken_rule(inside, TRIANGLE[:, order], 5)
    assert weights.sum() == pytest.approx(0.5)
    weights = weights * inside(rows, points)[0]
    assert weights.sum() == pytest.approx(a * b / 2, abs=2e-6)
    assert np.tensordot(weights, points) == pytest.approx(a * b / 6 * np.array([a, b, 0]), abs=2e-6)


def test_smooth_data_cost_few_evaluations_at_each_step():
    counts = []

    def wave(x, y, z, t):
        counts.append(x.size)
        return np.sin(y + z + t), 0, 0

    boundary, _ = data_of(mesh="hex:8", bc_left_velocity=wave)
    counts.clear()
    boundary(1.0)
    assert 0 < sum(counts) < 8 * 150


def test_two_openings_of_one_name_share_the_flow_as_one_pressure_gradient_would():
    """The rate through a slot goes as the cube of its width."""
    boundary, part = data_of(
        mesh="quad:16", bc_in_where="nx < -0.5 and abs(y-0.4) > 0.1", bc_in_inflow=9
    )
    rates = boundary(0.0)[:, 0, 0] * np.sqrt(part.face_measures)
    is_low = part.face_corners[:, :, 1].mean(axis=1) < 0.25
    assert [rates[is_low].sum(), rates[~is_low].sum()] == pytest.approx([1, 8])


def test_the_profile_of_a_triangular_opening_is_its_cubic():
    """An equilateral duct of side 1 carries √3 G/(320 μ)."""
    cube = load_mesh("tet:6")
    cells = np.flatnonzero(cube.centroids[:, 1] > cube.centroids[:, 2])
    half = Mesh(
        cube.points, 4 * np.arange(4), cube.vertices.reshape(-1, 4, 3)[cells].reshape(-1, 3)
    )
    prism = replace(half, points=half.points @ [[1, 0, 0], [0, 1, 0], [0, -0.5, 3**0.5 / 2]])
    found = outcome(**OUTLET | {"degree": 3}, mesh=prism, bc_left_inflow=3**0.5 / 320)
    assert found["mean_pressures"]["left"] == pytest.approx(1, rel=1e-5)
