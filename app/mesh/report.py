"""Measures of a mesh's cells, and the report that ``python -m app mesh`` prints."""

from __future__ import annotations

import numpy as np

from app.mesh.mesh import Mesh
from app.runtime.arrays import Floats, Ints


def face_lengths(mesh: Mesh) -> Floats:
    """The length of each face."""
    start, end = mesh.faces.points.T
    return np.linalg.norm(mesh.points[end] - mesh.points[start], axis=1)


def corner_angles(mesh: Mesh) -> Floats:
    """The interior angle at each corner, between 0 and 2π."""
    out = mesh.points[mesh.next_vertices] - mesh.points[mesh.vertices]
    into = np.roll(out, 1, axis=0)
    into[mesh.offsets[:-1]] = out[mesh.offsets[1:] - 1]
    cross = into[:, 0] * out[:, 1] - into[:, 1] * out[:, 0]
    return np.pi - np.arctan2(cross, (into * out).sum(axis=1))


def box_diagonals(mesh: Mesh) -> Floats:
    """The diagonal of each cell's bounding box; the largest is the paper's h."""
    corners, starts = mesh.points[mesh.vertices], mesh.offsets[:-1]
    extent = np.maximum.reduceat(corners, starts) - np.minimum.reduceat(corners, starts)
    return np.linalg.norm(extent, axis=1)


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
    corners = mesh.points[mesh.vertices]
    box = np.column_stack([corners.min(axis=0), corners.max(axis=0)]).ravel()
    reflex = mesh.corner_cells[corner_angles(mesh) > np.pi + 1e-6]
    return [
        ("cells", f"{mesh.cell_count} ({len(np.unique(reflex))} not convex)"),
        ("points", str(len(mesh.points))),
        ("edges", f"{len(mesh.faces.points)} ({len(mesh.boundary_faces)} on the boundary)"),
        ("area", f"{mesh.areas.sum():.10g}"),
        ("boundary length", f"{mesh.boundary_length:.10g}"),
        ("box", ",".join(f"{value:.10g}" for value in box)),
    ]


def _quality(mesh: Mesh) -> dict[str, Floats]:
    starts, faces = mesh.offsets[:-1], mesh.faces
    lengths = face_lengths(mesh)[faces.of_corner]
    interior = faces.cells[faces.of_corner, 1] >= 0
    return {
        "size (box diagonal)": box_diagonals(mesh),
        "area": mesh.areas,
        "sides": mesh.sides,
        "interior sides": np.bincount(mesh.corner_cells, interior),
        "roundness (1 for a disc)": 4 * np.pi * mesh.areas / np.add.reduceat(lengths, starts) ** 2,
        "smallest angle (degrees)": np.degrees(np.minimum.reduceat(corner_angles(mesh), starts)),
        "shortest edge / sqrt(area)": np.minimum.reduceat(lengths, starts) / np.sqrt(mesh.areas),
    }


def _with_aliases(name: str, aliases: dict[str, str]) -> str:
    others = [alias for alias, target in aliases.items() if target == name and alias != name]
    return f"{name} (also {', '.join(others)})" if others else name


def _size(members: Ints, noun: str, measure: str, values: Floats) -> str:
    plural = "" if len(members) == 1 else "s"
    return f"{len(members)} {noun}{plural}, {measure} {values[members].sum():.10g}"


def _boundaries(mesh: Mesh) -> list[tuple[str, str]]:
    groups = {
        _with_aliases(name, mesh.aliases): mesh.find_faces(edges)
        for name, edges in mesh.boundaries.items()
    }
    unnamed = np.setdiff1d(mesh.boundary_faces, np.concatenate([[-1], *groups.values()]))
    lengths = face_lengths(mesh)
    rows = [(name, _size(faces, "edge", "length", lengths)) for name, faces in groups.items()]
    if len(unnamed):
        size = _size(unnamed, "edge", "length", lengths)
        rows.append(("(no name)", f"{size}; use left, right, bottom, top, rest or -bc_NAME_where"))
    return rows


def _regions(mesh: Mesh) -> list[tuple[str, str]]:
    return [
        (_with_aliases(name, mesh.region_aliases), _size(cells, "cell", "area", mesh.areas))
        for name, cells in mesh.regions.items()
    ]
