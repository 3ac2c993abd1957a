"""FGMRES for a step of Newton's method on a flow and its polymer together.

The preconditioner is block triangular. Sweeps in the order of the flow solve for the polymer, and
the flow's own preconditioner stands for the Schur complement, which it is at a small Weissenberg
number. It acts from the left, so the residual estimates the error, in which all cells count alike.
From the right, a few inner iterations make that solve of the flow a close one, as the two errors
would otherwise multiply the count.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from app.dg import tensors
from app.dg.state import State
from app.physics.polymer.equation import PolymerEquation, Tangent
from app.runtime import petsc
from app.runtime.arrays import Floats
from app.runtime.collective import collective
from app.runtime.errors import SolverError
from app.runtime.petsc import PETSc, event
from app.solvers.base import Solver
from app.solvers.distributed import Distributed, Shell
from app.solvers.mixed.solver import MixedSolver
from app.solvers.transport.sweeps import Sweeps

PREFIX = "coupled_"
_PRESET = {
    "ksp_type": "fgmres",
    "ksp_max_it": "300",
    "ksp_gmres_restart": "150",
    "flow_ksp_type": "gmres",
    "flow_ksp_rtol": "0.03",
    "flow_ksp_max_it": "12",
    "flow_pc_type": "none",
}
_USELESS = 0.5
"""A solve that ends above this share of its first residual has failed."""


class _Inner(NamedTuple):
    """The context of the Python PC."""

    apply: Callable[[Any, Any, Any], None]


class ElasticSolver(Solver):
    """It takes the matrix that the ``flow``'s solver last had. Every method is collective."""

    def __init__(
        self, flow: MixedSolver, equation: PolymerEquation, options: petsc.Options
    ) -> None:
        self._flow, self._equation, system = flow, equation, flow.system
        space, self._cut = system.space, system.layout[0]
        self._packing = tensors.Packing(
            space.sizes[: space.part.owned], equation.material.count, space.modes
        )
        owner = system.own(Distributed(system.calculus, self._cut + self._packing.size))
        preset = {PREFIX + name: value for name, value in _PRESET.items()}
        mine = {name: value for name, value in options.items() if name.startswith(PREFIX)}
        super().__init__(owner, "polymer", preset, mine, False)
        self._options = {k: v for k, v in self._options.items() if k.startswith(PREFIX)}
        self.ksp.setOptionsPrefix(PREFIX)
        self.ksp.setOperators(owner.python_matrix(owner.layout, Shell(self._product)))
        self.ksp.getPC().setType("python")
        self.ksp.getPC().setPythonContext(_Inner(self._invert))
        self._inner = owner.own(PETSc.KSP().create(owner.comm))
        self._inner.setOptionsPrefix(f"{PREFIX}flow_")
        self._inner.setOperators(system.python_matrix(system.layout, Shell(self._flow_product)))
        self._inner_right, self._inner_solution = system.vector(), system.vector()
        with self._in_force():
            self.ksp.setFromOptions()
            self._inner.setFromOptions()
        self._right, self._solution = owner.vector(), owner.vector()
        self._loads, self._image = system.vector(), system.vector()
        roots = system.pieces.one[:, None, None]
        self._roots = np.empty(owner.layout[0])
        head = self._roots[: self._cut]
        system.pack(space.zeros() + roots, system.calculus.vectors() + roots, head)
        system.pack_force(system.force(0 * head) + roots, head)
        self._packing.pack(equation.zeros() + roots, self._roots[self._cut :])
        self.iterations: list[int] = []
        self.inner_iterations = 0

    def use(self, tangent: Tangent) -> None:
        self.tangent, couplings = tangent, self._equation.advection.couplings
        with collective(self._comm):
            try:
                self.sweeps = Sweeps(couplings, *tangent[:2], self._equation.material.count)
            except np.linalg.LinAlgError:
                raise SolverError("the polymer's equation is singular in a cell") from None

    def _fields(self, vector: Floats) -> State:
        system = self._flow.system
        unknown, velocity = system.fields(vector)
        gradient = tensors.deviator(system.operator.viscous.fluidity[:, None, None] * unknown)
        return {"stress": unknown, "gradient": gradient, "velocity": system.speed * velocity}

    def _response(self, extra: Floats, gradient: Floats, vector: Floats | None) -> Floats:
        """The flow's preconditioner on the equations for an extra stress, and any flow."""
        system, loads = self._flow.system, self._loads.array_w
        operator, calculus = system.operator, system.operator.calculus
        tensor, force, jumps = system.space.zeros(), calculus.vectors(), calculus.on_faces()
        calculus.sweep(
            extra, penalty=operator.penalty, given=self._equation.traction(extra, gradient),
            tensor=tensor, vector=force, scale=system.viscosity, jumps=jumps,
        )  # fmt: skip
        if outlets := system.outlets:
            tensions = outlets.tensions(-operator.penalty[:, None, None] * jumps)
            outlets.add(tensions, tensor, force, system.viscosity)
        loads[:] = 0
        system.pack(system.pieces.remove_mean(tensor), system.length * force, loads)
        if vector is not None:
            system.apply(vector, product := np.empty(len(loads)))
            loads += product
        self._flow.precondition(self._loads, self._image)
        return self._image.array_r

    def _face_velocity(
        self, vector: Floats, flow: State, extra: Floats, gradient: Floats
    ) -> Floats:
        system, traction = self._flow.system, self._equation.traction(extra, gradient)
        operator = system.operator
        if system.is_convected:
            extra = extra + operator.dg.recovery.stress_for(system.force(vector) / system.reach)
        out = operator.face_velocity(
            flow["stress"], flow["velocity"], stress=extra, traction=traction
        )
        if outlets := system.outlets:
            out += operator.penalty[:, None, None] * outlets.ports.traction(outlets.tensions(out))
        return out

    def _product(self, x: Any, y: Any) -> None:
        tangent, equation, whole = self.tangent, self._equation, x.array_r * self._units
        vector, field = whole[: self._cut], self._packing.unpack(whole[self._cut :])
        flow = self._fields(vector)
        extra = equation.extra(tangent.stress(field), flow["gradient"])
        flow["face_velocity"] = self._face_velocity(vector, flow, extra, flow["gradient"])
        swept = self.sweeps(tangent.driven(flow), field)
        extra = equation.extra(tangent.stress(swept), flow["gradient"])
        self._store(self._response(extra, flow["gradient"], vector), field - swept, y)

    def _flow_product(self, x: Any, y: Any) -> None:
        units = self._roots[: self._cut]
        self._flow.system.apply(x.array_r * units, self._loads.array_w)
        self._flow.precondition(self._loads, y)
        y.array[:] /= units

    def _invert(self, pc: Any, x: Any, y: Any) -> None:
        if self._flow.ksp.getType() == "preonly":  # its factors are exact
            x.copy(y)
            return
        self._inner_right.array_w[:] = x.array_r[: self._cut]
        self._inner.solve(self._inner_right, self._inner_solution)
        self.inner_iterations += self._inner.getIterationNumber()
        y.array_w[:] = np.concatenate([self._inner_solution.array_r, x.array_r[self._cut :]])

    def _store(self, flow: Floats, field: Floats, out: Any) -> None:
        out.array_w[:] = np.concatenate([flow, self._packing.pack(field)]) / self._units

    def solve(
        self, residual: Floats, lag: Floats, scales: tuple[float, float], rtol: float
    ) -> tuple[State, Floats]:
        """The changes of the flow and of ψ, if the flow's extra stress had g short by ``lag``.

        ``scales`` are the sizes of a stress and of ψ.
        """
        equation, swept = self._equation, self.sweeps(residual)
        self._units = self._roots * np.repeat(scales, [self._cut, self._packing.size])
        with event("PolymerSolve"):
            extra = equation.extra(self.tangent.stress(swept), lag)
            with self._flow._in_force():
                self._store(-self._response(extra, lag, None), swept, self._right)
            first = self._finite_norm(self._right)
            self.ksp.setTolerances(rtol)
            with self._in_force():
                self._solve_watched(self._right, self._solution)
        self.iterations.append(count := self.ksp.getIterationNumber())
        if not self.ksp.getResidualNorm() <= _USELESS * first:
            raise SolverError(f"a linear solve stalled after {count} iterations")
        whole = self._solution.array_r * self._units
        vector, field = whole[: self._cut], self._packing.unpack(whole[self._cut :])
        flow = self._fields(vector)
        gradient = flow["gradient"] + lag
        extra = equation.extra(self.tangent.stress(field), gradient)
        return flow | {"face_velocity": self._face_velocity(vector, flow, extra, gradient)}, field
