"""The bytes of a mesh file: unpacked, and in one encoding."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from app.runtime.errors import InputError

#: Reading takes up to about this many times the size of the unpacked file in memory.
MEMORY_FACTOR = 8

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOK_ALIKES = {"\u00a0": b" ", "\u202f": b" ", "\u2212": b"-", "\u200b": b"", "\ufeff": b""}


def truncated(where: str) -> InputError:
    return InputError(f"the file is truncated or damaged: {where}; export or copy it again")


def one_part(cure: str) -> InputError:
    return InputError(f"this is only one part of a mesh that was saved in partitions; {cure}")


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the name of a further file before what is wrong with it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def size_limit() -> int:
    """The size of the largest file that this machine's memory can read."""
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // MEMORY_FACTOR


def split_suffix(path: Path) -> tuple[str, bool]:
    """The suffix that names the format, in lower case, and whether ``.gz`` follows it."""
    name = path.name.lower()
    return Path(name.removesuffix(".gz")).suffix, name.endswith(".gz")


def decode(name: bytes) -> str:
    """A name from a file that declares no encoding."""
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace")


def plain_text(data: bytes) -> bytes:
    """Text with LF line ends, and ASCII for the blanks and minus signs of word processors."""
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not data.isascii():
        for character, plain in _LOOK_ALIKES.items():
            data = data.replace(character.encode(), plain)
    return data.rstrip(b"\x1a")


@dataclass(frozen=True)
class Source:
    """A file's place and content, and whether the user gave a file of tags with it."""

    path: Path
    data: bytes
    has_tag_file: bool = False

    @classmethod
    def load(cls, path: Path) -> Source:
        if not path.is_file():
            cause = "this is not a regular file" if path.exists() else "there is no such file"
            raise InputError(f"{cause}; check the path")
        limit = size_limit()
        data = path.read_bytes() if path.stat().st_size <= limit else None
        if data is not None and data.startswith(b"\x1f\x8b"):
            data = _gunzip(data, limit)
        if data is None:
            raise InputError(
                f"the file holds more than {limit / 2**20:,.0f} MB, the most that this machine's "
                "memory can read; use a coarser mesh"
            )
        data = _to_utf8(data)
        if not data or data.isspace():
            raise InputError("the file is empty; export or copy it again")
        if data.startswith(b"version https://git-lfs"):
            raise InputError("this is a Git LFS pointer, not the mesh; run `git lfs pull`")
        return cls(path, data)

    @property
    def text(self) -> bytes:
        return plain_text(self.data)

    def xml(self) -> ElementTree.Element:
        try:
            return ElementTree.fromstring(self.data.lstrip())
        except ElementTree.ParseError as error:
            raise truncated(f"its XML is broken ({error})") from None

    def companion(self, name: str) -> Path:
        """A file that this one names, which must lie in its folder or below."""
        folder = self.path.absolute().parent
        path = Path(os.path.normpath(folder / name.strip().replace("\\", "/")))
        if "://" in name or not path.is_relative_to(os.path.normpath(folder)):
            raise InputError(
                f"it refers to {name!r}, outside its own folder; put that file beside the mesh "
                "and name it by a relative path"
            )
        if not path.is_file():
            raise InputError(f"it refers to {name!r}, which is missing; put that file beside it")
        return path


def _gunzip(data: bytes, limit: int) -> bytes | None:
    unpacked = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while block := stream.read(2**24):
                if unpacked.write(block) and unpacked.tell() > limit:
                    return None
    except (EOFError, OSError, zlib.error):
        raise truncated("its gzip stream does not unpack") from None
    return unpacked.getvalue()


def _to_utf8(data: bytes) -> bytes:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and re.match(rb"(?:[\t-~]\0){8}", data):
        encoding = "utf-16-le"
    if encoding is None and re.match(rb"(?:\0[\t-~]){8}", data):
        encoding = "utf-16-be"
    if encoding is None:
        return data.removeprefix(codecs.BOM_UTF8)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        raise truncated(f"it is not whole {encoding.upper()} text") from None
    return re.sub(r"\A(\s*<\?xml[^>]*?) encoding=\S+?[\"']", r"\1", text).encode()
