"""Write an expression as a sum of g(t) f(space), so that each f is integrated only once."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from app.expressions.tree import ONE, ZERO, Node, apply, in_order

MAX_TERMS = 16

# A sum maps the factors of each g to its f. The key None holds whatever does not separate.
Factors = tuple[Node, ...]
Sum = dict[Factors | None, Node]


def _collected(terms: Iterable[tuple[Factors | None, Node]]) -> Sum:
    total: Sum = {}
    for g, f in terms:
        total[g] = total.get(g, ZERO) + f
    return total


def product(factors: Factors) -> Node:
    """The function g of a term."""
    g = ONE
    for factor in factors:
        g = g * factor
    return g


class _Separator:
    def __init__(self) -> None:
        self.sums: dict[Node, Sum] = {}
        self.order: dict[Node, int] = {}  # sorts factors, and in the same way on every rank

    def in_time(self, g: Node, f: Node = ONE) -> Sum:
        self.order.setdefault(g, len(self.order))
        return {(): g * f} if g.op == "number" else {(g,): f}

    def times(self, a: Sum, b: Sum) -> Sum | None:
        if None in a or None in b:
            return None
        return _collected(
            (tuple(sorted((g or ()) + (h or ()), key=self.order.__getitem__)), f * k)
            for g, f in a.items()
            for h, k in b.items()
        )

    def wave(self, op: str, phase: Sum) -> Sum | None:
        """sin or cos of a(space) + b(t), by the addition formulas."""
        a, b = phase.get((), ZERO), ZERO
        for g, f in phase.items():
            if g is None or (g and f.variables):
                return None
            if g:
                b = b + f * product(g)
        sin, cos = apply("sin", a), apply("cos", a)
        first, second = (sin, cos) if op == "sin" else (cos, -sin)
        terms = self.in_time(apply("cos", b), first), self.in_time(apply("sin", b), second)
        return _collected(item for term in terms for item in term.items())

    def choice(self, condition: Node, a: Sum, b: Sum) -> Sum | None:
        if "t" not in condition.variables:
            return {g: apply("where", condition, a.get(g, ZERO), b.get(g, ZERO)) for g in a | b}
        if condition.variables != {"t"} or None in a or None in b:
            return None
        branches = [((product(g or ()), ZERO), f) for g, f in a.items()]
        branches += [((ZERO, product(g or ())), f) for g, f in b.items()]
        terms = [self.in_time(apply("where", condition, *pair), f) for pair, f in branches]
        return _collected(item for term in terms for item in term.items())

    def split(self, f: Node) -> Sum | None:
        """The sum for a node whose arguments have theirs."""
        if "t" not in f.variables:
            return {(): f}
        if f.variables == {"t"} and f.op not in ("*", "/", "negative"):
            return self.in_time(f)
        a, b = self.sums[f.args[0]], self.sums[f.args[-1]]
        if f.op in ("+", "-", "negative"):
            signed = [(g, k if f.op == "+" else -k) for g, k in b.items()]
            return _collected(signed if f.op == "negative" else [*a.items(), *signed])
        if f.op == "*" and "t" not in f.args[0].variables:
            return {g: f.args[0] * k for g, k in b.items()}
        if f.op in ("*", "/") and "t" not in f.args[1].variables:
            return {g: apply(f.op, k, f.args[1]) for g, k in a.items()}
        if f.op == "*":
            return self.times(a, b)
        if f.op == "/" and len(b) == 1 and None not in b:
            ((g, k),) = b.items()
            return self.times(a, self.in_time(ONE / product(g or ()), ONE / k))
        if f.op == "**" and f.args[1].op == "number" and len(a) == 1 and None not in a:
            ((g, k),), n = a.items(), f.args[1].value
            return self.in_time(product(g or ()) ** n, k**n) if n in range(2, 9) else None
        if f.op in ("sin", "cos"):
            return self.wave(f.op, a)
        if f.op == "where":
            return self.choice(f.args[0], self.sums[f.args[1]], b)
        return None


def separate(roots: Sequence[Node]) -> list[Sum]:
    """Each root as a sum of at most MAX_TERMS terms, the remainder among them."""
    separator = _Separator()
    for f in in_order(roots):
        terms = separator.split(f)
        if terms is None or len(terms) > MAX_TERMS or any(len(g or ()) > MAX_TERMS for g in terms):
            terms = separator.in_time(f) if f.variables == {"t"} else {None: f}
        separator.sums[f] = terms
    return [separator.sums[root] for root in roots]
