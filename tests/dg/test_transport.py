"""The transport terms and their solver, on flows that the scheme itself has solved."""

import numpy as np
import pytest
from cases import outcome, simulation

from app.dg.kernels.ragged import Ragged
from app.dg.transport import Transport
from app.runtime.errors import SolverError
from app.solvers.transport.matrix import Linear
from app.solvers.transport.solver import TransportSolver

CHANNEL = {"bc_left_velocity": "4*y*(1-y),0", "bc_right_traction": "0", "bc_rest_velocity": "0"}
CAVITY = {"bc_left_velocity": "0,4*y*(1-y)", "bc_rest_velocity": "0"}
STIRRED = {
    "bc_left_periodic": "right",
    "bc_rest_velocity": "0",
    "force": "1+9*sin(2*pi*x)*y, 7*cos(2*pi*x)",
}
MIXED = "1 + floor(3*x*y + 2*y)"


def flow(**options):
    run = simulation(steady=True, **options)
    run.step()
    return run, Transport(run.model.dg)


def noise(transport, components=1):
    shape = len(transport.one), components, transport.space.modes
    return np.random.default_rng(0).normal(size=shape) * transport.space.active[:, None]


def test_carrying_conserves_keeps_a_constant_and_makes_no_variance():
    run, transport = flow(mesh="voronoi:30", degree=MIXED, ksp_rtol=1e-12, **STIRRED)
    with run:
        term = transport.carrying(run.fields.state, np.zeros(len(transport.edge), bool))
        fields = noise(transport, 20)
        rates = transport.couplings.times(term.matrix, fields)
        size = np.abs(rates).max()
        assert np.abs(transport.couplings.times(term.matrix, transport.one)).max() < 1e-13 * size
        assert np.abs((rates * transport.one).sum(axis=(0, 2))).max() < 1e-9 * size
        assert (fields * rates).sum(axis=(0, 2)).min() > 0


def test_diffusing_is_symmetric_and_definite_at_any_contrast():
    run, transport = flow(mesh="voronoi:12", degree=MIXED, **CAVITY)
    with run:
        diffusivity = 10 ** np.random.default_rng(1).uniform(-3, 3, (12, 1, 1))
        term = transport.diffusing(diffusivity, np.arange(len(transport.edge)) == 0)
        used = np.flatnonzero(transport.space.active)
        units = np.eye(transport.one.size)[used].reshape(len(used), 12, -1).swapaxes(0, 1)
        matrix = np.einsum("cim,cjm->ij", units, transport.couplings.times(term.matrix, units))
        np.testing.assert_allclose(matrix, matrix.T, atol=1e-12 * np.abs(matrix).max())
        assert np.linalg.eigvalsh(matrix)[0] > 0


@pytest.mark.parametrize(("options", "most"), [(CHANNEL, 15), (CAVITY, 45)])
def test_the_solver_is_quick_from_pure_diffusion_to_none(options, most):
    run, transport = flow(mesh="voronoi:300", **options)
    with run:
        is_given = run.model.domain.part.face_labels[transport.edge] == 0
        carried, wanted = transport.carrying(run.fields.state, is_given), noise(transport)
        for diffusivity in (1e3, 1e-2, 1e-4, 1e-6):
            matrix = transport.diffusing(np.full((300, 1, 1), diffusivity), is_given).matrix
            linear = Linear([Ragged(matrix.values + carried.matrix.values, matrix.table)])
            solver = TransportSolver(run.model.dg, transport.couplings, {}, levels=True)
            solver.use(linear)
            found = solver.solve(linear.times(transport.couplings, wanted))
            solver.close()
            assert solver.iterations <= most
            np.testing.assert_allclose(found, wanted, atol=1e-6)


def test_a_solve_that_only_claims_to_converge_is_an_error():
    options = {"scalar_c_diffusivity": 1, "bc_left_scalar_c": "y", "transport_ksp_type": "preonly"}
    with pytest.raises(SolverError, match="true residual is large"):
        outcome(mesh="voronoi:30", steady=True, **CAVITY, **options)


@pytest.mark.parametrize("kind", ["bjacobi", "mg"])
@pytest.mark.parametrize("reacts", [False, True])
def test_components_share_a_matrix_with_no_diffusion(kind, reacts):
    run, transport = flow(mesh="voronoi:40", degree=MIXED, **CHANNEL)
    with run:
        matrix = transport.carrying(run.fields.state, np.ones(len(transport.edge), bool)).matrix
        matrix[transport.couplings.own].add_identity(1.0)
        modes, wanted = transport.space.modes, noise(transport, 3)
        reaction = np.random.default_rng(2).normal(0, 0.05, (40, 3, modes, 3, modes))
        linear = Linear([matrix] * 3, reaction) if reacts else Linear([matrix])
        solver = TransportSolver(run.model.dg, transport.couplings, {"transport_pc_type": kind})
        solver.use(linear)
        found = solver.solve(linear.times(transport.couplings, wanted))
        assert solver.iterations <= (10 if reacts else 30) and solver.unused_options() == []
        solver.close()
        np.testing.assert_allclose(found, wanted, atol=1e-8)
