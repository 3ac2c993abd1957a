"""Writing files whole or not at all, with errors that a user can act on."""

from __future__ import annotations

import errno
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from app.runtime.errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write ``path`` into an InputError."""
    try:
        yield
    except OSError as error:
        cure = "choose another -output, or mend the folder's permissions"
        if error.errno in _NO_ROOM:
            cure = "make room, then go on from the last checkpoint with -restart"
        raise InputError(f"cannot write {path}: {error.strerror or error}; {cure}") from None


def open_text(path: Path, mode: str = "r") -> IO[str]:
    """A UTF-8 file with its line ends untouched, whatever the locale."""
    return open(path, mode, encoding="utf-8", errors="surrogateescape", newline="")


def sync(file: IO[Any]) -> None:
    """Put a file's content on the disk, where it survives the loss of the node."""
    file.flush()
    os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    """Put a folder's list of names on the disk, on file systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def partial_name(name: str) -> str:
    """The name of a file until it is whole."""
    return f".{name}.partial"


@contextmanager
def replacing(path: Path, text: bool = False, durable: bool = False) -> Iterator[IO[Any]]:
    """A new file that takes the name ``path`` only once the block has ended without error."""
    partial = path.with_name(partial_name(path.name))
    try:
        with writing(path):
            with open_text(partial, "w") if text else open(partial, "wb") as file:
                yield file
                if durable:
                    sync(file)
            partial.replace(path)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise


def write_text(path: Path, text: str, durable: bool = False) -> None:
    with replacing(path, text=True, durable=durable) as file:
        file.write(text)


def write_json(path: Path, content: dict[str, Any], durable: bool = False) -> None:
    """Strict JSON with a line for each key; a number that is not finite becomes null."""
    plain = json.loads(json.dumps(content), parse_constant=lambda _: None)
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in plain.items())
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n", durable)
