"""What the tables measure on one discrete problem of uniform degree. All of it is collective."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_matrix

from app.case.case import Case
from app.dg.assembly.stress import Form
from app.domain.distribute import distribute
from app.formulations.paper import Paper
from app.physics.model import Model, discretise
from app.runtime.arrays import Floats
from app.runtime.collective import collective
from app.runtime.errors import SolverError
from app.solvers.stress.solver import LinearSolver
from app.studies.tables.lanczos import largest_eigenvalue
from app.time.schemes import implicit_length

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_CELLS_A_STREAM = 1024


def paper_problem(case: Case, comm: Intracomm) -> Paper:
    """The matrix of a case, with no solver yet."""
    domain = distribute(case, comm)
    return Paper(Model.on(domain, discretise(domain, comm)), implicit_length(case))


def random_unknowns(problem: Paper, sample: int) -> Floats:
    """This rank's share of a vector that is uniform in [0, 1), whatever the partition."""
    part, width = problem.dg.space.part, problem.operator.components * problem.dg.space.modes
    streams, rows = np.divmod(part.cell_ids[: part.owned], _CELLS_A_STREAM)
    values = np.empty((part.owned, width))
    for stream in np.unique(streams):
        drawn = np.random.default_rng([sample, stream]).random((_CELLS_A_STREAM, width))
        values[streams == stream] = drawn[rows[streams == stream]]
    return values.ravel()


def mesh_size(problem: Paper) -> float:
    """The paper's h: the largest diagonal of a cell's bounding box."""
    largest = 0.0
    if problem.dg.space.part.owned:
        low, high = problem.dg.space.part.bounding_boxes()
        largest = float(np.hypot.reduce(high - low, axis=1).max())
    return max(problem.model.comm.allgather(largest))


def count_iterations(problem: Paper, solver: LinearSolver, sample: int) -> tuple[int, float]:
    """The iterations and true residual of one step from a random stress and a zero first guess."""
    problem.system.apply(random_unknowns(problem, sample), solver.right.array_w, 1.0, 0.0)
    solver.solution.zeroEntries()
    return solver.solve_in_place()


def _block_factors(problem: Paper, size: int) -> Floats:
    """The Cholesky factors of this rank's diagonal blocks of A*, each of ``size`` unknowns."""
    matrix = problem.system.assemble(Form.TENSOR, diagonal_only=True)
    first, last = matrix.getOwnershipRange()
    starts, columns, values = matrix.getValuesCSR()
    entries = csr_matrix((values, columns - first, starts), shape=2 * (last - first,)).tocoo()
    entry = entries.row // size == entries.col // size
    blocks = np.zeros((last - first, size))
    blocks[entries.row[entry], entries.col[entry] % size] = entries.data[entry]
    with collective(problem.model.comm):
        try:
            factors = np.linalg.cholesky(blocks.reshape(-1, size, size))
        except np.linalg.LinAlgError:
            raise SolverError(
                f"at dt = {problem.length:g} a diagonal block is singular in double precision; "
                "use a less extreme time step, or -condition false"
            ) from None
    return factors


def _times(blocks: Floats, vector: Floats) -> Floats:
    return (blocks @ vector.reshape(-1, blocks.shape[1], 1)).ravel()


def extreme_eigenvalues(
    problem: Paper, direct: LinearSolver, components: int, tolerance: float
) -> tuple[float, float]:
    """The least and greatest eigenvalue of L⁻¹A*L⁻ᵀ, the least from the inverse LᵀA*⁻¹L.

    LLᵀ is the Block-Jacobi matrix with so many stress ``components`` in a block; for 0, L = I.
    """
    if components:
        factor = _block_factors(problem, components * problem.dg.space.modes)
    else:
        factor = np.ones((problem.operator.size, 1, 1))
    inverse = np.linalg.inv(factor)

    def forwards(vector: Floats) -> Floats:
        image = np.empty_like(vector)
        problem.system.apply(_times(inverse.swapaxes(1, 2), vector), image)
        return _times(inverse, image)

    def backwards(vector: Floats) -> Floats:
        direct.right.array_w[:] = _times(factor, vector)
        direct.solve_in_place()
        return _times(factor.swapaxes(1, 2), direct.solution.array_r)

    start = random_unknowns(problem, 0) - 0.5
    return (
        1 / largest_eigenvalue(backwards, start, tolerance, problem.model.comm),
        largest_eigenvalue(forwards, start, tolerance, problem.model.comm),
    )
