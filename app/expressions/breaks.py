"""Where in space a field may jump or have a kink."""

from __future__ import annotations

import numpy as np

from app.expressions.fields import Field
from app.expressions.tree import ZERO, Node, Program, apply, in_order
from app.expressions.vocabulary import AXES, NORMALS
from app.runtime.arrays import Floats


def _marker(step: Node) -> Node | None:
    """Something that is not smooth wherever this operation is not."""
    if step.op in ("<", "<=", ">", ">=", "sign", "floor", "ceil", "table"):
        return step
    if step.op == "python":  # the call gives all components, and a further step picks one
        return step if step.args and step.args[0].op == "python" else None
    if step.op in ("abs", "atan2"):
        return apply("<", step.args[0], ZERO)
    if step.op in ("min", "max"):
        return apply("<", *step.args)
    if step.op == "mod":
        return apply("floor", step.args[0] / step.args[1])
    return None


class Breaks:
    """The comparisons, tables and Python functions of a field that vary from point to point.

    Each comparison is watched alone, so that even the narrowest slot between two is found.
    """

    def __init__(self, field: Field) -> None:
        found = dict.fromkeys(filter(None, map(_marker, in_order(field.nodes))))
        roots = [root for root in found if not root.variables.isdisjoint(AXES)]
        self.exist, self.move = bool(roots), any("t" in root.variables for root in roots)
        self._program = Program(roots)

    def __call__(self, points: Floats, normals: Floats, t: float) -> Floats:
        """Their values (markers, rows, nodes), for a normal in each row; 0 where not finite."""
        given = dict(zip(AXES, points.reshape(-1, points.shape[2]).T, strict=False))
        given |= zip(NORMALS, np.repeat(normals.T, points.shape[1], axis=1), strict=False)
        values = np.array(self._program(**given, t=float(t)), dtype=float)
        values[~np.isfinite(values)] = 0
        return values.reshape(len(values), *points.shape[:2])
