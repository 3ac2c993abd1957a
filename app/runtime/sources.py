"""A digest of a module's source, and of the sources that it depends on within its package."""

import ast
import functools
import hashlib
import sys
from collections.abc import Iterator
from importlib.util import resolve_name
from pathlib import Path


def _file(root: Path, module: str) -> Path | None:
    base = root.joinpath(*module.split("."))
    return next((p for p in (base / "__init__.py", base.with_suffix(".py")) if p.is_file()), None)


def _imports(node: ast.AST, package: str) -> Iterator[str]:
    """The names that the statements under ``node`` import when they run; some are not modules."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        source = resolve_name("." * node.level + (node.module or ""), package)
        yield from (source, *(f"{source}.{alias.name}" for alias in node.names))
    elif not isinstance(node, ast.expr):
        typing_only = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
        for child in getattr(node, "orelse", ()) if typing_only else ast.iter_child_nodes(node):
            yield from _imports(child, package)


@functools.cache
def _read(root: Path, module: str) -> tuple[bytes, frozenset[str]] | None:
    """A module's source, and what it imports from its own top package; None if it is no module."""
    path = _file(root, module)
    if path is None:
        return None
    source, top = path.read_bytes(), module.partition(".")[0]
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    names = _imports(ast.parse(source), package)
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
