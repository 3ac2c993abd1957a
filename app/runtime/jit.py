"""Compiled functions, cached on disk so that many ranks and many jobs can start together.

The cache lives outside the package, so a read-only install works. Numba's cache index is not
safe against two writers; a file lock lets one process compile while the others wait and then
load its result. Numba watches only the file that defines a function: after editing a compiled
helper in another file, touch the files that call it.
"""

import fcntl
import functools
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core.runtime import rtsys

_lock_held = False


@functools.cache
def cache_folder() -> Path | None:
    """The first writable cache folder that this user owns, one for each kind of processor."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = (
        os.environ.get("NUMBA_CACHE_DIR"),
        os.path.join(home, "polystokes"),
        os.path.join(tempfile.gettempdir(), f"polystokes-{os.getuid()}"),
    )
    for root in filter(None, roots):
        folder = Path(root, f"{numba.__version__}-{llvmlite.binding.get_host_cpu_name()}")
        with suppress(OSError):
            folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder.mkdir(mode=0o700, exist_ok=True)
            if folder.parent.stat().st_uid == os.getuid():
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    global _lock_held
    if _lock_held:  # a compiled function is compiling one that it calls
        yield
        return
    try:
        descriptor = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o600)
    except OSError:
        yield
        return
    _lock_held = True
    try:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        _lock_held = False
        os.close(descriptor)


def _compile(function: Callable[..., Any], **flags: Any) -> Any:
    folder = cache_folder()
    if folder is None:
        return numba.njit(function, **flags)
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        dispatcher: Any = numba.njit(function, cache=True, **flags)
    finally:
        config.CACHE_DIR = before
    unlocked, save = dispatcher.compile, dispatcher._cache.save_overload

    def compile_locked(signature: Any) -> Any:
        with _locked(folder):
            return unlocked(signature)

    def save_if_possible(*arguments: Any) -> None:
        with suppress(OSError):  # a full disk costs only the cache
            save(*arguments)

    def load_at_once(signature: Any, context: Any) -> Any:
        """Numba's own loader first imports its whole compiler: a third of a small run."""
        rtsys.initialize(context)
        with suppress(OSError):
            return dispatcher._cache._load_overload(signature, context)

    dispatcher.compile = compile_locked
    if hasattr(dispatcher._cache, "_load_overload"):
        dispatcher._cache.load_overload = load_at_once
    dispatcher._cache.save_overload = save_if_possible
    return dispatcher


def jit(function: Callable[..., Any]) -> Any:
    """Compile ``function`` with strict floating-point arithmetic, as geometry needs."""
    return _compile(function, error_model="numpy")


def fast_jit(function: Callable[..., Any]) -> Any:
    """Compile ``function``, letting the compiler reorder sums so that they vectorise."""
    return _compile(function, error_model="numpy", fastmath={"contract", "reassoc", "nsz"})
