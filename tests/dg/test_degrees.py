"""Mixed degrees: against padded NumPy and exact flows, and what they store."""

import numpy as np
import pytest
from cases import FLOW_WALLS, INFLOW, outcome, outcomes, probed, simulation

from app.dg.assembly.elimination import Elimination
from app.dg.basis.modes import mode_count
from app.dg.faces import FaceSet
from app.runtime.errors import InputError
from app.solvers.budget import check_memory

ROUGH = "2.5 + 1.9*sin(97*x + 131*y)"
CUBE = {"mesh_box": "0,1,0,1,0,1", "bc_right_traction": "0,0,0", "bc_rest_velocity": "0,0,0"}
FEW = {
    2: INFLOW | {"mesh": "voronoi:14", "degree": ROUGH, "steady": True},
    3: CUBE | {"mesh": "voronoi:8", "degree": "0.6 + 2.8*x", "steady": True},
}


def padded_maps(calculus):
    """G, J and W as dense matrices on padded fields of one tensor row, by quadrature."""
    space, part = calculus.space, calculus.space.part
    (cells, d), faces = (part.owned, space.dimension), np.arange(len(calculus.coupled))
    rule = FaceSet(space, faces, space.degree + 2)
    tested = rule.basis.tabulate(rule.owners, rule.points, space.degree) * rule.weights
    traces = np.zeros((2, len(faces), space.face_modes, cells, space.higher))
    for side in range(2):
        theirs, points = rule.on_side(side)
        values = np.einsum(
            "krq,mrq->rkm", tested, space.basis.tabulate(theirs, points, space.degree + 1)
        )
        values *= (part.face_cells[rule.owners, side] >= 0)[:, None, None]
        np.add.at(traces[side], (rule.owners, slice(None), theirs), values)
    traces *= calculus.coupled[:, None, None, None]
    jump = np.einsum(
        "fkcm,fj->fkcjm", (traces[0] - traces[1])[..., : space.modes], part.face_normals
    )
    mean = np.einsum("sfkcm,fs->fkcm", traces, np.where(calculus.interior[:, None], 0.5, [1, 0]))
    slopes = space.basis.derivatives(space.degree, np.arange(cells))
    gradient = np.einsum("cmjl,ce->clejm", slopes, np.eye(cells))
    used = space.active[:, None]
    assert used.shape[0] == cells and jump.shape[3] == d and not used.all()
    return gradient * used, jump * used, mean


@pytest.mark.parametrize("d", [2, 3])
def test_a_sweep_is_the_product_of_padded_matrices(d):
    with simulation(**FEW[d]) as run:
        calculus, space, system = run.model.dg.calculus, run.model.dg.space, run.formulation.system
        gradient, jump, mean = padded_maps(calculus)
        random, faces = np.random.default_rng(d), calculus.on_faces().shape
        stress, low = system.fields(random.normal(size=system.layout[0]))
        high = random.normal(size=(len(low), d, space.higher)) * run.model.dg.recovery.high[:, None]
        penalty, fade = random.uniform(size=(2, faces[0]))
        given, extra = random.normal(size=(2, *faces)) * calculus.coupled[:, None, None]
        whole = np.pad(low, ((0, 0), (0, 0), (0, space.higher - space.lower))) + high
        tensor, vector = space.zeros() + np.nan, calculus.vectors() + np.nan
        calculus.sweep(
            stress, whole, penalty=penalty, fade=fade, given=given, extra=extra, tensor=tensor,
            vector=vector,
        )  # fmt: skip
        packed = system.parts(np.empty(system.layout[0]))
        calculus.sweep(  # it must not see the high modes that the last one left behind
            system.tensors.pack(stress), system.vectors.pack(low), penalty=penalty, given=given,
            extra=extra, tensor=packed[0], vector=packed[1],
        )  # fmt: skip
    rows = stress.reshape(len(low), d, d, -1)
    jumps = np.einsum("fkcjm,cijm->fik", jump, rows) - given
    wanted = np.einsum("clejm,eijm->cil", gradient, rows)
    wanted -= np.einsum("fkcl,fik->cil", mean[..., : space.lower], jumps)
    for found in (vector, system.vectors.unpack(packed[1])):
        assert found == pytest.approx(wanted * space.lower_active[:, None], abs=1e-9)
    for found, weight in ((tensor, fade), (system.tensors.unpack(packed[0]), 0 * fade)):
        means = np.einsum("fkcm,cim->fik", mean, whole - high)
        means += np.einsum("fkcm,cim,f->fik", mean, high, weight)
        wanted = np.einsum("fkcjm,fik->cijm", jump, penalty[:, None, None] * jumps - means + extra)
        wanted += np.einsum("clejm,cil->eijm", gradient, low)
        assert found == pytest.approx(wanted.reshape(found.shape), abs=1e-9)


@pytest.mark.parametrize("d", [2, 3])
def test_the_velocitys_blocks_are_those_of_the_dense_elimination(d):
    with simulation(**FEW[d]) as run:
        operator, space = run.formulation.operator, run.model.dg.space
        gradient, jump, mean = padded_maps(operator.calculus)
        rows, columns, blocks = Elimination(operator).velocity_blocks(np.eye(d)[:1])
    cells, lower, width = space.part.owned, space.lower, d * space.modes
    jump = jump.reshape(*jump.shape[:3], width)
    own = np.einsum("fkca,f,fkcb->cab", jump, operator.penalty, jump) + np.eye(width)
    divergence = gradient.reshape(cells, lower, cells, width)
    divergence = divergence - np.einsum("fkcl,fkea->clea", mean[..., :lower], jump)
    divergence *= space.lower_active[:, :, None, None]
    wanted = np.einsum(
        "clea,eab,gneb->cgln", divergence, np.linalg.inv(own), divergence, optimize=True
    )
    found = np.zeros_like(wanted)
    found[rows, columns] = blocks.dense(lower, lower)
    assert found == pytest.approx(wanted, abs=1e-10 * np.abs(wanted).max())


@pytest.mark.parametrize("d", [2, 3])
def test_the_traces_on_both_sides_are_exact_to_one_degree_more(d):
    with simulation(**FEW[d]) as run:
        calculus, space = run.model.dg.calculus, run.model.dg.space
        field = np.random.default_rng(d).normal(size=(space.part.owned, 2, space.higher))
        field *= np.arange(space.higher) < space.higher_sizes[:, None, None]
        faces = np.arange(0, len(calculus.coupled), 2)
        sides = calculus.on_sides(field, faces, space.degree + 1)
    rule = FaceSet(space, faces, space.degree + 2, space.degree + 1)
    for side in range(2):
        exists = space.part.face_cells[faces[rule.owners], side, None] >= 0
        found = rule.basis.evaluate(sides[:, side], rule.owners, rule.points)
        assert found == pytest.approx(space.evaluate(field, *rule.on_side(side)) * exists, abs=1e-8)


def test_one_high_cell_adds_only_its_own_storage():
    def stored(degree):
        with simulation(
            **INFLOW, mesh="quad:400", degree=degree, steady=True, solver="multigrid"
        ) as run:
            model, pc = run.model, run.ksp.getPC().getPythonContext()
            calculus, space = model.dg.calculus, model.dg.space
            matrices = space.basis.weights, calculus.gradient, model.dg.recovery.matrices
            sizes = [a.values.size for a in (*matrices, calculus.traces, calculus.tops)]
            sizes += [pc._compliance.entries.size, sum(c.weights.size for c in space.chunks())]
            return np.array([*sizes, pc._velocity[0].ksp.getOperators()[0].size[0]])

    def own(p):
        lower, modes, higher = (mode_count(p + k, 2) for k in (-1, 0, 1))
        cell = [higher**2, 2 * modes * lower, 2 * modes * higher]
        faces = [8 * modes * (p + 1), 8 * (higher - modes) * (p + 1)]
        return np.array([*cell, *faces, 4 * modes**2, 2 * (p + 2) ** 2, 2 * lower])

    more = stored("where(abs(x-0.525) + abs(y-0.525) < 0.01, 4, 2)") - stored(2)
    assert more.tolist() == (own(4) - own(2)).tolist()


def test_the_memory_check_counts_each_cells_degree():
    degrees = np.append(np.full(100_000, 2), 8)
    check_memory(len(degrees), degrees, 2, 4 * 2**30)
    with pytest.raises(InputError, match="of degree 8 would need"):
        check_memory(len(degrees), 8, 2, 4 * 2**30)
    with pytest.raises(InputError, match="of degree up to 8 would need"):
        check_memory(len(degrees), degrees, 2, 2**30)


@pytest.mark.parametrize("ranks", [1, 3])
def test_polynomial_flows_are_reproduced(ranks):
    """With one high corner, some ranks lack the top degree; with two cells, one has none."""
    plane = {
        "exact_velocity": "y^2 + x, x^2 - y",
        "exact_pressure": "x - 2*y",
        "mesh": "voronoi:60",
    }
    space = {"exact_velocity": "y^2 + z, x*z, x^2 - y", "exact_pressure": "x - 2*z"}
    space |= {"mesh": "voronoi:20", "mesh_box": CUBE["mesh_box"], "degree": "1 + 2*(x + y > 1.4)"}
    corner = plane | {"degree": "1 + 3*(x + y > 1.7)"}
    cases = [
        plane | {"degree": ROUGH},
        corner,
        corner | {"solver": "factored"},
        corner | {"velocity_mg_levels_pc_type": "sor", "pressure_pc_type": "gamg"},
        corner | {"velocity_pc_type": "gamg"},
        plane | {"mesh": "voronoi:2", "degree": "1 + 3*(x + 2*y > 1.5)"},
        space,
    ]
    shared = FLOW_WALLS | {"steady": True, "solver": "multigrid", "ksp_rtol": 1e-11}
    for found in outcomes(ranks, [shared | case for case in cases]):
        assert max(found["stress_l2"], found["velocity_l2"]) < 1e-8
        assert found["iterations"][0] <= 55


@pytest.mark.parametrize("more", [{"bc_top_slip": True}, {"convection": True, "viscosity": 0.1}])
def test_the_iterations_find_the_direct_solvers_flow(more):
    case = FEW[2] | more | {"mesh": "voronoi:30", "probes": "0.3,0.4; 0.8,0.7"}
    direct, iterated = (outcome(**case, solver=name) for name in ("direct", "multigrid"))
    assert probed(iterated) == pytest.approx(probed(direct), abs=2e-6)
    assert iterated["iterations"][0] <= 45
