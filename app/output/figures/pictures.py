"""The pictures of a run, from its output folder alone. Serial, and with no need of PETSc."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from app.mesh.mesh import Mesh
from app.mesh.read import read_mesh
from app.output import layout
from app.output.figures import data as plot_data
from app.output.figures import history as figure_history
from app.output.figures.fields import (
    MAGNITUDE,
    PRESSURE,
    Map,
    boundary_edges,
    maps_figure,
    mesh_figure,
)
from app.output.figures.streamlines import streamlines
from app.output.figures.style import render
from app.output.files import replacing, writing
from app.output.samples import tensor_components
from app.runtime.errors import InputError


def _field_maps(mesh: Mesh, frame: plot_data.Frame) -> dict[str, list[Map]]:
    """The maps in each picture of a frame."""
    fields = frame.fields
    pressure = Map("pressure", fields["pressure"][..., 0], PRESSURE)
    if "velocity" in fields:
        velocity = fields["velocity"][..., :2].astype(float)
        lines = streamlines(velocity, frame.low, frame.high, boundary_edges(mesh))
        first = Map("speed", np.linalg.norm(velocity, axis=2), MAGNITUDE, lines)
    else:
        deviator = fields["stress"] + fields["pressure"] * np.array([1.0, 0, 0, 1])
        first = Map("$|\\mathrm{dev}\\,\\sigma|$", np.linalg.norm(deviator, axis=2), MAGNITUDE)

    def components(name: str, title: str, wanted: tuple[int, ...]) -> list[Map]:
        return [Map(title % tensor_components(4)[k], fields[name][..., k]) for k in wanted]

    return {
        "overview": [first, replace(pressure, with_cells=True)],
        **({"speed": [first]} if "velocity" in fields else {}),
        "pressure": [pressure],
        "vorticity": [Map("vorticity", fields["vorticity"][..., 0])],
        "stress": components("stress", "pseudo-stress $\\sigma_{%s}$", (0, 1, 2, 3)),
        "cauchy_stress": components("cauchy_stress", "Cauchy stress $T_{%s}$", (0, 1, 3)),
    }


def _figures(folder: Path, frame: int | None) -> dict[str, Callable[[], Figure]]:
    frames = plot_data.list_frames(folder)
    if frame is not None and not -len(frames) <= frame < len(frames):
        cure = f"give 0 to {len(frames) - 1}" if frames else "run with -output_every above 0"
        raise InputError(
            f"-frame {frame}: the number of frames in {folder} is {len(frames)}; {cure}"
        )
    mesh, history = read_mesh(folder / layout.MESH), plot_data.read_history(folder)
    cells = partial(mesh_figure, mesh, *plot_data.read_partition(folder, mesh))
    figures: dict[str, Callable[[], Figure]] = {"overview": cells}
    if frames:
        time, path = frames[-1 if frame is None else frame]
        shown, suffix = plot_data.read_frame(time, path), "" if frame is None else f"_{path.stem}"
        figures = {
            name + suffix: partial(maps_figure, mesh, shown, maps)
            for name, maps in _field_maps(mesh, shown).items()
        }
    if frame is None:
        figures["mesh"] = cells
        if figure_history.boundary_names(history):
            figures["forces"] = partial(figure_history.forces_figure, history)
        if history:
            figures["iterations"] = partial(figure_history.iterations_figure, history)
    return figures


def plot_folder(
    folder: Path, file_format: str = "png", frame: int | None = None, output: Path | None = None
) -> list[Path]:
    """Draw a run into ``output`` (by default ``folder``/plots); the first path is an overview.

    With a ``frame``, which indexes those written, only its fields are drawn, named by its step.
    """
    folder = Path(folder)
    with plot_data.reading(folder):
        if not (folder / layout.MESH).is_file():
            cause = f"has no {layout.MESH}" if folder.is_dir() else "is not a folder"
            raise InputError(f"{folder} {cause}; name the -output folder of a run")
    figures, output = _figures(folder, frame), Path(output or folder / layout.PLOTS)
    with writing(output):
        output.mkdir(parents=True, exist_ok=True)
    paths = [output / f"{name}.{file_format}" for name in figures]
    for path, draw in zip(paths, figures.values(), strict=True):
        picture = render(draw, file_format)
        with replacing(path) as file:
            file.write(picture)
    return paths
