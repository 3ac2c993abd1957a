"""Text to expression trees, by precedence climbing. The precedence is Python's."""

import functools
import inspect
import math
import re
from collections.abc import Collection, Mapping
from typing import NoReturn

from app.expressions import tree
from app.expressions.laws import LAWS, fault_in
from app.expressions.spelling import did_you_mean, excerpt
from app.expressions.tables import Table
from app.expressions.tree import Node, apply
from app.expressions.vocabulary import (
    CONSTANTS,
    FUNCTIONS,
    MAX_DEPTH,
    MAX_LENGTH,
    NUMBER,
    SYNONYMS,
    VARIABLES,
    WORDS,
    plain,
    to_float,
)
from app.runtime.errors import InputError

_TOKEN = re.compile(rf"{NUMBER}|[A-Za-z_][A-Za-z_0-9]*|\*\*|[<>=!]=|\S")
_NOT, _COMPARISON, _SIGN, _POWER = 3, 4, 7, 8
_PRECEDENCE = {
    "or": 1,
    "and": 2,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARISON),
    **dict.fromkeys("+-", 5),
    **dict.fromkeys("*/%", 6),
    **dict.fromkeys(("**", "^"), _POWER),
}
_SAME_AS = {"^": "**", "pow": "**", "%": "mod"}
_INSTEAD = {"=": "==", "&": "and", "|": "or", "!": "not", "if": "where(c, a, b)", ";": "a comma"}


class _Parser:
    def __init__(self, text: str, tables: Mapping[str, Table], scalars: Collection[str]) -> None:
        self.text, self.tables = text, tables
        self.scalars = {name.lower(): name for name in scalars}
        self.tokens = [(match[0], match.start()) for match in _TOKEN.finditer(text)]
        self.tokens.append(("", len(text)))
        self.position = 0

    @property
    def next(self) -> str:
        return self.tokens[self.position][0]

    def take(self, token: str) -> bool:
        found = self.next == token
        self.position += found
        return found

    def fail(self, cause: str) -> NoReturn:
        start = self.tokens[self.position][1]
        place = f"at character {start + 1}" if self.next else "at the end"
        raise InputError(f"{place} of {excerpt(self.text, start)}: {cause}")

    def unexpected(self, wanted: str) -> NoReturn:
        if not self.next:
            self.fail(f"{wanted} is missing")
        if self.next in _INSTEAD:
            self.fail(f"{self.next!r} is not allowed; use {_INSTEAD[self.next]}")
        self.fail(f"found {excerpt(self.next)} where {wanted} should be")

    def listed(self, depth: int, end: str) -> list[Node]:
        """Expressions between commas, up to and including ``end``."""
        items = [self.expression(0, depth)]
        while self.take(","):
            items.append(self.expression(0, depth))
        if not self.take(end):
            self.unexpected("')' or an operator such as *" if end else "an operator such as *")
        return items

    def expression(self, lowest: int, depth: int) -> Node:
        """Everything from here that binds tighter than ``lowest``."""
        if depth > MAX_DEPTH:
            self.fail(f"the expression is nested past the depth limit of {MAX_DEPTH}")
        left = self.operand(depth)
        compared = None  # the middle of a chain such as 0 < x < 1
        while (level := _PRECEDENCE.get(self.next, 0)) > lowest:
            op = _SAME_AS.get(self.next, self.next)
            self.position += 1
            right = self.expression(level - (level == _POWER), depth + 1)
            if level == _COMPARISON and compared is not None:
                left = apply("and", left, apply(op, compared, right))
            else:
                left = apply(op, left, right)
            compared = right if level == _COMPARISON else None
        return left

    def operand(self, depth: int) -> Node:
        if self.take("-"):
            return -self.expression(_SIGN, depth + 1)
        if self.take("+"):
            return self.expression(_SIGN, depth + 1)
        if self.take("not"):
            return apply("not", self.expression(_NOT, depth + 1))
        if self.take("("):
            inner = self.expression(0, depth + 1)
            if self.next == ",":
                self.fail("a comma is out of place; separate components with no brackets round")
            if not self.take(")"):
                self.unexpected("')' or an operator such as *")
            return inner
        name = SYNONYMS.get(self.next, self.next)
        if name in FUNCTIONS or name in LAWS:
            return self.call(name, depth)
        if name.lower() in self.tables:
            return self.call(name.lower(), depth)
        leaf = self.leaf(name)
        self.position += 1
        return leaf

    def leaf(self, name: str) -> Node:
        if name in VARIABLES:
            return tree.variable(name)
        if name in CONSTANTS:
            return tree.number(CONSTANTS[name])
        if name == "inf":  # no word of the language, since a table may have that name
            return tree.number(math.inf)
        if name.lower() in self.scalars:
            return tree.variable(self.scalars[name.lower()])
        if re.fullmatch(NUMBER, name):
            if math.isinf(to_float(name)):
                self.fail("the number is too large to be finite")
            return tree.number(to_float(name))
        if name.isidentifier() and name not in _PRECEDENCE:
            known = [*WORDS, *LAWS, *self.tables, *self.scalars.values()]
            hint = did_you_mean(name, known) if len(name) > 1 or name.isupper() else ""
            self.fail(f"{excerpt(name)} is not x, y, z, t, pi or a known function{hint}")
        self.unexpected("a number or a name")

    def call(self, name: str, depth: int) -> Node:
        start = self.position
        self.position += 1
        if not self.take("("):
            self.unexpected(f"the '(' of {name}")
        args = self.listed(depth + 1, ")")
        if name in ("min", "max") and len(args) > 2:
            return functools.reduce(functools.partial(apply, name), args)
        if name in LAWS:
            return self.law(name, args, start)
        if len(args) != FUNCTIONS.get(name, 1):
            self.position = start
            self.fail(f"{name} takes {FUNCTIONS.get(name, 1)} argument(s), not {len(args)}")
        if name in self.tables:
            return tree.node("table", tuple(args), self.tables[name])
        return apply(_SAME_AS.get(name, name), *args)

    def law(self, name: str, args: list[Node], start: int) -> Node:
        names = list(inspect.signature(LAWS[name]).parameters)
        fault: str | None = f"there must be {len(names)} arguments, not {len(args)}"
        if len(args) == len(names):
            fault = fault_in(dict(zip(names, args, strict=True)))
        if fault:
            self.position = start
            self.fail(f"in {name}({', '.join(names)}), {fault}")
        return LAWS[name](*args)


def is_free_name(name: str) -> bool:
    """Whether an expression could call a table by this name."""
    is_taken = name in WORDS or name in LAWS or name in ("and", "or", "not", "if", "exact", "none")
    return re.fullmatch("[a-z_][a-z_0-9]*", name) is not None and not is_taken


def parse(text: str, tables: Mapping[str, Table], scalars: Collection[str] = ()) -> list[Node]:
    """The comma-separated expressions in ``text``, which may name these carried ``scalars``."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the expression has {len(text)} characters, past the length limit of {MAX_LENGTH}"
        )
    return _Parser(plain(text), tables, scalars).listed(0, "")
