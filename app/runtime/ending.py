"""End the program after a failure: one message, and no rank left waiting."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from app.runtime.errors import PolystokesError
from app.runtime.launch import is_alone, is_first_task
from app.runtime.startup import start_mpi

_PATIENCE = 10.0  # seconds to wait for the other ranks to fail too
_TAG = 32_001


def say(message: str) -> None:
    """Write to standard error in one piece, after whatever is waiting on standard output."""
    flush_output()
    with suppress(OSError):
        sys.stderr.write(message + "\n")
        sys.stderr.flush()


def flush_output() -> None:
    """Flush standard output, or drop it if its terminal or its reader has gone."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def world_of_several() -> Any:
    """The world communicator if MPI is running on several ranks, else None."""
    mpi = sys.modules.get("mpi4py.MPI")
    running = mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized()
    return mpi.COMM_WORLD if mpi is not None and running and mpi.COMM_WORLD.size > 1 else None


def abort(status: int) -> int:
    """End every rank, from one that failed alone. With no other ranks, return ``status``."""
    world = world_of_several()
    if world is not None:
        time.sleep(0.2)  # MPICH's launcher drops output that it has not yet passed on
        world.Abort(status)
        os._exit(status)
    return status


def _wait(done: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not done():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


def wait_for_others(done: Callable[[], bool]) -> bool:
    """Whether ``done`` comes true in the time that other ranks may need to fail too."""
    return _wait(done, _PATIENCE)


def _heard(world: Any, rank: int, seconds: float) -> bool:
    arrived = _wait(lambda: world.iprobe(source=rank, tag=_TAG), seconds)
    if arrived:
        world.recv(source=rank, tag=_TAG)
    return arrived


def fail_together(message: str, status: int, serial: bool = False) -> int:
    """Print the message of an error that every rank should have raised, once; return ``status``.

    A launcher kills the job when any rank exits with a failure, so the others wait until rank 0
    has printed. They talk point to point and with a time limit, since a rank that did not fail
    (its node saw another file system, say) is in some other collective call by now.
    """
    world = world_of_several()
    if is_first_task() if world is None else world.rank == 0:
        say(message)
    if world is None and (serial or is_alone()):
        return status
    with suppress(PolystokesError):
        start_mpi()
    world = world_of_several()
    if world is None:  # the launcher and MPI do not match, so the tasks cannot talk
        time.sleep(0 if is_first_task() else 2)
    elif world.rank == 0:
        others = range(1, world.size)
        if not all(_heard(world, rank, _PATIENCE) for rank in others):
            abort(status)
        for rank in others:
            world.send(None, dest=rank, tag=_TAG)
    else:
        request = world.isend(None, dest=0, tag=_TAG)
        if not _heard(world, 0, _PATIENCE * (1.2 + 0.05 * world.rank.bit_length())):
            say(f"{message} (on rank {world.rank})")
            abort(status)
        request.wait()
    return status
