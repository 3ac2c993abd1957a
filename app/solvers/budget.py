"""What a choice of solver rests on: the free memory, and the size of a factorisation."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from app.dg.basis.modes import mode_count
from app.runtime.arrays import Ints
from app.runtime.errors import InputError
from app.runtime.memory import available_bytes, give_back, peak_mb

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_FIELDS = 12
"""About so many tensor fields are alive in a step."""
_LARGE = 1500
"""A process that has peaked at so many megabytes may keep enough of them to matter."""


class Choice(NamedTuple):
    """A preset, and why ``auto`` chose it."""

    name: str
    reason: str = ""


def total_memory(comm: Intracomm) -> int:
    """The free bytes of all ranks, counting each as the poorest, since the load is even."""
    from mpi4py import MPI

    if peak_mb() > _LARGE:
        give_back()
    nodes = comm.allgather(MPI.Get_processor_name())
    return int(comm.size * min(comm.allgather(available_bytes(nodes.count(nodes[comm.rank])))))


def refuse_if_too_large(what: str, needed: float, memory: int, cure: str) -> None:
    if needed > memory:
        raise InputError(
            f"{what} would need about {needed / 2**30:,.1f} GiB of memory, and the limit here is "
            f"{memory / 2**30:,.1f} GiB; use {cure}, more nodes, fewer cells or a lower degree"
        )


def base_numbers(modes: Any, dimension: int, room: int = 0) -> Any:
    """The numbers stored for a cell whatever the solver: the basis, traces and fields.

    The fields have ``room`` for the modes of the mesh's highest degree.
    """
    padding = _FIELDS * dimension**2 * np.maximum(room - modes, 0)
    return (6.0 * modes + 130) * modes * (dimension - 1) ** 1.5 + padding


def check_memory(cells: int, degrees: int | Ints, dimension: int, memory: int) -> None:
    """Refuse a case that would not fit with any solver."""
    modes = mode_count(np.atleast_1d(degrees), dimension)
    needed = 8 * cells * base_numbers(modes, dimension, modes.max()).mean()
    what = f"{cells:,} cells of degree {'up to ' * int(np.ptp(modes) > 0)}{np.max(degrees)}"
    refuse_if_too_large(what, needed, memory, "-mesh_agglomerate")


def fill(cells: float, dimension: int) -> float:
    """The cell blocks, for each cell, in a Cholesky factor ordered by nested dissection."""
    if dimension == 3:
        return min((cells + 1) / 2, 3.6 * cells**0.47)
    return max(2.0, 4 * math.log2(cells + 1) - 17)
