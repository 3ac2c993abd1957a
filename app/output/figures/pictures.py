"""The pictures of a run, from its output folder alone. Serial, and with no need of PETSc."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from app.measure.columns import tensor_components
from app.mesh.mesh import Mesh
from app.mesh.read import read_mesh
from app.output import layout
from app.output.figures import data, history, sections, walls
from app.output.figures.fields import MAGNITUDE, PRESSURE, Map, maps_figure
from app.output.figures.mesh import mesh_figure
from app.output.figures.streamlines import streamlines
from app.output.figures.style import render
from app.output.files import replacing, writing
from app.runtime.errors import InputError

Figures = dict[str, Callable[[], Figure]]
ALONG_SLICE = 0.5
"""A slice has streamlines only if this share of the flow's energy on it lies in its plane."""


def _flow_map(mesh: Mesh, section: sections.Section) -> Map:
    """The speed; for a problem with no velocity, the size of the deviator."""
    fields = section.fields
    if "velocity" not in fields:
        deviator = fields["stress"] + fields["pressure"] * np.eye(mesh.dimension).ravel()
        return Map(
            section, "$|\\mathrm{dev}\\,\\sigma|$", np.linalg.norm(deviator, axis=2), MAGNITUDE
        )
    velocity, lines = fields["velocity"].astype(float), []
    along = velocity[..., section.plane.axes]
    if np.nansum(along**2) > ALONG_SLICE * np.nansum(velocity**2):
        edges = section.plane.edges(mesh, mesh.boundary_faces)
        lines = streamlines(along, section.low, section.high, edges)
    return Map(section, "speed", np.linalg.norm(velocity, axis=2), MAGNITUDE, lines)


def _varies(maps: Sequence[Map]) -> bool:
    values = np.concatenate([shown.values[np.isfinite(shown.values)] for shown in maps])
    return bool(values.size and np.ptp(values) > 1e-5 * abs(values).max())


def _field_maps(mesh: Mesh, cuts: Sequence[sections.Section]) -> dict[str, list[Map]]:
    """The maps in each picture of a frame. Tensors are shown on the first section alone."""
    first, flows = cuts[0], [_flow_map(mesh, cut) for cut in cuts]
    names = tensor_components(mesh.dimension**2)

    def scalar(name: str, **style: Any) -> list[Map]:
        return [Map(cut, name.replace("_", " "), cut.fields[name][..., 0], **style) for cut in cuts]

    def components(name: str, title: str, wanted: Sequence[str]) -> list[Map]:
        return [Map(first, title % ij, first.fields[name][..., names.index(ij)]) for ij in wanted]

    pressures, vorticity = scalar("pressure", colours=PRESSURE), scalar("vorticity")
    if mesh.dimension == 3:
        sizes = (np.linalg.norm(cut.fields["vorticity"], axis=2) for cut in cuts)
        vorticity = [Map(c, "|vorticity|", s, MAGNITUDE) for c, s in zip(cuts, sizes, strict=True)]
    upper = [ij for ij in names if ij[0] <= ij[1]]
    maps = {
        "overview": [flows[0], replace(pressures[0], with_cells=True)],
        **({"speed": flows} if "velocity" in first.fields else {}),
        "pressure": pressures,
        "vorticity": vorticity,
        "stress": components("stress", "pseudo-stress $\\sigma_{%s}$", names),
        "cauchy_stress": components("cauchy_stress", "Cauchy stress $T_{%s}$", upper),
    }
    if "polymer_stress" in first.fields:
        maps["polymer_stress"] = components("polymer_stress", "polymer stress $\\tau_{%s}$", upper)
    for name, style in (
        ("polymer_stretch", {"colours": MAGNITUDE}),
        ("viscosity", {"colours": colormaps["cividis"], "logarithmic": True}),
        ("shear_rate", {"colours": MAGNITUDE}),
    ):
        if name in first.fields and _varies(shown := scalar(name, **style)):
            maps[name] = shown
    indicators = [name for name in first.fields if name.startswith("error_indicator")]
    for name in (name.removeprefix("error_indicator_") for name in indicators[1:]):
        maps[f"scalar_{name}"] = scalar(name, colours=colormaps["RdYlBu_r"])
        maps["overview"] += maps[f"scalar_{name}"][: len(maps["overview"]) < 4]
    for name in indicators:
        shown = scalar(name, colours=PRESSURE, logarithmic=True, with_cells=True)
        least = 1e-6 * max(np.nanmax(one.values, initial=1e-30) for one in shown)
        maps[name] = [replace(m, values=np.maximum(m.values, least)) for m in shown]
    return maps


def _frame_figures(mesh: Mesh, path: Path, when: str, through: Sequence[float] | None) -> Figures:
    planes, grid = sections.planes(mesh, through), data.read_grid(path)
    for name in ("cell", "rank", "degree"):
        grid.GetCellData().RemoveArray(name)
    cuts = sections.fullest_first([sections.sample(grid, plane) for plane in planes])
    maps = _field_maps(mesh, cuts)
    figures: Figures = {name: partial(maps_figure, mesh, maps[name], when) for name in maps}
    surface = path.parents[1] / layout.WALL_FRAMES / path.name
    if mesh.dimension == 3 and surface.exists():
        shown = data.read_wall_surface(surface)
        figures["wall_shear"] = partial(walls.wall_surface_figure, *shown, when)
    return figures


def _figures(folder: Path, frame: int | None, through: Sequence[float] | None) -> Figures:
    frames = data.list_frames(folder)
    if frame is not None and not -len(frames) <= frame < len(frames):
        cure = f"give 0 to {len(frames) - 1}" if frames else "run with -output_every above 0"
        raise InputError(
            f"-frame {frame}: the number of frames in {folder} is {len(frames)}; {cure}"
        )
    mesh, columns = read_mesh(folder / layout.MESH), data.read_history(folder)
    ranks, boundaries = data.read_partition(folder, mesh)
    cells = partial(mesh_figure, mesh, ranks, boundaries)
    figures: Figures = {"overview": cells}
    if frames:
        time, path = frames[-1 if frame is None else frame]
        is_steady = len(frames) == 1 and path.name != layout.frame_name(0)  # others start there
        figures = _frame_figures(mesh, path, "" if is_steady else f", $t$ = {time:.6g}", through)
        if frame is not None:
            return {f"{name}_{path.stem}": draw for name, draw in figures.items()}
    if tables := data.read_wall_tables(folder, boundaries):
        figures["wall_shear"] = partial(walls.along_walls_figure, tables)
    figures["mesh"] = cells
    if history.boundary_names(columns):
        figures["forces"] = partial(history.forces_figure, columns, np.ptp(mesh.points, 0).max())
    if history.probe_names(columns):
        figures["probes"] = partial(history.probes_figure, columns)
    if lines := data.read_lines(folder):
        figures["lines"] = partial(history.lines_figure, lines, history.scalar_names(columns))
    if history.scalar_names(columns) and len(columns["time"]) > 1:
        figures["scalars"] = partial(history.scalars_figure, columns)
    if rounds := data.read_rounds(folder):
        figures["accuracy"] = partial(history.rounds_figure, rounds)
    if columns:
        figures["iterations"] = partial(history.iterations_figure, columns)
    return figures


def plot_folder(
    folder: Path,
    file_format: str = "png",
    frame: int | None = None,
    output: Path | None = None,
    through: Sequence[float] | None = None,
) -> list[Path]:
    """Draw a run into ``output`` (by default ``folder``/plots); the first path is an overview.

    With a ``frame``, which indexes those written, only its fields are drawn, named by its step.
    The slices of a 3D run pass ``through`` a point, by default the domain's centroid.
    """
    folder = Path(folder)
    with data.reading(folder):
        if not (folder / layout.MESH).is_file():
            cause = f"has no {layout.MESH}" if folder.is_dir() else "is not a folder"
            raise InputError(f"{folder} {cause}; name the -output folder of a run")
    figures, output = _figures(folder, frame, through), Path(output or folder / layout.PLOTS)
    with writing(output):
        output.mkdir(parents=True, exist_ok=True)
    paths = [output / f"{name}.{file_format}" for name in figures]
    for path, draw in zip(paths, figures.values(), strict=True):
        picture = render(draw, file_format)
        with replacing(path) as file:
            file.write(picture)
    return paths
