"""Unsteady Stokes flow in pseudo-stress form, by discontinuous Galerkin on polytopal meshes.

The names below load on first use, so that importing the package starts neither NumPy nor MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from app.api import Simulation, run
    from app.case.build import build_case
    from app.mesh.mesh import Mesh
    from app.runtime.errors import InputError, SolverError
    from app.studies.permeability.study import permeability

__version__ = "0.3.0"
__all__ = ["InputError", "Mesh", "Simulation", "SolverError", "build_case", "permeability", "run"]

_HOMES = {
    "InputError": "app.runtime.errors",
    "Mesh": "app.mesh.mesh",
    "Simulation": "app.api",
    "SolverError": "app.runtime.errors",
    "build_case": "app.case.build",
    "permeability": "app.studies.permeability.study",
    "run": "app.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'app' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
