"""The mesh of a case: read, labelled and partitioned on rank 0, then handed out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from app.case.case import Case
from app.case.conditions import Condition, Opening, Slip
from app.dg.basis.modes import mode_count
from app.domain.labels import (
    cell_degrees,
    faces_of_kind,
    faces_where,
    periodic_axes,
    region_labels,
    resistivities,
)
from app.domain.openings import inflow_sections
from app.domain.percolation import cut_off_openings, narrow_throats
from app.domain.rigid import free_motions
from app.domain.sections import Section
from app.domain.topology import labelled_faces, slip_bends
from app.mesh.distribute.part import Part
from app.mesh.distribute.partition import partition, split
from app.mesh.load import load_mesh, requested_cells
from app.mesh.mesh import Mesh
from app.runtime.arrays import Bools, Floats, Ints, leaders
from app.runtime.collective import collective
from app.runtime.errors import InputError
from app.settings.declarations import MAX_DEGREE
from app.settings.sources import is_unset
from app.solvers.budget import check_memory, total_memory
from app.solvers.mixed.choice import wants_dissection

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_TINY_STEP, _LARGE_MESH = 0.25, 1_000
"""From so many cells, the paper's solvers are faster if μ Δt p⁴/(ρh²) is below this in each."""


@dataclass(frozen=True)
class Facts:
    """What every rank knows about the whole mesh.

    ``closed`` says of each connected piece whether it lacks a traction face. ``is_dissected`` says
    that the cells are in the order for a factorisation. ``sections`` has that of each inflow.
    ``motions`` are the rigid ones that nothing holds, and ``freedom`` puts them in words.
    ``memory`` is the free bytes of all ranks.
    """

    dimension: int
    cells: int
    faces: int
    measure: float
    boundary_measure: float
    boundary_faces: dict[str, int]
    identity: str
    degrees: tuple[int, int]
    cells_per_rank: list[int]
    cut_faces: int
    closed: Bools
    motions: Floats
    freedom: str
    extent: float
    is_dissected: bool
    sections: dict[int, Section]
    has_curved_slip: bool
    memory: int
    notes: list[str]
    warnings: list[str]

    @property
    def width(self) -> float:
        """The hydraulic diameter of the domain, or its size if it has no boundary."""
        return float(
            4 / max(self.boundary_measure / self.measure, self.measure ** (-1 / self.dimension))
        )


@dataclass(frozen=True)
class Domain:
    """The case for the mesh's dimension, and a rank's part.

    Only rank 0 has the whole ``mesh``, with each cell's rank and each face's label.
    """

    case: Case
    facts: Facts
    part: Part
    mesh: Mesh | None = None
    owner: Ints | None = None
    labels: Ints | None = None

    def faces_of(self, *kinds: type[Condition]) -> Bools:
        """Which of this rank's faces have a condition of these kinds."""
        return faces_of_kind(self.case, self.part.face_labels, *kinds)

    def faces_where(self, holds: list[bool]) -> Bools:
        return faces_where(self.part.face_labels, holds)


def pieces_of(pairs: Ints, openings: Ints, measures: Floats) -> tuple[Ints, Bools, Bools]:
    """Each cell's piece, which pieces are closed, and the largest cell of each closed one.

    ``openings`` are the cells that have one.
    """
    roots, piece = np.unique(leaders(len(measures), *pairs.T), return_inverse=True)
    closed = np.bincount(piece[openings], minlength=len(roots)) == 0
    by_size = np.argsort(-measures, kind="stable")
    largest = np.zeros(len(measures), dtype=bool)
    largest[by_size[np.unique(piece[by_size], return_index=True)[1]]] = True
    return piece, closed, largest & closed[piece]


def cell_costs(degrees: Ints, dimension: int) -> Ints | None:
    """What a partition weighs the cells by, unless all are alike."""
    return (mode_count(degrees, dimension) ** 1.5).astype(int) if np.ptp(degrees) else None


def _load(case: Case, memory: int) -> Mesh:
    planned = requested_cells(case.mesh)
    if planned and not (case.degree.varies_in_space or case.mesh_agglomerate):
        degree = int(cell_degrees(case, np.zeros((1, case.dimension)))[0])
        check_memory(planned, degree, case.dimension, memory)
    return load_mesh(
        case.mesh, case.mesh_box, case.mesh_seed, case.mesh_agglomerate, case.mesh_scale,
        case.mesh_tags, case.mesh_keep_seams, periodic_axes(case), case.image, case.mesh_walls,
        case.mesh_chords, any(isinstance(c, Slip) for c in case.conditions),
    )  # fmt: skip


def _degrees(case: Case, mesh: Mesh) -> Ints:
    if mesh.degrees is not None:
        if not np.isin(mesh.degrees, np.arange(1, MAX_DEGREE + 1)).all():
            raise InputError(f"the mesh has degrees outside 1 to {MAX_DEGREE}; give -degree")
        return mesh.degrees
    return cell_degrees(case, mesh.centroids)


def _cut(
    case: Case, mesh: Mesh, ranks: int, memory: int, more: dict[str, Ints]
) -> tuple[Domain, Iterator[Part]]:
    """Rank 0's domain, and the parts of the others, with ``more`` data for their cells."""
    degrees = _degrees(case, mesh)
    check_memory(mesh.cell_count, degrees, mesh.dimension, memory)
    mesh, labels, faces, warnings = labelled_faces(mesh, case)
    openings = faces.cells[faces_of_kind(case, faces.labels, Opening), 0]
    piece, closed, pinned = pieces_of(faces.pairs, openings, mesh.measures)
    warnings += cut_off_openings(case, faces, piece) + narrow_throats(case, mesh.throats)
    media = region_labels(mesh, list(case.region_permeability), "permeability")
    is_porous = np.zeros(mesh.cell_count, bool)
    if case.is_porous:
        is_porous = resistivities(case, media, mesh.centroids[:, None])[:, 0] > 0
    motions, freedom = free_motions(case, mesh, faces, piece, is_porous)
    if freedom and case.has_steady_flow:
        warnings.append(
            f"nothing holds the flow, so {freedom} could be added; this one has no mean motion"
        )
    owner = partition(mesh, ranks, faces.pairs, cell_costs(degrees, mesh.dimension))
    conditions = np.where(faces.labels < -1, -2 - faces.labels, faces.labels)
    counts = np.bincount(conditions[conditions >= 0], minlength=len(case.conditions))
    regions = region_labels(mesh, [m.region for m in case.materials if m.region], "viscosity")
    is_warning = [note.startswith("warning: ") for note in mesh.notes]
    facts = Facts(
        dimension=mesh.dimension,
        cells=mesh.cell_count,
        faces=len(faces.cells),
        measure=float(mesh.measures.sum()),
        boundary_measure=mesh.boundary_measure,
        boundary_faces={c.name: int(n) for c, n in zip(case.conditions, counts, strict=True)},
        identity=mesh.identity(),
        degrees=(int(degrees.min()), int(degrees.max())),
        cells_per_rank=np.bincount(owner, minlength=ranks).tolist(),
        cut_faces=int(np.count_nonzero(np.diff(owner[faces.pairs]))),
        closed=closed,
        memory=memory,
        motions=motions,
        freedom=freedom,
        extent=float(np.linalg.norm(np.ptp(mesh.points, axis=0))),
        is_dissected=ranks == 1 and wants_dissection(case, mesh.cell_count),
        sections=inflow_sections(case, mesh.points, faces, regions),
        has_curved_slip=len(slip_bends(mesh, case, labels)) > 0,
        notes=[note for note, warns in zip(mesh.notes, is_warning, strict=True) if not warns],
        warnings=[n for n, warns in zip(mesh.notes, is_warning, strict=True) if warns] + warnings,
    )
    data = {
        "degree": degrees,
        "region": regions,
        "medium": media,
        "piece": piece,
        "pinned": pinned,
    }
    parts = split(mesh, faces, owner, ranks, data | more, facts.is_dissected)
    return Domain(case, facts, next(parts), mesh, owner, labels), parts


def _has_tiny_step(case: Case, mesh: Mesh) -> bool:
    """Only in 2D, for which the bound was measured."""
    if not case.formulation_is_free or mesh.dimension == 3 or mesh.cell_count < _LARGE_MESH:
        return False
    diffusion = case.viscosity(*mesh.centroids[:1].T)[0, 0] * case.dt / case.density
    degrees = _degrees(case, mesh)
    return bool(np.all(diffusion * degrees**4 < _TINY_STEP * mesh.measures))


def _hand_out(
    case: Case, mesh: Mesh | None, comm: Intracomm, memory: int, more: dict[str, Ints]
) -> Domain:
    domain = None
    with collective(comm):
        if mesh is not None:
            domain, parts = _cut(case, mesh, comm.size, memory, more)
    facts: Facts = comm.bcast(domain and domain.facts)
    if domain is None:
        return Domain(case, facts, comm.recv(source=0))
    for rank, part in enumerate(parts, start=1):
        comm.send(part, rank)
    return domain


def distribute(case: Case, comm: Intracomm, mesh_file: Path | Mesh | None = None) -> Domain:
    """Give each rank its part, if the case fits the memory of all ranks. Collective.

    A refined ``mesh_file`` takes the place of the case's mesh and degrees. It may also be a
    Mesh, which only rank 0 needs.
    """
    mesh, memory = None, total_memory(comm)
    with collective(comm):
        if comm.rank == 0:
            mesh = _load(case, memory) if mesh_file is None else load_mesh(mesh_file)
    dimension, has_degrees = comm.bcast(mesh and (mesh.dimension, mesh.degrees is not None))
    case, given = case.for_dimension(dimension), case.settings.get("degree")
    if has_degrees and not mesh_file:
        if case.mesh_scale != 1:
            note = "-mesh_scale scales a refined mesh, which has its run's units; check the size"
            case = replace(case, warnings=(*case.warnings, note))
        if given is None or is_unset(given):
            case = replace(case, has_mesh_degrees=True)
        else:
            note = "-degree takes the place of the mesh's own degrees; -degree none keeps them"
            case = replace(case, warnings=(*case.warnings, note))
            mesh = mesh and replace(mesh, degrees=None)
    with collective(comm):
        is_tiny = mesh is not None and _has_tiny_step(case, mesh)
    if comm.bcast(is_tiny):
        reason = "the step is so short that the two agree, and this one is faster"
        case = replace(case, formulation="stress", formulation_reason=reason)
    return _hand_out(case, mesh, comm, memory, {})


def redistribute(old: Domain, refined: tuple[Mesh, Ints] | None, comm: Intracomm) -> Domain:
    """The same case on rank 0's refined mesh, whose cells know their ``parent``. Collective."""
    mesh, more = (refined[0], {"parent": refined[1]}) if refined else (None, {})
    return _hand_out(old.case, mesh, comm, old.facts.memory, more)
