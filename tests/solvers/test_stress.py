"""Matrices, presets, iteration counts and the first guess."""

import numpy as np
import pytest
from cases import (
    INFLOW,
    OUR_SOLVERS,
    PAPER_SOLVERS,
    STRESS_WALLS,
    chevrons,
    outcome,
    outcomes,
    polynomial_stress,
    probed,
    simulation,
)
from support import outside, run_app

from app.runtime.errors import InputError, SolverError

SOLVERS = PAPER_SOLVERS + OUR_SOLVERS
PROBES = {"probes": "0.31,0.43; 0.77,0.62; 0.5,1"}
VARIED = {
    "mesh": "voronoi:40",
    "degree": "2 + (x > 0.5)",
    "formulation": "stress",
    "viscosity": "1 + x*y",
    "dt": 0.01,
    "final_time": 0.02,
}
CLOSED = {"bc_top_velocity": "16*x^2*(1-x)^2, 0", "bc_rest_velocity": "0,0"}


def one_step(dt, **options):
    return {"dt": dt, "final_time": dt, "formulation": "stress"} | INFLOW | options


def random_count(dt, **options):
    """Iterations from a zero guess for the paper's right-hand side, M times random numbers."""
    with simulation(**one_step(dt, **options)) as run:
        system, solver = run.formulation.system, run.solver
        system.apply(
            np.random.default_rng(1).random(system.operator.size), solver.right.array_w, 1.0, 0.0
        )
        return solver.solve_in_place()[0]


def dense(matrix):
    starts, columns, values = matrix.getValuesCSR()
    out = np.zeros(matrix.getSize())
    out[np.repeat(np.arange(len(out)), np.diff(starts)), columns] = values
    return out


@pytest.mark.parametrize("basis", ["orthonormal", "box"])
@pytest.mark.parametrize("walls", [INFLOW, CLOSED])
def test_assembled_matrices_equal_the_kernel(basis, walls):
    from app.dg.assembly.stress import Form

    with simulation(**VARIED | walls | {"mesh": chevrons(3), "basis": basis}) as run:
        system = run.formulation.system
        full = dense(run.matrix)
        applied = np.eye(len(full))
        for column in applied:
            system.apply(column.copy(), column)
        scale = np.abs(full).max()
        assert np.abs(full - applied).max() < 1e-13 * scale
        assert np.linalg.eigvalsh(full)[0] > 0
        pairs = run.model.domain.mesh.faces.cells
        a, b = np.unique(np.sort(pairs[pairs[:, 1] >= 0]), axis=0).T
        sizes = system.sizes[np.argsort(run.model.domain.part.cell_ids)]
        info = run.matrix.getInfo()
        assert info["nz_used"] == 16 * (sizes @ sizes + sizes[a] @ sizes[b])
        assert info["nz_allocated"] <= info["nz_used"] and info["mallocs"] == 0
        v = dense(system.kernel_basis)
        assert np.abs(dense(system.assemble(Form.PRESSURE)) - v.T @ full @ v).max() < 1e-13 * scale
        cell = np.repeat(np.arange(9), 4 * system.sizes)
        blocks = dense(system.assemble(Form.TENSOR, diagonal_only=True))
        assert np.abs(blocks - full * (cell[:, None] == cell)).max() < 1e-13 * scale


@pytest.fixture(scope="module")
def reference():
    return outcome(**VARIED | PROBES | INFLOW, solver="direct")


def assert_same(found, reference):
    for name in ("stress", "velocity"):
        scale = np.abs(probed(reference, name)).max()
        assert np.abs(probed(found, name) - probed(reference, name)).max() < 1e-7 * scale, found[
            "solver"
        ]
    assert np.array(found["forces"]["rest"]) == pytest.approx(reference["forces"]["rest"], abs=1e-6)


SLOW = ("cg", "block-jacobi", "collective-jacobi")
FACE_FORM = {"solver": "robust", "rows_form": "faces"}
VARIANTS = [{"solver": name} for name in SOLVERS if name not in SLOW] + [
    {"solver": "robust", "assemble": True, "basis": "box"},
    FACE_FORM | {"basis": "box"},
]


def assert_all_agree(ranks, groups, others=()):
    """Each group is a case and its variants, which must give what a serial factorisation does.

    They share one launch with the ``others``, whose outcomes are returned.
    """
    cases = [VARIED | PROBES | {"ksp_rtol": 1e-11} | case | v for case, vs in groups for v in vs]
    cases += others
    found = iter(outcomes(ranks, cases) if ranks > 1 else [outcome(**case) for case in cases])
    for case, variants in groups:
        reference = outcome(**VARIED | PROBES | case, solver="direct")
        for _ in variants:
            assert_same(next(found), reference)
    return list(found)


@pytest.mark.parametrize("ranks", [1, 3])
def test_all_solvers_agree_even_with_more_ranks_than_cells(ranks):
    every = [{"solver": name} for name in [*SOLVERS, "auto"]]
    by_mesh = [
        ({}, VARIANTS),
        ({"mesh": "voronoi:6"}, [{"solver": name} for name in SLOW]),
        ({"mesh": "tri:2", "ksp_rtol": 1e-12}, every),
    ]
    assert_all_agree(ranks, [(c | walls, vs) for c, vs in by_mesh for walls in (INFLOW, CLOSED)])


def test_factors_and_subdomains_on_eight_ranks():
    variants = [{"solver": "robust"}, {"solver": "direct"}]
    large = one_step(1e-2, mesh="voronoi:1600", solver="schwarz")
    (found,) = assert_all_agree(8, [(INFLOW, variants)], [large])
    assert found["iterations"][0] <= 60


@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "bjacobi"},
        {"pc_type": "gamg"},
        {"solver": "deflated", "deflation_pc_type": "gamg"},
        {"solver": "deflated", "deflation_pc_pc_type": "sor"},
    ],
)
def test_stock_preconditioners(options, reference):
    assert_same(outcome(**VARIED | PROBES | INFLOW | options, ksp_rtol=1e-12), reference)


@pytest.mark.parametrize(
    "solver, shown",
    [
        ("collective-jacobi", ["type: vpbjacobi"]),
        (
            "deflated-multigrid",
            ["type: deflation", "(deflation_pc_)", "type: vpbjacobi", "type: gamg"],
        ),
    ],
)
def test_view_shows_native_parts(solver, shown, capfd):
    outcome(**one_step(0.01, mesh="voronoi:30", solver=solver, ksp_view=True))
    view = capfd.readouterr().out
    assert [words for words in shown if words not in view] == []


def test_view_and_log_on_two_ranks(tmp_path):
    options = one_step(0.01, mesh="voronoi:30", solver="schwarz", output=tmp_path)
    case = [word for key, value in options.items() for word in (f"-{key}", value)]
    done = run_app(*case, "-ksp_view", "-log_view", ranks=2)
    assert done.returncode == 0, done.stderr
    parts = ["type: deflation", "(deflation_)", "(rows_)", "type: asm", "(rows_sub_)"]
    for words in [*parts, "OperatorApply", "Setup"]:
        assert words in done.stdout


@pytest.mark.parametrize("solver", ["collective-jacobi", "deflated", "deflated-multigrid", "auto"])
def test_krylov_method_can_be_changed(solver, reference):
    with simulation(
        **VARIED | PROBES | INFLOW, solver=solver, ksp_type="minres", ksp_rtol=1e-12
    ) as run:
        run.step()
        run.step()
        assert run.ksp.getType() == "minres"
        assert probed(run.measure()) == pytest.approx(probed(reference), abs=1e-6)


def test_block_sizes_follow_the_preset():
    """One cell: a collective block is the whole matrix, and component blocks are not."""
    assert random_count(0.01, mesh="quad:1", solver="collective-jacobi") == 1
    assert random_count(0.01, mesh="quad:1", solver="block-jacobi") > 5


@pytest.mark.parametrize("cells", [100, 800])
def test_robust_in_h_and_dt(cells):
    counts = [
        random_count(dt, mesh=f"voronoi:{cells}", solver="robust")
        for dt in (1e-10, 1e-5, 1e-2, 1, 1e2)
    ]
    assert max(counts[:-1]) <= 30 and counts[-1] <= 35


@pytest.mark.parametrize(
    "options, most", [({"degree": 1}, 35), ({"degree": 5}, 35), ({"mesh_box": "0,10,0,1"}, 50)]
)
def test_robust_in_degree_and_shape(options, most):
    assert random_count(1e2, mesh="voronoi:200", solver="robust", **options) <= most


def test_robust_on_the_kershaw_mesh():
    mesh = str(outside("meshes/public/kershaw_mesh4_1_1.typ2"))
    assert random_count(1e2, mesh=mesh, solver="robust") <= 35


def test_multigrid_outer_count_is_steady_when_dt_follows_h_squared():
    coarse, fine = (
        random_count(0.01 / n, mesh=f"voronoi:{n}", solver="deflated-multigrid") for n in (200, 800)
    )
    assert fine <= 1.1 * coarse


def test_first_guess_makes_a_long_run_cheap():
    case = INFLOW | PROBES | {"mesh": "voronoi:200", "dt": 0.01, "final_time": 2}
    found, exact = outcome(**case, solver="robust"), outcome(**case, solver="direct")
    assert np.mean(found["iterations"]) <= 2
    assert np.abs(probed(found) - probed(exact)).max() < 1e-6 * np.abs(probed(exact)).max()


def test_first_guess_survives_a_full_space():
    case = PROBES | {"mesh": "voronoi:50", "dt": 0.01, "final_time": 0.6} | INFLOW
    case["bc_left_velocity"] = "y*(1-y)*exp(-20*(y-t)^2), 0"
    kept, none = (outcome(**case, solver="robust", guess_size=size) for size in (8, 0))
    assert sum(kept["iterations"]) < 0.7 * sum(none["iterations"])
    assert probed(kept) == pytest.approx(probed(none), abs=1e-5)


@pytest.mark.parametrize("solver", ["auto", "deflated-multigrid", "schwarz"])
def test_pressure_is_right_at_a_tiny_time_step(solver):
    case = (
        INFLOW
        | PROBES
        | {
            "mesh": "voronoi:200",
            "dt": 1e-8,
            "formulation": "stress",
            "final_time": 3e-8,
            "initial_velocity": "4*y*(1-y), 0",
        }
    )
    found, exact = (probed(outcome(**case, solver=name), "pressure") for name in (solver, "direct"))
    assert np.abs(found - exact).max() < 1e-5 * np.abs(exact).max()


def test_a_solver_blind_to_the_pressure_warns():
    assert (
        "pressure"
        in outcome(**one_step(1e-8, mesh="quad:4", solver="collective-jacobi"))["warnings"][0]
    )


@pytest.mark.parametrize(
    "options, error, words",
    [
        ({"solver": "cg", "ksp_max_it": 3}, SolverError, "ksp_max_it"),
        ({"ksp_type": "preonly", "pc_type": "jacobi"}, SolverError, "true relative residual"),
        ({"solver": "cg", "penalty_alpha": 0.01}, SolverError, "penalty"),
        ({"solver": "robust", "penalty_alpha": 0.01}, SolverError, "penalty"),
        ({"ksp_type": "nonesuch"}, InputError, "nonesuch"),
        ({"solver": "deflated", "deflation_pc_type": "nonesuch"}, InputError, "nonesuch"),
        ({"ksp_rtol": "tight"}, InputError, "tight"),
        ({"mesh": "voronoi:20000000", "degree": 8}, InputError, "memory"),
    ],
)
def test_failures_name_their_cause(options, error, words):
    with pytest.raises(error, match=words):
        outcome(**one_step(0.01, mesh="voronoi:30") | options)


def test_options_do_not_outlive_their_case():
    from app.runtime.petsc import global_options

    before = global_options()
    with simulation(
        **one_step(0.01, mesh="quad:4", solver="robust", ksp_rtol=1e-3, ksp_nonesuch=1)
    ) as run:
        run.step()
        assert run.solver.unused_options() == ["ksp_nonesuch"]
    assert global_options() == before


def test_residuals_do_not_add_up_over_the_steps():
    case = STRESS_WALLS | {"mesh": "voronoi:30", "exact_stress": polynomial_stress(3), "dt": 1e-3}
    few, many = (
        outcome(**case, final_time=time, solver="robust", ksp_rtol=1e-6) for time in (0.005, 0.3)
    )
    assert many["stress_l2"] < 10 * few["stress_l2"]


def test_auto_is_accurate_when_traction_data_swamps_the_load():
    case = STRESS_WALLS | {"mesh": "voronoi:100", "exact_stress": polynomial_stress(3)}
    assert outcome(**case, dt=10, final_time=10)["stress_l2"] < 1e-5


def test_a_step_too_long_for_double_precision():
    assert "rounding" in outcome(**one_step(1e8, mesh="voronoi:30"))["warnings"][0]
    with pytest.raises(InputError, match="mixed formulation"):
        outcome(**one_step(0.1, mesh="voronoi:30", mesh_box="0,1e-6,0,1e-6"))


def test_auto_follows_the_time_step_and_the_memory():
    from app.solvers.stress.choice import choose

    assert outcome(**one_step(1e-9, mesh="voronoi:200"))["solver"] == "deflated"
    with simulation(**one_step(0.1, mesh="voronoi:800")) as run:
        assert run.solver.name == "robust"
        name, reason = choose(run.case, run.formulation.system, 800, 45 * 2**20)
    assert name != "robust" and "too little memory for robust" in reason


def test_auto_refuses_a_case_that_no_solver_has_room_for():
    from app.solvers.stress.choice import choose

    refusal = pytest.raises(InputError, match="leanest solver.*mesh_agglomerate")
    with simulation(**one_step(0.1, mesh="voronoi:200")) as run, refusal:
        choose(run.case, run.formulation.system, 200, 2**20)


@pytest.mark.parametrize(
    "dt, options, name",
    [
        (1e-9, {"basis": "box"}, "deflated-jacobi"),
        (1e-9, {"viscosity": "1 + 999*(x > 0.5)"}, "deflated-jacobi"),
        (3e-3, {}, "deflated-jacobi"),
        (1e-9, {"mesh": "hex:8", "degree": 2}, "deflated"),
        (1, {"mesh": "hex:8", "degree": 2}, "robust"),
    ],
)
def test_auto_follows_the_mass_matrix_and_the_dimension(dt, options, name):
    case = {"mesh": "voronoi:30", "dt": dt, "final_time": dt, "formulation": "stress"}
    rest = ",".join("0" * (3 if "mesh" in options else 2))
    with simulation(**case | options, bc_rest_velocity=rest) as run:
        assert run.solver.name == name


def test_robust_keeps_its_count_on_any_number_of_ranks():
    base = {"mesh": "voronoi:200", "solver": "robust", "degree": "2 + 2*x"}
    cases = [one_step(1e-6, **base), one_step(1, **base, basis="box", rows_form="faces")]
    for case, found in zip(cases, outcomes(3, cases), strict=True):
        assert found["iterations"][0] <= 42
        assert found["iterations"][0] == pytest.approx(outcome(**case)["iterations"][0], abs=1)
