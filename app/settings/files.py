"""Read one options file, in whatever encoding an editor saved it."""

import codecs
import os
import re
from collections.abc import Iterator
from pathlib import Path

from app.expressions.vocabulary import INVISIBLE
from app.runtime.errors import InputError
from app.settings.declarations import find
from app.settings.option import Setting
from app.settings.syntax import settings_in, words_in

FORMAT = 1
MAX_FILE_BYTES = 4 * 2**20
FORMAT_LINE = "# polystokes options, format "
FROM_PYTHON = "# given from Python, and not stored: -"


class NotStored:
    """The value of an option that was a Python object when case.opts was written."""


_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f\x7f]")
# Read as Windows-1252, other code pages give odd signs, or long runs of accented letters.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0À-ÿŒœŠšŽžµ°·–—‘’“”„«»]|[À-ÿ]{3,}")
_UNREADABLE = "\ufffd"


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) // 4:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding is not None:
            raise
    # Line by line: a UTF-8 file may have had a line added by an older editor.
    lines = data.removeprefix(codecs.BOM_UTF8).splitlines()
    return "\n".join(map(_decode_line, lines))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return _NOT_WESTERN.sub(_UNREADABLE, line.decode("cp1252", errors="replace"))


def _text_of(path: Path) -> str:
    try:
        with open(path, "rb") as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise InputError(f"{path} is past the limit of {MAX_FILE_BYTES >> 20} MB for options")
        return _decode(data).rstrip("\x1a").translate(dict.fromkeys(map(ord, INVISIBLE)))
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is cut short or is not text; save it as UTF-8") from error
    except OSError as error:
        raise InputError(f"cannot read the options file {path}: {error.strerror}") from error


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines; one that ends in a space and a backslash goes on in the next."""
    start, pending = 0, ""
    for number, line in enumerate(re.split("\r\n|[\r\n\x85\u2028\u2029]", text + "\n"), 1):
        start = start if pending else number
        if re.search(r"[\s,]\\$", line.rstrip()) and "#" not in line:
            pending += line.rstrip()[:-1] + " "
        else:
            yield start, (pending + line).strip()
            pending = ""


def _settings_of_line(line: str, path: Path, number: int) -> list[Setting]:
    try:
        if _CONTROL.search(line):
            raise InputError("this is not plain text; save the file as UTF-8")
        version = re.match(FORMAT_LINE + "([0-9]{1,9})", line)
        if version and int(version[1]) > FORMAT:
            raise InputError(
                f"the file has format {version[1]}, and this version reads up to format "
                f"{FORMAT}; upgrade polystokes"
            )
        if line.startswith(FROM_PYTHON) and find(line.removeprefix(FROM_PYTHON)):
            return [Setting(line.removeprefix(FROM_PYTHON), NotStored(), path, number)]
        words = [] if line.startswith(("!", "%")) else words_in(line)
        if any(_UNREADABLE in word.text for word in words):
            raise InputError("the line is in an unknown encoding; save the file as UTF-8")
    except InputError as error:
        raise InputError(f"{path}, line {number}: {error}") from None
    return settings_in(words, path, number)


def read_settings(path: Path) -> list[Setting]:
    """The settings in a file, in order. Files that it names are not read."""
    return [
        setting
        for number, line in _lines(_text_of(path))
        for setting in _settings_of_line(line, path, number)
    ]


def path_in(setting: Setting) -> Path:
    """The absolute path that a setting names; in a file it is relative to that file."""
    text = setting.value
    if not isinstance(text, str) or not text.strip():
        raise setting.error("needs a path")
    try:
        folder = Path.cwd() if setting.file is None else setting.file.parent
        path = Path(os.path.realpath(folder / os.path.expanduser(text)))
    except (OSError, ValueError) as error:
        raise setting.error(f"{text!r} cannot be a path ({error})") from error
    if "\\" in text and not os.path.exists(path):  # written on Windows
        other = Path(os.path.realpath(folder / text.replace("\\", "/")))
        return other if os.path.exists(other) else path
    return path
