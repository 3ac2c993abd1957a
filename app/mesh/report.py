"""The report on a mesh that ``python -m app mesh`` prints."""

from __future__ import annotations

import numpy as np

from app.mesh.measures import box_diagonals, corner_angles, face_measures
from app.mesh.mesh import Mesh
from app.runtime.arrays import Floats, Ints

#: By dimension: what a face is called, its measure, a cell's measure, and the sides of a box.
WORDS = {
    2: ("edge", "length", "area", "left, right, bottom, top"),
    3: ("triangle", "area", "volume", "left, right, bottom, top, back, front"),
}


def describe(mesh: Mesh) -> str:
    """The mesh's sizes, quality, names and repairs, a line for each."""
    lines = [f"{label:<20}{text}" for label, text in _totals(mesh)]
    lines += ["", f"{'quality':<32}{'least':>11}{'median':>11}{'greatest':>11}"]
    for label, values in _quality(mesh).items():
        spread = "".join(f"{value:>11.4g}" for value in np.percentile(values, [0, 50, 100]))
        lines.append(f"  {label:<30}{spread}")
    for title, rows in (("boundaries", _boundaries(mesh)), ("regions", _regions(mesh))):
        if rows:
            width = max(len(name) for name, _ in rows) + 2
            lines += ["", title, *(f"  {name:<{width}}{text}" for name, text in rows)]
    if mesh.notes:
        lines += ["", "repairs and changes", *(f"  {note}" for note in mesh.notes)]
    return "\n".join(lines)


def _totals(mesh: Mesh) -> list[tuple[str, str]]:
    face, face_measure, measure, _ = WORDS[mesh.dimension]
    corners = mesh.points[np.unique(mesh.vertices)]
    box = np.column_stack([corners.min(axis=0), corners.max(axis=0)]).ravel()
    cells = str(mesh.cell_count)
    if mesh.dimension == 2:
        reflex = mesh.corner_cells[corner_angles(mesh) > np.pi + 1e-6]
        cells += f" ({len(np.unique(reflex))} not convex)"
    return [
        ("cells", cells),
        ("points", str(len(mesh.points))),
        (f"{face}s", f"{len(mesh.faces.points)} ({len(mesh.boundary_faces)} on the boundary)"),
        (measure, f"{mesh.measures.sum():.10g}"),
        (f"boundary {face_measure}", f"{mesh.boundary_measure:.10g}"),
        ("box", ",".join(f"{value:.10g}" for value in box)),
    ]


def _quality(mesh: Mesh) -> dict[str, Floats]:
    sizes = {"size (box diagonal)": box_diagonals(mesh), WORDS[mesh.dimension][2]: mesh.measures}
    return sizes | (_polygons(mesh) if mesh.dimension == 2 else _polyhedra(mesh))


def _polygons(mesh: Mesh) -> dict[str, Floats]:
    starts, faces = mesh.offsets[:-1], mesh.faces
    lengths = face_measures(mesh)[faces.of_corner]
    interior = faces.cells[faces.of_corner, 1] >= 0
    return {
        "sides": mesh.sides,
        "interior sides": np.bincount(mesh.corner_cells, interior),
        "roundness (1 for a disc)": 4 * np.pi * mesh.areas / np.add.reduceat(lengths, starts) ** 2,
        "smallest angle (degrees)": np.degrees(np.minimum.reduceat(corner_angles(mesh), starts)),
        "shortest edge / sqrt(area)": np.minimum.reduceat(lengths, starts) / np.sqrt(mesh.areas),
    }


def _polyhedra(mesh: Mesh) -> dict[str, Floats]:
    from app.mesh.distribute.skeleton import join_faces

    faces, count = mesh.faces, mesh.cell_count
    surfaces = np.bincount(mesh.corner_cells, face_measures(mesh)[faces.of_corner])
    flat = join_faces(mesh, faces.cells, faces.points, np.zeros_like(faces.cells[:, 0])).pairs
    neighbours = np.concatenate(np.divmod(np.unique(flat @ [count, 1]), count))
    return {
        "triangles": mesh.sides,
        "neighbours": np.bincount(neighbours, minlength=count),
        "flat interior faces": np.bincount(flat.ravel(), minlength=count),
        "roundness (1 for a ball)": np.cbrt(36 * np.pi * mesh.measures**2) / surfaces,
    }


def _with_aliases(name: str, aliases: dict[str, str]) -> str:
    others = [alias for alias, target in aliases.items() if target == name and alias != name]
    return f"{name} (also {', '.join(others)})" if others else name


def _size(members: Ints, noun: str, measure: str, values: Floats) -> str:
    plural = "" if len(members) == 1 else "s"
    return f"{len(members)} {noun}{plural}, {measure} {values[members].sum():.10g}"


def _boundaries(mesh: Mesh) -> list[tuple[str, str]]:
    face, measure, _, sides = WORDS[mesh.dimension]
    values, named, rows = face_measures(mesh), [np.array([-1])], []
    for name, corners in mesh.boundaries.items():
        named.append(faces := mesh.find_faces(corners))
        inside = np.count_nonzero(mesh.faces.cells[faces, 1] >= 0)
        size = _size(faces, face, measure, values) + f"; {inside} between cells" * bool(inside)
        rows.append((_with_aliases(name, mesh.aliases), size))
    unnamed = np.setdiff1d(mesh.boundary_faces, np.concatenate(named))
    if len(unnamed):
        size = _size(unnamed, face, measure, values)
        rows.append(("(no name)", f"{size}; use {sides}, rest or -bc_NAME_where"))
    return rows


def _regions(mesh: Mesh) -> list[tuple[str, str]]:
    measure = WORDS[mesh.dimension][2]
    return [
        (_with_aliases(name, mesh.region_aliases), _size(cells, "cell", measure, mesh.measures))
        for name, cells in mesh.regions.items()
    ]


def throat_warnings(throats: tuple[int, ...], axis: int) -> list[str]:
    """What to say of an image with these ``Mesh.throats`` if the flow is along an axis."""
    width = throats[axis]
    return [
        f"every path along {'xyz'[axis]} has a throat that is at most {width} "
        f"{'voxel' if width == 1 else 'voxels'} wide, so the image fixes the flow only roughly; "
        "scan at a finer resolution"
    ] * (0 < width < 4)
