"""The mixed system of a step, in units taken from the case."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from app.dg import tensors
from app.dg.mixed import MixedOperator
from app.dg.pieces import Pieces
from app.runtime.arrays import Floats
from app.runtime.petsc import event
from app.solvers.distributed import Distributed, Shell
from app.solvers.mixed.probing import Probe

Terms = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""Takes X and u, and returns what they add to the momentum equation and to e on the faces."""


class MixedSystem(Distributed):
    """A rank's unknowns are all its X, and then all its u.

    With the ``length`` ℓ and the least cell ``viscosity`` μ, the vectors hold (μ/ℓ + ρℓ/k) u for u,
    and the two equations are multiplied by μ and by ℓ. Every entry is then a stress, and an error
    in u counts for the pressure that it takes to mend. ``terms`` may add to the operator, as the
    derivative of the convection does.
    """

    def __init__(self, operator: MixedOperator, pieces: Pieces, length: float) -> None:
        space = operator.space
        d, mine = space.dimension, slice(space.part.owned)
        self.tensors = tensors.Packing(space.sizes[mine], d * d, space.modes)
        self.vectors = tensors.Packing(space.lower_sizes[mine], d, space.lower)
        super().__init__(operator.calculus, self.tensors.size + self.vectors.size)
        self._spare = [(space.zeros(), self.calculus.vectors()) for _ in range(2)]
        self.operator, self.pieces, self.length = operator, pieces, length
        self.terms: Terms | None = None
        self.transport: Callable[[Floats], Floats] | None = None
        """ρu·∇ on a field of degree p - 1, which is the main part of such terms."""
        self.choose_units()
        self._probe: Probe | None = None

    def choose_units(self) -> None:
        """Follow the operator's viscosity. Collective."""
        self.viscosity = min(self.comm.allgather(self.operator.viscous.mean.min(initial=np.inf)))
        self.haste = 1 + self.operator.inertia * self.length**2 / self.viscosity
        """The ratio of all the stress that a velocity takes in one step, to the viscous part."""
        self.speed = self.length / (self.viscosity * self.haste)
        """The velocity that an entry of 1 stands for."""

    def parts(self, vector: Floats) -> tuple[Floats, Floats]:
        """Views of the two parts of a vector, packed as ``tensors`` and ``vectors`` say."""
        return vector[: self.tensors.size], vector[self.tensors.size :]

    def fields(self, vector: Floats, spare: Any = (None, None)) -> tuple[Floats, Floats]:
        """The two parts as fields; views when all degrees are equal."""
        tensor, velocity = self.parts(vector)
        return self.tensors.unpack(tensor, spare[0]), self.vectors.unpack(velocity, spare[1])

    def pack(self, tensor: Floats, vector: Floats, out: Floats) -> None:
        """The inverse of ``fields``; it does nothing where they are views of ``out``."""
        self.tensors.pack(tensor, self.parts(out)[0])
        self.vectors.pack(vector, self.parts(out)[1])

    def apply_to_fields(self, x: Floats, u: Floats, tensor: Floats, vector: Floats) -> None:
        velocity = self.speed * u
        force, extra = (None, None) if self.terms is None else self.terms(x, velocity)
        self.operator.apply(x, velocity, tensor, vector, scale=self.viscosity, extra=extra)
        if force is not None:
            vector += force
        vector *= self.length

    def apply(self, x: Floats, out: Floats) -> None:
        """The product with local arrays. Collective."""
        with event("OperatorApply"):
            results = self.fields(out, self._spare[0])
            self.apply_to_fields(*self.fields(x, self._spare[1]), *results)
            self.pack(*results, out)

    def shell(self) -> Any:
        """The matrix-free Mat. A constant pressure in a closed piece is in its null space."""
        return self.python_matrix(self.layout, Shell(lambda x, y: self.apply(x.array_r, y.array_w)))

    def assemble(self, pinned: bool, softness: float = 0.0) -> Any:
        """The present operator as an AIJ matrix; each call fills the same one.

        If ``pinned``, one cell of each closed piece holds the pressure's constant, which makes the
        matrix regular and changes a solution by nothing else. A ``softness`` gives the pressure
        and the velocity diagonal entries, so that a factorisation need not pivot.
        """
        with event("AssembleRows"):
            if self._probe is None:
                numbers = self.fields(1.0 + np.arange(self.layout[0]))
                self._probe = Probe(self, numbers)

            def product(x: Floats, u: Floats, tensor: Floats, vector: Floats) -> None:
                self.apply_to_fields(x, u, tensor, vector)
                if softness:
                    tensor += softness * x
                    vector -= softness * u
                if pinned:
                    cells = self.pieces.pinned
                    mean = tensors.trace(x[cells, :, :1]) / self.space.dimension
                    tensors.diagonal(tensor)[cells, :, 0] += mean

            return self._probe.fill(product)

    @property
    def assembled(self) -> Any:
        return self.assemble(pinned=True) if self._probe is None else self._probe.matrix
