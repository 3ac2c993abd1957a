"""What rounding may spoil at an extreme step, and what the paper's solvers may get wrong."""

from __future__ import annotations

from collections.abc import Iterator

from app.formulations.base import Formulation
from app.formulations.matrix import PaperMatrix
from app.physics.model import Model
from app.runtime.errors import InputError, SolverError

ROUNDING = 1e-17
"""The relative rounding error of a step, for each unit of stiffness."""
_BRIEF, _HOPELESS = 1e-12, 1e-18
"""At these shares of the viscous time, rounding leaves a flow's pressure four digits, and none."""


def _is_shorter(model: Model, share: float) -> bool:
    """Whether a flow's step is below a share of its viscous time. Collective."""
    case = model.case
    return case.is_flow and not case.has_steady_flow and case.dt < share * model.decay_time()


def _too_short(model: Model, outcome: str) -> str:
    return (
        "-dt is too small for double precision, beside a viscous time of "
        f"{model.decay_time():.2g}: {outcome}; check the units, or lengthen it"
    )


def _too_long(model: Model, outcome: str) -> str:
    cure = "check the units of the mesh, -viscosity and -density, or shorten -dt"
    if model.case.is_flow:
        cure = "the mixed formulation, with -solver auto, has no such limit"
    return (
        f"-dt {model.case.dt:g} is so long for this mesh and fluid, whose viscous time is "
        f"{model.decay_time():.2g}, that with the paper's matrix in double precision {outcome}; "
        f"{cure}"
    )


def refuse_extreme_steps(flow: Formulation) -> None:
    """Collective."""
    model = flow.model
    if _is_shorter(model, _HOPELESS):
        raise SolverError(_too_short(model, "the pressure would be lost in rounding"))
    if isinstance(flow, PaperMatrix) and ROUNDING * flow.stiffness() > 1e-3:
        raise InputError(_too_long(model, "the result could not be trusted"))


def cautions(flow: Formulation) -> Iterator[str]:
    """Collective."""
    model, solver = flow.model, flow.solver
    if _is_shorter(model, _BRIEF):
        yield _too_short(model, "rounding may spoil the pressure")
    if not isinstance(flow, PaperMatrix):
        return
    if (rounding := ROUNDING * flow.stiffness()) > 1e-6:
        yield _too_long(model, f"rounding errors may reach {rounding:.0e}")
    if flow.weak_faces:
        yield (
            "on some faces the penalty is too small to guarantee stability; "
            "-penalty trace with -penalty_alpha above 1 is safe on any mesh"
        )
    is_direct = solver.ksp.getType() == "preonly"
    if is_direct and _is_shorter(model, 1e-9):
        yield (
            "at so small a -dt, rounding in the factors spoils the pressure for some steps after "
            "a sudden change; use -solver robust or auto"
        )
    blind = not is_direct and solver.coarse is None
    if blind and solver.ksp.rtol * model.decay_time() > 1e-4 * model.case.dt:
        yield (
            "at this -dt a small residual says little about the pressure; "
            "use a deflated solver, such as -solver auto, or a smaller -ksp_rtol"
        )
