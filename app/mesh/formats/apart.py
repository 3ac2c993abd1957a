"""Run a library's reader in a process of its own, with limits on its time and memory.

The compiled readers of VTK, HDF5 and SciPy crash or spin on some damaged files, and meshio's spin.
"""

from __future__ import annotations

import io
import os
import re
import resource
import signal
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np

from app.mesh.formats.source import truncated
from app.runtime.arrays import Floats
from app.runtime.errors import InputError

_START = (
    "import sys; sys.path[:] = sys.argv[2:]; "
    "from app.mesh.formats.apart import serve; serve(*sys.argv[1].split())"
)
#: A scheduler or a terminal sends these to every process of a job; they are for the run to handle.
_FOR_THE_RUN = (signal.SIGUSR1, signal.SIGUSR2, signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


def _run(command: list[str], data: bytes) -> tuple[int, bytes, bytes]:
    """The exit status and both outputs of a process that starts with those signals blocked."""
    environment, pipe = os.environ | {"OPENBLAS_NUM_THREADS": "1"}, subprocess.PIPE
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _FOR_THE_RUN)
    try:
        process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
    with process:
        try:
            out, err = process.communicate(data)
        finally:
            process.kill()
    return process.returncode, out, err


def load(module: str, data: bytes, *arguments: str, safe: bool = False) -> dict[str, Floats]:
    """The arrays from ``load(data, *arguments)`` of a module of this package.

    It runs in this process if the data is ``safe``: known from a checksum to be undamaged.
    """
    if safe:
        return import_module(f"app.mesh.formats.{module}").load(data, *arguments)
    root = str(Path(__file__).absolute().parents[3])
    command = [sys.executable, "-c", _START, " ".join([module, *arguments]), root, *sys.path]
    status, out, err = _run(command, data)
    if missing := re.search(rb"(?m)^(?:ModuleNotFound|Import)Error: (.*)", err):
        raise ImportError(missing[1].decode(errors="replace"))
    if status == -signal.SIGKILL:
        raise InputError(
            "the process that read it was killed, perhaps for lack of memory; try again with more"
        )
    if status:
        raise truncated("the library that reads this format fails on it")
    with np.load(io.BytesIO(out)) as content:
        if "refusal" in content:
            raise InputError(str(content["refusal"]))
        return dict(content)


def serve(module: str, *arguments: str) -> None:
    """The other process: a file on standard input, and its arrays as .npz on standard output."""
    data = sys.stdin.buffer.read()
    function = import_module(f"app.mesh.formats.{module}").load
    limits = {
        resource.RLIMIT_CORE: 0,
        resource.RLIMIT_CPU: 5 + int(sum(os.times()[:2])) + len(data) // 100_000,
        resource.RLIMIT_DATA: 2**30 + 1000 * len(data),
    }
    for kind, limit in limits.items():
        with suppress(ValueError, OSError):  # a lower limit is in force already
            resource.setrlimit(kind, (limit, limit + (kind == resource.RLIMIT_CPU)))
    try:
        arrays = function(data, *arguments)
    except InputError as error:
        arrays = {"refusal": np.array(str(error))}
    packed = io.BytesIO()
    np.savez(packed, **arrays)
    sys.stdout.buffer.write(packed.getbuffer())
