"""Ending a script's whole job when one rank has left a simulation that the others are still in.

Python would finalise PETSc and MPI on that rank, and wait there for the others for ever.
"""

from __future__ import annotations

import atexit
import sys
from typing import TYPE_CHECKING, Any

from app.runtime import ending

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_companies: list[Company] = []


class Company:
    """The ranks of one simulation. Making it is collective; each rank then leaves by itself."""

    def __init__(self, comm: Intracomm) -> None:
        self._comm = comm.Dup()
        self._barrier: Any = None
        self._status = 0
        _companies.append(self)

    def leave(self, error: BaseException | None = None) -> None:
        """Say that this rank takes no further part, because of ``error`` if any. It never waits."""
        if error is not None and not self._status:
            code = error.code if isinstance(error, SystemExit) else getattr(error, "status", 1)
            self._status = code % 256 or 1 if isinstance(code, int) else 1
        if self._barrier is None:
            self._barrier = self._comm.Ibarrier()
        for company in [company for company in _companies if company._all_have_left()]:
            company._comm.Free()
            _companies.remove(company)

    def _all_have_left(self) -> bool:
        return self._barrier is not None and bool(self._barrier.Test())


@atexit.register
def _end_together() -> None:
    world = ending.world_of_several()
    if world is None:
        return
    for company in list(_companies):
        company.leave(getattr(sys, "last_value", None) if company._barrier is None else None)
    for company in _companies:
        if company._status and not ending.wait_for_others(company._all_have_left):
            ending.say(f"error: rank {world.rank} left a simulation alone; ending all ranks")
            ending.abort(company._status)
    for company in _companies:
        company._barrier.Wait()
