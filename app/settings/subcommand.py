"""The sub-commands' own options, declared as data and typed in the same syntax as a case's.

>>> from app.settings import values
>>> cells = Option("cells", "N,N,...", "the sizes", values.list_of(values.whole(1)), "100,200")
>>> study = Subcommand("study", "Run a study.", (cells,), passes_on=True)
>>> parsed = study.parse(["-cells", "50", "-dt", "0.1"])
>>> parsed["cells"], parsed.rest
((50,), ['-dt', '0.1'])
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from app.expressions.spelling import did_you_mean, excerpt, nearest
from app.runtime.errors import InputError
from app.runtime.launch import is_first_task
from app.settings.declarations import find
from app.settings.option import Option, Setting, help_lines
from app.settings.syntax import option_in, unquoted
from app.settings.values import TRUTHS

__all__ = ["Option", "Parsed", "Subcommand", "asks_for_help"]


def asks_for_help(arguments: Sequence[str]) -> bool:
    """Whether -help, --help or -h is among the arguments."""
    return any(option_in(argument) in (("help", None), ("h", None)) for argument in arguments)


@dataclass
class Parsed:
    """``parsed[name]`` is an option's value or default, and ``given`` has those that were set.

    ``repeats[name]`` has every value of an option, in order. ``rest`` is what was passed on.
    """

    values: dict[str, Any]
    repeats: dict[str, list[Any]]
    given: set[str] = field(default_factory=set)
    positionals: list[str] = field(default_factory=list)
    rest: list[str] = field(default_factory=list)

    def __getitem__(self, name: str) -> Any:
        return self.values[name]


@dataclass(frozen=True)
class Subcommand:
    """A sub-command. ``positionals`` names its bare arguments; ``[DIR]`` may be left out.

    With ``passes_on``, other options and their values are kept for the case, and not refused.
    """

    name: str
    summary: str
    options: Sequence[Option] = ()
    positionals: Sequence[str] = ()
    passes_on: bool = False

    @property
    def usage(self) -> str:
        """The form of its command line."""
        others = ["[options of a case]"] * self.passes_on
        return " ".join(["usage: polystokes", self.name, *self.positionals, "[options]", *others])

    def help(self) -> str:
        """The text for -help."""
        return "\n".join([self.usage, "", self.summary.strip(), "", *help_lines(self.options)])

    def parse(self, arguments: Sequence[str]) -> Parsed:
        """Read a command line. For -help, print the help and exit with status 0."""
        if asks_for_help(arguments):
            if is_first_task():
                print(self.help())
            raise SystemExit(0)
        declared = {option.name: option for option in self.options}
        defaults = {name: option.default_value() for name, option in declared.items()}
        parsed = Parsed(defaults, {name: [] for name in declared})
        waiting, bare = list(arguments), parsed.positionals
        while waiting:
            word = waiting.pop(0)
            named = option_in(word)
            if named is None:
                bare.append(word)
            elif option := declared.get(named[0].replace("-", "_")):
                with Setting(option.name, None).blamed():
                    parsed.values[option.name] = option.value(named[1] or _take(option, waiting))
                parsed.repeats[option.name].append(parsed[option.name])
                parsed.given.add(option.name)
                bare = parsed.positionals
            else:
                self._check_foreign(named[0])
                parsed.rest.append(word)
                bare = parsed.rest
        self._check_count(parsed.positionals)
        return parsed

    def _check_foreign(self, name: str) -> None:
        names = [option.name for option in self.options]
        if not self.passes_on or (not find(name) and nearest(name, names, 0.8)):
            hint = did_you_mean(name, names, "-") or f"; see polystokes {self.name} -help"
            raise InputError(f"-{name}: {self.name} has no such option{hint}")

    def _check_count(self, found: list[str]) -> None:
        required = [name for name in self.positionals if not name.startswith("[")]
        if len(found) < len(required):
            raise InputError(f"{self.name} needs {required[len(found)]}; {self.usage}")
        if len(found) > len(self.positionals):
            extra = excerpt(found[len(self.positionals)])
            raise InputError(f"{extra} is one argument too many; {self.usage}")


def _take(option: Option, waiting: list[str]) -> str | None:
    """Take an option's value from the front of ``waiting``; a list may have spaces at commas."""
    if not waiting or (option_in(waiting[0]) and not option.is_field):
        return None
    if not option.metavar:
        return waiting.pop(0) if waiting[0].lower() in TRUTHS else None
    text = waiting.pop(0)
    while waiting and (text.endswith((",", ";")) or waiting[0].startswith((",", ";"))):
        if option_in(waiting[0]):
            break
        text += waiting.pop(0)
    return unquoted(text)
