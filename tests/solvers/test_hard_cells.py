"""Thin and sharp cells: the iterations, and what the lower penalty on them must not spoil."""

import numpy as np
import pytest
from cases import outcome, probed, simulation

from benchmarks.hard_cells import cases, iterations, prism_layers, squeezed, tetrahedra

OUTLET = {"bc_right_traction": 0, "bc_rest_velocity": 0}


@pytest.mark.parametrize(
    ("name", "smaller", "most"),
    [
        ("rectangles of 100:1", {}, 50),
        ("polygons of 100:1", {}, 80),
        ("prism layers of 100:1", {"mesh": prism_layers(2)}, 50),
        ("tetrahedra with slivers", {"mesh": tetrahedra(3)}, 45),
        ("a thin wedge", {}, 60),
    ],
)
def test_multigrid_copes(name, smaller, most):
    assert iterations(cases()[name] | smaller) <= most


@pytest.mark.parametrize("kind", ["voronoi:24", "tri:24"])
@pytest.mark.parametrize("dt", [1e-5, 1e-3, 1e-1])
def test_a_rough_flow_on_thin_cells_decays(kind, dt):
    start = "sin(40*x*y)*y, cos(31*x+57*y)"
    case = {"mesh": squeezed(kind, 100), "initial_velocity": start, "final_time": 30 * dt}
    with simulation(**case, **OUTLET, dt=dt, formulation="mixed", solver="direct") as run:
        energies = []
        while not run.finished:
            run.step()
            energies.append(np.vdot(*2 * [run.fields.state["velocity"]]))
    assert (np.diff(energies) < 0).all()


def test_poiseuille_flow_stays_exact_on_thin_polygons():
    found = outcome(
        mesh=squeezed("voronoi:300", 100), bc_left_pressure=8, **OUTLET, steady=True,
        probes="0.3,0.1;0.9,0.5",
    )  # fmt: skip
    np.testing.assert_allclose(probed(found, "velocity"), [[0.36, 0], [1, 0]], atol=1e-6)
