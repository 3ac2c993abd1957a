"""Print every measured ratio, or those of the named benchmarks: ``python -m benchmarks kernel``."""

import importlib
import os
import subprocess
import sys

NAMES = (
    "accuracy",
    "jobs",
    "kernel",
    "peer",
    "ranks",
    "cold",
    "long_run",
    "scaling",
    "large",
    "scans",
    "start_up",
    "multigrid",
    "hard_cells",
    "degrees",
    "iterations",
    "conditions",
    "porous",
    "polymers",
    "scalars",
    "communication",
    "mesh_scaling",
    "memory",
    "turek",
    "beats",
    "update",
)


def main(arguments: list[str]) -> int:
    """Each benchmark gets a process of its own, with one thread."""
    if arguments[:1] == ["--here"]:
        for name, value in importlib.import_module(f"benchmarks.{arguments[1]}").measure().items():
            print(f"  {name:64}{value:.4g}" if isinstance(value, float) else f"  {name:64}{value}")
        return 0
    if not set(arguments) <= set(NAMES):
        print(f"the benchmarks are {', '.join(NAMES)}", file=sys.stderr)
        return 2
    failed, environment = False, os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    for name in arguments or NAMES:
        print(name, flush=True)
        failed |= (
            subprocess.call([sys.executable, "-m", "benchmarks", "--here", name], env=environment)
            != 0
        )
    return int(failed)


sys.exit(main(sys.argv[1:]))
