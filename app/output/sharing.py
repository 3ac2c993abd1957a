"""Folders that one rank makes and others write in, on a network file system too.

An NFS client remembers for up to a minute that a name was absent. It forgets as soon as it sees
that the parent has changed, and opening the parent makes it look (nfs(5): lookupcache and cto).
"""

from __future__ import annotations

import os
import socket
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from app.output.files import writing
from app.runtime.collective import collective, on_root
from app.runtime.errors import InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

PROBE = ".polystokes.shared"
PATIENCE_SECONDS = 5.0
NFS_PATIENCE_SECONDS = 65.0


def _is_on_nfs(path: Path) -> bool:
    with suppress(OSError):
        mounts = map(str.split, Path("/proc/self/mounts").read_text(errors="replace").splitlines())
        kinds = {Path(words[1].replace("\\040", " ")): words[2] for words in mounts}
        return next((kinds[p] for p in (path, *path.parents) if p in kinds), "").startswith("nfs")
    return False


def _comes_true(look: Callable[[], bool], path: Path) -> bool:
    """Look at ``path`` until ``look`` is true, or the client's memory must have expired."""
    begun = time.monotonic()
    while True:
        with suppress(OSError):
            if look():
                return True
        patience = NFS_PATIENCE_SECONDS if _is_on_nfs(path) else PATIENCE_SECONDS
        if time.monotonic() - begun > patience:
            return False
        time.sleep(min(time.monotonic() - begun, 1.0))
        for parent in reversed(path.absolute().parents):
            with suppress(OSError):
                os.close(os.open(parent, os.O_RDONLY))


def await_folder(path: Path) -> None:
    """Wait until this rank sees a folder that another has made. Writing in it will tell if not."""
    _comes_true(path.is_dir, path)


def make_folder(path: Path) -> None:
    """Make a folder and its parents, which other ranks may be making at the same time."""
    for folder in (*reversed(path.parents), path):
        if not folder.is_dir():
            with suppress(FileExistsError):
                os.mkdir(folder)
            if not folder.is_file():
                await_folder(folder)


def check_shared(folder: Path, comm: Intracomm) -> None:
    """Refuse a folder of rank 0's that some other rank does not see. Collective."""
    if comm.size == 1:
        return
    probe = folder / PROBE

    def leave_mark() -> tuple[str, str]:
        mark = uuid.uuid4().hex
        with writing(folder):
            probe.write_text(mark)
        return mark, socket.gethostname()

    try:
        mark, host = on_root(comm, leave_mark)
        with collective(comm):
            if not _comes_true(lambda: probe.read_text() == mark, probe):
                raise InputError(
                    f"rank {comm.rank} on {socket.gethostname()} does not see the folder {folder} "
                    f"that rank 0 has on {host}; give an -output on a file system that all nodes "
                    "share"
                )
    finally:
        if comm.rank == 0:
            with suppress(OSError):
                probe.unlink()
