"""Options in YAML, as PETSc reads them: the keys of nested maps are joined by ``_``."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from app.runtime.errors import InputError
from app.settings.option import Setting
from app.settings.syntax import Word, settings_in
from app.settings.text import text_in

SUFFIXES = (".yaml", ".yml", ".json")
_MAX_NODES = 100_000  # aliases can make a short file stand for a huge one


def _text(node: Any) -> str | None:
    """A scalar, or a list of scalars or of points, as it would be typed; None for the rest."""
    if node.id == "scalar":
        return "" if node.style is None and node.value in ("~", "null") else str(node.value)
    if node.id == "sequence" and all(item.id == "scalar" for item in node.value):
        return ",".join(item.value for item in node.value)
    rows = node.value if node.id == "sequence" else [node]
    if all(row.id == "sequence" and all(item.id == "scalar" for item in row.value) for row in rows):
        return ";".join(str(_text(row)) for row in rows)
    return None


def _settings(root: Any, path: Path) -> Iterator[Setting]:
    waiting = [("", root)]
    for _ in range(_MAX_NODES):
        if not waiting:
            return
        name, node = waiting.pop()
        line, text = node.start_mark.line + 1, _text(node)
        if text is not None and name:
            words = [Word(f"-{name}"), *[Word(text, quoted=True)] * bool(text)]
            yield from settings_in(words, path, line)
        elif text:
            raise InputError(f"{path}, line {line}: write each option as 'name: value'")
        elif text is None and node.id == "sequence":
            waiting += [(name, item) for item in reversed(node.value)]
        elif text is None:
            for key, value in reversed(node.value):
                if key.id != "scalar":
                    raise InputError(f"{path}, line {line}: a key must be an option's name")
                # << merges a map, $$ begins a key that is no option, and ends a repeated one.
                part = "" if key.value == "<<" else key.value.partition("$$")[0].lstrip("-")
                if not key.value.startswith("$$"):
                    waiting.append(("_".join(filter(None, (name, part))), value))
    raise InputError(f"{path} is past the limit of {_MAX_NODES:,} entries")


def read_yaml_settings(path: Path) -> list[Setting]:
    """The settings in a YAML or JSON file, in order."""
    import yaml  # type: ignore[import-untyped]

    try:
        documents = list(yaml.compose_all(text_in(path, "options file"), yaml.BaseLoader))
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    return [setting for document in documents for setting in _settings(document, path)]
