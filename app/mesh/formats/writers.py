"""Write the text formats. Coordinates have the digits that give them back exactly."""

from __future__ import annotations

from xml.sax.saxutils import quoteattr

import numpy as np

from app.mesh.formats import cell_tags
from app.mesh.mesh import Mesh
from app.runtime.arrays import Ints, offsets_of, ranges
from app.runtime.errors import InputError


def _points(mesh: Mesh, row: str = "%r %r 0\n") -> str:
    return (row * len(mesh.points)) % tuple(mesh.points.ravel().tolist())


def _rows(sizes: Ints, nodes: Ints, *columns: Ints | int, prefix: str = "") -> str:
    """A line for each element: the leading ``columns``, then its nodes."""
    lead = np.empty((len(sizes), len(columns)), dtype=np.int64)
    for k, column in enumerate(columns):
        lead[:, k] = column
    values = np.insert(nodes, np.repeat(offsets_of(sizes)[:-1], len(columns)), lead.ravel())
    distinct, which = np.unique(sizes + len(columns), return_inverse=True)
    patterns = np.array([prefix + " ".join(["%d"] * n) + "\n" for n in distinct], dtype=object)
    return "".join(patterns[which]) % tuple(values.tolist())


def _polygons(mesh: Mesh, base: int) -> str:
    return _rows(mesh.sides, mesh.vertices + base, mesh.sides)


def off(mesh: Mesh) -> bytes:
    counts = f"{len(mesh.points)} {mesh.cell_count} {len(mesh.faces.points)}"
    return f"OFF\n{counts}\n{_points(mesh)}{_polygons(mesh, 0)}".encode()


def obj(mesh: Mesh) -> bytes:
    return (
        _points(mesh, "v %r %r 0\n") + _rows(mesh.sides, mesh.vertices + 1, prefix="f ")
    ).encode()


def ply(mesh: Mesh) -> bytes:
    header = [
        "ply\nformat ascii 1.0",
        f"element vertex {len(mesh.points)}",
        *(f"property double {axis}" for axis in "xyz"),
        f"element face {mesh.cell_count}",
        f"property list {'uchar' if mesh.sides.max() < 256 else 'int'} int vertex_indices",
        "end_header\n",
    ]
    return ("\n".join(header) + _points(mesh) + _polygons(mesh, 0)).encode()


def typ2(mesh: Mesh) -> bytes:
    points, cells = _points(mesh, "%r %r\n"), _polygons(mesh, 1)
    return f"Vertices\n{len(mesh.points)}\n{points}cells\n{mesh.cell_count}\n{cells}".encode()


def xdmf(mesh: Mesh) -> bytes:
    """One mixed grid of cells and tagged faces, with the tags stored as in a .vtu file."""
    faces, arrays, table = cell_tags.encode(mesh)
    dimension, ones = mesh.dimension, np.ones(len(faces), dtype=np.int64)
    if dimension == 2:
        cells = _rows(mesh.sides, mesh.vertices, 3, mesh.sides) + _rows(
            2 * ones, faces.ravel(), 2, 2
        )
    else:
        triangles = np.insert(mesh.vertices, 0, 3, axis=1).ravel()
        cells = _rows(4 * mesh.sides, triangles, 16, mesh.sides) + _rows(3 * ones, faces.ravel(), 4)
    count, row = mesh.cell_count + len(faces), " ".join(["%r"] * dimension) + "\n"

    def item(kind: str, shape: object, text: str) -> str:
        return (
            f'<DataItem Format="XML" NumberType="{kind}" Precision="8" Dimensions="{shape}">\n'
            f"{text}</DataItem>"
        )

    lines = [
        '<?xml version="1.0"?>\n<Xdmf Version="3.0"><Domain><Grid Name="mesh">',
        f'<Information Name="{cell_tags.TABLE}" Value={quoteattr(table.decode())}/>',
        f'<Geometry GeometryType="{"XYZ"[:dimension]}">',
        item("Float", f"{len(mesh.points)} {dimension}", _points(mesh, row)),
        f'</Geometry>\n<Topology TopologyType="Mixed" NumberOfElements="{count}">',
        item("Int", cells.count(" ") + count, cells),
        "</Topology>",
    ]
    for name, values in arrays.items():
        data = item("Int", len(values), _rows(np.ones(count, dtype=np.int64), values))
        lines.append(f'<Attribute Name="{name}" Center="Cell">{data}</Attribute>')
    return "\n".join([*lines, "</Grid></Domain></Xdmf>\n"]).encode()


def group_numbers(groups: dict[str, Ints], aliases: dict[str, str]) -> dict[str, int]:
    """Each group's own number, or else a free one."""
    numbers: dict[str, int] = {}
    for alias, name in [*((name, name) for name in groups), *aliases.items()]:
        own = alias.isdecimal() and len(alias) < 10 and int(alias) not in (0, *numbers.values())
        if own and name in groups:
            numbers.setdefault(name, int(alias))
    for name in groups:
        numbers.setdefault(name, max(numbers.values(), default=0) + 1)
    return numbers


def simple_cells(mesh: Mesh, cells: Ints, target: str) -> Ints:
    """The corners of some cells in turn, for a ``target`` that holds no other polytopes."""
    top = mesh.dimension
    kinds, sides = (
        ("triangles and quadrilaterals", "corners") if top == 2 else ("tetrahedra", "faces")
    )
    for cell in np.flatnonzero(mesh.sides > 4)[:1]:
        raise InputError(
            f"only {kinds} are written to {target}, and cell {cell} has "
            f"{mesh.sides[cell]} {sides}; write .vtu instead"
        )
    corners = mesh.vertices[ranges(mesh.offsets[cells], mesh.sides[cells])]
    if top == 3:  # a face, and before it the point that it lacks
        base = corners[::4]
        tips = corners.reshape(-1, 12).sum(axis=1) // 3 - base.sum(axis=1)
        corners = np.column_stack([tips, base]).ravel()
    return corners


def msh(mesh: Mesh) -> bytes:
    """Gmsh 2.2, which lists an element once for each of its groups."""
    top = mesh.dimension
    curves = group_numbers(mesh.boundaries, mesh.aliases)
    surfaces = group_numbers(mesh.regions, mesh.region_aliases)
    tagged = np.concatenate([np.zeros(0, dtype=np.int64), *mesh.regions.values()])
    rest = np.setdiff1d(np.arange(mesh.cell_count), tagged)
    cells = np.append(tagged, rest)
    counts = [*map(len, mesh.regions.values()), len(rest)]
    order = np.argsort(cells, kind="stable")
    cell_tag = np.repeat([*(surfaces[name] for name in mesh.regions), 0], counts)[order]
    cells = cells[order]
    edge_tag = np.repeat(
        [curves[name] for name in mesh.boundaries], [*map(len, mesh.boundaries.values())]
    )
    tags = np.append(edge_tag, cell_tag).astype(np.int64)
    sizes = np.append(np.full(len(edge_tag), top), mesh.sides[cells])
    types = sizes - 1 + (top == 3) * (sizes == 4)
    corners = simple_cells(mesh, cells, "Gmsh files")
    names = []
    for dimension, numbers in ((top - 1, curves), (top, surfaces)):
        for name, number in numbers.items():
            if '"' in name or not name.isprintable():
                raise InputError(f"a Gmsh file cannot hold the name {name!r}; write .vtu instead")
            if name != str(number):
                names.append(f'{dimension} {number} "{name}"\n')
    nodes = np.concatenate([*map(np.ravel, mesh.boundaries.values()), corners]) + 1
    numbered = np.column_stack([np.arange(len(mesh.points)) + 1, mesh.points])
    row = "%d %r %r 0\n" if top == 2 else "%d %r %r %r\n"
    sections = {
        "PhysicalNames": (len(names), "".join(names)),
        "Nodes": (
            len(numbered),
            (row * len(numbered)) % tuple(numbered.ravel().tolist()),
        ),
        "Elements": (
            len(sizes),
            _rows(sizes, nodes, np.arange(len(sizes)) + 1, types, 2, tags, tags + 1),
        ),
    }
    body = "".join(f"${key}\n{n}\n{text}$End{key}\n" for key, (n, text) in sections.items() if n)
    return f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{body}".encode()
