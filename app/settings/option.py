"""The declaration of an option, and one setting of it."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from app.expressions.vocabulary import AXES
from app.runtime.errors import InputError
from app.settings import values

RANKS = {"EXPR": 0, "VECTOR": 1, "TENSOR": 2}


@dataclass(frozen=True)
class Option:
    """An option, named without its dash. One with no ``metavar`` is a flag.

    ``default`` is the text that stands when none is given. Where there is no such text, the
    value is None, and ``otherwise`` may tell the user what happens then, or put the default in
    words. ``variables`` are those that its expressions may use, beside the carried scalars if it
    ``is_coupled``.
    """

    name: str
    metavar: str
    help: str
    convert: Callable[[str], Any] = str
    default: str | None = None
    otherwise: str = ""
    variables: tuple[str, ...] = (*AXES, "t")
    is_coupled: bool = False

    @property
    def usage(self) -> str:
        """The option as it is typed."""
        return f"-{self.name} {self.metavar}".strip()

    @property
    def is_field(self) -> bool:
        """Whether its value is made of expressions."""
        return self.metavar in RANKS

    @property
    def is_path(self) -> bool:
        """Whether its value may name a file or folder."""
        return self.metavar.startswith(("FILE", "DIR"))

    @property
    def is_verbatim(self) -> bool:
        """Whether its value is a path or a name, in which any character stands for itself."""
        return self.is_path or self.metavar == "OTHER"

    def value(self, text: str | None) -> Any:
        """The value for some text; None stands for the option with nothing after it."""
        if not self.metavar:
            return text is None or values.flag(text)
        if text is None or not text.strip():
            raise InputError(f"needs a value, as in {self.usage}")
        return self.convert(text)

    def default_value(self) -> Any:
        """The value when the option is not given."""
        if not self.metavar:
            return False
        return None if self.default is None else self.convert(self.default)


@dataclass(frozen=True)
class Setting:
    """An option as someone gave it. ``value`` is text, None for no text, or a Python object.

    ``stored`` is the format of its file, if that is a case.opts that a run wrote. A table's rows
    count as stored once a case has read them.
    """

    name: str
    value: Any
    file: Path | None = None
    line: int = 0
    stored: int = 0

    @property
    def place(self) -> str:
        """The start of a message: the file and line, or nothing for the command line."""
        line = f", line {self.line}" if self.line else ""
        return "" if self.file is None else f"{self.file}{line}: "

    def error(self, cause: str, kind: type[InputError] = InputError) -> InputError:
        """An error that says which setting is at fault."""
        return kind(f"{self.place}-{self.name}: {cause}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Say of any InputError in the block that this setting caused it."""
        try:
            yield
        except InputError as error:
            raise self.error(str(error).removeprefix(f"-{self.name}: "), type(error)) from None


def help_lines(options: Iterable[Option]) -> list[str]:
    """Two columns for a terminal: each option, and its help and default."""
    lines = []
    for option in options:
        default = option.otherwise or option.default
        text = option.help + (f" [{default}]" if default else "")
        body = textwrap.wrap(text.replace("`", ""), 66, break_on_hyphens=False)
        if len(option.usage) > 30:
            body.insert(0, "")
        lines.append(f"  {option.usage:<32}{body[0]}".rstrip())
        lines += [" " * 34 + rest for rest in body[1:]]
    return lines
