"""Failure that all ranks agree on, so that none is left waiting."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

from app.runtime.errors import PolystokesError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")


@contextmanager
def collective(comm: Intracomm) -> Iterator[None]:
    """Run a block with no communication in it; if any rank fails, all raise the same error."""
    error = None
    try:
        yield
    except PolystokesError as caught:
        error = caught
    if comm.allreduce(int(error is not None)):
        first = next(found for found in comm.allgather(error) if found is not None)
        raise first from error


def on_root(comm: Intracomm, work: Callable[[], T]) -> T:
    """Do ``work`` on rank 0 alone, and give its result or its error to every rank."""
    result = None
    with collective(comm):
        if comm.rank == 0:
            result = work()
    shared: T = comm.bcast(result)
    return shared
