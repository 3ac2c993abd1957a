"""A digest of a module's source, and of the sources that it depends on within its package."""

import functools
import hashlib
import re
import sys
from collections.abc import Iterator
from importlib.util import resolve_name
from pathlib import Path

_IMPORT = re.compile(r"^ *(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)
_FOR_TYPES = re.compile(r"^if TYPE_CHECKING:\n(?: .*\n|\n)*", re.MULTILINE)


def _file(root: Path, module: str) -> Path | None:
    base = root.joinpath(*module.split("."))
    return next((p for p in (base / "__init__.py", base.with_suffix(".py")) if p.is_file()), None)


def _imports(source: str, package: str) -> Iterator[str]:
    """The names that a source imports when it runs; some are not modules.

    Parsing would take a tenth of a small run. The formatter gives each import a line of its own.
    """
    for origin, listed in _IMPORT.findall(_FOR_TYPES.sub("", source)):
        names = re.findall(r"\w[\w.]*", listed)
        if origin:
            origin = resolve_name(origin, package)
            names = [origin, *(f"{origin}.{name}" for name in names)]
        yield from names


@functools.cache
def _read(root: Path, module: str) -> tuple[bytes, frozenset[str]] | None:
    """A module's source, and what it imports from its own top package; None if it is no module."""
    path = _file(root, module)
    if path is None:
        return None
    source, top = path.read_bytes(), module.partition(".")[0]
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    names = _imports(source.decode(), package)
    return source, frozenset(name for name in names if name.partition(".")[0] == top)


@functools.cache
def digest(module: str) -> str | None:
    """The digest for an imported module, wherever its package lies; None if it has no source."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if file is None:
        return None
    root = Path(file).parents[module.count(".") + (Path(file).stem == "__init__")]
    sources, waiting = {}, {module}
    while waiting:
        name = waiting.pop()
        if name not in sources and (found := _read(root, name)):
            sources[name] = found[0]
            waiting |= found[1]
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest() if sources else None
