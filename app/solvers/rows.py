"""The public path of ``RowSolver``."""

from app.solvers.stress.rows import RowSolver

__all__ = ["RowSolver"]
