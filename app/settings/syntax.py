"""Words to settings: PETSc's syntax, as people really type it.

A value runs from its option to the next option, so it may hold spaces and begin with a minus.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from app.expressions.spelling import excerpt
from app.expressions.vocabulary import DASHES, NUMBER, WORDS, plain
from app.runtime.errors import InputError
from app.settings.declarations import FAMILIES, OPTIONS, find, normal_name
from app.settings.option import Setting

_DOUBLE, _SINGLE = '"“”„‟«»″', "'‘’‚‛‹›′`´"
QUOTES = _DOUBLE + _SINGLE
_ENDINGS = "|".join(
    name.split("NAME")[1] for name in FAMILIES if re.match("(bc|region)_NAME", name)
)
# The name of a boundary or a region comes from a mesh file, and may hold any character.
_MEMBER = re.compile(
    rf"[-{DASHES}]{{1,2}}((?:bc|region)_.+(?:{_ENDINGS}))(?::|=(.*))?", re.I | re.S
)
_OPTION = re.compile(
    r"--?((?:bc|region|line)_[^=]+|[^\W\d_][\w-]*)(?::|=(.*))?", re.IGNORECASE | re.DOTALL
)
_WORD = re.compile(
    rf"""(?P<comment>\#.*)
    | json(?P<json>"(?:[^"\\]|\\.)*")
    | (?P<member>[-{DASHES}]{{1,2}}(?i:(?:bc|region)_\S+(?:{_ENDINGS})))(?:=|(?=[\s\#]|$))
    | (?P<name>[-{DASHES}][^\s=\#]+)=(?=[{QUOTES}])
    | "(?P<a>[^"]*)" | '(?P<b>[^']*)'
    | [{_DOUBLE}](?P<c>[^{_DOUBLE}]*)[{_DOUBLE}] | [{_SINGLE}](?P<d>[^{_SINGLE}]*)[{_SINGLE}]
    | (?P<open>[{QUOTES}])
    | [^\s\#]+""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Word:
    """A word, and the space before it. A ``quoted`` word is never an option's name."""

    text: str
    space: str = " "
    quoted: bool = False


def option_in(word: str) -> tuple[str, str | None] | None:
    """The name in ``-name`` or ``--name=value``, and that value; None if it is no option."""
    if member := _MEMBER.fullmatch(word.strip()):
        return normal_name(member[1]), member[2] or None
    match = _OPTION.fullmatch(plain(word).strip())
    if match is None or match[1].lower() in ("inf", "infinity", "nan"):
        return None
    name = normal_name(match[1])
    joined = name.replace("-", "_")
    if joined in OPTIONS or (find(name) is None and find(joined) is not None):
        name = joined
    return name, word.partition("=")[2] or None


def _is_arithmetic(name: str) -> bool:
    """Whether ``-name`` reads as part of an expression, as ``-x`` and ``-t-1`` do."""
    return all(part in WORDS or re.fullmatch(f"{NUMBER}|", part) for part in name.split("-"))


def _goes_on(name: str, setting: Setting, words: list[Word]) -> bool:
    """Whether ``-name`` belongs to an expression; where a value must follow, it may be a scalar."""
    option, is_due = find(setting.name), not words or words[-1].text.endswith(tuple(",(*/^"))
    is_option = find(name) or re.search(r"(^|_)(ksp|pc|snes|mat|log)_", name)
    return _is_arithmetic(name) or bool(option and option.is_coupled and is_due and not is_option)


def words_in(line: str) -> list[Word]:
    """The words of one line of a file, up to its comment."""
    words: list[Word] = []
    end = 0
    for match in _WORD.finditer(line):
        space, kind, end = line[end : match.start()], match.lastgroup, match.end()
        if kind == "comment":
            if words and not space and not words[-1].quoted:
                words.append(Word("#", ""))  # a comment, or part of a path: _value decides
            break
        if kind == "open":
            raise InputError(f"the quote in {excerpt(line.strip())} is never closed")
        text = match[kind or 0]
        if kind == "json":
            try:
                text = json.loads(text)
            except ValueError as error:
                raise InputError(f"{excerpt(text)} is not a JSON string") from error
        words.append(Word(text, space, quoted=kind not in (None, "name", "member")))
    return words


def quote(text: str) -> str:
    """``text`` in the form that a file gives back unchanged."""
    if re.fullmatch(r"(?!-[^\d.])[\w./:,;+*()^<>-]+", text):
        return text
    if text.isprintable() and '"' not in text:
        return f'"{text}"'
    return f"json{json.dumps(text)}"


def unquoted(text: str) -> str:
    """Without the quotes round it: a shell leaves pasted ones, and those from a variable."""
    return text[1:-1] if len(text) > 1 and text[0] in QUOTES and text[-1] in QUOTES else text


def _value(setting: Setting, words: list[Word]) -> str | None:
    option = find(setting.name)
    noun = "path" if option is not None and option.is_path else "name"
    is_verbatim = option is not None and option.is_verbatim
    if words and words[-1] == Word("#", ""):
        if is_verbatim:
            raise setting.error(f"quote a {noun} with # in it, or put a space before the comment")
        words = words[:-1]
    if words and words[0].text[:1] == "=" and not words[0].quoted:
        first = replace(words[0], text=words[0].text[1:])
        words = [first] * bool(first.text) + words[1:]
    if not words:
        return None
    text = words[0].text + "".join(word.space + word.text for word in words[1:])
    if is_verbatim:
        if len(words) > 1 and any(word.quoted for word in words):
            raise setting.error(f"takes one {noun}; quote all of {excerpt(text)} or none of it")
        return text if words[0].quoted else unquoted(text)
    if option is not None:
        return "".join(letter for letter in plain(text) if letter not in QUOTES).strip()
    if len(words) > 1 and unquoted(text) == text:
        text = re.sub(r"\s*,\s*", ",", text)
        if len(text.split()) > 1:
            raise setting.error(
                f"has several words after it, {excerpt(text)}; begin each option with a dash "
                "and a comment with #, and quote a value that has spaces"
            )
    return text if words[0].quoted else unquoted(plain(text))


def settings_in(words: Iterable[Word], file: Path | None = None, line: int = 0) -> list[Setting]:
    """The settings in the words of a command line, or of one line of a file."""
    found: list[tuple[Setting, list[Word]]] = []
    in_expression = False
    for word in words:
        named = None if word.quoted else option_in(word.text)
        is_value = named and in_expression and _goes_on(named[0], *found[-1])
        if named is not None and not is_value:
            name, attached = named
            found.append((Setting(name, None, file, line), [Word(attached)] if attached else []))
            option = find(name)
            in_expression = option is not None and option.is_field
        elif found:
            found[-1][1].append(word)
        else:
            cure = "a comment with #" if file else "a file of options needs -options_file"
            raise InputError(
                f"{Setting('', None, file, line).place}{excerpt(word.text)} is not an option: "
                f"an option begins with a dash and has its value after a space, and {cure}"
            )
    return [replace(setting, value=_value(setting, rest)) for setting, rest in found]


def _argument_words(arguments: Sequence[str]) -> Iterator[Word]:
    for argument in arguments:
        head, *rest = plain(argument).split(maxsplit=1) or [""]
        named = option_in(head)
        if rest and named and named[1] is None and find(named[0]):  # "-dt 0.1" as one argument
            yield from words_in(argument)
        else:
            yield Word(argument)


def settings_from_arguments(arguments: Sequence[str]) -> list[Setting]:
    """The settings on a command line."""
    return settings_in(_argument_words(arguments))
