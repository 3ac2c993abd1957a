"""The solvers of the mixed formulation: their counts, their answers and their options."""

import numpy as np
import pytest
from cases import FLOW_WALLS, INFLOW, chevrons, outcome, outcomes, probed, simulation
from support import outside

from app.mesh.load import load_mesh
from app.mesh.mesh import Mesh
from app.runtime.errors import SolverError
from app.solvers import options as solver_options

COUNTED = {"solver": "multigrid", "ksp_rtol": 1e-8}
DUCT = {
    "mesh_box": "0,1,0,1,0,1",
    "bc_left_velocity": "16*y*(1-y)*z*(1-z),0,0",
    "bc_right_traction": "0,0,0",
    "bc_rest_velocity": "0,0,0",
}
PROBED = INFLOW | {"mesh": "voronoi:80", "steady": True, "probes": "0.3,0.4; 0.8,0.7"}


def timing(dt):
    return {"dt": dt, "final_time": dt} if dt else {"steady": True}


def count(dt=None, **options):
    return outcome(**COUNTED, **timing(dt), **options)["iterations"][0]


def squeezed(kind, ratio):
    mesh = load_mesh(kind, box=(0, 1, 0, ratio))
    return Mesh(mesh.points / [1, ratio], mesh.offsets, mesh.vertices)


@pytest.mark.parametrize("dt", [1e-8, 1e-4, 1e-2, None])
def test_iterations_depend_on_neither_h_nor_dt(dt):
    coarse, fine = (count(dt, mesh=f"voronoi:{cells}", **INFLOW) for cells in (100, 900))
    assert max(coarse, fine, count(dt, mesh="voronoi:100", **DUCT)) <= 30
    assert fine <= coarse + 8


@pytest.mark.parametrize(
    ("options", "most"),
    [
        (INFLOW | {"mesh": "voronoi:400", "mesh_box": "0,100,0,1"}, 45),
        (DUCT | {"mesh": "tet:162"}, 60),
        (INFLOW | {"mesh": chevrons(8)}, 40),
        (INFLOW | {"mesh": squeezed("voronoi:150", 10)}, 100),
        (INFLOW | {"mesh": squeezed("quad:100", 100)}, 200),
        (INFLOW | {"mesh": "voronoi:200", "degree": "1+2.4*x"}, 40),
    ],
)
def test_hard_shapes_take_few_iterations(options, most):
    assert max(count(dt, **options) for dt in (1e-4, None)) <= most


@pytest.mark.parametrize("name", ["kershaw_mesh4_1_1.typ2", "ulike2.off"])
def test_distorted_meshes_from_files(name):
    mesh = str(outside(f"meshes/public/{name}"))
    assert max(count(dt, mesh=mesh, **INFLOW) for dt in (1e-4, None)) <= 100


@pytest.mark.parametrize("dt", [1e-8, 2e-6, 1e-5, None])
@pytest.mark.parametrize("viscosity", [1, "1+20*x"])
def test_the_levels_shrink_at_every_step(dt, viscosity):
    """Inertia weakens the couplings, and must not leave a large level to be factored."""
    case = INFLOW | COUNTED | timing(dt) | {"mesh": "voronoi:900", "viscosity": viscosity}
    with simulation(**case) as run:
        (velocity,) = run.ksp.getPC().getPythonContext()._velocity
        pc = velocity.ksp.getPC()
        sizes = [pc.getMGSmoother(n).getOperators()[0].size[0] for n in range(pc.getMGLevels())]
    assert sizes[0] <= 400 and sizes[-2] == 900 * 3 * 2
    assert sum(sizes[:-2]) < 0.6 * sizes[-2]


def test_a_tiny_step_on_a_large_mesh_takes_the_papers_matrix_and_gives_the_same_flow():
    flow = {"exact_velocity": "(1+t)*y^2, x^2", "exact_pressure": "x-2*y"} | FLOW_WALLS
    case = flow | {"mesh": "quad:1024", "dt": 1e-7, "final_time": 3e-7, "probes": "0.3,0.4"}
    taken = []
    for more in ({}, {"velocity_mg_levels_ksp_max_it": 3}, timing(1e-4)):
        with simulation(**case | more) as run:
            run.step()
            taken.append(run.case.formulation)
            assert run.errors()["stress_l2"] < 1e-4
    assert taken == ["stress", "mixed", "mixed"]
    assert probed(outcomes(2, [case])[0]) == pytest.approx(
        probed(outcome(**case, formulation="mixed")), abs=1e-4
    )


def test_a_slow_solve_is_as_accurate_as_a_quick_one():
    """On thin cells the residual understates the error."""
    flow = {"exact_velocity": "y^2+x, x^2-y", "exact_pressure": "x-2*y"} | FLOW_WALLS
    flow["full_penalty"] = True
    found = outcome(mesh=squeezed("voronoi:60", 100), steady=True, solver="multigrid", **flow)
    assert found["iterations"][0] > 40
    assert found["stress_l2"] < 2e-6


def test_every_solver_finds_the_same_flow_on_any_ranks():
    wanted = probed(outcome(**PROBED, solver="direct"))
    cases = [
        {"solver": "multigrid"},
        {"solver": "factored"},
        {"solver": "direct"},
        {"solver": "multigrid", "assemble": True},
        {"solver": "multigrid", "ksp_type": "fgmres"},
        {"solver": "multigrid", "velocity_mg_levels_pc_type": "sor", "pressure_pc_type": "gamg"},
    ]
    cases = [PROBED | case for case in cases]
    lone = PROBED | {"mesh": "quad:1", "solver": "multigrid"}
    *spread, with_idle_ranks = outcomes(3, [*cases, lone])
    for found in [*spread, *(outcome(**case) for case in cases)]:
        assert probed(found) == pytest.approx(wanted, abs=2e-6)
    assert probed(with_idle_ranks) == pytest.approx(probed(outcome(**lone)), abs=2e-6)


@pytest.mark.parametrize("solver", ["direct", "factored"])
def test_a_petsc_with_no_outside_factorisation_will_do(solver, monkeypatch):
    case = PROBED | {"mesh": "voronoi:30"}
    wanted = probed(outcome(**case, solver="multigrid"))
    monkeypatch.setattr(solver_options, "has_package", lambda name: False)
    assert probed(outcome(**case, solver=solver)) == pytest.approx(wanted, abs=2e-6)


def test_petscs_own_factors_take_any_units(monkeypatch):
    monkeypatch.setattr(solver_options, "has_package", lambda name: False)
    case = PROBED | {"mesh": "voronoi:12", "steady": False, "solver": "direct"}
    case |= {"bc_left_velocity": "4*y*(1-y), 0"}
    plain, brief = (
        probed(outcome(**case, **timing(0.1 * unit), viscosity=1 / unit), "velocity")
        for unit in (1, 1e-20)
    )
    assert brief == pytest.approx(plain, abs=1e-9)


def test_the_prefixes_and_the_view_reach_every_level(tmp_path):
    options = {
        "solver": "multigrid",
        "velocity_mg_levels_ksp_max_it": 3,
        "pressure_mg_coarse_pc_type": "svd",
        "ksp_view": f":{tmp_path / 'view'}",
    }
    with simulation(**PROBED, **options) as run:
        run.step()
        assert run.solver.unused_options() == []
    view = (tmp_path / "view").read_text()
    pressure, velocity = view.split("the Laplacian for the velocity")
    assert "type: svd" in pressure and "type: svd" not in velocity
    assert "(velocity_mg_levels_2_)" in velocity and "maximum iterations=3" in velocity


def test_the_outer_solvers_options_reach_no_inner_one(capfd):
    outcome(**PROBED, **COUNTED, ksp_converged_reason=True)
    assert capfd.readouterr().out.count("Linear solve") == 1


@pytest.mark.parametrize("is_quick", [True, False])
def test_short_restarts_keep_the_answer_and_end_with_a_slow_solve(is_quick, monkeypatch):
    from app.solvers.mixed import restarts

    case = PROBED | COUNTED | ({} if is_quick else {"mesh": squeezed("voronoi:150", 100)})
    whole = outcome(**case)
    monkeypatch.setattr(restarts, "LARGE", 0)
    with simulation(**case) as run:
        run.step()
        assert run.solver._restarts.is_brief == is_quick
        assert probed(run.measure()) == pytest.approx(probed(whole), abs=1e-5)
        assert run.iterations[0] <= whole["iterations"][0] + (3 if is_quick else 40)


def test_the_first_guess_saves_iterations_and_keeps_the_answer():
    case = PROBED | {"steady": False, "mesh": "voronoi:40", "dt": 0.02, "final_time": 1.2}
    guessed, plain = outcome(**case, guess_size=12), outcome(**case, guess_size=0)
    assert np.mean(guessed["iterations"][-20:]) < 3 < 10 < min(plain["iterations"])
    assert probed(guessed) == pytest.approx(probed(plain), abs=2e-6)


def test_too_few_iterations_are_a_failure():
    with pytest.raises(SolverError, match="multigrid did not converge after 2 iterations"):
        outcome(**PROBED, solver="multigrid", ksp_max_it=2)
