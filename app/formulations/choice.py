"""The formulation that solves a model."""

from functools import cache

from app.formulations.base import Formulation
from app.formulations.convected import Convected
from app.formulations.coupled import Coupled
from app.formulations.mixed import Mixed
from app.formulations.nonlinear import Nonlinear
from app.formulations.paper import Paper
from app.formulations.polymer.elastic import Elastic
from app.formulations.stress import Stress
from app.physics.model import Model


@cache
def _around(outer: type[Mixed], kind: type[Mixed]) -> type[Mixed]:
    return outer if kind is Mixed else type(outer.__name__ + kind.__name__, (outer, kind), {})


def formulate(model: Model, length: float) -> Formulation:
    """Collective."""
    case = model.case
    if case.formulation == "stress":
        return (Stress if case.is_flow else Paper)(model, length)
    kind = Convected if case.convection else Mixed
    if not model.fluid.is_newtonian or (case.convection and case.has_steady_flow):
        kind = Nonlinear
    if case.polymer:
        kind = _around(Elastic, kind)
    if case.scalars or (case.steady_flow and not case.polymer):
        kind = _around(Coupled, kind)
    return kind(model, length)
