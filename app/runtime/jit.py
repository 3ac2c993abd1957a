"""Compiled functions, cached on disk so that many ranks and many jobs can start together.

The cache lives outside the package, so a read-only install works. Before it comes what the
installation compiled, which is only read. Numba's own cache watches only
the file that defines a function, and its index is not safe against two writers. Here each compiled
signature is one file, named by all that it was made from, and put in place whole. So loading needs
no lock, and every copy of the package shares the cache. On a miss, a file lock lets one process
compile while the others wait and then load its result.
"""

import fcntl
import functools
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core import caching, compiler, serialize, sigutils
from numba.core.runtime import rtsys

from app.runtime import sources

_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")

_KIND = f"{numba.__version__}-{llvmlite.binding.get_host_cpu_name()}"
INSTALLED = Path(sys.prefix, "var", "cache", "polystokes", _KIND)
"""Where ``polystokes compile`` keeps its work for all users of this environment."""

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
        folder = Path(root, _KIND)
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
        folder.mkdir(exist_ok=True)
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


class _Cache(caching.NullCache):
    """The compiled signatures of one function, in the folder of its module's sources."""

    def __init__(self, function: Callable[..., Any], folder: Path, context: Any) -> None:
        self._function, self._folder, self._context = function, folder, context

    def file(self, signature: Any) -> Path:
        function = self._function
        made_from = (
            (function.__qualname__, function.__code__.co_firstlineno),
            serialize.dumps([cell.cell_contents for cell in function.__closure__ or ()]),
            str(sigutils.normalize_signature(signature)),
            self._context.codegen().magic_tuple(),
            (sys.implementation.cache_tag, np.__version__, llvmlite.__version__),
            [str(getattr(numba.config, name, None)) for name in _SETTINGS],
        )
        key = hashlib.sha256(repr(made_from).encode()).hexdigest()
        return self._folder / f"{function.__name__}-{key[:24]}"

    def stored(self, signature: Any) -> bytes | None:
        """The first copy that is whole; a crash may have cut one short."""
        own = self.file(signature)
        for path in (INSTALLED / own.parent.name / own.name, own):
            with suppress(OSError):
                content = path.read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:
                    return content[32:]
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own loader first imports its whole compiler: a third of a small run."""
        if (stored := self.stored(signature)) is None:
            return None
        rtsys.initialize(context)
        return compiler.CompileResult._rebuild(context, *pickle.loads(stored))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        content = serialize.dumps(compiled._reduce())
        with (
            suppress(OSError),  # a full disk costs only the cache
            tempfile.TemporaryDirectory(dir=self._folder) as scratch,
        ):
            draft = Path(scratch, "draft")
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(self.file(signature))


def _compile(function: Callable[..., Any], **flags: Any) -> Any:
    flags["no_cfunc_wrapper"] = True  # nothing calls it from C
    dispatcher: Any = numba.njit(function, **flags)
    root, digest = cache_folder(), sources.digest(function.__module__)
    if root is None or digest is None or dispatcher is function:  # under NUMBA_DISABLE_JIT
        return dispatcher
    folder = root / f"{function.__module__}-{digest[:24]}"
    cache = dispatcher._cache = _Cache(function, folder, dispatcher.targetctx)
    unlocked = dispatcher.compile

    def load_or_compile(signature: Any) -> Any:
        if cache.stored(signature):
            return unlocked(signature)
        with _locked(folder):
            return unlocked(signature)

    dispatcher.compile = load_or_compile
    return dispatcher


def jit(function: Callable[..., Any]) -> Any:
    """Compile ``function`` with strict floating-point arithmetic, as geometry needs."""
    return _compile(function, error_model="numpy")


def fast_jit(function: Callable[..., Any]) -> Any:
    """Compile ``function``, letting the compiler reorder sums so that they vectorise."""
    return _compile(function, error_model="numpy", fastmath={"contract", "reassoc", "nsz"})


def plain_jit(function: Callable[..., Any]) -> Any:
    """As ``jit``, for a function that neither makes nor returns an array.

    It counts no references, which in a small function that takes arrays is most of the work.
    """
    return _compile(function, error_model="numpy", _nrt=False)
