"""PETSc objects that a script holds, and may still hold when their simulation is closed.

An optimised PETSc does not check for a destroyed object, and crashes the interpreter on one.
"""

from __future__ import annotations

import copy
from typing import Any

from app.runtime.errors import InputError
from app.runtime.petsc import PETSc


class _Closed:
    """The Python context of a KSP, PC or operator whose solver is gone."""

    def solve(self, *_: Any) -> None:
        raise InputError("this KSP's Simulation is closed; use it inside the with statement")

    solveTranspose = apply = applyTranspose = mult = multTranspose = solve


class Loans:
    """Hands out references of their own, which outlive the owner's."""

    def __init__(self) -> None:
        self._lent: dict[int, Any] = {}

    def lend(self, thing: Any) -> Any:
        if not self._lent.get(thing.handle):  # new, or destroyed by the script
            self._lent[thing.handle] = copy.copy(thing)
        return self._lent[thing.handle]

    def end(self) -> None:
        """A matrix stays as it is. A KSP gives up its factors and refuses to solve. Collective."""
        for ksp in self._lent.values():
            if ksp and isinstance(ksp, PETSc.KSP):
                sizes = ksp.getOperators()[0].getSizes()
                stand_in = PETSc.Mat().createPython(sizes, _Closed(), ksp.getComm())
                stand_in.setUp()
                ksp.reset()
                ksp.setOperators(stand_in)
                stand_in.destroy()
                for part in (ksp, ksp.getPC()):
                    part.setType("python")
                    part.setPythonContext(_Closed())
        self._lent.clear()
