"""The next round's cells and degrees. Serial.

Each cell has an error, and the share of it that one more degree would leave. The worst cells get
that degree where it helps enough, and are halved elsewhere. Their errors are then predicted, and
the worst are taken again. So one round grades the mesh by several levels towards a corner.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.dg.basis.modes import mode_count
from app.mesh.mesh import Mesh
from app.mesh.refine import split_cells
from app.mesh.refine.corners import ridges, touching
from app.runtime.arrays import Floats, Ints

_SMOOTH = {2: 0.4, 3: 0.5}
"""A cell gets a higher degree if that leaves less than this share of its error."""
HIGHEST = {2: 6, 3: 4}
"""Above these degrees, halving a cell is cheaper."""
_PASSES, _MARKED = {2: 12, 3: 6}, 0.8
_SMALLEST = 1e-8
"""A cell is not cut below this share of the domain's size, where rounding would take over."""


class Aim(NamedTuple):
    """The share of the error that may be left, the range of unknowns, and their strict limit."""

    share: float
    fewest: float
    most: float
    limit: float


def unknowns(degrees: Ints, d: int) -> Ints:
    return d * d * mode_count(degrees, d) + d * mode_count(degrees - 1, d)


def refined(
    mesh: Mesh, labels: Ints, degrees: Ints, errors: Floats, gains: Floats, aim: Aim
) -> tuple[Mesh, Ints]:
    """A mesh with degrees, and each of its cells' parent. ``labels`` has the faces' conditions."""
    d, wanted, (edges, juts) = mesh.dimension, aim.share * errors.sum(), ridges(mesh, labels)
    parents, first, least = np.arange(mesh.cell_count), degrees, np.ptp(mesh.points, axis=0).max()
    given: Ints | None = labels
    most = min(aim.most, aim.limit)
    for _ in range(_PASSES[d]):
        sizes = unknowns(degrees, d)
        if errors.sum() <= wanted and sizes.sum() >= aim.fewest:
            break
        is_smooth = (gains < _SMOOTH[d]) & ~touching(mesh, edges[juts])
        rises = is_smooth & (degrees < np.minimum(HIGHEST[d], first[parents] + 2))
        costs = np.where(rises, unknowns(degrees + 1, d) - sizes, sizes)
        worth = errors / costs * (rises | (mesh.measures > (_SMALLEST * least) ** d))
        order = np.argsort(-worth.astype(np.float32), kind="stable")[: np.count_nonzero(worth)]
        before, spent = np.cumsum(errors[order]) - errors[order], np.cumsum(costs[order])
        is_needed = (before < 2 * (errors.sum() - wanted)) | (sizes.sum() + spent < aim.fewest)
        marked = np.zeros(len(errors), bool)
        marked[order] = (
            is_needed & (before < _MARKED * errors.sum()) & (sizes.sum() + spent <= most)
        )
        if not marked.any():
            break
        raised, halved = degrees + (marked & rises), marked & ~rises
        cut, of = split_cells(mesh, halved, labels=given)
        if (size := unknowns(raised[of], d).sum()) > aim.limit:  # cells fell into many pieces
            most = sizes.sum() + 0.9 * costs[marked].sum() * (aim.limit - sizes.sum()) / (
                size - sizes.sum()
            )
            continue
        degrees, errors = raised, errors * np.where(marked & rises, gains, 1)
        mesh, given = cut, given if cut is mesh else None

        # At a ridge the error is in the cells that touch it, and falls with their size alone.
        is_hot = touching(mesh, edges) & ~is_smooth[of]
        hot, children = (np.bincount(of, a, len(errors))[of] for a in (is_hot, None))
        plain = np.where(is_smooth[of], 2 ** (-1.5 * degrees[of] / d), 0.25 ** (1 / d)) / children
        shares = np.where(
            hot > 0, np.where(is_hot, 0.5 ** (1 / d) / np.maximum(hot, 1), 0.02), plain
        )
        errors = errors[of] * np.where(halved[of], shares, 1)
        degrees, gains, parents = degrees[of], gains[of], parents[of]
    return replace(mesh, degrees=degrees, is_refined=True, notes=[]), parents
