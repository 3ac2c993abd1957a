"""The jobs' geometries in Netgen, and their flows in NGSolve's Taylor-Hood elements.

Cells are curved to the velocity's order. The system is condensed and factored, on one thread.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import meshio
import ngsolve as ng
import numpy as np
from netgen import meshing, occ

from benchmarks.accuracy_cases import STEP

VISCOSITY, DENSITY, INFLOW = 3.5e-3, 1060, 4e-6
"""Those of the vessel, in SI units."""


def _named(shape: Any, inlet: float, outlet: float) -> Any:
    for edge in shape.edges:
        ends = [vertex.p[0] for vertex in edge.vertices]
        for name, x in (("inlet", inlet), ("outlet", outlet)):
            if max(abs(end - x) for end in ends) < 1e-9:
                edge.name = name
        edge.name = edge.name or "walls"
    return shape


def _disc(x: float, y: float, radius: float, name: str) -> Any:
    disc = occ.WorkPlane().Circle(x, y, radius).Face()
    disc.edges.name = name
    return disc


def cylinder(size: float, near: float) -> Any:
    body = _disc(0, 0, 1, "body")
    body.edges.maxh = near
    channel = _named(occ.WorkPlane().MoveTo(-10, -2).Rectangle(20, 4).Face(), -10, 10)
    return occ.OCCGeometry(channel - body, dim=2).GenerateMesh(maxh=size)


def polygon(size: float, levels: int) -> Any:
    """With so many ``levels`` of ever smaller cells at the two corners that jut into the fluid."""
    pen = occ.WorkPlane().MoveTo(*STEP[0])
    for corner in STEP[1:]:
        pen.LineTo(*corner)
    shape = _named(pen.Close().Face(), 0, 3)
    for vertex in shape.vertices:
        vertex.hpref = abs(vertex.p[1] - 0.5) < 1e-9
    mesh = ng.Mesh(occ.OCCGeometry(shape, dim=2).GenerateMesh(maxh=size))
    if levels:
        mesh.RefineHP(levels, 0.2)
    return mesh.ngmesh


def discs(size: float, near: float, file: Path) -> Any:
    given, shape = json.loads(file.read_text()), _named(occ.Rectangle(1, 1).Face(), 0, 1)
    for centre in given["centres"]:
        disc = _disc(*centre, given["radius"], "walls")
        disc.edges.maxh = near
        shape -= disc
    return occ.OCCGeometry(shape, dim=2).GenerateMesh(maxh=size, curvaturesafety=1)


def sphere(size: float, near: float) -> Any:
    tube, body = occ.Cylinder((-3, 0, 0), occ.X, r=1, h=6), occ.Sphere((0, 0, 0), 0.5)
    tube.faces.name, body.faces.name, body.faces.maxh = "walls", "body", near
    return occ.OCCGeometry(tube - body).GenerateMesh(maxh=size, curvaturesafety=1, grading=0.5)


def vessel(file: Path) -> Any:
    given, mesh = meshio.read(file), meshing.Mesh(dim=3)
    mesh.AddPoints(np.ascontiguousarray(1e-3 * given.points))
    for name, (_, dimension) in given.field_data.items():
        kind = "triangle" if dimension == 2 else "tetra"
        cells = given.cells_dict[kind][given.cell_sets_dict[name][kind]].astype(np.int32)
        mesh.AddElements(int(dimension), mesh.AddRegion(name, int(dimension)), cells, base=0)
    return mesh


def _spaces(grid: Any, order: int, walls: str, is_curved: bool = True) -> tuple[Any, Any]:
    ng.SetNumThreads(1)
    mesh = ng.Mesh(grid)
    if is_curved:
        mesh.Curve(order)
    return mesh, ng.VectorH1(mesh, order=order, dirichlet=walls) * ng.H1(mesh, order=order - 1)


def _terms(u: Any, p: Any, v: Any, q: Any, viscosity: float = 1.0) -> Any:
    return viscosity * ng.InnerProduct(ng.grad(u), ng.grad(v)) - ng.div(u) * q - ng.div(v) * p


def _solve(space: Any, solution: Any, load: Any) -> None:
    (u, p), (v, q) = space.TnT()
    terms = (_terms(u, p, v, q) - 1e-10 * p * q) * ng.dx
    form = ng.BilinearForm(terms, condense=True, symmetric=True).Assemble()
    factor, x = form.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky"), solution.vec
    load.data += form.harmonic_extension_trans * load
    x.data += factor * (load - form.mat * x).Evaluate()
    x.data += form.harmonic_extension * x
    x.data += form.inner_solve * load


def drag(grid: Any, order: int) -> float:
    """From the residual of the balance of momentum, which doubles its order."""
    mesh, space = _spaces(grid, order, "inlet|walls|body")
    solution, test = ng.GridFunction(space), ng.GridFunction(space)
    along = ng.CF((1, 0, 0)[: mesh.dim])
    (u, p), (v, q) = solution.components, test.components
    if mesh.dim == 2:
        u.Set(1.5 * (1 - ng.y**2 / 4) * along, definedon=mesh.Boundaries("inlet"))
    else:  # the sphere moves, and the tube rests
        u.Set(-along, definedon=mesh.Boundaries("body"))
    _solve(space, solution, ng.GridFunction(space).vec)
    v.Set(along, definedon=mesh.Boundaries("body"))
    return -float(ng.Integrate(_terms(u, p, v, q), mesh, order=2 * order))


def flow_rate(grid: Any, order: int) -> float:
    """Under a unit pressure drop."""
    mesh, space = _spaces(grid, order, "walls")
    solution, v = ng.GridFunction(space), space.TestFunction()[0]
    _solve(space, solution, ng.LinearForm(v[0] * ng.ds("inlet")).Assemble().vec)
    inlet = mesh.Boundaries("inlet")
    return float(ng.Integrate(solution.components[0][0], mesh, definedon=inlet, order=order))


def _developed(mesh: Any, order: int) -> Any:
    """The profile of a long duct with the inlet's polygon as its section."""
    space = ng.H1(mesh, order=order, dirichlet="walls", definedon=mesh.Boundaries("inlet"))
    (u, v), profile = space.TnT(), ng.GridFunction(space)
    form = ng.BilinearForm(ng.grad(u).Trace() * ng.grad(v).Trace() * ng.ds("inlet")).Assemble()
    load = ng.LinearForm(v * ng.ds("inlet")).Assemble()
    profile.vec.data = form.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky") * load.vec
    return profile


def inlet_pressure(grid: Any, order: int) -> float:
    """With inertia, by Newton's method from rest, and no finer than the job needs."""
    mesh, space = _spaces(grid, order, "inlet|walls", is_curved=False)
    solution, inlet = ng.GridFunction(space), mesh.Boundaries("inlet")
    speed, pressure = solution.components
    speed.Set(ng.CF((_developed(mesh, order), 0, 0)), definedon=inlet)
    speed.vec.data *= INFLOW / ng.Integrate(speed[0], mesh, definedon=inlet)
    (u, p), (v, q) = space.TnT()
    terms = _terms(u, p, v, q, VISCOSITY) + DENSITY * (ng.grad(u) * u) * v - 1e-8 * p * q
    form, values = ng.BilinearForm(terms.Compile() * ng.dx, condense=True), [0.0]
    area = ng.Integrate(1, mesh, definedon=inlet)
    while len(values) < 12 and (len(values) < 2 or abs(values[-2] / values[-1] - 1) > 1e-2):
        ng.solvers.Newton(form, solution, maxit=1, inverse="umfpack", printing=False)
        values.append(ng.Integrate(pressure, mesh, definedon=inlet) / area)
    return values[-1]
