"""Run a library's reader in a process of its own, with limits on its time and memory.

The compiled readers of VTK and SciPy crash or spin on some damaged files.
"""

from __future__ import annotations

import io
import os
import re
import resource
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


def load(module: str, data: bytes, *arguments: str, safe: bool = False) -> dict[str, Floats]:
    """The arrays from ``load(data, *arguments)`` of a module of this package.

    It runs in this process if the data is ``safe``: known from a checksum to be undamaged.
    """
    if safe:
        return import_module(f"app.mesh.formats.{module}").load(data, *arguments)
    root = str(Path(__file__).absolute().parents[3])
    command = [sys.executable, "-c", _START, " ".join([module, *arguments]), root, *sys.path]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, input=data, capture_output=True, env=environment, check=False)
    if missing := re.search(rb"(?m)^(?:ModuleNotFound|Import)Error: (.*)", done.stderr):
        raise ImportError(missing[1].decode(errors="replace"))
    if done.returncode:
        raise truncated("the library that reads this format fails on it")
    with np.load(io.BytesIO(done.stdout)) as content:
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
            resource.setrlimit(kind, (limit, limit))
    try:
        arrays = function(data, *arguments)
    except InputError as error:
        arrays = {"refusal": np.array(str(error))}
    packed = io.BytesIO()
    np.savez(packed, **arrays)
    sys.stdout.buffer.write(packed.getbuffer())
