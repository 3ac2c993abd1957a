"""Failure that all ranks agree on, so that none is left waiting."""

from __future__ import annotations

import pickle
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

from app.runtime.errors import PolystokesError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")


class _OnAnotherRank(Exception):
    """The cause of an error that this rank was told of: the traceback of the rank that met it."""


def is_shared(error: BaseException) -> bool:
    """Whether every rank raises this error, so that they may still talk to each other."""
    return isinstance(error, PolystokesError) or hasattr(error, "_on_every_rank")


def _portable(error: BaseException) -> BaseException:
    try:
        copy: BaseException = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    return copy


@contextmanager
def collective(comm: Intracomm) -> Iterator[None]:
    """Run a block with no communication in it; if any rank fails, all raise the same error.

    That holds for every way out of the block, a user's ``sys.exit`` included.
    """
    error: BaseException | None = None
    try:
        yield
    except SystemExit as request:  # a run that was cut short must not pass for a success
        error = request if request.code else SystemExit("sys.exit was called during the run")
    except (Exception, KeyboardInterrupt) as caught:
        error = caught
    if not comm.allreduce(int(error is not None)):
        return
    mine = (
        None if error is None else (comm.rank, _portable(error), traceback.format_exception(error))
    )
    rank, first, lines = next(filter(None, comm.allgather(mine)))
    if error is not None and rank == comm.rank:
        first = error
    else:
        first.__cause__ = _OnAnotherRank(f"rank {rank}\n{''.join(lines)}")
    first._on_every_rank = True
    raise first


def on_root(comm: Intracomm, work: Callable[[], T]) -> T:
    """Do ``work`` on rank 0 alone, and give its result or its error to every rank."""
    result = None
    with collective(comm):
        if comm.rank == 0:
            result = work()
    shared: T = comm.bcast(result)
    return shared
