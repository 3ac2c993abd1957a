"""The term of low rank that resistances add to the mixed system, and its inverses.

It is kept out of every assembled matrix, where it would couple all the cells of an outlet.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from app.dg.mixed import MixedOperator
from app.dg.ports import Ports, in_series
from app.runtime.arrays import Floats


class OutletTerm:
    """The tractions that a solution's own flow rates cause, by the ``impedance`` M. Collective."""

    def __init__(self, ports: Ports) -> None:
        self.ports, self.impedance = ports, np.zeros((ports.count, ports.count))
        self._operator: MixedOperator | None = None

    def follow(self, operator: MixedOperator, impedance: Floats | None = None) -> None:
        ports = self.ports
        self.impedance = self.impedance if impedance is None else impedance
        if operator is not self._operator:
            self._operator, self._conductance = operator, np.diag(ports.integrals(operator.penalty))
            columns = (self.column(tensions) for tensions in np.eye(ports.count))
            near = [(tensor[ports.cells], vector[ports.cells]) for tensor, vector in columns]
            self._tensors, self._vectors = map(np.array, zip(*near, strict=True))
        self._response = in_series(self.impedance, self._conductance)

    def column(self, tensions: Floats) -> tuple[Floats, Floats]:
        """What these tensions add to the two equations."""
        assert (operator := self._operator) is not None
        tensor, vector = operator.space.zeros(), operator.calculus.vectors()
        operator.calculus.sweep(
            operator.space.zeros(), penalty=operator.penalty, given=self.ports.traction(tensions),
            tensor=tensor, vector=vector,
        )  # fmt: skip
        return tensor, vector

    def tensions(self, on_faces: Floats) -> Floats:
        """τ, for the û that a solution has without it."""
        return -self._response @ self.ports.rates(on_faces)

    def add(self, tensions: Floats, tensor: Floats, vector: Floats, scale: float) -> None:
        """Add ``column``, with the first equation times ``scale``."""
        tensor[self.ports.cells] += np.tensordot(scale * tensions, self._tensors, 1)
        vector[self.ports.cells] += np.tensordot(tensions, self._vectors, 1)


class Woodbury:
    """Makes the inverse of the matrix without the term into that of the whole. Collective.

    ``responses`` are that inverse times each column, and ``tensions`` gives τ for a vector.
    """

    def __init__(self, responses: Floats, tensions: Callable[[Floats], Floats]) -> None:
        self._responses, self._tensions = responses, tensions
        self._small = np.eye(len(responses)) + np.column_stack([tensions(y) for y in responses])

    def mend(self, vector: Any) -> None:
        weights = np.linalg.lstsq(self._small, self._tensions(vector.array_r), rcond=1e-15)[0]
        vector.array[:] -= weights @ self._responses
