"""The solver options that PETSc finds by itself, in ``PETSC_OPTIONS``, .petscrc or a script."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

from app.case.case import Case
from app.settings.declarations import find
from app.settings.option import Setting

_SOURCE = Path("PETSC_OPTIONS or .petscrc")
# A script's own options lie in the same database, as do those of its own prefixed solvers.
_REACHES_OUR_SOLVERS = re.compile(
    r"((sub|mg|redundant|telescope|fieldsplit|deflation|rows|transport|pressure|velocity)_(.+_)?)?"
    r"(ksp|pc|snes|mat|matptap|matmatmult|vec|sf)_.+|rows_form"
)


def with_ambient_options(case: Case, found: Mapping[str, str | None]) -> Case:
    """``case``, with the options that would act on it unseen as its own weakest ones.

    They then count in the choice of the formulation, and are stored in case.opts, which repeats
    the run wherever it is read.
    """
    added = {
        name: Setting(name, value, _SOURCE)
        for name, value in found.items()
        if _REACHES_OUR_SOLVERS.fullmatch(name) and not (find(name) or name in case.petsc_options)
    }
    if not added:
        return case
    own = {name: setting for name, setting in case.settings.items() if name not in added}
    return case.rebuilt(added | own, case.known_dimension)
