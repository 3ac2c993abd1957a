"""A study's finished entries, one file each, so that it can be interrupted or shared by jobs."""

from __future__ import annotations

import hashlib
import json
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from app.output.files import replacing, writing

FORMAT = 1


def write_shared(path: Path, content: bytes) -> None:
    """Write a file whole or not at all, even while another job writes the same one."""
    own = path.with_name(f".{uuid.uuid4().hex}")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(own, durable=True) as file:
            file.write(content)
        own.replace(path)


def check_writable(folder: Path) -> None:
    """Make a folder, and refuse one that cannot take a study's results before they are computed."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_shared(path, (json.dumps(content, indent=1) + "\n").encode())


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:12]


class Store:
    """A file's name carries a digest of its settings, so other settings never replace it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _path(self, name: str, settings: dict[str, Any]) -> Path:
        return self.folder / f"{name}_{_digest(settings)}.json"

    def save(self, name: str, settings: dict[str, Any], result: dict[str, Any]) -> None:
        entry = {"format": FORMAT, "settings": settings, "result": result}
        write_json(self._path(name, settings), entry | {"digest": _digest(entry)})

    def load(self, name: str, settings: dict[str, Any]) -> dict[str, Any] | None:
        """The result saved with exactly these settings; None if there is none, or it is damaged."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            saved = json.loads(self._path(name, settings).read_bytes())
            entry = {"format": FORMAT, "settings": settings, "result": saved["result"]}
            if saved["digest"] == _digest(entry):
                return dict(saved["result"])
        return None

    def has_any(self, name: str) -> bool:
        """Whether an entry of this name was saved, with whatever settings."""
        return any(self.folder.glob(f"{name}_*.json"))
