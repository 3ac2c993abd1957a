"""The cells of a 3D image under a case's conditions, with no mesh of the whole.

Rank 0 has the voxels and their cuts. It sends each rank the runs of that rank's cells, and the
block of the image round them. Each rank then makes its own faces and outlines. The walls are at
rest, and have no faces.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from app.case.case import Case
from app.domain.distribute import Domain, Facts, cell_costs, pieces_of
from app.domain.labels import SIDES, Regions, periodic_axes, region_labels, resistivities
from app.mesh.distribute.part import BARE, Part
from app.mesh.distribute.partition import curve_order, face_fields, partition_graph
from app.mesh.distribute.skeleton import Skeleton
from app.mesh.generate.image.cuts import Cuts
from app.mesh.generate.image.outlines import Voxels, cell_outlines, face_triangles
from app.mesh.generate.image.runs import Runs
from app.mesh.mesh import Tiling
from app.runtime.arrays import Floats, Ints, offsets_of, rows_of
from app.runtime.collective import collective
from app.runtime.errors import InputError
from app.solvers.budget import check_memory, total_memory

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Scan(NamedTuple):
    """``regions`` names the kinds of fluid, and a voxel has the sides ``scale``."""

    voxels: Voxels
    cuts: Cuts
    degrees: Ints
    regions: tuple[str, ...]
    scale: Floats


class _Share(NamedTuple):
    """A rank's own cells and then its ghosts, with those ``fields`` of its Part that say which."""

    voxels: Voxels
    pieces: Runs
    firsts: Ints
    is_mixed: bool
    scale: Floats
    fields: dict[str, Any]


def _shares(scan: Scan, owner: Ints, ranks: int, data: dict[str, Ints]) -> Iterator[_Share]:
    cuts = scan.cuts
    order = np.lexsort((curve_order(cuts.centres, np.outer([0, 1], cuts.pieces.shape)), owner))
    position, starts = np.argsort(order), offsets_of(np.bincount(owner, minlength=ranks))
    pairs = cuts.pairs[np.diff(owner[cuts.pairs])[:, 0] != 0]
    mine, theirs = np.vstack([pairs, pairs[:, ::-1]]).T
    for rank in range(ranks):
        ghosts = order[np.unique(position[theirs[owner[mine] == rank]])]
        cells = np.append(order[starts[rank] : starts[rank + 1]], ghosts)
        pieces = cuts.pieces.only(rows_of(cuts.firsts, cells)[0])
        fields = {
            "owned": len(cells) - len(ghosts),
            "cell_ids": cells,
            "positions": position[cells],
            "ghost_ranks": owner[ghosts],
            "cell_data": {name: values[cells] for name, values in data.items()},
        }
        voxels = scan.voxels.around(pieces.boxes) if rank else scan.voxels
        firsts = offsets_of(np.diff(cuts.firsts)[cells])
        yield _Share(voxels, pieces, firsts, bool(np.ptp(cuts.kinds)), scan.scale, fields)


def _part(case: Case, share: _Share) -> Part:
    voxels, pieces, firsts, is_mixed, scale, fields = share
    contacts = pieces.contacts(voxels.periodic, is_mixed)
    first, second, axes, levels = contacts.patches.T
    cell_of = np.append(np.repeat(np.arange(len(firsts) - 1), np.diff(firsts)), np.full(6, -1))
    cells = np.column_stack([cell_of[first], cell_of[second]])
    wraps = (second >= 0) & (levels == 2 * np.array(pieces.shape)[axes])
    is_mine = ((cells >= 0) & (cells < fields["owned"])).any(axis=1)
    kept = np.flatnonzero(is_mine & (wraps | (cells[:, 0] != cells[:, 1])))
    names = {name: k for k, c in enumerate(case.conditions) for name in (c.name, c.partner)}
    sides = np.array([names.get(name, -1) for name in SIDES])
    labels = np.where(wraps, -2 - sides[2 * axes], np.where(second < 0, sides[~second % 6], -1))
    shifts = -np.diag(scale * pieces.shape)[axes[kept]] * wraps[kept, None]
    offsets, points, triangles = face_triangles(contacts, kept, voxels)
    faces = Skeleton(
        cells[kept], offsets, triangles, labels[kept], shifts if shifts.any() else None
    )
    own = np.arange(len(kept))
    fields = fields | face_fields(faces, points * scale, own, faces.cells, fields["owned"])
    del contacts, faces, points, triangles
    fields |= cell_outlines(pieces, firsts, voxels)
    fields["points"] *= scale
    fields["measures"] *= scale.prod()
    return Part(tiling=Tiling(np.empty((0, 4), np.int64), np.empty(0, np.int64)), **fields)


def _plan(case: Case, scan: Scan, ranks: int, memory: int) -> tuple[Facts, Iterator[_Share]]:
    """The facts, but for those that the ranks must add up, and the shares."""
    cuts, degrees, count = scan.cuts, scan.degrees, len(scan.degrees)
    check_memory(count, degrees, 3, memory)
    is_open = np.full(count, not periodic_axes(case))  # all the fluid leads to the two ends
    piece, closed, pinned = pieces_of(cuts.pairs, np.flatnonzero(is_open), cuts.volumes)
    members = {name: np.flatnonzero(cuts.kinds == k) for k, name in enumerate(scan.regions, 1)}
    regions = Regions(cuts.centres * scan.scale, members, {})
    media = region_labels(regions, list(case.region_permeability), "permeability")
    if scan.voxels.kinds.all() and not resistivities(case, media, regions.centroids[:, None]).any():
        raise InputError(
            "the image has no solid and no porous cell, so nothing resists the flow; choose the "
            "fluid with -image_fluid or -image_threshold, or give a finite permeability"
        )
    owner = partition_graph(count, ranks, cuts.pairs, cell_costs(degrees, 3))
    facts = Facts(
        dimension=3, cells=count, faces=0, measure=0.0, boundary_measure=0.0, boundary_faces={},
        identity="", degrees=(int(degrees.min()), int(degrees.max())),
        cells_per_rank=np.bincount(owner, minlength=ranks).tolist(),
        cut_faces=int(np.count_nonzero(np.diff(owner[cuts.pairs]))), closed=closed,
        motions=np.zeros((len(closed), 0, 3, 4)), freedom="",
        extent=float(np.linalg.norm(scan.scale * cuts.pieces.shape)), is_dissected=False,
        sections={}, has_curved_slip=False, memory=memory, notes=[], warnings=[],
    )  # fmt: skip
    data = {"degree": degrees, "region": np.full(count, -1), "medium": media}
    return facts, _shares(scan, owner, ranks, data | {"piece": piece, "pinned": pinned})


def distribute_scan(case: Case, scan: Scan | None, comm: Intracomm) -> Domain:
    """Only rank 0 has the ``scan``. The case names each side that has fluid. Collective."""
    memory, facts = total_memory(comm), None
    shares: Iterator[_Share] = iter(())
    with collective(comm):
        if scan is not None:
            facts, shares = _plan(case, scan, comm.size, memory)
    facts, share = comm.bcast(facts), comm.recv(source=0) if scan is None else next(shares)
    for rank, other in enumerate(shares, start=1):
        comm.send(other, rank)
    with collective(comm):
        part = _part(case, share)
    walls = np.count_nonzero(part.roles[: part.offsets[part.owned]] == BARE)
    area = part.face_measures[part.face_cells[:, 1] < 0].sum()
    area += walls * share.scale.prod() ** (2 / 3) / 4  # roughly: it only sets the solver's units
    mine = len(part.owned_faces), part.measures[: part.owned].sum(), area
    faces, measure, area = comm.allreduce(np.array(mine)).tolist()
    facts = replace(facts, faces=int(faces), measure=measure, boundary_measure=area)
    return Domain(case, facts, part)
