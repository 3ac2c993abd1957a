"""Read one options file."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from app.runtime.errors import InputError
from app.settings.declarations import find
from app.settings.option import Setting
from app.settings.syntax import settings_in, words_in
from app.settings.text import LINE_END, UNREADABLE, text_in

FORMAT = 3
FORMAT_LINE = "# polystokes options, format "
FROM_PYTHON = "# given from Python, and not stored: -"


class NotStored:
    """The value of an option that was a Python object when case.opts was written."""


_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f\x7f]")


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines; one that ends in a space and a backslash goes on in the next."""
    start, pending = 0, ""
    for number, line in enumerate(LINE_END.split(text + "\n"), 1):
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
        if any(UNREADABLE in word.text for word in words):
            raise InputError("the line is in an unknown encoding; save the file as UTF-8")
    except InputError as error:
        raise InputError(f"{path}, line {number}: {error}") from None
    return settings_in(words, path, number)


def implied_lines(text: str) -> tuple[str, ...]:
    """The options that a case.opts of an earlier format stands for, and does not list."""
    is_earlier = re.match(FORMAT_LINE + r"[12]\b", text)
    return ("-mesh_walls flat", "-mesh_chords true", "-full_penalty true") if is_earlier else ()


def settings_in_text(text: str, path: Path) -> list[Setting]:
    """The settings in the text of the file ``path``, in order."""
    header = re.match(FORMAT_LINE + "([0-9]{1,9})", text)
    return [
        replace(setting, stored=int(header[1]) if header else 0)
        for number, line in (*((1, line) for line in implied_lines(text)), *_lines(text))
        for setting in _settings_of_line(line, path, number)
    ]


def read_settings(path: Path) -> list[Setting]:
    """The settings in a file, in order. Files that it names are not read."""
    return settings_in_text(text_in(path, "options file"), path)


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
