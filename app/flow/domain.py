"""The mesh of a case: read, labelled and partitioned on rank 0, then handed out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from app.case.case import Case
from app.flow.labels import boundary_labels, cell_degrees, region_labels
from app.mesh.distribute.part import Part
from app.mesh.distribute.partition import partition, split
from app.mesh.distribute.skeleton import join_faces
from app.mesh.load import load_mesh, requested_cells
from app.mesh.mesh import Mesh
from app.runtime.arrays import Bools, Ints, leaders
from app.runtime.collective import collective
from app.solvers.stress.choice import check_memory

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


@dataclass(frozen=True)
class Facts:
    """What every rank knows about the whole mesh.

    ``enclosures`` counts its connected parts that have no traction face, and ``locking_cells`` its
    cells of degree 1 or 2 with more than four sides.
    """

    dimension: int
    cells: int
    faces: int
    area: float
    boundary_length: float
    identity: str
    degrees: tuple[int, int]
    cells_per_rank: list[int]
    cut_faces: int
    enclosures: int
    locking_cells: int
    notes: list[str]


@dataclass(frozen=True)
class Domain:
    """A rank's part. Only rank 0 has the whole ``mesh``, with each cell's rank and face's label."""

    facts: Facts
    part: Part
    mesh: Mesh | None = None
    owner: Ints | None = None
    labels: Ints | None = None


def faces_of_kind(case: Case, labels: Ints, kind: str) -> Bools:
    """Which of the labelled faces have a condition of this kind."""
    return np.array([condition.kind == kind for condition in case.conditions] + [False])[labels]


def _enclosures(mesh: Mesh, traction: Bools) -> tuple[Ints, Bools]:
    """Each cell's enclosure, or -1, and the largest cell of each enclosure."""
    cells = mesh.faces.cells
    root = leaders(mesh.cell_count, *cells[cells[:, 1] >= 0].T)
    closed = np.setdiff1d(root, root[cells[traction, 0]])
    enclosure = np.where(np.isin(root, closed), np.searchsorted(closed, root), -1)
    by_size = np.argsort(-mesh.areas, kind="stable")
    largest = np.zeros(mesh.cell_count, dtype=bool)
    largest[by_size[np.unique(enclosure[by_size], return_index=True)[1]]] = True
    return enclosure, largest & (enclosure >= 0)


def distribute(case: Case, comm: Intracomm, memory: int) -> Domain:
    """Give each rank its part, if the case fits the ``memory`` of all ranks. Collective."""
    facts = mesh = owner = labels = None
    with collective(comm):
        if comm.rank == 0:
            planned = case.mesh_agglomerate or requested_cells(case.mesh)
            if planned and not (case.degree.varies_in_space or case.mesh_agglomerate):
                check_memory(planned, int(cell_degrees(case, np.zeros((1, 2)))[0]), memory)
            mesh = load_mesh(case.mesh, case.mesh_box, case.mesh_seed, case.mesh_agglomerate)
            degrees = cell_degrees(case, mesh.centroids)
            check_memory(mesh.cell_count, int(degrees.max()), memory)
            labels = boundary_labels(mesh, case)
            enclosure, pinned = _enclosures(mesh, faces_of_kind(case, labels, "traction"))
            cell_data = {
                "degree": degrees,
                "region": region_labels(mesh, case),
                "enclosure": enclosure,
                "pinned": pinned,
            }
            owner = partition(mesh, comm.size)
            first, second = mesh.faces.cells[labels < 0].T
            facts = Facts(
                dimension=mesh.dimension,
                cells=mesh.cell_count,
                faces=len(labels),
                area=float(mesh.areas.sum()),
                boundary_length=mesh.boundary_length,
                identity=mesh.identity(),
                degrees=(int(degrees.min()), int(degrees.max())),
                cells_per_rank=np.bincount(owner, minlength=comm.size).tolist(),
                cut_faces=int(np.count_nonzero(owner[first] != owner[second])),
                enclosures=int(pinned.sum()),
                locking_cells=int(np.count_nonzero((degrees <= 2) & (mesh.sides > 4))),
                notes=mesh.notes,
            )
    shared: Facts = comm.bcast(facts)
    if mesh is None or owner is None or labels is None:
        return Domain(shared, comm.recv(source=0))
    faces = join_faces(mesh, mesh.faces.cells, mesh.faces.points, labels)
    parts = split(mesh, faces, owner, comm.size, cell_data)
    mine = next(parts)
    for rank, part in enumerate(parts, start=1):
        comm.send(part, rank)
    return Domain(shared, mine, mesh, owner, labels)
