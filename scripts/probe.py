"""Questions that setup.sh asks of a Python: ``python probe.py QUESTION``. None starts MPI."""

import importlib
import os
import site
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def python() -> None:
    """Fail if this Python is too old."""
    if sys.version_info < (3, 10):  # noqa: UP036
        sys.exit(f"{sys.executable} is Python {sys.version.split()[0]}; polystokes needs 3.10")


def _folder_of(name: str) -> str:
    """The entry of sys.path that holds a package."""
    python()
    sys.path.append(str(ROOT))
    from app.runtime.startup import find_petsc4py

    find_petsc4py()
    return str(Path(str(importlib.import_module(name).__file__)).parents[1])


def petsc() -> None:
    """Fail unless petsc4py loads, is new enough, and has real scalars in double precision."""
    _folder_of("petsc4py")
    import petsc4py.lib

    from app.runtime.startup import check_scalars

    if tuple(map(int, petsc4py.__version__.split(".")[:2])) < (3, 18):
        sys.exit(f"petsc4py {petsc4py.__version__} is too old; polystokes needs 3.18")
    check_scalars(petsc4py.lib.ImportPETSc().ScalarType)


def origin() -> None:
    """Print where petsc4py came from: apt, pip (into this environment) or system."""
    folder = _folder_of("petsc4py")
    is_own = sys.prefix != sys.base_prefix and folder == sysconfig.get_path("platlib")
    is_debian = os.path.realpath(folder).startswith("/usr/lib/petscdir/")
    print("apt" if is_debian else "pip" if is_own else "system")


def base() -> None:
    """Print the interpreter that this one is, or is an environment of."""
    print(os.path.realpath(getattr(sys, "_base_executable", sys.executable)))


def folders() -> None:
    """Print where petsc4py and the packages it was built with are."""
    for name in ("petsc4py", "numpy", "mpi4py"):
        try:
            print(_folder_of(name))
        except ImportError:
            continue


def link() -> None:
    """Put the folders on standard input on this environment's path, for good."""
    own = site.getsitepackages()
    missing = dict.fromkeys(line for line in sys.stdin.read().splitlines() if line not in own)
    path = Path(sysconfig.get_path("purelib"), "polystokes-petsc.pth")
    path.write_text("".join(f"{folder}\n" for folder in missing))


def requirements(route: str) -> None:
    """Print what pip may install: not petsc4py or mpi4py, nor a NumPy that would break them."""
    from importlib.metadata import requires

    for requirement in requires("polystokes") or []:
        name, _, marker = requirement.partition(";")
        if not name.startswith(("petsc4py", "mpi4py")) and "peer" not in marker:
            print(name.strip())
    if route != "pip":
        import numpy

        print(f"numpy<{int(numpy.__version__.split('.')[0]) + 1}")


if __name__ == "__main__":
    questions = (python, petsc, origin, base, folders, link, requirements)
    try:
        {ask.__name__: ask for ask in questions}[sys.argv[1]](*sys.argv[2:])
    except Exception as error:
        sys.exit(f"{sys.executable}: {error}")
