"""The rounds for one direction. Each gives a record of plain numbers. All here is collective."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from app.case.conditions import Wall
from app.domain.labels import cell_degrees
from app.domain.scan import Scan, distribute_scan
from app.loops.accuracy import MOST_ROUNDS, OUT_OF_ROUNDS, out_of_room
from app.loops.evolution import Evolution
from app.loops.planning import unknowns
from app.loops.refinement import Refinement
from app.measure.bare import over_walls
from app.mesh.generate.image.cuts import Cuts
from app.runtime.arrays import Floats, Ints
from app.runtime.collective import collective
from app.runtime.errors import SolverError
from app.solvers.budget import total_memory
from app.studies.permeability import scans
from app.studies.permeability.request import Request
from app.studies.permeability.sample import Outline, Sample

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

SHIFT = 0.1
"""The wall sensitivity is that to a move of so many voxels."""
_BYTES, _PIXELS = 1200, 200
"""The memory for an unknown of a scan, with room to spare; the width of a mesh's picture."""
_COARSENING = {
    "pressure_coarsening_pc_gamg_threshold": 0,
    "pressure_coarsening_pc_least_aggregate": 0,
    "velocity_coarsening_pc_least_aggregate": 0,
    "velocity_coarsening_pc_gamg_threshold": 0,
    "velocity_coarsening_pc_gamg_agg_nsmooths": 0,
}
"""The walls hold the velocity everywhere, so its cheapest aggregates will do; the pressure needs
small ones."""


@dataclass
class Direction:
    """What is known along an axis. Only rank 0 has a scan's ``levels``, and the ``speeds``.

    Those lie on the middle slice that holds the axis. ``obstacle`` says why the rounds have ended.
    """

    axis: int
    porosity: float
    records: list[dict[str, Any]] = field(default_factory=list)
    levels: Ints | None = None
    speeds: Floats | None = None
    obstacle: str = ""
    unused_options: Sequence[str] = ()

    def excess(self, tolerance: float) -> float:
        """The bar over the one that will do."""
        if not self.records:
            return np.inf if self.porosity else 0.0
        return float(self.records[-1]["error"] / max(tolerance * self.records[-1]["value"], 1e-300))

    @property
    def across(self) -> int:
        """The normal of the slice in 3D."""
        return 1 if self.axis == 2 else 2


def _record(flow: Evolution, outline: Outline, way: Direction) -> dict[str, Any]:
    axis, way.unused_options = (
        way.axis,
        [n for n in flow.solver.unused_options() if n.lstrip("-") not in _COARSENING],
    )
    # The mean velocity is the flow rate over the area, and feels the solver's error far less.
    volume, roots = outline.sizes.prod(), flow.model.dg.pieces.one
    column = (flow.comm.allreduce(roots @ flow.fields.state["velocity"][:, :, 0]) / volume).tolist()
    facts, sensitivity = flow.model.domain.facts, None
    if (voxel := outline.voxel) is not None:

        def gain(_: Ints, gradient: Floats, normals: Floats) -> Floats:
            """|τ|² times the move along the normal."""
            shear = (gradient.reshape(len(voxel), len(voxel), *gradient.shape[1:]) * normals).sum(1)
            squares = (shear**2).sum(axis=0) - (shear * normals).sum(axis=0) ** 2
            return squares * SHIFT * np.linalg.norm(normals * voxel[:, None, None], axis=0)

        walls = np.flatnonzero(flow.model.domain.faces_of(Wall))
        gains = over_walls(flow.model.dg.space, flow.fields.state["gradient"], gain, walls)
        sensitivity = flow.comm.allreduce(float(gains.sum())) / (volume * column[axis])
    return {
        "cells": facts.cells,
        "degree": facts.degrees[1],
        "unknowns": flow.unknowns,
        "iterations": flow.iterations[-1],
        "computed": column[axis],
        "indicator": flow.comm.allreduce(float(flow.sample().squares.sum())) / volume,
        "column": column,
        "wall_sensitivity": sensitivity,
    }


def refined_rounds(
    request: Request, sample: Sample | None, outline: Outline, way: Direction, comm: Intracomm
) -> Generator[dict[str, Any], None, None]:
    """For a mesh or a 2D image: the rounds of ``-tolerance``, from the first one."""
    mesh, conditions, d = None, {}, len(outline.sizes)
    with collective(comm):
        if sample is not None:
            conditions = sample.conditions(way.axis, mesh := sample.mesh())
    case = request.case(d, comm.bcast(conditions), tolerance=request.tolerance)
    counts = np.ceil(_PIXELS * outline.sizes / outline.sizes.max()).astype(int)
    if d == 3:
        counts[way.across] = 1
    points = outline.low + (np.indices(counts).reshape(d, -1).T + 0.5) / counts * outline.sizes
    with Refinement(case, comm, mesh) as flow:
        assert (accuracy := flow.accuracy) is not None
        way.records = []
        while not flow.finished:
            flow.step()
            way.obstacle = accuracy.obstacle or ""
            if len(accuracy.rounds) == len(way.records):
                return
            speeds = np.linalg.norm(flow.evaluate(points)["velocity"], axis=1).reshape(counts)
            way.speeds = speeds.take(0, way.across) if d == 3 else speeds
            record = _record(flow, outline, way)
            error = accuracy.bar("dissipation") / outline.sizes.prod()
            yield record | {"value": record["computed"], "error": float(error)}


def scan_rounds(
    request: Request, sample: Sample | None, outline: Outline, way: Direction, comm: Intracomm
) -> Generator[dict[str, Any], None, None]:
    """For a 3D image: rounds after those that ``way`` has, each on cells that are cut anew."""
    base, records = request.base, way.records
    limit = base.max_unknowns or total_memory(comm) // _BYTES
    voxels = way.porosity * float(np.prod(outline.sizes / outline.voxel))
    while (excess := way.excess(request.tolerance)) > 1:
        size: tuple[int | None, int] = base.mesh_agglomerate, 1
        if records:
            # A third round gains without growing, as its weights are not from degree 1.
            if 1.3 * records[-1]["unknowns"] > limit and len(records) != 2:
                way.obstacle = out_of_room(base, limit)
            elif len(records) > 3 and records[-1]["indicator"] > 0.9 * records[-2]["indicator"]:
                way.obstacle = "its cells are as small as the voxels allow"
            elif len(records) >= MOST_ROUNDS:
                way.obstacle = OUT_OF_ROUNDS
            if way.obstacle:
                return
            size = scans.next_size(records[-1], voxels, excess, limit)
        try:
            record = _scan_round(request, sample, outline, way, comm, *size, limit)
        except SolverError as error:
            if not records:
                raise
            way.obstacle = f"on finer cells {error}"
            return
        noise = 10 * _rtol(request)
        value, bar = scans.bracket([*records, record], noise, not request.is_porous)
        yield record | {"value": value, "error": bar}


def _rtol(request: Request) -> float:
    given = request.base.petsc_options.get("ksp_rtol")
    return float(given) if given else min(request.tolerance / 200, 1e-4)


def _scan_round(
    request: Request, sample: Sample | None, outline: Outline, way: Direction, comm: Intracomm,
    count: int | None, top: int, limit: int,
) -> dict[str, Any]:  # fmt: skip
    scan, conditions = None, {}
    with collective(comm):
        if sample is not None:
            assert outline.voxel is not None
            weights = None if way.levels is None else scans.weights_of(way.levels)
            most = count or limit // int(unknowns(np.array(2), 3))
            voxels, cuts = sample.cut(count and max(count, 1), weights, max(most, 1))
            degrees = np.full(len(cuts.kinds), top)
            if weights is not None:
                degrees = scans.degrees_for(cuts, top)
            elif "degree" in request.base.settings:
                degrees = cell_degrees(request.base, cuts.centres * outline.voxel)
            scan = Scan(voxels, cuts, degrees, sample.regions, outline.voxel)
            conditions = sample.conditions(way.axis)
    solving = {"ksp_rtol": _rtol(request), **({} if request.is_porous else _COARSENING)}
    case = request.case(3, comm.bcast(conditions), **solving)
    with Evolution(distribute_scan(case, scan, comm), comm) as flow:
        flow.step()
        record, part = _record(flow, outline, way), flow.model.domain.part
        means = np.linalg.norm(flow.fields.state["velocity"][:, :, 0], axis=1)
        columns = part.cell_ids, flow.sample().squares, means / np.sqrt(part.measures[: part.owned])
        shares = comm.gather(np.column_stack([column[: part.owned] for column in columns]))
    with collective(comm):
        if shares is not None:
            rows = np.concatenate(shares)
            _, squares, speeds = rows[rows[:, 0].argsort()].T
            way.levels = scans.voxel_levels(cuts, squares, degrees)
            way.speeds = np.append(np.nan, speeds)[_middle_cells(cuts, way.across)]
    return record


def _middle_cells(cuts: Cuts, axis: int) -> Ints:
    """The cells, counted from 1, of the voxels on the middle slice across an axis."""
    shape, boxes = cuts.pieces.shape, cuts.pieces.boxes[:, :, axis]
    middle = shape[axis] // 2
    met = np.flatnonzero((boxes[:, 0] <= 2 * middle) & (boxes[:, 1] > 2 * middle))
    return (
        cuts.pieces.only(met)
        .paint(cuts.cells[met] + 1, np.zeros(shape, np.int32))
        .take(middle, axis)
    )
