"""Refuse what a case may state, and the solver cannot do yet."""

from app.case.case import Case
from app.expressions.vocabulary import NORMALS, SHEAR_RATE
from app.runtime.errors import InputError


def refuse_unbuilt(case: Case) -> None:
    """Raise for the first such option."""
    fields = [case.viscosity, *case.region_viscosity.values(), *case.where.values()]
    fields += [condition.value for condition in case.conditions]
    asked = {
        "-steady": case.steady,
        "-formulation mixed": case.formulation_reason == "-formulation mixed was given",
        "-convection": case.convection,
        "-mesh_scale": case.mesh_scale != 1,
        "-mesh_tags": case.mesh_tags is not None,
        "-mesh_keep_seams": case.mesh_keep_seams,
        **{c.option: c.kind in ("load", "slip", "inflow", "periodic") for c in case.conditions},
        **{field.name: True for field in fields if field.uses(*NORMALS, SHEAR_RATE)},
    }
    for option, is_asked in asked.items():
        if is_asked:
            raise InputError(f"{option}: the solver cannot do this yet")
