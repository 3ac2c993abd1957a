"""The compiled maps, through their methods on padded fields, against dense NumPy."""

from contextlib import closing

import numpy as np
import pytest
import scipy.linalg
from dense import Dense

from app.dg.assembly.elimination import Elimination
from app.dg.calculus import Calculus
from app.dg.discretisation import Discretisation
from app.dg.faces import FaceSet
from app.dg.kernels.blocks import Blocks
from app.dg.kernels.ragged import Ragged
from app.dg.mixed import MixedOperator
from app.dg.recovery import Recovery
from app.dg.space import Space
from app.dg.viscous import Viscous
from app.mesh.distribute.halo import Halo
from app.mesh.distribute.partition import split
from app.mesh.distribute.skeleton import join_faces
from app.mesh.load import load_mesh
from app.runtime.petsc import mpi_communicator, options_in_force
from app.solvers.distributed import Distributed
from app.solvers.mixed.aggregation import coarsened
from app.solvers.mixed.blocks import BlockMatrix

CELLS = {
    "2D": (2, [3] * 5),
    "2D mixed": (2, [1, 3, 2, 1, 2]),
    "3D": (3, [2] * 3),
    "3D mixed": (3, [1, 2, 1, 2]),
    "boxes": (3, [2, 1, 2, 2, 2, 2, 1, 2]),
}


class Patch:
    """A few cells, each with a viscosity. Only this class builds the program's objects.

    The boundary faces take turns to have a given velocity, a traction and, if asked, slip.
    """

    def __init__(self, dimension, degrees, slips):
        self.d, self.random = dimension, np.random.default_rng(len(degrees))
        kind = "hex" if degrees == CELLS["boxes"][1] else "voronoi"
        mesh = load_mesh(f"{kind}:{len(degrees)}", (0, 1.3, -1, 0, 2, 2.8)[: 2 * dimension])
        cells = mesh.faces.cells
        faces = join_faces(mesh, cells, mesh.faces.points, np.where(cells[:, 1] < 0, 0, -1))
        (part,) = split(mesh, faces, np.zeros(mesh.cell_count, int), 1, {})
        self.space = Space(part, np.array(degrees), max(degrees))
        outer = part.face_cells[:, 1] < 0
        turn = np.cumsum(outer) % 3
        self.coupled, self.slip = ~outer | (turn > 0), outer & (turn == 2) & slips
        halo = Halo(part, mpi_communicator(None))
        self.calculus = Calculus(self.space, halo, self.coupled, True, self.slip)
        self.recovery = Recovery(self.calculus)
        self.viscosity, self.constants = self.random.uniform(1, 9, (2, len(degrees)))
        none = np.zeros(len(outer), bool)
        viscous = Viscous(self.calculus, self.viscosity, 1.0, None, none, none, none)
        gamma = self.random.uniform(1, 9, len(outer)) * self.coupled
        dg = Discretisation(self.space, self.calculus, self.constants, gamma, None, None)
        self.operator = MixedOperator(dg, 3.0, viscous)
        self.calculus = self.operator.calculus

        dense = self.dense = Dense(self.space, self.face_modes)
        dyads = dense.normals[:, :, None] * dense.normals[:, None]
        self.along = np.eye(dimension) - self.slip[:, None, None] * dyads
        self.kept = self.along * self.coupled[:, None, None]
        self.g, self.j, self.w = dense.divergence(), dense.jump(), dense.mean(self.viscosity)
        self.w_low = self.w[..., : dense.lower.shape[1]] * dense.lower

    def face_modes(self, face, points):
        basis = FaceSet(self.space, np.array([face]), self.space.degree + 1).basis
        return basis.tabulate(np.array([0]), points[None], self.space.degree)[:, 0]

    def field(self, used, components):
        return self.random.normal(size=(len(used), components, used.shape[1])) * used[:, None]

    def stress(self):
        return self.field(self.dense.modes, self.d**2)

    def face_field(self):
        """It has no normal part on a slip face."""
        return self.along @ self.field(self.dense.on_face, self.d)

    def rows(self, stress):
        return stress.reshape(len(stress), self.d, self.d, -1)

    def times(self, matrix, stress):
        """G or J."""
        return np.einsum("akcjm,cijm->aik", matrix, self.rows(stress))

    def transposed(self, matrix, field):
        out = np.einsum("akcjm,aik->cijm", matrix, field)
        return out.reshape(len(out), self.d**2, -1)

    def mean(self, velocity):
        return self.kept @ np.einsum("fkcm,cim->fik", self.w[..., : velocity.shape[2]], velocity)

    def lifted(self, on_faces):
        return np.einsum("fkcm,fik->cim", self.w_low, self.kept @ on_faces)

    def recovered(self, gradient):
        """The velocity of mean zero whose gradient is nearest to the given one."""
        slopes = self.dense.slopes[..., : gradient.shape[2]]
        return np.array(
            [
                rows.reshape(self.d, -1) @ np.linalg.pinv(slope.reshape(len(slope), -1), 1e-9)
                for slope, rows in zip(slopes, gradient, strict=True)
            ]
        )

    def high(self):
        return self.dense.higher & ~padded(self.dense.lower, self.dense.higher)

    def assert_on_faces(self, found, wanted):
        """A face needs no modes above the degrees of its cells."""
        assert_close(found * self.dense.on_face[:, None], wanted)


def padded(array, like):
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, like.shape[-1] - array.shape[-1])])


def assert_close(found, wanted, share=1e-9):
    assert abs(wanted).max() > 1e-3
    np.testing.assert_allclose(found, wanted, 0, share * abs(wanted).max())


@pytest.fixture(scope="module", params=[(n, s) for n in CELLS for s in (False, True)], ids=str)
def patch(request):
    name, slips = request.param
    return Patch(*CELLS[name], slips)


def test_g_and_j(patch):
    stress, calculus = patch.stress(), patch.calculus
    assert_close(calculus.cell_divergence(stress), patch.times(patch.g, stress))
    patch.assert_on_faces(calculus.jump(stress), patch.kept @ patch.times(patch.j, stress))


def test_w_on_low_and_on_high_modes(patch):
    for used in (patch.dense.lower, patch.dense.higher):
        velocity = patch.field(used, patch.d)
        patch.assert_on_faces(patch.calculus.mean(velocity), patch.mean(velocity))


def test_the_transposes(patch):
    calculus, on_faces = patch.calculus, patch.face_field()
    velocity = patch.field(patch.dense.lower, patch.d)
    assert_close(calculus.divergence(None, on_faces), patch.lifted(on_faces))
    by_faces = patch.transposed(patch.j, on_faces)
    assert_close(calculus.weak_gradient(None, on_faces), by_faces)
    wanted = by_faces - patch.transposed(patch.g, velocity)
    assert_close(calculus.weak_gradient(velocity, on_faces), wanted)


def test_the_dg_divergence(patch):
    stress, given = patch.stress(), patch.face_field()
    wanted = patch.times(patch.g, stress) - patch.lifted(patch.times(patch.j, stress) - given)
    assert_close(patch.calculus.divergence(stress, given), wanted)


def test_traces_on_the_boundary_and_their_part_along_a_slip_face(patch):
    stress, faces = patch.stress(), np.flatnonzero(abs(patch.dense.signs).sum(axis=1) == 1)
    wanted = np.einsum("fkcm,cim->fik", patch.dense.traces[faces, ..., : stress.shape[2]], stress)
    assert_close(patch.calculus.on_boundary(stress, faces), wanted)
    field = patch.field(patch.dense.on_face, patch.d)
    assert_close(patch.calculus.without_normal(field.copy()), patch.along @ field)


def test_the_sweep_of_the_mixed_form(patch):
    calculus, stress, velocity = (
        patch.calculus,
        patch.stress(),
        patch.field(patch.dense.higher, patch.d),
    )
    given, extra = patch.face_field(), patch.face_field()
    penalty, fade = patch.random.random((2, len(given))) * patch.coupled
    mass, tensor, vector = patch.viscosity, patch.space.zeros(), calculus.vectors()
    calculus.sweep(
        stress, velocity, penalty=penalty, fade=fade, given=given, extra=extra, tensor=tensor,
        vector=vector, scale=-0.7, mass=mass,
    )  # fmt: skip
    low = velocity[..., : vector.shape[2]] * patch.dense.lower[:, None]
    jumps = patch.kept @ (patch.times(patch.j, stress) - given)
    means = patch.mean(low) + fade[:, None, None] * patch.mean(velocity * patch.high()[:, None])
    fluxes = penalty[:, None, None] * jumps - means + extra
    identity = np.eye(patch.d).reshape(-1, 1)
    deviator = stress - identity * (identity * stress).sum(axis=1, keepdims=True) / patch.d
    wanted = patch.transposed(patch.g, low) + patch.transposed(patch.j, fluxes)
    assert_close(tensor, -0.7 * wanted + mass[:, None, None] * deviator)
    assert_close(vector, patch.times(patch.g, stress) - patch.lifted(jumps))


def test_the_sweep_of_the_papers_form(patch):
    stress, tensor = patch.stress(), patch.space.zeros()
    penalty = patch.random.random(len(patch.coupled)) * patch.coupled
    patch.calculus.sweep(stress, chain=True, penalty=penalty, tensor=tensor)
    inside, jumps = patch.times(patch.g, stress), patch.kept @ patch.times(patch.j, stress)
    fluxes = penalty[:, None, None] * jumps - patch.mean(inside)
    wanted = patch.transposed(patch.g, inside - patch.lifted(jumps))
    assert_close(tensor, wanted + patch.transposed(patch.j, fluxes))


def test_the_recovered_velocity(patch):
    gradient, low = patch.stress(), patch.field(patch.dense.lower, patch.d)
    wanted = patch.recovered(gradient)
    completed = padded(low, wanted) + wanted * patch.high()[:, None]
    assert_close(patch.recovery.completed(gradient, low), completed)
    wanted[:, :, 0] = low[:, :, 0]
    assert_close(patch.recovery.velocity(gradient, low), wanted)


def test_the_compliance_bounds_what_the_high_modes_spill(patch):
    """Λ is the largest ‖v_high‖²(∂K)/‖∇v‖²(K), which the program finds to 2% and from above."""
    dense, spill = patch.dense, []
    for slopes, rim, used, high in zip(
        dense.slopes, dense.rims, dense.higher, patch.high(), strict=True
    ):
        some = np.ix_(*2 * [np.flatnonzero(used)[1:]])
        pair = (rim * np.outer(high, high))[some], np.einsum("mjl,njl->mn", slopes, slopes)[some]
        spill.append(scipy.linalg.eigvalsh(*pair)[-1])
    touches = abs(dense.signs)
    wanted = 1.5 / 4 * (touches * spill).max(axis=1) / (touches @ patch.viscosity)
    ratio = patch.recovery.compliance(np.full(len(spill), 1e9), patch.viscosity) / wanted
    assert ratio.min() > 1 - 1e-9 and ratio.max() < 1.02


def eliminated(patch, directions):
    """D C Dᵀ for the rows of the stress along ``directions``: (cell, mode, direction) twice."""
    kept, cells = directions @ patch.kept @ directions.T, len(patch.viscosity)
    divergence = np.einsum("alcjm,ih->alichjm", patch.g, np.eye(len(directions)))
    divergence -= np.einsum("fkal,fih,fkcjm->alichjm", patch.w_low, kept, patch.j, optimize=True)
    jumps = patch.j.reshape(*patch.j.shape[:3], -1)
    blocks = np.einsum("f,fkcm,fkcn->cmn", patch.operator.penalty, jumps, jumps)
    blocks += np.eye(jumps.shape[3]) / patch.viscosity[:, None, None]
    inverse = scipy.linalg.block_diag(*np.repeat(np.linalg.inv(blocks), len(directions), axis=0))
    divergence = divergence.reshape(-1, len(inverse))
    size = len(divergence) // cells
    return (divergence @ inverse @ divergence.T).reshape(cells, size, cells, size)


def test_what_the_elimination_leaves_for_the_velocity(patch):
    frame = np.linalg.qr(patch.random.normal(size=(patch.d, patch.d)))[0]
    for directions in (frame[:1], frame[1:], frame):
        rows, columns, blocks = Elimination(patch.operator).velocity_blocks(directions)
        wanted = eliminated(patch, directions)
        found = np.zeros_like(wanted)
        found[rows, :, columns] = blocks.dense(*2 * [found.shape[1]])
        used = np.repeat(patch.dense.lower, len(directions), axis=1)
        assert_close(found * used * used[:, :, None, None], wanted)


def test_the_first_coarse_level_is_galerkins_and_holds_the_smoothest_functions(patch):
    few, used = patch.d + 1, patch.dense.lower
    with closing(Distributed(patch.calculus, 0)) as owner:
        matrix = BlockMatrix(
            owner, *Elimination(patch.operator).velocity_blocks(np.eye(patch.d)[:1])
        )
        smoothest = patch.field(used[:, :few], few)
        fine, levels = matrix.assembled(owner, few, few)[:, :], []
        for smooths in "01":
            with options_in_force({"pc_gamg_agg_nsmooths": smooths}, {}):
                levels.append(coarsened(matrix, matrix.product(few, few, 1), smoothest, ""))
    plain, smoothed = (level.step.toarray() for level in levels)
    functions = (a.swapaxes(1, 2).reshape(-1, few) for a in (levels[0].smoothest, smoothest))
    assert_close(plain @ next(functions), next(functions))
    weight = np.vdot(plain - smoothed, fine @ plain) / np.vdot(fine @ plain, fine @ plain)
    assert_close(smoothed, plain - weight * fine @ plain)
    assert weight * np.linalg.eigvalsh(fine)[-1] == pytest.approx(1.4, rel=0.05)
    assert_close(levels[1].matrix.toarray(), smoothed.T @ fine @ smoothed)


def test_a_block_matrix_has_the_identity_on_its_diagonal(patch):
    whole, used = eliminated(patch, np.eye(patch.d)[:1]), patch.dense.lower
    size, places = used.shape[1], np.flatnonzero(used)
    rows, columns = np.nonzero(abs(whole).sum(axis=(1, 3)))
    inner = whole.reshape(used.size, used.size)[np.ix_(places, places)]
    owners = places // size
    factor = np.linalg.inv(np.linalg.cholesky(inner * (owners[:, None] == owners)))
    wanted = np.eye(used.size)
    wanted[np.ix_(places, places)] = factor @ inner @ factor.T
    with closing(Distributed(patch.calculus, 0)) as owner:
        blocks = Ragged.zeros(used.sum(axis=1)[rows], used.sum(axis=1)[columns])
        blocks.add(whole[rows, :, columns])
        matrix = BlockMatrix(owner, rows, columns, blocks)
        for modes in (patch.d + 1, size):
            kept = np.flatnonzero(used & (np.arange(size) < modes))
            assert_close(matrix.assembled(owner, 0, modes)[:, :], wanted[np.ix_(kept, kept)])
            corner = wanted.reshape(whole.shape)[:, :modes, :, :modes]
            product, field = (
                matrix.product(0, modes, patch.d),
                patch.field(used[:, :modes], patch.d),
            )
            has = np.repeat(used[:, None, :modes], patch.d, axis=1)
            x, y = map(owner.own, product.createVecs())
            x.array_w[:] = field[has]
            product.mult(x, y)
            assert_close(y.array_r, np.einsum("amcn,cin->aim", corner, field)[has], 1e-6)


@pytest.mark.parametrize("modes", [1, 3])
def test_a_sweep_of_blocks_is_that_of_gauss_and_seidel(modes):
    random, sizes = np.random.default_rng(modes), np.array([modes, 40, modes, 7])
    owners = np.repeat(np.arange(4), sizes)
    whole, right = random.normal(size=(len(owners),) * 2), random.normal(size=(len(owners), 2))
    whole += 30 * np.eye(len(owners))
    rows, columns = np.nonzero(1 - np.eye(4))
    off, inverses = Ragged.zeros(sizes[rows], sizes[columns]), Ragged.zeros(sizes, sizes)
    for n, (row, column) in enumerate(zip(rows, columns, strict=True)):
        off[n : n + 1] = whole[np.ix_(owners == row, owners == column)][None]
        inverses[row : row + 1] = np.linalg.inv(whole[np.ix_(owners == row, owners == row)])[None]
    blocks = Blocks(off, 2, sizes, sizes, (3 * np.arange(5), columns))
    for is_backward, kept in enumerate((owners[:, None] >= owners, owners[:, None] <= owners)):
        packed, wanted = (
            np.concatenate([a[owners == cell].T.ravel() for cell in range(4)])
            for a in (right, np.linalg.solve(whole * kept, right))
        )
        blocks.relax(inverses, packed, found := np.zeros(packed.size), bool(is_backward))
        assert_close(found, wanted, 1e-6)
