"""Moving a state to other cells or degrees, which may lie on other ranks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from app.dg.basis.modes import Basis
from app.dg.space import Space
from app.dg.state import Layout, State
from app.runtime.arrays import Floats, Ints

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def fetch(rows: Floats, ids: Ints, wanted: Ints, comm: Intracomm) -> Floats:
    """The rows with the ``wanted`` ids, from the ranks that have them. Collective.

    They pass through the rank that each id names, so that no rank needs a list of all.
    """
    homes, places, ranks = ids % comm.size, wanted % comm.size, range(comm.size)
    given = comm.alltoall([(ids[homes == rank], rows[homes == rank]) for rank in ranks])
    known, kept = (np.concatenate(parts) for parts in zip(*given, strict=True))
    order, out = np.argsort(known), np.empty((len(wanted), *rows.shape[1:]), rows.dtype)
    asked = comm.alltoall([wanted[places == rank] for rank in ranks])
    found = comm.alltoall([kept[order[np.searchsorted(known, a, sorter=order)]] for a in asked])
    out[np.argsort(places, kind="stable")] = np.concatenate(found)
    return out


def transfer(
    state: State, layouts: dict[str, Layout], old: Space, new: Space, parents: Ints, comm: Intracomm
) -> State:
    """The polynomial fields on cells, projected onto a new space. Collective.

    Each new cell takes the polynomials of the old one whose id is in ``parents``, extended if need
    be. Where it lies inside that cell and has no lower degree, nothing is lost.
    """
    ids, out = old.part.cell_ids[: old.part.owned], {}
    frames = fetch(old.basis.frames[: len(ids)], ids, parents, comm)
    products = Basis.of_products(frames, old.degree + 1)
    for name, field in state.items():
        if layouts[name].place == "cells" and (shift := layouts[name].degree) is not None:
            plain = fetch(old.basis.weights.times(field, field.shape[2]), ids, parents, comm)
            counts = new.counts(new.degrees[: len(parents)] + shift)[1]
            out[name] = np.zeros((*plain.shape[:2], new.counts(new.degree + shift)[1]))
            for degree, cells in new.groups():
                points, weights = new.basis.box_rule(cells, max(old.degree, degree) + 2)
                values = products.evaluate(plain, cells, points) * weights
                found = new.basis.from_boxes(cells, points, values, degree + 1)
                out[name][cells, :, : counts[cells[0]]] = found[:, :, : counts[cells[0]]]
        elif layouts[name].place == "run":
            out[name] = field
    return out
