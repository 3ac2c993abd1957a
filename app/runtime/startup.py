"""Start MPI and PETSc, once, and refuse a set-up that would give wrong answers."""

from __future__ import annotations

import atexit
import ctypes
import glob
import importlib.util
import os
import re
import signal
import sys
import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.machinery import EXTENSION_SUFFIXES
from typing import Any

from app.runtime.errors import InputError
from app.runtime.launch import is_alone, launcher
from app.runtime.memory import require_room, room_under_ulimit
from app.runtime.stop import SIGNALS

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_DEBIAN_PETSC4PY = "/usr/lib/petscdir/petsc*/*-real/lib/python3/dist-packages"

# One process needs no daemon and no search for network hardware. Other MPIs ignore these.
_SINGLETON = {
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self",
    "OMPI_MCA_osc": "^ucx",
    "HWLOC_COMPONENTS": "-gl,-opencl,-pci,-linuxio",
}

# PETSc reads these when it starts or ends, and not when a solver is set up.
PROCESS_OPTIONS = frozenset(
    """
    check_pointer_intensity citations debugger_pause debugger_ranks error_output_none
    error_output_stdout fp_trap get_total_flops history info log_all log_exclude log_mpe
    log_perfstubs log_sync log_threshold log_trace log_view log_view_gpu_time log_view_memory
    malloc_debug malloc_dump malloc_requested_size malloc_test malloc_view malloc_view_threshold
    memory_view mpi_return_on_error no_signal_handler objects_dump on_error_abort
    on_error_attach_debugger on_error_mpiabort options_left options_monitor options_view
    skip_petscrc start_in_debugger stop_for_debugger use_gpu_aware_mpi
    """.split()  # noqa: SIM905
)

_BLAS_MEGABYTES = 500

_started = False


def limit_threads() -> None:
    """One BLAS and OpenMP thread a process, unless the user chose a number."""
    chosen = [name for name in _THREAD_VARIABLES if os.environ.get(name)]
    # CHOLMOD asks for four threads by itself, and only this limit overrules it.
    most = max(
        (os.environ[name] for name in chosen), key=lambda text: (len(text), text), default="1"
    )
    if most.isdecimal():
        os.environ.setdefault("OMP_THREAD_LIMIT", most)
    if "OMP_NUM_THREADS" in chosen:  # every BLAS falls back on it
        return
    os.environ.update({name: "1" for name in _THREAD_VARIABLES if name not in chosen})
    if not chosen and "numpy" in sys.modules:  # too late for the variables
        import threadpoolctl

        threadpoolctl.threadpool_limits(1)


def find_petsc4py() -> None:
    """Make petsc4py importable; Debian's is on the path only when PETSC_DIR names it."""
    if "petsc4py" in sys.modules or importlib.util.find_spec("petsc4py"):
        return
    if not os.environ.get("PETSC_DIR"):
        for folder in sorted(glob.glob(_DEBIAN_PETSC4PY), reverse=True):
            if os.path.isdir(os.path.join(folder, "petsc4py")):
                sys.path.append(folder)
                return
    raise InputError(
        f"{sys.executable} has no petsc4py. Load your site's PETSc, check PETSC_DIR, "
        "or run ./run.sh setup; docs/install.md has the routes."
    )


@contextmanager
def _defaults(variables: Mapping[str, str]) -> Iterator[None]:
    """Set variables for a while only: an mpirun started later must not inherit them."""
    added = {name: value for name, value in variables.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


def _mpi_libraries() -> list[str]:
    """The MPI libraries that this process has loaded."""
    with suppress(OSError), open("/proc/self/maps", errors="replace") as maps:
        return sorted(set(re.findall(r" (/.*/libmpi(?:ch)?\.so[.\d]*)$", maps.read(), re.M)))
    return []


def _choose_mpi() -> dict[str, str]:
    """Load PETSc's library without starting it, and name its MPI to mpi4py.

    An mpi4py wheel otherwise takes the first MPI that it finds, which may be another.
    """
    with suppress(InputError, ImportError, OSError, AttributeError):  # start() reports these
        find_petsc4py()
        import petsc4py.lib

        folder = glob.escape(os.path.join(*petsc4py.lib.getPathArchPETSc()))
        for path in glob.glob(os.path.join(folder, f"PETSc{EXTENSION_SUFFIXES[0]}")):
            ctypes.CDLL(path)
    loaded = _mpi_libraries()
    return {"MPI4PY_LIBMPI": loaded[0]} if loaded else {}


def check_one_mpi(libraries: list[str]) -> None:
    """Refuse an mpi4py and a PETSc that were built on different MPIs: PETSc would crash."""
    if len(libraries) > 1:
        raise InputError(
            f"mpi4py and PETSc use different MPI libraries ({', '.join(libraries)}). With PETSc's "
            "mpicc on PATH, run: pip install --force-reinstall --no-binary mpi4py mpi4py"
        )


def _transport() -> dict[str, str]:
    """Spare a lone process Open MPI's search for a network, unless the user chose a transport.

    The settings only work as a whole. A job of several ranks gets none: the site's files may choose
    a transport too, and excluding any part of it would stop MPI.
    """
    chosen = any(f"OMPI_MCA_{layer}" in os.environ for layer in ("pml", "mtl", "btl"))
    if not is_alone():
        return {}
    return {k: v for k, v in _SINGLETON.items() if not (chosen and k.endswith(("pml", "btl")))}


def start_mpi() -> Any:
    """Start MPI if need be, and return the world communicator."""
    with _defaults(_choose_mpi() | _transport()):
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"mpi4py does not load ({error}). Load your site's MPI, or run ./run.sh setup."
            ) from error
        if not MPI.Is_initialized():
            MPI.Init()
    return MPI.COMM_WORLD


def check_launcher(world_size: int) -> None:
    """Refuse tasks that each believe they are alone: they would overwrite each other's results."""
    launch = launcher()
    if launch is not None and launch.size != world_size:
        raise InputError(
            f"the launcher and the MPI library do not match: {launch.name} started "
            f"{launch.size} tasks, but MPI sees {world_size}. Use the mpirun of the MPI that "
            "mpi4py and PETSc were built with, or give srun the right --mpi (see srun --mpi=list)."
        )


def check_scalars(scalar_type: Any) -> None:
    """Refuse a PETSc whose scalars are not real doubles."""
    import numpy as np

    scalar = np.dtype(scalar_type)
    if scalar != np.float64:
        precision = "single" if scalar.itemsize < 8 else "extended"
        kind = "complex" if scalar.kind == "c" else f"{precision}-precision"
        raise InputError(
            f"this PETSc has {kind} scalars ({scalar.name}); polystokes needs real ones in double "
            "precision. Point PETSC_DIR and PETSC_ARCH at such a build."
        )


def _start_petsc(options: Mapping[str, str | None]) -> Any:
    arguments = ["polystokes"]
    for name, value in options.items():
        if name in PROCESS_OPTIONS:
            arguments += [f"-{name}"] if value is None else [f"-{name}", value]
    try:
        import petsc4py

        if "petsc4py.PETSc" not in sys.modules:
            petsc4py.init(arguments)
        from petsc4py import PETSc
    except (ImportError, ValueError) as error:
        raise InputError(
            f"petsc4py does not load ({error}). One built on NumPy 1 needs 'numpy<2'; "
            "docs/install.md has the routes."
        ) from error
    except RuntimeError as error:
        given = " ".join(arguments[1:]) or "no options"
        raise InputError(
            f"PETSc did not start with {given} ({error}). Check those, PETSC_OPTIONS and .petscrc."
        ) from error
    return PETSc


def _take_back_signals() -> None:
    """PETSc aborts on these signals; give them back to the handlers that Python knows of."""
    if threading.current_thread() is threading.main_thread():
        for number in {*SIGNALS, signal.SIGPIPE} - {signal.SIGINT}:
            handler = signal.getsignal(number)
            if handler is not None:
                signal.signal(number, handler)


def _take_blas_buffers(petsc: Any) -> None:
    """Under a ``ulimit``, have each BLAS take its workspace while there is room for it.

    OpenBLAS asks for that at its first use and keeps it. Refused, it asks again for ever. NumPy,
    SciPy and PETSc may each have an OpenBLAS of their own.
    """
    if room_under_ulimit() is None:
        return
    require_room(_BLAS_MEGABYTES)
    import numpy as np
    import scipy.linalg

    np.linalg.cholesky(np.eye(2))
    scipy.linalg.cholesky(np.eye(2))
    size = 200  # a much smaller product does without the workspace
    dense = petsc.Mat().createDense(size, array=np.eye(size), comm=petsc.COMM_SELF)
    dense.assemble()
    dense.matMult(dense).destroy()
    dense.destroy()


def start(options: Mapping[str, str | None] | None = None) -> None:
    """Start MPI and PETSc. The first call passes on those of ``options`` in PROCESS_OPTIONS."""
    global _started
    if _started:
        return
    limit_threads()
    find_petsc4py()
    check_launcher(start_mpi().size)
    check_one_mpi(_mpi_libraries())
    petsc = _start_petsc(options or {})
    _take_back_signals()
    check_scalars(petsc.ScalarType)
    _take_blas_buffers(petsc)
    _started = True


def list_at_exit(options: Mapping[str, str | None], unused: Collection[str]) -> None:
    """Have PETSc's closing reports list ``options``, which a solver holds only while it works."""

    def enter() -> None:
        database = sys.modules["petsc4py.PETSc"].Options()
        for name in options.keys() - PROCESS_OPTIONS:
            database.setValue(name, options[name])
            if name not in unused:
                database.hasName(name)  # marks it as used

    if options.keys() & {"options_left", "options_view", "log_view"}:
        atexit.register(enter)
