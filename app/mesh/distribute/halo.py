"""Exchange of per-cell values between neighbouring ranks."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from app.mesh.distribute.part import Part
from app.runtime.arrays import Floats, Ints, offsets_of, ranges

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Halo:
    """Fills the ghost rows of an array that has a row for each cell of a part.

    Ghosts are sorted by owner and by their place there, and adjacency is mutual, so each rank
    knows what to send without asking.
    """

    def __init__(self, part: Part, comm: Intracomm) -> None:
        self.comm = comm
        mine, theirs = part.face_cells[part.inner_faces :].T
        across = part.ghost_ranks[theirs - part.owned]
        ranks, starts, counts = np.unique(part.ghost_ranks, return_index=True, return_counts=True)
        self.links = [
            (int(rank), np.unique(mine[across == rank]), slice(start, start + count))
            for rank, start, count in zip(ranks, starts + part.owned, counts, strict=True)
        ]

    def ragged(self, counts: Ints) -> Halo:
        """The halo of an array in which each cell has so many rows, as its owner counts them."""
        halo, starts = copy.copy(self), offsets_of(counts)
        halo.links = [
            (
                rank,
                ranges(starts[cells], counts[cells]),
                slice(*starts[[ghosts.start, ghosts.stop]]),
            )
            for rank, cells, ghosts in self.links
        ]
        return halo

    @contextmanager
    def exchange(self, values: Floats) -> Iterator[None]:
        """Move the values while the block runs; the block must leave the ghost rows alone."""
        outgoing = [values[cells] for _, cells, _ in self.links]
        requests = [self.comm.Irecv(values[ghosts], rank) for rank, _, ghosts in self.links]
        for (rank, _, _), message in zip(self.links, outgoing, strict=True):
            requests.append(self.comm.Isend(message, rank))
        yield
        for request in requests:
            request.Wait()

    def with_ghosts(self, owned: Floats) -> Floats:
        """The rows of the owned cells, followed by those of the ghosts."""
        ghosts = sum(rows.stop - rows.start for _, _, rows in self.links)
        values = np.concatenate([owned, np.zeros((ghosts, *owned.shape[1:]), owned.dtype)])
        with self.exchange(values):
            return values
