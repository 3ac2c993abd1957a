"""The case's scalars as carried fields. Those that depend on each other are solved together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from app.case.case import Case
from app.dg.kernels.ragged import Ragged
from app.dg.state import State
from app.dg.transport import Transport
from app.formulations.carried import Carried
from app.physics.loads import Loads
from app.physics.model import Model
from app.physics.scalar import Given, ScalarEquation
from app.runtime.arrays import Bools, Floats
from app.runtime.errors import InputError
from app.solvers.transport.matrix import Linear
from app.solvers.transport.solver import TransportSolver

_UNBALANCED = 1e-3
"""A net source below this share of the gross one is put down to quadrature."""


def _needs(case: Case) -> Bools:
    """Whether the scalar of each row depends on that of each column, directly or not."""
    uses = [[any(f.uses(b.name) for f in a.reactions) for b in case.scalars] for a in case.scalars]
    needs = np.eye(len(uses), dtype=bool) | np.array(uses, dtype=bool)
    for _ in uses:
        needs = needs @ needs
    return needs


def scalar_groups(model: Model, equations: Sequence[ScalarEquation]) -> list[Carried]:
    """In an order in which each depends only on those before it."""
    case, needs = model.case, _needs(model.case)
    fields = [case.scalar_force, *(material.viscosity for material in case.materials)]
    acts = [any(field and field.uses(s.name) for field in fields) for s in case.scalars] @ needs
    firsts = sorted(set((needs & needs.T).argmax(axis=1)), key=lambda k: (needs[k].sum(), k))
    return [
        Scalars(model, [equations[j] for j in np.flatnonzero(needs[k] & needs[:, k])], acts[k])
        for k in firsts
    ]


class Scalars(Carried):
    may_branch = True

    def __init__(self, model: Model, equations: Sequence[ScalarEquation], acts: bool) -> None:
        super().__init__(model)
        self.equations, self.acts = equations, bool(acts)
        self._transport: Transport = equations[0].transport
        self.names, case = tuple(equation.name for equation in equations), model.case
        self.solver = TransportSolver(
            model.dg, self._transport.couplings, case.petsc_options, case.steady
        )
        self._own = own = [equation.scalar.name for equation in equations]
        reactions = [field for equation in equations for field in equation.scalar.reactions]
        self._reacts = any(field.uses(*own) for field in reactions)
        self._is_affine = not any(f.by(name).uses(*own) for f in reactions for name in own)
        self.is_linear = self._is_affine

    def initial(self) -> State:
        return {equation.name: equation.initial() for equation in self.equations}

    def size(self, state: State, name: str) -> float:
        """That of its departure from its mean, as only a reaction gives its zero a meaning."""
        if not self._is_affine:
            return super().size(state, name)
        one, comm = self._transport.one, self.model.comm
        mean = comm.allreduce(np.vdot(one, state[name])) / self.model.domain.facts.measure
        rest = super().size({name: state[name] - mean * one}, name)
        return rest + 1e-3 * super().size(state, name)

    def check(self, state: State, loads: Loads) -> None:
        for equation in self.equations:
            equation.follow(loads.case or self.model.case)
            equation.check_inflow(state, loads.time)
            values = [c.option for c in equation.scalar.conditions if c.kind != "flux"]
            if self.model.case.steady and values and self._floating(equation, state)[0].all():
                raise InputError(
                    f"{values[0]} has no effect, as no fluid enters there and nothing diffuses "
                    "through; hold a value with a diffusivity above 0, or drop the condition"
                )
        if self.model.case.steady and self._is_affine and self._reacts:
            growth = self.equations[0].slopes(self._own, state, loads.time)[1]
            self.is_linear = len(self.names) == 1 and not growth

    def _floating(self, equation: ScalarEquation, state: State) -> tuple[Bools, float]:
        """The pieces in which no boundary fixes a scalar's level, and the rate of its mixing."""
        transport, pieces, facts = self._transport, self.model.dg.pieces, self.model.domain.facts
        terms, speed = equation.terms(state), equation.speed(state)
        fed = np.column_stack([terms.carried.entering[:, 0], terms.diffused.entering[:, 0]])
        carried, diffused = pieces.total(
            fed * transport.roots[:, None], pieces.labels[transport.cells]
        ).T
        rate = equation.mixing_rate(state)
        if not rate and not self._reacts:
            raise InputError(
                f"-steady: nothing moves {equation.scalar.name}, as the fluid rests and it does "
                "not diffuse; give it a diffusivity above 0, or step in time"
            )
        return (carried <= 1e-9 * speed * facts.boundary_measure) & (diffused <= 0), rate

    def _means(self, field: Floats, is_floating: Bools) -> Floats:
        """A field's mean on each floating piece, on the cells."""
        pieces = self.model.dg.pieces
        means = pieces.total(field[:, 0, 0] * pieces.one) / pieces.measures * is_floating
        return means[pieces.labels, None, None]

    def _refuse_net_source(
        self, equation: ScalarEquation, given: Given, is_floating: Bools
    ) -> None:
        transport, pieces = self._transport, self.model.dg.pieces
        terms = np.append(
            given.source[:, 0, 0] * pieces.one, given.fluxes[:, 0, 0] * transport.roots
        )
        sizes = np.append(
            np.linalg.norm(given.source, axis=(1, 2)) * pieces.one,
            np.linalg.norm(given.fluxes, axis=(1, 2)) * transport.roots,
        )
        labels = np.append(pieces.labels, pieces.labels[transport.cells])
        net, gross = pieces.total(np.column_stack([terms, sizes]), labels)[is_floating].T
        for gain in net[np.abs(net) > _UNBALANCED * gross][:1]:
            scalar = equation.scalar
            raise InputError(
                f"-steady: {scalar.name} has a net source of {gain:.6g} in fluid that nothing "
                "enters and no boundary holds at a value, so it has no steady state; give "
                f"-bc_SIDE_scalar_{scalar.key} there, or step in time"
            )

    def _reaction(self, state: State, time: float, rate: float) -> tuple[Floats | None, float]:
        """The Jacobian's part, and the rate of a time derivative that outweighs any growth.

        Without that, Newton's method would find unstable states as readily as stable ones.
        """
        if not self._reacts:
            return None, rate
        slopes, growth = zip(
            *(e.slopes(self._own, state, time) for e in self.equations), strict=True
        )
        return -np.stack(slopes, axis=1), rate if self.is_linear else max(rate, 2 * max(growth))

    def _slowest(self, state: State, reaction: Floats) -> float:
        """The least rate of any scalar's mixing or own reaction; 0 if a lone one reacts."""
        rates = [
            -self.model.least(-abs(reaction[:, k, 0, k, 0]) / equation.capacity[:, 0, 0])
            for k, equation in enumerate(self.equations)
        ]
        if len(rates) == 1 and rates[0]:
            return 0.0
        return min(filter(None, rates + [e.mixing_rate(state) for e in self.equations]), default=0)

    def _with_mass(
        self, k: int, plain: Ragged, state: State, reaction: Floats | None, rate: float
    ) -> tuple[Ragged, Bools | None]:
        """A scalar's matrix with its time derivative, and any pieces where its level is free.

        There a slight derivative makes the matrix regular. Reactions may keep some sums of the
        scalars and not others, so with those it must be large enough to keep them by itself.
        """
        equation, transport = self.equations[k], self._transport
        rates, is_free = np.full((len(transport.one), 1, 1), rate), None
        is_floating, mixing = (
            self._floating(equation, state) if not rate else (np.zeros(1, bool), 0)
        )
        if is_floating.any():
            if reaction is None:
                mixing, is_free = 1e-10 * mixing, is_floating
            else:
                mixing = 1e-2 * self._slowest(state, reaction)
            rates += mixing * is_floating[self.model.dg.pieces.labels, None, None]
        matrix, mass = Ragged(plain.values.copy(), plain.table), rates * equation.capacity
        mass = mass * np.eye(transport.space.modes) if mass.shape[1] == 1 else mass
        matrix[transport.couplings.own].add(mass)
        return matrix, is_free

    def advance(self, state: State, history: State, loads: Loads, rate: float) -> State:
        one, parts = self._transport.one, []
        for equation in self.equations:
            equation.follow(loads.case or self.model.case)
        reaction, damping = self._reaction(state, loads.time, rate)
        for k, equation in enumerate(self.equations):
            name, given = equation.name, equation.given(state, loads.time)
            right = equation.residual(state, given, rate * (state[name] - history[name]))
            matrix, is_free = self._with_mass(
                k, equation.terms(state).matrix, state, reaction, damping
            )
            if is_free is not None:
                self._refuse_net_source(equation, given, is_free)
                right -= self._means(right, is_free) * one
            parts.append((matrix, right, is_free))
        matrices, rights, free = zip(*parts, strict=True)
        self.solver.use(Linear(matrices, reaction))
        size = min(Carried.size(self, state, name) for name in self.names)
        changes, out = self.solver.solve(np.concatenate(rights, axis=1), size), {}
        for k, equation in enumerate(self.equations):
            change = changes[:, k, None]
            if free[k] is not None:  # it keeps what it holds
                held = self._means(equation.stored(one), free[k] | True)
                change = change - self._means(equation.stored(change), free[k]) / held * one
            out[equation.name] = state[equation.name] + change
        return out

    def respond(
        self, state: State, time: float, data: Sequence[tuple[Floats, Floats]]
    ) -> list[Floats]:
        """The dual scalars about a steady state, which the flow carries backwards.

        Each has a source, and on the edge a fixed value, an entering one and a flux.
        """
        transport, matrices, rights = self._transport, [], []
        back = {name: -state[name] for name in ("gradient", "velocity", "face_velocity")}
        carried = transport.carrying(back, np.ones(len(transport.edge), bool))
        reaction = self._reaction(state, time, 0.0)[0]
        reaction = None if reaction is None else reaction.transpose(0, 3, 4, 1, 2).copy()
        for k, (equation, (source, edge)) in enumerate(zip(self.equations, data, strict=True)):
            diffused = equation.terms(state).diffused
            matrix = transport.couplings.scaled(equation.capacity, carried.matrix)
            matrix.values += diffused.matrix.values
            matrix, is_free = self._with_mass(k, matrix, state, reaction, 0.0)
            right: Floats = source + equation.stored(transport.load(carried, edge[:, 1:2]))
            right += transport.load(diffused, edge[:, :1])
            right += transport.lifted(edge[:, 2:] @ transport.traces.swapaxes(1, 2))
            if is_free is not None:
                right -= self._means(right, is_free) * transport.one
            matrices.append(matrix)
            rights.append(right * transport.space.active[:, None])
        self.solver.use(Linear(matrices, reaction))
        return np.split(
            self.solver.solve(np.concatenate(rights, axis=1), 0.0, 1e-7), len(data), axis=1
        )
