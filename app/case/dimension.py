"""The dimension of a case, which its mesh decides. A mesh file is read only after the case."""

from __future__ import annotations

from collections.abc import Mapping

from app.settings.given import Given, is_mesh
from app.settings.images import ImageArray
from app.settings.option import Setting
from app.settings.sources import is_generated

_GENERATED = {"quad": 2, "tri": 2, "hex": 3, "tet": 3}


def _dimension_of_mesh(given: Given) -> int | None:
    mesh = given["mesh"]
    if is_mesh(mesh):
        return int(mesh.dimension)
    if isinstance(mesh, ImageArray):
        return mesh.values.ndim if mesh.values.ndim in (2, 3) else None
    if mesh is None or not is_generated(mesh):
        return None
    kind = mesh.partition(":")[0]
    of_box = len(given["mesh_box"]) // 2
    if "mesh_box" in given and _GENERATED.get(kind, of_box) != of_box:
        d = _GENERATED[kind]
        raise given.settings["mesh_box"].error(
            f"the mesh {mesh} is {d}D, so this needs {2 * d} numbers, not {2 * of_box}"
        )
    return _GENERATED.get(kind, of_box)


def in_dimension(settings: Mapping[str, Setting], dimension: int | None) -> tuple[Given, bool]:
    """The settings converted for the mesh's dimension, and whether that is known yet.

    Until it is, they are converted for the dimension that most of them fit.
    """
    shape = {name: settings[name] for name in ("mesh", "mesh_box") if name in settings}
    dimension = dimension or _dimension_of_mesh(Given(shape, 2))
    given = Given(settings, dimension or 2)
    if given.misfits and dimension:
        raise given.misfits[0]
    if given.misfits:
        given = min(given, Given(settings, 3), key=lambda trial: len(trial.misfits))
    return given, dimension is not None
