"""The nonlinear equations of one step, and their linearisation.

The weights on the faces follow each iterate's own viscosity, so the answer does not depend on the
way to it. The Jacobian holds them fixed; they multiply only jumps, so little is lost.

A steady flow's convective force has modes of degree p, which move û and so the carrier itself. They
are therefore unknowns too, and then the system still couples no cells but neighbours.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from app.dg import tensors
from app.dg.mixed import MixedOperator
from app.dg.state import State
from app.formulations.mixed import Mixed, Step
from app.physics.convective import Carrier, ConvectiveForce, Motion
from app.physics.rheology import Rheology
from app.runtime.arrays import Floats
from app.solvers.mixed.newton import Iterate
from app.solvers.mixed.system import Linearisation


@dataclass(frozen=True)
class Equations:
    """With a ``share`` of the steady convection, and Picard's tangent or Newton's. Collective.

    In time, a ``carrier`` makes the convection implicit.
    """

    flow: Mixed
    rheology: Rheology | None
    history: State
    step: Step
    carrier: Carrier | None = None
    share: float = 1.0
    is_picard: bool = False

    @property
    def operator(self) -> MixedOperator:
        return self.step.operator

    def weighted_at(self, iterate: Iterate) -> Equations:
        if self.rheology is None:
            return self
        flow, mean = self.flow, self.rheology.response(iterate.gradient).mean
        operator = MixedOperator(flow.dg, flow.inertia, flow.model.viscous(mean, iterate.velocity))
        return replace(self, step=flow.step(operator, self.history, self.step.loads, self.step.lag))

    def unknown(self, iterate: Iterate) -> tuple[Floats, Step, Floats | None]:
        """X, the step with the force's high modes, and the projection of μg unless linear."""
        unknown, step = self.operator.viscous.mean[:, None, None] * iterate.gradient, self.step
        tensors.diagonal(unknown)[:] -= iterate.pressure
        if self.flow.system.is_convected:
            step = step._replace(
                stress=step.stress + self.flow.dg.recovery.stress_for(iterate.force)
            )
        if self.carrier is not None:
            lag = self.carrier.lag(iterate.gradient, iterate.velocity)
            low, stress = self.flow.convection.acting(lag[1])
            step = step._replace(lag=lag, force=step.force + low, stress=step.stress + stress)
        return (
            unknown,
            step,
            self.rheology.response(iterate.gradient).stress if self.rheology else None,
        )

    def _viscous_part(self, iterate: Iterate) -> tuple[Floats, Floats, Floats]:
        """The two equations without the steady convection's low modes, and û."""
        flow, operator, (unknown, step, viscous) = self.flow, self.operator, self.unknown(iterate)
        tensor, vector, on_faces = flow.residual(step, unknown, iterate.velocity, viscous)
        if self.rheology and flow.model.porous and (drag := operator.viscous.drag):
            vector += drag(iterate.velocity) - flow.model.porous.force(iterate.velocity)
        return tensor, vector, on_faces

    def motion(self, iterate: Iterate, on_faces: Floats | None = None) -> Motion:
        on_faces = self._viscous_part(iterate)[2] if on_faces is None else on_faces
        carried = self.flow.convection.carried(iterate.gradient, iterate.velocity)
        return Motion(carried, on_faces, self.operator.viscous.mean)

    def mismatch(self, iterate: Iterate) -> tuple[Floats, ...]:
        tensor, vector, on_faces = self._viscous_part(iterate)
        if not self.flow.system.is_convected:
            return tensor, vector
        convection = self.flow.convection
        low, high = convection.split(self.share * convection(self.motion(iterate, on_faces)))
        return tensor, vector + low, iterate.force - high

    def linearised(self, iterate: Iterate) -> Linearisation:
        operator, share, viscous = self.operator, self.share, self.operator.viscous
        if self.rheology is not None:
            tangent = self.rheology.tangent(iterate.gradient, self.is_picard)
            porous = self.flow.model.porous
            drag = porous.tangent(iterate.velocity, self.is_picard) if porous else None
            operator = operator.with_tangent(tangent * viscous.fluidity[:, None, None], drag)
        if (carrier := self.carrier) is not None:
            fluidity = viscous.fluidity[:, None, None]
            return Linearisation(
                operator,
                transport=carrier.on_low_modes(),
                carried=lambda x, u: carrier.change(tensors.deviator(fluidity * x), u),
            )
        if not (self.flow.system.is_convected and share):
            return Linearisation(operator)
        return convected(
            operator, self.flow.convection, self.motion(iterate), share, self.is_picard
        )


def convected(
    operator: MixedOperator,
    convection: ConvectiveForce,
    motion: Motion,
    share: float,
    is_picard: bool,
) -> Linearisation:
    """An operator with a share of the convection by a motion, and for Newton, of that motion."""
    viscous = operator.viscous
    carrier = Carrier(convection, motion)
    derivative = None if is_picard else convection.derivative(motion)

    def terms(unknown: Floats, velocity: Floats, on_faces: Floats) -> tuple[Floats, Floats]:
        gradient = tensors.deviator(viscous.fluidity[:, None, None] * unknown)
        carried = convection.carried(gradient, velocity)
        force = derivative(carried, on_faces) if derivative else carrier.transport(carried)
        return convection.split(share * force)

    return Linearisation(operator, terms, carrier.on_low_modes(share))
