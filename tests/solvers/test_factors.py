"""A failed factorisation is an error on every rank, with advice that is true."""

import pytest
from support import finish, start

from app.runtime.petsc import has_package
from app.solvers.factors import mumps_fault

SCRIPT = """
from app.runtime.errors import SolverError
from app.runtime.petsc import PETSc, mpi_communicator
from app.solvers.factors import set_up_everywhere

comm = mpi_communicator(None)
for kind, diagonal, above in [("cholesky", 3, -1), ("cholesky", -3, -1), ("lu", -3, 5)]:
    matrix = PETSc.Mat().createAIJ(40, nnz=(3, 2))
    for row in range(*matrix.getOwnershipRange()):
        for column, value in ((row - 1, -1), (row, diagonal if row == 30 else 3), (row + 1, above)):
            if 0 <= column < 40:
                matrix[row, column] = value
    matrix.assemble()
    matrix.setOption(PETSc.Mat.Option.SPD, kind == "cholesky")
    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix)
    ksp.getPC().setType(kind)
    ksp.getPC().setFactorSolverType("mumps")
    try:
        outcome = set_up_everywhere(ksp, comm)
    except SolverError as error:
        outcome = str(error).partition(",")[0]
    outcomes = set(comm.allgather(outcome))
    if comm.rank == 0:
        print(*outcomes)
"""


@pytest.mark.skipif(not has_package("mumps"), reason="this PETSc has no MUMPS")
def test_a_negative_pivot_is_a_fault_of_cholesky_alone():
    done = finish(start(["-c", SCRIPT], ranks=2), timeout=60)
    expected = ["None", "the matrix is not positive definite", "None"]
    assert done.stdout.splitlines() == expected, done.stderr


@pytest.mark.parametrize(
    ("status", "is_cholesky", "words"),
    [
        (-40, True, "not positive definite"),
        (-10, False, "singular"),
        (-13, True, "ran out of memory"),
        (-9, False, "raise -rows_mat_mumps_icntl_14"),
    ],
)
def test_the_advice_fits_the_code(status, is_cholesky, words):
    advice = mumps_fault(status, 0, is_cholesky, "rows_")
    assert words in advice and ("icntl_14" in advice) == (status == -9)
    assert ("memory" in advice) == (status == -13)
