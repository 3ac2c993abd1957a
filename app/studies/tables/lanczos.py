"""The largest eigenvalue of a distributed symmetric operator."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import eigh_tridiagonal

from app.runtime.arrays import Floats
from app.runtime.errors import SolverError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

Action = Callable[[Floats], Floats]
MOST_STEPS = 20_000


def largest_eigenvalue(action: Action, start: Floats, tolerance: float, comm: Intracomm) -> float:
    """Lanczos, until the top Ritz pair has ‖Ay − θy‖ ≤ ``tolerance`` θ. Collective.

    An eigenvalue then lies within that distance of θ. Three vectors are kept: orthogonality is
    lost only towards Ritz vectors that have converged, which does no harm to the top one.
    """

    def dot(a: Floats, b: Floats) -> float:
        return float(comm.allreduce(float(np.vdot(a, b))))

    vector, previous = start / dot(start, start) ** 0.5, np.zeros_like(start)
    diagonal: list[float] = []
    beside = [0.0]
    for step in range(MOST_STEPS):
        image = action(vector) - beside[-1] * previous
        diagonal.append(dot(image, vector))
        image -= diagonal[-1] * vector
        norm = dot(image, image) ** 0.5
        if not np.isfinite(norm):
            break
        values, vectors = eigh_tridiagonal(diagonal, beside[1:], False, "i", (step, step))
        if comm.bcast(norm * abs(vectors[-1, 0]) <= tolerance * values[0]):
            return float(values[0])
        beside.append(norm)
        previous, vector = vector, image / norm
    raise SolverError(
        f"an extreme eigenvalue did not converge in {len(diagonal)} Lanczos steps; "
        "use a less extreme time step, or -condition false"
    )
