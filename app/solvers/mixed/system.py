"""The mixed system of a step, in units taken from the case."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from app.dg import tensors
from app.dg.couplings import Couplings
from app.dg.kernels.ragged import Ragged
from app.dg.mixed import MixedOperator
from app.dg.ports import Ports
from app.runtime.arrays import Floats
from app.runtime.petsc import event
from app.solvers.distributed import Distributed, Shell
from app.solvers.mixed.outlets import OutletTerm
from app.solvers.mixed.probing import Probe


class Linearisation(NamedTuple):
    """An operator, and what convection adds to it.

    ``terms`` takes X, u and û to the low and the high modes of a force. ``transport`` gives the
    matrix of its main part: ρu·∇ on a field of degree p - 1. In time, ``carried`` takes X and u to
    a force and a stress, which no assembled matrix holds.
    """

    operator: MixedOperator
    terms: Callable[[Floats, Floats, Floats], tuple[Floats, Floats]] | None = None
    transport: Callable[[], tuple[Couplings, Ragged]] | None = None
    carried: Callable[[Floats, Floats], tuple[Floats, Floats]] | None = None


class MixedSystem(Distributed):
    """A rank's unknowns are all its X, and then all its u.

    With the ``length`` ℓ and the least cell ``viscosity`` μ, the vectors hold (μ/ℓ + ρℓ/k) u for u,
    and the two equations are multiplied by μ and by ℓ. Every entry is then a stress, and an error
    in u counts for the pressure that it takes to mend.

    A steady one with ``convection`` ``is_convected``: the high modes φ of the force that ``terms``
    gives come last, as unknowns of their own, times each cell's ``reach``. Where inertia is too
    weak to hold the free ``motions``, a ``spring`` takes its place on them. The ``ports`` give it
    ``outlets``.
    """

    def __init__(
        self, operator: MixedOperator, length: float, convection: bool, ports: Ports | None = None
    ) -> None:
        self.has_convection, is_convected = convection, convection and not operator.inertia
        space = operator.space
        d, mine = space.dimension, slice(space.part.owned)
        self.tensors = tensors.Packing(space.sizes[mine], d * d, space.modes)
        self.vectors = tensors.Packing(space.lower_sizes[mine], d, space.lower)
        self.is_convected, self.motions = is_convected, operator.dg.motions
        is_high = operator.dg.recovery.high[:, None, : space.modes * is_convected].repeat(d, axis=1)
        self._high, self._end = is_high, self.tensors.size + self.vectors.size
        self.reach = 1 / operator.dg.constants[mine, None, None]
        super().__init__(operator.calculus, self._end + int(is_high.sum()))
        self._spare = [(space.zeros(), self.calculus.vectors()) for _ in range(2)]
        self.pieces, self.length = operator.dg.pieces, length
        self.outlets = OutletTerm(ports) if ports else None
        self.use(Linearisation(operator))
        self.choose_units()
        self._probe: Probe | None = None

    def use(self, linear: Linearisation) -> None:
        """From now on, stand for this map."""
        self.operator, self.terms, self.transport, self.carried = linear
        self._is_assembled = False
        if self.outlets:
            self.outlets.follow(self.operator)

    def choose_units(self) -> None:
        """Follow the operator's viscosity. Collective."""
        self.viscosity = min(self.comm.allgather(self.operator.viscous.mean.min(initial=np.inf)))
        least = min(self.comm.allgather(self.operator.resistance.min(initial=np.inf)))
        self.haste = 1 + least * self.length**2 / self.viscosity
        """The ratio of all the stress that a velocity takes in one step, to the viscous part."""
        self.speed = self.length / (self.viscosity * self.haste)
        """The velocity that an entry of 1 stands for."""
        spring = self.viscosity / self.motions.extent**2 * self.motions.exist
        self.spring = spring if spring > self.operator.inertia else 0.0

    def felt(self, pressure: Floats) -> Floats:
        """A pressure, made smaller where a drag lets it move less fluid than elsewhere."""
        hastes = 1 + self.operator.resistance * self.length**2 / self.viscosity
        return pressure * (self.haste / hastes)[:, None, None]

    def parts(self, vector: Floats) -> tuple[Floats, Floats]:
        """Views of the two parts of a vector, packed as ``tensors`` and ``vectors`` say."""
        return vector[: self.tensors.size], vector[self.tensors.size : self._end]

    def fields(self, vector: Floats, spare: Any = (None, None)) -> tuple[Floats, Floats]:
        """The two parts as fields; views when all degrees are equal."""
        tensor, velocity = self.parts(vector)
        return self.tensors.unpack(tensor, spare[0]), self.vectors.unpack(velocity, spare[1])

    def pack(self, tensor: Floats, vector: Floats, out: Floats) -> None:
        """The inverse of ``fields``; it does nothing where they are views of ``out``."""
        self.tensors.pack(tensor, self.parts(out)[0])
        self.vectors.pack(vector, self.parts(out)[1])

    def force(self, vector: Floats) -> Floats:
        """The last part of a vector, as a field."""
        field = np.zeros(self._high.shape)
        field[self._high] = vector[self._end :]
        return field

    def pack_force(self, field: Floats, out: Floats) -> None:
        out[self._end :] = field[self._high]

    def apply_to_fields(
        self, x: Floats, u: Floats, force: Floats, tensor: Floats, vector: Floats, rest: Floats,
        whole: bool = False,
    ) -> None:  # fmt: skip
        """The part of the product that couples only neighbours, or the ``whole``."""
        operator, velocity, rest[:] = self.operator, self.speed * u, force
        outlets, stress, pull = self.outlets if whole else None, None, None
        if whole and self.carried is not None:
            pull, stress = self.carried(x, velocity)
        elif self.is_convected:
            stress = operator.dg.recovery.stress_for(force / self.reach)
        if not (self.is_convected or outlets):
            operator.apply(x, velocity, tensor, vector, scale=self.viscosity, stress=stress)
        else:
            on_faces = operator.face_velocity(
                x, velocity, tensor, vector, scale=self.viscosity, stress=stress
            )
            if outlets:
                outlets.add(tensions := outlets.tensions(on_faces), tensor, vector, self.viscosity)
            if outlets and self.terms is not None:
                on_faces += operator.penalty[:, None, None] * outlets.ports.traction(tensions)
            if self.terms is not None:
                low, high = self.terms(x, velocity, on_faces)
                vector += low
                rest -= self.reach * high
        if pull is not None:
            vector += pull
        vector *= self.length

    def tensions(self, vector: Floats) -> Floats:
        """Those of the outlets, for a vector. Collective."""
        assert self.outlets is not None
        (x, u), recovery = self.fields(vector), self.operator.dg.recovery
        stress = recovery.stress_for(self.force(vector) / self.reach) if self.is_convected else None
        return self.outlets.tensions(self.operator.face_velocity(x, self.speed * u, stress=stress))

    def hold(self, velocity: Floats, vector: Floats, scale: float = 1.0) -> None:
        """Add the spring's force to a momentum equation. Collective."""
        if self.spring:
            pull = self.motions.velocity(self.motions.amounts(velocity))
            vector -= scale * (self.spring - self.operator.inertia) * pull

    def apply(self, x: Floats, out: Floats) -> None:
        """The product with local arrays. Collective."""
        with event("OperatorApply"):
            fields, results = self.fields(x, self._spare[1]), self.fields(out, self._spare[0])
            rest = np.empty(self._high.shape)
            self.apply_to_fields(*fields, self.force(x), *results, rest, whole=True)
            self.hold(fields[1], results[1], self.speed * self.length)
            self.pack(*results, out)
            self.pack_force(rest, out)

    def shell(self) -> Any:
        """The matrix-free Mat. A constant pressure in a closed piece is in its null space."""
        return self.python_matrix(self.layout, Shell(lambda x, y: self.apply(x.array_r, y.array_w)))

    def assemble(self, pinned: bool, softness: float = 0.0) -> Any:
        """The present operator as an AIJ matrix; each call fills the same one.

        If ``pinned``, one cell of each closed piece holds the pressure's constant, which makes the
        matrix regular and changes a solution by nothing else. A ``softness`` gives the pressure
        and the velocity diagonal entries, so that a factorisation need not pivot. The spring acts
        on every motion here, and the outlets are left out; with either, the matrix only serves as a
        preconditioner.
        """
        with event("AssembleRows"):
            if self._probe is None:
                numbers = 1.0 + np.arange(self.layout[0])
                self._probe = Probe(self, (*self.fields(numbers), self.force(numbers)))

            def product(
                x: Floats, u: Floats, force: Floats, tensor: Floats, vector: Floats, rest: Floats
            ) -> None:
                self.apply_to_fields(x, u, force, tensor, vector, rest)
                if self.spring:
                    vector -= (self.spring - self.operator.inertia) * self.speed * self.length * u
                if softness:
                    tensor += softness * x
                    vector -= softness * u
                if pinned:
                    cells = self.pieces.pinned
                    mean = tensors.trace(x[cells, :, :1]) / self.space.dimension
                    tensors.diagonal(tensor)[cells, :, 0] += mean

            self._is_assembled = True
            return self._probe.fill(product)

    @property
    def assembled(self) -> Any:
        return (
            self._probe.matrix if self._probe and self._is_assembled else self.assemble(pinned=True)
        )
