"""PETSc itself, started on import, and the differences between its versions.

Where an older petsc4py lacks a method, the C function is called through ctypes.
"""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from app.runtime.arrays import Ints
from app.runtime.startup import start

start()

import petsc4py.PETSc  # noqa: E402

PETSc: Any = petsc4py.PETSc
Options = Mapping[str, str | None]

_library = ctypes.CDLL(PETSc.__file__)


def _call(name: str, *arguments: Any) -> None:
    code = getattr(_library, name)(
        *(ctypes.c_void_p(a.handle) if isinstance(a, PETSc.Object) else a for a in arguments)
    )
    if code:
        raise PETSc.Error(code)


def _borrow(name: str, owner: Any, kind: Any) -> Any:
    """The object that the C getter ``name`` returns, as a new reference of the given class."""
    handle = ctypes.c_void_p()
    _call(name, owner, ctypes.byref(handle))
    return _wrapped(handle, owner, kind)


def _wrapped(handle: ctypes.c_void_p, owner: Any, kind: Any) -> Any:
    _call("PetscObjectCompose", owner, b"borrowed", handle)
    found = owner.query("borrowed")
    owner.compose("borrowed", None)
    assert isinstance(found, kind)
    return found


def _flag(name: str, *arguments: Any) -> bool:
    result = ctypes.c_int(0)  # wide enough for PetscBool in every version
    _call(name, *arguments, ctypes.byref(result))
    return bool(result.value)


def mpi_communicator(comm: Any) -> Any:
    """An mpi4py communicator from one of mpi4py or PETSc; from None, PETSc's world."""
    comm = PETSc.COMM_WORLD if comm is None else comm
    return comm.tompi4py() if isinstance(comm, PETSc.Comm) else comm


def has_package(name: str) -> bool:
    """Whether this PETSc was built with an external package."""
    return bool(PETSc.Sys.hasExternalPackage(name))


def option_was_used(name: str) -> bool:
    return _flag("PetscOptionsUsed", None, name.encode())


def set_variable_blocks(matrix: Any, sizes: Ints) -> None:
    sizes = np.ascontiguousarray(sizes, dtype=PETSc.IntType)
    if hasattr(matrix, "setVariableBlockSizes"):
        matrix.setVariableBlockSizes(sizes)
    else:
        count = np.ctypeslib.as_ctypes_type(PETSc.IntType)(len(sizes))
        _call("MatSetVariableBlockSizes", matrix, count, ctypes.c_void_p(sizes.ctypes.data))


def interleaved(matrix: Any, copies: int) -> Any:
    """A new MAIJ matrix, which applies an AIJ one to several vectors whose entries take turns."""
    handle, count = ctypes.c_void_p(), np.ctypeslib.as_ctypes_type(PETSc.IntType)(copies)
    _call("MatCreateMAIJ", matrix, count, ctypes.byref(handle))
    found = _wrapped(handle, matrix, PETSc.Mat)
    _call("MatDestroy", ctypes.byref(handle))
    return found


def solve_columns(ksp: Any, right: Any, solution: Any) -> None:
    """Solve for every column of a dense matrix at once."""
    if hasattr(ksp, "matSolve"):
        ksp.matSolve(right, solution)
    else:
        _call("KSPMatSolve", ksp, right, solution)


def set_deflation(pc: Any, space: Any, projection: Any, coarse: Any) -> None:
    """Give PCDEFLATION its W, WᵀA and WᵀAW."""
    if hasattr(pc, "setDeflationSpace"):
        pc.setDeflationSpace(space, False)
        pc.setDeflationProjectionNullSpaceMat(projection)
        pc.setDeflationCoarseMat(coarse)
    else:
        _call("PCDeflationSetSpace", pc, space, ctypes.c_int(0))
        _call("PCDeflationSetProjectionNullSpaceMat", pc, projection)
        _call("PCDeflationSetCoarseMat", pc, coarse)


def deflation_parts(pc: Any) -> tuple[Any, Any]:
    """The coarse KSP and the inner PC of a PCDEFLATION that is set up."""
    return _borrow("PCDeflationGetCoarseKSP", pc, PETSc.KSP), _borrow(
        "PCDeflationGetPC", pc, PETSc.PC
    )


def global_options() -> dict[str, str | None]:
    """What PETSc's own database holds: a calling script's options, or ``PETSC_OPTIONS``."""
    return {name.lower(): value or None for name, value in PETSc.Options().getAll().items()}


@contextmanager
def options_in_force(options: Options, before: Options) -> Iterator[None]:
    """Put options into PETSc's database, and afterwards take it back to ``before``."""
    database = PETSc.Options()
    changed = {k: v for k, v in options.items() if k not in before or before[k] != v}
    for name, value in changed.items():
        database.setValue(name, value)
    try:
        yield
    finally:
        for name in changed:
            if name in before:
                database.setValue(name, before[name])
            else:
                database.delValue(name)


def error_text(error: Exception) -> str:
    """PETSc's own words for an error, without its stack."""
    lines = [line.partition("] ")[2] for line in str(error).splitlines()[1:]]
    words = [line.strip() for line in lines if "() at " not in line and "() line " not in line]
    return "; ".join(filter(None, words)) or str(error)


@functools.cache
def event(name: str) -> Any:
    """A ``-log_view`` event, for use in a ``with`` statement."""
    return PETSc.Log.Event(name)


@functools.cache
def stage(name: str) -> Any:
    """A ``-log_view`` stage, for use in a ``with`` statement."""
    return PETSc.Log.Stage(name)
